"""What a design is asked to do."""

import math
import numbers
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from raylens.config.settings import Scenario
from raylens.errors import InputError
from raylens.link.rates import design_rates, noise_power

OBJECTIVES = ("sum_rate", "max_min", "proportional_fair")


@dataclass(frozen=True)
class Problem:
    """Everything about a design's task but the channel. Schemes, the env, training and scoring take it whole.

    Attributes:
        rf_chains: N_RF, the number of beams to choose.
        snr_db: Transmit power over noise power, in dB.
        pilot_snr_db: The given channel is the true one plus CN(0, 10^(−pilot_snr_db/10)) on every entry.
        angular_error: e, where each line of sight in the given channel is off by ±e·π/M.
        objective: One of `OBJECTIVES`; see `value`.
        weights: The users' weights in the sum-rate, (users,) or (samples, users).
        schedule: Whether there may be more users than RF chains.
    """

    rf_chains: int
    snr_db: float
    pilot_snr_db: float | None = None
    angular_error: float = 0.0
    objective: str = "sum_rate"
    weights: Any = field(default=None, compare=False)
    schedule: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.rf_chains, numbers.Integral) or isinstance(self.rf_chains, bool):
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
        if self.weights is not None:
            if self.objective != "sum_rate":
                raise InputError(f"weights are for the objective sum_rate, not {self.objective}")
            object.__setattr__(self, "weights", _checked_weights(self.weights))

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

    def part(self, samples: int | slice) -> Self:
        """The problem of some of a batch's channels."""
        batched = self.weights is not None and self.weights.ndim == 2
        return replace(self, weights=self.weights[samples]) if batched else self

    def serving(self, users: np.ndarray) -> Self:
        """One channel's problem for some of its users."""
        weights = None if self.weights is None else self.weights[users]
        return replace(self, weights=weights if weights is not None and weights.any() else None)

    @property
    def plain(self) -> bool:
        """Whether the best design is that of the plain sum-rate."""
        weights = self.weights
        return self.objective == "sum_rate" and (weights is None or bool((weights == weights[..., :1]).all()))

    @classmethod
    def of(cls, scenario: Scenario, weights: np.ndarray | None = None) -> Self:
        """The problem that a scenario poses in one slot, with the errors that designs are told of."""
        s = scenario
        pilot_snr_db = s.pilot_snr_db if s.assumed_pilot_snr_db is None else s.assumed_pilot_snr_db
        angular_error = s.angular_error if s.assumed_angular_error is None else s.assumed_angular_error
        objective = "sum_rate" if s.fair_over_time else s.objective
        return cls(s.rf_chains, s.snr_db, pilot_snr_db, angular_error, objective, weights, s.schedule)

    @classmethod
    def at_noise(cls, rf_chains: int, noise: float) -> Self:
        """The problem at a noise power σ², for callers that have no SNR in dB."""
        return cls(rf_chains, -10 * math.log10(noise))

    @property
    def noise(self) -> float:
        """σ², against a transmit power of 1."""
        return noise_power(self.snr_db)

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
        return math.pi * float(self.angular_error)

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

    def value(self, rates: np.ndarray) -> np.ndarray:
        """The objective that a design should maximise, in bit/s/Hz.

        That is Σ_k w_k R_k under `sum_rate`, and min_k R_k under `max_min`. Under `proportional_fair` it is
        the geometric mean of the rates, which ranks designs as Σ_k log R_k does.

        Args:
            rates: In bit/s/Hz, (..., users).

        Returns:
            One value for each design, (...).
        """
        if self.objective == "max_min":
            return rates.min(axis=-1)
        if self.objective == "proportional_fair":
            with np.errstate(divide="ignore"):
                return np.exp(np.log(rates).mean(axis=-1))
        return (rates if self.weights is None else rates * self.weights).sum(axis=-1)


def _checked_weights(given: Any) -> np.ndarray:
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
    if not (some := weights.any(axis=-1)).all():
        raise InputError("weights are all zero" + f" at sample {some.argmin()}" * (weights.ndim == 2))
    return weights.astype(float, copy=False)


def _within(value: object, least: float, most: float) -> bool:
    return isinstance(value, numbers.Real) and least <= float(value) <= most
