"""The real W&B client, against a server on loopback."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from report.wandb_stand_in import serving

from raylens.config.study import Study
from raylens.errors import InputError
from raylens.report import write_report
from raylens.study.wandb_account import account

KEY = "a" * 40
PUBLISH = """
import pathlib, sys
from raylens.evaluation.results import Results
from raylens.study import publishing, tracking
from raylens.study.plan import Trial

tracking.PATIENCE = float(sys.argv[3])
results = Results(pathlib.Path(sys.argv[1]))
study = results.study.model_copy(update={"wandb": type(results.study.wandb)()})
tracker = tracking.Tracker(study, results.folder)
one = results.record.trials[0]
tracker.complete(Trial(one.name, one.arm, "", {}, one.settings), one.history, one.status)
if sys.argv[2] == "summary":
    publishing.publish(results, tracker)
tracker.close()
"""
TRACK = """
import pathlib, sys
from raylens.config.study import Study
from raylens.evaluation.results import Results
from raylens.study import publishing, tracking
from raylens.study.plan import Trial

tracking.PATIENCE = 4.0
results = Results(pathlib.Path(sys.argv[1]))
tracker, one = tracking.Tracker(Study(name=sys.argv[2]), results.folder), results.record.trials[0]
trial = lambda arm: Trial(arm, arm, "", dict(), one.settings)
{}
"""


@pytest.fixture
def server(tmp_path, monkeypatch):
    """For a user who has never logged in."""
    for name in [name for name in os.environ if name.startswith(("WANDB_", "XDG_", "NETRC"))]:
        monkeypatch.delenv(name)
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    with serving() as server:
        yield server


@pytest.fixture(scope="module")
def reported(make_study):
    write_report(results := make_study({"seeds": [0]}))
    return results.folder


@pytest.fixture
def folder(reported, tmp_path):
    return shutil.copytree(reported, tmp_path / "my study")


def run(*command):
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=120)
    assert done.returncode == 0, done.stdout
    return done.stdout


def log_in(server):
    run("wandb", "login", "--no-verify", "--host", server.url, KEY)
    assert account(Study()).base_url == server.url  # or else the test would go on to W&B's own


def track(folder, steps, study="study"):
    """Runs these statements with a `tracker`, and `trial(arm)`, which gives a trial of that arm."""
    return run(sys.executable, "-c", TRACK.format(steps), folder, study)


def publish(folder, what="summary", patience=30):
    return run(sys.executable, "-c", PUBLISH, folder, what, str(patience))


def iterations(server):
    parts = (
        sent.get("files", {}).get("wandb-history.jsonl", {}).get("content", []) for sent in server.streamed
    )
    return [row["iteration"] for part in parts for row in map(json.loads, part) if "iteration" in row]


def test_a_real_login_is_found_at_the_default_host_and_at_another(server):
    assert account(Study()).mode == "offline"
    run("wandb", "login", "--no-verify", KEY)
    assert (account(Study()).mode, account(Study()).key) == ("online", KEY)
    run("wandb", "login", "--no-verify", "--host", server.url, "b" * 40)
    assert (account(Study()).base_url, account(Study()).key) == (server.url, "b" * 40)
    run("wandb", "offline")
    assert account(Study()).mode == "offline"


def test_the_project_comes_from_the_study_and_then_from_wandb(server, monkeypatch):
    def place(**own):
        found = account(Study(wandb=own))
        return found.entity, found.project

    assert place() == (None, "raylens")
    monkeypatch.setenv("WANDB_PROJECT", "lab/lenses")
    assert (place(), place(project="raylens")) == (("lab", "lenses"), (None, "raylens"))
    assert place(project="team/mine") == place(project="mine", entity="team") == ("team", "mine")
    for wrong in ({"project": "a/b/c"}, {"project": "a/"}, {"project": "a/b", "entity": "c"}):
        with pytest.raises(InputError, match="team/name"):
            place(**wrong)


def test_online_runs_reach_their_project_and_the_workspace_has_its_address(server, folder, monkeypatch):
    log_in(server)
    monkeypatch.setenv("WANDB_PROJECT", "lab/lenses")
    monkeypatch.setenv("WANDB_APP_URL", f"{server.url}/wandb")
    said = publish(folder)
    assert {(one["entity"], one["project"]) for one in server.runs if one.get("project")} == {
        ("lab", "lenses")
    }
    assert re.findall(r"\S+\?nw=\S+", said) == [f"{server.url}/wandb/lab/lenses?nw=abc"], said
    assert (
        iterations(server) == [0, 1, 2, 3]
        and server.committed == server.begun >= 2
        and "wandb sync" not in said
    )


def test_an_upload_under_a_rate_limit_ends_with_the_command_that_completes_it(server, folder):
    log_in(server)
    server.limited = True
    [command] = re.findall(r"To upload it:  (.*)", publish(folder, "trial", patience=4))
    assert iterations(server) == []
    server.limited = False
    run("bash", "-c", command)
    assert iterations(server) == [0, 1, 2, 3]


def test_offline_runs_are_uploaded_once_and_whole_from_another_machine(server, folder, tmp_path):
    publish(folder)
    [command] = re.findall(r"To upload them:  (.*)", publish(folder))
    assert len(list(folder.glob("wandb/offline-run-*"))) == 2
    shutil.rmtree(tmp_path / "home")
    (tmp_path / "home").mkdir()
    folder.rename(tmp_path / "moved study")
    log_in(server)
    said = run("bash", "-c", command.replace("my study", "moved study"))
    assert iterations(server) == [0, 1, 2, 3] and server.committed == server.begun >= 2, said
    assert any(b"test_sum_rate" in upload and b'"columns"' in upload for upload in server.uploads)
    assert server.uploads.count(b"the best model") == 2  # in the artifact, and among the run's files


def started(server):
    return {one["name"]: one for one in server.runs if one.get("displayName")}


@pytest.mark.slow
def test_a_deleted_run_starts_afresh_online_and_is_then_resumed(server, folder):
    log_in(server)
    begin = "tracker.log(trial('a'), one.history[:2]); tracker.close()"
    track(folder, begin)
    server.deleted = set(started(server))
    server.runs.clear()
    server.streamed.clear()
    said = track(folder, begin)
    assert "starts afresh" in said and "offline" not in said and iterations(server) == [0, 1]
    [fresh] = started(server)
    said = track(
        folder, "[tracker.complete(trial(a), one.history, 'finished') for a in 'ab']; tracker.close()"
    )
    assert "W&B" not in said and len(started(server)) == 2
    assert started(server)[fresh]["displayName"] == "a, seed 0"


@pytest.mark.slow
def test_runs_that_are_queued_when_time_is_up_are_written_offline(server, folder):
    log_in(server)
    server.limited = True
    steps = """
