"""cluster/slurm.sbatch on Debian's Slurm. The tests share two nodes, and the last one takes a node away."""

import json
import math
import os
import re
from types import SimpleNamespace

import pytest
from cluster.hosts import Lab
from cluster.slurm_lab import SHELL, Slurm
from own_parts import NETWORK, save_examples
from running import figures

pytestmark = pytest.mark.cluster

TINY = (
    "--set variants=null lr=1e-3 seeds=[0,1] baselines=[ia-zf] scenario.antennas=16 scenario.users=4 "
    "scenario.rf_chains=4 reward.kind=gate:GatedReward budget.iterations=3 budget.steps_per_iteration=128 "
    "dqn.envs=8 dqn.learning_starts=64 precoder.kind=wmmse data.validation_samples=8 data.test_samples=8 "
    "resources.checkpoint_seconds=0 wandb.mode=disabled "
    f"network.kind={NETWORK['network.kind']} modules=/run/lab/parts"  # which is not on Python's path
)
# With RAYLENS_TEST_WHOLE=1 it is the whole quick sweep, which takes some minutes more.
WHOLE = bool(os.environ.get("RAYLENS_TEST_WHOLE"))
STUDY = f"python studies/lr_sweep.py --quick {TINY * (not WHOLE)}"
NEIGHBOUR = """
import json, pathlib, time, ray
ray.init()
print("resources", json.dumps({node["NodeManagerHostname"]: node["Resources"] for node in ray.nodes()}))
pathlib.Path("neighbour-up").touch()
while not pathlib.Path("neighbour-go").exists():
    time.sleep(0.2)
print("alive", sum(node["Alive"] for node in ray.nodes()), ray.get(ray.remote(lambda: 6 * 7).remote()))
"""


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("slurm")) as lab:
        save_examples(lab.root / "lab" / "parts")
        yield Slurm(lab)


@pytest.fixture(scope="module")
def alone(slurm):
    """Starts the study outside Slurm. Returns a function that waits for its figures."""
    said = slurm.shared / "alone.log"
    process = slurm.laptop.start(f"{SHELL} {STUDY} --local --out runs/alone", said)

    def its_figures():
        assert process.wait(600) == 0, said.read_text()
        return figures(slurm.checkout / "runs" / "alone")

    return its_figures


@pytest.fixture(scope="module")
def jobs(slurm):
    """Two jobs share both nodes, and one runs into its time limit."""
    checkout = slurm.checkout

    def midway():
        return len(list(checkout.glob("runs/lr/trials/*"))) >= 6 if WHOLE else slurm.all_are_held()

    (checkout / "neighbour.py").write_text(NEIGHBOUR)
    slurm.hold(True)
    neighbour = slurm.submit("--nodes=2 --gpus=3 --mem=2G", "python neighbour.py")
    study = slurm.submit("--nodes=2", STUDY)
    slurm.until((checkout / "neighbour-up").exists, neighbour)
    slurm.until(midway, study)
    _, minutes, seconds = map(int, slurm.field(study, "RunTime").split(":"))
    soon = minutes + math.ceil((seconds + 45) / 60)  # Slurm looks at time limits every 30 s
    slurm.run(f"scontrol requeue {study}" if WHOLE else f"scontrol update JobId={study} TimeLimit={soon}")
    slurm.until(lambda: slurm.field(study, "Restarts") != "0", study)
    slurm.run(f"scontrol update JobId={study} TimeLimit=30")
    slurm.hold(False)
    log = slurm.finish(study)
    (checkout / "neighbour-go").touch()
    neighbours_log = slurm.finish(neighbour)
    commands = [" ".join(process.info["cmdline"]) for node in slurm.nodes for process in node.processes()]
    left = [command for command in commands if "ray" in command and "host.sh" not in command]
    return SimpleNamespace(runs=checkout / "runs", log=log, neighbour=neighbours_log, left=left)


