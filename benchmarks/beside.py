"""The time of each kind of design, beside another checkout's, on one core.

    python benchmarks/beside.py OTHER_CHECKOUT [--model FILE] [--size 256/20/20/40] [--only WORD ...]

The two take turns on the same channels, one channel to a call, and each channel's best time counts.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

KINDS: dict[str, dict[str, Any]] = {
    "plain": {},
    "pilots": {"pilot_snr_db": 30},
    "angle": {"angular_error": 0.04},
    "max-min": {"objective": "max_min"},
    "fair": {"objective": "proportional_fair"},
    "weights": {"weights": 0.5},
    "scheduled": {"weights": 0.5, "schedule": True, "users": 32},
    "max-min+pilots": {"objective": "max_min", "pilot_snr_db": 30},
    "band": {"subcarriers": 8},
}
SOLVERS = ("model", "model+refine", "greedy-wmmse", "backward-wmmse", "nomp-backward-robust", "swap-wmmse")
SAMPLES, ROUNDS = 6, 5


def serve(model: str | None) -> None:
    """Times each case that is named on a line of input, with the raylens that is on the path."""
    import raylens
    from raylens.channels.sets import Channels
    from raylens.config.settings import Scenario

    loaded = raylens.load(model)
    for line in sys.stdin:
        name, scenario = json.loads(line)
        solver = loaded if name.startswith("model") else raylens.scheme(name)
        held, seconds = Channels().held_out("test", Scenario(**scenario), SAMPLES), []
        for n in (0, *range(SAMPLES)):
            h, problem, started = held.seen[n : n + 1], held.problem.part(slice(n, n + 1)), time.thread_time()
            solver.solve_problem(h, problem, name.endswith("+refine"))
            seconds.append(time.thread_time() - started)
        print(json.dumps(seconds[1:]), flush=True)


def started_in(checkout: Path, model: str | None) -> "subprocess.Popen[str]":
    command = [sys.executable, __file__, "--serve", *(["--model", model] if model else [])]
    environment = os.environ | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
    return subprocess.Popen(
        command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def ask(worker: Any, name: str, scenario: dict[str, Any]) -> list[float]:
    print(json.dumps([name, scenario]), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", nargs="?", type=Path)
    parser.add_argument("--model", help="default: the one that each checkout ships")
    parser.add_argument("--size", default="256/20/20/40", help="antennas/users/RF chains/dB")
    parser.add_argument("--only", nargs="+", default=[""], help="the cases whose line has one of these words")
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="a busy machine needs more")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.serve:
        return serve(args.model)
    if args.other is None:
        parser.error("name the other checkout")
    size = dict(
        zip(("antennas", "users", "rf_chains", "snr_db"), map(int, args.size.split("/")), strict=True)
    )
    print(f"{'':<40}{'other ms':>10}{'this ms':>10}{'ratio':>7}")
    with (
        started_in(args.other, args.model) as other,
        started_in(Path(__file__).parents[1], args.model) as this,
    ):
        for kind, more in KINDS.items():
            for name in SOLVERS:
                label = f"{kind} {name}"
                if any(word in label for word in args.only) and label != "scheduled swap-wmmse":
                    times = [
                        [ask(one, name, size | more) for one in (other, this)] for _ in range(args.rounds)
                    ]
                    theirs, ours = 1e3 * np.min(times, axis=0).mean(axis=1)
                    print(f"{label:<40}{theirs:>10.3f}{ours:>10.3f}{ours / theirs:>7.2f}", flush=True)


if __name__ == "__main__":
    main()
