"""The recipes in the tools themselves: they write channels, and a design must hold over their y = Hx.

RAYLENS_TOOLS_PYTHON names a Python that has both parts of Sionna and deepmimo, whose NumPy is not that of
raylens. Octave must be on the PATH. `make test-tools` builds such a Python and runs these tests.
Sionna RT aborts on LLVM 15 and runs on LLVM 19, whose library DRJIT_LIBLLVM_PATH can name.
"""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from channels import writers as w
from cli.test_channel_commands import MANUAL, block, rates_over_the_air, run_commands
from running import rows as result_rows

import raylens
from raylens.link.lens import AntennaArray, lens_matrix

pytestmark = pytest.mark.skipif("RAYLENS_TOOLS_PYTHON" not in os.environ, reason="needs the real tools")

SIONNA = """
import numpy as np, sionna.phy, torch
from sionna.phy.channel import ApplyOFDMChannel, gen_single_sector_topology
from sionna.phy.channel.tr38901 import PanelArray, UMi

sionna.phy.config.seed = 1
def panel(rows, columns, dual=False):
    kind = ("dual", "cross") if dual else ("single", "V")
    return PanelArray(rows, columns, *kind, "omni", 28e9)
model = UMi(28e9, "low", panel(1, {user_antennas}), panel({array}), "downlink", enable_pathloss=False)
model.set_topology(*gen_single_sector_topology(3, 8, "umi", indoor_probability=0.0))
{recipe}
# What arrives when each antenna sends a 1 in turn, through Sionna's own link.
antennas = h_freq.shape[4]
x = torch.eye(antennas, dtype=h_freq.dtype)[:, None, None, :, None, None].expand(-1, 3, 1, -1, 1, 4)
np.save("link.npy", torch.stack([ApplyOFDMChannel()(one, h_freq) for one in x], -1).numpy())
"""
SIONNA_RT = """
import numpy as np, sionna.rt as rt

scene = rt.load_scene(rt.scene.simple_street_canyon)
scene.frequency = 28e9
scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.add(rt.Transmitter("tx", [-30, 0, 20]))
for n in range(8):
    scene.add(rt.Receiver(f"rx{{n}}", [-15 + 3 * n, -6.5 + 1.7 * n, 1.5]))
{recipe}
scene.tx_array = rt.PlanarArray(num_rows=4, num_cols=8, pattern="iso", polarization="{polarisation}")
np.save("panel.npy", rt.PathSolver()(scene).cir(normalize_delays=False, out_type="numpy")[0])
"""
DEEPMIMO = """
import deepmimo as dm, numpy as np
from deepmimo.converters.wireless_insite.p2m_parser import paths_parser
from deepmimo.utils import get_mat_filename, save_mat

rays = paths_parser("site.p2m")
for key, values in rays.items():
    save_mat(values, key, get_mat_filename(key, 1, 0, 0))
def load(**changes):
    positions = dict(rx_pos=np.ones((len(rays["power"]), 3)), tx_pos=np.zeros((1, 3)), scene=dm.Scene())
    return dm.Dataset(rays | positions | changes)
def save(name, dataset, shape, user_shape=(1, 1), **options):
    antennas = dict(bs_antenna=dict(shape=shape), ue_antenna=dict(shape=user_shape))
    np.save(name, dataset.compute_channels(dm.ChannelParameters(**antennas, **options)))
dataset = load()
{recipe}
save("time.npy", load(), [8, 4], [2, 1], freq_domain=False)
# DeepMIMO refers a ray's phase to a corner of the array, and raylens to its centre.
azimuth, zenith = np.radians(rays["aod_az"]), np.radians(rays["aod_el"])
to_corner = 90 * (7 * np.sin(zenith) * np.sin(azimuth) + 3 * np.cos(zenith))
save("centred.npy", load(phase=rays["phase"] - to_corner), [8, 4], freq_domain=False)
"""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python(program):
    subprocess.run([os.environ["RAYLENS_TOOLS_PYTHON"], "-c", program], check=True, timeout=500)


def octave(program):
    subprocess.run(["octave", "--quiet", "--no-init-file", "--eval", program], check=True, timeout=100)


def assert_holds(h, link, array):
    """link: the tool's H, (samples, users, user antennas, antennas row by row)."""
    scale = np.sqrt((abs(h) ** 2).sum(axis=1).mean())
    design = raylens.scheme("ia-wmmse").solve(h / scale, 8, 30)
    combiners = np.linalg.svd(link).U[..., 0].conj()
    rows = np.einsum("ska,skan->skn", combiners, link) / scale
    power = abs(rows @ lens_matrix(array).conj()[design.beams].swapaxes(1, 2) @ design.precoder) ** 2
    signal = np.einsum("skk->sk", power)
    assert np.allclose(np.log2(1 + signal / (power.sum(axis=2) - signal + 1e-3)), design.rates, atol=1e-3)


def test_sionna_recipe():
    python(SIONNA.format(user_antennas=1, array="1, 64", recipe=block("Sionna", "python")))
    run_commands("Sionna")
    result, link = np.load("design.npz"), np.load("link.npy")[:, :, 0, 0]
    rows = link[result["file_sample"][:, None], result["file_users"]]
    each = [
        rates_over_the_air(dict(result) | {"precoder": result["precoder"][:, n]}, rows[:, :, n])
        for n in range(4)
    ]
    assert np.allclose(result["rates"], np.mean(each, axis=0), atol=1e-3)


