"""The figures' common look. Series differ in marker and dashes as well as in colour, so greyscale works."""

import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from raylens.evaluation.statistics import Interval

WIDTH, COLUMN = 7.16, 3.5  # inches: both columns of an IEEE page, and one
RATE, GAIN = "Sum-rate (bit/s/Hz)", "Gain over the envelope (%)"
BLUE = "#0072b2"
COLOURS = (BLUE, "#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9", "#5d3a9b", "#666666")
MARKERS = "os^Dv<>PXph"
DASHES = ("-", (0, (5, 2)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1.2)), (0, (8, 2, 1, 2, 1, 2)))
ENVELOPE_LINE: dict[str, Any] = {"color": "black", "linestyle": (0, (6, 2)), "linewidth": 1.0, "zorder": 1.8}
PERFECT_LINE: dict[str, Any] = {"color": "0.35", "linestyle": (0, (1, 1.5)), "linewidth": 1.6, "zorder": 1.8}
MOST_SERIES, MOST_ROWS = len(COLOURS), 40
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.w_pad": 0.07,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.8,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "hatch.linewidth": 0.5,
    "savefig.dpi": 300,
    "ps.fonttype": 42,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "text.parse_math": False,  # a $ in a name is text
}


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Figures are made inside this, whatever the user's matplotlibrc says."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


class HouseFigure(Figure):
    """Keeps the house style, and so its embedded fonts, wherever it is saved from."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with house_style():
            super().savefig(*args, **options)


@dataclass
class Chart:
    name: str
    caption: str
    figure: Figure

    @cached_property
    def png(self) -> bytes:
        return self._rendered(format="png", dpi=200, pil_kwargs={"compress_level": 3})

    @cached_property
    def pdf(self) -> bytes:
        return self._rendered(format="pdf", metadata={"CreationDate": None})

    def _rendered(self, **options: Any) -> bytes:
        file = io.BytesIO()
        with house_style():
            if engine := self.figure.get_layout_engine():  # once: savefig would do it for each format
                engine.execute(self.figure)
                self.figure.set_layout_engine(None)
            self.figure.savefig(file, **options)
        return file.getvalue()


def rate_label(measure: str) -> str:
    """`RATE`, for any objective."""
    return f"{measure.capitalize()} (bit/s/Hz)"


def panels(
    count: int, columns: int, height: float = 2.3, width: float = WIDTH, **options: Any
) -> tuple[Figure, list[Axes]]:
    """`height` is that of one row, in inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = HouseFigure(figsize=(width, rows * height), layout="constrained")
    FigureCanvasAgg(figure)
    grid = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]


def rows_of(labels: Sequence[str], count: int, width: float = WIDTH) -> tuple[Figure, list[Axes]]:
    """Panels side by side that share a row for each label, the first on top."""
    wrapped = [fitted(label, 44 if width == WIDTH else 24) for label in labels]
    pitch = 0.08 + 0.125 * max(label.count("\n") + 1 for label in wrapped)
    figure, axes = panels(count, count, 0.7 + pitch * max(len(labels), 3), width, sharey=True)
    axes[0].set_yticks(range(len(labels)), wrapped)
    axes[0].set_ylim(len(labels) - 0.4, -0.6)
    for panel in axes:
        panel.locator_params(axis="x", nbins=5)
    return figure, axes


def fitted(label: str, width: int = 44) -> str:
    """At most two lines. A longer name loses its middle, as arms differ at either end."""
    if len(label) > 2 * width - 8:
        label = f"{label[: width - 5]}…{label[5 - width :]}"
    lines = textwrap.wrap(label, width)
    return "\n".join(lines if len(lines) <= 2 else [label[:width], label[width:]])


def look(index: int) -> dict[str, Any]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index % len(DASHES)],
    }


