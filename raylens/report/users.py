"""Fairness over time, user by user: the model beside the strongest classical scheme."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from raylens.evaluation import drawing
from raylens.evaluation.arms import MODEL, Analysis, Comparison
from raylens.evaluation.drawing import BLUE, ENVELOPE_LINE, Chart
from raylens.report.section import Section, counted, described
from raylens.report.tables import Column, Table

MOST_DRAWN = 6  # scenarios
RIVAL = "strongest classical scheme"
LOOKS: dict[str, dict[str, Any]] = {
    MODEL: {"color": BLUE, "marker": "o", "linestyle": ""},
    RIVAL: {"color": "black", "marker": "_", "markersize": 7, "linestyle": ""},
}


def each_user(analysis: Analysis) -> Section:
    """Empty unless a model is tested under proportional fairness over time."""
    tested = [(arm.name, label, arm.tests[label]) for arm, label in analysis.settings_tested]
    tested = [test for test in tested if test[2].model and test[2].scenario.fair_over_time]
    section = Section("Each user's throughput")
    if not tested:
        return section
    summary: list[list[Any]] = []
    everyone: list[list[Any]] = []
    for arm, label, comparison in tested:
        ours, theirs = _throughputs(comparison)
        place = [arm, label, comparison.strongest_name]
        summary.append(
            [
                *place,
                100 * float(np.mean(ours > theirs)),
                *(float(rates.min(axis=1).mean()) for rates in (ours, theirs)),
                comparison.schemes[MODEL].gain_over(comparison.strongest),
            ]
        )
        everyone += [[*place, *at, float(ours[at]), float(theirs[at])] for at in np.ndindex(ours.shape)]
    section.charts = [
        _chart(f"users_{n}" if n > 1 else "users", comparison)
        for n, (_, _, comparison) in enumerate(tested[:MOST_DRAWN], 1)
    ]
    section.tables, section.files = [_summary_table(summary)], [_full_table(everyone)]
    pairs = [_throughputs(comparison) for _, _, comparison in tested]
    shares = sorted(float(np.mean(ours > theirs)) for ours, theirs in pairs)
    share = f"{shares[0]:.0%} of the {counted(pairs[0][0].size, 'test user')} get"
    if len(shares) > 1:
        share = f"Over {len(shares)} scenarios, from {shares[0]:.0%} to {shares[-1]:.0%} of the users get"
    return section.state([f"{share} more throughput from the model than from the {RIVAL}."])


def _throughputs(comparison: Comparison) -> tuple[np.ndarray, np.ndarray]:
    """The model's, as the mean over its seeds, and the rival's: each (groups, users)."""
    return comparison.schemes[MODEL].rates.mean(axis=0), comparison.strongest.rates[0]


def _places() -> list[Column]:
    return [Column("arm", "Arm"), Column("test", "Test"), Column("rival", "Strongest classical scheme")]


def _summary_table(rows: list[list[Any]]) -> Table:
    columns = [
        *_places(),
        Column("better_off_percent", "Users better off, %", ".0f"),
        Column("weakest_rate", "Weakest user, model", ".3f"),
        Column("rival_weakest_rate", "Weakest user, classical", ".3f"),
        Column("model_gain_percent", "Gain in the geometric mean, %", "gain"),
    ]
    caption = (
        "Throughput in bit/s/Hz, with the weakest user's as a mean over the groups of users. "
        "tables/each_user.csv lists every user."
    )
    return Table("users", caption, columns, rows)


def _full_table(rows: list[list[Any]]) -> Table:
    columns = [
        *(*_places(), Column("group", "Group", "d"), Column("user", "User", "d")),
        *(Column("throughput", "Model", ".3f"), Column("rival_throughput", "Classical", ".3f")),
    ]
    return Table("each_user", "Every test user's throughput, in bit/s/Hz.", columns, rows)


def _chart(name: str, comparison: Comparison) -> Chart:
    ours, theirs = _throughputs(comparison)
    figure, (one_group, everyone) = drawing.panels(2, 2, 2.5, width_ratios=(3, 2))
    _side_by_side(one_group, ours[0], theirs[0])
    everyone.plot(theirs.ravel(), ours.ravel(), ".", color=BLUE, markersize=3, alpha=0.6)
    everyone.axline((0, 0), slope=1, **ENVELOPE_LINE)
    everyone.set(xlabel="Classical scheme (bit/s/Hz)", ylabel="Model (bit/s/Hz)")
    everyone.set_title("(b) Every test user")
    drawing.add_legend(figure, {MODEL: LOOKS[MODEL], comparison.strongest_name: LOOKS[RIVAL]})
    caption = (
        f"Each user's throughput, which is its mean rate over all slots, "
        f"at {described(comparison.scenario)}. "
        "The model's is a mean over its seeds. A user above the diagonal gets more from the model."
    )
    return Chart(name, caption, figure)


def _side_by_side(axes: Axes, ours: np.ndarray, theirs: np.ndarray) -> None:
    order, places = np.argsort(ours + theirs), np.arange(1, len(ours) + 1)
    axes.vlines(places, ours[order], theirs[order], color="0.6", linewidth=0.7)
    axes.plot(places, ours[order], **LOOKS[MODEL])
    axes.plot(places, theirs[order], **LOOKS[RIVAL])
    axes.set(xlabel="User, from the weakest", ylabel="Throughput (bit/s/Hz)", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title("(a) The first group of users")
