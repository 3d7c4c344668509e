"""From a study's values to its trials and their tests, with every check that needs no Ray."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from raylens.channels.data import ChannelData
from raylens.channels.few_users import limited_to
from raylens.channels.file_band import narrowband_warning
from raylens.channels.options import default_scenario, read_file
from raylens.channels.sets import Channels
from raylens.channels.sites import Site, Sources, read_sites
from raylens.config.labels import show, slug, unused
from raylens.config.resolve import check, flatten, is_setting, known_keys, merge, resolve, unknown_key
from raylens.config.settings import Scenario, Settings
from raylens.config.study import FINE_TUNING_USERS, OWN_TEST, FineTune, Study, split_study
from raylens.env.rewards import REWARDS
from raylens.env.tracks import track_reward
from raylens.errors import InputError
from raylens.evaluation.exposure import Exposure
from raylens.evaluation.memory import GB, Memory, check_memory, scoring_memory, training_memory
from raylens.evaluation.records import WARNING
from raylens.evaluation.scoring import EvaluationSet, baseline_names, check_baseline
from raylens.model import Model
from raylens.own_code import OwnCode
from raylens.plugins import find, own_names
from raylens.study import idle_settings, transfer
from raylens.study.own_parts import blamed_on, installed_code
from raylens.study.provenance import git_state

MOST_TRIALS, MOST_TESTS = 100_000, 10_000_000


@dataclass(frozen=True)
class Trial:
    """One training run. Trials that differ only in their seed form an arm."""

    name: str  # of its folder
    arm: str
    variant: str
    values: dict[str, Any]  # the swept keys
    settings: Settings
    tests: dict[str, Scenario] = field(default_factory=dict)
    parent: "Trial | None" = None  # the one whose best model it fine-tunes

    @property
    def exposure(self) -> Exposure:
        earlier = self.parent.exposure.sources if self.parent else ()
        return Exposure.of(self.settings, earlier, self.values.get(FINE_TUNING_USERS))


@dataclass
class Plan:
    study: Study
    shared: dict[str, Any]  # the trials' common settings, as the user gave them
    file: ChannelData | None
    trials: list[Trial] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was left out, and why
    given: Mapping[str, Any] = field(default_factory=dict)  # the values that it was made from
    start: Model | None = None  # the one that `start_from` names, once it has been read
    git: dict[str, Any] | None = field(default_factory=git_state)
    code: OwnCode = field(default_factory=OwnCode)  # of the user's own parts
    rewards_in_names: bool = True  # whether the digest in a trial's name covers the user's reward
    sites: Mapping[str, Site] = field(default_factory=dict)

    @property
    def sources(self) -> Sources:
        return Sources(self.file, self.sites)

    @property
    def baselines(self) -> list[str]:
        """Those of a scenario with exact knowledge."""
        return baseline_names(self.study, Scenario())

    def trial(
        self, variant: str, values: dict[str, Any], seed: int, changes: Mapping[str, Any] = {}
    ) -> Trial:
        """A checked trial, with its own test and the study's."""
        limit = {key: value for key, value in values.items() if key == FINE_TUNING_USERS}
        swept_settings = {key: value for key, value in values.items() if key not in limit}
        settings = resolve(self.shared, changes, swept_settings, {"seed": seed})
        transfer.check_sources(self, [settings.scenario.source, *settings.mix.source])
        untold = self._fitted(settings.scenario, flatten(merge(changes, values).get("scenario", {})))
        settings = settings.model_copy(update={"scenario": self._told(untold, settings.data.seed)})
        if settings.scenario.moves:
            track_reward(settings)
        else:
            find("reward", settings.reward.kind, REWARDS)
        resolved = flatten(settings.model_dump()) | limit
        values = {key: resolved[key] for key in values}
        swept = [f"{key}={show(value)}" for key, value in values.items()]
        arm = ", ".join([variant, *swept] if variant else swept) or "base"
        digest = hashlib.sha256(json.dumps([variant, values], sort_keys=True).encode()).hexdigest()[:6]
        if self._named_code(settings):  # edited code makes another trial
            digest += f"_code{self._code_digest(settings)}"
        tests = {OWN_TEST: settings.scenario}
        for label, test in self.study.tests.items():
            changed = {key.removeprefix("scenario."): value for key, value in flatten(test).items()}
            tests[label] = check(Scenario, settings.scenario.model_dump() | changed)
            if "source" in changed and (untold.is_at_a_site or tests[label].is_at_a_site):
                transfer.check_sources(self, [tests[label].source])
                moved = self._fitted(check(Scenario, untold.model_dump() | changed), changed)
                tests[label] = self._told(moved, settings.data.seed)
        return Trial(f"{slug(arm)}_{digest}_seed{seed}", arm, variant, values, settings, tests)

    def _fitted(self, scenario: Scenario, stated: Mapping[str, Any]) -> Scenario:
        """With what its site's file imposes, but for the settings that its own arm or test states."""
        if not scenario.is_at_a_site:
            return scenario
        imposed = self.sites[scenario.source].imposed_on(scenario)
        return check(Scenario, scenario.model_dump() | {k: v for k, v in imposed.items() if k not in stated})

    def _told(self, scenario: Scenario, seed: int) -> Scenario:
        file = self.sources.file_of(scenario.source)
        has_estimates = file is not None and file.estimates is not None
        return self.sources.channels(seed).told(scenario) if has_estimates else scenario

    def _named_code(self, settings: Settings) -> list[str]:
        """The user's parts whose code a trial's name stands for."""
        if self.rewards_in_names:
            return [*settings.own_networks, *own_names([settings.reward.kind])]
        return settings.own_networks

    def _code_digest(self, settings: Settings) -> str:
        for name in settings.own_networks:
            find("network", name, {})
        return self.code.digest(self._named_code(settings))

    def possible_settings(self) -> list[Settings]:
        """Those of the trials, and one for each combination of parts that a search may propose."""
        kinds = {key: one.choices for key, one in self.study.search.space.items() if key.endswith(".kind")}
        points = [
            dict(zip(kinds, point, strict=True)) for point in itertools.product(*kinds.values()) if point
        ]
        trials = [*self.trials, *(self.trial("", point, 0) for point in points)]
        return [trial.settings for trial in trials]

    def code_digests(self) -> set[str]:
        """Those that the names of its trials may hold."""
        return {self._code_digest(one) for one in self.possible_settings() if self._named_code(one)}

    def cpus(self, trial: Trial) -> int:
        return self.study.resources.cpus_per_trial or 1 + trial.settings.dqn.env_runners

    def bundles(self, trial: Trial) -> list[dict[str, float]]:
        """What a trial reserves: its own process, then each remote env runner."""
        runners = trial.settings.dqn.env_runners
        main = {"CPU": self.cpus(trial) - runners, "GPU": self.study.resources.gpus_per_trial}
        return [main, *[{"CPU": 1.0}] * runners]

    def largest_bundles(self) -> list[dict[str, float]]:
        return self.bundles(max(self.trials, key=self.cpus))

    @property
    def memory(self) -> Memory:
        """Of the largest trial or test."""
        settings = [trial.settings for trial in self.trials]
        for key, values in self.study.search.space.items():
            settings += [self.trial("", {key: value}, 0).settings for value in values.extremes]
        tests = {
            (test, EvaluationSet.of(t.settings, test).samples)
            for t in self.trials
            for test in t.tests.values()
        }
        needs = [*map(training_memory, settings), *itertools.starmap(scoring_memory, tests)]
        return max(needs, key=lambda parts: sum(parts.values()))

    def check_memory(self, available: float, where: str) -> None:
        check_memory(self.memory, available, where)

    @property
    def summary(self) -> str:
        count = len(self.trials)
        if self.study.search.space:
            count += self.study.search.trials + len(self.study.seeds)
        trials = "trial" if count == 1 else "trials"
        gigabytes = sum(self.memory.values()) / GB
        lines = [f"It has {count} {trials}, of up to about {gigabytes:.1f} GB each."]
        if idle := [
            trial for trial in self.trials if trial.settings.has_dqn and not dqn_updates(trial.settings)
        ]:
            budget, dqn = idle[0].settings.budget, idle[0].settings.dqn
            lines.append(
                f"Warning: the DQN will never be trained in {len(idle)} of them, such as {idle[0].arm}. "
                f"Its budget of {budget.iterations} × {budget.steps_per_iteration} env steps ends before the "
                f"first update: raise the budget, or lower dqn.learning_starts ({dqn.learning_starts}) or "
                f"dqn.steps_per_update ({dqn.steps_per_update})."
            )
        return "\n".join(lines)

    def check_resources(self, most_cpus: float, all_cpus: float, most_gpus: float, where: str) -> None:
        """Tune would leave a trial that does not fit pending for ever. `most_` is on any one node."""
        for trial in self.trials:
            cpus, runners = self.cpus(trial), trial.settings.dqn.env_runners
            if cpus <= runners:
                raise InputError(
                    f"{runners} env runners need resources.cpus_per_trial of {runners + 1} or more"
                )
            if cpus > all_cpus or cpus - runners > most_cpus:
                has = all_cpus if cpus > all_cpus else most_cpus
                raise InputError(
                    f"a trial asks for {cpus} CPUs, and {where} has {has:g}: "
                    "lower resources.cpus_per_trial or dqn.env_runners"
                )
        if self.study.resources.gpus_per_trial > most_gpus:
            raise InputError(f"resources.gpus_per_trial asks for a GPU, and {where} has none")


