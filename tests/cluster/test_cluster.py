"""`ray up` from a laptop against a head and two workers, studies on them, and `ray down`.

The tests share one cluster and run in order. The head has no CPUs to offer and each worker has one, and a
gate holds trials in mid-training, so nothing depends on timing.
"""

import hashlib
import json
import re
import secrets
import shutil
import signal
import subprocess
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from cluster.hosts import ADDRESSES, HERE, HOME, USER, Lab, other_python, wait_for
from own_parts import NETWORK, PRECODER, save_examples
from running import rows

import raylens
from raylens.cluster.jobs import PIECE

pytestmark = pytest.mark.cluster

KEY = secrets.token_hex(20)
TINY = (
    "--quick --channels ~/channels.npz --axes sample,beam,user --set variants=null lr=1e-3 baselines=[ia-zf] "
    "reward.kind=gate:GatedReward budget.iterations=3 budget.steps_per_iteration=128 dqn.envs=8 "
    "dqn.learning_starts=64 precoder.updates=1 data.validation_samples=8 data.test_samples=8 "
    "resources.checkpoint_seconds=0"
)
# The manual's examples, which only the laptop has.
OWN = " ".join(f"{key}={part}" for key, part in (NETWORK | PRECODER).items())
# Not from the checkout, where cluster.yaml is.
STUDY = f"python checkout/studies/lr_sweep.py {TINY} seeds=[0,1] {OWN} baselines=[my_scheme:Matched]"
ALLOW = "allow=['my_q_network', 'my_trainable_precoder']"
SMALL = f"{TINY} seeds=[2] wandb.mode=disabled"
WANDB = f"export WANDB_BASE_URL=http://{ADDRESSES['laptop']}:8080;"
WHERE = "python -c 'from raylens.cluster.discovery import find_cluster; print(find_cluster())'"


class Command:
    """One that runs on a host while the test goes on."""

    def __init__(self, host, command, before=""):
        self._log = host.home.parent / f"{secrets.token_hex(4)}.log"
        self._process = host.start(f"{before} exec env --default-signal=INT {command}", self._log)

    @property
    def output(self):
        return self._log.read_text()

    def until(self, condition, what):
        def reached():
            running = self._process.poll() is None
            found = condition()
            assert found or running, f"it ended before {what}:\n{self.output}"
            return found

        return wait_for(reached, what)

    def until_it_says(self, text):
        return self.until(lambda: text in self.output, f"it said {text!r}")

    def send(self, number):
        psutil.Process(self._process.pid).children()[0].send_signal(number)
        return self.wait()

    def wait(self):
        return self._process.wait(600)


def api(head, path):
    """The Jobs API's own answer, asked on the head."""
    script = (
        "import pathlib, urllib.request as u; token = pathlib.Path('.ray/auth_token').read_text().strip(); "
        f"print(u.urlopen(u.Request('http://127.0.0.1:8265{path}', None, "
        "{'Authorization': 'Bearer ' + token})).read().decode())"
    )
    return json.loads(head.run(f'python -c "{script}"'))


def submitted(head):
    return {job["submission_id"]: job for job in api(head, "/api/jobs/") if job["submission_id"]}


def trials(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.glob("trials/*/trial.json"))]


@pytest.fixture(scope="module")
def lab(tmp_path_factory, channels):
    with Lab(tmp_path_factory.mktemp("lab")) as built:
        lab = SimpleNamespace(**built.hosts, hosts=built.hosts.values())
        lab.workers = [lab.worker1, lab.worker2]
        # Padded, so that the upload has more than one piece.
        np.savez(lab.laptop.home / "channels.npz", h=channels(60, 16, 4), padding=np.zeros(PIECE, np.uint8))
        (lab.laptop.home / ".netrc").write_text(
            f"machine {lab.laptop.address}:8080 login user password {KEY}"
        )
        save_examples(lab.laptop.home)
        shutil.copy(HERE / "wandb_server.py", lab.laptop.home)
        lab.server = Command(lab.laptop, "python wandb_server.py")
        lab.server.until_it_says("listening")

        config = lab.laptop.home / "checkout" / "cluster.yaml"
        text = config.read_text().replace("YOUR_USER", USER)
        for name in ("head", "worker-1", "worker-2"):
            text = text.replace(f"{name}.invalid", ADDRESSES[name.replace("-", "")])
        config.write_text(text)
        lab.before = lab.laptop.run(f"cd checkout; {WHERE}")
        lab.laptop.run("cd checkout; ray up --yes cluster.yaml")
        yield lab


