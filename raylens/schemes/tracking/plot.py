"""A picture of one track's designs: beam against time with the chosen beams on top, and the sum-rate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from raylens.errors import InputError
from raylens.schemes.design_plot import CHOSEN, RANGE_DB, RATE, NotebookFigure
from raylens.schemes.tracking.design import TrackDesign


def plot_track(design: TrackDesign, h: np.ndarray, sample: int) -> Figure:
    """See `TrackDesign.plot`."""
    wanted = (*design.precoder.shape[:-2], design.heard.shape[-1], design.precoder.shape[-1])
    if h.shape != wanted or h.dtype.kind not in "cfiu":
        raise InputError(f"h must be the tracks that were followed, of the shape {wanted}, not {h.shape}")
    beams, sum_rate = design.beams, design.sum_rate
    if beams.ndim == 2:
        h, beams, sum_rate = h[None], beams[None], sum_rate[None]
    if not isinstance(sample, int | np.integer) or not -len(h) <= sample < len(h):
        raise InputError(f"sample must be a whole number from 0 to {len(h) - 1}, not {sample!r}")
    h, beams, sum_rate = h[sample], beams[sample], sum_rate[sample]
    figure = NotebookFigure(figsize=(7.16, 5.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    draw_track(top, h, beams)
    top.set_title(f"Mean sum-rate {sum_rate.mean():.2f} bit/s/Hz", loc="left")
    bottom.plot(sum_rate, color=RATE)
    bottom.set(xlabel="Frame", ylabel="Sum-rate (bit/s/Hz)", ylim=(0, None))
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure


def draw_track(axes: Axes, h: np.ndarray, beams: np.ndarray) -> None:
    """One group's energy by beam and frame, with its beams, (frames, rf_chains), on top."""
    energy = (np.abs(h.astype(complex)) ** 2).sum(axis=-1).reshape(len(h), -1, h.shape[-2]).mean(axis=1)
    decibels = 10 * np.log10(np.maximum(energy / (energy.max() or 1.0), 10 ** (-RANGE_DB / 10)))
    image = axes.imshow(
        decibels.T,
        cmap="Greys",
        vmin=-RANGE_DB,
        vmax=0,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    axes.figure.colorbar(image, ax=axes, label="Energy against the strongest (dB)")
    frames = np.arange(len(beams)).repeat(beams.shape[1])
    axes.scatter(frames, beams.ravel(), s=4, color=CHOSEN, linewidths=0, label="Chosen beams")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0, markerscale=3)
    axes.set_ylabel("Beam")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