def dqn_updates(settings: Settings) -> int:
    """How many updates a trial's budget holds. Steps come in whole rounds of sampling."""
    dqn, budget = settings.dqn, settings.budget
    round_steps = dqn.envs * dqn.fragment * max(dqn.env_runners, 1)
    rounds = budget.iterations * math.ceil(budget.steps_per_iteration / round_steps)
    idle_rounds = max(math.ceil(dqn.learning_starts / round_steps) - 1, 0)
    return max(rounds - idle_rounds, 0) * round_steps // dqn.steps_per_update


def make_plan(
    values: Mapping[str, Any],
    channels_copy: Path | None = None,
    code: OwnCode | None = None,
    rewards_in_names: bool = True,
    site_copies: Path | None = None,
) -> Plan:
    """Raises InputError for the first thing that would go wrong.

    `code` is that of the user's own parts, if it has been imported already. `site_copies` is a study's
    folder, whose copies of the sites' files are read in their place.
    """
    study, shared = split_study(values)
    _check_count(study)
    sites = read_sites(study, site_copies)
    only_for_sites = study.channels.file is None and any(site.file is not None for site in sites.values())
    file = None if only_for_sites else read_file(study.channels, channels_copy)
    plan = Plan(
        study,
        merge({"scenario": default_scenario(file)}, shared),
        file,
        given=values,
        code=code or installed_code(values),
        rewards_in_names=rewards_in_names,
        sites=sites,
    )
    if len(set(study.seeds)) < len(study.seeds):
        raise InputError(f"seeds must differ from each other, not {study.seeds}")
    if OWN_TEST in study.tests:
        raise InputError(f"the test label {OWN_TEST!r} is taken, by each trial's own scenario")
    if study.report.lead and study.report.lead not in study.variants:
        known = f"choose from {', '.join(study.variants)}" if study.variants else "the study has none"
        raise InputError(f"report.lead is {study.report.lead!r}, which is not a variant: {known}")
    if study.search.space:
        _check_search(plan)
    for name in baseline_names(study, Scenario(angular_error=1)):
        check_baseline(name, Scenario(antennas=1, users=1, rf_chains=1))
    trials: dict[str, Trial] = {}
    for variant, changes, point in _arms(study):
        for seed in study.seeds:
            trial = plan.trial(variant, point, seed, changes)
            if fine_tune := _fine_tune_of(study.variants.get(variant, {})):
                trial = replace(trial, parent=_parent(plan, fine_tune.variant, point, seed))
            twin = trials.setdefault(trial.name, trial)
            if (twin.variant, twin.values) != (trial.variant, trial.values):
                raise InputError(f"{twin.arm} and {trial.arm} would share a folder: shorten their labels")
    plan.trials = _servable(plan, list(trials.values()))
    if file is not None and all(t.settings.scenario.subcarriers == 1 for t in plan.trials):
        plan.notes += filter(None, [narrowband_warning(file)])
    plan.notes += _median_warnings(plan)
    if study.cross_test:
        _add_cross_tests(plan)
    transfer.refuse_seen_test_users(plan)
    plan.notes += transfer.favoured_baselines(plan)
    _try_own_networks(plan)
    _try_own_baselines(plan)
    return plan


