"""What users stored with a release opens whole. `write_fixtures.py` says how the files were made."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import yaml
from release.releases import OWN_MODULE, RELEASES, SNR_DB, SOLVE, channels_of, design_of, load
from running import figures, rows

import raylens
from raylens.cli import main

TOLERANCE = 0.003  # of a stored model's rates

# A study on a misread file is neither evaluated nor resumed, as tests/migrate/ shows.
read_correctly = pytest.mark.parametrize(
    "release", [version for version in RELEASES if not RELEASES[version].unconjugated_paths], indirect=True
)


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    """A copy to work in."""
    monkeypatch.chdir(shutil.copytree(release.folder, tmp_path / "stored"))
    return Path.cwd()


def old_command(folder):
    return shlex.split(yaml.safe_load((folder / "config.yaml").read_text())["record"]["command"])[1:]


def assert_same_table(now, then):
    """Every column of the release, in its order and with its values."""
    assert [column for column in now[0] if column in then[0]] == list(then[0])
    for new, old in zip(now, then, strict=True):
        for column, value in old.items():
            assert new[column] == value or float(new[column]) == pytest.approx(float(value), 1e-9, 1e-9), (
                column
            )


def assert_old_rates(design, release, name, true, seen):
    """The users' rates, whose differences may add up to 0.3% of their sum.

    Format 3's fixtures hold them over the true channels, and the earlier ones over the seen channels.
    """
    stored = np.load(release.folder / "designs.npz")
    if f"{name} real rates" in stored:
        now, then = design.rates_on(true, SNR_DB), stored[f"{name} real rates"]
    else:
        now, then = design.rates_on(seen, SNR_DB), stored[f"{name} rates"]
    if "noisy planar" in name:  # NOMP meets near ties there, which 0.3.0 too breaks otherwise on another CPU
        assert now.sum() == pytest.approx(then.sum(), rel=0.03)
        closer_half = np.argsort(abs(now - then).sum(axis=1))[: len(now) // 2]
        now, then = now[closer_half], then[closer_half]
    assert abs(now - then).sum() <= TOLERANCE * then.sum(), f"sum-rates {now.sum(1)}, and then {then.sum(1)}"


@pytest.mark.parametrize("name", ["default", "paper", "general"])
def test_a_model_gives_its_old_rates_also_when_saved_again(release, name, tmp_path):
    h = np.load(release.folder / "channels.npy")
    raylens.load(release.folder / f"{name}.safetensors").save(tmp_path / "model.safetensors")
    for path in (release.folder / f"{name}.safetensors", tmp_path):
        assert_old_rates(raylens.load(path).solve(h, 3, SNR_DB), release, name, h, h)


def test_every_stored_model_opens_and_solves(release, stored):
    h = np.load("channels.npy")
    for path in stored.glob("*/**/model.safetensors"):
        assert raylens.load(path, allow=[OWN_MODULE]).solve(h, 3, SNR_DB).rates_on(h, SNR_DB).sum() > 0


@pytest.fixture(scope="module")
def saved_again(tmp_path_factory):
    """For each release, a folder with its inputs, and its models as today's code saves them."""
    folders = {}
    for version, release in RELEASES.items():
        folders[version] = tmp_path_factory.mktemp("saved")
        for path in [*release.folder.glob("inputs.npz"), *release.folder.glob("*.py")]:
            shutil.copy(path, folders[version])
        for path in release.folder.glob("*.safetensors"):
            load(path).save(folders[version] / path.name)
    return folders


@pytest.mark.parametrize(
    "version, solver, problem", [(version, *case) for version in RELEASES for case in RELEASES[version].cases]
)
def test_each_kind_of_problem_gets_its_old_rates(version, solver, problem, saved_again):
    release = RELEASES[version]
    true, seen = (channels_of(release.folder, problem, true) for true in (True, False))
    for folder in (release.folder, saved_again[version]):
        assert_old_rates(design_of(folder, solver, problem), release, f"{solver}, {problem}", true, seen)


@pytest.mark.parametrize("suffix, read", [("npz", np.load), ("mat", scipy.io.loadmat)])
def test_solve_writes_every_array_of_the_release(stored, suffix, read):
    assert main([*SOLVE, "--model", "default.safetensors", "--out", f"now.{suffix}"]) == 0
    now, then = read(f"now.{suffix}"), read(f"solved.{suffix}")
    for name in (name for name in then if not name.startswith("__")):
        assert (now[name].shape, now[name].dtype.kind) == (then[name].shape, then[name].dtype.kind)
        if then[name].dtype.kind != "U" and name != "format_version":
            np.testing.assert_allclose(now[name], then[name], atol=1e-6, err_msg=name)


