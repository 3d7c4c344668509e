"""How often the 95% interval of a gain holds the truth, when test channels are drawn from a small pool.

    python benchmarks/interval_coverage.py [--studies N]

Each simulated study draws a pool of generated users, and scores two real schemes on channels of that pool.
The truth is their gain on 40,000 channels of fresh users.
"""

import argparse

import numpy as np

import raylens
from raylens.channels.paths import beamspace_from_paths, draw_paths
from raylens.evaluation.statistics import paired_gain

ANTENNAS, SNR_DB, CHANNELS = 32, 30, 200
POOLS = ((12, 4), (24, 4), (24, 8), (56, 8), (56, 20), (400, 8))  # users in the pool, and in a channel


def sum_rates(h: np.ndarray) -> list[np.ndarray]:
    return [raylens.scheme(name).solve(h, h.shape[2], SNR_DB).sum_rate for name in ("greedy-rzf", "mm-rzf")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--studies", type=int, default=1000)
    studies, rng = parser.parse_args().studies, np.random.default_rng(0)
    print("pool  users  resampling users  taking channels as independent")
    for pool, users in POOLS:
        ours, theirs = sum_rates(beamspace_from_paths(*draw_paths(rng, 40_000, users), ANTENNAS))
        truth, covered = 100 * (ours.mean() / theirs.mean() - 1), []
        for _ in range(studies):
            people = beamspace_from_paths(*draw_paths(rng, 1, pool), ANTENNAS)[0]
            picks = np.argsort(rng.random((CHANNELS, pool)), axis=1)[:, :users]
            ours, theirs = sum_rates(people[:, picks].transpose(1, 0, 2))
            gains = paired_gain(ours, theirs, picks), paired_gain(ours, theirs)
            covered.append([gain.low <= truth <= gain.high for gain in gains])
        print("{:>4}{:>7}{:>18.1%}{:>32.1%}".format(pool, users, *np.mean(covered, axis=0)), flush=True)


if __name__ == "__main__":
    main()
