import json

import pytest

from raylens.cli import main

SWEEP = {"sweep.scenario.snr_db": [10, 20]}


def compared(capsys, *words):
    status = main(["compare", *map(str, words)])
    return status, "".join(capsys.readouterr())


def test_studies_are_paired_in_the_scenarios_that_they_share(make_study, capsys):
    first = make_study(SWEEP).folder
    better = make_study({"sweep.scenario.snr_db": [20, 30, 10]}, lambda trial, test: 2).folder
    unsure = make_study({}, lambda trial, test: trial.settings.seed - 1).folder
    status, printed = compared(capsys, first, better, unsure, "--json")
    gains, [overall] = json.loads(printed).values()
    assert status == 0 and [row["run"] for row in gains] == [str(better), str(better), str(unsure)]
    assert [row["gain_percent"] for row in gains] == pytest.approx([2, 2, 0], abs=1e-9)
    assert [row["gain_percent_conclusion"] for row in gains] == ["better", "better", "inconclusive"]
    assert (overall["interquartile_mean_percent"], overall["probability_of_improvement"]) == pytest.approx(
        (2, 1)
    )
    assert (
        f"inconclusive ({gains[2]['gain_percent_seeds_needed']} seeds)" in compared(capsys, first, unsure)[1]
    )
    assert compared(capsys, first, unsure, "--margin", 3)[1].endswith("equivalent\n")


def test_what_cannot_be_paired_is_refused_by_its_cause(make_study, capsys, tmp_path):
    first, other = make_study({}).folder, make_study({"data.test_samples": 20, "scenario.snr_db": 10}).folder
    for words, cause in [
        ([first, other], "scenario.snr_db is 10 and 20; data.test_samples is 20 and 30"),
        ([first, make_study({}, fails=lambda trial: True).folder], "every trial failed"),
        ([first, tmp_path], "is not a study's folder"),
        ([first], "two studies"),
        ([first, first, "--margin", 0], "margin should be greater than 0"),
    ]:
        status, printed = compared(capsys, *words)
        assert status == 2 and cause in printed


def test_equal_settings_on_other_channels_are_refused(make_study, capsys):
    first, other = make_study({}).folder, make_study({})
    key = other.record.trials[0].tests["own"].baselines["mm-wmmse"]
    score = other.score(key)
    (other.folder / "scores" / f"{key}.safetensors").write_bytes(type(score)(score.rates[::-1]).to_bytes())
    assert "their channel files" in compared(capsys, first, other.folder)[1]
