"""The algorithm on a real Ray."""

import itertools

import numpy as np
import pytest
import ray
import torch
from ray import tune
from ray.rllib.algorithms.algorithm import Algorithm
from ray.rllib.algorithms.dqn.dqn_learner import QF_NEXT_PREDS, QF_PREDS, QF_TARGET_NEXT_PREDS
from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module import RLModule

import raylens
from raylens.channels.sets import Channels, ChannelSet
from raylens.cluster.local import local_ray
from raylens.config.resolve import merge, resolve
from raylens.errors import DivergedError
from raylens.networks.weights import weights_of
from raylens.training.algorithm import BeamDQN, algorithm_config

MODULE = "learner_group/learner/rl_module/default_policy"
TINY = {
    "scenario": {"antennas": 16, "users": 4, "rf_chains": 4, "snr_db": 20},
    "budget": {"iterations": 4, "steps_per_iteration": 512},
    "dqn": {"learning_starts": 256, "target_period": 10},
    "precoder": {"updates": 3},
    "data": {"validation_samples": 16},
}


@pytest.fixture(scope="module", autouse=True)
def running_ray():
    with local_ray(3):
        yield


@pytest.fixture
def build():
    built = []

    def make(values=None, channels=None):
        built.append(algorithm_config(resolve(TINY, values or {}), channels).build_algo())
        return built[-1]

    yield make
    for algorithm in built:
        algorithm.stop()


def figures(result):
    return {
        key: value for key, value in result.items() if key.startswith(("losses/", "train/", "validation/"))
    }


def differ(one, other):
    return any(not np.array_equal(one[name], other[name]) for name in one)


def selected_by(algorithm):
    return np.concatenate([episode.believed for episode in algorithm.finished])


class Trap(Channels):
    """The strongest beam, which `mm` and `greedy` take first, reaches both users, so serves neither well."""

    H = np.array([[0.8, 0.8], [1, 0], [0, 1], [0.1, 0.05], [0.05, 0.1], [0.2, 0.2]], complex)

    def draw(self, rng, part, scenario, samples):
        h = np.stack([self.H[rng.permutation(6)] for _ in range(samples)])
        return ChannelSet(scenario, h, h)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_it_learns_the_known_best_selection(build, preset):
    best, greedy = (raylens.scheme(f"{s}-wmmse").solve(Trap.H, 2, 20) for s in ("exhaustive", "greedy"))
    assert set(best.beams) == {1, 2} and greedy.sum_rate < 0.9 * best.sum_rate
    values = {"preset": preset, "scenario": {"antennas": 6, "users": 2, "rf_chains": 2}, "lr": 5e-3}
    values |= {"budget.iterations": 10, "reward": {"energy": 0, "fairness": 0, "sinr": 0, "sum_rate": 10}}
    algorithm = build(values, Trap())
    results = [algorithm.train() for _ in range(10)]
    assert set(algorithm.model().solve(Trap.H, 2, 20).beams) == {1, 2}
    assert results[-1]["validation/repeat_share"] == 0
    assert results[-1]["train/sum_rate"] > results[0]["train/sum_rate"]


def test_a_seed_repeats_and_another_differs(build):
    runs = []
    for seed in (0, 0, 1):
        algorithm = build({"seed": seed})
        runs.append([figures(algorithm.train()) for _ in range(2)])
        algorithm.stop()
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize("switch", ["double_q", "dueling", "prioritized", "noisy", "epsilon_greedy"])
def test_each_switch_reaches_training(build, switch):
    losses = []
    for on in (True, False):
        algorithm = build({f"dqn.{switch}": on, "precoder.kind": "wmmse"})
        result = algorithm.train()
        losses.append(result["losses/td_loss"])
        if switch == "prioritized":
            assert (len(set(algorithm.replay.priorities)) > 2) == on
        if switch == "epsilon_greedy":
            assert result["train/epsilon"] == pytest.approx(on * (0.3 - 0.28 * 0.25 / 0.4))
        if switch == "noisy" and on:
            assert algorithm.learner.beam_module.network.hidden.weight_sigma.std() > 0  # it is learned
    assert losses[0] != losses[1]


