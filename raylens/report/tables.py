"""One table as CSV, LaTeX and plain text. A user's names stay text in each."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from raylens.evaluation.latex import tabular
from raylens.evaluation.statistics import ROUNDING, Gain, Interval, conclusion_fields, interval_fields


@dataclass(frozen=True)
class Column:
    """`form` is "text", a number's format, "mean" or "difference" for an Interval, or "gain" for a Gain."""

    key: str
    title: str
    form: str = "text"

    def shown(self, cell: Any) -> str:
        if cell is None:
            return ""
        if isinstance(cell, Interval):
            return _spelled(cell, "") if self.form == "mean" else f"{signed(cell)} {judged(cell)}"
        return str(cell) if self.form == "text" or isinstance(cell, str) else format(cell, self.form)

    def fields(self, cell: Any) -> dict[str, Any]:
        """A cell at full precision, with an interval's parts apart."""
        if self.form not in ("mean", "difference", "gain"):
            return {self.key: cell}
        further = conclusion_fields(self.key, cell) if self.form == "gain" else {}
        return interval_fields(self.key, cell, verdict=self.form != "mean") | further


@dataclass
class Table:
    """A column with nothing in it is left out."""

    name: str
    caption: str
    columns: list[Column]
    rows: list[list[Any]]

    def __post_init__(self) -> None:
        used = [n for n in range(len(self.columns)) if any(row[n] not in (None, "") for row in self.rows)]
        self.columns, self.rows = [self.columns[n] for n in used], [[r[n] for n in used] for r in self.rows]

    @property
    def shown(self) -> list[list[str]]:
        return [[c.shown(cell) for c, cell in zip(self.columns, row, strict=True)] for row in self.rows]

    @property
    def records(self) -> list[dict[str, Any]]:
        return [
            {key: v for c, cell in zip(self.columns, row, strict=True) for key, v in c.fields(cell).items()}
            for row in self.rows
        ]

    def as_latex(self) -> str:
        """A tabular to \\input; it needs the booktabs package."""
        titles, is_text = [one.title for one in self.columns], [one.form == "text" for one in self.columns]
        return tabular(self.caption, titles, is_text, self.shown)

    def as_text(self) -> str:
        rows = [[column.title for column in self.columns], *self.shown]
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        pads = [
            str.ljust if column.form in ("text", "difference", "gain") else str.rjust
            for column in self.columns
        ]
        return "\n".join(
            "  ".join(pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)).rstrip()
            for row in rows
        )


def as_csv(records: Sequence[dict[str, Any]]) -> str:
    """Numbers keep every digit. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if formula else cell

    text = io.StringIO()
    csv.writer(text).writerows(map(inert, row) for row in [records[0], *(r.values() for r in records)])
    return text.getvalue()


def judged(interval: Interval) -> str:
    """better; or inconclusive (12 seeds), with what would settle it. Only a Gain has a margin."""
    if not isinstance(interval, Gain):
        return interval.verdict.replace("tie", "no clear difference")
    if interval.conclusion != "inconclusive":
        return interval.judgement
    return f"inconclusive ({f'{interval.seeds_needed} seeds' if interval.seeds_needed else 'more channels'})"


def signed(interval: Interval, unit: str = "") -> str:
    """+0.12% [+0.03, +0.21]"""
    return _spelled(interval, "+", unit)


def _spelled(interval: Interval, sign: str, unit: str = "") -> str:
    """With enough decimals to show the width, and the side of 0 that each end is on."""
    value, low, high = interval
    finest = min([(high - low) / 10, *(abs(end) for end in (low, high) if sign)])
    digits = min(5, max(2, math.ceil(-math.log10(2 * finest)))) if ROUNDING < finest < math.inf else 2
    form = f"{sign}.{digits}f"
    return f"{value:{form}}{unit} [{low:{form}}, {high:{form}}]"


def finite(records: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """JSON has no infinity, so an interval's open end becomes null."""
    return [
        {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in record.items()}
        for record in records
    ]
