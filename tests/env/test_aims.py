"""The env under other objectives, and with scheduling."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from untrained import untrained

import raylens
from raylens.channels.sets import Channels
from raylens.env.single import BeamSelectionEnv
from raylens.schemes.scheduling import served

SMALL = {"antennas": 16, "users": 4, "rf_chains": 4, "snr_db": 20}
AIMS = [
    {"objective": "max_min"},
    {"objective": "proportional_fair"},
    {"weights": 1},
    {"weights": 1, "users": 9, "schedule": True},
]


class Kept(Channels):
    def episode(self, rng, settings):
        self.last = super().episode(rng, settings)
        return self.last


@pytest.mark.parametrize("aim", AIMS)
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_rewards_add_up_to_the_objective_of_the_chosen_beams(aim, preset):
    env = BeamSelectionEnv(
        channels=(kept := Kept()), preset=preset, reward={"kind": "potential"}, **SMALL | aim
    )
    env.reset(seed=0)
    total, drawn = env._batch.reward.potentials[0], served(kept.last)
    for action in (1, 3, 0, 5):
        _, reward, ended, _, info = env.step(action)
        total += reward
    design = raylens.scheme("fd-wmmse").solve_problem(drawn.true[:, info["beams"]], drawn.problem)
    assert ended and info["sum_rate"] == pytest.approx(design.sum_rate[0], rel=1e-4)
    assert [info["objective"], total] == pytest.approx([drawn.problem.value(design.rates)[0]] * 2, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*alternative render modes")
def test_it_passes_the_checker_on_a_mix_of_objectives_under_an_error():
    mix = {"objective": ["sum_rate", "max_min"], "weights": [0, 1], "users": [2, 4]}
    check_env(BeamSelectionEnv(**SMALL, pilot_snr_db=20, mix=mix))


@pytest.mark.parametrize("aim", [*AIMS, {"objective": "max_min", "angular_error": 0.04}])
def test_the_compiled_selector_is_the_one_that_trains(aim):
    model = untrained({"scenario": SMALL | aim})
    twin = raylens.Model(model.settings, model.selector_weights, model.precoder_weights, compiled=False)
    held = Channels().held_out("test", model.settings.scenario, 6)
    ours, theirs = (one.solve_problem(held.seen, held.problem).beams for one in (model, twin))
    np.testing.assert_array_equal(ours, theirs)
