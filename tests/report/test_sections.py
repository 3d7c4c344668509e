"""Each study's answer and figure, on folders whose gains are known."""

import numpy as np
import pytest

from raylens.evaluation.arms import Analysis
from raylens.evaluation.drawing import house_style
from raylens.evaluation.results_csv import result_rows
from raylens.evaluation.statistics import mean_interval
from raylens.report.ablation import ablation
from raylens.report.across import across_scenarios
from raylens.report.comparison import beside_baselines, between_arms
from raylens.report.curves import learning_curves
from raylens.report.fairness import fairness
from raylens.report.finding import finding, title
from raylens.report.matrix import matrix
from raylens.report.proposals import search
from raylens.report.robustness import robustness
from raylens.report.sweeps import cost, rate_sweeps
from raylens.report.timing import timing
from raylens.schemes import ENVELOPE


@pytest.fixture(autouse=True)
def style():
    with house_style():
        yield


def legend(chart):
    return [text.get_text() for text in chart.figure.legends[0].get_texts()]


def test_a_gain_that_the_seeds_disagree_on_is_inconclusive(make_study):
    analysis = Analysis(make_study({}, gain=lambda trial, test: [0.1, 0.2, 0.6][trial.settings.seed]))
    section = beside_baselines(analysis)
    assert "cannot be ranked against the strongest classical scheme" in section.answer
    assert "loses to fd-wmmse" in section.answer
    [row] = [row for row in section.tables[0].records if "envelope" in row["scheme"]]
    assert (row["model_gain_percent"], row["arm_gain_percent"]) == pytest.approx((0.1, 0.3))
    assert [row[f"arm_gain_percent_{end}"] for end in ("verdict", "conclusion")] == ["tie", "inconclusive"]
    assert "cannot be ranked against the strongest classical scheme" in finding(analysis, [])[0]
    lenient = Analysis(
        make_study({"report.margin": 2}, lambda trial, _: [0.1, 0.2, 0.6][trial.settings.seed])
    )
    assert "which is within 2% of the strongest classical scheme" in finding(lenient, [])[0]


def test_the_best_of_the_four_on_each_channel_is_reported_beside_the_envelope(make_study):
    analysis = Analysis(make_study({"seeds": [0], "scenario.antennas": 6}, lambda trial, test: 0.1))
    baselines, [row] = analysis.best.own.baselines, result_rows(analysis)
    each = np.max([baselines[name].sum_rates for name in ENVELOPE], axis=0)
    assert row["per_channel_best"] == pytest.approx(each.mean()) and each.mean() > row["envelope"]
    assert row["per_channel_gain_percent"] == pytest.approx(100 * (row["test_sum_rate"] / each.mean() - 1))
    assert f"strongest classical scheme ({analysis.best.own.strongest_name})" in finding(analysis, [])[0]
    assert analysis.best.own.strongest.value >= each.mean()


def test_scenarios_are_aggregated_and_the_title_names_the_sweep(make_study):
    gains = {0: -30, 10: 1, 20: 2, 30: 40}
    values = {"sweep.scenario.snr_db": list(gains), "seeds": [0]}
    analysis = Analysis(make_study(values, lambda trial, _: gains[trial.settings.scenario.snr_db]))
    row = across_scenarios(analysis).tables[0].records[0]
    assert (row["interquartile_mean_percent"], row["probability_of_improvement"]) == pytest.approx(
        (1.5, 0.75)
    )
    assert title(analysis) == "Sum-rate against SNR"


def test_curves_show_the_start_and_zoom_on_the_end(make_study):
    values = {"variants": {"_a $x$": {}, "b": {"env.mask": False}}}
    analysis = Analysis(make_study(values, validation=lambda trial: 15.5 + 0.02 * (trial.variant == "b")))
    section = learning_curves(analysis)
    whole, zoomed, *others = section.charts[0].figure.axes
    assert whole.get_ylim()[0] < 0.7 * 15.5
    assert -0.3 < zoomed.get_ylim()[0] < -0.1 < 0.13 < zoomed.get_ylim()[1] < 0.3
    assert [len(axes.lines) for axes in others] == [2, 2, 2, 1]
    assert legend(section.charts[0]) == ["_a $x$", "b", "envelope"]
    assert "from iteration 2 of 3" in section.answer


