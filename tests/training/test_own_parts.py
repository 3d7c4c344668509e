"""A user's own networks in the algorithm, on a real Ray."""

import numpy as np
import pytest
import ray
from own_parts import ALL, ESTIMATOR, MODULES, NETWORK, PRECODER, SCHEDULER
from ray.rllib.algorithms.algorithm import Algorithm

import raylens
from raylens.cluster.local import local_ray
from raylens.config.resolve import resolve
from raylens.errors import PartError
from raylens.training.algorithm import algorithm_config

TINY = {
    "lr": 1e-2,
    "scenario": {"antennas": 16, "users": 3, "rf_chains": 4, "snr_db": 20},
    "budget": {"iterations": 4, "steps_per_iteration": 64},
    "dqn": {"envs": 8, "learning_starts": 32, "batch_size": 16, "target_period": 3, "steps_per_update": 16},
    "precoder": {"updates": 2, "belief_effort": 1},
    "data": {"validation_samples": 4},
}
PILOTS = {"scenario.pilot_snr_db": 15}
AWKWARD = '''
import torch
from torch import nn


class Body(nn.Sequential):
    """With dropout, running statistics and a frozen parameter."""

    def __init__(self, features, width):
        super().__init__(nn.Linear(features, width), nn.Dropout(0.3), nn.BatchNorm1d(width))
        self[0].bias.requires_grad_(False)

    def forward(self, x, mask):
        return super().forward(x.flatten(0, 1)).unflatten(0, mask.shape)


class Precoder(nn.Module):
    """With a complex parameter in double precision, random numbers and the users' weights."""

    def __init__(self):
        super().__init__()
        self.share = nn.Parameter(torch.tensor(0.1j, dtype=torch.complex128))

    def forward(self, selected, noise, weights):
        cubic = selected @ selected.mH @ selected * torch.rand_like(noise)[:, None, None]
        return (selected + self.share * cubic) * weights[:, None]
'''


@pytest.fixture(scope="module", autouse=True)
def running_ray():
    with local_ray(2):
        yield


@pytest.fixture
def build(project):
    built = []

    def make(values):
        built.append(algorithm_config(resolve(TINY, values)).build_algo())
        return built[-1]

    (project / "my_awkward.py").write_text(AWKWARD)
    yield make
    for algorithm in built:
        algorithm.stop()


def figures(result):
    return {key: v for key, v in result.items() if key.startswith(("losses/", "train/", "validation/"))}


def own_weights(model):
    named = {f"{stage}.{name}": one for stage, part in model.weights.items() for name, one in part.items()}
    return {name: values for name, values in named.items() if ".net." in name or name.startswith("schedule.")}


CASES = {
    "exact": NETWORK | PRECODER | {"mix.users": [2, 3]},
    "pilots": ALL | PILOTS,
    "band": ALL | PILOTS | {"scenario.subcarriers": 3},
    "scheduled": ALL | PILOTS | {"scenario": {"users": 6, "schedule": True, "weights": 1}},
    "fair": PRECODER | {"scenario.objective": "max_min"},
    "built-in belief": PRECODER | {"scenario.angular_error": 0.05},
    "robust precoder": ESTIMATOR | {"mix.pilot_snr_db": [None, 15]},
    "separate": ALL | PILOTS | {"precoder.training": "separate"},
    "paper": NETWORK | ESTIMATOR | PILOTS | {"preset": "paper", "data.train_samples": 20},
    "another stage": SCHEDULER | {"scenario": {"users": 6, "schedule": True}},
    "no DQN": PRECODER | ESTIMATOR | PILOTS | {"selector.kind": "uplink"},
    "fitted estimator": PRECODER | PILOTS | {"estimator.kind": "lmmse", "scenario.antennas": 24},
    "awkward": {"network.kind": "my_awkward:Body", "precoder.kind": "my_awkward:Precoder"},
}


@pytest.mark.parametrize("values", CASES.values(), ids=CASES)
def test_they_train_go_on_exactly_from_a_checkpoint_and_restore(build, values, channels):
    algorithm = build(values)
    before = own_weights(algorithm.model())
    algorithm.train()
    saved = algorithm.checkpoint_files()
    expected, model = figures(algorithm.train()), algorithm.model()
    assert np.isfinite(list(expected.values())).all()
    changed = {name for name, after in own_weights(model).items() if (after != before[name]).any()}
    assert len({name.split(".")[0] for name in changed}) == len(model.settings.own_networks)
    algorithm.restore_files(saved)
    assert figures(algorithm.train()) == expected

    model.save("model.safetensors")
    restored, h = (
        raylens.load("model.safetensors", allow=[*MODULES, "my_awkward", "my_learned_scheduler"]),
        channels(2, 24, 5),
    )
    assert algorithm.validation.score(restored).items() <= expected.items()
    if model.settings.preset != "paper":
        plain, refined = (restored.solve(h, 6, 20, refine, pilot_snr_db=20) for refine in (False, True))
        assert plain.beams.shape == refined.beams.shape == (2, 6)


def test_a_trial_with_a_classical_selector_plays_no_step_and_trains_no_dqn(build):
    algorithm = build(ESTIMATOR | PILOTS | {"selector.kind": "greedy"})
    result = algorithm.train()
    assert result["env_steps"] == 64 and "losses/estimator_loss" in result and "losses/td_loss" not in result
    assert algorithm.learner.updates == 0 and not algorithm.env_runner.env.episodes.rf_chains.any()
    assert list(algorithm.model().weights) == ["estimate"]
    assert algorithm.evaluate()["validation/sum_rate"] == result["validation/sum_rate"]


def test_the_precoder_and_the_estimator_learn(build):
    quick = {"precoder": {"updates": 60, "lr": 0.03}, "data.validation_samples": 64, "scenario.snr_db": 5}
    for values in (PRECODER, ESTIMATOR | {"scenario.pilot_snr_db": 10}):
        algorithm = build(values | quick)
        before = algorithm.validate()["validation/precoder_sum_rate"]
        assert algorithm.train()["validation/precoder_sum_rate"] > 1.02 * before
        algorithm.stop()


def test_a_fault_that_shows_only_in_the_actor_is_named_too(build, project):
    (project / "my_late.py").write_text(AWKWARD.replace("+ self.share *", "+ 1 / (not self.training) *"))
    with pytest.raises(PartError, match=r"my_late:Precoder fails .* ZeroDivisionError"):
        build({"precoder.kind": "my_late:Precoder"}).train()


@pytest.mark.slow
def test_they_reach_a_remote_runner_and_rllibs_own_checkpoint(build, project):
    algorithm = build(ALL | PILOTS | {"dqn.env_runners": 1})
    algorithm.train()
    [shared] = algorithm.on_runners(lambda runner: runner.env.pipeline.precode.weights)
    np.testing.assert_equal(shared, ray.get(algorithm.precoder_actor.weights.remote())["precode"])
    algorithm.save_to_path(project / "saved")
    expected = figures(algorithm.train())
    algorithm.stop()
    restored = Algorithm.from_checkpoint(str(project / "saved"))
    assert figures(restored.train()) == expected
    restored.stop()
