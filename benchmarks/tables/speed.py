"""The time of a design, as a multiple of the shipped model's."""

import platform
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import raylens
from raylens.schemes import Solver
from tables.page import Page, Run, markdown
from tables.shipped import CLUSTERED, URBAN, Case, channels_of, sized

EXACT = ("greedy-wmmse", "waterfilled-dual", "swap-wmmse")
NOISY = ("nomp-greedy-robust", "nomp-uplink-robust", "nomp-swap-robust")
CLUSTERS = ("nomp-greedy-robust", "ep-uplink-robust", "ep-swap-robust")
SITE = ("nomp-greedy-robust", "shift-uplink-robust", "shift-swap-robust")
BAND = ("wiener-greedy-robust", "shift-uplink-robust", "shift-swap-robust")
CASES: dict[str, tuple[Case, Sequence[str]]] = {
    "Exact, 256/8/8/40": (sized("256/8/8/40"), EXACT),
    "Exact, 256/20/20/40": (sized("256/20/20/40"), EXACT),
    "Exact, 256/32/32/40": (sized("256/32/32/40"), EXACT),
    "Pilots at 30 dB, 256/20/20/40": (sized("256/20/20/40", pilot_snr_db=30), NOISY),
    "Clustered, pilots at 25 dB, 256/20/20/40": (
        sized("256/20/20/40", pilot_snr_db=25) | CLUSTERED,
        CLUSTERS,
    ),
    "Urban, pilots at 20 dB, 64/12/16/30": (sized("64/12/16/30", pilot_snr_db=20) | URBAN, SITE),
    "4% angular error, 256/20/20/40": (sized("256/20/20/40", angular_error=0.04), NOISY),
    "16 subcarriers, pilots at 20 dB, 64/12/16/30": (
        sized("64/12/16/30", pilot_snr_db=20, subcarriers=16, bandwidth=1e8),
        BAND,
    ),
}
ROUNDS = 3


def seconds(solvers: Sequence[Solver], case: Case, samples: int) -> np.ndarray:
    """For each solver, the mean over channels of its best time. They take turns, as machines drift."""
    test, channels = channels_of(case, samples)
    held = channels.held_out("test", test.scenario, samples)
    times = np.empty((ROUNDS, samples, len(solvers)))
    for turn, n, which in np.ndindex(times.shape):
        h, problem = held.seen[n : n + 1], held.problem.part(slice(n, n + 1))
        started = time.thread_time()
        solvers[which].solve_problem(h, problem)
        times[turn, n, which] = time.thread_time() - started
    return times.min(axis=0).mean(axis=0)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.is_file() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def speed(run: Run) -> Page:
    """The time of classical schemes over the shipped model's."""
    model, samples, rows = raylens.load(), run.samples(20), []
    for label, (case, names) in CASES.items():
        test, channels = channels_of(case, samples)
        ours, *theirs = seconds([model, *(test.baseline(channels, name) for name in names)], case, samples)
        ratios = [f"{one / ours:.2f} (`{name}`)" for name, one in zip(names, theirs, strict=True)]
        rows.append([label, *ratios, f"{1000 * ours:.2f}"])
    method = (
        "Each scheme's CPU time over the shipped model's, so that a ratio above 1 means that the model is "
        f"faster. Each call solves one of {samples} channels, on one core ({processor()}), "
        f"and its best of {ROUNDS} turns counts."
    )
    return Page(
        method, markdown(["", "Greedy", "The strongest in one pass", "Search", "The model, ms"], rows)
    )
