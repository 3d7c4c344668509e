"""A setting either changes the channels, or is known not to and is refused."""

import numpy as np
import pytest

from raylens.channels.files import load_channels
from raylens.channels.sets import Channels
from raylens.config.settings import Mix, Scenario
from raylens.errors import InputError

SMALL = {"antennas": 8, "users": 2, "rf_chains": 2}
CHANGES = {"paths": 1, "scatter_power": 0.5, "sector": 0.5, "echo_spread": 0.5, "fading": False}
CHANGES |= {"cluster_spread": 0.1, "blockage": 0.9, "shadowing_db": 3, "delay_spread": 1e-7}
CHANGES |= {"bandwidth": 1e8, "carrier": 6e9}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("files"), np.random.default_rng(0)
    rays = [
        f"{n // 2},-80,{a * 360},{b * 120 - 60},0,{c * 50}" for n, (a, b, c) in enumerate(rng.random((40, 3)))
    ]
    (folder / "rays.csv").write_text("\n".join(["user,power_dbm,phase_deg,az_deg,el_deg,delay_ns", *rays]))
    np.save(folder / "band.npy", rng.normal(size=(20, 3, 16)).view(complex))
    return {
        "generated": None,
        "rays": load_channels(folder / "rays.csv"),
        "rays on a band": load_channels(folder / "rays.csv", subcarriers=3, bandwidth=1e9, carrier=28e9),
        "vectors": load_channels(folder / "band.npy", "user,subcarrier,beam"),
    }


@pytest.mark.parametrize("subcarriers", [1, 3])
@pytest.mark.parametrize("source", ["generated", "rays", "rays on a band", "vectors"])
def test_exactly_the_settings_that_change_no_channel_are_refused(files, source, subcarriers):
    channels, scenario = Channels(files[source]), Scenario(**SMALL, subcarriers=subcarriers)
    before = channels.held_out("test", scenario, 4).true
    for key, value in CHANGES.items():
        changed = scenario.model_copy(update={key: value})
        if np.array_equal(channels.held_out("test", changed, 4).true, before):
            with pytest.raises(InputError, match=f"scenario.{key} would have no effect, as "):
                channels.check_acts([scenario, changed], [key])
        else:
            channels.check_acts([scenario, changed], [key])


def test_it_is_enough_that_a_setting_acts_in_one_scenario_or_under_the_mix(files):
    channels = Channels(files["rays"])
    channels.check_acts([Scenario(), Scenario(source="generated")], ["paths"])
    channels.check_acts([Scenario()], ["bandwidth"], Mix(subcarriers=[1, 4]))


@pytest.mark.parametrize(
    "mix, words", [({"subcarriers": [3, 8]}, "3 subcarrier"), ({"rows": [2]}, "--array")]
)
def test_a_mix_that_the_file_cannot_follow_is_refused(files, mix, words):
    with pytest.raises(InputError, match=words):
        Channels(files["vectors"]).check_mix(Scenario(**SMALL), Mix(**mix))
