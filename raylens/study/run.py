"""A whole study on a running Ray: baselines, trials, tests, and the folder's results."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import ray

from raylens.archive import write_whole
from raylens.channels.planar import array_of
from raylens.channels.sets import PARTS
from raylens.channels.standard import StandardChannels
from raylens.channels.tr38901 import block_of_users
from raylens.cluster.nodes import RoomWatch, memory_to_reserve
from raylens.cluster.storage import FolderStore, NodeStore, Store, shared_store
from raylens.config.labels import show
from raylens.config.settings import Mix
from raylens.config.study import OWN_TEST, Study, named_parts
from raylens.errors import InputError, RaylensError
from raylens.evaluation.arms import MOST_VARIANTS
from raylens.evaluation.contributions import stages_of
from raylens.evaluation.history import best_row
from raylens.evaluation.records import StudyRecord, TestRecord, TrialRecord
from raylens.evaluation.scoring import CONTENDERS, PERFECT, EvaluationSet, baseline_names, learns_from_data
from raylens.evaluation.stored_config import CONFIG_FILE, START_FILE
from raylens.model import MODEL_FILE
from raylens.plugins import modules_of
from raylens.progress import Progress, say
from raylens.study.checkpoints import TrialFolder
from raylens.study.folder import check_same_study
from raylens.study.plan import Plan, Trial
from raylens.study.scorer import Request, Scorer
from raylens.study.search import search
from raylens.study.tracking import Tracker
from raylens.study.tuning import Tuning


class StudyRun:
    """Every step skips what the folder already holds, so running it again resumes."""

    def __init__(self, plan: Plan, folder: Path, tracker: Tracker) -> None:
        self._plan, self._folder, self._tracker = plan, folder, tracker
        self._channels = plan.sources.channels()
        self._store = self._open_store()
        self._scorer = Scorer(
            folder,
            plan.sources,
            plan.study.cache,
            RoomWatch(plan),
            plan.code,
            modules_of(named_parts(plan.given)),
            memory_to_reserve(plan),
        )
        self._tuning = Tuning(plan, folder, self._store, tracker)

    def _open_store(self) -> Store:
        storage = self._plan.study.storage
        if storage is None:
            return NodeStore(self._folder)
        store, config = shared_store(storage, self._folder.name), (self._folder / CONFIG_FILE).read_bytes()
        where = f"{self._folder.name} in {storage}"
        stored = store.read(CONFIG_FILE)
        if not stored or check_same_study(stored, config.decode(), where):
            store.write(CONFIG_FILE, config)
        if self._plan.study.start_from:
            start = (self._folder / START_FILE).read_bytes()
            if store.read(START_FILE) not in (None, start):
                raise InputError(f"{where} began from another model: choose a new folder with --out")
            store.write(START_FILE, start)
        return store

    def run(self) -> StudyRecord:
        plan, trials = self._plan, self._plan.trials
        proposals: list[Trial] = []
        _draw_standard_channels(plan)
        validation = [r for t in trials for r in _validation(t, plan.study).values()]
        self._scorer.run(
            [*validation, *filter(None, map(_perfect_validation, trials))], "validation baselines"
        )
        self._tracker.baselines = self._validation_baselines
        if plan.study.search.space:
            proposals, winner = search(self._tuning, self._folder)
            trials = [*trials, *winner]
        if sum(map(plan.cpus, trials)) < ray.cluster_resources().get("CPU", 0):  # one would stand idle
            self._scorer.begin(r for t in trials for r in self._baselines(t, OWN_TEST).values())
        self._tuning.run_trials(trials)
        self._fetch([*proposals, *trials])
        self._scorer.run(
            (r for t in trials for label in t.tests for r in self._requests(t, label).values()), "tests"
        )
        record = StudyRecord(
            trials=[self._record(trial, tested=True) for trial in trials],
            proposals=[self._record(trial, tested=False) for trial in proposals],
            channels=plan.file.describe(array_of(trials[0].settings.scenario))
            if plan.file is not None
            else None,
            split=plan.file.describe_split() if plan.file is not None else None,
            sites=_described_sites(plan),
            notes=plan.notes,
            git=plan.git,
        )
        self._score_parts(record)
        for trial, kept in zip([*trials, *proposals], [*record.trials, *record.proposals], strict=True):
            self._tracker.complete(trial, kept.history, kept.status)
        record.save(self._folder)
        return record

    def _score_parts(self, record: StudyRecord) -> None:
        """Add the scores with a stand-in for each learned part, for the models that the finding tells of."""
        variants: list[str | None] = [*dict.fromkeys(trial.variant for trial in record.trials)]
        told = variants if len(variants) <= MOST_VARIANTS else [self._plan.study.report.lead]
        requests = [
            (
                trial.tests[OWN_TEST],
                Request(EvaluationSet.of(trial.settings), self._model(trial.name), False, stage),
            )
            for trial in filter(None, map(record.leading, told))
            for stage in stages_of(trial.settings)
        ]
        self._scorer.run((request for _, request in requests), "tests of single parts")
        for test, request in requests:
            test.stand_ins[request.stand_in] = self._scorer.key(request)

    def _model(self, trial: str) -> bytes:
        return (self._folder / "trials" / trial / MODEL_FILE).read_bytes()

    def _validation_baselines(self, trial: Trial) -> dict[str, float]:
        return {
            name: float(self._scorer.read(r).values.mean())
            for name, r in _validation(trial, self._plan.study).items()
        }

    def _fetch(self, trials: Sequence[Trial]) -> None:
        """Bring the trials' files from shared storage, so that the folder stands alone."""
        if self._plan.study.storage is None:
            return
        say(f"Fetching the trials from {self._plan.study.storage}")
        for trial in trials:
            if not self._store.names(f"trials/{trial.name}") and trial.name not in self._tuning.crashed:
                raise RaylensError(
                    f"{trial.name} left nothing in the storage: every node must share that folder"
                )
            for name in self._store.names(f"trials/{trial.name}"):
                write_whole(self._folder / name, self._store.read(name) or b"")

    def _baselines(self, trial: Trial, label: str) -> dict[str, Request]:
        evaluation_set = EvaluationSet.of(trial.settings, trial.tests[label])
        names = baseline_names(self._plan.study, trial.tests[label])
        requests = {name: Request(evaluation_set, name) for name in names}
        if seen := trial.exposure.seen(self._channels, trial.tests[label]):
            like_the_model = replace(evaluation_set, seen=seen)
            requests |= {name: Request(like_the_model, name) for name in names if learns_from_data(name)}
        if trial.tests[label].has_error or trial.tests[label].moves:
            requests[PERFECT] = Request(evaluation_set, PERFECT)
        return requests

    def _requests(self, trial: Trial, label: str) -> dict[str, Request]:
        """The baselines by name; and "model" and "refined", unless the trial has failed."""
        evaluation_set, folder = (
            EvaluationSet.of(trial.settings, trial.tests[label]),
            TrialFolder(FolderStore(self._folder), trial.name),
        )
        requests = self._baselines(trial, label)
        if folder.outcome().get("status") == "finished":
            model = self._model(trial.name)
            requests["model"] = Request(evaluation_set, model)
            if self._plan.study.refine:
                requests["refined"] = Request(evaluation_set, model, refine=True)
        return requests

    def _record(self, trial: Trial, tested: bool) -> TrialRecord:
        folder = TrialFolder(FolderStore(self._folder), trial.name)
        crash = {"status": "failed", "error": self._tuning.crashed.get(trial.name, "it did not end")}
        outcome = folder.outcome()
        outcome = outcome if "status" in outcome else crash | {"history": folder.history()}
        tests = {}
        for label, scenario in trial.tests.items() if tested else ():
            requests = self._requests(trial, label)
            keys = {name: self._scorer.key(request) for name, request in requests.items()}
            channels = EvaluationSet.of(trial.settings, scenario).key(self._channels, "")
            model, refined = keys.pop("model", None), keys.pop("refined", None)
            perfect = keys.pop(PERFECT, None)
            tests[label] = TestRecord(
                scenario=scenario,
                channels=channels,
                model=model,
                refined=refined,
                baselines=keys,
                fitted={name: str(trial.exposure) for name, r in requests.items() if r.evaluation_set.seen},
                perfect=perfect,
            )
        level = _perfect_validation(trial)
        usable = outcome["status"] != "failed"
        return TrialRecord(
            **{name: getattr(trial, name) for name in ("name", "arm", "variant", "values", "settings")},
            **{name: outcome[name] for name in ("status", "error", "history")},
            checkpoint=folder.checkpoint(best_row(outcome["history"])["iteration"]) if usable else None,
            validation_envelope=max(self._validation_baselines(trial).values(), default=None),
            validation_perfect=float(self._scorer.read(level).values.mean()) if level and tested else None,
            tests=tests,
            fine_tunes=trial.parent.name if trial.parent else None,
        )


