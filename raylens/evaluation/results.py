"""What a study found, as its folder stores it in study.json and scores/. Reading it needs no Ray."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, field_validator

from raylens.archive import from_json, to_json, write_whole
from raylens.config.migrations import upgraded_settings
from raylens.config.settings import Scenario, Settings
from raylens.errors import InputError
from raylens.evaluation.history import best_row, score_of
from raylens.evaluation.scoring import Score
from raylens.evaluation.stored_config import CONFIG_FILE, parse_config
from raylens.model import Model, load
from raylens.model.permission import Allowed, allowed_modules

if TYPE_CHECKING:
    import pandas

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
    tests: dict[str, TestRecord]

    @field_validator("settings", mode="before")
    @classmethod
    def _upgraded(cls, settings: Any) -> Any:
        return upgraded_settings(settings) if isinstance(settings, dict) else settings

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
    notes: list[str]
    git: dict[str, Any] | None = (
        None  # the commit that finished the study; config.yaml has the one that began it
    )

    @property
    def best(self) -> TrialRecord | None:
        """The trial with the best validation score, among the plainest; see `Settings.plainness`."""
        scored = [((*t.settings.plainness, score_of(t.best)), t) for t in self.trials if t.best]
        return max(scored, key=lambda pair: pair[0])[1] if scored else None

    def save(self, folder: Path) -> None:
        write_whole(folder / RESULTS_FILE, to_json(self.model_dump()))


@dataclass
class Results:
    """A finished study.

    Attributes:
        folder: Where it is stored.
        allowed: The modules that `best` may always import. `run_study` allows those that it was given.
    """

    folder: Path
    allowed: tuple[str, ...] = ()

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
        self.study, self.shared, self.run = parse_config(self.config_text, str(self.folder))
        self.record = StudyRecord.model_validate(content)
        self.score = functools.cache(self._score)

    @functools.cached_property
    def table(self) -> "pandas.DataFrame":
        """A row for each scenario and each baseline or arm, with 95% intervals.

        It has the scenario's settings, `scheme`, `sum_rate`, `sum_rate_low`, `sum_rate_high`, and the other
        columns of the folder's `results_table.csv`.
        """
        import pandas

        from raylens.evaluation.arms import Analysis
        from raylens.evaluation.results_table import table_rows

        return pandas.DataFrame(table_rows(Analysis(self)))

    def best(self, variant: str | None = None, allow: Allowed = None) -> Model:
        """The model with the best validation score.

        Args:
            variant: The label of one of the study's variants, for the best model of that one.
            allow: The modules that it may import, as in `raylens.load`.

        Raises:
            InputError: There is no such variant, none of its trials has a model, or a module is not allowed.
        """
        return load(self.folder, variant, [*self.allowed, *allowed_modules(allow)])

    def _score(self, key: str) -> Score:
        path = self.folder / "scores" / f"{key}.safetensors"
        if not path.is_file():
            raise InputError(f"{path} is missing: run the study's command again to restore it")
        return Score.from_bytes(path.read_bytes(), str(path))
