"""Debian's Slurm on the test hosts: the head controls, the two workers compute, and the laptop submits."""

import os
import re
import shutil

from cluster.hosts import USER, lend_kernels, wait_for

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
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=2000
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
MpiDefault=none
ReturnToService=1
GresTypes=gpu
NodeName=worker1 CPUs=2 RealMemory=5000 Gres=gpu:a100:1
NodeName=worker2 CPUs=2 RealMemory=5000 Gres=gpu:a100:2
PartitionName=all Nodes=ALL Default=YES
"""
# Slurm hands out a GPU as a device file, and never looks at what is behind it.
GPUS = """
NodeName=worker1 Name=gpu Type=a100 File=/run/lab/gpu0
NodeName=worker2 Name=gpu Type=a100 File=/run/lab/gpu[0-1]
"""
SHELL = (
    "unset RAY_OVERRIDE_RESOURCES; cd /run/lab/checkout; export SLURM_CONF=/run/lab/slurm.conf "
    "PYTHONPATH=/run/lab/checkout:/run/lab/packages RAYLENS_CACHE=/run/lab/.cache/raylens;"
)
MUNGE = "mkdir /run/munge; munged -f --key-file=/run/lab/munge.key --seed-file=/tmp/seed --log-file=/tmp/m"


class Slurm:
    def __init__(self, lab):
        self.shared, self.laptop = lab.root / "lab", lab.hosts["laptop"]
        self.nodes = [lab.hosts["worker1"], lab.hosts["worker2"]]
        self.checkout = shutil.copytree(self.laptop.home / "checkout", self.shared / "checkout")
        lend_kernels(self.shared, "/run/lab/checkout")
        files = {
            "slurm.conf": CONFIG,
            "gres.conf": GPUS,
            "cgroup.conf": "CgroupPlugin=cgroup/v1\n",  # which, unused, touches no cgroup
        }
        for name, text in files.items():
            (self.shared / name).write_text(text)
        (self.shared / "gpu0").symlink_to("/dev/null")
        (self.shared / "gpu1").symlink_to("/dev/zero")
        (self.shared / "munge.key").write_bytes(os.urandom(128))
        for name, host in lab.hosts.items():
            daemon = {"laptop": "true", "head": "slurmctld -L /tmp/log"}.get(name, "slurmd -L /tmp/log")
            host.run(f"{SHELL} {MUNGE} && {daemon}")

    def run(self, command):
        return self.laptop.run(f"{SHELL} {command}").strip()

    def submit(self, options, command, variables=""):
        return self.run(f"{variables} sbatch --parsable --time=30 {options} cluster/slurm.sbatch {command}")

    def log(self, job):
        path = self.checkout / f"slurm-{job}.out"
        return (path.read_text() if path.exists() else "") or "no output"

    def field(self, job, name):
        return re.search(rf"\b{name}=(\S+)", self.run(f"scontrol show job {job}"))[1]

    def has_ended(self, job):
        return self.field(job, "JobState") in ("FAILED", "COMPLETED", "NODE_FAIL")

    def until(self, condition, job, seconds=400):
        wait_for(lambda: condition() or self.has_ended(job), f"job {job}", seconds)
        assert condition(), self.log(job)

    def finish(self, job, state="COMPLETED"):
        """Waits for the job to end in this state, and returns its log."""
        self.until(lambda: self.field(job, "JobState") == state, job)
        return self.log(job)

    def hold(self, held):
        """Whether trials stop in mid-training; see gate.py."""
        for node in self.nodes:
            (node.home / "held").unlink(missing_ok=True)
            if held:
                (node.home / "hold").touch()
            else:
                (node.home / "hold").unlink()

    def all_are_held(self):
        return all((node.home / "held").exists() for node in self.nodes)
