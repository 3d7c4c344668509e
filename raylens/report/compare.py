"""Finished studies against each other, paired on the test channels that they share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from raylens.config.labels import show
from raylens.config.resolve import check
from raylens.config.study import Report
from raylens.errors import InputError
from raylens.evaluation.aggregates import Match
from raylens.evaluation.arms import Analysis, Arm, Comparison
from raylens.evaluation.results import Results
from raylens.evaluation.statistics import paired_gain
from raylens.report.across import aggregate_table, kind_of
from raylens.report.section import counted, described
from raylens.report.tables import Column, Table

WITNESS = "mm-wmmse"  # in every study; equal rates prove that the channels are equal
COLUMNS = [
    *(Column("run", "Run"), Column("scenario", "Scenario"), Column("arm", "Its arm")),
    *(Column("against_arm", "The first's arm"), Column("sum_rate", "Sum-rate", ".2f")),
    *(Column("against_sum_rate", "The first's", ".2f"), Column("gain_percent", "Gain, %", "gain")),
]


class _Test(NamedTuple):
    arm: Arm
    comparison: Comparison
    drawn_by: dict[str, Any]  # the settings that decide its channels


def compare(runs: Sequence[Path], margin: float | None = None) -> list[Table]:
    """Each later study against the first, by their best arms on validation in each shared scenario.

    Args:
        runs: Two or more folders of finished studies.
        margin: In percent, for equivalence; None takes the first study's `report.margin`.

    Returns:
        The gains, and their aggregates where there are several scenarios of one kind.

    Raises:
        InputError: A study shares no test channels with the first. The message names what differs.
    """
    if len(runs) < 2:
        raise InputError("compare needs two studies' folders or more")
    first, *others = (Analysis(Results(run)) for run in runs)
    margin = first.study.report.margin if margin is None else check(Report, {"margin": margin}).margin
    rows: list[list[Any]] = []
    matches: dict[str, list[Match]] = {}
    for other in others:
        name = str(other.results.folder)
        for ours, theirs in _shared(other, first):
            assert ours.comparison.model and theirs.comparison.model
            match, kind = (
                ours.comparison.model.against(theirs.comparison.model),
                kind_of(ours.arm, ours.comparison),
            )
            matches.setdefault(f"{name} ({kind})" if kind else name, []).append(match)
            labels = [name, described(ours.comparison.scenario), *map(_label, (ours.arm, theirs.arm))]
            rates = [ours.comparison.model.sum_rate, theirs.comparison.model.sum_rate]
            rows.append([*labels, *rates, paired_gain(*match, margin)])
    caption = (
        f"Each study against {runs[0]}, with paired 95% intervals over seeds and channels. "
        f"Equivalent means within ±{margin:g}%; brackets after inconclusive say what would settle it."
    )
    tables = [Table("gains", caption, COLUMNS, rows)]
    if several := {name: some for name, some in matches.items() if len(some) > 1}:
        tables.append(aggregate_table("Over the shared scenarios.", COLUMNS[0], several))
    return tables


def _label(arm: Arm) -> str:
    return f"{arm.name} ({counted(len(arm.finished), 'seed')})"


def _tests(analysis: Analysis) -> list[_Test]:
    """Those in which a model has a design."""
    tests = []
    for arm, label in analysis.settings_tested:
        comparison = arm.tests[label]
        drawn_by = {f"scenario.{key}": value for key, value in comparison.scenario if key != "source"}
        drawn_by |= {
            "data.seed": arm.settings.data.seed,
            "data.test_samples": len(comparison.envelope.sum_rates[0]),
        }
        if comparison.model:
            tests.append(_Test(arm, comparison, drawn_by))
    if not tests:
        raise InputError(f"{analysis.results.folder} has no model to compare: every trial failed")
    return tests


def _shared(other: Analysis, first: Analysis) -> list[tuple[_Test, _Test]]:
    pairs = [(ours, theirs) for ours in _tests(other) for theirs in _tests(first)]
    if shared := [pair for pair in pairs if not _differences(*pair)]:
        return shared
    nearest = min((_differences(*pair) for pair in pairs), key=len)
    raise InputError(
        f"{other.results.folder} and {first.results.folder} share no test channels: {'; '.join(nearest[:4])}"
    )


def _differences(ours: _Test, theirs: _Test) -> list[str]:
    settings = [
        f"{key} is {show(value)} and {show(theirs.drawn_by[key])}"
        for key, value in ours.drawn_by.items()
        if value != theirs.drawn_by[key]
    ]
    rates = [test.comparison.baselines[WITNESS].sum_rates for test in (ours, theirs)]
    if settings or np.median(np.abs(rates[0] - rates[1])) <= 1e-5 * rates[1].mean():
        return settings
    return ["their settings agree, but their channel files, or the way that they are read, do not"]