def test_a_requeued_study_ends_with_the_figures_of_one_that_was_left_alone(alone, jobs):
    assert WHOLE or ("The time limit is near" in jobs.log and "goes on from iteration 1" in jobs.log)
    assert "Resuming lr on the cluster" in jobs.log
    assert figures(jobs.runs / "lr") == alone()


def test_a_job_ends_its_own_processes_and_leaves_its_neighbours(jobs):
    assert "alive 2 42" in jobs.neighbour
    assert jobs.left == []
    assert "has lost that node" not in jobs.neighbour


def test_each_node_offers_its_own_share_of_the_jobs_gpus_and_memory(jobs):
    nodes = json.loads(re.search("^resources (.*)", jobs.neighbour, re.MULTILINE)[1])
    assert {name: node.get("GPU") for name, node in nodes.items()} == {"worker1": 1, "worker2": 2}
    assert [node["memory"] + node["object_store_memory"] for node in nodes.values()] == [2**31] * 2


@pytest.mark.parametrize(
    "variable, reason", [("RAY_TMPDIR=/tmp/scratch", "its step ended"), ("RAYLENS_NODE_WAIT=0", "in 0 s")]
)
def test_a_job_fails_if_a_node_never_joins(slurm, variable, reason):
    (slurm.nodes[0].tmp / "scratch").mkdir(exist_ok=True)
    (slurm.nodes[1].tmp / "scratch").touch()
    log = slurm.finish(slurm.submit("--nodes=2", "echo begun", variable), "FAILED")
    assert "worker2 did not join" in log and reason in log and "begun" not in log


def test_a_task_of_an_array_requeues_itself_alone(slurm):
    """The last task to start has the array's own job id."""
    wait = "sh -c 'touch begun-$SLURM_ARRAY_TASK_ID; until [ -e array-go ]; do sleep 0.2; done'"
    array = slurm.submit("--array=0-1 --nodes=1", wait)
    first, last = f"{array}_0", f"{array}_1"
    slurm.until(lambda: len(list(slurm.checkout.glob("begun-*"))) == 2, first)
    assert slurm.field(last, "JobId") == array
    slurm.run(f"scancel --batch --signal=USR1 {last}")
    slurm.until(lambda: slurm.field(last, "Restarts") == "1", last, seconds=60)
    slurm.run(f"scancel {last}")
    (slurm.checkout / "array-go").touch()
    slurm.finish(first)
    assert slurm.field(first, "Restarts") == "0"


def test_no_more_trials_start_than_the_memory_holds(slurm):
    """The CPUs would hold both."""
    study = f"python studies/lr_sweep.py --quick {TINY} reward.kind=gate:CountingReward --out runs/tight"
    log = slurm.finish(slurm.submit("--nodelist=worker1 --cpus-per-task=2 --mem=2G", study))
    assert log.count("finished on") == 2
    assert set((slurm.nodes[0].home / "at-once").read_text().split()) == {"1"}


def test_a_study_whose_first_node_is_down_ends_with_the_figures_of_one_that_was_left_alone(slurm, alone):
    slurm.hold(True)
    job = slurm.submit("--nodes=2", f"{STUDY} --out runs/down")
    slurm.until(
        lambda: any(slurm.checkout.glob("runs/down/trials/*")) if WHOLE else slurm.all_are_held(), job
    )
    assert slurm.field(job, "BatchHost") == "worker1"
    slurm.run("scontrol update NodeName=worker1 State=DOWN Reason=test")
    slurm.until(lambda: slurm.field(job, "Restarts") == "1", job, seconds=60)
    slurm.until(lambda: slurm.field(job, "JobState") == "PENDING", job)
    slurm.run(f"scontrol update JobId={job} NumNodes=1-1 NumTasks=1 NumCPUs=1")  # there is no spare node
    slurm.until(lambda: "Ray leads from worker2" in slurm.log(job), job, seconds=180)
    slurm.hold(False)
    log = slurm.finish(job)
    assert WHOLE or log.count("goes on from iteration 1") == 2, log
    assert figures(slurm.checkout / "runs" / "down") == alone()
