import h5py
import numpy as np
import pytest
import scipy.io

from raylens.channels.files import blocks, open_channels, read_channels
from raylens.errors import InputError, RaylensError
from raylens.link.lens import lens_matrix
from raylens.link.problem import Problem
from raylens.model import solve_file
from raylens.schemes import scheme

G = np.random.default_rng(0).normal(size=(70, 8, 6)).view(complex) * 1e-9
SOLVE = scheme("mm-rzf").solve


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    """A file of many blocks and batches."""
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 200)
    monkeypatch.setattr(solve_file, "SOLVE_VALUES", 100)
    monkeypatch.setattr(solve_file, "READ_VALUES", 300)
    np.save(tmp_path / "h.npy", G)
    return tmp_path / "h.npy"


def solve(source, out, axes="sample,antenna,user", rf_chains=4, **options):
    with open_channels(source, axes) as data:
        solver, problem = scheme("mm-rzf").solve_problem, Problem(rf_chains, 20)
        return solve_file.solve_channels(data, solver, out, problem, method="x", **options)


def load(path):
    if path.suffix == ".npz":
        return dict(np.load(path))
    if scipy.io.matlab.matfile_version(path)[0] == 1:
        return scipy.io.loadmat(path)
    with h5py.File(path) as file:
        arrays = {name: file[name][()].T for name in file}
    return arrays | {"precoder": arrays["precoder"]["real"] + 1j * arrays["precoder"]["imag"]}


@pytest.mark.parametrize(("name", "mat5_bytes"), [("r.npz", 0), ("r.mat", 10**9), ("r.mat", 0)])
def test_streamed_results_equal_one_call(tmp_path, source, monkeypatch, name, mat5_bytes):
    monkeypatch.setattr(solve_file, "MAT5_BYTES", mat5_bytes)
    steps = []
    solved = solve(source, tmp_path / "new" / name, progress=lambda done, total: steps.append((done, total)))
    result, design = load(solved.path), SOLVE(read_channels(source, "sample,antenna,user"), 4, 20)
    assert np.array_equal(result["beams"], design.beams)
    assert np.allclose(result["precoder"], design.precoder) and np.allclose(result["rates"], design.rates)
    assert solved.mean_sum_rate == pytest.approx(design.sum_rate.mean())
    assert len(steps) > 10 and steps[-1] == (70, 70) and result["format_version"] == 2
    assert [path.name for path in solved.path.parent.iterdir()] == [name]
    if name == "r.mat":
        assert np.array_equal(result["beams_from_1"], design.beams + 1)


@pytest.mark.parametrize("pool", [True, False])
def test_a_result_says_which_of_the_files_channels_it_is_for(tmp_path, source, pool):
    axes = "user,antenna,time" if pool else "sample,antenna,user"
    result = load(solve(source, tmp_path / "r.npz", axes, users=2, samples=30, seed=5).path)
    users = result["file_users"]
    g = (
        G[users, :, result["file_subcarrier"][:, None]]
        if pool
        else G[result["file_sample"][:, None], :, users]
    )
    h = result["channel_scale"] * lens_matrix(8) @ g.swapaxes(1, 2)
    assert np.allclose(h, read_channels(source, axes, users=2, samples=30, seed=5))
    assert np.allclose(result["rates"], SOLVE(h, 4, 20).rates)


def test_an_interruption_leaves_the_earlier_result_and_nothing_else(tmp_path, source):
    def interrupt(done, total):
        if done > 30:
            raise KeyboardInterrupt

    (tmp_path / "r.npz").write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        solve(source, tmp_path / "r.npz", progress=interrupt)
    assert (tmp_path / "r.npz").read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["h.npy", "r.npz"]


def test_bad_destinations_and_sizes(tmp_path, source):
    (tmp_path / "link.npz").symlink_to(source)
    (tmp_path / "folder.npz").mkdir()
    for name, message in [("link.npz", "file itself"), ("r.csv", ".npz or .mat"), ("folder.npz", "folder")]:
        with pytest.raises(InputError, match=message):
            solve_file.check_destination(tmp_path / name, {"the channel file": [source]})
    with pytest.raises(RaylensError, match="cannot write"):
        solve(source, source / "r.npz")
    with pytest.raises(InputError, match="--rf-chains must be from 3"):
        solve(source, tmp_path / "r.npz", rf_chains=2)
