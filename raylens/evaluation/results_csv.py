"""results.csv: a row for each trial and test."""

from typing import Any

from raylens.config.labels import show
from raylens.evaluation.arms import Analysis, Scores, is_number
from raylens.evaluation.history import SCORE, score_of
from raylens.evaluation.records import TrialRecord
from raylens.evaluation.statistics import interval_fields
from raylens.schemes import PER_CHANNEL

SIZES = {"antennas", "users", "rf_chains", "snr_db", "paths", "angular_error"}
SHAPE = {"rows", "polarisations"}
KNOWLEDGE = {"pilot_snr_db", "assumed_angular_error", "assumed_pilot_snr_db"}
AIM = {"objective", "weights", "schedule", "slots", "subcarriers"}
PILOTS = {"pilot_slots", "coherence_symbols"}


def result_rows(analysis: Analysis) -> list[dict[str, Any]]:
    trials = analysis.record.trials
    swept = dict.fromkeys(key for trial in trials for key in trial.values)
    return [
        {key: plain(trial.values[key]) if key in trial.values else None for key in swept}
        | _row(analysis, trial, label)
        for trial in trials
        for label in trial.tests
    ]


def plain(value: Any) -> Any:
    """A setting's value in one cell."""
    return value if is_number(value) else show(value)


def _row(analysis: Analysis, trial: TrialRecord, label: str) -> dict[str, Any]:
    comparison, best = analysis.comparison([trial], label), trial.best or {}
    gain, refined_gain = (
        one.sum_rate_gain_over(comparison.envelope) if one else None
        for one in (comparison.model, comparison.refined)
    )
    each = comparison.baselines.get(PER_CHANNEL)
    over_each = comparison.model.sum_rate_gain_over(each) if comparison.model and each else None
    return {
        "variant": trial.variant,
        "seed": trial.settings.seed,
        "status": trial.status,
        "validation_sum_rate": best.get(SCORE),
        "test_sum_rate": comparison.model.sum_rate if comparison.model else None,
        "test": label,
        **comparison.scenario.model_dump(include=SIZES),
        "envelope": comparison.envelope.sum_rate,
        "envelope_scheme": comparison.envelope_name,
        **interval_fields("gain_percent", gain),
        **_figures(comparison.model, ""),
        "best_iteration": int(best["iteration"]) if best else None,
        "checkpoint": trial.checkpoint,
        "training_seconds": trial.history[-1]["train/seconds"] if best else None,
        "refined_sum_rate": comparison.refined.sum_rate if comparison.refined else None,
        **interval_fields("refined_gain_percent", refined_gain),
        **_figures(comparison.refined, "refined_"),
        "repeat_share": best.get("validation/repeat_share"),
        "preset": trial.settings.preset,
        "arm": trial.arm,
        "trial": trial.name,
        "error": trial.error or comparison.reason,
        **comparison.scenario.model_dump(include=KNOWLEDGE),
        "envelope_chain": comparison.envelope.chain,
        **comparison.scenario.model_dump(include=SHAPE),
        "gain_percent_conclusion": gain.conclusion if gain else None,
        "refined_gain_percent_conclusion": refined_gain.conclusion if refined_gain else None,
        "per_channel_best": each.sum_rate if each else None,
        **interval_fields("per_channel_gain_percent", over_each),
        "per_channel_gain_percent_conclusion": over_each.conclusion if over_each else None,
        **comparison.scenario.model_dump(include=AIM),
        "objective_value": comparison.model.value if comparison.model else None,
        "refined_objective_value": comparison.refined.value if comparison.refined else None,
        "validation_objective_value": score_of(best) if best else None,
        "envelope_objective_value": comparison.envelope.value,
        **interval_fields("objective_gain_percent", comparison.gain),
        "objective_gain_percent_conclusion": comparison.gain.conclusion if comparison.gain else None,
        **comparison.scenario.model_dump(include=PILOTS),
        "net_sum_rate": comparison.scenario.net(comparison.model.sum_rate) if comparison.model else None,
        "source": comparison.scenario.source,
    }


def _figures(scores: Scores | None, prefix: str) -> dict[str, float | None]:
    return {
        f"{prefix}weakest_rate": float(scores.weakest_rates.mean()) if scores else None,
        f"{prefix}jain_index": float(scores.jain_indices.mean()) if scores else None,
        f"{prefix}ms_per_design": scores.milliseconds if scores else None,
    }
