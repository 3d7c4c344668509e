"""A comparison over several scenarios, in one row."""

from collections.abc import Mapping, Sequence

from raylens.evaluation.aggregates import Match, aggregates
from raylens.evaluation.arms import Analysis
from raylens.report.section import Section, counted
from raylens.report.tables import Column, Table, signed

ENVELOPE = "the envelope"
EXPLAINED = (
    "The interquartile mean is that of the middle half of all seeds' gains. The probability of improvement "
    "is the chance that one seed does better in a random one of these scenarios, by however little."
)


def aggregate_table(caption: str, first: Column, matches: Mapping[str, Sequence[Match]]) -> Table:
    columns = [
        *(first, Column("scenarios", "Scenarios", "d")),
        Column("interquartile_mean_percent", "Interquartile mean gain, %", "difference"),
        Column("probability_of_improvement", "Probability of improvement", "mean"),
    ]
    rows = [[name, len(some), *aggregates(some)] for name, some in matches.items()]
    return Table("aggregates", f"{caption} {EXPLAINED}", columns, rows)


def across_scenarios(analysis: Analysis) -> Section:
    matches: dict[str, list[Match]] = {}
    for arm, label in analysis.settings_tested:
        if model := (outcome := arm.tests[label]).model:
            for name, scores in ({ENVELOPE: outcome.envelope} | outcome.baselines).items():
                matches.setdefault(name, []).append(model.against(scores))
    section = Section("Across scenarios")
    if several := {name: some for name, some in matches.items() if len(some) > 1}:
        caption = "The best arm on validation in each scenario, against each baseline."
        section.tables.append(table := aggregate_table(caption, Column("scheme", "Against"), several))
        _, count, middle, chance = table.rows[0]
        section.answer = (
            f"Over {counted(count, 'scenario')}, the interquartile mean of the gain over the envelope is "
            f"{signed(middle, '%')}, and the probability of improvement is {chance.value:.2f}."
        )
    return section