def _add_cross_tests(plan: Plan) -> None:
    """Each has the label of the first arm that trains in its scenario, numbered if that is taken."""
    labels: dict[Scenario, str] = {}
    taken = {OWN_TEST, *plan.study.tests}
    for trial in sorted(plan.trials, key=lambda one: bool(one.parent or one.settings.mix.source)):
        if trial.settings.scenario not in labels:
            labels[trial.settings.scenario] = label = unused(trial.arm, taken)
            taken.add(label)
    for trial in plan.trials:
        if trial.parent is None:
            own = trial.settings.scenario
            trial.tests.update({label: s for s, label in labels.items() if transfer.are_crossed(own, s)})


def _try_own_networks(plan: Plan) -> None:
    """Once for each size and kind of problem."""
    distinct = {
        one.model_dump_json(
            include={"scenario", "mix", "env", "network", "candidates", "precoder", "estimator", "arguments"}
        )
        + str(one.own_networks): one
        for one in plan.possible_settings()
        if one.own_networks
    }
    for settings in distinct.values():
        from raylens.study.own_checks import try_networks  # only such a study needs torch in its driver

        try_networks(settings)
    for trial in plan.trials:
        estimator = trial.settings.estimator.kind
        note = (
            f"{WARNING}The estimator {estimator} is not used in {trial.arm}, which trains without an error."
        )
        if ":" in estimator and not trial.settings.in_hindsight and note not in plan.notes:
            plan.notes.append(note)


