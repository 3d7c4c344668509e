import numpy as np
import pytest
from channels import writers

import raylens
from raylens import InputError
from raylens.channels.files import load_channels
from raylens.channels.options import sizes_of
from raylens.channels.planar import draw_vertical_and_polarisation
from raylens.channels.sets import Channels
from raylens.config.resolve import resolve
from raylens.config.settings import Scenario
from raylens.link.lens import AntennaArray, lens_matrix

PANEL = {"antennas": 64, "rows": 4, "polarisations": 2, "users": 4, "rf_chains": 4}


def test_a_linear_array_draws_the_papers_channels_and_nothing_more(channels):
    rng, again = np.random.default_rng(0), np.random.default_rng(0)
    scenario = Scenario(antennas=16, users=4, rf_chains=4)
    assert np.array_equal(Channels().draw(rng, "test", scenario, 3).true, channels(3, 16, 4))
    Channels().generate(again, scenario, 3)
    assert rng.random() == again.random()


def test_a_generated_line_of_sight_is_one_plane_wave_on_the_panel():
    h = Channels().held_out("test", Scenario(**PANEL, paths=0, fading=False), 5).true
    panel = (lens_matrix(AntennaArray(4, 8, 2)).conj().T @ h).swapaxes(1, 2).reshape(20, 2, 4, 8)
    assert np.allclose(np.linalg.norm(h, axis=1), 1)
    for step in (panel[:, :, 1:] / panel[:, :, :-1], panel[..., 1:] / panel[..., :-1]):
        assert np.allclose(step, step[:, :1, :1, :1]) and np.allclose(abs(step), 1) and step.std() > 0.5


def test_clusters_and_echoes_stay_together_up_a_column():
    rng, array, directions = np.random.default_rng(0), AntennaArray(4, 4), np.zeros((50, 4, 31))
    rays = draw_vertical_and_polarisation(rng, array, directions, cluster_spread=0.01)[0][..., 1:]
    assert rays.reshape(-1, 10).std(axis=1, ddof=1).mean() == pytest.approx(0.01, rel=0.1)
    assert rays.std() > 0.2
    echoes = draw_vertical_and_polarisation(rng, array, directions, echo_spread=0.1)[0]
    assert abs(echoes - echoes[..., :1]).max() <= 0.05


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"scenario.rows": 3}, "64 antennas do not divide into 3 row"),
        ({"scenario.polarisations": 3}, "polarisations should be less than or equal to 2"),
        ({"mix.antennas": [32, 36]}, "36 antennas do not divide"),
        ({"mix.antennas": [8], "mix.users": [9]}, "8 antennas cannot feed"),
    ],
)
def test_a_shape_that_does_not_fit_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        resolve({"scenario": PANEL}, changes)


def test_an_angular_error_moves_the_line_of_sight_along_its_row():
    held = Channels().held_out("test", Scenario(**PANEL, paths=0, angular_error=1 / np.pi), 5)
    seen, true = (np.abs(h).reshape(5, 8, 8, 4) for h in (held.seen, held.true))
    misses = [np.abs(seen - np.roll(true, beams, axis=2)).max(axis=(1, 2)) for beams in (1, -1)]
    assert np.min(misses, axis=0).max() < 1e-9 < np.max(misses, axis=0).min()


def test_a_file_imposes_its_array_and_rays_take_the_scenarios(channels, tmp_path):
    np.save(tmp_path / "h.npy", channels(1, 64, 30)[0])
    flat, planar = (load_channels(tmp_path / "h.npy", "antenna,user", array=a) for a in (None, "4x8x2"))
    assert sizes_of(planar, Scenario(users=4, rf_chains=4)) == PANEL
    assert sizes_of(flat, Scenario(**PANEL)) == PANEL | {"rows": 1, "polarisations": 1}
    with pytest.raises(InputError, match="check --array"):
        Channels(flat).check(Scenario(**PANEL))
    (site := tmp_path / "site.txt").write_text(writers.text(writers.path_list_rows()))
    scenario = Scenario(antennas=32, rows=4, users=1, rf_chains=1)
    free, fixed = (
        Channels(load_channels(site, array=a)).held_out("test", scenario, 2) for a in (None, "4x8")
    )
    assert np.array_equal(free.true, fixed.true)


def test_pilot_noise_on_a_panel_is_better_heeded_than_ignored():
    held = Channels().held_out("test", Scenario(**PANEL, snr_db=30, pilot_snr_db=20), 30)
    raw, robust = (
        raylens.scheme(name).solve_problem(held.seen, held.problem).rates_on(held.true, 30).sum()
        for name in ("greedy-wmmse", "nomp-greedy-robust")
    )
    assert robust > raw
