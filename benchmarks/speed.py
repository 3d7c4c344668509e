"""Time and memory of `solve`, beside `mm` with 100 WMMSE iterations in plain NumPy.

python benchmarks/speed.py            one 256 × 20 channel on one core
python benchmarks/speed.py --batches  10,000 against 100,000 channels, one core against all, and 1,024 × 64
"""

import argparse
import os
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import raylens
from raylens.channels.paths import beamspace_from_paths, draw_paths
from raylens.link.rates import user_rates
from raylens.machine import machine_cores


def channels(samples: int, antennas: int, users: int) -> np.ndarray:
    return beamspace_from_paths(*draw_paths(np.random.default_rng(0), samples, users), antennas)


def plain_mm_wmmse(h: np.ndarray, rf_chains: int = 20, noise: float = 1e-4) -> float:
    """The baseline, in WMMSE's cheapest form: users × users, with no bisection."""
    selected = h[np.argsort(-(abs(h) ** 2).sum(axis=1))[:rf_chains]]
    gram, identity = selected.conj().T @ selected, np.eye(h.shape[1])
    mix = np.linalg.inv(gram + h.shape[1] * noise * identity)
    mix /= np.linalg.norm(selected @ mix, axis=0)
    for _ in range(100):
        gains = gram @ mix
        total = (abs(gains) ** 2).sum(axis=1) + noise * np.vdot(mix, gains).real
        own = gains.diagonal()
        rest = total - abs(own) ** 2
        duals = abs(own) ** 2 / (total * rest)
        mix = np.linalg.solve(duals[:, None] * gram + noise * duals.sum() * identity, np.diag(own / rest))
    precoder = selected @ mix
    return user_rates(selected, precoder / np.linalg.norm(precoder), noise).sum()


def single() -> None:
    model, greedy, swap = raylens.load(), raylens.scheme("greedy-wmmse"), raylens.scheme("swap-wmmse")
    contestants: dict[str, Callable[[np.ndarray], object]] = {
        "mm-wmmse, plain NumPy": plain_mm_wmmse,
        "model": lambda h: model.solve(h, 20, 40).sum_rate,
        "model, refined": lambda h: model.solve(h, 20, 40, refine=True).sum_rate,
        "greedy-wmmse": lambda h: greedy.solve(h, 20, 40).sum_rate,
        "greedy-wmmse, refined": lambda h: greedy.solve(h, 20, 40, refine=True).sum_rate,
        "swap-wmmse": lambda h: swap.solve(h, 20, 40).sum_rate,
    }
    times: dict[str, list[float]] = {name: [] for name in contestants}
    rates: dict[str, list] = {name: [] for name in contestants}
    with threadpool_limits(1):
        for block in np.split(
            channels(220, 256, 20), 11
        ):  # in turns, so that a drifting machine hits all alike
            for name, solve in contestants.items():
                for h in block:
                    started = time.perf_counter()
                    rates[name].append(solve(h))
                    times[name].append(1e3 * (time.perf_counter() - started))
    mean = {name: np.mean(values[20:]) for name, values in times.items()}  # the first block warms up
    print(f"{'':<24}{'mean ms':>9}{'median':>8}{'speed-up':>10}{'sum-rate':>10}")
    for name, values in times.items():
        ratio = mean["mm-wmmse, plain NumPy"] / mean[name]
        print(
            f"{name:<24}{mean[name]:>9.2f}{np.median(values):>8.2f}{ratio:>10.1f}{np.mean(rates[name]):>10.2f}"
        )


def timed(solver: raylens.schemes.Solver, h: np.ndarray, rf_chains: int) -> tuple[float, raylens.Design]:
    started = time.perf_counter()
    design = solver.solve(h, rf_chains, 40)
    return time.perf_counter() - started, design


def batches() -> None:
    model, h = raylens.load(), channels(100, 256, 20)
    model.solve(h, 20, 40)
    for samples in (10_000, 100_000):
        # Overlapping windows on one pool: each sample is another channel, and the input takes little memory.
        pool = channels(samples // 256 + 2, 256, 20).reshape(-1, 20)
        many = np.lib.stride_tricks.sliding_window_view(pool, (256, 20))[:samples, 0]
        tracemalloc.start()
        seconds, design = timed(model, many, 20)
        result = design.beams.nbytes + design.precoder.nbytes + design.rates.nbytes
        working = tracemalloc.get_traced_memory()[1] - result
        tracemalloc.stop()
        print(f"{samples:>7} channels: {seconds:.1f} s, {working / 1e6:.1f} MB beside input and result")
    h = channels(4000, 256, 20)
    for cores in (1, machine_cores()):
        os.environ["OMP_NUM_THREADS"] = str(cores)
        print(f"{cores} core(s): {len(h) / timed(model, h, 20)[0]:.0f} channels a second")
    os.environ["OMP_NUM_THREADS"], h = "1", channels(100, 1024, 64)
    for name, solver in (("model", model), *((n, raylens.scheme(n)) for n in ("greedy-wmmse", "ms-wmmse"))):
        seconds, design = timed(solver, h, 64)
        print(f"1,024 × 64, {name}: {design.sum_rate.mean():.1f} bit/s/Hz, {10 * seconds:.1f} ms each")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batches", action="store_true")
    batches() if parser.parse_args().batches else single()
