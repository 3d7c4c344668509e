"""The tidy table, on folders whose gains are known."""

import pytest

from raylens import InputError
from raylens.evaluation.statistics import mean_interval


def test_a_sweep_has_one_row_for_each_scenario_and_scheme(make_study):
    sweep = {"scenario.snr_db": [0, 10], "lr": [0.1, 0.2]}
    results = make_study({"sweep": sweep}, lambda trial, _: 10 * trial.settings.lr + trial.settings.seed / 10)
    table, baselines = results.table, results.record.trials[0].tests["own"].baselines
    lines = {scheme: list(rows.snr_db) for scheme, rows in table.groupby("scheme")}
    assert lines == {scheme: [0, 10] for scheme in ["model: lr=0.1", "model: lr=0.2", *baselines]}
    assert list(table["scenario.snr_db"]) == list(table.snr_db)
    assert ((table.sum_rate_low < table.sum_rate) & (table.sum_rate < table.sum_rate_high)).all()

    at_0 = table[table.snr_db == 0].set_index("scheme")
    stored = results.score(baselines["ia-zf"]).sum_rates
    interval = at_0.loc["ia-zf", ["sum_rate", "sum_rate_low", "sum_rate_high"]]
    assert list(interval) == pytest.approx([stored.mean(), *mean_interval(stored)[1:]])
    [envelope] = at_0.sum_rate[at_0.is_envelope]
    model = at_0.loc["model: lr=0.2"]
    assert (model.sum_rate, model.gain_percent) == pytest.approx((1.021 * envelope, 2.1))
    assert (model.kind, model.seeds, model.lr) == ("model", 3, 0.2)
    assert at_0.lr[at_0.kind == "baseline"].isna().all()


def test_a_model_that_is_tested_elsewhere_says_where_it_was_trained(make_study):
    values = {"sweep.scenario.snr_db": [0, 10], "cross_test": True, "seeds": [0], "refine": True}
    table = make_study(values | {"tests": {"same": {}, "rich": {"paths": 6}}}).table
    assert not table.duplicated(["snr_db", "paths", "scheme"]).any() and table.scenario.nunique() == 4
    models = table[(table.kind == "model") & (table.snr_db == 10)]
    assert set(models.scheme[models.paths == 6]) == {"model", "model+refine"}
    assert set(models.scheme[models.paths == 3]) == {
        *("model", "model+refine"),
        *("model: trained at snr_db=0", "model+refine: trained at snr_db=0"),
    }


def test_an_arm_without_figures_keeps_its_row_and_says_why(make_study):
    values = {"variants": {"a": {}, "b": {}, "c": {}}, "seeds": [0]}
    results = make_study(values, lambda t, _: None if t.arm == "b" else 0, fails=lambda t: t.arm == "c")
    models = results.table[results.table.kind == "model"]
    assert list(models.sum_rate.isna()) == [False, True, True]
    assert list(models.note) == ["", "it serves 3 users only", "training failed"]


@pytest.fixture(scope="module")
def noisy(make_study):
    sweep = {"scenario.pilot_snr_db": [10, 20], "lr": [0.1, 0.2]}
    values = {"sweep": sweep, "seeds": [0], "baselines": ["nomp-greedy-robust", "ia-zf"]}
    return make_study(values, lambda trial, _: 10 * trial.settings.lr)


def test_under_an_error_the_table_has_each_beliefs_error_and_perfect_knowledge(noisy, make_study):
    low, high = (rows.set_index("scheme") for _, rows in noisy.table.groupby("pilot_snr_db"))
    assert low.nmse_db["mm-wmmse"] - high.nmse_db["mm-wmmse"] == pytest.approx(10)
    assert low.nmse_db["nomp-greedy-robust"] < low.nmse_db["mm-wmmse"] - 2
    exact = make_study({"seeds": [0]}).table.set_index("scheme")
    perfect = low.loc["perfect knowledge"]
    assert perfect.sum_rate == high.sum_rate["perfect knowledge"]
    assert perfect.sum_rate == pytest.approx(exact.sum_rate["waterfilled-dual"], rel=0.01)
    assert perfect.kind == "reference" and not perfect.is_envelope
    assert exact.nmse_db.isna().all() and "perfect knowledge" not in exact.index


def lines_of(figure):
    return {bars.get_label(): bars[0].get_xydata() for bars in figure.axes[0].containers}


def test_a_plot_draws_the_tables_figures_for_the_chosen_schemes(noisy):
    table = noisy.table
    assert set(lines_of(noisy.plot())) == set(table.scheme)
    lines = lines_of(noisy.plot("scenario.pilot_snr_db", "nmse_db", {"nomp-greedy-robust": "NOMP"}))
    rows = table[table.scheme == "nomp-greedy-robust"]
    assert list(lines) == ["NOMP"] and (lines["NOMP"] == rows[["pilot_snr_db", "nmse_db"]].to_numpy()).all()


def test_along_a_training_setting_the_models_are_lines_and_the_baselines_levels(noisy):
    figure = noisy.plot("lr", "gain_percent", ["model", "ia-zf"])
    lines = lines_of(figure)
    assert list(lines) == ["model (pilot_snr_db=10)", "model (pilot_snr_db=20)"]
    assert list(lines["model (pilot_snr_db=10)"].ravel()) == pytest.approx([0.1, 1, 0.2, 2])
    assert "ia-zf (pilot_snr_db=20)" in {line.get_label() for line in figure.axes[0].lines}


def test_a_study_that_varies_nothing_is_plotted_as_a_row_for_each_scheme(make_study):
    results = make_study({"seeds": [0]})
    [axes] = results.plot().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == list(results.table.scheme)
    for wrong in ({"x": "colour"}, {"y": "nmse_db"}, {"schemes": ["mm"]}):
        with pytest.raises(InputError, match="choose from"):
            results.plot(**wrong)
