"""results.csv: a row for each trial and test."""

from typing import Any

from raylens.config.labels import show
from raylens.evaluation.arms import Analysis, Scores, is_number
from raylens.evaluation.history import SCORE, score_of
from raylens.evaluation.results import TrialRecord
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
    outcome, best = analysis.outcome([trial], label), trial.best or {}
    gain, refined_gain = (
        one.sum_rate_gain_over(outcome.envelope) if one else None for one in (outcome.model, outcome.refined)
    )
    each = outcome.baselines.get(PER_CHANNEL)
    over_each = outcome.model.sum_rate_gain_over(each) if outcome.model and each else None
    return {
        "variant": trial.variant,
        "seed": trial.settings.seed,
        "status": trial.status,
        "validation_sum_rate": best.get(SCORE),
        "test_sum_rate": outcome.model.sum_rate if outcome.model else None,
        "test": label,
        **outcome.scenario.model_dump(include=SIZES),
        "envelope": outcome.envelope.sum_rate,
        "envelope_scheme": outcome.envelope_name,
        **interval_fields("gain_percent", gain),
        **_figures(outcome.model, ""),
        "best_iteration": int(best["iteration"]) if best else None,
        "checkpoint": trial.checkpoint,
        "training_seconds": trial.history[-1]["train/seconds"] if best else None,
        "refined_sum_rate": outcome.refined.sum_rate if outcome.refined else None,
        **interval_fields("refined_gain_percent", refined_gain),
        **_figures(outcome.refined, "refined_"),
        "repeat_share": best.get("validation/repeat_share"),
        "preset": trial.settings.preset,
        "arm": trial.arm,
        "trial": trial.name,
        "error": trial.error or outcome.reason,
        **outcome.scenario.model_dump(include=KNOWLEDGE),
        "envelope_chain": outcome.envelope.chain,
        **outcome.scenario.model_dump(include=SHAPE),
        "gain_percent_conclusion": gain.conclusion if gain else None,
        "refined_gain_percent_conclusion": refined_gain.conclusion if refined_gain else None,
        "per_channel_best": each.sum_rate if each else None,
        **interval_fields("per_channel_gain_percent", over_each),
        "per_channel_gain_percent_conclusion": over_each.conclusion if over_each else None,
        **outcome.scenario.model_dump(include=AIM),
        "objective_value": outcome.model.value if outcome.model else None,
        "refined_objective_value": outcome.refined.value if outcome.refined else None,
        "validation_objective_value": score_of(best) if best else None,
        "envelope_objective_value": outcome.envelope.value,
        **interval_fields("objective_gain_percent", outcome.gain),
        "objective_gain_percent_conclusion": outcome.gain.conclusion if outcome.gain else None,
        **outcome.scenario.model_dump(include=PILOTS),
        "net_sum_rate": outcome.scenario.net(outcome.model.sum_rate) if outcome.model else None,
    }


def _figures(scores: Scores | None, prefix: str) -> dict[str, float | None]:
    return {
        f"{prefix}weakest_rate": float(scores.weakest_rates.mean()) if scores else None,
        f"{prefix}jain_index": float(scores.jain_indices.mean()) if scores else None,
        f"{prefix}ms_per_design": scores.milliseconds if scores else None,
    }
