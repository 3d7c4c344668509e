"""What whole studies cost, measured from outside the `raylens` command. Linux only.

python benchmarks/studies.py trial    on one core: time to 99.8% of the envelope, memory, and start-up
python benchmarks/studies.py cores    trials per hour on one core and on two
python benchmarks/studies.py driver   the driver's CPU time for a trial, and so how many can run at once
python benchmarks/studies.py memory   the driver's peak memory in a study of 1,000 tiny trials
python benchmarks/studies.py bytes    what a trial writes, beside a full checkpoint at every iteration
"""

import argparse
import contextlib
import itertools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from raylens.evaluation.history import SCORE
from raylens.evaluation.results import Results


def watch(folder: Path, cores: int, *settings: str, pause: float) -> Iterator[tuple[float, psutil.Process]]:
    """Run a study on that many cores. Yields the time since the command began, and its process."""
    allowed = ",".join(map(str, psutil.Process().cpu_affinity()[:cores]))
    command = [
        "taskset",
        "-c",
        allowed,
        sys.executable,
        "-m",
        "raylens",
        "train",
        "--local",
        "--out",
        str(folder),
    ]
    started = time.monotonic()
    process = psutil.Popen(
        [*command, "--set", "baselines=[]", "wandb.mode=offline", *settings], stdout=subprocess.DEVNULL
    )
    while process.poll() is None:
        yield time.monotonic() - started, process
        time.sleep(pause)
    if process.returncode:
        raise SystemExit("the study failed")


def trial(folder: Path) -> None:
    saved: dict[tuple[str, int], float] = {}
    peaks, looked = np.zeros(2), 0.0
    own: list[psutil.Process] = []
    for now, driver in watch(folder, 1, "seeds=[0,1,2,3,4]", "budget.iterations=6", pause=0.05):
        with contextlib.suppress(OSError, psutil.Error):
            for path in folder.glob("trials/*/checkpoint_*/checkpoint.json"):
                saved.setdefault((path.parts[-3], int(path.parent.name[-6:])), now)
            if now > looked + 1:
                looked, titles = now, ("ray::TrialRunner", "ray::ResourceTrainable", "ray::PrecoderTrainer")
                own = [p for p in driver.children(recursive=True) if " ".join(p.cmdline()).startswith(titles)]
            if memory := [process.memory_info() for process in own]:
                resident, shared = sum(m.rss for m in memory), [m.shared for m in memory]
                peaks = np.maximum(peaks, [resident - sum(shared) + max(shared), resident])
    ended = 0.0
    for record in Results(folder).record.trials:
        goal = 0.998 * (record.validation_envelope or np.inf)
        row = next(row for row in record.history if row[SCORE] >= goal)
        print(
            f"seed {record.settings.seed}: first checkpoint {saved[record.name, 0] - ended:.2f} s after "
            f"{'the last trial' if ended else 'the command began'}; 99.8% of the envelope after "
            f"{saved[record.name, int(row['iteration'])] - ended:.1f} s and {row['env_steps']:.0f} steps"
        )
        ended = saved[record.name, 6]
    print(
        "peak of a trial and its actor: {:.2f} GB; {:.2f} with shared pages counted twice".format(
            *peaks / 1e9
        )
    )


def cores(folder: Path) -> None:
    rates = []
    for count in (1, 2):
        run, marks = folder / str(count), []
        for now, _ in watch(run, count, "seeds=[0,1,2,3,4,5]", "budget.iterations=10", pause=0.25):
            marks.append((now, len(list(run.glob("trials/*/trial.json"))), len(ended_trials(run))))
        first = next(now for now, begun, _ in marks if begun)
        last = next(now for now, _, ended in marks if ended == 6)
        rates.append(np.array([6 * 3600 / (last - first), 6 * 3600 / marks[-1][0]]))
        print(
            "{} core(s): {:.0f} trials an hour while training, {:.0f} over the whole command".format(
                count, *rates[-1]
            )
        )
    print("ratios: {:.2f} and {:.2f}".format(*rates[1] / rates[0]))


def ended_trials(folder: Path) -> list[Path]:
    return [path for path in folder.glob("trials/*/trial.json") if "status" in json.loads(path.read_bytes())]


def tiny_trials(count: int, iterations: int) -> list[str]:
    return [
        f"seeds={list(range(count))}",
        "scenario={antennas: 16, users: 4, rf_chains: 4}",
        "data={validation_samples: 8, test_samples: 8}",
        f"budget={{iterations: {iterations}, steps_per_iteration: 32}}",
        "precoder.updates=1",
    ]


def driver(folder: Path) -> None:
    """Tiny trials cost the driver what default ones do, since they report as many iterations."""
    for _ in watch(folder / "default", 1, "seeds=[0]", pause=1):
        pass
    [record] = Results(folder / "default").record.trials
    lasts = record.history[-1]["train/seconds"]
    first, last = 20, 100
    seconds: dict[int, float] = {}
    trials = tiny_trials(last + 2, record.settings.budget.iterations)
    for _, process in watch(folder / "tiny", 2, *trials, pause=0.2):
        if (ended := len(ended_trials(folder / "tiny"))) >= first and max(seconds, default=0) < last:
            seconds.setdefault(ended, sum(process.cpu_times()[:2]))
    each = (seconds[max(seconds)] - seconds[min(seconds)]) / (max(seconds) - min(seconds))
    print(f"A default trial trains for {lasts:.1f} s, and costs the driver {1000 * each:.0f} ms of CPU time.")
    print(f"So one driver keeps up with {lasts / each:.0f} trials at once.")


def memory(folder: Path) -> None:
    count, peak = 1000, 0
    for _, process in watch(folder, 2, *tiny_trials(count, iterations=1), pause=0.05):
        with contextlib.suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
    size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / count
    print(f"{count} trials: the driver peaks at {peak / 1e6:.0f} MB, and each leaves {size / 1e6:.1f} MB.")


def written(folder: Path) -> None:
    every = {"the default": [], "every iteration": ["resources.checkpoint_seconds=0"]}
    runs = {name: folder / str(n) for n, name in enumerate(every)}
    settings = "budget.iterations=60", "resources.cpus=1"
    sizes: dict[Path, int] = {}
    for _ in itertools.zip_longest(
        *(watch(runs[name], 2, *settings, *more, pause=0.1) for name, more in every.items())
    ):
        with contextlib.suppress(OSError):
            for whole in {path.parent for path in folder.glob("*/trials/*/*/checkpoint.json")} - sizes.keys():
                sizes[whole] = sum(path.stat().st_size for path in whole.rglob("*") if path.is_file())
    for name, run in runs.items():
        total = sum(size for path, size in sizes.items() if path.is_relative_to(run)) / 1e6
        seconds = Results(run).record.trials[0].history[-1]["train/seconds"]
        print(f"{name}: {total:.0f} MB in {seconds:.0f} s of training, {total / seconds:.2f} MB/s")


if __name__ == "__main__":
    benchmarks = {"trial": trial, "cores": cores, "driver": driver, "memory": memory, "bytes": written}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=benchmarks)
    with tempfile.TemporaryDirectory() as scratch:
        benchmarks[parser.parse_args().benchmark](Path(scratch))