@pytest.fixture(scope="module")
def study(lab):
    """A study through a killed command, a rebooted laptop, Ctrl-C, a lost connection and a dead worker."""
    seen = SimpleNamespace(folder=lab.laptop.home / "runs" / "lr")
    for worker in lab.workers:
        (worker.home / "hold").touch()
    first = Command(lab.laptop, STUDY, WANDB)
    first.until(lambda: all((w.home / "held").exists() for w in lab.workers), "both workers trained")
    seen.command_lines = [" ".join(p.info["cmdline"] or ()) for host in lab.hosts for p in host.processes()]
    saved = sorted(lab.head.home.glob("raylens-cluster/studies/*/lr/trials/*/*_000001/checkpoint.json"))
    seen.saved = [json.loads(path.read_text())["history"] for path in saved]
    assert lab.laptop.processes("ssh")
    first.send(signal.SIGKILL)
    seen.first = first.output
    wait_for(lambda: not lab.laptop.processes("ssh"), "the tunnel's end")
    lab.laptop.run("find /tmp -mindepth 1 -maxdepth 1 -name 'ray*' -exec rm -r {} +")

    seen.changed = lab.laptop.run(f"{STUDY} dqn.gamma=0.9", status=2)
    seen.too_large = lab.laptop.run(f"{STUDY} resources.cpus_per_trial=2 --out runs/large", status=2)
    second = Command(lab.laptop, STUDY, WANDB)
    second.until_it_says("folder on the head")
    seen.detached = second.send(signal.SIGINT), second.output

    third = Command(lab.laptop, STUDY, WANDB)
    third.until_it_says("Attaching")
    lab.laptop.processes("ssh")[0].kill()
    lab.worker1.kill()
    (lab.worker2.home / "hold").unlink()
    assert third.wait() == 0, third.output
    seen.last = third.output
    return seen


def test_the_study_says_where_it_runs(lab, study):
    assert lab.before.strip() == "None"
    assert f"Running lr on the cluster raylens at {lab.head.address}" in study.first
    assert "raylens.study.remote.driver" in "".join(study.command_lines)


def test_the_nodes_run_their_own_install_of_the_checkout(lab, study):
    for node in (lab.head, lab.worker2):
        found = node.run("raylens-cluster/venv/bin/python -c 'import raylens; print(raylens.__file__)'")
        assert found.strip() == f"{HOME}/raylens-cluster/code/raylens/__init__.py"


@pytest.mark.skipif(not other_python(), reason="the system has no Python of another patch version")
def test_a_node_with_another_patch_of_python_takes_part_and_is_named(study):
    assert f"The node worker2 has Python {other_python()}, and the head has" in study.last
    assert "The node worker1" not in study.last


def test_the_same_command_attaches_and_ctrl_c_detaches(lab, study):
    status, output = study.detached
    assert status == 130
    assert "To attach again:  python checkout/studies/lr_sweep.py --quick" in output
    assert "Attaching to lr, which is running" in study.last
    assert "The connection is lost" in study.last
    identity = json.loads((study.folder / "cluster.json").read_text())["study"]
    assert [job["status"] for name, job in submitted(lab.head).items() if identity in name] == ["SUCCEEDED"]


def test_a_changed_config_and_a_trial_too_large_are_refused(study):
    assert "dqn.gamma was 0.5 and is now 0.9" in study.changed
    assert "a trial asks for 2 CPUs, and the cluster has 1" in study.too_large


def test_the_dead_workers_trial_goes_on_from_its_checkpoint(lab, study):
    assert "goes on from iteration 1" in study.last
    assert study.last.count(f"finished on {lab.worker2.address}") == 2
    assert [trial["status"] for trial in trials(study.folder)] == ["finished"] * 2
    for trial, saved in zip(trials(study.folder), study.saved, strict=True):
        assert [row["iteration"] for row in trial["history"]] == [0, 1, 2, 3]
        assert trial["history"][:2] == saved  # its timings too, which a fresh start would not repeat


def test_own_parts_train_and_are_scored_on_a_worker_that_has_no_file_of_them(lab, study):
    assert not list(lab.worker2.home.rglob("my_*.py"))
    assert all(float(row["test_sum_rate"]) > 0 for row in rows(study.folder))
    table = raylens.read_study(study.folder).table.set_index("scheme")
    assert table.sum_rate["my_scheme:Matched"] > 0


def test_the_folder_comes_back_whole_and_the_laptop_restores_the_best_model(lab, study):
    [there] = (path.parent for path in lab.head.home.glob("raylens-cluster/studies/*/lr/model.safetensors"))
    files = [p.relative_to(there) for p in there.rglob("[!.]*") if p.is_file() and not p.is_symlink()]
    assert len(files) > 20
    assert [p for p in files if not (study.folder / p).is_file()] == []
    assert f"raylens.load('{HOME}/runs/lr', {ALLOW})" in study.last
    assert study.last.count("raylens-cluster") == 1  # the line that names the head's folder

    best = max(
        study.folder.glob("trials/*/trial.json"),
        key=lambda path: max(row["validation/sum_rate"] for row in json.loads(path.read_text())["history"]),
    )
    assert (study.folder / "model.safetensors").read_bytes() == best.with_name(
        "model.safetensors"
    ).read_bytes()
    solve = f"raylens.load('runs/lr', {ALLOW}).solve(numpy.load('channels.npz')['h'], 4, 40).rates"
    assert float(lab.laptop.run(f'python -c "import numpy, raylens; print({solve}.sum(1).min())"')) > 0


