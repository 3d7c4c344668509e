"""The env's state and the precoder's buffer of checkpoint formats 1 and 2, in today's form.

Those held narrowband rows, and only the arrays that a trial's kind of problem needed.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from raylens.env.examples import Example, saved_examples
from raylens.kernels.estimation.features import Entries
from raylens.legacy.selection_kernels import PLANNED
from raylens.link.problem import Problem

Batch = Mapping[str, np.ndarray]


def _example(seen: np.ndarray, noise: float, arrays: Batch, where: Any) -> Example:
    """seen: (rows, users). `where` finds the same entries in the other arrays."""
    rows, users = seen.shape
    entries = (
        Entries(*(arrays[name][where][None] for name in Entries._fields)) if "features" in arrays else None
    )
    true, problem = arrays["true"][where][None], Problem.at_noise(rows, float(noise))
    return Example(seen[None], problem, np.arange(rows), np.arange(1), true, np.ones(users), entries)


def upgraded_episodes(old: Batch, fresh: Mapping[str, Any]) -> dict[str, Any]:
    """fresh: the state of new episodes of the same trial."""
    state = {name: old.get(name, values) for name, values in fresh.items()}
    state["means"] = old["band"] if "band" in old else old["seen"][:, None]
    state["truths"] = old["true"][:, None] if "true" in old else state["means"]
    state["subcarriers"] = np.full(len(old["seen"]), state["means"].shape[1])
    state["exact"] = np.full(len(old["seen"]), "direction" not in old)
    if "direction" in old:
        state["directions"], state["variances"] = old["direction"][:, None], old["variance"][:, None]
    state["further"], state["planned"] = old.get("outlook", fresh["further"]), old["exists"]
    if "objectives" in old:
        state["planned"] = old["exists"] & (old["outlook"][..., PLANNED] > 0)
    if "true" in old:
        entries = [(n, slice(flags.sum()), slice(old["users"][n])) for n, flags in enumerate(old["exists"])]
        state["examples"] = saved_examples(
            [_example(old["seen"][at], old["noise"][at[0]], old, at) for at in entries]
        )
    return state


def examples_of(selected: np.ndarray, noise: np.ndarray, batches: Sequence[Batch]) -> list[Example | None]:
    """Of finished episodes, whose other arrays came in batches."""
    places = [(batch, n) for batch in batches if batch for n in range(len(batch["true"]))]
    return [
        _example(selected[number, : batch["true"].shape[1]], noise[number], batch, n)
        for number, (batch, n) in enumerate(places)
    ]


def upgraded_buffer(old: Batch) -> dict[str, Any]:
    return {"examples": saved_examples(examples_of(old["selected"], old["noise"], [old]))}
