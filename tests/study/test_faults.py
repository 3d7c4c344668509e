"""Whatever befalls a study, it ends with the figures of one that was left alone."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import pytest
from running import NOT_LOGGED_IN, TINY, Running, figures, wandb_records, wandb_runs

import raylens

pytestmark = pytest.mark.slow

STUDY = [
    "sweep",
    "lr",
    "--quick",
    "--set",
    *TINY,
    "variants=null",
    "sweep.lr=[1e-2]",
    "seeds=[0,1]",
    "budget.iterations=20",
]
NO_WANDB = {"WANDB_MODE": "disabled"}


@pytest.fixture(scope="module")
def left_alone(command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    command(*STUDY, "resources.checkpoint_seconds=1000", "--out", folder, env=NO_WANDB)
    return figures(folder)


def checkpoints(folder, seed):
    """The numbers of a trial's complete checkpoints."""
    try:
        found = folder.glob(f"trials/*seed{seed}/checkpoint_*/checkpoint.json")
        return sorted(int(path.parent.name[-6:]) for path in found) or [-1]
    except FileNotFoundError:  # one was pruned under our feet
        return [-1]


def test_killed_moved_and_resumed_past_a_half_written_checkpoint(left_alone, command, tmp_path):
    first, moved = tmp_path / "first", tmp_path / "moved"
    with Running(tmp_path / "log", *STUDY, "--out", first) as study:
        study.wait_for(lambda: checkpoints(first, 0)[-1] >= 0)
        assert "another process" in command(*STUDY, "--out", first, status=2).stderr
        study.wait_for(lambda: checkpoints(first, 1)[-1] >= 4)
    first.rename(moved)
    *_, before, last = checkpoints(moved, 1)
    assert last < 20 and raylens.load(moved).info["iteration"] >= 0
    [replay] = moved.glob(f"trials/*seed1/checkpoint_{last:06d}/replay.safetensors")
    replay.write_bytes(replay.read_bytes()[:1000])
    [finished] = moved.glob("trials/*seed0/trial.json")
    written = finished.stat().st_mtime_ns
    model = finished.with_name("model.safetensors")
    model.write_bytes(model.read_bytes()[:1000])

    output = command(*STUDY, "--out", moved).stdout
    assert "Resuming" in output and f"seed 1: goes on from iteration {before}" in output
    assert figures(moved) == left_alone and finished.stat().st_mtime_ns == written
    runs = [history for run, history in wandb_runs(moved) if run.get("job_type") != "summary"]
    assert [[row["iteration"] for row in history] for history in runs] == [list(range(21))] * 2
    exits = [
        record["exit"]
        for run in moved.glob("wandb/offline-*")
        for record in wandb_records(run)
        if "exit" in record
    ]
    assert [one["exit_code"] for one in exits] == [0] * 3


def test_a_killed_study_of_tracks_resumes_exactly(tmp_path):
    tracks = "scenario={frames: 10, pilot_snr_db: 30}", "tracker={tuned: false, updates: 2}", "dqn.envs=8"
    fewer = "seeds=[0]", "budget.iterations=12", "data={validation_samples: 2, test_samples: 3}"
    arguments = *STUDY, *tracks, *fewer, "track_baselines=[]"
    hit, whole = tmp_path / "hit", tmp_path / "whole"
    with Running(tmp_path / "log", *arguments, "--out", hit, env=NO_WANDB) as study:
        study.wait_for(lambda: checkpoints(hit, 0)[-1] >= 3)
    assert checkpoints(hit, 0)[-1] < 12
    for folder in (hit, whole):
        with Running(tmp_path / "log", *arguments, "--out", folder, env=NO_WANDB) as study:
            assert ("goes on from iteration" in study.finish()) == (folder == hit)
    assert figures(hit) == figures(whole)


