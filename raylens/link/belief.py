"""What a design takes the channel to be, when it knows that its knowledge is rough."""

from typing import NamedTuple

import numpy as np

from raylens.link.rates import take_beams


class Belief(NamedTuple):
    """Each user's channel is mean ± direction + CN(0, diag variance), with either sign equally likely.

    All three are (..., beams, users). The direction holds an error whose shape is known, as that from a wrong
    angle is. The variance holds all the rest.
    """

    mean: np.ndarray
    direction: np.ndarray
    variance: np.ndarray

    @classmethod
    def certain(cls, h: np.ndarray) -> "Belief":
        return cls(h, np.zeros_like(h), np.zeros(h.shape))

    def take(self, beams: np.ndarray) -> "Belief":
        """The belief about some rows, (..., rf_chains)."""
        return Belief(*(part[beams] if part.ndim == 2 else take_beams(part, beams) for part in self))

    def samples(self) -> list["Belief"]:
        """One belief for each entry of the first axis."""
        return [Belief(*parts) for parts in zip(*self, strict=True)]

    def over_noise(self, noise: float) -> "Belief":
        """In units of σ, as the kernels take it."""
        return Belief(self.mean * noise**-0.5, self.direction * noise**-0.5, self.variance / noise)
