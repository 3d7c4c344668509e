"""A study as one tidy table: a row for each scenario and each scheme or arm, with intervals."""

from typing import Any

from raylens.config.labels import show
from raylens.config.resolve import flatten
from raylens.evaluation.arms import MODEL, Analysis, Arm, Comparison, Scores, group
from raylens.evaluation.scoring import PERFECT
from raylens.evaluation.statistics import interval_fields, mean_interval
from raylens.schemes import REFINED

TABLE_FILE = "results_table.csv"
SIZES = ("antennas", "users", "rf_chains", "snr_db")  # always columns; other settings are if they vary
MEANS = ("sum_rate", "objective_value", "weakest_rate", "jain_index")


def table_rows(analysis: Analysis) -> list[dict[str, Any]]:
    """Scenarios in the study's order, each with its models and then its baselines."""
    tests = [(arm, comparison) for arm in analysis.arms for comparison in _distinct_tests(arm)]
    swept = list(dict.fromkeys(key for arm in analysis.arms for key in arm.values))
    scenario_keys = _scenario_keys([comparison for _, comparison in tests], swept)
    with_net = any(comparison.scenario.symbols for _, comparison in tests)
    rows = []
    for number, same in enumerate(group(tests, lambda test: test[1].channels).values()):
        first, shared = same[0]
        place = {"scenario": number} | {key: getattr(shared.scenario, key) for key in scenario_keys}
        drawn_by = flatten(
            {"scenario": shared.scenario.model_dump(), "data": first.settings.data.model_dump()}
        )
        for arm, comparison in same:
            values = {key: _cell(arm.values.get(key)) for key in swept}
            values |= {key: drawn_by[key] for key in swept if key.startswith("scenario.")}
            trained = {"kind": "model", "arm": arm.name, "variant": arm.variant, "seeds": len(arm.finished)}
            models = {_model_name(arm, comparison, MODEL): comparison.model}
            if analysis.study.refine:
                models[_model_name(arm, comparison, MODEL + REFINED)] = comparison.refined
            for name, scores in models.items():
                rows.append(
                    place | values | {"scheme": name} | trained | _figures(scores, comparison, with_net)
                )
        values = {key: drawn_by.get(key) for key in swept}
        classical = {"kind": "baseline", "arm": None, "variant": None, "seeds": None}
        for name, (scores, among) in _baselines([comparison for _, comparison in same]).items():
            rows.append(place | values | {"scheme": name} | classical | _figures(scores, among, with_net))
        if shared.perfect:
            reference = classical | {"kind": "reference"} | _figures(shared.perfect, shared, with_net)
            rows.append(place | values | {"scheme": PERFECT} | reference)
    further = dict.fromkeys(key for row in rows for key in row)  # only rows of tracks have their measures
    return [further | row for row in rows]


def _baselines(comparisons: list[Comparison]) -> dict[str, tuple[Scores, Comparison]]:
    """On one set of channels. One that learns is there once for each model's data."""
    found: dict[str, tuple[Scores, Comparison]] = {}
    for comparison in sorted(comparisons, key=lambda one: bool(one.fitted)):
        for name, scores in comparison.baselines.items():
            data = comparison.fitted.get(name)
            found.setdefault(f"{name}: fitted to {data}" if data else name, (scores, comparison))
    return found


def _distinct_tests(arm: Arm) -> list[Comparison]:
    """A named test may be the arm's own scenario again."""
    return list({comparison.channels: comparison for comparison in arm.tests.values()}.values())


def _scenario_keys(comparisons: list[Comparison], swept: list[str]) -> list[str]:
    scenarios = [comparison.scenario.model_dump() for comparison in comparisons]
    return [
        key
        for key in scenarios[0]
        if key in SIZES or f"scenario.{key}" in swept or len({scenario[key] for scenario in scenarios}) > 1
    ]


def _model_name(arm: Arm, comparison: Comparison, stem: str) -> str:
    """The same along a swept scenario, so that a group of rows is a line of a figure.

    A swept setting of the scenario is named only where the model is tested at another value of it.
    """
    tested = flatten({"scenario": comparison.scenario.model_dump()})
    parts = [arm.variant] if arm.variant else []
    for key, value in arm.values.items():
        if key not in tested:
            parts.append(f"{key}={show(value)}")
        elif tested[key] != value:
            parts.append(f"trained at {key.removeprefix('scenario.')}={show(value)}")
    return f"{stem}: {', '.join(parts)}" if parts else stem


def _cell(value: Any) -> Any:
    return show(value) if isinstance(value, list) else value


def _figures(scores: Scores | None, comparison: Comparison, with_net: bool) -> dict[str, Any]:
    """Empty for a model that has no design, with the reason as its note."""
    intervals: dict[str, Any] = dict.fromkeys([*MEANS, "gain_percent", "surviving_rate", "energy_efficiency"])
    if scores:
        intervals |= {
            "sum_rate": scores.sum_rate_interval,
            "objective_value": scores.interval,
            "weakest_rate": mean_interval(scores.weakest_rates, scores.sources),
            "jain_index": mean_interval(scores.jain_indices, scores.sources),
            "gain_percent": scores.gain_over(comparison.envelope),
            "surviving_rate": scores.surviving_rate,
            "energy_efficiency": scores.energy_efficiency,
        }
    share = comparison.scenario.data_share
    if with_net:
        intervals["net_sum_rate"] = (
            intervals["sum_rate"].times(share) if scores and share is not None else None
        )
    row: dict[str, Any] = {}
    for key, interval in intervals.items():
        row |= interval_fields(key, interval, verdict=False)
    return row | {
        "nmse_db": scores.nmse_db if scores else None,
        "bit_error_rate": scores.bit_error_rate if scores else None,
        "weights_count": scores.weights_count if scores else None,
        "is_envelope": scores is comparison.envelope,
        "ms_per_design": scores.milliseconds if scores else None,
        "note": scores.chain if scores else comparison.reason,
        **(scores.tracking if scores else {}),
    }