def test_a_finished_study_is_evaluated_and_redrawn(release, stored, capsys):
    folder, then = stored / "finished", rows(release.folder / "finished")
    plainest = [
        row for row in then if row["variant"] in ("", "exact", "paper", "own_q_network", "own_precoder")
    ]
    best = max(plainest, key=lambda row: float(row["validation_sum_rate"]))
    assert raylens.load(folder, allow=[OWN_MODULE]).info["trial"] == best["trial"]
    for row in then:
        error = f"scenario.angular_error={row['angular_error']}"
        assert (
            main(
                ["evaluate", str(folder / row["checkpoint"]), "--json", "--set", error, "--allow", OWN_MODULE]
            )
            == 0
        )
        summary = json.loads(capsys.readouterr().out)
        for key in ("test_sum_rate", "envelope"):
            assert summary[key] == pytest.approx(float(row[key]), rel=TOLERANCE)
    (folder / "results.csv").unlink()
    assert main(["report", str(folder)]) == 0
    assert_same_table(rows(folder), then)
    assert "<img" in (folder / "report.html").read_text()


def test_a_study_of_a_path_list_is_redrawn_and_names_a_misreading(release, stored, capsys):
    folder = stored / "path_list"
    assert main(["report", str(folder)]) == 0
    assert_same_table(rows(folder), rows(release.folder / "path_list"))
    for text in (capsys.readouterr().out, (folder / "report.html").read_text()):
        assert ("unconjugated" in text) == release.unconjugated_paths


@read_correctly
def test_a_study_of_a_path_list_is_evaluated_to_the_same_figures(stored, capsys):
    [then] = rows("path_list")
    assert main(["evaluate", str(stored / "path_list"), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    for key in ("test_sum_rate", "envelope"):
        assert summary[key] == pytest.approx(float(then[key]), rel=TOLERANCE)


@pytest.mark.slow
@read_correctly
def test_a_study_of_a_path_list_is_resumed_to_the_same_figures(stored, command):
    folder, [then] = stored / "path_list", rows("path_list")
    shutil.copy(folder / "channels/site.txt", stored)
    shutil.rmtree(folder / "scores")
    assert "Resuming" in command(*old_command(folder)).stdout
    for key in ("test_sum_rate", "envelope"):
        assert float(rows(folder)[0][key]) == pytest.approx(float(then[key]), rel=TOLERANCE)


@pytest.mark.slow
def test_an_interrupted_study_goes_on_from_its_checkpoints(release, stored, command):
    folder = stored / "interrupted"
    before = [
        json.loads(sorted(t.glob("*/checkpoint.json"))[-1].read_text()) for t in folder.glob("trials/*")
    ]
    output = command(*old_command(folder)).stdout
    assert output.count("goes on from iteration") == len(before) >= 2
    (curves, table), (old_curves, old_table) = (
        figures(folder),
        json.loads(Path("uninterrupted.json").read_text()),
    )
    for manifest in before:
        kept = [{k: v for k, v in row.items() if k != "train/seconds"} for row in manifest["history"]]
        [(curve, old)] = [
            pair for pair in zip(curves, old_curves, strict=True) if pair[0][: len(kept)] == kept
        ]
        # On another processor, rounding leads training elsewhere in the end, but not within one iteration.
        expected = {key: pytest.approx(value, rel=1e-3) for key, value in old[len(kept)].items()}
        if release is RELEASES["0.2.0"]:
            # Its band's reward, a small difference of two rates, was estimated, and is now that of `solve`.
            slack = 1e-4 * old[len(kept)]["train/sum_rate"]
            expected["train/reward"] = pytest.approx(old[len(kept)]["train/reward"], abs=slack)
        assert {key: curve[len(kept)][key] for key in expected} == expected
        assert len(curve) == len(old)
    for (_, validation, test), (_, old_validation, old_test) in zip(table, old_table, strict=True):
        assert float(validation) == pytest.approx(float(old_validation), rel=0.03)
        if float(validation) == pytest.approx(float(old_validation), rel=1e-6):  # the same checkpoint has won
            assert float(test) == pytest.approx(float(old_test), rel=0.03)
    assert (folder / "config.yaml").read_bytes() == (release.folder / "interrupted/config.yaml").read_bytes()


@pytest.mark.slow
def test_rllibs_own_checkpoint_trains_on(release):
    from raylens.cluster.local import local_ray

    with local_ray(1):
        from raylens.training.algorithm import BeamDQN

        algorithm = BeamDQN.from_checkpoint(str(release.folder / "rllib"))
        loss = algorithm.train()["losses/td_loss"]
        algorithm.stop()
    assert loss == pytest.approx(json.loads((release.folder / "rllib.json").read_text())["td_loss"], rel=1e-3)