def test_curves_do_without_missing_metrics(make_study):
    analysis = Analysis(make_study({"mix.users": [2, 3], "precoder.kind": "wmmse", "seeds": [0]}))
    [chart] = learning_curves(analysis).charts
    assert "Training loss" not in [axes.get_ylabel() for axes in chart.figure.axes]
    assert legend(chart) == ["base"]


def test_a_scenario_sweep_shows_every_scheme_and_each_variant_has_its_panel(make_study):
    variants = {
        "snr": {"sweep": {"scenario.snr_db": [0, 10, 20]}},
        "few": {"sweep": {"scenario.users": [2, 3]}},
    }
    analysis = Analysis(
        make_study(
            {"variants": variants, "baselines": ["greedy-wmmse+refine"], "seeds": [0]},
            gain=lambda trial, test: 1 - trial.settings.scenario.snr_db / 10,
        )
    )
    section = rate_sweeps(analysis)
    assert [chart.name for chart in section.charts] == ["sweep_scenario_snr_db", "sweep_scenario_users"]
    assert {"model", "greedy-wmmse+refine", "mm-wmmse", "envelope"} < set(legend(section.charts[0]))
    assert "beats the envelope at 0; is equivalent to it at 10; loses to it at 20" in section.answer


def whiskers(axes):
    """The ends of each line's whiskers, (lines, points, 2), in the order of drawing."""
    return np.array([[ends[:, 1] for ends in bars.lines[2][0].get_segments()] for bars in axes.containers])


def test_sweeps_give_the_baselines_intervals_too(make_study):
    analysis = Analysis(make_study({"sweep": {"scenario.snr_db": [0, 10], "lr": [0.1, 0.2]}, "seeds": [0]}))
    over_snr, over_lr, _ = rate_sweeps(analysis).charts
    rates, gains = map(whiskers, over_snr.figure.axes)
    own, line = analysis.arms[0].own, legend(over_snr).index("ia-zf")
    assert len(rates) == len(gains) == len(own.schemes)
    assert rates[line, 0] == pytest.approx(mean_interval(own.baselines["ia-zf"].sum_rates)[1:])
    assert gains[line, 0] == pytest.approx(own.baselines["ia-zf"].gain_over(own.envelope)[1:])
    [band] = over_lr.figure.axes[0].patches
    assert band.get_bbox().intervaly == pytest.approx(mean_interval(own.envelope.sum_rates)[1:])


def test_cost_compares_the_ends_of_the_sweep(make_study):
    results = make_study({"sweep.candidates": [8, None, 4]}, lambda t, _: 2 * (t.settings.candidates == 8))
    section = cost(Analysis(results))
    assert section.answer.startswith("From candidates=4 to candidates=8")
    assert "the last beats the first (+2.00%" in section.answer
    assert list(section.charts[0].figure.axes[1].lines[0].get_ydata()) == [6, 6]


def test_the_matrix_is_against_the_model_trained_there(make_study):
    variants = {"a": {}, "b": {"scenario.snr_db": 10}, "c": {"scenario.users": 2}}
    gains = {("a", "b"): -2, ("a", "c"): None, ("b", "own"): 0, ("c", "b"): 0}
    results = make_study({"variants": variants, "cross_test": True}, lambda t, on: gains.get((t.arm, on), 5))
    analysis = Analysis(results)
    section = matrix(analysis)
    cells = [text.get_text() for text in section.charts[0].figure.axes[0].texts]
    assert cells == ["", "2.00", "n/a", "0.00\n=", "", "0.00\n=", "0.00\n=", "0.00\n=", ""]
    assert "in 4, loses to it in 1; it cannot serve the size in 1" in section.answer
    assert section.answer.endswith("2.00% [2.00, 2.00], trained in a and tested in b.")
    row = next(row for row in result_rows(analysis) if row["test"] == "c")
    assert (row["status"], row["test_sum_rate"], row["error"]) == ("finished", None, "it serves 3 users only")


def test_a_wide_interval_does_not_hide_a_large_loss(make_study):
    values = {"variants": {"a": {}, "b": {"scenario.snr_db": 10}}, "cross_test": True}
    results = make_study(values, lambda trial, on: -10 * trial.settings.seed * (on == "b"))
    answer = matrix(Analysis(results)).answer
    assert "clear loss" not in answer and "trained in a and tested in b, it is 10.0" in answer


