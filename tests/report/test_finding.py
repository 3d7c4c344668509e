"""What opens a report, on folders whose gains are known."""

import dataclasses
import re

import numpy as np
import pytest

from raylens.evaluation.arms import Analysis
from raylens.evaluation.drawing import house_style
from raylens.evaluation.statistics import Gain, Interval, Spread
from raylens.report import write_report
from raylens.report.across import across_scenarios
from raylens.report.finding import finding
from raylens.report.objectives import throughput
from raylens.report.rate_and_time import milliseconds, rate_and_time
from raylens.report.section import standing
from raylens.report.sweeps import edges
from raylens.report.users import each_user

VARIANTS = {
    "exact": {},
    "turned": {"scenario.angular_error": 0.04},
    "pilots": {"scenario.pilot_snr_db": 20},
}


@pytest.fixture(scope="module")
def three(make_study):
    """The best rate is the middle one under `pilots`, and the largest elsewhere."""
    values = {"variants": VARIANTS, "report.lead": "pilots", "sweep.lr": [0.001, 0.01, 0.1], "seeds": [0]}
    best = {"exact": 0.1, "turned": 0.1, "pilots": 0.01}
    return make_study(
        values,
        gain=lambda trial, _: {"exact": -5, "turned": -5, "pilots": 20}[trial.variant],
        validation=lambda trial: 15 + (trial.settings.lr == best[trial.variant]),
    )


def test_each_variant_gets_a_sentence_against_its_strongest_scheme_and_the_lead_is_first(three):
    analysis = Analysis(three)
    pilots, exact, turned = finding(analysis, [])
    own = analysis.variants["pilots"].best.own
    rivals = {name: scores.value for name, scores in own.baselines.items() if name != "fd-wmmse"}
    strongest = max(rivals, key=rivals.get)
    assert pilots == (
        "In the variant “pilots”, with noisy pilots at 20 dB, the learned model reaches "
        f"{own.model.value:.2f} bit/s/Hz, which is {100 * (own.model.value / rivals[strongest] - 1):.0f}% "
        f"above the strongest classical scheme ({strongest}). A design takes it "
        f"{milliseconds(own.model.milliseconds)}, and that scheme {milliseconds(own.strongest.milliseconds)}."
    )
    assert "known exactly" in exact and "% below" in exact and "an error of 4%" in turned


def test_a_best_value_at_the_edge_of_its_sweep_is_named(three, make_study):
    assert edges(Analysis(three)) == [
        "The best learning rate in “exact” and “turned” lies at the edge of its sweep: "
        "0.1 is the largest one tried."
    ]
    sweep = {"sweep": {"candidates": [4, 6, 8], "scenario.snr_db": [10, 20]}, "seeds": [0]}
    [sentence] = edges(Analysis(make_study(sweep, validation=lambda trial: 20 - trial.settings.candidates)))
    assert "scenario.snr_db=10" in sentence and sentence.endswith("4 is the smallest one tried.")


def test_the_page_shows_no_table_twice_and_blends_no_variants(three):
    text, page = write_report(three), (three.folder / "report.html").read_text()
    assert text.count("Scheme ") == 1 and "edge of its sweep" in text and "edge of its sweep" in page
    shown = re.findall(r'<table id="table-(\w+)"', page)
    each = [name + variant for variant in ("_pilots", "", "_turned") for name in ("comparison", "measures")]
    assert shown == [*each, "arms"]
    assert (three.folder / "tables/schemes.csv").is_file()
    assert re.findall(r'alt="Learning curves of (\w+)', page) == ["pilots", "exact", "turned"]
    for paragraph in re.findall(r"<p>(.*?)</p>", page.partition('<h2 id="method">')[0]):
        assert all(len(re.findall("-wmmse|-zf", clause)) <= 3 for clause in re.split(r"[.;] ", paragraph))


