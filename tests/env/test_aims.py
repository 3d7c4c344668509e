"""The env under other objectives, and with scheduling."""

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from untrained import in_torch, untrained

from raylens.channels.sets import Channels
from raylens.env.single import BeamSelectionEnv

SMALL = {"antennas": 16, "users": 4, "rf_chains": 4, "snr_db": 20}
AIMS = [
    {"objective": "max_min"},
    {"objective": "proportional_fair"},
    {"weights": 1},
    {"weights": 1, "users": 9, "schedule": True},
]


@pytest.mark.filterwarnings("ignore:.*alternative render modes")
def test_it_passes_the_checker_on_a_mix_of_objectives_under_an_error():
    mix = {"objective": ["sum_rate", "max_min"], "weights": [0, 1], "users": [2, 4]}
    check_env(BeamSelectionEnv(**SMALL, pilot_snr_db=20, mix=mix))


@pytest.mark.parametrize("aim", [*AIMS, {"objective": "max_min", "angular_error": 0.04}])
def test_the_compiled_selector_is_the_one_that_trains(aim):
    model = untrained({"scenario": SMALL | aim})
    twin = in_torch(model)
    held = Channels().held_out("test", model.settings.scenario, 6)
    ours, theirs = (one.solve_problem(held.seen, held.problem).beams for one in (model, twin))
    np.testing.assert_array_equal(ours, theirs)
