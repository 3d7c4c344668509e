"""The sum-rate of a model over a grid of sizes and SNRs, beside the envelope.

    python benchmarks/quality.py [--model RUN] [--channels FILE] [--beyond] [--site] [--search] [--validation]

Every figure is a gain in percent over the envelope on the same channels, with half its 95% interval.
"""

import argparse
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import raylens
from raylens.archive import write_whole
from raylens.channels.files import load_channels
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.evaluation.scoring import EvaluationSet, Score, cached_baseline, envelope
from raylens.evaluation.statistics import paired_gain
from raylens.schemes import ENVELOPE, Solver

COLUMNS = ("model", "greedy-wmmse", "greedy+precoder", "waterfill+precoder", "model+refine", "greedy+refine")


def without_dqn(model: raylens.Model, selector: str) -> Solver:
    """The model's precoder after a rule that its DQN sees as a feature: what remains is owed to the DQN."""
    solver = Solver()
    solver.pipeline = replace(model.pipeline, select=raylens.scheme(f"{selector}-dual").pipeline.select)
    return solver


def grid(beyond: bool) -> Iterator[Scenario]:
    """The main grid, or sizes and SNRs around it."""
    axes = (
        ((48, 512), (3, 11, 32), (0, 9), (10, 50))
        if beyond
        else ((32, 64, 128, 256), (8, 16, 20), (0, 4), (20, 30, 40))
    )
    for antennas, users, spare, snr_db in itertools.product(*axes):
        yield Scenario(
            antennas=antennas, users=users, rf_chains=users + spare, snr_db=snr_db, source="generated"
        )


def baseline(evaluation_set: EvaluationSet, channels: Channels, name: str) -> Score:
    path = cached_baseline(evaluation_set.key(channels, name))
    if not path.exists():
        write_whole(path, evaluation_set.score(channels, name).to_bytes())
    return Score.from_bytes(path.read_bytes(), name)


def measure(
    model: raylens.Model, evaluation_set: EvaluationSet, channels: Channels, further: list[str]
) -> list[float]:
    classical = {name: baseline(evaluation_set, channels, name) for name in ENVELOPE}
    best = classical[envelope(classical)]
    scores = [
        evaluation_set.score(channels, model),
        classical["greedy-wmmse"],
        *(evaluation_set.score(channels, without_dqn(model, rule)) for rule in ("greedy", "waterfilled")),
        evaluation_set.score(channels, model, refine=True),
        evaluation_set.score(channels, "greedy-wmmse+refine"),
        *(baseline(evaluation_set, channels, name) for name in further),
    ]
    gains = [paired_gain(score.sum_rates, best.sum_rates, best.sources) for score in scores]
    s = evaluation_set.scenario
    label = f"{s.source:<10}{s.antennas:>5}{s.users:>4}{s.rf_chains:>4}{s.snr_db:>4.0f}"
    label += f"{best.sum_rates.mean():>9.2f}"
    print(label + "".join(f"{g.value:>+13.2f} ±{(g.high - g.low) / 2:.2f}" for g in gains), flush=True)
    return [gain.value for gain in gains]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", help="default: the shipped one")
    parser.add_argument("--channels", help="add a row for this file's test users, at 20 users and 40 dB")
    parser.add_argument("--axes")
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--beyond", action="store_true", help="sizes and SNRs outside the main grid")
    parser.add_argument(
        "--validation", action="store_true", help="other channels, for choosing between models"
    )
    parser.add_argument("--site", action="store_true", help="a grid on the file's channels, from 10 to 40 dB")
    parser.add_argument("--search", action="store_true", help="add swap-wmmse, which takes ten times as long")
    args = parser.parse_args()
    further = ["swap-wmmse"] * args.search
    file = load_channels(args.channels, args.axes) if args.channels else None
    scenarios = list(grid(args.beyond))
    if file is not None and args.site:
        sizes = itertools.product(((8, 8), (8, 16), (12, 12), (16, 16), (16, 24)), (10, 15, 20, 30, 40))
        scenarios = [
            Scenario(
                antennas=file.antennas or 64, users=users, rf_chains=chains, snr_db=snr_db, source="file"
            )
            for (users, chains), snr_db in sizes
        ]
    elif file is not None:
        scenarios.append(Scenario(antennas=file.antennas or 256, source="file"))
    model, channels = raylens.load(args.model), Channels(file)
    print(
        f"{'channels':<10}{'M':>5}{'K':>4}{'N':>4}{'dB':>4}{'envelope':>9}"
        + "".join(f"{c:>19}" for c in (*COLUMNS, *further))
    )
    evaluation_sets = [
        EvaluationSet(s, args.samples, 0, "validation" if args.validation else "test") for s in scenarios
    ]
    table = np.array(
        [measure(model, evaluation_set, channels, further) for evaluation_set in evaluation_sets]
    )
    for name, row in (
        ("mean", table.mean(axis=0)),
        ("worst", table.min(axis=0)),
        ("best", table.max(axis=0)),
    ):
        print(f"{name:<36}" + "".join(f"{value:>+13.2f}      " for value in row))


if __name__ == "__main__":
    main()
