"""What each variant changes, paired with the one that it departs from."""

from collections.abc import Iterator

from raylens.config.resolve import flatten
from raylens.evaluation import drawing
from raylens.evaluation.arms import Analysis, Arm, measure_of
from raylens.evaluation.drawing import Chart
from raylens.evaluation.statistics import Gain, Interval, paired_difference
from raylens.report.section import NothingToShowError, Section, by_verdict, counted, listed
from raylens.report.tables import Column, Table

Pair = tuple[Arm, Arm]  # an arm and its reference
CHANGES = {
    "better": "higher",
    "slightly better": "slightly higher",
    "equivalent": "equivalent",
    "inconclusive": "not settled",
    "slightly worse": "slightly lower",
    "worse": "lower",
}


def _pairs(arms: list[Arm]) -> Iterator[Pair]:
    """Each arm with the first of its preset on the same channels and at the same swept values.

    An arm that is several settings away from that one, and one setting away from another earlier arm, is
    paired with that too: a reward term is then measured against the reward that has it.
    """
    flat = {arm: flatten(arm.settings.model_dump()) for arm in arms}
    for place, arm in enumerate(arms):
        earlier = [
            other
            for other in arms[:place]
            if (other.settings.preset, other.own.channels) == (arm.settings.preset, arm.own.channels)
            and other.variant != arm.variant
            and all(arm.values.get(key, value) == value for key, value in other.values.items())
        ]
        nearest = [other for other in earlier if sum(flat[other][k] != v for k, v in flat[arm].items()) == 1]
        yield from ((arm, other) for other in dict.fromkeys(earlier[:1] + nearest[:1]))


def ablation(analysis: Analysis) -> Section:
    pairs = sorted(_pairs(analysis.arms), key=lambda pair: analysis.arms.index(pair[1]))
    changes = {
        (arm, base): (
            ours.gain_over(theirs),
            paired_difference(ours.weakest_rates, theirs.weakest_rates, ours.sources),
        )
        for arm, base in pairs
        if (ours := arm.own.model) and (theirs := base.own.model)
    }
    if not changes:
        raise NothingToShowError(
            "it needs the first variant and another to finish, with the same preset and scenario"
        )
    measure = measure_of(analysis.arms)
    columns = [
        *(Column("variant", "Variant"), Column("against", "Against"), Column("sum_rate", "Sum-rate", ".2f")),
        Column("change_percent", f"Change in {measure}, %", "gain"),
        *(Column("weakest_change", "Change for weakest user", "difference"), Column("note", "Note")),
    ]
    rows = [
        [
            *(arm.name, base.name, arm.own.model.sum_rate if arm.own.model else None),
            *(*changes.get((arm, base), (None, None)), arm.own.reason or base.own.reason),
        ]
        for arm, base in pairs
    ]
    table = Table("ablation", "Each variant's paired difference from its reference.", columns, rows)
    gains = {pair: gain for pair, (gain, _) in changes.items()}
    section = Section("Ablation", charts=[_chart(changes)], tables=[table])
    return section.state([_tally(gains, measure), *_by_reference(gains)])


def _tally(gains: dict[Pair, Gain], measure: str) -> str:
    groups = by_verdict({str(n): gain for n, gain in enumerate(gains.values())})
    parts = listed(f"{CHANGES[conclusion]} in {len(some)}" for conclusion, some in groups.items())
    return f"Of {counted(len(gains), 'change')} to the method, the {measure} is {parts}."


def _by_reference(gains: dict[Pair, Gain]) -> Iterator[str]:
    """Which variants those are, for the first three references."""
    for base in list(dict.fromkeys(base for _, base in gains))[:3]:
        own = {arm.name: gain for (arm, other), gain in gains.items() if other is base}
        parts = []
        for conclusion, names in by_verdict(own).items():
            if conclusion != "equivalent":
                names = [f"{name} ({own[name].value:+.2f}%)" for name in names]
            parts.append(f"{CHANGES[conclusion]} with {listed(names, 4)}")
        yield f"Against {base.name}, the {measure_of([base])} is {'; '.join(parts)}."


def _chart(changes: dict[Pair, tuple[Gain, Interval]]) -> Chart:
    pairs = list(changes)[: drawing.MOST_ROWS]
    first = pairs[0][1]
    labels = [arm.name if base is first else f"{arm.name} vs {base.name}" for arm, base in pairs]
    figure, (rates, weakest) = drawing.rows_of(labels, 2)
    drawing.interval_rows(
        rates, [changes[pair][0] for pair in pairs], f"Change in {measure_of(pair[0] for pair in pairs)} (%)"
    )
    drawing.gain_scale(rates, "x", [changes[pair][0].value for pair in pairs])
    drawing.interval_rows(
        weakest, [changes[pair][1] for pair in pairs], "Change for the weakest user (bit/s/Hz)"
    )
    caption = (
        f"Each variant against {first.name}, or against the one named, paired by seed and by channel. "
        "Whiskers are 95% intervals; an open dot's includes 0."
    )
    if len(pairs) < len(changes):
        caption += f" The first {len(pairs)} are drawn."
    return Chart("ablation", caption, figure)
