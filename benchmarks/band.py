"""A model over a band of subcarriers, beside the classical selectors; and its time against their number.

python benchmarks/band.py [--samples N]
"""

import argparse
import time
from typing import Any

from objectives import untrained

import raylens
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.evaluation.scoring import EvaluationSet
from raylens.schemes import band

SIZES = ((256, 8, 16, 30), (64, 12, 12, 20), (128, 16, 20, 40))
SELECTORS = ("centre", "mm", "greedy", "backward", "swap")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    samples, model = parser.parse_args().samples, raylens.load()
    rivals: dict[str, Any] = {name: f"{name}-wmmse" for name in SELECTORS}
    rivals |= {"untrained": untrained(model), "model": model}
    for antennas, users, chains, snr_db in SIZES:
        scenario = Scenario(antennas=antennas, users=users, rf_chains=chains, snr_db=snr_db, subcarriers=8)
        test = EvaluationSet(scenario, samples, 0)
        scores = {name: test.score(Channels(), solver) for name, solver in rivals.items()}
        scores["refined"] = test.score(Channels(), model, refine=True)
        figures = (
            f"{name} {one.sum_rates.mean():.2f} ({1000 * one.seconds:.1f} ms)" for name, one in scores.items()
        )
        print(f"{antennas}/{users}/{chains}/{snr_db}:", ", ".join(figures), flush=True)
    for subcarriers in (16, 128, 1024):
        h = Channels().held_out("test", Scenario(users=8, rf_chains=16, subcarriers=subcarriers), 6).true
        started = time.process_time()
        rate = model.solve(h, 16, 30).sum_rate.mean()
        print(
            f"{subcarriers} subcarriers: {1000 * (time.process_time() - started) / len(h):.0f} ms, {rate:.2f}"
        )
    band.SAMPLED = 1024
    print(f"choosing on all 1024: {model.solve(h, 16, 30).sum_rate.mean():.2f}")


if __name__ == "__main__":
    main()
