"""What a design is asked to do."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from raylens.config.settings import Scenario
from raylens.errors import InputError
from raylens.link.lens import AntennaArray
from raylens.link.objective import OBJECTIVES, Objective, checked_weights
from raylens.link.rates import design_rates, noise_power


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a design's task but the channel. Schemes, the env, training and scoring take it whole.

    Attributes:
        rf_chains: N_RF, the number of beams to choose.
        snr_db: Transmit power over noise power, in dB.
        pilot_snr_db: The given channel is the true one plus CN(0, 10^(−pilot_snr_db/10)) on every entry.
        angular_error: e, where each line of sight in the given channel is off by ±e·π/M along a row of M.
        objective: One of `OBJECTIVES`; see `value`.
        weights: The users' weights in the sum-rate, (users,) or (samples, users).
        schedule: Whether there may be more users than RF chains.
        array: How the beams lie, as in "8x24" or "4x8x2". None is one row.
        pilot_slots: T, where only T × rf_chains rows of the given channel are heard. None hears them all.
    """

    rf_chains: int
    snr_db: float
    pilot_snr_db: float | None = None
    angular_error: float = 0.0
    objective: str = "sum_rate"
    weights: Any = None
    schedule: bool = False
    array: Any = None
    pilot_slots: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.rf_chains, int | numbers.Integral) or isinstance(self.rf_chains, bool):
            raise InputError(f"rf_chains must be a whole number, not {self.rf_chains!r}")
        if not _within(self.snr_db, -1000, 1000):
            raise InputError(f"snr_db must be one finite number, in dB, not {self.snr_db!r}")
        if self.pilot_snr_db is not None and not _within(self.pilot_snr_db, -1000, 1000):
            raise InputError(
                f"pilot_snr_db must be None or one finite number, in dB, not {self.pilot_snr_db!r}"
            )
        if not _within(self.angular_error, 0, 1e6):
            raise InputError(
                f"angular_error must be one number from 0, such as 0.04, not {self.angular_error!r}"
            )
        if not isinstance(self.objective, str) or self.objective not in OBJECTIVES:
            raise InputError(f"objective must be one of {', '.join(OBJECTIVES)}, not {self.objective!r}")
        if not isinstance(self.schedule, bool | np.bool_):
            raise InputError(f"schedule must be True or False, not {self.schedule!r}")
        if self.weights is not None and self.objective != "sum_rate":
            raise InputError(f"weights are for the objective sum_rate, not {self.objective}")
        self._check_pilot_slots()
        vars(self).update(  # NumPy's small types would overflow or round in the arithmetic to come
            rf_chains=int(self.rf_chains),
            snr_db=float(self.snr_db),
            pilot_snr_db=None if self.pilot_snr_db is None else float(self.pilot_snr_db),
            angular_error=float(self.angular_error),
            weights=None if self.weights is None else checked_weights(self.weights),
            array=None if self.array is None else AntennaArray.of(self.array),
            pilot_slots=None if self.pilot_slots is None else int(self.pilot_slots),
        )

    def _check_pilot_slots(self) -> None:
        slots = self.pilot_slots
        if slots is None:
            return
        if (
            not isinstance(slots, numbers.Integral)
            or isinstance(slots, bool)
            or not 1 <= int(slots) <= 65_536
        ):
            raise InputError(f"pilot_slots must be None or a whole number from 1 to 65,536, not {slots!r}")
        if self.pilot_snr_db is None:
            raise InputError("pilot_slots needs pilot_snr_db, which says how noisy the heard rows are")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        weights = None if self.weights is None else (self.weights.shape, (self.weights + 0.0).tobytes())
        return tuple((vars(self) | {"weights": weights}).values())

    def but(self, **changes: Any) -> Self:
        """A copy with other values, which are not checked again."""
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **changes)
        return changed

    def array_for(self, beams: int) -> AntennaArray:
        """The array behind so many beams. Raises InputError if the stated one has another size."""
        if self.array is not None and self.array.size != beams:
            raise InputError(f"{self.array} has {self.array.size} beams, and the channel has {beams}")
        return self.array or AntennaArray(1, beams)

    def hears_all(self, beams: int) -> bool:
        """Whether the pilot slots suffice for so many beams."""
        return self.pilot_slots is None or self.pilot_slots * self.rf_chains >= beams

    def room_for_probed(self, samples: int) -> np.ndarray | None:
        """An empty `Design.probed`."""
        if self.pilot_slots is None:
            return None
        return np.empty((samples, self.pilot_slots, self.rf_chains), np.int64)

    def check_size(self, samples: int, users: int) -> None:
        """Raise InputError unless the weights and the objective suit so many channels and users."""
        if self.weights is not None and self.weights.shape not in ((users,), (samples, users)):
            raise InputError(
                f"weights must have the shape (users,) or (samples, users), here ({users},) or "
                f"({samples}, {users}), not {self.weights.shape}"
            )
        if self.schedule and users > self.rf_chains and self.objective != "sum_rate":
            raise InputError(
                f"{self.objective} needs every user served, and {self.rf_chains} RF chains cannot serve "
                f"{users}: for fairness over time, give the sum-rate weights of 1 / each user's mean rate"
            )

    def part(self, samples: int | slice | np.ndarray) -> Self:
        """The problem of some of a batch's channels."""
        batched = self.weights is not None and self.weights.ndim == 2
        return self.but(weights=self.weights[samples]) if batched else self

    def serving(self, users: np.ndarray) -> Self:
        """The problem of some users: (users,) of one channel, or (samples, users) of a batch."""
        if self.weights is None:
            return self
        if self.weights.ndim == users.ndim == 2:
            weights = np.take_along_axis(self.weights, users, axis=1)
        else:
            weights = self.weights[..., users]
        return self.but(weights=weights if weights.any() else None)

    @property
    def goal(self) -> Objective:
        """The objective together with its weights."""
        return Objective(self.objective, self.weights)

    @property
    def plain(self) -> bool:
        """Whether the best design is that of the plain sum-rate."""
        return self.objective == "sum_rate" and (self.weights is None or self.goal.plain)

    @classmethod
    def of(cls, scenario: Scenario, weights: np.ndarray | None = None) -> Self:
        """The problem that a scenario poses in one slot, with the errors that designs are told of."""
        s = scenario
        pilot_snr_db = s.pilot_snr_db if s.assumed_pilot_snr_db is None else s.assumed_pilot_snr_db
        angular_error = s.angular_error if s.assumed_angular_error is None else s.assumed_angular_error
        objective = "sum_rate" if s.fair_over_time else s.objective
        array = AntennaArray(s.rows, s.antennas // (s.rows * s.polarisations), s.polarisations)
        shape = None if array.is_linear else array
        slots = None if pilot_snr_db is None else s.pilot_slots  # a mix also draws episodes without pilots
        return cls(
            s.rf_chains, s.snr_db, pilot_snr_db, angular_error, objective, weights, s.schedule, shape, slots
        )

    @classmethod
    def at_noise(cls, rf_chains: int, noise: float) -> Self:
        """The problem at a noise power σ², for callers that have no SNR in dB."""
        return cls(rf_chains, -10 * math.log10(noise))

    @property
    def noise(self) -> float:
        """σ², against a transmit power of 1."""
        return 10.0 ** (-self.snr_db / 10.0)

    @property
    def exact(self) -> bool:
        """Whether the given channel is taken to be the true one."""
        return self.pilot_snr_db is None and not self.angular_error

    @property
    def pilot_noise(self) -> float:
        """The power of the noise on each entry of the given channel."""
        return 0.0 if self.pilot_snr_db is None else noise_power(self.pilot_snr_db)

    @property
    def beam_shift(self) -> float:
        """The angular error, counted in beams."""
        return math.pi * self.angular_error

    def rates(self, h: np.ndarray, beams: np.ndarray, precoder: np.ndarray) -> np.ndarray:
        """The users' rates under a design.

        Args:
            h: Channels, (samples, beams, users), or with subcarriers after the samples.
            beams: The chosen rows, (samples, rf_chains).
            precoder: (samples, rf_chains, users), or likewise.

        Returns:
            Rates in bit/s/Hz, (samples, users).
        """
        return design_rates(h, beams, precoder, self.noise)

    def value(self, rates: np.ndarray, h: np.ndarray | None = None) -> np.ndarray:
        """The objective that a design should maximise, in bit/s/Hz.

        That is Σ_k w_k R_k under `sum_rate`, and min_k R_k under `max_min`. Under `proportional_fair` it is
        the geometric mean of the rates, which ranks designs as Σ_k log R_k does.

        Args:
            rates: In bit/s/Hz, (..., users).
            h: The channels of those rates. With them, a user whom no beam reaches is left out.

        Returns:
            One value for each design, (...).
        """
        if h is None:
            return self.goal.value(rates)
        batch = h if rates.ndim > 1 else h[None]
        return self.goal.value(rates, self.goal.counted(batch).reshape(rates.shape))


def _within(value: object, least: float, most: float) -> bool:
    return isinstance(value, float | int | numbers.Real) and least <= float(value) <= most
