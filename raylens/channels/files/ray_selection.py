"""The rays of one transmitter, or of any value of a column, as in --variable tx=0."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from raylens.channels.files.labels import label_codes, plain_label
from raylens.channels.files.ray_names import words_of
from raylens.errors import InputError


class NoSuchRaysError(InputError):
    """The file has none of the rays that were asked for. Another file of its folder may."""


class SeveralTransmittersError(InputError):
    """raylens has one base station, so the user must choose."""


@dataclass(frozen=True)
class Column:
    """What a file says about each ray beside its values."""

    name: str
    role: str  # from `ray_names.role_of`
    cells: Sequence[str]

    @cached_property
    def labels(self) -> tuple[np.ndarray, list[str], list[str]]:
        return label_codes(self.cells)

    @property
    def codes(self) -> np.ndarray:
        return self.labels[0]

    @property
    def distinct(self) -> list[str]:
        return self.labels[1]

    @property
    def key(self) -> str:
        """The name in --variable."""
        return words_of(self.name).replace(" ", "_") or self.name

    def where(self, kept: np.ndarray) -> "Column":
        return (
            self
            if kept.all()
            else replace(self, cells=[self.cells[n] for n in np.flatnonzero(kept).tolist()])
        )


def group_numbers(rows: int, *codes: np.ndarray, in_order_of_rows: bool = True) -> np.ndarray:
    """A number for each combination of codes, in the order of their first rows or else of the codes."""
    groups = np.zeros(rows, int)
    for code in codes:
        combined = groups * (code.max(initial=0) + 1) + code
        _, firsts, groups = np.unique(combined, return_index=True, return_inverse=True)
        if in_order_of_rows:
            groups = np.argsort(np.argsort(firsts))[groups]
    return groups


def split_variable(variable: str | None) -> tuple[str, str]:
    """site,tx=0 as the name of a variable and the values to keep. Either may be empty."""
    before, equals, after = (variable or "").partition("=")
    name, _, column = before.rpartition(",") if equals else (before, "", "")
    return name.strip("/ "), column + equals + after


def selected(
    path: Path, columns: Sequence[Column], rows: int, variable: str | None, struct: str = ""
) -> tuple[np.ndarray, str]:
    """Which rows `variable` keeps, and their one transmitter as --variable would name it.

    `struct` is what stood before it in --variable, and must stay there.
    """
    kept = np.ones(rows, bool)
    for condition in re.split(r",(?=[^,=]+=)", variable) if variable else ():
        name, equals, value = condition.partition("=")
        column = _named(columns, name) if equals else None
        if column is None:
            example = (
                f"keep some with a column's value, as in {choosing(columns[:1], struct)}, or "
                if columns
                else ""
            )
            raise InputError(f"{path} holds rays, and has no {name.strip()!r}; {example}leave out --variable")
        present = column.where(kept).distinct
        wanted = [
            code for code, label in enumerate(column.distinct) if plain_label(label) == plain_label(value)
        ]
        kept &= np.isin(column.codes, wanted)
        if not kept.any():
            raise NoSuchRaysError(f"{path} has no rays with {condition.strip()}; it has {_some(present)}")
    stations = [column.where(kept) for column in columns if column.role == "transmitter"]
    if several := [column for column in stations if len(column.distinct) > 1]:
        count = len(set(zip(*(column.codes.tolist() for column in several), strict=True)))
        raise SeveralTransmittersError(
            f"{path} has rays of {count} transmitters, told apart by {several[0].name!r} "
            f"({_some(several[0].distinct)}); choose one, as in {choosing(several, struct, variable)}"
        )
    return kept, _conditions(stations) if rows else ""


def choosing(columns: Sequence[Column], *given: str | None) -> str:
    """The flag that keeps the rays which agree with the first one in these columns."""
    conditions = [condition for condition in (*given, _conditions(columns)) if condition]
    return f"--variable {shlex.quote(','.join(conditions))}"


def _conditions(columns: Sequence[Column]) -> str:
    return ",".join(f"{column.key}={column.cells[0]}" for column in columns if len(column.cells))


def _named(columns: Sequence[Column], name: str) -> Column | None:
    key = plain_label(words_of(name) or name)
    found = [column for column in columns if plain_label(column.key.replace("_", "")) == key]
    if not found and key in ("tx", "transmitter"):
        found = [column for column in columns if column.role == "transmitter"]
    return found[0] if found else None


def _some(labels: list[str]) -> str:
    shown = ", ".join(label[:40] for label in labels[:6])
    return f"{shown}, …" if len(labels) > 6 else shown
