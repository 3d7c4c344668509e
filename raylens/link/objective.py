"""What a design should maximise, and whose rates count towards it."""

from typing import Any, NamedTuple

import numpy as np

from raylens.errors import InputError

OBJECTIVES = ("sum_rate", "max_min", "proportional_fair")


class Objective(NamedTuple):
    """One of `OBJECTIVES`, with the users' weights in a sum-rate: None, (users,) or (samples, users)."""

    kind: str = "sum_rate"
    weights: Any = None

    @property
    def plain(self) -> bool:
        """Whether the best design is that of the plain sum-rate."""
        weights = self.weights
        return self.kind == "sum_rate" and (weights is None or bool((weights == weights[..., :1]).all()))

    def relative_weights(self, users: int) -> np.ndarray:
        """One channel's weights, scaled so that the largest is 1."""
        return np.ones(users) if self.weights is None else self.weights / self.weights.max()

    def counted(self, h: np.ndarray) -> np.ndarray:
        """The users who have a weight and a channel. Where none has both, it is those with a weight.

        h: (samples, ..., users). Returns flags, (samples, users).
        """
        entries = h.reshape(len(h), -1, h.shape[-1])
        reached = entries[:, 0] != 0
        if not reached.all():
            reached = entries.any(axis=1)
        elif self.weights is None:
            return reached
        wanted = True if self.weights is None else self.weights > 0
        both = reached & wanted
        return np.where(both.any(axis=1, keepdims=True), both, wanted)

    def value(self, rates: np.ndarray, counted: np.ndarray | bool = True) -> np.ndarray:
        """In bit/s/Hz, over the users who are counted. rates: (..., users). Returns (...)."""
        if self.kind == "max_min":
            return np.min(rates.astype(float), axis=-1, where=counted, initial=np.inf)
        if self.kind == "proportional_fair":
            with np.errstate(divide="ignore"):
                return np.exp(np.mean(np.log(rates, dtype=float), axis=-1, where=counted))
        return (rates if self.weights is None else rates * self.weights).sum(axis=-1)


def checked_weights(given: Any) -> np.ndarray:
    """As floats. Raises InputError unless they can be the weights of a sum-rate."""
    try:
        weights = np.asarray(given)
    except ValueError:
        raise InputError("weights must have equally many numbers in each row") from None
    if weights.dtype.kind not in "fiub":
        raise InputError(f"weights must be real numbers, not {weights.dtype}")
    if weights.ndim not in (1, 2):
        raise InputError(f"weights must have the shape (users,) or (samples, users), not {weights.shape}")
    if not np.isfinite(weights).all():
        raise InputError("weights must be finite, and some are NaN or infinite")
    if (weights < 0).any():
        raise InputError(f"weights must not be negative, and the lowest is {weights.min():g}")
    some = weights.any(axis=-1)
    if not some.all():
        where = f" at sample {some.argmin()}" if weights.ndim == 2 else ""
        raise InputError(f"weights are all zero{where}")
    return weights.astype(float, copy=False)
