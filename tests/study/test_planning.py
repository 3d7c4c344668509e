"""What a study works out before Ray starts: a search's ranges, and whether the DQN will be trained."""

import numpy as np
import pytest
from release.releases import RELEASES

from raylens.config.resolve import resolve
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
