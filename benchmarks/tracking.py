"""The classical trackers side by side on generated tracks: their rates, pilot slots and time for a frame.

python benchmarks/tracking.py [--samples N] [--antennas M]
"""

import argparse
import time

import raylens

SCHEMES = ("velocity-aged-robust", "swept@4-aged-robust", "swept@16-aged-robust", "neighbours@4-aged-robust")
FRAMES, SKIPPED = 120, 40  # the first frames still gain from the first sweep
LINK = {"rf_chains": 8, "snr_db": 30, "pilot_snr_db": 30}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--antennas", type=int, default=64)
    args = parser.parse_args()
    scenario = raylens.Scenario.model_validate(
        {"antennas": args.antennas, "users": 8, "frames": FRAMES} | LINK
    )
    tracks = raylens.Channels().tracks("test", scenario, args.samples)
    print(f"{'scheme':26} sum-rate  slots  CPU ms a frame")
    for name in SCHEMES:
        solver = raylens.scheme(name)
        solver.track(tracks.seen[:1, :2], **LINK)  # loads the kernels, untimed
        started = time.process_time()
        design = solver.track(tracks.seen, **LINK)
        milliseconds = 1e3 * (time.process_time() - started) / design.slots.size
        rate = design.rates_on(tracks.true, scenario.snr_db).sum(axis=2)[:, SKIPPED:].mean()
        print(f"{name:26} {rate:8.2f} {design.slots[:, SKIPPED:].mean():6.2f} {milliseconds:15.2f}")


if __name__ == "__main__":
    main()
