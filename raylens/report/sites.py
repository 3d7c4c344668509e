"""Transfer between sites, in the cases of generalisation of 3GPP TR 38.843."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.patches import Rectangle

from raylens.config.study import FINE_TUNING_USERS
from raylens.evaluation import drawing
from raylens.evaluation.arms import Analysis, Arm, Comparison, Scores, best_of, group
from raylens.evaluation.drawing import ENVELOPE_LINE, PERFECT_LINE, Chart
from raylens.evaluation.statistics import Gain
from raylens.report.section import NothingToShowError, Section, differences, standing, tallied
from raylens.report.tables import Column, Table

CASES = {
    "1": "trained there",
    "2": "trained elsewhere",
    "2A": "fine-tuned there",
    "3": "trained on a mixture",
}
MOST_ROWS, MOST_COLUMNS, MOST_CURVES = 24, 6, 4


class Visit(NamedTuple):
    """One arm at one site."""

    arm: Arm
    comparison: Comparison
    model: Scores
    case: str
    native: Scores | None  # the model of case 1 there

    @property
    def gain(self) -> Gain | None:
        """Over the model that was trained there."""
        return self.model.gain_over(self.native) if self.native and self.case != "1" else None

    @property
    def lead(self) -> Gain:
        """Over the strongest classical scheme, which has had the same data."""
        return self.model.gain_over(self.comparison.strongest)


def sites(analysis: Analysis) -> Section:
    arms = [arm for arm in analysis.arms if any(one.scenario.is_at_a_site for one in arm.tests.values())]
    visits = list(_visits(arms))
    if all(visit.case == "1" for visit in visits):
        raise NothingToShowError("it needs sites, and a model that is tested or fine-tuned at another one")
    places = {visit.comparison.channels: visit.comparison.scenario for visit in visits}
    names = {
        channels: (label or f"source={places[channels].source}").replace("source=", "")
        for channels, label in zip(places, differences(list(places.values())), strict=True)
    }
    charts = [_matrix(visits, names), *_fine_tuning(visits, names)]
    section = Section("Transfer between sites", charts=charts, tables=[_table(visits, names)])
    return section.state(_sentences(visits, names))


def _case(arm: Arm, source: str) -> str:
    trained = arm.settings.mix.source or [arm.settings.scenario.source]
    if source not in trained:
        return "2"
    return "2A" if arm.trials[0].fine_tunes else "3" if len(set(trained)) > 1 else "1"


def _visits(arms: list[Arm]) -> Iterator[Visit]:
    for arm in arms:
        for comparison in {one.channels: one for one in arm.tests.values()}.values():
            natives = [one for one in arms if one.own.channels == comparison.channels and not one.is_transfer]
            native = best_of([one for one in natives if one.variant == arm.variant] or natives or [arm])
            if comparison.model:
                case = _case(arm, comparison.scenario.source)
                yield Visit(arm, comparison, comparison.model, case, native.own.model if natives else None)


def _sentences(visits: list[Visit], names: dict[str, str]) -> Iterator[str]:
    for case, some in sorted(group(visits, lambda visit: visit.case).items()):
        if gains := [(gain, visit) for visit in some if (gain := visit.gain)]:
            gain, worst = min(gains, key=lambda pair: pair[0].value)
            verdict = standing(gain, f"the one trained at {names[worst.comparison.channels]}")
            yield f"A model that is {CASES[case]} (case {case}) at worst {verdict}."
    rival = "the strongest classical scheme with the same data"
    yield f"Of {len(visits)} tests, the model {tallied((visit.lead for visit in visits), rival)}."


def _table(visits: list[Visit], names: dict[str, str]) -> Table:
    columns = [
        *(Column("trained", "Model"), Column("tested", "Test site"), Column("case", "Case")),
        *(Column("sum_rate", "Sum-rate", ".2f"), Column("nmse_db", "NMSE, dB", ".1f")),
        Column("gain_over_home_percent", "Gain over case 1, %", "gain"),
        *(Column("rival", "Strongest classical"), Column("gain_percent", "Gain over it, %", "gain")),
    ]
    rows = [
        [
            *(visit.arm.name, names[visit.comparison.channels], visit.case),
            *(visit.model.sum_rate, visit.model.nmse_db, visit.gain),
            *(visit.comparison.strongest_name, visit.lead),
        ]
        for visit in visits
    ]
    cases = "; ".join(f"{case}: {words}" for case, words in CASES.items())
    return Table("sites", f"Every model at every site. The cases are {cases}.", columns, rows)


def _matrix(visits: list[Visit], names: dict[str, str]) -> Chart:
    arms, places = list(dict.fromkeys(visit.arm for visit in visits))[:MOST_ROWS], list(names)[:MOST_COLUMNS]
    width = drawing.COLUMN if len(places) <= 2 else drawing.WIDTH
    figure, [axes] = drawing.panels(1, 1, 0.7 + 0.36 * len(arms), width)
    gains = [visit.gain for visit in visits]
    largest = max([2.0, *(-gain.value for gain in gains if gain)])  # so that a slight loss stays pale
    for visit, gain in zip(visits, gains, strict=True):
        if visit.arm not in arms or visit.comparison.channels not in places:
            continue
        column, row = places.index(visit.comparison.channels), arms.index(visit.arm)
        is_loss = gain is not None and gain.verdict == "worse"
        shade = 0.15 + 0.4 * np.sqrt(-gain.value / largest) if gain and is_loss else 0.0
        face = colormaps["Oranges"](shade) if is_loss else "white"
        axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, fc=face, ec="0.6", lw=0.5))
        change = f" ({gain.value:+z.1f}%)".replace("-", "−") if gain else ""
        text = f"{visit.model.value:.2f}{change}\ncase {visit.case}"
        axes.text(column, row, text, ha="center", va="center", size=7)
    axes.set_xticks(range(len(places)), [drawing.fitted(names[place], 18) for place in places])
    axes.set_yticks(range(len(arms)), [drawing.fitted(_short(arm), 20) for arm in arms])
    axes.set(xlim=(-0.5, len(places) - 0.5), ylim=(len(arms) - 0.5, -0.5), xlabel="Test site", ylabel="Model")
    axes.set_title(drawing.rate_label(visits[0].comparison.scenario.measure))
    axes.grid(False)
    caption = (
        "Each model at each site, with its gain over the model that was trained there. A cell is shaded if "
        "the 95% interval shows a loss. The table explains the cases, and has every model and site."
    )
    return Chart("sites", caption, figure)


def _short(arm: Arm) -> str:
    users = arm.values.get(FINE_TUNING_USERS)
    return arm.name.replace("scenario.source=", "").replace(
        f"{FINE_TUNING_USERS}={users}", f"{users}\N{NO-BREAK SPACE}users"
    )


def _fine_tuning(visits: list[Visit], names: dict[str, str]) -> Iterator[Chart]:
    """A curve for each model that is fine-tuned on a limited number of users."""
    tuned = [visit for visit in visits if visit.case == "2A" and visit.arm.values.get(FINE_TUNING_USERS)]
    curves = group(tuned, lambda v: (v.arm.variant, v.arm.trials[0].fine_tunes, v.comparison.channels))
    for (variant, parent, channels), some in list(curves.items())[:MOST_CURVES]:
        some.sort(key=lambda visit: visit.arm.values[FINE_TUNING_USERS])
        users = [visit.arm.values[FINE_TUNING_USERS] for visit in some]
        figure, [axes] = drawing.panels(1, 1, 2.3, drawing.COLUMN)
        lines = {
            "fine-tuned (case 2A)": [visit.model.interval for visit in some],
            "strongest classical, with the same data": [v.comparison.strongest.interval for v in some],
        }
        looks: dict[str, dict[str, Any]] = drawing.scheme_looks(list(lines)[:1], list(lines)[1:])
        for label, intervals in lines.items():
            drawing.interval_line(axes, users, intervals, looks[label])
        there = [visit for visit in visits if visit.comparison.channels == channels]
        before = next((v.model for v in there if any(t.name == parent for t in v.arm.trials)), None)
        levels = [
            ("trained there (case 1)", some[0].native, ENVELOPE_LINE),
            ("before (case 2)", before, PERFECT_LINE),
        ]
        for label, scores, look in levels:
            if scores:
                axes.axhline(scores.value, **look)
                looks[label] = look
        axes.set_ylabel(drawing.rate_label(some[0].comparison.scenario.measure))
        drawing.value_axis(axes, f"Users of {names[channels]} in fine-tuning", users)
        drawing.add_legend(figure, looks)
        caption = (
            f"The variant {variant} against the number of users that fine-tuning saw, validation included. "
            "It has had its own budget of training on top of the first model's. "
            "Whiskers are 95% intervals, and the table's paired ones are narrower."
        )
        yield Chart("fine_tuning", caption, figure)