@pytest.mark.parametrize("double_q, next_value", [(True, 2.0), (False, 6.0)])
def test_the_loss_by_hand(build, double_q, next_value):
    learner = build({"dqn.double_q": double_q, "precoder.kind": "wmmse"}).learner
    output = {
        QF_PREDS: torch.tensor([[0.0, 1.5], [1.0, 0.0]]),
        QF_NEXT_PREDS: torch.tensor([[9.0, 0.0], [-torch.inf, -torch.inf]]),
        QF_TARGET_NEXT_PREDS: torch.tensor([[2.0, 6.0], [-torch.inf, -torch.inf]]),
    }
    batch = {
        Columns.ACTIONS: torch.tensor([1, 0]),
        Columns.REWARDS: torch.tensor([3.0, 1.5]),
        Columns.TERMINATEDS: torch.tensor([False, True]),
        "weights": torch.tensor([0.5, 2.0]),
    }
    loss = learner.compute_loss_for_module(module_id="", config=None, batch=batch, fwd_out=output)
    error = 3 + 0.5 * next_value - 1.5
    np.testing.assert_allclose(learner.td_errors, [error, 0.5])
    assert loss.item() == pytest.approx((0.5 * (error - 0.5) + 2 * 0.5**2 / 2) / 2)
    output[QF_PREDS][0, 1] = torch.nan
    with pytest.raises(DivergedError):
        learner.compute_loss_for_module(module_id="", config=None, batch=batch, fwd_out=output)


@pytest.mark.parametrize("period, copied", [(8, True), (10, False)])
def test_the_target_network_is_copied_on_its_period(build, period, copied):
    algorithm = build({"dqn.target_period": period, "precoder.kind": "wmmse"})
    assert algorithm.train()["train/updates"] == 16
    module = algorithm.learner.beam_module
    assert differ(weights_of(module.network), weights_of(module.target)) != copied


@pytest.mark.parametrize("runners", [0, 2])
def test_the_callback_trains_the_precoder_and_every_runner_gets_it(build, runners):
    algorithm = build({"dqn.env_runners": runners})
    before = algorithm.part_weights["precode"]
    assert "losses/precoder_loss" in algorithm.train()
    in_actor = ray.get(algorithm.precoder_actor.snapshot.remote())
    trained, kept = in_actor["weights"]["precode"], in_actor["buffers"]["precode"]["rows"]["selected"]
    assert differ(before, trained)
    np.testing.assert_array_equal(kept, selected_by(algorithm))
    copies = algorithm.on_runners(lambda runner: runner.env.pipeline.precode.layers.output)
    assert len(copies) == max(runners, 1)
    assert all(np.array_equal(copy, trained["output"]) for copy in copies)
    assert not differ(algorithm.model().weights["precode"], trained)
    channels = algorithm.on_runners(lambda runner: runner.env.episodes.seen.tobytes())
    assert len(set(channels)) == len(channels)
    saved = algorithm.checkpoint_files()
    expected = figures(algorithm.train())
    algorithm.restore_files(saved)  # an older checkpoint, into a live algorithm
    assert figures(algorithm.train()) == expected


def test_separate_training_cuts_both_links(build):
    algorithm = build({"precoder.training": "separate"})
    before = algorithm.part_weights["precode"]
    algorithm.train()
    trained_on = ray.get(algorithm.precoder_actor.snapshot.remote())["buffers"]["precode"]["rows"]["selected"]
    assert differ(before, algorithm.part_weights["precode"])
    assert not np.allclose(trained_on, selected_by(algorithm))
    assert type(algorithm.env_runner.env.pipeline.precode).__name__ == "ShortWmmse"


