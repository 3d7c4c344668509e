"""The paper's unfolding against the WMMSE iterations that it replaces: rate and time against depth.

    python benchmarks/layers.py

Every precoder gets `greedy`'s beams at the default size. Each network is trained as long as in a trial.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import raylens
from raylens.channels.sets import Channels
from raylens.config.resolve import resolve
from raylens.link.rates import take_beams, user_rates
from raylens.parts.episode import FinishedEpisode
from raylens.parts.inverse_free import InverseFree
from raylens.schemes.precoders import wmmse
from raylens.training.precoder_actor import PrecoderTrainer

LAYERS, ITERATIONS = (1, 2, 6), (1, 2, 6, 20, 100)


def main() -> None:
    base = resolve({"preset": "paper"})
    train, test = (
        Channels().held_out("train", base.scenario, 1000),
        Channels().held_out("test", base.scenario, 300),
    )
    noise, greedy = test.problem.noise, raylens.scheme("greedy-rzf")
    training, rows = (
        take_beams(one.true, greedy.solve_problem(one.true, one.problem).beams) for one in (train, test)
    )
    equal = np.ones(base.scenario.users)
    episodes = [FinishedEpisode(one[None], one[None], noise, "sum_rate", equal) for one in training]

    def measured(precode: Callable[[np.ndarray, float], np.ndarray]) -> str:
        precode(rows[:1], noise)
        started = time.process_time()
        precoder = precode(rows, noise)
        milliseconds = 1000 * (time.process_time() - started) / len(rows)
        return f"{user_rates(rows, precoder, noise).sum(axis=1).mean():.2f} in {milliseconds:.3f} ms"

    for count in ITERATIONS:
        print(
            f"WMMSE, {count} iterations: {measured(partial(wmmse, iterations=count, tolerance=0))}",
            flush=True,
        )
    for start in ("rzf", "matched_filter"):
        for layers in LAYERS:
            settings = resolve({"preset": "paper", "precoder": {"start": start, "layers": layers}})
            if layers == 1:  # the exact step alone, which has no weights
                print(f"{start}, 1 layer: {measured(InverseFree(settings, {}).precode)}", flush=True)
                continue
            trainer, rounds = PrecoderTrainer(), settings.budget.iterations
            weights = first = trainer.begin(settings, Channels())
            for n in range(rounds):
                weights, _ = trainer.train(episodes, 1 - n / rounds)
            before, after = (
                measured(InverseFree(settings, one["precode"]).precode) for one in (first, weights)
            )
            print(f"{start}, {layers} layers: untrained {before}; trained {after}", flush=True)


if __name__ == "__main__":
    main()
