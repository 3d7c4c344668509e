"""A model under max-min, proportional fairness and weights, beside the best classical selector.

    python benchmarks/objectives.py [--model RUN] [--samples N] [--validation] [grid | scheduling | errors]

`grid` takes the cells of quality.py. `scheduling` has 32 users on 12 RF chains. `errors` adds errors.
"""

import argparse
import itertools
from typing import Any

import numpy as np
from quality import grid

import raylens
from raylens.channels.sets import Channels, Part
from raylens.config.settings import Scenario
from raylens.evaluation.scoring import EvaluationSet, Score, envelope
from raylens.evaluation.statistics import paired_gain
from raylens.schemes import ENVELOPE

ERRORS: tuple[dict[str, Any], ...] = ({"angular_error": 0.04}, {"pilot_snr_db": 25})
AIMS: tuple[dict[str, Any], ...] = (
    {"objective": "max_min"},
    {"objective": "proportional_fair"},
    {"weights": 0.5},
)


def untrained(model: raylens.Model) -> raylens.Model:
    """The same, with its selector's first weights."""
    blank = raylens.Model.untrained(model.settings)
    return raylens.Model(model.settings, model.weights | {"select": blank.weights["select"]})


def gain(ours: Score, theirs: Score) -> str:
    found = paired_gain(ours.values, theirs.values)
    return f"{found.value:+.2f} ± {(found.high - found.low) / 2:.2f}%"


def on_the_grid(model: raylens.Model, samples: int, part: Part) -> None:
    solvers: dict[str, Any] = {
        "model": model,
        "untrained": untrained(model),
    }
    for aim in AIMS:
        cells, weakest = [], np.inf
        for scenario in grid(beyond=False):
            test = EvaluationSet(scenario.model_copy(update=aim), samples, 0, part)
            rivals = {name: test.score(Channels(), name) for name in ENVELOPE}
            scores = [test.score(Channels(), one) for one in (*solvers.values(), "backward-wmmse")]
            cells.append(
                [100 * (one.values.mean() / rivals[envelope(rivals)].values.mean() - 1) for one in scores]
            )
            weakest = min(weakest, np.min(np.asarray(scores[0].rates)))
        print(
            f"{test.scenario.measure}, gain over the envelope; the lowest rate of any user is {weakest:.2g}"
        )
        for name, gains in zip([*solvers, "backward-wmmse"], np.transpose(cells), strict=True):
            print(f"  {name:<16} mean {gains.mean():+.2f}%, worst {gains.min():+.2f}%", flush=True)


def scheduled(model: raylens.Model, samples: int, part: Part) -> None:
    scenario = Scenario(antennas=64, users=32, rf_chains=12, snr_db=30, weights=0.5, schedule=True)
    test = EvaluationSet(scenario, samples, 0, part)
    own = test.score(Channels(), model)
    names = ["top-greedy", "top-backward", "sus-greedy", "sus-backward", "pairs", "pairs-backward", "swap"]
    rivals = {"untrained": untrained(model)} | {n: f"{n}-wmmse" for n in names}
    print(f"{'model':<16}{own.values.mean():8.2f}{1000 * own.seconds:8.1f} ms")
    for name, solver in rivals.items():
        score = test.score(Channels(), solver)
        print(
            f"{name:<16}{score.values.mean():8.2f}{1000 * score.seconds:8.1f} ms  {gain(own, score)}",
            flush=True,
        )


def under_errors(model: raylens.Model, samples: int, part: Part) -> None:
    for error, aim in itertools.product(ERRORS, AIMS):
        scenario = Scenario(antennas=64, users=12, rf_chains=16, snr_db=30, **error, **aim)
        test = EvaluationSet(scenario, samples, 0, part, tuning_samples=30)
        own = test.score(Channels(), model)
        rivals = {name: test.score(Channels(), name) for name in (*ENVELOPE, "tuned-robust")}
        plain, robust = rivals[envelope(rivals)], rivals["tuned-robust"]
        print(
            f"{error} {scenario.measure}: {own.values.mean():.2f}, {gain(own, plain)} over plain, "
            f"{gain(own, robust)} over {robust.chain}",
            flush=True,
        )


def main() -> None:
    modes = {"grid": on_the_grid, "scheduling": scheduled, "errors": under_errors}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mode", choices=modes, nargs="?", default="grid")
    parser.add_argument("--model", help="default: the shipped one")
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument(
        "--validation", action="store_true", help="other channels, for choosing between models"
    )
    args = parser.parse_args()
    modes[args.mode](raylens.load(args.model), args.samples, "validation" if args.validation else "test")


if __name__ == "__main__":
    main()