import threading
for arm in "ab":
    tracker.log(trial(arm), one.history)
tracker.submit((online := threading.Event()).set)
online.wait()
for arm in "abc":
    tracker.complete(trial(arm), one.history, "finished")
publishing.publish(results, tracker)
tracker.close(0.1)
"""
    said = track(folder, steps)
    assert len(list(folder.glob("wandb/offline-run-*"))) == 2, said
    server.limited = False
    for command in re.findall(r"To upload \w+:  (.*)", said):
        run("bash", "-c", command)
    assert sorted(iterations(server)) == sorted([0, 1, 2, 3] * 3)
    assert sorted(one["jobType"] for one in started(server).values()) == ["summary", *["trial"] * 3]
    assert b"the best model" in server.uploads


@pytest.mark.slow
def test_long_names_are_shortened_and_stay_apart(server, folder):
    log_in(server)
    arms = [f"{'x' * 100}{middle}{'y' * 100}" for middle in "ab"]
    steps = f"[tracker.complete(trial(a), one.history, 'finished') for a in {arms}]; tracker.close()"
    assert "W&B" not in track(folder, steps, study="z" * 200)
    names = {one["displayName"] for one in started(server).values()}
    assert len(names) == 2 and all(re.fullmatch("x+.*y+, seed 0", name) for name in names)
    assert len({one["groupName"] for one in started(server).values()}) == 1


def test_the_users_own_run_outlives_a_study(server, folder):
    log_in(server)
    steps = """
import wandb
own = wandb.init(project="mine")
tracker = tracking.Tracker(Study(), results.folder)
tracker.complete(trial("a"), one.history, "finished")
tracker.close()
assert wandb.run is own
own.log(dict(iteration=99))
own.finish()
"""
    track(folder, steps)
    assert iterations(server) == [0, 1, 2, 3, 99]
