"""The schemes that a user has chosen, as one-column figures and a LaTeX table."""

from collections.abc import Mapping, Sequence

from raylens.evaluation.chosen import chosen, numeric_columns
from raylens.evaluation.drawing import Chart
from raylens.evaluation.results import Results

MEASURES = ("sum_rate", "nmse_db", "surviving_rate", "energy_efficiency", "bit_error_rate")


def labelled(results: Results, words: Sequence[str]) -> dict[str, str]:
    """Each word is NAME or NAME=LABEL. A scheme's own name may hold an equals sign too."""
    known = set(results.table.scheme)
    labels: dict[str, str] = {}
    for word in words:
        name, equals, label = word.rpartition("=")
        labels |= {name: label} if equals and word not in known else {word: word}
    return labels


def for_print(results: Results, schemes: Mapping[str, str]) -> tuple[list[Chart], str]:
    """A figure for each measure that these schemes have, and a tabular of them all."""
    present = numeric_columns(chosen(results.table, schemes))
    measures = [name for name in MEASURES if name in present]
    charts = [
        Chart(f"print_{name}", f"The chosen schemes' {name}.", results.plot(y=name, schemes=schemes))
        for name in measures
    ]
    return charts, results.latex(measures, schemes)