def test_two_trials_have_their_own_actors(build):
    assert build().precoder_actor != build().precoder_actor


def holds(module, weights):
    return not differ(weights, weights_of(module.network))


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_rllibs_own_checkpoints_are_whole(build, tmp_path, monkeypatch, preset):
    algorithm = build({"preset": preset})
    algorithm.train()
    trained = algorithm.model().weights["select"]
    assert holds(algorithm.get_module(), trained)
    monkeypatch.chdir(tmp_path)
    algorithm.save_to_path("new")
    saved = algorithm.save("old").checkpoint
    assert raylens.load("new").info == raylens.load("old").info
    expected = figures(algorithm.train())
    algorithm.stop()
    for path, other in ((str(tmp_path / "new"), "old"), (saved, "new")):
        assert holds(RLModule.from_checkpoint(tmp_path / other / MODULE), trained)
        restored = Algorithm.from_checkpoint(path)
        assert holds(restored.get_module(), trained) and figures(restored.train()) == expected
        restored.restore(other)
        assert figures(restored.train()) == expected
        restored.stop()


def test_a_plain_tuner_trains_with_the_swept_values_and_its_checkpoints_restore(tmp_path):
    config = algorithm_config(resolve(TINY, {"precoder.kind": "wmmse", "dqn.final_lr_share": 1}))
    config = config.training(lr=tune.grid_search([1e-4, 1e-2]), gamma=0.1).debugging(seed=7)
    options = tune.RunConfig(storage_path=str(tmp_path), stop={"training_iteration": 2}, verbose=0)
    results = tune.Tuner(BeamDQN, param_space=config, run_config=options).fit()
    assert [result.metrics["train/lr"] for result in results] == [1e-4, 1e-2]
    for result in results:
        same = {"lr": result.config["lr"], "dqn.gamma": 0.1, "seed": 7}
        twin = algorithm_config(resolve(config.env_config["settings"].model_dump(), same)).build_algo()
        twin.train()
        assert twin.train()["losses/td_loss"] == pytest.approx(result.metrics["losses/td_loss"], rel=1e-3)
        restored = Algorithm.from_checkpoint(result.checkpoint)
        assert restored.settings == twin.settings
        assert holds(restored.get_module(), raylens.load(result.checkpoint.path).weights["select"])
        assert restored.evaluate()["validation/sum_rate"] == result.metrics["validation/sum_rate"]
        for algorithm in (twin, restored):
            algorithm.stop()


def test_evaluation_plays_the_validation_channels_and_leaves_training_alone(build):
    heard = []

    class Listener(RLlibCallback):
        def on_evaluate_end(self, *, evaluation_metrics, **kwargs):
            heard.append(evaluation_metrics)

    config = algorithm_config(
        resolve(TINY, {"reward": {"kind": "paper", "energy": 0, "sinr": 0, "fairness": 0}})
    )
    plain = config.copy().build_algo()
    algorithm = (
        config.evaluation(evaluation_interval=2, evaluation_duration=9).callbacks(Listener).build_algo()
    )
    results, unevaluated = ([one.train() for _ in range(3)] for one in (algorithm, plain))
    assert ["evaluation" in result for result in results] == [False, True, False] and len(heard) == 1
    assert results[2]["losses/precoder_loss"] == unevaluated[2]["losses/precoder_loss"]
    assert results[2]["env_runners"]["episode_return_mean"] == pytest.approx(results[2]["train/sum_rate"])
    found = algorithm.evaluate()
    assert found["env_runners"]["num_episodes"] == 9
    assert found["env_runners"]["episode_return_mean"] == pytest.approx(found["validation/sum_rate"])
    for one in (algorithm, plain):
        one.stop()


PAPERS_PARTS = {
    "env.observation": "channel",
    "env.cut": "energy",
    "env.mask": False,
    "reward.kind": "paper",
    "network.kind": "mobilenet",
    "precoder.kind": "inverse_free",
}


