"""The trackers side by side on generated tracks: their rates, pilot slots and time for a frame.

python benchmarks/tracking.py [--samples N] [--antennas M] [--model PATH]
"""

import argparse
import time
from typing import Any

import raylens

SCHEMES = ("velocity-aged-robust", "glance@2-aged-robust", "swept@8-aged-robust", "neighbours@4-aged-robust")
FRAMES, SKIPPED = 120, 40  # the first frames still gain from the first sweep
LINK: dict[str, Any] = {"rf_chains": 8, "snr_db": 30, "pilot_snr_db": 30}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--antennas", type=int, default=64)
    parser.add_argument("--model", help="a file or a folder, in place of the shipped model")
    args = parser.parse_args()
    scenario = raylens.Scenario.model_validate(
        {"antennas": args.antennas, "users": 8, "frames": FRAMES} | LINK
    )
    tracks = raylens.Channels().tracks("test", scenario, args.samples)
    print(f"{'scheme':26} sum-rate  slots  CPU ms a frame")
    solvers = {"model": raylens.load(args.model)} | {name: raylens.scheme(name) for name in SCHEMES}
    for name, solver in solvers.items():
        solver.track(tracks.seen[:1, :2], **LINK)  # loads the kernels, untimed
        started = time.process_time()
        design = solver.track(tracks.seen, **LINK)
        milliseconds = 1e3 * (time.process_time() - started) / design.slots.size
        rate = design.rates_on(tracks.true, scenario.snr_db).sum(axis=2)[:, SKIPPED:].mean()
        print(f"{name:26} {rate:8.2f} {design.slots[:, SKIPPED:].mean():6.2f} {milliseconds:15.2f}")


if __name__ == "__main__":
    main()
