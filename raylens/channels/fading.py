"""Fading that changes from one time slot to the next."""

import numpy as np


class Fading:
    """Rayleigh factors of unit power that follow f ← ρ f + √(1 − ρ²) CN(0, 1)."""

    def __init__(self, rng: np.random.Generator, correlation: float) -> None:
        self._rng, self._correlation = rng, correlation
        self._factors: np.ndarray | None = None

    def advance(self, shape: tuple[int, ...]) -> np.ndarray:
        """The factors of the next slot. The shape must stay the same."""
        fresh = self._rng.normal(0, 0.5**0.5, (*shape, 2)).view(np.complex128)[..., 0]
        if self._factors is not None:
            fresh = self._correlation * self._factors + (1 - self._correlation**2) ** 0.5 * fresh
        self._factors = fresh
        return fresh
