"""What a solver returns, and the one check that every design passes on its way out."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from raylens.errors import InputError
from raylens.kernels import rates as kernels
from raylens.link.rates import design_rates, jain_index, noise_power

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Rates:
    """The field `Design.rates`. It may be given as a function, which is called when it is first read."""

    def __get__(self, design: "Design | None", owner: type | None = None) -> np.ndarray:
        if design is None:
            raise AttributeError("rates")  # tells `dataclass` that the field has no default
        rates = vars(design)["rates"]
        if callable(rates):
            rates = vars(design)["rates"] = rates()
        return rates

    def __set__(self, design: "Design", rates: np.ndarray | Callable[[], np.ndarray]) -> None:
        vars(design)["rates"] = rates


@dataclass(frozen=True)
class Design:
    """Beams and a precoder for each channel. For a single channel the first axis is absent.

    Attributes:
        beams: Distinct rows of h, counted from 0, (samples, rf_chains).
        precoder: Of Frobenius norm 1, (samples, rf_chains, users). Row i feeds `beams[i]`. A user who is
            not scheduled has a column of zeros. A band has one for each subcarrier, after the samples.
        rates: In bit/s/Hz, (samples, users). Over a band, they are the mean. With a stated error, they are
            the rates to expect over the true channel, under one posterior that is the same for every scheme.
            They are then worked out when they are first read.
        probed: With `pilot_slots`, the rows heard in each slot, (samples, pilot_slots, rf_chains), and else
            None. None is heard twice: an RF chain that has nothing left to hear has −1.
    """

    beams: np.ndarray
    precoder: np.ndarray
    rates: _Rates = _Rates()
    probed: np.ndarray | None = None

    @property
    def sum_rate(self) -> np.ndarray:
        """Σ_k R_k in bit/s/Hz, (samples,)."""
        return self.rates.sum(axis=-1)

    @property
    def weakest_rate(self) -> np.ndarray:
        """min_k R_k in bit/s/Hz, (samples,)."""
        return self.rates.min(axis=-1)

    @property
    def jain_index(self) -> np.ndarray:
        """(Σ R_k)² / (K Σ R_k²), from 1/K when one user gets all to 1 when all get the same, (samples,)."""
        return jain_index(self.rates)

    def rates_on(self, h: np.ndarray, snr_db: float) -> np.ndarray:
        """The users' rates over another channel, such as the true one after designing on an estimate.

        Args:
            h: Channels of the shape that was solved.
            snr_db: Transmit power over noise power, in dB.

        Returns:
            Rates in bit/s/Hz, (samples, users).

        Raises:
            InputError: h has other samples, subcarriers or users than the design, or lacks one of its beams.
        """
        return design_rates(np.asarray(h), self.beams, self.precoder, noise_power(snr_db))

    def plot(self, h: np.ndarray, sample: int = 0) -> "Figure":
        """Draw one channel's energy by beam and user, with the chosen beams and each user's rate.

        Args:
            h: Channels of the shape that was solved. A band is drawn as its mean energy.
            sample: Which of them, from 0.

        Returns:
            A matplotlib figure, which Jupyter shows and whose `savefig` writes a file.
        """
        from raylens.schemes.design_plot import plot_design

        return plot_design(h, self.beams, self.rates, sample)


class Choice(NamedTuple):
    """A design before its rates are known. The shapes are those of `Design`."""

    beams: np.ndarray
    precoder: np.ndarray


def checked_beams(given: ArrayLike, shape: tuple[int, int], rows: int) -> np.ndarray:
    """Beams from outside code, as the stages after `select` may rely on them: (samples, rf_chains)."""
    beams = in_shape(given, shape, "beams")
    if beams.dtype.kind not in "iuf" or not (beams == np.rint(beams)).all():
        raise InputError("a selector must return whole numbers, the indices of its beams")
    beams = beams.astype(np.int64, order="C")
    check_feasible(Choice(beams, np.empty((shape[0], 0, shape[1], 0), np.complex128)), rows)
    return beams


def in_shape(given: ArrayLike, shape: tuple[int, ...], name: str, broadcast: bool = True) -> np.ndarray:
    """What outside code has returned, as an array. Raises InputError unless it has the shape."""
    with contextlib.suppress(ValueError):
        if broadcast or np.shape(given) == shape:
            return np.broadcast_to(given, shape)
    found = getattr(given, "shape", type(given).__name__)
    raise InputError(f"the {name} must have the shape {shape}, not {found}")


def check_feasible(choice: Choice, rows: int) -> None:
    """Raise InputError unless the beams are distinct rows, and precoders are finite and within power."""
    sample, fault = kernels.find_fault(choice.beams, choice.precoder, rows)
    if fault == kernels.FEASIBLE:
        return
    beams, norms = choice.beams[sample].tolist(), np.linalg.norm(choice.precoder[sample], axis=(1, 2))
    causes = {
        kernels.OUT_OF_RANGE: f"a selector has chosen a beam outside 0 to {rows - 1}: {beams}",
        kernels.REPEATED: f"a selector has chosen the same beam twice: {beams}",
        kernels.NOT_FINITE: "a precoder is NaN or infinite",
        kernels.OVER_POWER: f"a precoder has the norm {norms.max(initial=0):.6g}, and the power allows 1",
    }
    raise InputError(causes[fault])