def _try_own_baselines(plan: Plan) -> None:
    """On two validation channels of each scenario that is trained in."""
    seed = plan.trials[0].settings.data.seed
    for scenario in dict.fromkeys(trial.settings.scenario for trial in plan.trials):
        for name in baseline_names(plan.study, scenario):
            if ":" in name:
                with blamed_on(name):
                    EvaluationSet(scenario, 2, seed, "validation").score(plan.sources.channels(seed), name)


def _median_warnings(plan: Plan) -> list[str]:
    """From the first scenario of each source and shadowing, as the sizes hardly move the median."""
    channels = plan.sources.channels(plan.trials[0].settings.data.seed)
    firsts: dict[tuple[str, float], Scenario] = {}
    for trial in plan.trials:
        for scenario in trial.tests.values():
            firsts.setdefault((plan.sources.name_of(scenario.source), scenario.shadowing_db), scenario)
    warnings = []
    for (source, shadowing_db), scenario in firsts.items():
        if warning := channels.median_warning(scenario):
            file = plan.sources.file_of(source)
            where = source if scenario.is_at_a_site else f"shadowing_db={shadowing_db:g}"
            where = where if file is None else file.name
            warnings.append(f"{WARNING}{warning} This holds for {where}.")
    return list(dict.fromkeys(warnings))


def _check_count(study: Study) -> None:
    """Before any trial is planned, as planning millions would itself take hours."""
    arms = sum(
        math.prod(map(len, _sweep_of(study, c).values())) for c in (study.variants or {"": {}}).values()
    )
    trials = arms * len(study.seeds)
    if trials > MOST_TRIALS:
        raise InputError(
            f"sweep, variants and seeds make {trials:,} trials, and the limit is {MOST_TRIALS:,}"
        )
    if (tests := trials * (1 + len(study.tests) + arms * study.cross_test)) > MOST_TESTS:
        raise InputError(f"tests and cross_test make up to {tests:,} tests, and the limit is {MOST_TESTS:,}")


def _sweep_of(study: Study, variant: Mapping[str, Any]) -> dict[str, list[Any]]:
    sweep = study.sweep | check(Study, {"sweep": variant.get("sweep") or {}}).sweep
    if (fine_tune := _fine_tune_of(variant)) and fine_tune.users != [None]:
        sweep[FINE_TUNING_USERS] = fine_tune.users
    return sweep


def _fine_tune_of(variant: Mapping[str, Any]) -> FineTune | None:
    given = merge(variant).get("fine_tune")
    if given is None:
        return None
    return check(FineTune, given if isinstance(given, Mapping) else {"variant": given})


def _changes_of(study: Study, label: str) -> dict[str, Any]:
    """A variant's settings. One that fine-tunes has those of its parent too, but for a mix of sources."""
    variant = study.variants.get(label, {})
    own = {key: value for key, value in merge(variant).items() if key not in ("sweep", "fine_tune")}
    if not (fine_tune := _fine_tune_of(variant)):
        return own
    if fine_tune.variant not in study.variants or _fine_tune_of(study.variants[fine_tune.variant]):
        raise InputError(f"{label} fine-tunes {fine_tune.variant!r}, which is no variant that trains afresh")
    return merge(_changes_of(study, fine_tune.variant), {"mix.source": []}, own)


