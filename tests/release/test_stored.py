"""What users stored with a release opens whole. `write_fixtures.py` says how the files were made."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import yaml
from release.releases import RELEASES, SOLVE, design_of
from running import figures, rows

import raylens
from raylens.cli import main
from raylens.config.migrations import has_unconjugated_paths
from raylens.config.study import read_study
from raylens.study.folder import claim
from raylens.study.launch import plan_for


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


def assert_stored_design(design, release, name):
    then = np.load(release.folder / "designs.npz")
    beams, precoder = design.beams, design.precoder
    if name == "scheduling, exact+refine":  # the search reaches the same beams, but in other places
        order = (beams[:, None] == then[f"{name} beams"][..., None]).argmax(axis=2)
        beams, precoder = (
            np.take_along_axis(beams, order, 1),
            np.take_along_axis(precoder, order[..., None], 1),
        )
    np.testing.assert_array_equal(beams, then[f"{name} beams"])
    np.testing.assert_allclose(precoder, then[f"{name} precoder"], atol=1e-5)
    np.testing.assert_allclose(design.rates, then[f"{name} rates"], atol=1e-4)


@pytest.mark.parametrize("name", ["default", "paper", "general"])
def test_a_model_gives_the_same_designs_also_when_saved_again(release, name, tmp_path):
    h = np.load(release.folder / "channels.npy")
    raylens.load(release.folder / f"{name}.safetensors").save(tmp_path / "model.safetensors")
    for path in (release.folder / f"{name}.safetensors", tmp_path):
        assert_stored_design(raylens.load(path).solve(h, 3, 20), release, name)


@pytest.fixture(scope="module")
def saved_again(tmp_path_factory):
    """For each release, a folder with its inputs, and its models as today's code saves them."""
    folders = {}
    for version, release in RELEASES.items():
        folders[version] = tmp_path_factory.mktemp("saved")
        for path in release.folder.glob("inputs.npz"):
            shutil.copy(path, folders[version])
        for path in release.folder.glob("*.safetensors"):
            raylens.load(path).save(folders[version] / path.name)
    return folders


@pytest.mark.parametrize(
    "version, solver, problem", [(version, *case) for version in RELEASES for case in RELEASES[version].cases]
)
def test_each_kind_of_problem_gets_the_same_designs(version, solver, problem, saved_again):
    release = RELEASES[version]
    for folder in (release.folder, saved_again[version]):
        assert_stored_design(design_of(folder, solver, problem), release, f"{solver}, {problem}")


@pytest.mark.parametrize("suffix, read", [("npz", np.load), ("mat", scipy.io.loadmat)])
def test_solve_writes_every_array_of_the_release(stored, suffix, read):
    assert main([*SOLVE, "--model", "default.safetensors", "--out", f"now.{suffix}"]) == 0
    now, then = read(f"now.{suffix}"), read(f"solved.{suffix}")
    for name in (name for name in then if not name.startswith("__")):
        assert (now[name].shape, now[name].dtype.kind) == (then[name].shape, then[name].dtype.kind)
        if then[name].dtype.kind != "U":
            np.testing.assert_allclose(now[name], then[name], atol=1e-6, err_msg=name)


def test_a_finished_study_is_evaluated_and_redrawn(release, stored, capsys):
    folder, then = stored / "finished", rows(release.folder / "finished")
    plainest = [row for row in then if row["variant"] in ("", "exact")]
    best = max(plainest, key=lambda row: float(row["validation_sum_rate"]))
    assert raylens.load(folder).info["trial"] == best["trial"]
    for row in then:
        error = f"scenario.angular_error={row['angular_error']}"
        assert main(["evaluate", str(folder / row["checkpoint"]), "--json", "--set", error]) == 0
        summary = json.loads(capsys.readouterr().out)
        for key in ("test_sum_rate", "envelope"):
            assert summary[key] == pytest.approx(float(row[key]), rel=1e-6)
    (folder / "results.csv").unlink()
    assert main(["report", str(folder)]) == 0
    assert_same_table(rows(folder), then)
    assert "<img" in (folder / "report.html").read_text()


def assert_warned(release, *texts):
    """Each text tells of the old reading of a path list, if the release had it."""
    assert {"unconjugated" in text for text in texts} == {release.unconjugated_paths}


def test_a_study_of_a_path_list_keeps_its_reading_and_says_so(release, stored, capsys, caplog):
    folder, [then] = stored / "path_list", rows(release.folder / "path_list")
    assert main(["evaluate", str(folder), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    for key in ("test_sum_rate", "envelope"):
        assert summary[key] == pytest.approx(float(then[key]), rel=1e-6)
    assert_warned(release, summary["channels"], caplog.text)
    assert main(["report", str(folder)]) == 0
    assert_same_table(rows(folder), [then])
    assert_warned(release, capsys.readouterr().out, (folder / "report.html").read_text())


def test_a_study_of_a_path_list_is_planned_with_its_reading_here_and_on_a_cluster(release, stored, uploaded):
    folder = stored / "path_list"
    shutil.copy(folder / "channels/site.txt", stored)
    values = read_study(folder / "config.yaml", False, [{"channels.file": "site.txt"}])
    then = raylens.load(folder).info["channels"]
    plan = plan_for(values, folder, "")
    with claim(folder, plan, "") as resumed:
        assert resumed and plan.file.fingerprint == then == uploaded(plan, folder)().file.fingerprint
    fresh = plan_for(values, stored / "new", "").file
    assert np.array_equal(plan.file.gains, fresh.gains.conj() if release.unconjugated_paths else fresh.gains)
    assert has_unconjugated_paths(plan.file.describe()) == release.unconjugated_paths
    assert not has_unconjugated_paths(fresh.describe())


@pytest.mark.slow
def test_a_study_of_a_path_list_is_resumed_to_the_same_figures(release, stored, command):
    folder, [then] = stored / "path_list", rows(release.folder / "path_list")
    shutil.copy(folder / "channels/site.txt", stored)
    shutil.rmtree(folder / "scores")
    done = command(*old_command(folder))
    assert "Resuming" in done.stdout
    for key in ("test_sum_rate", "envelope"):
        assert float(rows(folder)[0][key]) == pytest.approx(float(then[key]), rel=1e-6)
    assert_warned(release, done.stderr, (folder / "report.html").read_text())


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
        assert {key: curve[len(kept)][key] for key in old[-1]} == pytest.approx(old[len(kept)], rel=1e-3)
        assert len(curve) == len(old)
    for (_, validation, test), (_, old_validation, old_test) in zip(table, old_table, strict=True):
        assert float(validation) == pytest.approx(float(old_validation), rel=0.03)
        if float(validation) == pytest.approx(float(old_validation), rel=1e-6):  # the same checkpoint has won
            assert float(test) == pytest.approx(float(old_test), rel=0.03)
    assert (folder / "config.yaml").read_bytes() == (release.folder / "interrupted/config.yaml").read_bytes()


@pytest.mark.slow
def test_rllibs_own_checkpoint_trains_on(release):
    from raylens.study.local import local_ray

    with local_ray(1):
        from raylens.training.algorithm import BeamDQN

        algorithm = BeamDQN.from_checkpoint(str(release.folder / "rllib"))
        loss = algorithm.train()["losses/td_loss"]
        algorithm.stop()
    assert loss == pytest.approx(json.loads((release.folder / "rllib.json").read_text())["td_loss"], rel=1e-3)