def test_sionnas_band_is_solved_and_studied(command):
    recipe = block("Sionna", "python").replace("120e3", "100e6")
    python(SIONNA.format(user_antennas=1, array="1, 64", recipe=recipe))
    file = "sionna.npy", "--axes", "sionna"
    command("solve", *file, "--rf-chains", 10, "--snr-db", 30, "--out", "design.npz")
    result, link = dict(np.load("design.npz")), np.load("link.npy")[:, :, 0, 0]
    each = [
        rates_over_the_air(result | {"precoder": result["precoder"][:, n]}, link[:, :, n]) for n in range(4)
    ]
    assert result["beams"].shape == (3, 10) and np.allclose(result["rates"], np.mean(each, axis=0), atol=1e-3)
    command("sweep", "snr", "--quick", "--channels", *file, "--out", "run", "--set", "seeds=[0]")
    assert {(row["status"], row["subcarriers"]) for row in result_rows("run")} == {("finished", "4")}


def test_sionnas_impulse_response_on_a_dual_polarised_panel(caplog):
    python(SIONNA.format(user_antennas=2, array="4, 8, True", recipe=block("Sionna", "python")))
    band = {"subcarriers": 4, "bandwidth": 480e3, "wideband": False}
    h = raylens.read_channels("cir.npz", "sionna-cir", keep_scale=True, array="4x8x2", **band)
    assert not caplog.records
    link = np.load("link.npy")[:, :, :, 0].transpose(0, 3, 1, 2, 4).reshape(12, 8, 2, 2, 8, 4)[..., ::-1]
    assert_holds(h, link.swapaxes(-1, -2).reshape(12, 8, 2, 64), AntennaArray(4, 8, 2))
    raylens.read_channels("sionna.npy", "sionna")
    assert "looks planar" in caplog.text


@pytest.mark.parametrize(("polarisation", "array"), [("V", "4x8"), ("cross", "4x8x2")])
def test_sionnas_ray_tracer_gives_the_same_beams_from_its_array_and_from_its_rays(
    caplog, polarisation, array
):
    python(SIONNA_RT.format(polarisation=polarisation, recipe=block("Sionna RT", "python")))
    run_commands("Sionna RT")
    h = raylens.read_channels("panel.npy", "sionna-cir", array=array)[0]
    rays = raylens.read_channels("rays.npz", array="4x8")[0]
    assert not caplog.text
    if polarisation == "V":
        assert np.allclose(h, rays, atol=1e-3)
    # The users stand below the array, so their strongest beams are in the lower rows.
    strongest = (abs(h.reshape(-1, 32, 8)) ** 2).sum(axis=0).argmax(axis=0)
    assert (strongest // 8 < 2).all() and np.array_equal(strongest, abs(rays).argmax(axis=0))


def test_deepmimo_recipe_time_domain_and_scenario():
    receivers = list(w.insite_rows())[1:]
    site = w.text([["#"]] * 21 + [[15]] + receivers * 3)
    Path("site.p2m").write_text(site)
    python(DEEPMIMO.format(recipe=block("DeepMIMO", "python")))
    run_commands("DeepMIMO")
    result = np.load("design.npz")
    rows = np.load("deepmimo.npy")[result["file_users"], 0, :, 0]
    assert np.allclose(result["rates"], rates_over_the_air(result, rows), atol=1e-3)

    reached = np.flatnonzero(w.COUNTS * 3)
    for name, axes, link in [
        ("time.npy", "deepmimo-time", "time.npy"),
        ("power_t001_tx000_r000.npz", None, "centred.npy"),
        ("site.p2m", None, "centred.npy"),
    ]:
        h = raylens.read_channels(name, axes, users=12, keep_scale=True, array="4x8")[..., :4]
        link = np.load(link).sum(axis=3)[None, reached[:4]]
        # Rays are rendered at unit norm, and DeepMIMO takes InSite's dBm for dBW.
        factor = {"time.npy": 1, "site.p2m": np.sqrt(32e3)}.get(name, np.sqrt(32))
        assert_holds(h * factor, link, AntennaArray(4, 8))


CHANNELS = "randn('state', 1); H = 1e-6 * complex(randn(8, 64, 3), randn(8, 64, 3));"


def test_octave_recipe():
    save, check = re.findall(r"(?s)```matlab\n(.*?)```", MANUAL)
    octave(f"{CHANNELS}\n{save}")
    run_commands("MATLAB and Octave")
    octave(f"{CHANNELS}\n{check}\nsave('-v7', 'rates.mat', 'rates')")
    assert np.allclose(scipy.io.loadmat("rates.mat")["rates"].T, scipy.io.loadmat("design.mat")["rates"][0])


@pytest.mark.parametrize("form", ["-text", "-v6", "-v7", "-hdf5"])
def test_octaves_cells_and_structs(form):
    octave(f"""{CHANNELS}
        for k = 1:8, ue(k).h = squeeze(H(k, :, :)); ue(k).name = 'a'; end; ue(9).h = [];
        for n = 1:3, c{{n}} = H(:, :, n); end
        grid = cell(2, 3); grid{{2, 1}} = H; s.inner.H = H; s.range = 1:3; s.flag = true;
        save('{form}', 'all.mat'); save('-v7', 'link.mat', 'H')""")
    link = scipy.io.loadmat("link.mat")["H"].transpose(2, 0, 1)[:, :, None]
    for variable in ("H", "c", "grid{2,1}", "s.inner.H", "ue.h"):
        axes = "antenna,time,user,y=Hx" if variable == "ue.h" else "user,antenna,sample,y=Hx"
        h = raylens.read_channels("all.mat", axes, variable=variable, keep_scale=True)
        assert_holds(h, link, AntennaArray(1, 64))