def _parent(plan: Plan, variant: str, point: Mapping[str, Any], seed: int) -> Trial:
    """The variant's trial with this seed and the same swept values."""
    sweep = _sweep_of(plan.study, plan.study.variants[variant])
    for key, values in sweep.items():
        if key not in point or point[key] not in values:
            raise InputError(f"to fine-tune {variant}, a variant must sweep {key} over values of that one")
    return plan.trial(variant, {key: point[key] for key in sweep}, seed, _changes_of(plan.study, variant))


def _check_swept(key: str) -> None:
    if key == "seed":
        raise InputError("seeds are not swept: list them under seeds")
    if not is_setting(key):
        raise unknown_key(key, list(known_keys(Settings)))


def _check_search(plan: Plan) -> None:
    if plan.study.sweep or plan.study.variants:
        raise InputError("a search cannot have a sweep or variants as well")
    for key, values in plan.study.search.space.items():
        _check_swept(key)
        if key.startswith(("scenario.", "mix.", "data.", "budget.iterations", "dqn.env_runners")):
            raise InputError(f"{key} cannot be searched: proposals share their channels, iterations and CPUs")
        for value in values.extremes:
            plan.trial("", {key: value}, 0)


def _arms(study: Study) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    for variant, changes in (study.variants or {"": {}}).items():
        sweep = _sweep_of(study, changes)
        for key in sweep:
            if key != FINE_TUNING_USERS or not _fine_tune_of(changes):
                _check_swept(key)
        rest = _changes_of(study, variant)
        for point in itertools.product(*sweep.values()):
            yield variant, rest, dict(zip(sweep, point, strict=True))


def _servable(plan: Plan, trials: list[Trial]) -> list[Trial]:
    """Leave out, with a note, the arms and tests that the channels at hand cannot supply or tell apart."""
    sources = {seed: plan.sources.channels(seed) for seed in {trial.settings.data.seed for trial in trials}}
    any_source = next(iter(sources.values()))
    idle = _idle_variants(plan.study, any_source, trials)
    kept, problems = [], {}
    for trial in trials:
        scenario, channels = trial.settings.scenario, sources[trial.settings.data.seed]
        if trial.parent:
            transfer.check_fine_tuning(trial, trial.parent)
        try:
            limited_to(channels, trial.exposure.users).check(scenario)
            channels.check_mix(scenario, trial.settings.mix)
            if trial.variant in idle:
                raise idle[trial.variant]
        except InputError as error:
            problems[trial.arm] = str(error)
            continue
        kept.append(trial)
        for label, test in list(trial.tests.items()):
            try:
                channels.check(test, ("test",))
                idle_settings.check_changes(channels, plan.study.tests.get(label, {}), [test])
            except InputError as error:
                problems[f"the test {label}"] = str(error)
                del trial.tests[label]
                continue
            for name in baseline_names(plan.study, test):
                check_baseline(name, test)
    names = {trial.name for trial in kept}
    orphans = [trial for trial in kept if trial.parent and trial.parent.name not in names]
    problems |= {trial.arm: "the arm that it fine-tunes is left out" for trial in orphans}
    kept = [trial for trial in kept if not trial.parent or trial.parent.name in names]
    if not kept:
        raise InputError(next(iter(problems.values())))
    plan.notes += [f"Left out {what}: {why}." for what, why in problems.items()]
    tested = dict.fromkeys(test for trial in kept for test in trial.tests.values())
    plan.notes += idle_settings.unused_by_the_file(any_source, tested)
    return kept


def _idle_variants(study: Study, channels: Channels, trials: list[Trial]) -> dict[str, InputError]:
    """Those whose changes, or whose own sweep, would move only their labels. The shared sweep must act."""
    idle_settings.check_swept(channels, study.sweep, {trial.settings.scenario: None for trial in trials})
    idle = {}
    for variant, changes in study.variants.items():
        scenarios = {trial.settings.scenario: None for trial in trials if trial.variant == variant}
        try:
            idle_settings.check_swept(channels, flatten(changes.get("sweep") or {}), scenarios)
            idle_settings.check_changes(channels, changes, scenarios)
        except InputError as error:
            idle[variant] = error
    return idle
