"""Lines of text as cells and numbers, whatever the delimiter and the decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raylens.errors import InputError
from raylens.text import plain_symbols, read_text

MAX_TEXT_BYTES = 256 * 2**20

_NUMBER_START = re.compile(r"""[\s"'(,;|]*[+-]?(?:[.,]?[0-9]|(?:nan|inf(?:inity)?)[ij]?\b)""", re.IGNORECASE)
_SPACED_IMAGINARY = re.compile(r"(?<=[0-9.]) +([+-]) *(?=[0-9.,]+(?:[eE][+-]?[0-9]+)?\*?[ijIJ])")
_COMMA_NUMBER = re.compile(r"[^,.]*,[0-9][^,.]*|[^,.]*,[0-9][^,.]*[+-][0-9]+,[0-9][^,.]*[ijIJ]\)?|[^,]*")
_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t])", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{2}")
_NOT_WORDS = re.compile("nan[ij]?|inf(?:inity)?[ij]?", re.IGNORECASE)


class Line(NamedTuple):
    number: int  # from 1, as in an editor
    text: str


class TextTable:
    """A text file's lines, without blank ones, and the way in which they are divided."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = plain_symbols(read_text(path, MAX_TEXT_BYTES))
        self.text = text
        self.ends_line = text.endswith("\n")
        self.lines: list[Line] = []
        self.comments: list[Line] = []
        for number, line in enumerate(text.split("\n"), 1):
            content = line.lstrip(" \t\"'")
            if content.startswith(("#", "%", "```")) and not _SPREADSHEET_ERROR.match(content):
                self.comments.append(Line(number, content.lstrip("#% ")))
            elif content.strip(" \t,;|\"'"):
                self.lines.append(Line(number, line))
        numeric = [line.text for line in self.lines[:200] if _looks_numeric(line.text)]
        numeric = numeric or [line.text for line in self.lines[:200]]  # every row has a label
        votes = Counter(_delimiter(text) for text in numeric[-50:])
        self.delimiter = votes.most_common(1)[0][0] if votes else ","

    def cells(self, line: Line) -> list[str]:
        """A line's cells, less the empty ones with which spreadsheets pad it."""
        text = line.text
        if self.delimiter == " ":
            text = _SPACED_IMAGINARY.sub(r"\1", text.replace("\t", " ").strip())
        if '"' in text:
            try:
                cells = next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True))
            except csv.Error:
                raise self.error(line, "a quoted cell is not closed, or is too long") from None
        else:
            cells = text.split(None if self.delimiter == " " else self.delimiter)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def is_heading(self, line: Line) -> bool:
        """Whether a line above the data is a title or a header. A damaged row of numbers is neither."""
        cells = [cell for cell in self.cells(line) if cell]
        numbers = [cell for cell in cells if number(cell) is not None]
        starts_as_number = _NUMBER_START.match(line.text) is not None
        if any(_SPREADSHEET_ERROR.match(cell) for cell in cells):
            return False
        if not numbers:
            return _WORD.search(line.text) is not None or not starts_as_number
        if len(numbers) == len(cells) or any(re.search(r"[0-9][ijIJ]", cell) for cell in numbers):
            return False
        if starts_as_number and not all(cell.isdigit() for cell in numbers):
            return False
        words = sum(number(cell) is None and re.search(r"[^\W\d_]", cell) is not None for cell in cells)
        return words >= len(numbers)

    def numbers(self, line: Line, cells: list[str], skip: Container[int] = ()) -> list[complex]:
        """The cells as finite numbers, less those whose index is in `skip`."""
        values = []
        for column, cell in enumerate(cells, 1):
            if column - 1 in skip:
                continue
            value = number(cell)
            if value is None:
                found = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
                raise self.error(line, f"{found} (column {column}); write values as 1.5e-3 or 1+2i")
            if value - value != 0:
                raise self.error(
                    line, f"{cell[:40]!r} is NaN or infinite (column {column}); fix or remove it"
                )
            values.append(value)
        return values

    def values(self, lines: list[Line], width: int, skip: Container[int] = ()) -> np.ndarray:
        """Lines of `width` cells as a complex matrix, less the columns in `skip`."""
        rows = []
        for line in lines:
            cells = self.cells(line)
            if len(cells) != width:
                cut = "is the file truncated?" if line is lines[-1] else "every row needs the same number"
                raise self.error(line, f"{len(cells)} values, but line {lines[0].number} has {width}; {cut}")
            rows.append(np.array(self.numbers(line, cells, skip), complex))
        return np.array(rows)

    def reals(self, line: Line, cells: list[str]) -> list[float]:
        values = self.numbers(line, cells)
        if any(value.imag for value in values):
            raise self.error(line, "a complex value, where only real ones belong")
        return [value.real for value in values]

    def check_decimal_marks(self, lines: list[Line]) -> None:
        """With both marks in use, a comma may group thousands, and 1,234 has two readings."""
        if self.delimiter == ",":
            comma = next((line for line in lines if re.search(r'"[^",]*[0-9],[0-9]', line.text)), None)
        else:
            comma = next((line for line in lines if "," in line.text), None)
        point = comma and next((line for line in lines if "." in line.text), None)
        if comma and point:
            where = f"there are commas in numbers here, and points on line {point.number}"
            raise self.error(comma, f"{where}; use one decimal mark and no thousands mark")

    def error(self, line: Line, message: str) -> InputError:
        return InputError(f"{self.path}, line {line.number}: {message}")


def number(cell: str) -> complex | None:
    """The value of 1.5, 1,5, 1.5D-3, 1+2i, 1 - 2*I or (1+2j); None for anything else."""
    if "_" in cell or not cell.isascii() or len(cell) > 1000:
        return None
    if "(" in cell and not re.search("[ijIJ]", cell):  # (1.5) may be negative, and (1,5) a complex pair
        return None
    text = cell.lower().replace(",", ".")
    try:
        return complex(text)
    except ValueError:
        text = re.sub(r" *([+-]) *", r"\1", text.strip("'() ")).replace("+-", "-").replace("d", "e")
    try:
        return complex(re.sub(r"(?<=[0-9.nf]) ?\*?[ij]$", "j", text))
    except ValueError:
        return None


def _looks_numeric(text: str) -> bool:
    return _NUMBER_START.match(text) is not None and not _WORD.search(_NOT_WORDS.sub("", text[:200]))


def _delimiter(text: str) -> str:
    text = re.sub(r'"[^"]*"', "0", text[:2000]).strip()
    for delimiter in ";|":
        if delimiter in text:
            return delimiter
    words = _SPACED_IMAGINARY.sub(r"\1", text).split()
    decimal = len(words) > 1 and all(
        word.strip(",") == word and _COMMA_NUMBER.fullmatch(word) for word in words
    )
    if "," in text and not decimal:
        return ","
    # Tabs that also pad columns are white space; single ones can enclose an empty cell or a header's spaces.
    return "\t" if text.count("\t") == len(words) - 1 > 0 else " "
