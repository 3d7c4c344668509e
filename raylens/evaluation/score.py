"""What one scheme reaches on one set of channels, and its file."""

from dataclasses import dataclass

import numpy as np

from raylens.archive import pack, unpack

FORMAT_VERSION = 4


@dataclass(frozen=True)
class Score:
    """`rates` is (samples, users), on the true channels. None, with a `reason`, if there is no design."""

    rates: np.ndarray | None
    seconds: float = 0.0  # CPU time for each design, solved in one batch
    reason: str = ""
    chain: str = ""  # the scheme that a tuned baseline has chosen
    sources: np.ndarray | None = None  # what the channels of a file share; see `Channels.sources`
    objective: np.ndarray | None = None  # its value on each channel, unless it is the plain sum-rate
    errors: np.ndarray | None = None  # of its beliefs, under an error; see `BeliefFigures`
    surviving: np.ndarray | None = None  # the same
    bit_errors: np.ndarray | None = None  # their share on each channel; see `bit_error_rates`
    rf_chains: int | None = None  # that its designs use
    weights_count: int | None = None  # of a model's learned parts
    tracking: dict[str, np.ndarray] | None = None  # on tracks; see `track_measures`

    @property
    def sum_rates(self) -> np.ndarray:
        assert self.rates is not None, self.reason
        return self.rates.sum(axis=1)

    @property
    def values(self) -> np.ndarray:
        """The objective on each channel, (samples,)."""
        return self.sum_rates if self.objective is None else self.objective

    def to_bytes(self) -> bytes:
        return pack("score", FORMAT_VERSION, vars(self))

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> "Score":
        return cls(**unpack("score", FORMAT_VERSION, data, name))
