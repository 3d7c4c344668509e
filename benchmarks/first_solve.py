"""Time of the first `solve` after installing, with no kernel compiled yet, beside another checkout's.

python benchmarks/first_solve.py [--beside CHECKOUT] [--scheme NAME] [--repeats 3]
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SOLVE = """
import pathlib, sys, numpy, raylens
assert pathlib.Path(raylens.__file__).parents[1] == pathlib.Path.cwd(), "the folder is no checkout of raylens"
h = numpy.random.default_rng(0).normal(size=(1, 64, 16)).view(complex)
solver = raylens.scheme(sys.argv[1]) if sys.argv[1] else raylens.load()
solver.solve(h, rf_chains=8, snr_db=30)
"""


def solve(checkout: Path, scheme: str, cache: str) -> tuple[float, float]:
    """The wall and CPU seconds of a whole process that imports, loads and solves one channel."""
    env = os.environ | {"RAYLENS_CACHE": cache, "OMP_NUM_THREADS": "1"}
    wall, cpu = time.perf_counter(), children_seconds()
    command = [sys.executable, "-c", SOLVE, scheme]
    finished = subprocess.run(command, cwd=checkout, env=env, capture_output=True, text=True)
    if finished.returncode:
        sys.exit(finished.stderr)
    return time.perf_counter() - wall, children_seconds() - cpu


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="another checkout, such as a release's")
    parser.add_argument("--scheme", default="", help="by default, the shipped model")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    checkouts = [Path(__file__).resolve().parents[1]]
    if args.beside:
        checkouts.append(args.beside.resolve())
    runs: list[list[tuple[float, ...]]] = [[] for _ in checkouts]
    for _ in range(args.repeats):  # in turns, so that a busy spell slows both
        for checkout, own in zip(checkouts, runs, strict=True):
            with tempfile.TemporaryDirectory() as cache:
                first, second = solve(checkout, args.scheme, cache), solve(checkout, args.scheme, cache)
            own.append((*first, *second))
    medians = [[statistics.median(column) for column in zip(*own, strict=True)] for own in runs]
    print(f"Medians of {args.repeats}, in seconds\n{'first':>8} {'its CPU':>8} {'second':>8} {'its CPU':>8}")
    for checkout, row in zip(checkouts, medians, strict=True):
        print(*(f"{seconds:8.1f}" for seconds in row), "", checkout)
    if args.beside:
        print(*(f"{ours / theirs:8.2f}" for ours, theirs in zip(*medians, strict=True)), "", "ratio")


if __name__ == "__main__":
    main()