def test_a_swept_scenario_is_told_as_a_range_and_aggregated_by_variant(make_study):
    values = {"variants": {"exact": {}, "pilots": VARIANTS["pilots"]}, "sweep.scenario.snr_db": [10, 20]}
    gains = {("exact", 10): -30, ("exact", 20): 30, ("pilots", 10): 4, ("pilots", 20): 4}
    analysis = Analysis(
        make_study(values | {"seeds": [0]}, lambda t, _: gains[t.variant, t.settings.scenario.snr_db])
    )
    assert re.search(
        r"over 2 values of the SNR, .* is from 3\d% below to \d\d% above", finding(analysis, [])[0]
    )
    rows = {row["scheme"]: row for row in across_scenarios(analysis).tables[0].records}
    assert {row["scenarios"] for row in rows.values()} == {2}
    assert rows["the envelope (pilots, noisy pilots)"]["interquartile_mean_percent"] == pytest.approx(4)


@pytest.mark.parametrize(
    "interval, words",
    [
        ((0.3, 0.2, 0.4), "is equivalent to"),
        ((0.4, 0.1, 0.7), "is slightly above"),
        ((-0.4, -0.7, -0.1), "is slightly below"),
        ((0.6, 0.3, 0.9), "beats"),
    ],
)
def test_a_difference_within_the_margin_is_no_win(interval, words):
    assert standing(Gain.of(Interval(*interval), 0.5, Spread(0, 0, 1)), "it").startswith(f"{words} it")


def test_fairness_over_time_shows_each_user_beside_the_strongest_scheme(make_study, three):
    scenario = {"slots": 3, "objective": "proportional_fair"}
    analysis = Analysis(make_study({"scenario": scenario, "data.test_drops": 4}, lambda trial, _: 50))
    with house_style():
        section = each_user(analysis)
        assert not each_user(Analysis(three)).charts
    own, [everyone] = analysis.best.own, section.files
    assert [row["rival_throughput"] for row in everyone.records] == list(own.strongest.rates.ravel())
    np.testing.assert_allclose(
        [row["throughput"] for row in everyone.records], 1.5 * own.envelope.rates.ravel()
    )
    assert section.answer.startswith("100% of the 12 test users get more throughput from the model")
    assert len(section.charts[0].figure.axes[1].lines[0].get_xdata()) == 12


def test_the_throughput_of_several_tests_says_which_is_which(make_study):
    scenario = {"slots": 3, "objective": "proportional_fair", "bandwidth": 1e8}
    study = {"scenario": scenario, "data.test_drops": 4, "tests": {"louder": {"snr_db": 30}}}
    with house_style():
        section = throughput(Analysis(make_study(study)))
    [chart] = section.charts
    titles = [axes.get_title("left") for axes in chart.figure.axes]
    assert titles == ["(a) snr_db=20", "(b) snr_db=30"]
    assert section.gist.startswith("With snr_db=20, the 5th") and "With snr_db=30, the 5th" in section.answer
    assert chart.caption.count("bandwidth=1e+08") == 1


def test_the_finding_says_what_each_learned_part_earns(make_study):
    results = make_study({"seeds": [0]})
    test = results.record.trials[0].tests["own"]
    whole = results.score(test.model)
    for stage, gain in {"select": -2, "estimate": 8, "precode": 0.1}.items():
        without = dataclasses.replace(whole, rates=whole.rates / (1 + gain / 100))
        (results.folder / f"scores/{stage}.safetensors").write_bytes(without.to_bytes())
        test.stand_ins[stage] = stage
    assert finding(Analysis(results), [])[0].endswith(
        "In the best model, the learned estimator earns 8.0% against its untrained self, the learned "
        "precoder changes less than 0.5% against its untrained self and the learned beam selector loses 2.0% "
        "against the rule waterfilled."
    )


def test_rate_stands_against_time_under_the_level_of_perfect_knowledge(three):
    own = Analysis(three).variants["pilots"].best.own
    with house_style():
        *dots, level = rate_and_time(own).figure.axes[0].lines
    drawn = {(dot.get_xdata()[0], dot.get_ydata()[0]) for dot in dots}
    assert drawn == {(scores.milliseconds, scores.value) for scores in own.schemes.values()}
    assert level.get_ydata()[0] == own.perfect.value > own.strongest.value
