"""The tracker `velocity`: sparse Bayesian learning of each user's power by direction, carried over.

Phases are new in every frame. What lasts is the power from each direction, and which way it is moving.
"""

from dataclasses import dataclass, replace

import numpy as np

from raylens.kernels.tracking.powers import PASSES, learn_from_rows, move_on, relax
from raylens.link.belief import Belief
from raylens.link.directions import DirectionGrid, grid_of
from raylens.link.problem import Problem
from raylens.schemes.probing.heard import Heard
from raylens.schemes.probing.sbl import STEPS, steps_at
from raylens.schemes.tracking.aged import LOOKING, glance_rows
from raylens.schemes.tracking.leakage import leakage_of
from raylens.schemes.tracking.tracker import NO_ROWS, Tracker, Tracking

VELOCITIES = 5
FIRST_STEPS = 3  # of expectation maximisation, on the first frame
USUAL_ROW = 64  # antennas, for which `speed` and `spread` are stated
FEW_ROWS = 64  # up to which the kernel is faster than the grid's tables


@dataclass(frozen=True, kw_only=True)
class Velocity(Tracking):
    """The defaults suit the generated motion. A direction is half a beam, and `level` scales the EM steps.

    Attributes:
        speed: The highest of five velocities, in directions a frame, on a row of 64 antennas.
        spread: The share of a direction's power that goes to each neighbour in a frame, on such a row.
        drift: How much more of it goes up than down, from −1 to 1, for a site whose traffic has a direction.
        turn: The share of the power that takes a new velocity in a frame.
        slow: How fast the long-term profile follows the powers.
        floor: The share of that profile that is flat, so that a new path can be found.
        relax: How fast the powers return to the profile.
        memory: The share of the forecast that each EM step keeps.
        glance: Once in so many frames, it spends one more pilot slot on `glance_rows`. 0 never does.
    """

    speed: float = 0.1
    spread: float = 0.012
    drift: float = 0.0
    turn: float = 0.02
    slow: float = 0.18
    floor: float = 0.01
    relax: float = 0.003
    memory: float = 0.007
    glance: int = 0

    def new_tracker(self) -> "VelocityTracker":
        return VelocityTracker(self)


@dataclass(frozen=True, kw_only=True)
class Glancing(Velocity):
    """`velocity`, which glances once in `level` frames."""

    def new_tracker(self) -> "VelocityTracker":
        return VelocityTracker(replace(self, level=1.0, glance=max(round(self.level), 1)))


