"""The main job, once, and what it leaves behind."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from running import NOT_LOGGED_IN, TINY, rows, wandb_runs

import raylens
from raylens.study.provenance import git_state

SCRIPT = Path(__file__).parents[2] / "studies" / "lr_sweep.py"
SETTINGS = [
    "--quick",
    "--set",
    *TINY,
    "variants=null",
    "sweep.lr=[1e-2,1e12]",
    "seeds=[0,1]",
    "budget.iterations=4",
]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Run from another folder, with a home and a long TMPDIR of its own, and under strace if there is one."""
    place = tmp_path_factory.mktemp("my study")
    (place / "home").mkdir()
    trace = (
        ["strace", "-f", "--seccomp-bpf", "-e", "trace=connect", "-o", "trace"]
        if shutil.which("strace")
        else []
    )
    home = {"HOME": str(place / "home"), "RAYLENS_CACHE": str(raylens.cache.cache_folder())}
    (deep := place / ("a long folder for temporary files " * 3)).mkdir()
    home["TMPDIR"] = str(deep)
    done = subprocess.run(
        [*trace, sys.executable, SCRIPT, *SETTINGS],
        cwd=place,
        env=os.environ | NOT_LOGGED_IN | home,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return place / "runs" / "lr", done.stdout + done.stderr


def test_the_folder_and_the_output(study):
    folder, output = study
    for name in ("report.html", "model.safetensors", "figures", "tune", "wandb"):
        assert (folder / name).exists()
    config = yaml.safe_load((folder / "config.yaml").read_text())
    assert config["scenario"]["users"] == 4 and config["dqn"]["gamma"] == 0.5
    assert "lr_sweep.py --quick" in config["record"]["command"] and "ray" in config["record"]["versions"]
    assert config["record"]["git"] == git_state()
    for words in ("this machine", "It has 4 trials", "trials 4/4", "wandb sync", "greedy-wmmse"):
        assert words in output
    assert "Traceback" not in output
    at_home = {path.name for path in (folder.parents[1] / "home").iterdir()}
    assert not {"ray_results", "ray_bootstrap_config.yaml", ".ray"} & at_home


def test_nothing_outside_is_contacted(study):
    if not (trace := study[0].parents[1] / "trace").exists():
        pytest.skip("strace is not installed")
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', trace.read_text()))
    assert "127.0.0.1" in {address.removeprefix("::ffff:") for address in addresses}
    assert all(
        address.removeprefix("::ffff:").startswith("127.") or address == "::1" for address in addresses
    )


def test_a_diverged_trial_fails_and_the_others_go_on(study):
    table = rows(study[0])
    assert [(float(r["lr"]), r["seed"], r["status"]) for r in table] == [
        (1e-2, "0", "finished"),
        (1e-2, "1", "finished"),
        (1e12, "0", "failed"),
        (1e12, "1", "failed"),
    ]
    assert table[2]["test_sum_rate"] == "" and "diverged" in table[2]["error"]


def test_the_best_checkpoint_is_restored_and_gives_its_figure_again(study, command, tmp_path):
    moved = shutil.copytree(study[0], tmp_path / "moved", symlinks=True)
    best = max(rows(moved)[:2], key=lambda row: float(row["validation_sum_rate"]))
    histories = [t["history"] for t in json.loads((moved / "study.json").read_text())["trials"][:2]]
    assert all([row["iteration"] for row in history] == [0, 1, 2, 3, 4] for history in histories)
    assert histories[0][0]["env_steps"] == 0  # the curve starts untrained
    highest = max(row["validation/sum_rate"] for history in histories for row in history)
    checkpoint = moved / best["checkpoint"]
    for path in (moved, checkpoint, checkpoint.parent, checkpoint / "model.safetensors"):
        assert raylens.load(path).info["validation_sum_rate"] == highest
    summary = json.loads(command("evaluate", moved, "--json").stdout)
    assert summary["test_sum_rate"] == pytest.approx(float(best["test_sum_rate"]), rel=1e-12)
    assert summary["envelope"] == pytest.approx(float(best["envelope"]), rel=1e-12)
    (moved / "report.html").unlink()
    command("report", moved)
    assert (moved / "report.html").exists()


def test_each_trial_has_an_offline_run_with_every_iteration(study):
    runs = [(run, history) for run, history in wandb_runs(study[0]) if run.get("job_type") == "trial"]
    assert len(runs) == 4 and {run["run_group"] for run, _ in runs} == {"lr"}
    for run, history in runs:
        if run["config"]["update"]["lr"] == 1e-2:
            assert [row["iteration"] for row in history] == [0, 1, 2, 3, 4]
            wanted = {"losses/td_loss", "losses/precoder_loss", "validation/sum_rate", "baselines/envelope"}
            assert wanted <= set(history[-1])


def test_a_changed_config_is_refused_by_name(study, command):
    before = (study[0] / "config.yaml").read_bytes()
    error = command("sweep", "lr", *SETTINGS, "dqn.gamma=0.9", "--out", study[0], status=2).stderr
    assert "dqn.gamma was 0.5 and is now 0.9" in error and error.count("\n") == 1
    assert (study[0] / "config.yaml").read_bytes() == before


@pytest.mark.parametrize(
    "setting, words",
    [
        ("resources.cpus_per_trial=999", "999 CPUs"),
        ("scenario.user=3", "scenario.users"),
        ("dqn.env_runners=999", "CPUs"),
        ("dqn.buffer_size=10000000000", "dqn.buffer_size should be less than or equal to 100000000"),
        ("wandb.project=a:b", "Invalid project name"),
    ],
)
def test_bad_settings_stop_before_anything_is_made(command, tmp_path, setting, words):
    error = command("sweep", "lr", "--set", setting, cwd=tmp_path, status=2).stderr
    assert words in error and error.count("\n") == 1
    assert not any(tmp_path.iterdir())