@pytest.mark.parametrize("key", PAPERS_PARTS)
def test_each_of_the_papers_parts_trains_alone_on_a_mix(build, key):
    algorithm = build({key: PAPERS_PARTS[key], "mix": {"snr_db": [10, 30], "users": [2, 4]}})
    results = [figures(algorithm.train()) for _ in range(2)]
    assert np.isfinite(list(itertools.chain(*(result.values() for result in results)))).all()
    assert results[0]["validation/sum_rate"] != results[1]["validation/sum_rate"]


ROUGH = {"scenario": {"antennas": 32, "snr_db": 35, "pilot_snr_db": 15}, "data.validation_samples": 64}


def test_the_belief_learns_the_error_and_a_checkpoint_goes_on_exactly(build):
    algorithm = build(ROUGH | {"lr": 1e-2})
    before = algorithm.validate()["validation/precoder_sum_rate"]
    algorithm.train()
    saved = algorithm.checkpoint_files()
    expected = figures(algorithm.train())
    assert expected["validation/precoder_sum_rate"] > 1.02 * before
    algorithm.restore_files(saved)
    assert figures(algorithm.train()) == expected


@pytest.mark.parametrize("values", [{}, {"precoder.training": "separate"}])
def test_the_precoders_loss_is_on_the_true_channels(build, values):
    class NobodyThere(Channels):
        def draw(self, rng, part, scenario, samples):
            drawn = super().draw(rng, part, scenario, samples)
            return ChannelSet(scenario, drawn.seen, drawn.true * (part != "train"))

    result = build(
        ROUGH | values | {"preset": "paper", "mix.users": [2, 4], "precoder.updates": 1}, NobodyThere()
    ).train()
    assert result["losses/precoder_loss"] == result["train/sum_rate"] == 0 < result["validation/sum_rate"]


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"estimator.kind": "velocity"},
        {"scenario.pilot_snr_db": None, "mix.users": [2, 3], "dqn.env_runners": 1},
    ],
)
def test_on_tracks_every_part_learns_and_a_checkpoint_goes_on_exactly(build, values):
    from moving_models import TINY_TRACKS  # workers import this file for `Trap`, and cannot find that one

    algorithm = build(merge(TINY_TRACKS, values))
    blank = algorithm.model().weights
    algorithm.train()
    saved = algorithm.checkpoint_files()
    expected = figures(algorithm.train())
    assert all(differ(blank[stage], weights) for stage, weights in algorithm.model().weights.items())
    algorithm.restore_files(saved)
    assert figures(algorithm.train()) == expected
    assert np.isfinite(algorithm.evaluate()["env_runners"]["episode_return_mean"])


@pytest.mark.parametrize("values", [{}, ROUGH])
def test_a_trial_starts_from_a_models_weights(build, values):
    algorithm, model = build(values), raylens.load()
    algorithm.start_from(model)
    start = model.starting_weights(algorithm.settings)
    assert len(start) == 2 and not differ(start["select"], weights_of(algorithm.learner.beam_module.target))
    np.testing.assert_equal(algorithm.model().weights, start)
    np.testing.assert_equal(ray.get(algorithm.precoder_actor.weights.remote()), algorithm.part_weights)


@pytest.mark.parametrize("aim", [{"objective": "max_min"}, {"weights": 1, "users": 9, "schedule": True}])
def test_the_dqn_learns_another_objective_and_a_checkpoint_goes_on_exactly(build, aim):
    algorithm = build({"scenario": aim, "lr": 1e-2, "reward.kind": "relative", "dqn.steps_per_update": 8})
    before = algorithm.validate()["validation/objective"]
    algorithm.train()
    saved = algorithm.checkpoint_files()
    expected = figures(algorithm.train())
    assert expected["validation/objective"] > 1.1 * before and algorithm.precoder_actor is None
    algorithm.restore_files(saved)
    assert figures(algorithm.train()) == expected