def _described_sites(plan: Plan) -> list[str]:
    sentences = []
    for name, site in plan.sites.items():
        if site.file is None:
            settings = ", ".join(f"{key}={show(value)}" for key, value in site.settings.items())
            sentences.append(f"The site {name} is generated, with {settings or 'the default settings'}.")
        else:
            array = array_of(plan.trials[0].settings.scenario)
            sentences.append(f"The site {name}: {site.file.describe(array)} {site.file.describe_split()}")
    return sentences


def _draw_standard_channels(plan: Plan) -> None:
    """Fill the cache once, or trials that start together would each draw the same 3GPP users."""
    files = [plan.file, *(site.file for site in plan.sites.values())]
    if not any(isinstance(file, StandardChannels) for file in files):
        return
    needs = {
        (trial.settings.data.seed, scenario, part)
        for trial in plan.trials
        for label, scenario in trial.tests.items()
        for part in (PARTS if label == OWN_TEST else ("test",))
    }
    needs |= {
        (trial.settings.data.seed, trial.settings.scenario.model_copy(update={"source": source}), part)
        for trial in plan.trials
        for source in trial.settings.mix.source
        for part in PARTS[:2]
    }
    blocks = set()
    for seed, scenario, part in needs:
        channels, scenario = plan.sources.channels(seed).at(scenario)
        if channels.uses_file(scenario) and isinstance(
            pool := channels.part(part, scenario), StandardChannels
        ):
            blocks.update(pool.blocks(scenario))
    progress = Progress("blocks of 3GPP users", len(blocks))
    for link, key in blocks:
        block_of_users(link, key)
        progress.advance()


def _validates_as_usual(trial: Trial) -> bool:
    return trial.settings.mix == Mix() and trial.exposure.users is None


def _validation(trial: Trial, study: Study) -> dict[str, Request]:
    """The envelope's schemes on a trial's validation channels, if those are its scenario's usual ones."""
    evaluation_set = EvaluationSet.of(trial.settings, part="validation")
    names = [name for name in baseline_names(study, trial.settings.scenario) if name in CONTENDERS]
    return {name: Request(evaluation_set, name) for name in names} if _validates_as_usual(trial) else {}


def _perfect_validation(trial: Trial) -> Request | None:
    """Perfect knowledge on a trial's validation channels, if they have an error and one scenario."""
    if not trial.settings.scenario.has_error or not _validates_as_usual(trial):
        return None
    return Request(EvaluationSet.of(trial.settings, part="validation"), PERFECT)
