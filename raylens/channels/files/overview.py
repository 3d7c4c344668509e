"""What was understood of a file, in figures and in a plot, so that a wrong axis shows."""

import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from raylens.channels.data import ChannelData
from raylens.channels.file_band import FileBand
from raylens.channels.file_tracks import FileTracks, holds_tracks
from raylens.errors import InputError, RaylensError

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

_MOST_VALUES = 2**22
_DRAWN_TRACKS, _DRAWN_STEPS = 4, 400


class DrawnTrack(NamedTuple):
    number: int
    steps: np.ndarray  # evenly spaced
    power: np.ndarray  # |h|², as the mean over a band: (steps, beams)


@dataclass(frozen=True)
class Overview:
    data: ChannelData
    shape: tuple[int, int, int]  # of what reading the file gives: samples, beams, users
    power: np.ndarray  # |h|² of distinct channel vectors from all over the file: (vectors, beams)
    subcarriers: int = 0  # that each sample keeps together, if it is a band
    track_lengths: np.ndarray | None = None
    tracks: tuple[DrawnTrack, ...] = ()

    @classmethod
    def of(
        cls, data: ChannelData, antennas: int | None, users: int | None, samples: int | None, seed: int
    ) -> "Overview":
        band = FileBand(data) if data.wideband else None
        picks, antennas = (band.first if band else data).plan(antennas, users, samples, seed)
        samples, users = picks.rows.shape
        step = -(-samples * users * antennas // _MOST_VALUES)
        some = np.stack([indices[::step].ravel() for indices in picks])
        h = data.take(type(picks)(*np.unique(some, axis=1)[:, None]), antennas)
        overview = cls(data, (samples, antennas, users), np.abs(h[0].T) ** 2, len(band) if band else 0)
        if not holds_tracks(data):
            return overview
        tracks = FileTracks(data)
        return replace(overview, track_lengths=tracks.lengths, tracks=_some_tracks(tracks, antennas))

    @property
    def shares(self) -> np.ndarray:
        """The share of each vector's energy in each beam."""
        return self.power / self.power.sum(axis=1, keepdims=True)

    def __str__(self) -> str:
        samples, beams, users = self.shape
        low, median, high = 10 * np.log10(np.percentile(self.power.sum(axis=1), [0, 50, 100]))
        needed = (np.cumsum(-np.sort(-self.shares), axis=1) < 0.9).sum(axis=1) + 1
        band = f" × {self.subcarriers} subcarriers" if self.subcarriers else ""
        lines = {"Read as": f"{samples} samples{band} × {beams} beams × {users} users"}
        if self.track_lengths is not None:
            lines["Tracks"] = self._tracks_text(self.track_lengths)
        lines |= {
            "Array": str(self.data.array_for(beams)),
            "Convention": self.data.convention,
            "Looked at": f"{len(self.power)} channel vectors",
            "User energy": f"{low:.1f} to {high:.1f} dB, median {median:.1f} dB, on the scale in use",
            "Focus": f"{np.median(needed):g} of {beams} beams hold 90% of the median user's energy",
            "Strongest beams": f"{len(np.unique(self.power.argmax(axis=1)))} different ones",
            "Fingerprint": self.data.fingerprint,
        }
        return "\n".join(
            [self.data.describe(beams), *(f"  {name:<16} {text}" for name, text in lines.items())]
        )

    def _tracks_text(self, lengths: np.ndarray) -> str:
        steps = f"{lengths.min()} to {lengths.max()}" if lengths.min() < lengths.max() else str(lengths[0])
        blocked = 0 if self.data.tracks is None else len(self.data.tracks.rows) - len(self.data.rows)
        return (
            f"{len(lengths)}, of {steps} time steps each; {blocked} of all {lengths.sum()} steps are blocked"
        )

    def plot(self, out: Path, source: Path) -> None:
        """Beam energies: of each user, their mean, and along a few tracks."""
        from matplotlib.figure import Figure

        if out.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"the plot's name must end in .png, .pdf or .svg, not {out.name!r}")
        if out.exists() and source.exists() and out.samefile(source):
            raise InputError(f"{out} is the channel file itself; choose another name for the plot")
        columns = 2 if self.tracks else 1
        figure = Figure(figsize=(13 if self.tracks else 8, 6), layout="constrained")
        panels = figure.subfigures(1, columns, squeeze=False)[0]
        self._plot_users(panels[0])
        if self.tracks:
            self._plot_tracks(panels[1])
        content = io.BytesIO()
        figure.savefig(content, format=out.suffix[1:].lower(), dpi=120)
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            out.write_bytes(content.getvalue())
        except OSError as error:
            raise RaylensError(f"cannot write {out}: {error.strerror}; choose another --out") from error

    def _plot_users(self, figure: "SubFigure") -> None:
        from matplotlib.ticker import MaxNLocator

        shares = self.shares[:: -(-len(self.power) // 300)]
        shares = shares[np.argsort(shares.argmax(axis=1), kind="stable")]
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        image = top.imshow(
            _decibels(shares), aspect="auto", origin="lower", vmin=-30, vmax=0, interpolation="nearest"
        )
        figure.colorbar(image, ax=top, label="Share of the user's energy (dB)")
        top.set_title(f"Beam energies of {self.data.name}", parse_math=False)
        top.set_ylabel("Users, ordered by strongest beam")
        bottom.plot(_decibels(self.power.mean(axis=0)), drawstyle="steps-mid")
        bottom.set(xlabel="Beam (from 0)", ylabel="Mean energy (dB)")
        bottom.grid(alpha=0.3)
        for axis in (top.yaxis, bottom.xaxis):
            axis.set_major_locator(MaxNLocator(integer=True))

    def _plot_tracks(self, figure: "SubFigure") -> None:
        from matplotlib import colormaps
        from matplotlib.ticker import MaxNLocator

        panels = figure.subplots(len(self.tracks), squeeze=False, sharey=True)[:, 0]
        for panel, track in zip(panels, self.tracks, strict=True):
            energies = track.power.sum(axis=1, keepdims=True)
            shares = track.power / np.where(energies > 0, energies, np.nan)
            half = max(1, track.steps[1:2].sum()) / 2
            panel.imshow(
                10 * np.log10(np.maximum(shares.T, 1e-6)),
                cmap=colormaps["viridis"].with_extremes(bad="lightgrey"),
                extent=(-half, track.steps[-1] + half, -0.5, shares.shape[1] - 0.5),
                aspect="auto",
                origin="lower",
                vmin=-30,
                vmax=0,
                interpolation="nearest",
            )
            panel.set_ylabel(f"Track {track.number}\nBeam")
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
            panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        panels[0].set_title("Beam energies along tracks, in grey while blocked")
        panels[-1].set_xlabel("Time step (from 0)")


def _some_tracks(tracks: FileTracks, antennas: int) -> tuple[DrawnTrack, ...]:
    """A few tracks from all over the file, each at evenly spaced steps."""
    most_steps = min(_DRAWN_STEPS, max(2, _MOST_VALUES // (antennas * tracks.subcarriers)))
    moving, drawn = np.flatnonzero(tracks.lengths > 1), []
    for number in moving[:: max(1, len(moving) // _DRAWN_TRACKS)][:_DRAWN_TRACKS].tolist():
        length = tracks.lengths[number]
        steps = np.arange(0, length, -(-length // most_steps))
        h = tracks.take(tracks.along(number, steps), antennas).reshape(len(steps), -1, antennas)
        drawn.append(DrawnTrack(number, steps, (np.abs(h) ** 2).mean(axis=1)))
    return tuple(drawn)


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-6 * power.max()))
