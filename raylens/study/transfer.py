"""What a plan checks where a model is tested, or fine-tuned, at another site than it was trained at."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from raylens.channels.few_users import OF_THE_DESIGN
from raylens.channels.sets import Channels
from raylens.config.scenario import UNNAMED_SOURCES, Scenario
from raylens.errors import InputError
from raylens.evaluation.exposure import repeated_users
from raylens.evaluation.records import WARNING
from raylens.evaluation.scoring import baseline_names, learns_from_data

if TYPE_CHECKING:
    from raylens.study.plan import Plan, Trial

# What a site's file may impose on a scenario.
_OF_A_SITE = {"antennas", "rows", "polarisations", "users", "rf_chains", "assumed_pilot_snr_db", "source"}


def check_sources(plan: "Plan", sources: Iterable[str]) -> None:
    """Raise InputError for one that is no site."""
    for source in sources:
        if source not in (known := [*UNNAMED_SOURCES, *plan.sites]):
            raise InputError(
                f"there is no source {source!r}: choose from {', '.join(known)}, or add it to sites"
            )


def are_crossed(trained: Scenario, tested: Scenario) -> bool:
    """Whether `cross_test` takes a model there. A move to or from a named site changes nothing else."""
    if trained.source == tested.source or not (trained.is_at_a_site or tested.is_at_a_site):
        return trained != tested
    return trained.model_dump(exclude=_OF_A_SITE) == tested.model_dump(exclude=_OF_A_SITE)


def check_fine_tuning(trial: "Trial", parent: "Trial") -> None:
    """Raise InputError if the trial would see other users than it states."""
    if trial.settings.data.seed != parent.settings.data.seed:
        raise InputError(f"{trial.arm} needs the data.seed of {parent.arm}, which splits their users")
    drawn = [key for key, values in trial.settings.mix if values and key not in OF_THE_DESIGN]
    if drawn and trial.exposure.users is not None:
        raise InputError(
            f"mix.{drawn[0]} would show {trial.arm} more users than fine_tune.users: set it to []"
        )


def refuse_seen_test_users(plan: "Plan") -> None:
    """Raise InputError if a model would be tested on users that it has met in another file."""
    moves = {
        (source, test.source, trial.settings.data.seed): None
        for trial in plan.trials
        for source in (*trial.exposure.earlier, *trial.exposure.sources)
        for test in trial.tests.values()
        if source != test.source
    }
    for trained, tested, seed in moves:
        home, away = (Channels(plan.sources.file_of(source), seed) for source in (trained, tested))
        repeated, total = repeated_users(home, away)
        if repeated and home.file is not None and away.file is not None:
            raise InputError(
                f"{repeated} of the {total} test channels of {away.file.name} are training or validation "
                f"channels of {home.file.name}: give each site users of its own"
            )


def favoured_baselines(plan: "Plan") -> list[str]:
    """A warning for each test in which baselines have to learn from the test's own site."""
    warnings, channels = [], plan.sources.channels(plan.trials[0].settings.data.seed)
    moves = {(trial.exposure, test): label for trial in plan.trials for label, test in trial.tests.items()}
    for (exposure, test), label in moves.items():
        is_favoured = not exposure.is_at_home(channels, test) and not exposure.seen(channels, test)
        if is_favoured and any(map(learns_from_data, baseline_names(plan.study, test))):
            warnings.append(
                f"{WARNING}In the test {label}, baselines are fitted to the test's own site, which favours "
                f"them: {exposure} cannot supply its array, band or error."
            )
    return warnings