def scheme_looks(learned: Sequence[str], baselines: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Models are heavy lines with filled markers, and baselines light ones with open markers."""
    heavy, light = {"linewidth": 1.7, "zorder": 3}, {"linewidth": 0.8, "markerfacecolor": "none"}
    looks = {name: look(n) | heavy for n, name in enumerate(learned)}
    return looks | {name: look(n) | light for n, name in enumerate(baselines, 2)}  # alike in every figure


def add_legend(figure: Figure, looks: Mapping[str, Mapping[str, Any]]) -> None:
    """Below the panels, which keep their size."""
    labels = [fitted(label) for label in looks]
    lines = [label.split("\n") for label in labels]
    longest = max(len(line) for label in lines for line in label)
    columns = max(1, min(len(labels), 5, int(figure.get_figwidth() / (0.65 + 0.066 * longest))))
    figure.set_figheight(figure.get_figheight() + 0.17 * math.ceil(sum(map(len, lines)) / columns) + 0.1)
    handles = [Line2D([], [], **style) for style in looks.values()]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.4)


def log_scale(axes: Axes, which: str, always: bool = False) -> None:
    """Call after plotting. A narrow range stays linear unless `always`. The ticks need no mathtext."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_data_interval()
    if not (0 < low <= high and (always or 4 * low < high)):
        return
    axes.set(**{f"{which}scale": "log"})
    if high < 4 * low:
        middle = math.sqrt(low * high)
        axes.set(**{f"{which}lim": (middle / 2.5, middle * 2.5)})
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def gain_scale(axes: Axes, which: str, gains: Sequence[float]) -> None:
    """Call after plotting. If gains of 0.1% stand beside some of 10%, go logarithmic beyond ±1%."""
    sizes = [abs(gain) for gain in gains if gain]
    if sizes and max(sizes) > 4 and min(sizes) < 1:
        axis = axes.xaxis if which == "x" else axes.yaxis
        (axes.set_xscale if which == "x" else axes.set_yscale)("symlog", linthresh=1, linscale=1)
        steps = [0.5, 1, 3, 10, 30, 100, 1000] if which == "y" else [1, 3, 10, 30, 100, 1000]
        axis.set_major_locator(ticker.FixedLocator(sorted([0, *steps, *(-step for step in steps)])))
        axis.set_major_formatter(lambda x, _: f"{x:g}".replace("-", "−"))
        axis.set_minor_locator(ticker.NullLocator())
        axis.set_label_text(axis.get_label_text() + "\nlogarithmic beyond ±1")
        axes.autoscale(axis="x" if which == "x" else "y")


def value_axis(axes: Axes, label: str, values: Sequence[float]) -> None:
    """The x axis of a sweep: ticks at the values, on a log scale if that spaces them more evenly."""
    steps = np.unique(values)
    if steps[0] > 0 and steps[-1] >= 8 * steps[0]:
        logs = np.log(steps)
        if np.diff(logs).max() / np.ptp(logs) <= np.diff(steps).max() / np.ptp(steps):
            log_scale(axes, "x")
    positions = axes.xaxis.get_transform().transform(steps)
    if 1 < len(steps) <= 9 and np.diff(positions).min() > 0.07 * np.ptp(positions):
        axes.set_xticks(steps, [f"{step:.4g}" for step in steps])
    axes.set_xlabel(label)


def _whiskers(intervals: Sequence[Interval]) -> tuple[np.ndarray, np.ndarray]:
    value, low, high = np.array(intervals).T
    return value, np.nan_to_num(np.maximum([value - low, high - value], 0), posinf=np.nan, nan=np.nan)


def interval_line(axes: Axes, x: Sequence[float], intervals: Sequence[Interval], style: Mapping) -> None:
    value, reach = _whiskers(intervals)
    axes.errorbar(x, value, reach, elinewidth=0.7, capsize=2, capthick=0.7, **style)


def interval_level(axes: Axes, interval: Interval) -> None:
    """The envelope across a whole panel, with its interval as a band if it has one."""
    axes.axhline(interval.value, **ENVELOPE_LINE)
    if math.isfinite(interval.high - interval.low):
        axes.axhspan(interval.low, interval.high, color="black", alpha=0.08, linewidth=0)


def interval_rows(axes: Axes, intervals: Sequence[Interval | None], label: str, gains: bool = True) -> None:
    """A dot and whiskers in each row. For gains, 0 is marked and a tie's dot is open."""
    for tie in (False, True):
        rows = {n: i for n, i in enumerate(intervals) if i and (gains and i.verdict == "tie") == tie}
        if rows:
            value, reach = _whiskers(list(rows.values()))
            face = "white" if tie else BLUE
            axes.errorbar(value, list(rows), xerr=reach, fmt="o", color=BLUE, mfc=face, ms=4.5, capsize=2)
    if gains:
        axes.axvline(0, **ENVELOPE_LINE)
    axes.set_xlabel(label)
