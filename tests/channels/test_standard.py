"""Channels of 3GPP TR 38.901, drawn with the real Sionna."""

import json
import pickle
import sys

import numpy as np
import pytest
from running import TINY, rows

import raylens
from raylens.channels import tr38901
from raylens.channels.data import Picks
from raylens.channels.files import load_channels
from raylens.channels.median_user import user_energies
from raylens.channels.sets import PARTS, Channels
from raylens.cli import main
from raylens.config.settings import Scenario
from raylens.config.study import read_study, shipped_configs
from raylens.link.lens import AntennaArray
from raylens.study.plan import make_plan

SMALL = {"antennas": 8, "users": 4, "samples": 25}


@pytest.fixture(scope="module", autouse=True)
def cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tr38901, "cache_folder", lambda: folder)
        yield folder


def unscaled(name="3gpp:umi", **options):
    return raylens.read_channels(name, keep_scale=True, **SMALL | options)


def users_of(h):
    return {user.tobytes() for user in np.moveaxis(h, -1, 1).reshape(len(h) * h.shape[-1], -1)}


def test_each_model_and_seed_gives_users_of_its_own():
    drawn = [unscaled(f"3gpp:{model}") for model in tr38901.MODELS] + [unscaled(seed=1)]
    assert {h.shape for h in drawn} == {(25, 8, 4)} and all(np.isfinite(h).all() for h in drawn)
    assert len(set().union(*map(users_of, drawn))) == 5 * 100


def test_users_come_from_the_cache_and_the_same_again_without_it(cache, monkeypatch):
    first = unscaled(antennas=6)
    tr38901.block_of_users.cache_clear()
    with monkeypatch.context() as patch:
        patch.delattr(tr38901, "impulse_response")
        np.testing.assert_array_equal(unscaled(antennas=6), first)
    tr38901.block_of_users.cache_clear()
    for block in cache.rglob("*.npy"):
        block.write_bytes(block.read_bytes()[:200])
    np.testing.assert_array_equal(unscaled(antennas=6), first)


def test_drawing_leaves_the_users_own_random_streams_alone():
    import torch
    from sionna.phy import config

    def numbers(between):
        config.seed = 3
        first = torch.rand(1), torch.rand(1, generator=config.torch_rng("cpu"))
        between()
        return [*first, torch.rand(1), torch.rand(1, generator=config.torch_rng("cpu")), config.seed]

    assert numbers(lambda: unscaled(seed=77)) == numbers(lambda: None)


def test_a_planar_band_is_what_sionnas_own_response_gives_when_read_as_a_file(tmp_path):
    import torch
    from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies

    frequencies = subcarrier_frequencies(4, 5e6)
    link = tr38901.Link("uma", False, AntennaArray(2, 3, 2), 28e9, tuple(frequencies.tolist()))
    gains, delays = map(torch.tensor, tr38901.impulse_response(link, (0, 50)))  # the first that is read
    response = cir_to_ofdm_channel(frequencies, gains[None, :, None, None, ..., None], delays[None, :, None])
    np.save(tmp_path / "h.npy", response.numpy())
    options = {"array": "2x3x2", "wideband": True, "keep_scale": True}
    stored = raylens.read_channels(tmp_path / "h.npy", "sionna", **options)
    drawn = raylens.read_channels("3gpp:uma", users=100, samples=1, subcarriers=4, bandwidth=2e7, **options)
    assert drawn.shape == (1, 4, 12, 100)
    np.testing.assert_allclose(drawn, stored, atol=1e-3)


def test_a_study_follows_its_scenario_and_keeps_its_parts_apart():
    channels = Channels(load_channels("3gpp:umi", keep_scale=True))
    scenario = Scenario(antennas=2, users=2, rf_chains=2)

    def drawn(part="test", source=channels, **changes):
        return source.held_out(part, scenario.model_copy(update=changes), 2).true

    pools = [channels.part(part, scenario) for part in PARTS]
    assert len({block for pool in pools for block in pool.blocks(scenario)}) == 50
    assert not users_of(drawn()) & users_of(drawn(source=Channels(channels.file, seed=1)))
    np.testing.assert_array_equal(drawn(source=pickle.loads(pickle.dumps(channels))), drawn())
    assert drawn(antennas=4, rows=2).shape == (2, 4, 2) and not np.allclose(drawn(carrier=3.5e9), drawn())
    narrow, wide = (drawn(subcarriers=3, bandwidth=bandwidth) for bandwidth in (1e3, 1e8))
    np.testing.assert_allclose(
        wide[:, 1], drawn(), atol=1e-5
    )  # the same users, and the carrier in the middle
    assert np.abs(narrow[:, 0] - drawn()).max() < 0.05 < np.abs(wide[:, 0] - drawn()).max()


