"""The classical parts that a trial's settings name in place of learned ones."""

import zlib

import numpy as np

from raylens.channels.sets import Channels, in_turn
from raylens.config.settings import Scenario, Settings
from raylens.link.belief import Belief, Estimate
from raylens.parts.part import Weights
from raylens.plugins import find
from raylens.schemes.classical import ELIMINATIONS, ESTIMATORS, PRECODINGS
from raylens.schemes.estimation import Classical, Estimator
from raylens.schemes.mixture import training_samples
from raylens.schemes.precoders import PRECODERS
from raylens.schemes.precoding import Precoding, precoding_for
from raylens.schemes.probing.heard import Heard, Posterior, Sounding
from raylens.schemes.selection import Rule
from raylens.schemes.selectors import SELECTORS, rule_for
from raylens.schemes.tracking.aged import Aged
from raylens.schemes.tracking.tuning import MOST_GROUPS, TUNED_TRACKER, tuned_settings
from raylens.schemes.tracking.velocity import Velocity

SITE = "site"  # beside the stages in a model's weights: what its classical parts are fitted to
TRACKER = "tracker."  # there, before each tuned setting of `velocity` and `aged`

_latest_fit: dict[tuple[object, ...], Classical] = {}  # a trial builds its model anew in every iteration


def site_of(settings: Settings, channels: Channels) -> Weights:
    """What the trial's classical parts take from its channels, just as the baselines do."""
    return {**channels_of_site(settings, channels), **tracker_of_site(settings, channels)}


def tracker_of_site(settings: Settings, channels: Channels) -> Weights:
    """The settings of `tuned-tracker` on the trial's validation tracks, if it takes them."""
    if not (settings.scenario.moves and settings.tracker.tuned):
        return {}
    sites = _scenarios_at_sites(settings)
    each = -(-min(settings.data.validation_samples, MOST_GROUPS) // len(sites))
    tuned = tuned_settings(
        TUNED_TRACKER, in_turn([channels.tracks("validation", one, each) for one in sites])
    )
    return {TRACKER + key: np.array([value], float) for key, value in tuned.items()}


def classical_tracking(site: Weights, glance: int = 0) -> tuple[Velocity, Aged]:
    """The tracker and the rule with a site's settings."""
    tuned = {key.removeprefix(TRACKER): one.item() for key, one in site.items() if key.startswith(TRACKER)}
    rule = Aged(tuned.pop("bonus", Aged().bonus))
    return Velocity(heeds_errors=True, glance=glance, **tuned), rule


def _scenarios_at_sites(settings: Settings) -> list[Scenario]:
    scenario = settings.scenario
    return [scenario.model_copy(update={"source": name}) for name in settings.mix.source] or [scenario]


def channels_of_site(settings: Settings, channels: Channels) -> Weights:
    """The training channels that the trial's estimator is fitted to. Most need none."""
    estimator, scenario = ESTIMATORS.get(settings.estimator.kind), settings.scenario
    if estimator is None or not estimator.learns_site or settings.mix.antennas:
        return {}
    sites = _scenarios_at_sites(settings)
    each = -(-training_samples(scenario.users, scenario.subcarriers) // len(sites))
    drawn = [channels.held_out("train", site, each).true for site in sites]
    return {"channels": np.concatenate(drawn).astype(np.complex64)}


class NamedEstimator(Estimator):
    """The one that `estimator.kind` names, fitted to the site. An exact channel is passed on as it is."""

    def __init__(self, name: str, site: Weights) -> None:
        self.classical = _fitted(name, site["channels"]) if "channels" in site else ESTIMATORS[name]

    def __call__(self, heard: Sounding, prior: np.ndarray | None = None) -> Estimate:
        return Belief(heard.seen) if heard.problem.exact else self.classical(heard, prior)

    def posterior(self, heard: Heard, prior: np.ndarray | None, before: Posterior | None) -> Posterior:
        return self.classical.posterior(heard, prior, before)

    def check_beams(self, beams: int) -> None:
        """Raise InputError if it was fitted to another array."""
        if not self.classical.needs_fit:
            self.classical.check_beams(beams)


def _fitted(name: str, channels: np.ndarray) -> Classical:
    key = name, channels.shape, zlib.crc32(channels.tobytes())
    fitted = _latest_fit.get(key) or ESTIMATORS[name].fitted(channels.astype(complex))
    _latest_fit.clear()
    _latest_fit[key] = fitted
    return fitted


def named_precoding(name: str) -> Precoding:
    return PRECODINGS.get(name) or precoding_for(PRECODERS[name])


def named_rule(name: str) -> Rule:
    return ELIMINATIONS.get(name) or rule_for(find("selector", name, SELECTORS))
