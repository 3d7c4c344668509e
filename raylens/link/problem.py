"""What a design is asked to do."""

import math
import numbers
from dataclasses import dataclass
from typing import Self

import numpy as np

from raylens.config.settings import Scenario
from raylens.errors import InputError
from raylens.link.rates import noise_power, take_beams, user_rates


@dataclass(frozen=True)
class Problem:
    """Everything about a design's task but the channel. Schemes, the env, training and scoring take it whole.

    Attributes:
        rf_chains: N_RF, the number of beams to choose.
        snr_db: Transmit power over noise power, in dB.
        pilot_snr_db: The given channel is the true one plus CN(0, 10^(−pilot_snr_db/10)) on every entry.
        angular_error: e, where each line of sight in the given channel is off by ±e·π/M.
    """

    rf_chains: int
    snr_db: float
    pilot_snr_db: float | None = None
    angular_error: float = 0.0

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

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """The problem that a scenario poses, with the errors that designs are told of."""
        s = scenario
        pilot_snr_db = s.pilot_snr_db if s.assumed_pilot_snr_db is None else s.assumed_pilot_snr_db
        angular_error = s.angular_error if s.assumed_angular_error is None else s.assumed_angular_error
        return cls(s.rf_chains, s.snr_db, pilot_snr_db, angular_error)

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
            h: Channels, (samples, beams, users).
            beams: The chosen rows, (samples, rf_chains).
            precoder: (samples, rf_chains, users).

        Returns:
            Rates in bit/s/Hz, (samples, users).
        """
        return user_rates(take_beams(h, beams), precoder, self.noise)

    def value(self, rates: np.ndarray) -> np.ndarray:
        """The objective that a design should maximise: the sum-rate Σ_k R_k.

        Args:
            rates: In bit/s/Hz, (..., users).

        Returns:
            One value for each design, (...).
        """
        return rates.sum(axis=-1)


def _within(value: object, least: float, most: float) -> bool:
    return isinstance(value, numbers.Real) and least <= float(value) <= most