class VelocityTracker(Tracker):
    """`Velocity` on one group of users."""

    powers: np.ndarray  # given all that has been heard, (users, directions)
    _problem: Problem
    _shares: np.ndarray
    _profile: np.ndarray
    _ages: np.ndarray  # the frames since each beam was heard

    def __init__(self, settings: Velocity) -> None:
        self._settings, self._steps = settings, steps_at(settings.level, STEPS)
        self._started = False

    @property
    def energy(self) -> np.ndarray:
        return self._lens.energy(self.powers)

    @property
    def prior(self) -> np.ndarray:
        return self._forecast.reshape(-1, *self._grid.shape)

    def next_frame(self) -> None:
        s, powers = self._settings, self.powers.copy()
        lines = powers.reshape(len(self._shares), -1)
        move_on(lines, self._shares, self._velocities, s.turn, *self._spreads)
        if self._grid.shape[1] > 1:  # up and down a column, power only spreads
            planes, share = (
                powers.reshape(-1, *self._grid.shape),
                _scaled(s.spread, self._grid.array.rows, 0.25),
            )
            planes += share * (np.roll(planes, 1, axis=2) + np.roll(planes, -1, axis=2) - 2 * planes)
        relax(powers, self._profile, s.slow, s.floor, s.relax)
        self.powers = self._forecast = powers
        self._ages += 1

    def looks(self, frame: int, beams: np.ndarray) -> np.ndarray:
        if not self._settings.glance or frame % self._settings.glance:
            return NO_ROWS
        return glance_rows(self.energy, self._problem, LOOKING.bonus * np.log1p(self._ages), 1)

    def hear(self, heard: Heard) -> None:
        if self._started:
            self._learn(heard, self._steps)
        else:
            self._start(heard)
        self._problem, self._ages[heard.rows] = heard.problem, 0

    def _start(self, heard: Heard) -> None:
        s, array = self._settings, heard.array
        self._started, self._grid, self._lens = True, grid_of(array), leakage_of(array)
        self._ages = np.zeros(array.size)
        self._velocities = _scaled(s.speed, array.columns, 1.0) * np.linspace(-1, 1, VELOCITIES)
        spread = _scaled(s.spread, array.columns, 0.75) / PASSES
        self._spreads = spread * (1 - s.drift), spread * (1 + s.drift)
        # Without pilot noise the rows' covariance would become singular, so a little is assumed.
        user_energy = float(np.mean(np.abs(heard.values) ** 2)) * array.size
        self._noise = max(heard.problem.pilot_noise, 1e-5 * user_energy) or heard.problem.noise

        matched = self._grid.quadratic_forms(_outer_products(heard.values.T), heard.rows)
        excess = np.maximum(matched.reshape(heard.users, -1) - self._noise, 0.1 * self._noise)
        self._forecast = excess * array.size / self._grid.size
        self._learn(heard, FIRST_STEPS)
        self._forecast, self._profile = self.powers, self.powers.copy()
        across = self._grid.shape[2]
        self._shares = np.full((self.powers.size // across, VELOCITIES, across), 1 / VELOCITIES)

    def _learn(self, heard: Heard, steps: int) -> None:
        self.powers, self.belief = self._conditioned(self._forecast, heard, steps)

    def _conditioned(self, prior: np.ndarray, heard: Heard, steps: int) -> tuple[np.ndarray, Belief]:
        """The powers after so many steps, and the belief about the heard rows that the last one has used."""
        given = heard.values, self._noise, steps, self._settings.memory
        if len(heard.rows) <= FEW_ROWS:
            powers, mean, variance = learn_from_rows(prior, self._lens.atoms(heard.rows), *given)
        else:
            powers, mean, variance = learn_by_tables(prior, self._grid, heard.rows, *given)
        return powers, Belief(mean, None, variance)


def learn_by_tables(
    prior: np.ndarray,
    grid: DirectionGrid,
    rows: np.ndarray,
    values: np.ndarray,
    noise: float,
    steps: int,
    memory: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`learn_from_rows`, at a cost that does not grow with the rows times the directions."""
    powers = prior
    for _ in range(steps):
        covariance = grid.between(grid.tables(powers.reshape(-1, *grid.shape)), rows, rows)
        inverse = np.linalg.inv(covariance + noise * np.eye(len(rows)))
        solved = inverse @ values.T
        precision, match = (
            grid.quadratic_forms(matrices, rows).reshape(prior.shape)
            for matrices in (inverse, _outer_products(solved))
        )
        second = powers * (powers * np.maximum(match, 0) + np.maximum(1 - powers * precision, 0))
        powers = memory * prior + (1 - memory) * second
    variance = noise * np.maximum(1 - noise * np.einsum("kii->ik", inverse), 0)
    return powers, np.ascontiguousarray(values - noise * solved.T), variance[None].repeat(len(values), axis=0)


def _outer_products(vectors: np.ndarray) -> np.ndarray:
    """The mean of Re y yᴴ over the subcarriers. vectors: (users, rows, subcarriers)."""
    parts = np.ascontiguousarray(vectors).view(np.float64)
    return parts @ parts.mT / vectors.shape[2]


def _scaled(value: float, antennas: int, most: float) -> float:
    """The same turn crosses more directions on a longer row."""
    return min(value * antennas / USUAL_ROW, most)
