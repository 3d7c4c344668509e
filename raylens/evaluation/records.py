"""What a study found, as its folder stores it in study.json and scores/. Reading it needs no Ray."""

import contextlib
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from raylens.archive import from_json, to_json, write_whole
from raylens.config.settings import Scenario, Settings
from raylens.errors import InputError
from raylens.evaluation.history import best_row, score_of
from raylens.evaluation.score import Score
from raylens.evaluation.stored_config import CONFIG_FILE, parse_config
from raylens.migrate.folders import upgraded_results
from raylens.model import MODEL_FILE
from raylens.model.stored import StoredModel

RESULTS_FILE = "study.json"
TD_LOSS = "losses/td_loss"
WARNING = "Warning: "  # a note that starts so goes to the top of the report


class TestRecord(BaseModel):
    """One trial's best model in one scenario. The strings are keys of scores."""

    scenario: Scenario
    channels: str  # equal for tests on the very same channels
    model: str | None  # None for a failed trial
    refined: str | None
    baselines: dict[str, str]
    fitted: dict[str, str] = {}  # by baseline, the data that it learned from, if not the test's own site
    perfect: str | None = None  # under an error, that of perfect knowledge
    stand_ins: dict[
        str, str
    ] = {}  # by stage, the model without that learned part; only a variant's best has any


class TrialRecord(BaseModel):
    name: str
    arm: str
    variant: str
    values: dict[str, Any]
    settings: Settings
    status: str  # finished, failed, or stopped early by a search
    error: str
    history: list[dict[str, float]]
    checkpoint: str | None  # the best one, relative to the study's folder
    validation_envelope: float | None  # on the validation channels; None under a mix
    validation_perfect: float | None = None  # the same for perfect knowledge, under an error
    tests: dict[str, TestRecord]
    fine_tunes: str | None = None  # the trial whose best model it went on from

    @property
    def is_transfer(self) -> bool:
        """Whether it has learned from several sites, so that its validation says little beside others."""
        return bool(self.fine_tunes or self.settings.mix.source)

    @property
    def best(self) -> dict[str, float] | None:
        """The metrics of the best checkpoint."""
        return best_row(self.history) if self.history and self.status != "failed" else None

    @property
    def dqn_is_trained(self) -> bool:
        """Whether the DQN was updated before the best checkpoint. Only an update gives a TD loss."""
        last = self.best["iteration"] if self.best else -1
        return any(TD_LOSS in row for row in self.history if row["iteration"] <= last)


class StudyRecord(BaseModel):
    trials: list[TrialRecord]
    proposals: list[TrialRecord] = []  # a search's first stage, which is never tested
    channels: str | None  # a sentence on the user's file
    split: str | None = None  # one on how that file was split
    sites: list[str] = []  # the same sentences for each site
    notes: list[str]
    git: dict[str, Any] | None = None  # the commit that finished it; config.yaml has the one that began it

    @property
    def best(self) -> TrialRecord | None:
        """The trial with the best validation score, among the plainest; see `Settings.plainness`."""
        scored = [
            ((not t.is_transfer, *t.settings.plainness, score_of(t.best)), t) for t in self.trials if t.best
        ]
        return max(scored, key=lambda pair: pair[0])[1] if scored else None

    def leading(self, lead: str | None) -> TrialRecord | None:
        """The trial whose model is the study's: the best of the variant `lead`, or else the best of all."""
        own = [trial for trial in self.trials if trial.variant == lead]
        return self.model_copy(update={"trials": own}).best or self.best

    def save(self, folder: Path) -> None:
        write_whole(folder / RESULTS_FILE, to_json(self.model_dump()))


@dataclass
class StoredStudy:
    """A finished study's folder, opened."""

    folder: Path
    allowed: tuple[str, ...] = ()  # the modules that its models may import

    def __post_init__(self) -> None:
        path = self.folder / RESULTS_FILE
        if not (self.folder / CONFIG_FILE).is_file():
            raise InputError(f"{self.folder} is not a study's folder: it has no {CONFIG_FILE}")
        content = from_json(path.read_bytes() if path.is_file() else None, str(path))
        if content is None:
            raise InputError(
                f"{self.folder} has no whole {RESULTS_FILE}: run the study's command again to finish it"
            )
        self.config_text = (self.folder / CONFIG_FILE).read_text(encoding="utf-8")
        self.config = parse_config(self.config_text, str(self.folder))
        self.study, self.shared, self.run = self.config
        self.record = StudyRecord.model_validate(upgraded_results(content))
        self.score = functools.cache(self._score)

    def copy_leading_model(self) -> None:
        """Make the folder's model that of the leading trial, unless the trial's is missing or damaged."""
        if trial := self.record.leading(self.study.report.lead):
            with contextlib.suppress(OSError, InputError):
                StoredModel(data := (self.folder / "trials" / trial.name / MODEL_FILE).read_bytes())
                write_whole(self.folder / MODEL_FILE, data)

    def _score(self, key: str) -> Score:
        path = self.folder / "scores" / f"{key}.safetensors"
        if not path.is_file():
            raise InputError(f"{path} is missing: run the study's command again to restore it")
        return Score.from_bytes(path.read_bytes(), str(path))
