"""Users who move: how well each scheme follows them, and one group as the model follows it."""

from typing import Any

import numpy as np

from raylens.errors import InputError
from raylens.evaluation import drawing
from raylens.evaluation.arms import Analysis, Arm, best_of, group
from raylens.evaluation.drawing import Chart
from raylens.evaluation.track_measures import OUTAGE_RATE, RECOVERED_DB, RETURN_DB, TOP
from raylens.evaluation.training_site import own_channels
from raylens.model import load
from raylens.report.section import Section, described, differences
from raylens.report.tables import Column, Table
from raylens.schemes.tracking.plot import draw_track

MEASURES = [
    *(Column(f"top_{k}_accuracy", f"Top-{k}", ".1%") for k in TOP),
    Column("power_loss_db", "Power loss, dB", ".2f"),
    Column("pilots_saved", "Pilots saved", ".1%"),
    Column("outage", "Outage", ".1%"),
    Column("recovery_frames", "Recovery, frames", ".1f"),
]
CAPTION = (
    "Net rates have paid for all pilots. Top-K is how often a serving beam is among a user's K strongest, "
    "and the power loss is that of the best serving beam against the strongest. Pilots are saved against a "
    f"sweep in every frame. Outage is a rate below {OUTAGE_RATE:g} bit/s/Hz. Recovery lasts from a rise of "
    f"{RETURN_DB:g} dB in a user's energy, as when a blockage ends, until the power loss is at most "
    f"{RECOVERED_DB:g} dB."
)


def tracks(analysis: Analysis) -> Section:
    """Empty unless some arm was trained on tracks."""
    moving = [arm for arm in analysis.arms if arm.own.scenario.moves and arm.own.model]
    section = Section("Following the users")
    if not moving:
        return section
    leaders = [best_of(arms) for arms in group(moving, lambda arm: arm.own.channels).values()]
    section.tables.append(_table(leaders))
    try:
        section.charts.append(_following_chart(analysis, best_of(moving)))
    except InputError as error:
        section.tables[0].caption += f" No single group is drawn, because {error}."
    return section


def _table(leaders: list[Arm]) -> Table:
    rows: list[list[Any]] = []
    for arm, setting in zip(leaders, differences([arm.own.scenario for arm in leaders]), strict=True):
        for name, scores in arm.own.schemes.items():
            net = scores.sum_rate_interval.times(arm.own.scenario.data_share or 0.0)
            rows.append([setting, arm.own.label(name), net, *(scores.tracking[one.key] for one in MEASURES)])
    columns = [
        Column("setting", "Setting"),
        Column("scheme", "Scheme"),
        Column("net_sum_rate", "Net sum-rate", "mean"),
    ]
    return Table("tracking", CAPTION, [*columns, *MEASURES], rows)


def _following_chart(analysis: Analysis, arm: Arm) -> Chart:
    """Raises InputError if the arm's model cannot be loaded."""
    folder = analysis.results.folder
    model = load(folder / "trials" / arm.finished[0].name, allow=analysis.results.allowed)
    test = own_channels(model, folder).tracks("test", arm.own.scenario, 1)
    design = model.track_problem(test.seen, test.problem)
    figure, [axes] = drawing.panels(1, 1, 3.2)
    draw_track(axes, np.asarray(test.true[0]), design.beams[0])
    axes.set_xlabel("Frame")
    axes.grid(False)
    return Chart(
        "following", f"One group of users, as the model follows it, at {described(test.scenario)}.", figure
    )
