"""Serving the same users slot after slot."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from raylens.channels.sets import ChannelSet
from raylens.schemes import Solver
from raylens.schemes.design import Design

HEAD_START = 0.1  # bit/s/Hz that every user counts as having had, so that the first weights are finite


def mean_rates(
    solver: Solver,
    slots: Iterable[ChannelSet],
    refine: bool = False,
    fair: bool = False,
    watch: Callable[[ChannelSet, Design], None] | None = None,
) -> tuple[np.ndarray, float]:
    """Design for each slot's seen channels, and average the rates over its true ones.

    Args:
        solver: A model or a scheme.
        slots: The channels of the same users in each slot.
        refine: As for `solve`.
        fair: Weight each user by 1 / its mean rate so far. That is the proportional-fair scheduler, which in
            the long run maximises the sum of the logarithms of the mean rates.
        watch: Is shown each slot and its design, outside the time that is measured.

    Returns:
        The users' mean rates in bit/s/Hz, (samples, users), and the CPU seconds for each design.
    """
    total: Any = 0.0
    count, seconds = 0, 0.0
    for slot in slots:
        problem = replace(slot.problem, weights=1 / (total + HEAD_START)) if fair and count else slot.problem
        started = time.process_time()
        design = solver.solve_problem(slot.seen, problem, refine)
        seconds += time.process_time() - started
        if watch:
            watch(slot, design)
        total, count = total + problem.rates(slot.true, design.beams, design.precoder), count + 1
    return total / count, seconds / (count * len(total))
