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
    """

    rf_chains: int
    snr_db: float

    def __post_init__(self) -> None:
        if not isinstance(self.rf_chains, numbers.Integral) or isinstance(self.rf_chains, bool):
            raise InputError(f"rf_chains must be a whole number, not {self.rf_chains!r}")
        if not isinstance(self.snr_db, numbers.Real) or not abs(float(self.snr_db)) <= 1000:
            raise InputError(f"snr_db must be one finite number, in dB, not {self.snr_db!r}")

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """The problem that a scenario poses."""
        return cls(scenario.rf_chains, scenario.snr_db)

    @classmethod
    def at_noise(cls, rf_chains: int, noise: float) -> Self:
        """The problem at a noise power σ², for callers that have no SNR in dB."""
        return cls(rf_chains, -10 * math.log10(noise))

    @property
    def noise(self) -> float:
        """σ², against a transmit power of 1."""
        return noise_power(self.snr_db)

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