@pytest.mark.parametrize(
    "flags, config, expected",
    [
        ({}, {}, {"antennas": 64, "carrier": 28e9, "subcarriers": 1}),
        ({"wideband": True}, {}, {"subcarriers": 16, "bandwidth": 16 * 5.76e6}),
        ({"wideband": True}, {"subcarriers": 2, "antennas": 32}, {"subcarriers": 2, "antennas": 32}),
        ({"wideband": True, "subcarriers": 3, "bandwidth": 1e8}, {}, {"subcarriers": 3, "bandwidth": 1e8}),
        ({"array": "2x4", "carrier": 3.5e9}, {}, {"antennas": 8, "rows": 2, "users": 8, "carrier": 3.5e9}),
    ],
)
def test_flags_and_config_set_the_scenario(flags, config, expected, tmp_path):
    channels = {"file": "3gpp:umi", "keep_scale": True} | flags
    (tmp_path / "a.yaml").write_text(json.dumps({"channels": channels, "scenario": config}))
    scenario = make_plan(read_study(tmp_path / "a.yaml")).trials[0].settings.scenario
    assert scenario.model_dump(include=set(expected)) == expected


def test_every_shipped_study_can_be_planned():
    for config in shipped_configs().glob("*.yaml"):
        assert make_plan(
            read_study(config, True, [{"channels": {"file": "3gpp:umi", "keep_scale": True}}])
        ).trials


def test_the_name_reaches_a_clusters_head(uploaded, tmp_path):
    plan = make_plan({"channels": {"file": "3gpp:inh", "keep_scale": True}})
    assert uploaded(plan, tmp_path / "run")().file.fingerprint == plan.file.fingerprint


@pytest.mark.parametrize(
    "arguments, words",
    [
        (["--channels", "3gpp:city"], "choose from 3gpp:umi, 3gpp:uma, 3gpp:rma, 3gpp:inh"),
        (["--axes", "sionna"], "leave out --axes"),
        (["--estimates", "h.npy"], "scenario.pilot_snr_db"),
        (["--carrier", "3e9", "--set", "scenario.carrier=4e9"], "--carrier is 3e+09, but scenario.carrier"),
        (["--set", "scenario.carrier=3e11"], "from 0.5e9 to 100e9"),
        (["--channels", "3gpp:rma", "--carrier", "6e10"], "carriers up to 30e9"),
        (["--set", "scenario.subcarriers=4", "scenario.bandwidth=2.5e9"], "which is 2e+09 Hz here"),
        (["--carrier", "3e9", "--wideband", "--subcarriers=4", "--bandwidth=4e8"], "which is 3e+08 Hz here"),
        (["--set", "scenario.antennas=2048"], "at most 1024 antennas"),
        (["--set", "scenario.angular_error=0.04"], "needs a path list"),
    ],
)
def test_what_cannot_be_drawn_is_refused(arguments, words, capsys, tmp_path):
    assert main(["train", "--out", str(tmp_path / "run"), "--channels", "3gpp:umi", *arguments]) == 2
    assert words in capsys.readouterr().err


def test_without_sionna_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna", None)
    with pytest.raises(raylens.InputError, match=r"pip install 'raylens\[3gpp\]'"):
        raylens.read_channels("3gpp:umi")


@pytest.mark.parametrize("version", ["0.19.2", "1.2.1", "2.0.1"])
def test_an_old_sionna_is_refused_with_what_to_install(monkeypatch, version):
    monkeypatch.setattr("sionna.__version__", version)
    with pytest.raises(raylens.InputError, match=f"Sionna 2.1 or later, and {version} is installed"):
        raylens.read_channels("3gpp:umi")


def test_drawing_starts_no_gpu(monkeypatch):
    import torch

    asked, fork_rng = [], torch.random.fork_rng
    monkeypatch.setattr(torch.random, "fork_rng", lambda **given: asked.append(given) or fork_rng(**given))
    unscaled(seed=78)
    assert asked == [{"devices": []}]


def test_no_user_is_lost_to_a_tilted_antenna():
    energies = user_energies(unscaled(antennas=64, samples=125))
    assert 10 * np.log10(np.percentile(energies, 1) / energies.mean()) > -11


