"""Putting episodes and channels of different sizes into batches and buffers."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")


def groups(items: Iterable[Item], key: Callable[[Item], Hashable]) -> Iterable[list[Item]]:
    """Items of one size at a time, which need no padding."""
    found: dict[Hashable, list[Item]] = {}
    for item in items:
        found.setdefault(key(item), []).append(item)
    return found.values()


def cost(subcarriers: int) -> int:
    """For how many narrowband channels a band counts, in a batch and in a buffer."""
    return math.isqrt(subcarriers)


def latest_count(subcarriers: Sequence[int], size: int) -> int:
    """How many of the last channels count for `size` narrowband ones. It is at least one."""
    fitting = np.cumsum([cost(count) for count in reversed(subcarriers)]) <= size
    return max(int(fitting.sum()), 1)
