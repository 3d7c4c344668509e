"""A study's results as tables, figures and one page. Drawing libraries load only when a report is written."""

from collections.abc import Sequence

from raylens.config.study import Report
from raylens.errors import InputError
from raylens.evaluation.results import Results

FIGURES = (
    "cost",
    "matrix",
    "sites",
    "robustness",
    "fairness",
    "timing",
    "ablation",
    "search",
    "objectives",
    "throughput",
    "squint",
    "pilots",
)


def check_report(report: Report) -> None:
    """Raise InputError for a figure that does not exist."""
    for name in report.figures:
        if name.lower() not in FIGURES:
            raise InputError(f"report.figures has no {name!r}: choose from {', '.join(FIGURES)}")


def write_report(results: Results, schemes: Sequence[str] = ()) -> str:
    """Write both CSV files, figures/, tables/ and report.html. Returns the finding and main table.

    `schemes`, each as NAME or NAME=LABEL, also get one-column figures and a table of their own.
    """
    from raylens.report.writing import write

    check_report(results.study.report)
    return write(results, schemes)