def test_robustness_and_fairness(make_study):
    tests = {"far": {"angular_error": 0.2}, "near": {"angular_error": 0.1}, "other": {"snr_db": 10}}
    analysis = Analysis(make_study({"tests": tests}, lambda trial, test: -1 if test == "far" else 1))
    assert "beats the envelope at 0 and 0.1; loses to it at 0.2" in robustness(analysis).answer
    section = fairness(analysis)
    [row] = [row for row in section.tables[0].records if "envelope" in row["scheme"]]
    assert row["model_weakest_lead"] == pytest.approx(0.01 * row["weakest_rate"])
    assert (row["model_weakest_lead_verdict"], row["model_jain_lead_verdict"]) == ("better", "tie")


def test_timing_orders_the_sizes_on_log_scales(make_study):
    variants = {"large": {}, "small": {"scenario.users": 2, "scenario.antennas": 8}}
    section = timing(Analysis(make_study({"variants": variants, "seeds": [0]})))
    training, design = section.charts[0].figure.axes
    assert training.get_yscale() == design.get_yscale() == "log"
    assert [label.get_text() for label in design.get_xticklabels()] == ["8/2", "16/3"]
    assert section.answer.startswith("At 16 antennas, 3 users, 3 RF chains, 20 dB, training takes 6.0 s")


def test_an_ablation_stays_within_its_preset(make_study):
    variants = {
        "full": {},
        "reward": {"reward.kind": "paper"},
        "term": {"reward.kind": "paper", "reward.sinr": 0},
        "paper": {"preset": "paper"},
        "paper, plain": {"preset": "paper", "dqn.noisy": False},
    }
    gains = {"full": 0, "reward": -20, "term": -20, "paper": -50, "paper, plain": -49}
    section = ablation(Analysis(make_study({"variants": variants}, lambda trial, _: gains[trial.arm])))
    changes = {(row["variant"], row["against"]): row["change_percent"] for row in section.tables[0].records}
    expected = {("reward", "full"): -20, ("term", "full"): -20, ("term", "reward"): 0}
    assert changes == pytest.approx(expected | {("paper, plain", "paper"): 2})
    assert "Against reward, the sum-rate is equivalent with term." in section.answer


def test_a_search_names_a_finished_winner_and_tests_it_against_the_base(make_study):
    results = make_study({"variants": {"base": {}, "best": {}}}, lambda trial, _: -(trial.arm == "best"))
    sweep = {"sweep": {"lr": [0.01, 0.1], "dqn.noisy": [True, False]}, "seeds": [3]}
    proposals = make_study(
        sweep, validation=lambda t: 15 + t.settings.lr + t.settings.dqn.noisy
    ).record.trials
    proposals[2].status = "stopped"
    results.record.proposals = proposals
    section = search(Analysis(results))
    assert "(1 stopped early), the best on validation has lr=0.01 and dqn.noisy=true" in section.answer
    assert "loses to the base settings (-1.00%" in section.answer
    assert legend(section.charts[0]) == ["stopped by ASHA", "finished", "winner", "envelope"]


def test_a_large_sweep_over_any_kind_of_value_stays_readable(make_study):
    sweep = {
        "lr": [1e-4, 1e-3, 1e-2, 0.1, 1],
        "dqn.noisy": [True, False],
        "env.cut": ["energy", "leverage"],
        "mix.paths": [[1, 2], [3]],
        "precoder.lr": [None, 0.1],
    }
    analysis = Analysis(make_study({"sweep": sweep, "seeds": [0]}, validation=lambda t: 15 + t.settings.lr))
    row = result_rows(analysis)[0]
    assert [row[key] for key in sweep] == [1e-4, "true", "energy", "[1, 2]", "null"]
    [curves], [lines] = learning_curves(analysis).charts, rate_sweeps(analysis).charts
    assert [name.startswith("lr=1,") for name in legend(curves)] == [True] * 8 + [False]
    assert "Only the 8 best lines" in lines.caption
    assert len(between_arms(analysis).tables[0].rows) == 80