def test_ctrl_c_ends_everything_and_says_how_to_resume(tmp_path):
    with Running(tmp_path / "log", *STUDY, "budget.iterations=9999", "--out", tmp_path / "run") as study:
        study.wait_for(lambda: checkpoints(tmp_path / "run", 0)[-1] >= 3)
        assert len(study.family()) > 4
        os.killpg(study.process.pid, signal.SIGINT)
        deadline = time.monotonic() + 15
        assert study.process.wait(15) == 130
        while study.family() and time.monotonic() < deadline:
            time.sleep(0.1)
        assert study.family() == []
    output = study.log.read_text()
    assert "To resume:  raylens sweep lr --quick" in output and "Traceback" not in output


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="a remote env runner needs a second CPU")
def test_a_killed_trial_env_runner_and_precoder_actor_are_recovered(left_alone, tmp_path):
    arguments = [*STUDY, "seeds=[0]", "dqn.env_runners=1", "resources.cpus=2"]
    folder = tmp_path / "hit"
    with Running(tmp_path / "log", *arguments, "--out", folder, env=NO_WANDB) as study:
        for victim in ("ray::BeamRunner", "ray::PrecoderTrainer", "ray::ResourceTrainable"):
            reached = checkpoints(folder, 0)[-1]
            study.wait_for(lambda reached=reached: checkpoints(folder, 0)[-1] >= reached + 2)
            for process in study.wait_for(lambda victim=victim: study.named(victim)):
                process.kill()
        output = study.finish()
    assert output.count(": lost") == 3 and "Traceback" not in output
    assert figures(folder) == tuple(part[:1] for part in left_alone)


def test_a_full_disk_gives_a_clear_error_and_spoils_nothing(left_alone, command, tmp_path):
    enter = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*enter, "true"]).returncode:
        pytest.skip("no mount namespace for a small disk")
    (tmp_path / "small").mkdir()
    script = 'mount -t tmpfs -o size=4m none small && "$@" --out small/run; s=$?; cp -a small/run .; exit $s'
    full = subprocess.run(
        [*enter, "sh", "-c", script, "sh", sys.executable, "-m", "raylens", *STUDY],
        cwd=tmp_path,
        env=os.environ | NOT_LOGGED_IN | NO_WANDB,
        capture_output=True,
        text=True,
    )
    assert full.returncode == 2 and "No space left on device" in full.stderr, full.stdout + full.stderr
    assert "Traceback" not in full.stderr and 0 <= checkpoints(tmp_path / "run", 0)[-1] < 20
    command(*STUDY, "--out", tmp_path / "run", env=NO_WANDB)
    assert figures(tmp_path / "run") == left_alone


def test_s3_storage_during_a_wandb_outage(left_alone, command, tmp_path):
    """The study is killed and its folder lost: the bucket alone carries it on."""
    import boto3
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        endpoint = "{}:{}".format(*server.get_host_and_port())
        keys = {"aws_access_key_id": "test", "aws_secret_access_key": "test"}
        s3 = boto3.client("s3", "us-east-1", endpoint_url=f"http://{endpoint}", **keys)
        s3.create_bucket(Bucket="studies")
        env = {name.upper(): value for name, value in keys.items()} | {"AWS_EC2_METADATA_DISABLED": "true"}
        storage = f"storage=s3://studies/mine?scheme=http&region=us-east-1&endpoint_override={endpoint}"
        arguments = [*STUDY, storage, "--out", tmp_path / "run"]

        def stored():
            return " ".join(item["Key"] for item in s3.list_objects_v2(Bucket="studies").get("Contents", []))

        with Running(tmp_path / "log", *arguments, env=env | NO_WANDB) as study:
            study.wait_for(lambda: time.sleep(0.1) or "seed1/checkpoint_000002/checkpoint.json" in stored())
        shutil.rmtree(tmp_path / "run")
        with socket.socket() as dead:  # bound but not listening: W&B's server refuses every connection
            dead.bind(("127.0.0.1", 0))
            env |= {"WANDB_API_KEY": "a" * 40, "WANDB_BASE_URL": f"http://127.0.0.1:{dead.getsockname()[1]}"}
            output = command(*arguments, env=env).stdout
    finally:
        server.stop()
    assert "trials 1/1" in output and "goes on from iteration" in output
    assert "W&B cannot be reached" in output and "wandb sync" in output
    assert [len(history) for run, history in wandb_runs(tmp_path / "run") if run["job_type"] == "trial"] == [
        21
    ] * 2
    assert figures(tmp_path / "run") == left_alone
    assert raylens.load(tmp_path / "run").settings.lr == 1e-2
