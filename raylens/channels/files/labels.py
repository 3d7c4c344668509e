"""Labels as people type them, and the rows of totals that they add in a spreadsheet."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from raylens.channels.files.cells import Line, TextTable

_DECIMAL = re.compile(r"[+-]?[0-9]{1,20}([.,][0-9]{0,20})?(e[+-][0-9]{1,3})?")
_TOTAL = re.compile(
    r"\W*((grand |sub-?|column |row )?(totals?|sums?|mean|average|avg)|.+ total|total (of|for|all) .+"
    r"|summe|gesamt(summe|ergebnis)?|mittelwert|totale|totaal|somme|moyenne|suma|合计|总计|合計|итого|σ)"
    r"( ?\(.*\))?\W*"
)


def plain_label(label: str) -> str:
    """One spelling for labels that differ in case, spacing, Unicode form or a last stop, or as 01 and 1."""
    folded = unicodedata.normalize("NFKC", label).casefold().strip().rstrip(".,;:")
    text = "".join(sign for sign in folded if not sign.isspace() and unicodedata.category(sign) != "Cf")
    return str(Decimal(text.replace(",", ".")).normalize() + 0) if _DECIMAL.fullmatch(text) else text


def label_codes(cells: Sequence[str]) -> tuple[np.ndarray, list[str], list[str]]:
    """Each cell's label as a number, each label's first spelling, and a note if spellings were joined."""
    numbers: dict[str, int] = {}
    codes: dict[str, int] = {}
    spellings: list[str] = []
    joined = []
    for cell in dict.fromkeys(cells):
        codes[cell] = numbers.setdefault(plain_label(cell), len(numbers))
        if codes[cell] == len(spellings):
            spellings.append(cell)
        else:
            joined.append(f"{spellings[codes[cell]][:40]!r} and {cell[:40]!r}")
    notes = [f"labels that are spelled alike count as one: {'; '.join(joined[:4])}"] if joined else []
    return np.array([codes[cell] for cell in cells], int), spellings, notes


def is_missing(label: str) -> bool:
    """Whether a cell is empty, or holds what programs write for that."""
    return re.fullmatch(r"(?i)|nan|[+-]?inf|n/a|null|#n/a|#[a-z/0]+[!?]", label) is not None


def is_total(label: str) -> bool:
    return _TOTAL.fullmatch(" ".join(label[:80].casefold().split())) is not None


def without_totals(
    table: TextTable, lines: list[Line], label_columns: Sequence[int] = ()
) -> tuple[list[Line], list[str]]:
    """The lines that are not called a total, in their first cell or in these columns, and a note."""
    kept, totals = [], []
    for line in lines:
        cells = table.cells(line) if re.search(r"[^\W\d_eEijIJ]", line.text) else []
        named = [cell for cell in cells if cell][:1] + [cells[n] for n in label_columns if n < len(cells)]
        margin = line is lines[-1] and named[:1] == ["All"]  # as pandas calls it
        label = "All" if margin else next(filter(is_total, named), None)
        if label:
            totals.append(f"{label!r} on line {line.number}")
        else:
            kept.append(line)
    if not totals or not kept:
        return lines, []
    return kept, [f"rows of totals are left out: {', '.join(totals[:4])}"]


def ends_in_sum(values: np.ndarray) -> bool:
    """Whether the last row is the sum of those above it, as far as rounding lets one tell."""
    if len(values) < 3 or values.shape[1] < 4:
        return False
    scaled = values / max(np.abs(values).max(), 1e-300)
    second_largest = np.sort(np.linalg.norm(scaled[:-1], axis=1))[-2]
    return bool(np.linalg.norm(scaled[:-1].sum(axis=0) - scaled[-1]) < 0.01 * second_largest)