def test_the_office_is_the_standards_hall_and_each_user_has_the_nearest_sector():
    with tr38901.seeded_sionna((0,)):
        users, stations, tilts, bearings = (x.numpy()[:, 0] for x in tr38901.drop_users("inh", 500)[:4])
    assert np.ptp(users, axis=0) == pytest.approx([120, 50, 0], abs=2) and not tilts.any()
    assert {tuple(site) for site in stations} == {(x, y, 3) for x in range(10, 120, 20) for y in (15, 35)}
    x, y, _ = (users - stations).T
    assert np.abs(x).max() <= 10 and np.cos(np.arctan2(y, x) - bearings[:, 0]).min() > 0.499


def test_the_specifications_version_is_named():
    assert "TR 38.901 V19.2" in load_channels("3gpp:umi").describe()


@pytest.mark.parametrize("options", [{"seed": 0}, {"seed": 1, "samples": 30}, {"wideband": True}])
def test_under_path_loss_the_users_who_are_read_have_unit_mean_energy(options):
    h = raylens.read_channels("3gpp:rma+pathloss", **SMALL | options)
    assert user_energies(h).mean() == pytest.approx(1)


@pytest.mark.slow
def test_under_path_loss_a_studys_three_parts_have_unit_mean_energy_together():
    parts = load_channels("3gpp:rma+pathloss").split(1)
    users = [part.take(Picks(*np.broadcast_arrays(part.rows[None], 0, 0)), 2) for part in parts]
    assert user_energies(np.concatenate(users, axis=2)).mean() == pytest.approx(1)


@pytest.mark.slow
def test_the_mean_user_has_unit_energy_and_path_loss_is_off_unless_asked_for(caplog):
    h = raylens.read_channels("3gpp:umi", antennas=16, users=8, samples=150)
    assert user_energies(h).mean() == pytest.approx(1, rel=0.1) and not caplog.text
    raylens.read_channels("3GPP:UMi+pathloss", **SMALL)
    assert "dB below the mean user" in caplog.text
    assert user_energies(unscaled("3gpp:umi+pathloss")).mean() < 1e-6


@pytest.mark.slow
def test_the_defaults_give_the_directions_of_the_public_urban_file(public_data):
    def statistics(h):
        power = np.abs(h) ** 2
        strongest = np.sort(power, axis=1)[:, -8:].sum(axis=1) / power.sum(axis=1)
        return strongest.mean(), power[:, 16:48].sum() / power.sum()

    stored = raylens.read_channels(public_data / "umi-28ghz/h_freq.npy", "sionna", keep_scale=True)
    drawn = raylens.read_channels("3gpp:umi", samples=60, keep_scale=True)
    assert drawn.shape[1:] == stored.shape[1:]
    assert statistics(drawn) == pytest.approx(statistics(stored), rel=0.07)


@pytest.mark.slow
def test_solve_and_inspect_take_the_channels_that_python_reads(tmp_path, capsys):
    sizes = [f"--{key}={value}" for key, value in SMALL.items()]
    out = tmp_path / "d.npz"
    solve = ["solve", "3gpp:umi", "--scheme=mm-zf", "--rf-chains=4", "--snr-db=30", f"--out={out}"]
    assert main([*solve, *sizes]) == 0 and main(["inspect", "3gpp:umi", "--no-plot", *sizes]) == 0
    design = raylens.scheme("mm-zf").solve(raylens.read_channels("3gpp:umi", **SMALL), 4, 30)
    np.testing.assert_allclose(np.load(out)["rates"], design.rates)
    assert capsys.readouterr().out.count("urban micro users of 3GPP TR 38.901") == 2


@pytest.mark.slow
@pytest.mark.long
def test_a_study_trains_resumes_and_is_evaluated_again(command, tmp_path):
    settings = [
        *TINY,
        "scenario.antennas=8",
        "variants.narrow.lr=0.01",
        "variants.band.scenario.subcarriers=2",
    ]
    study = ["train", "--channels", "3gpp:umi", "--out", tmp_path, "--set", *settings, "wandb.mode=disabled"]
    assert "blocks of 3GPP users 100/100" in command(*study).stdout
    found = rows(tmp_path)
    assert [(row["status"], row["subcarriers"]) for row in found] == [("finished", "1"), ("finished", "2")]
    assert "Resuming" in command(*study).stdout and "TR 38.901" in (tmp_path / "report.html").read_text()
    again = json.loads(command("evaluate", tmp_path, "--variant", "band", "--json").stdout)
    assert again["test_sum_rate"] == pytest.approx(float(found[1]["test_sum_rate"]))
