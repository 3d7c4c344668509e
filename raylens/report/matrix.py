"""What a model loses in a setting that it was not trained in."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.patches import Rectangle

from raylens.evaluation import drawing
from raylens.evaluation.arms import Analysis, Arm, best_of, group, measure_of
from raylens.evaluation.drawing import Chart
from raylens.evaluation.statistics import Gain
from raylens.report.section import NothingToShowError, Section, counted, tallied
from raylens.report.tables import Column, Table, signed

MOST_SETTINGS = 14
LARGE = 1.0  # a mean loss, in percent, that is worth naming even if it is not certain
MARKS = {"equivalent": "\n=", "inconclusive": "\n?"}
Gains = dict[tuple[Arm, Arm], Gain]  # (the visitor, the arm trained there): the visitor's gain


def matrix(analysis: Analysis) -> Section:
    """Each setting is represented by its best arm on validation."""
    homes = [best_of(arms) for arms in group(analysis.arms, lambda arm: arm.own.channels).values()]
    if "sites" in map(str.lower, analysis.study.report.figures):  # they have a matrix of their own
        homes = [home for home in homes if not home.own.scenario.is_at_a_site]
    gains: Gains = {}
    rows = []
    for arm in homes:
        for home in homes:
            if visit := arm.on(home.own.channels):
                if arm is not home and visit.model and home.own.model:
                    gains[arm, home] = visit.model.gain_over(home.own.model)
                gain, rate = gains.get((arm, home)), visit.model.sum_rate if visit.model else None
                rows.append([arm.name, home.name, rate, gain, visit.gain, visit.reason])
    if len(rows) == len(homes):
        raise NothingToShowError("it needs cross_test: true, and variants that differ in their scenario")
    columns = [
        *(
            Column("trained", "Trained in"),
            Column("tested", "Tested in"),
            Column("sum_rate", "Sum-rate", ".2f"),
        ),
        Column("gain_over_home_percent", "Gain over model trained there, %", "gain"),
        *(Column("gain_percent", "Gain over envelope, %", "gain"), Column("note", "Note")),
    ]
    table = Table("matrix", "Every model in every setting. A loss is a negative gain.", columns, rows)
    unserved = sum(
        bool(arm.finished and v and not v.model)
        for arm in homes
        for v in (arm.on(h.own.channels) for h in homes)
    )
    section = Section("Transfer", charts=[_chart(homes, gains)], tables=[table])
    return section.state(_sentences(gains, unserved))


def _sentences(gains: Gains, unserved: int) -> Iterator[str]:
    comparisons = [tallied(gains.values(), "the model trained there")] if gains else []
    if unserved:
        comparisons.append(f"cannot serve the size in {unserved}")
    if comparisons:
        transfers = counted(len(gains) + unserved, "transfer")
        yield f"Of {transfers} to another setting, the moved model {'; it '.join(comparisons)}."
    if clear := [pair for pair, gain in gains.items() if gain.verdict == "worse"]:
        loss, where = _largest_loss(gains, clear)
        yield f"The largest clear loss is {loss}, {where}."
    wide = [pair for pair, gain in gains.items() if gain.conclusion == "inconclusive" and gain.value < -LARGE]
    if wide:
        loss, where = _largest_loss(gains, wide)
        yield f"Some intervals are too wide to rule out a large loss: {where}, it is {loss}."


def _largest_loss(gains: Gains, pairs: list[tuple[Arm, Arm]]) -> tuple[str, str]:
    """The loss with its interval, and where it occurs."""
    arm, home = min(pairs, key=lambda pair: gains[pair].value)
    loss = signed(gains[arm, home].negated(), "%").replace("+", "")
    return loss, f"trained in {arm.name} and tested in {home.name}"


def _chart(every: list[Arm], gains: Gains) -> Chart:
    homes = every[:MOST_SETTINGS]
    names = [drawing.fitted(home.name, 26) for home in homes]
    figure, [axes] = drawing.panels(1, 1, 0.9 + 0.04 * min(30, max(map(len, names))) + 0.42 * len(homes))
    largest = max([2.0, *(-gain.value for gain in gains.values())])  # so that a slight loss stays pale
    for row, arm in enumerate(homes):
        for column, home in enumerate(homes):
            text, shade, hatch = "n/a", 0.0, ""
            if gain := gains.get((arm, home)):
                loss = gain.negated().value
                text = f"{loss:z.2f}".replace("-", "−") + MARKS.get(gain.judgement, "")
                shade = 0.2 + 0.65 * np.sqrt(loss / largest) if gain.verdict == "worse" else 0.0
            elif arm is home and arm.own.model:
                text, hatch = "", "////"
            face = colormaps["Oranges"](shade) if shade else "white"
            axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, fc=face, ec="0.6", lw=0.5, hatch=hatch))
            weight = "bold" if gain and gain.verdict != "tie" else "normal"
            colour = "white" if shade > 0.6 else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour, weight=weight, size=7.5)
    axes.set_xticks(range(len(homes)), names, rotation=30, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(homes)), names)
    axes.set(
        xlim=(-0.5, len(homes) - 0.5), ylim=(len(homes) - 0.5, -0.5), xlabel="Tested in", ylabel="Trained in"
    )
    axes.set_title("Loss against the model trained there (%)")
    axes.grid(False)
    caption = (
        f"{measure_of(every).capitalize()} lost against the model trained in the test setting, "
        "on the same channels. "
        "A figure is bold if its 95% interval excludes 0, and a negative one is a gain. "
        "=: equivalent; ?: inconclusive. n/a: a model failed or cannot serve that size."
    )
    if homes != every:
        caption += f" The first {len(homes)} settings are drawn."
    return Chart("matrix", caption, figure)
