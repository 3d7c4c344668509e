"""Scoring models and baselines on held-out channels."""

import hashlib
import importlib.metadata
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from raylens.cache import cache_folder
from raylens.channels.few_users import limited_to
from raylens.channels.sets import Channels, ChannelSet, Part, in_turn
from raylens.code_digest import code_digest
from raylens.config.settings import Data, Scenario, Settings
from raylens.config.study import Study, is_standard
from raylens.errors import InputError
from raylens.evaluation.estimation_error import belief_figures
from raylens.evaluation.exposure import Seen
from raylens.evaluation.measures import bit_error_rates
from raylens.evaluation.plugin_digest import plugin_digest
from raylens.evaluation.score import Score
from raylens.evaluation.slots import mean_rates
from raylens.evaluation.track_scoring import perfect_score, track_score
from raylens.link.problem import Problem
from raylens.model import Model
from raylens.schemes import ENVELOPE, PAIRS, PER_CHANNEL, REFINED, STRONGEST_RULE, Scheme, Solver, scheme
from raylens.schemes.design import Design
from raylens.schemes.mixture import training_samples
from raylens.schemes.tracking.named import TRACKERS
from raylens.schemes.tracking.tuning import (
    MOST_GROUPS,
    TUNED_TRACKER,
    TUNED_TRACKERS,
    tracker_scheme,
    tuned_settings,
)
from raylens.schemes.tuning import TUNED, TUNED_NAMES, tune

PERFECT = "perfect knowledge"  # no rival, but what the error costs: a classical scheme on the true channel
FOR_PERFECT = (STRONGEST_RULE, "backward-wmmse")  # it is the better of these on a few validation channels
FOR_PERFECT_SAMPLES = 32
TUNED_BASELINES = (*TUNED_NAMES, *TUNED_TRACKERS)
CONTENDERS = (*ENVELOPE, TUNED, PAIRS, TUNED_TRACKER)  # for the envelope, where a study has scored them


