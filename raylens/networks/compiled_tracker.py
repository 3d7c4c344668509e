"""The learned tracker on one group of users, without torch. `raylens.networks.tracker` explains it."""

from collections.abc import Mapping

import numpy as np

from raylens.kernels.tracking.recurrent import (
    INPUTS,
    OUTPUTS,
    TAPS,
    TrackerWeights,
    recur,
    write_beams,
    write_directions,
)
from raylens.schemes.probing.heard import Heard
from raylens.schemes.tracking.aged import useful_energy
from raylens.schemes.tracking.velocity import Velocity, VelocityTracker


def tracker_weights(weights: Mapping[str, np.ndarray]) -> TrackerWeights:
    """Raises ValueError unless they fit together, as the kernel does not check bounds."""
    names = [f"{layer}.{kind}" for layer in ("gates", "head", "out") for kind in ("weight", "bias")]
    found = TrackerWeights(*(np.array(weights[name], np.float32) for name in names))
    n = len(found.head_bias)
    expected = [(2 * n, TAPS * (INPUTS + n)), (2 * n,), (n, TAPS * n), (n,), (OUTPUTS, n), (OUTPUTS,)]
    if [one.shape for one in found] != expected:
        raise ValueError("its tracker's layers do not fit together")
    return found


class CorrectedTracker(VelocityTracker):
    """The classical tracker goes on undisturbed, and the network corrects what is read from it.

    Attributes:
        inputs: What the network has seen of this frame, (lines, INPUTS, places).
        powers: The classical tracker's.
    """

    inputs: np.ndarray
    _hidden: np.ndarray
    _for_next_frame: np.ndarray

    def __init__(self, settings: Velocity, weights: TrackerWeights) -> None:
        super().__init__(settings)
        self._weights = weights

    @property
    def pilot_noise(self) -> float:
        """As it is assumed to be, which is above 0 even for an exact channel."""
        return self._noise

    @property
    def energy(self) -> np.ndarray:
        return self._expected if self._corrected is None else self._lens.energy(self._corrected)

    @property
    def prior(self) -> np.ndarray:
        return self._prior.reshape(-1, *self._grid.shape)

    def next_frame(self) -> None:
        super().next_frame()
        self._before = self._hidden
        self._expect(self.powers * self._for_next_frame)

    def _expect(self, prior: np.ndarray) -> None:
        self._prior, self._expected = prior, np.ascontiguousarray(self._lens.energy(prior))
        self._corrected: np.ndarray | None = None  # the powers, once some of the frame has been heard

    def _start(self, heard: Heard) -> None:
        super()._start(heard)
        array, (polarisations, vertical, _) = heard.array, self._grid.shape
        rows = np.arange(polarisations)[:, None] * array.rows + np.arange(vertical) // 2
        self._first_beams = rows.ravel() * array.columns
        shape = len(self._shares), len(self._weights.head_bias), array.columns
        self._before = np.zeros(shape, np.float32)
        self._expect(self.powers)

    def hear(self, heard: Heard) -> None:
        super().hear(heard)
        self.inputs, directions = self._inputs(heard), self._grid.shape[2]
        self._hidden, factors = recur(self.inputs, self._before, directions, self._weights)
        for_this_frame, self._for_next_frame = factors.reshape(2, heard.users, -1)
        self._corrected = self.powers * for_this_frame
        self.belief = self._conditioned(self._corrected, heard, 1)[1]

    def _inputs(self, heard: Heard) -> np.ndarray:
        lines, _, places = self._before.shape
        inputs = np.empty((lines, INPUTS, places), np.float32)
        by_line = heard.users, len(self._first_beams), -1
        after, before, profile = (
            one.reshape(by_line) for one in (self.powers, self._forecast, self._profile)
        )
        write_directions(after, before, profile, self._shares, self._noise, inputs)
        measured = np.empty((heard.users, heard.array.size))
        measured[:, heard.rows] = heard.energy.T
        threshold = useful_energy(heard.problem, heard.users)
        write_beams(measured, self._expected, self._ages, self._first_beams, self._noise, threshold, inputs)
        return inputs
