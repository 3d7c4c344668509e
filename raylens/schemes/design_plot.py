"""A picture of one design: the channel's energy by beam and user, the chosen beams, and the users' rates."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from raylens.errors import InputError

RANGE_DB = 30.0  # below the strongest entry
CHOSEN, RATE = "#d55e00", "#0072b2"


class NotebookFigure(Figure):
    """Jupyter shows a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def plot_design(h: np.ndarray, beams: np.ndarray, rates: np.ndarray, sample: int = 0) -> Figure:
    """See `Design.plot`. `beams` and `rates` are a design's, with or without the axis of samples."""
    h, beams, rates = _one_sample(np.asarray(h), beams, rates, sample)
    energy = (np.abs(h.astype(complex)) ** 2).reshape(-1, *h.shape[-2:]).mean(axis=0)
    figure = NotebookFigure(figsize=(7.16, 5.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    _draw_channel(figure, top, energy, beams)
    bottom.bar(np.arange(len(rates)), rates, color=RATE)
    bottom.set(xlabel="User", ylabel="Rate (bit/s/Hz)")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    top.set_title(f"{len(beams)} of {len(energy)} beams, sum-rate {rates.sum():.2f} bit/s/Hz", loc="left")
    return figure


def _draw_channel(figure: Figure, axes: Axes, energy: np.ndarray, beams: np.ndarray) -> None:
    shares = energy / (energy.max() or 1.0)
    decibels = 10 * np.log10(np.maximum(shares, 10 ** (-RANGE_DB / 10)))
    image = axes.imshow(
        decibels, cmap="Greys", vmin=-RANGE_DB, vmax=0, origin="lower", aspect="auto", interpolation="nearest"
    )
    figure.colorbar(image, ax=axes, label="Energy against the strongest (dB)")
    axes.hlines(beams, -0.5, energy.shape[1] - 0.5, colors=CHOSEN, linewidth=0.8, label="Chosen beams")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    axes.set_ylabel("Beam")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _one_sample(
    h: np.ndarray, beams: np.ndarray, rates: np.ndarray, sample: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """h is then (beams, users), or (subcarriers, beams, users)."""
    given = h.shape
    if beams.ndim == 1:
        h, beams, rates = h[None], beams[None], rates[None]
    samples, users = rates.shape
    fits = h.ndim in (3, 4) and (len(h), h.shape[-1]) == (samples, users) and h.dtype.kind in "cfiu"
    if not fits or (samples and beams.max() >= h.shape[-2]):
        raise InputError(
            f"h must be the channels that were solved, {samples} sample(s) of {users} users, not {given}"
        )
    if not isinstance(sample, int | np.integer) or not -samples <= sample < samples:
        raise InputError(f"sample must be a whole number from 0 to {samples - 1}, not {sample!r}")
    return h[sample], beams[sample], rates[sample]