def test_the_wandb_key_reaches_the_job_and_is_kept_nowhere(lab, study):
    assert f"wandb {lab.head.address} {hashlib.sha256(KEY.encode()).hexdigest()}" in lab.server.output
    assert KEY not in "".join([*study.command_lines, study.first, study.last])
    assert KEY not in json.dumps(api(lab.head, "/api/jobs/"))
    search = ["grep", "-rlsF", "--file=-", *(host.home.parent for host in lab.hosts)]
    holders = subprocess.run(search, input=KEY, capture_output=True, text=True).stdout.splitlines()
    assert holders == [str(lab.laptop.home / ".netrc")]


def test_the_dashboard_is_on_loopback_and_wants_the_token(lab, study):
    assert re.findall(r"(\S+):8265 ", lab.head.run("ss --listening --tcp --numeric")) == ["127.0.0.1"]
    refused = lab.laptop.run(f"RAY_AUTH_TOKEN=wrong {STUDY}", status=2)
    assert "refuses this machine's token" in refused and "--local" in refused


def test_other_code_is_refused(lab, study):
    source = lab.laptop.home / "checkout" / "raylens" / "errors.py"
    before = source.read_text()
    source.write_text(f"{before}# edited\n")
    try:
        refused = lab.laptop.run(f"{STUDY} --out runs/edited", status=2)
    finally:
        source.write_text(before)
    assert "the head runs other code than this checkout (raylens/errors.py)" in refused


def test_a_stopped_study_resumes_and_a_finished_one_is_fetched(lab, study):
    """Its folder has the first study's name and another config, as another laptop's might."""
    command = f"python checkout/studies/lr_sweep.py {SMALL} --out other/lr"
    (lab.worker2.home / "held").unlink()
    (lab.worker2.home / "hold").touch()
    first = Command(lab.laptop, command)
    first.until((lab.worker2.home / "held").exists, "it trained")
    first.send(signal.SIGINT)
    lab.laptop.run(re.search(r"To stop it: +(.*)", first.output)[1])
    assert "STOPPED" in [job["status"] for job in submitted(lab.head).values()]

    second = Command(lab.laptop, command)
    second.until_it_says("goes on from iteration 1")
    second.send(signal.SIGKILL)
    assert "Resuming lr" in second.output
    (lab.worker2.home / "hold").unlink()
    wait_for(lambda: all(job["status"] != "RUNNING" for job in submitted(lab.head).values()), "the job's end")

    assert "which has finished" in lab.laptop.run(command)
    assert [trial["status"] for trial in trials(lab.laptop.home / "other" / "lr")] == ["finished"]


@pytest.mark.parametrize(
    ("address", "where"),
    [("", "whose head this is"), ("http://127.0.0.1:8265", "(RAY_ADDRESS)"), ("auto", "the cluster at auto")],
)
def test_it_works_on_the_head_and_with_ray_address(lab, study, address, where):
    """The folder is a copy that lacks the best model, which is quick to make again."""
    folder = lab.head.home / secrets.token_hex(4)
    shutil.copytree(lab.laptop.home / "other" / "lr", folder)
    for name in ("cluster.json", "model.safetensors"):
        (folder / name).unlink()
    shutil.copy(lab.laptop.home / "channels.npz", lab.head.home)
    script = f"python raylens-cluster/code/studies/lr_sweep.py {SMALL} --out {folder.name}"
    output = lab.head.run(f". ~/.bashrc; RAY_ADDRESS={address} {script}")
    assert where in output and "] trials " not in output
    assert (folder / "model.safetensors").read_bytes() == (
        lab.laptop.home / "other" / "lr" / "model.safetensors"
    ).read_bytes()


def test_with_every_worker_gone_a_study_says_so_and_stops_with_its_checkpoint(lab, study):
    (lab.worker2.home / "held").unlink()
    (lab.worker2.home / "hold").touch()
    script = f"python raylens-cluster/code/studies/lr_sweep.py {SMALL} --out left"
    last = Command(lab.head, f"RAY_ADDRESS=auto RAYLENS_NODE_WAIT=3 {script}", ". ~/.bashrc;")
    last.until((lab.worker2.home / "held").exists, "it trained")
    lab.worker2.kill()
    assert last.wait() == 2, last.output
    assert "Every worker that can hold a trial is gone. Waiting up to 3 s" in last.output
    assert "has come back in 3 s" in last.output and "run the same command" in last.output
    assert list(lab.head.home.glob("left/trials/*/checkpoint_000001/replay.safetensors"))


def test_ray_down_ends_it_and_nothing_has_called_outside(lab, study):
    assert lab.head.processes("gcs_server")
    lab.laptop.run("cd checkout; ray down --yes cluster.yaml")
    wait_for(lambda: not lab.head.processes("gcs_server"), "Ray's end", 60)
    assert lab.laptop.run(WHERE).strip() == "None"
    assert "outside" not in lab.server.output
