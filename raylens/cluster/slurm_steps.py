"""The job steps that run Ray on the other nodes of a Slurm allocation, as the first node sees them."""

import contextlib
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Iterator, Sequence

from raylens.errors import RaylensError
from raylens.progress import say

JOINED = "raylens: joined"  # the line with which a step says that its Ray is up
LEAVE = signal.SIGUSR2  # srun passes it on. On SIGTERM it would kill the node's Ray, and leave its files.
PATIENCE = 600  # seconds for a node to join; importing from a busy shared disk can take minutes
_NOT_INHERITED = ("SLURM_GPUS", "SLURM_GPUS_ON_NODE", "CUDA_VISIBLE_DEVICES")  # the job's or the first node's


@contextlib.contextmanager
def steps_on(nodes: Sequence[str], command: Sequence[str]) -> Iterator[None]:
    """Run the command on each node for the length of the block, which begins once all have joined.

    Each node has a step of its own, as Slurm ends a whole step when one of its nodes fails.
    """
    env = {name: value for name, value in os.environ.items() if name not in _NOT_INHERITED}
    with contextlib.ExitStack() as running:
        steps = []
        for node, gpus in gpu_options(nodes).items():
            srun = ["srun", "--nodes=1", "--ntasks=1", f"--nodelist={node}", "--whole", "--export=ALL", *gpus]
            started = child([*srun, *command], LEAVE, env=env, stdout=subprocess.PIPE, errors="replace")
            steps.append(_Step(node, running.enter_context(started)))
        try:
            _wait_for(steps)
            yield
        finally:
            for step in steps:
                step.dismissed = True


def gpu_options(nodes: Sequence[str]) -> dict[str, list[str]]:
    """For each node, the options of `srun` that give a step the job's GPUs there.

    A count per node or per task is right as inherited. `--gpus` counts those of the whole job, which no
    single node has, and Slurm need not spread them evenly.
    """
    if not (whole_job := os.environ.get("SLURM_GPUS")):
        return {node: [] for node in nodes}
    kind = whole_job.rstrip("0123456789")  # as in --gpus=a100:4
    job = subprocess.check_output(["scontrol", "--details", "show", "job", job_id()], text=True)
    counts: dict[str, int] = {}
    for listed, resources in re.findall(r"^\s+Nodes=(\S+) .*\bGRES=(\S*)", job, re.MULTILINE):
        count = sum(map(int, re.findall(r"(?:^|,)gpu(?::[^:(,]+)?(?::|\(CNT:)(\d+)[()]", resources)))
        counts |= dict.fromkeys(hostnames(listed), count)
    options, allocation = {}, hostnames()
    for node in nodes:
        share = f"--gpus={kind}{counts[node]}" if counts.get(node) else "--gres=none"
        # Despite --nodelist, Slurm would hold the share against the other nodes, and refuse a larger one.
        options[node] = [share, f"--exclude={','.join(name for name in allocation if name != node)}"]
    return options


def job_id() -> str:
    """This job alone. In an array, one task's SLURM_JOB_ID is the array's, and so stands for every task."""
    if "SLURM_ARRAY_TASK_ID" in os.environ:
        return f"{os.environ['SLURM_ARRAY_JOB_ID']}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    return os.environ["SLURM_JOB_ID"]


def hostnames(*listed: str) -> list[str]:
    """Spell out a list such as node[1-3], or by default the job's."""
    return subprocess.check_output(["scontrol", "show", "hostnames", *listed], text=True).split()


@contextlib.contextmanager
def child(command: Sequence[str], end: int = signal.SIGTERM, **options: object) -> Iterator[subprocess.Popen]:
    """A process that gets the signal `end` when the block ends."""
    process = subprocess.Popen(command, **options)  # type: ignore[call-overload]
    try:
        yield process
    finally:
        process.send_signal(end)
        with contextlib.suppress(subprocess.TimeoutExpired):  # Slurm ends what is left of its job
            process.wait(20)


class _Step:
    """Passes on what a step prints, and tells when it ends before it is dismissed."""

    def __init__(self, node: str, srun: subprocess.Popen) -> None:
        self.node, self._srun = node, srun
        self.joined = self.dismissed = False
        self.status: int | None = None
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        for line in self._srun.stdout or ():
            if line.strip().endswith(JOINED):  # srun may put a label before each line
                self.joined = True
            else:
                say(line.rstrip())
        self.status = self._srun.wait()
        if self.joined and not self.dismissed:
            say(f"Ray on {self.node} has ended with status {self.status}, so the job has lost that node.")


def _wait_for(steps: Sequence[_Step]) -> None:
    """Raise RaylensError unless every node joins. Otherwise the job would hold nodes that do nothing."""
    patience = float(os.environ.get("RAYLENS_NODE_WAIT", PATIENCE))
    deadline = time.monotonic() + patience
    while missing := [step for step in steps if not step.joined]:
        for step in missing:
            if step.status is not None:
                raise RaylensError(
                    f"the node {step.node} did not join: its step ended with status {step.status}"
                )
        if time.monotonic() > deadline:
            raise RaylensError(
                f"the node {missing[0].node} did not join in {patience:g} s. RAYLENS_NODE_WAIT sets the wait"
            )
        time.sleep(0.2)
