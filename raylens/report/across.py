"""A comparison over several scenarios of one kind, in one row."""

from collections.abc import Mapping, Sequence

from raylens.evaluation.aggregates import Match, aggregates
from raylens.evaluation.arms import Analysis, Arm, Comparison
from raylens.report.section import Section, counted
from raylens.report.tables import Column, Table, signed

ENVELOPE = "the envelope"
EXPLAINED = (
    "The interquartile mean is that of the middle half of all seeds' gains. The probability of improvement "
    "is the chance that one seed does better in a random one of these scenarios, by however little."
)


def kind_of(arm: Arm, comparison: Comparison) -> str:
    """Gains are aggregated only where this is equal: the variant, the kinds of error and the objective."""
    scenario = comparison.scenario
    errors = {
        "noisy pilots": scenario.pilot_snr_db is not None,
        "angular error": bool(scenario.angular_error),
    }
    words = [arm.variant, *(name for name, present in errors.items() if present)]
    words.append(scenario.measure if scenario.has_objective else "")
    return ", ".join(filter(None, words))


def aggregate_table(caption: str, first: Column, matches: Mapping[str, Sequence[Match]]) -> Table:
    columns = [
        *(first, Column("scenarios", "Scenarios", "d")),
        Column("interquartile_mean_percent", "Interquartile mean gain, %", "difference"),
        Column("probability_of_improvement", "Probability of improvement", "mean"),
    ]
    rows = [[name, len(some), *aggregates(some)] for name, some in matches.items()]
    return Table("aggregates", f"{caption} {EXPLAINED}", columns, rows)


def across_scenarios(analysis: Analysis) -> Section:
    matches: dict[tuple[str, str], list[Match]] = {}
    for arm, label in analysis.settings_tested:
        if model := (comparison := arm.tests[label]).model:
            for name, scores in ({ENVELOPE: comparison.envelope} | comparison.baselines).items():
                matches.setdefault((kind_of(arm, comparison), name), []).append(model.against(scores))
    several = {key: some for key, some in matches.items() if len(some) > 1}
    section = Section("Across scenarios")
    if not several:
        return section
    caption = (
        "The best arm on validation in each scenario, against each baseline. "
        "A row takes in one variant, one kind of error and one objective."
    )
    labelled = {f"{name} ({kind})" if kind else name: some for (kind, name), some in several.items()}
    section.tables.append(table := aggregate_table(caption, Column("scheme", "Against"), labelled))
    sentences = []
    for (kind, name), (_, count, middle, chance) in zip(several, table.rows, strict=True):
        if name == ENVELOPE:
            scenarios = counted(count, "scenario") + (f" ({kind})" if kind else "")
            sentences.append(
                f"Over {scenarios}, the interquartile mean of the gain over the envelope is "
                f"{signed(middle, '%')}, and the probability of improvement is {chance.value:.2f}."
            )
    return section.state(sentences[:3])
