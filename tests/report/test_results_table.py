"""The tidy table, on folders whose gains are known."""

import pytest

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
