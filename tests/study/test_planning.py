"""What a study works out before Ray starts: a search's ranges, and whether the DQN will be trained."""

import numpy as np
import pytest
from release.releases import RELEASES

from raylens import InputError
from raylens.config.resolve import resolve
from raylens.config.study import read_study
from raylens.evaluation.results import Results
from raylens.study.plan import dqn_updates, make_plan


def proposals(key, **bounds):
    from raylens.study.search import _domain

    domain = _domain(make_plan({"search": {"space": {key: bounds}}}), key)
    return domain.sample(size=200, random_state=np.random.default_rng(0))


@pytest.mark.parametrize(
    "key, bounds",
    [
        ("dqn.gamma", {"low": 0, "high": 1}),
        ("reward.energy", {"low": 1, "high": 4, "log": True}),
        ("precoder.lr", {"low": 1, "high": 2}),  # its default is null
    ],
)
def test_a_real_setting_is_searched_between_whole_bounds(key, bounds):
    values = proposals(key, **bounds)
    assert len(set(values)) == 200 and bounds["low"] <= min(values) < max(values) <= bounds["high"]


@pytest.mark.parametrize("log", [False, True])
def test_a_count_is_searched_in_whole_numbers_however_its_bounds_are_written(log):
    assert set(proposals("network.width", low=2.0, high=5e0, log=log)) == {2, 3, 4, 5}


@pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
def test_the_count_of_updates_is_that_of_real_trials(release):
    for trial in Results(release.folder / "finished").record.trials:
        assert dqn_updates(trial.settings) == trial.history[-1]["train/updates"]


@pytest.mark.parametrize(
    "changes, updates",
    [
        ({}, 0),
        ({"dqn.learning_starts": 769}, 0),
        ({"dqn.learning_starts": 768}, 8),  # 700 steps are rounded up to three rounds of 256
        ({"dqn.learning_starts": 0, "dqn.steps_per_update": 769}, 0),
    ],
)
def test_a_budget_that_holds_no_update_is_named_before_training(changes, updates):
    values = {
        "budget": {"iterations": 1, "steps_per_iteration": 700},
        "dqn": resolve(changes).dqn.model_dump(),
    }
    plan = make_plan(values)
    assert dqn_updates(plan.trials[0].settings) == updates
    assert ("will never be trained in 3 of them" in plan.summary) == (updates == 0)


def test_a_search_knows_its_earlier_proposals_however_their_choices_were_written():
    from ray.tune.search.optuna import OptunaSearch

    from raylens.study.search import _domain

    space = {"env.cut": {"choices": ["Energy", "LEVERAGE"]}, "lr": {"choices": ["0.01", 1]}}
    plan = make_plan({"search": {"space": space}})
    searcher = OptunaSearch({key: _domain(plan, key) for key in space}, "rate", "max")
    searcher.add_evaluated_point(plan.trial("proposal", {"env.cut": "Energy", "lr": "0.01"}, 0).values, 1.0)
    assert searcher.suggest("next")["env.cut"] in ("energy", "leverage")


def test_a_cross_test_replaces_no_other_test():
    variants = {"own": {"scenario.snr_db": 10}, "loud": {"scenario.snr_db": 20}, "c": {"scenario.snr_db": 30}}
    values = {"variants": variants, "tests": {"loud": {"snr_db": 50}}, "cross_test": True, "seeds": [0]}
    tests = make_plan(values).trials[-1].tests
    assert {label: test.snr_db for label, test in tests.items()} == {
        "own": 30,
        "loud": 50,
        "own_2": 10,
        "loud_2": 20,
    }


@pytest.mark.parametrize("word", ["grid_search", "values"])
def test_a_sweep_may_be_written_as_for_tune_or_wandb(word):
    rates = [0.001, 0.01]
    for sweep in (
        {"sweep": {"lr": {word: rates}}},
        {f"sweep.lr.{word}": rates},
        {"sweep": {"lr": [0.5]}, "variants": {"a": {"sweep": {"lr": {word: rates}}}}},
    ):
        assert [trial.settings.lr for trial in make_plan(read_study(sweep | {"seeds": [0]})).trials] == rates


@pytest.mark.parametrize("key, values", [("paths", [2, 8]), ("bandwidth", [1e8, 1e9])])
def test_no_arm_or_test_differs_only_in_a_setting_that_the_file_ignores(key, values, channels, tmp_path):
    np.save(tmp_path / "h.npy", channels(20, 8, 2))
    on_file = {"channels": {"file": str(tmp_path / "h.npy"), "axes": "sample,beam,user"}, "seeds": [0]}
    with pytest.raises(InputError, match=f"scenario.{key} would have no effect"):
        make_plan(on_file | {"sweep": {f"scenario.{key}": values}})
    variants = {"plain": {}, "idle": {f"scenario.{key}": values[0]}}
    plan = make_plan(on_file | {"variants": variants, "tests": {"same": {key: values[0]}}})
    assert [(trial.arm, *trial.tests) for trial in plan.trials] == [("plain", "own")]
    assert sum("would have no effect" in note for note in plan.notes) == 2