@dataclass(frozen=True)
class EvaluationSet:
    """A set of held-out channels, by what draws it. Equal sets are the same channels."""

    scenario: Scenario
    samples: int
    seed: int
    part: Part = "test"
    tuning_samples: int = Data().validation_samples  # the validation channels on which a baseline is tuned
    seen: tuple[Seen, ...] = ()  # what a baseline learns from, unless that is the scenario's own source

    @classmethod
    def of(cls, settings: Settings, scenario: Scenario | None = None, part: Part = "test") -> "EvaluationSet":
        data, scenario = settings.data, scenario or settings.scenario
        over_time = scenario.slots > 1 or (scenario.moves and not settings.scenario.moves)
        tested = data.test_drops if over_time else data.test_samples
        samples = tested if part == "test" else data.validation_samples
        return cls(scenario, samples, settings.data.seed, part, settings.data.validation_samples)

    @property
    def problem(self) -> Problem:
        return Problem.of(self.scenario)

    def key(self, channels: Channels, subject: str) -> str:
        """Names the score of a subject by all that decides it, the code included.

        The subject is a scheme's name or a digest of a model. "" names the channels alone.
        """
        supplier, there = channels.at(self.scenario)
        file = supplier.file if supplier.uses_file(there) else None
        source = [file.fingerprint, file.keep_scale] if file is not None else type(supplier).__qualname__
        scenario = there.model_dump(exclude={"source"})
        code = [code_digest(), plugin_digest(subject)] if subject else None
        if code and file is not None and is_standard(file.name):
            code += [file.reading, importlib.metadata.version("torch")]  # Sionna and torch draw its users
        if subject.removesuffix(REFINED) in TUNED_BASELINES:
            subject += f" on {self.tuning_samples}"
        for one in self.seen if subject else ():
            data = EvaluationSet(one.scenario, self.samples, self.seed).key(channels, "fitting")
            subject += f" after {data} {one.users} {one.validates}"
        described = json.dumps(
            [scenario, self.samples, self.seed, self.part, source, subject, code], sort_keys=True
        )
        return hashlib.sha256(described.encode()).hexdigest()[:20]

    def score(
        self,
        channels: Channels,
        solver: Solver | str,
        refine: bool = False,
        baseline: Callable[[str], Any] | None = None,
    ) -> Score:
        """`solver` may be a scheme's name, with "+refine" or without.

        `baseline` makes the scheme of that name ready. By default it is fitted to these `channels`.
        """
        if solver == PERFECT:
            return self._perfect(channels)
        chain = ""
        if isinstance(solver, str):
            name, refine = solver.removesuffix(REFINED), solver.endswith(REFINED)
            solver = ready = baseline(name) if baseline else self.baseline(channels, name)
            chain = ready.name if name in TUNED_BASELINES else ""
        return replace(self._score(channels, solver, refine), chain=chain)

    def _score(self, channels: Channels, solver: Solver, refine: bool = False, exact: bool = False) -> Score:
        """With `exact`, the solver sees the true channels and is told of no error."""
        scenario = self.scenario
        try:
            solver.chains_for(self.problem, scenario.antennas, scenario.users)
        except InputError as error:
            return Score(None, reason=str(error))
        if scenario.moves:
            tracks = channels.tracks(self.part, scenario, self.samples)
            return replace(
                perfect_score(solver, tracks) if exact else track_score(solver, tracks, refine),
                sources=channels.sources(self.part, scenario, self.samples),
                weights_count=_weights_count(solver) if isinstance(solver, Model) else None,
            )
        held = channels.held_out(self.part, scenario, self.samples)
        slots = scenario.slots if self.part == "test" else 1
        stream: Iterable[ChannelSet] = (
            channels.over_time(self.part, scenario, self.samples) if slots > 1 else [held]
        )
        if exact:
            held, stream = _known_exactly(held), map(_known_exactly, stream)
        problem = held.problem
        solver.solve_problem(held.seen[:1], problem.part(slice(1)), refine)  # loads the kernels, untimed
        designs: list[Design] = []
        bit_errors: list[np.ndarray] = []

        def watch(slot: ChannelSet, design: Design) -> None:
            designs[:] = [design]
            bit_errors.append(bit_error_rates(slot, design))

        fair, is_test = scenario.fair_over_time and slots > 1, self.part == "test"
        rates, seconds = mean_rates(solver, stream, refine, fair, watch if is_test else None)
        judge = replace(problem, objective=scenario.objective, weights=None) if slots > 1 else problem
        score = Score(
            rates,
            seconds,
            sources=channels.sources(self.part, scenario, self.samples),
            objective=judge.value(rates, held.true) if scenario.has_objective else None,
        )
        if not is_test:
            return score
        return replace(
            score,
            **belief_figures(solver, held, designs[0] if slots == 1 else None)._asdict(),
            bit_errors=np.mean(bit_errors, axis=0),
            rf_chains=designs[0].beams.shape[1],
            weights_count=_weights_count(solver) if isinstance(solver, Model) else None,
        )

    def _perfect(self, channels: Channels) -> Score:
        few = replace(self, part="validation", samples=-(-FOR_PERFECT_SAMPLES // self.scenario.frames))
        name = max(FOR_PERFECT, key=lambda one: few._score(channels, scheme(one), exact=True).values.mean())
        return replace(self._score(channels, scheme(name), exact=True), chain=name)

    def baseline(self, channels: Channels, name: str) -> Any:
        """A scheme that is ready to run: fitted to training channels, and tuned on validation channels."""
        if name in TUNED_TRACKERS:
            tracks = self._learned_from(
                channels, "validation", min(self.tuning_samples, MOST_GROUPS), Channels.tracks
            )
            return tracker_scheme(name, tuned_settings(name, tracks))
        if name in TUNED_NAMES:
            validation = self._learned_from(channels, "validation", self.tuning_samples)
            return tune(name, validation, self.training_channels(channels))
        found = scheme(name)
        if isinstance(found, Scheme) and found.learns_site:
            found.fit(self.training_channels(channels))
        return found

    def training_channels(self, channels: Channels) -> np.ndarray:
        samples = training_samples(self.scenario.users, self.scenario.subcarriers)
        return self._learned_from(channels, "train", samples).true

    def _learned_from(
        self, channels: Channels, part: Part, samples: int, draw: Callable = Channels.held_out
    ) -> Any:
        """Equally many channels of each source that the model has seen, in turn."""
        seen = [one for one in self.seen or [Seen(self.scenario)] if part == "train" or one.validates]
        each = -(-samples // len(seen))
        return in_turn([draw(limited_to(channels, one.users), part, one.scenario, each) for one in seen])


def learns_from_data(name: str) -> bool:
    """Whether the baseline of this name is fitted or tuned."""
    if (name := name.removesuffix(REFINED)) in TUNED_BASELINES:
        return True
    return isinstance(found := scheme(name), Scheme) and found.learns_site


def _weights_count(model: Model) -> int:
    return sum(int(values.size) for part in model.parts.values() for values in part.weights.values())


def _known_exactly(channels: ChannelSet) -> ChannelSet:
    unset = dict.fromkeys(["pilot_snr_db", "pilot_slots", "assumed_pilot_snr_db", "assumed_angular_error"])
    scenario = channels.scenario.model_copy(update=unset | {"angular_error": 0.0})
    return replace(channels, scenario=scenario, seen=channels.true)


def baseline_names(study: Study, scenario: Scenario) -> list[str]:
    """All that a study compares with in a scenario."""
    names = [*study.baselines, *ENVELOPE, PER_CHANNEL, STRONGEST_RULE]
    if scenario.has_error:
        names += study.error_baselines
    if scenario.users > scenario.rf_chains:
        names += [PAIRS, *study.scheduling_baselines]
    if scenario.subcarriers > 1:
        names += study.band_baselines
    if scenario.moves:
        names = [TUNED_TRACKER, *study.track_baselines, *filter(_follows_tracks, names)]
    else:
        names = [name for name in names if name.lower() not in TUNED_TRACKERS]
    return list(dict.fromkeys(name if ":" in name else name.lower() for name in names))


def _follows_tracks(name: str) -> bool:
    """Whether a baseline names a tracker, or a part of the user's own."""
    return ":" in name or name.lower() in TUNED_TRACKERS or any(one in name.lower() for one in TRACKERS)


def check_baseline(name: str, scenario: Scenario) -> None:
    """Raise InputError for a baseline that does not exist, or cannot serve the scenario's size."""
    if name.removesuffix(REFINED) in TUNED_NAMES and scenario.moves:
        raise InputError(
            f"{name} is tuned for users who stand still: on tracks, use {', '.join(TUNED_TRACKERS)}"
        )
    if name.removesuffix(REFINED) not in TUNED_BASELINES:
        scheme(name.removesuffix(REFINED)).chains_for(Problem.of(scenario), scenario.antennas, scenario.users)


def envelope(baselines: Mapping[str, Score]) -> str:
    """The name of the envelope's scheme on these channels: the best mean of those in `CONTENDERS`."""
    return max(
        (name for name in CONTENDERS if name in baselines),
        key=lambda n: baselines[n].values.mean(),
    )


def cached_baseline(key: str) -> Path:
    """Where all studies and benchmarks keep a baseline's score."""
    return cache_folder() / "baselines" / code_digest() / f"{key}.safetensors"
