"""cluster/slurm.sbatch on Debian's Slurm: two jobs share two nodes, and one runs into its time limit."""

import os
import re
import shutil
from types import SimpleNamespace

import pytest
from cluster.hosts import USER, Lab, lend_kernels, wait_for
from running import figures

pytestmark = pytest.mark.cluster

CONFIG = f"""
ClusterName=lab
SlurmctldHost=head
SlurmUser={USER}
SlurmdUser={USER}
AuthInfo=cred_expire=10
StateSaveLocation=/tmp/slurm-state
SlurmdSpoolDir=/tmp/slurm-spool
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MpiDefault=none
ReturnToService=2
NodeName=worker[1-2] CPUs=2 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES
"""
SHELL = (
    "unset RAY_OVERRIDE_RESOURCES; cd /run/lab/checkout; export SLURM_CONF=/run/lab/slurm.conf "
    "PYTHONPATH=/run/lab/checkout:/run/lab/packages RAYLENS_CACHE=/run/lab/.cache/raylens;"
)
MUNGE = "mkdir /run/munge; munged -f --key-file=/run/lab/munge.key --seed-file=/tmp/seed --log-file=/tmp/m"
TINY = (
    "--set variants=null lr=1e-3 seeds=[0,1] baselines=[ia-zf] scenario.antennas=16 scenario.users=4 "
    "scenario.rf_chains=4 reward.kind=gate:GatedReward budget.iterations=3 budget.steps_per_iteration=128 "
    "dqn.envs=8 dqn.learning_starts=64 precoder.kind=wmmse data.validation_samples=8 data.test_samples=8 "
    "resources.checkpoint_seconds=0 wandb.mode=disabled"
)
# With RAYLENS_TEST_WHOLE=1 it is the whole quick sweep, which takes some minutes more.
WHOLE = bool(os.environ.get("RAYLENS_TEST_WHOLE"))
STUDY = f"python studies/lr_sweep.py --quick {TINY * (not WHOLE)}"
NEIGHBOUR = """
import os, pathlib, time, ray
ray.init()
pathlib.Path("neighbour-up").touch()
while not pathlib.Path("neighbour-go").exists():
    time.sleep(0.2)
print("alive", sum(node["Alive"] for node in ray.nodes()), ray.get(ray.remote(lambda: 6 * 7).remote()))
"""


@pytest.fixture(scope="module")
def jobs(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("slurm")) as lab:
        shared, laptop, nodes = (
            lab.root / "lab",
            lab.hosts["laptop"],
            [lab.hosts[f"worker{n}"] for n in (1, 2)],
        )
        checkout = shutil.copytree(laptop.home / "checkout", shared / "checkout")
        lend_kernels(shared, "/run/lab/checkout")
        (shared / "slurm.conf").write_text(CONFIG)
        (shared / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # which, unused, touches no cgroup
        (shared / "munge.key").write_bytes(os.urandom(128))
        (checkout / "neighbour.py").write_text(NEIGHBOUR)
        for name, host in lab.hosts.items():
            daemon = {"laptop": "true", "head": "slurmctld -L /tmp/log"}.get(name, "slurmd -L /tmp/log")
            host.run(f"{SHELL} {MUNGE} && {daemon}")

        def run(command):
            return laptop.run(f"{SHELL} {command}").strip()

        def log(job):
            return (
                path.read_text() if (path := checkout / f"slurm-{job}.out").exists() else ""
            ) or "no output"

        def state(job):
            return re.search(r"JobState=(\w+)", run(f"scontrol show job {job}"))[1]

        def until(condition, job):
            wait_for(lambda: condition() or state(job) in ("FAILED", "COMPLETED"), f"job {job}")
            assert condition(), log(job)

        def midway():
            if WHOLE:
                return len(list(checkout.glob("runs/lr/trials/*"))) >= 6
            return all((node.home / "held").exists() for node in nodes)

        for node in nodes:
            (node.home / "hold").touch()
        submit = "sbatch --parsable --nodes=2 --time=30 cluster/slurm.sbatch"
        neighbour, study = run(f"{submit} python neighbour.py"), run(f"{submit} {STUDY}")
        until((checkout / "neighbour-up").exists, neighbour)
        until(midway, study)
        run(f"scontrol requeue {study}" if WHOLE else f"scontrol update JobId={study} TimeLimit=2")
        alone = laptop.start(f"{SHELL} {STUDY} --local --out runs/alone", said := shared / "alone.log")
        until(lambda: "Restarts=0" not in run(f"scontrol show job {study}"), study)
        run(f"scontrol update JobId={study} TimeLimit=30")
        for node in nodes:
            (node.home / "hold").unlink()
        until(lambda: state(study) == "COMPLETED", study)
        assert alone.wait(600) == 0, said.read_text()
        (checkout / "neighbour-go").touch()
        until(lambda: state(neighbour) == "COMPLETED", neighbour)
        left = [
            p.info["cmdline"]
            for node in nodes
            for p in node.processes()
            if "ray" in " ".join(p.info["cmdline"])
        ]
        yield SimpleNamespace(runs=checkout / "runs", log=log(study), neighbour=log(neighbour), left=left)


def test_a_requeued_study_ends_with_the_figures_of_one_that_was_left_alone(jobs):
    assert WHOLE or ("The time limit is near" in jobs.log and "goes on from iteration 1" in jobs.log)
    assert "Resuming lr on the cluster" in jobs.log
    assert figures(jobs.runs / "lr") == figures(jobs.runs / "alone")


def test_a_job_ends_its_own_processes_and_leaves_its_neighbours(jobs):
    assert "alive 2 42" in jobs.neighbour
    assert [command for command in jobs.left if "host.sh" not in " ".join(command)] == []
