"""What was understood of a file, in figures and in a plot, so that a wrong axis shows."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from raylens.channels.data import ChannelData
from raylens.errors import InputError, RaylensError

_MOST_VALUES = 2**22


@dataclass(frozen=True)
class Overview:
    data: ChannelData
    shape: tuple[int, int, int]  # of what reading the file gives: samples, beams, users
    power: np.ndarray  # |h|² of distinct channel vectors from all over the file: (vectors, beams)

    @classmethod
    def of(
        cls, data: ChannelData, antennas: int | None, users: int | None, samples: int | None, seed: int
    ) -> "Overview":
        picks, antennas = data.plan(antennas, users, samples, seed)
        samples, users = picks.rows.shape
        step = -(-samples * users * antennas // _MOST_VALUES)
        some = np.stack([indices[::step].ravel() for indices in picks])
        h = data.take(type(picks)(*np.unique(some, axis=1)[:, None]), antennas)
        return cls(data, (samples, antennas, users), np.abs(h[0].T) ** 2)

    @property
    def shares(self) -> np.ndarray:
        """The share of each vector's energy in each beam."""
        return self.power / self.power.sum(axis=1, keepdims=True)

    def __str__(self) -> str:
        samples, beams, users = self.shape
        low, median, high = 10 * np.log10(np.percentile(self.power.sum(axis=1), [0, 50, 100]))
        needed = (np.cumsum(-np.sort(-self.shares), axis=1) < 0.9).sum(axis=1) + 1
        lines = {
            "Read as": f"{samples} samples × {beams} beams × {users} users",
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

    def plot(self, out: Path, source: Path) -> None:
        """Beam energies: of each user, and their mean."""
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        if out.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"the plot's name must end in .png, .pdf or .svg, not {out.name!r}")
        if out.exists() and source.exists() and out.samefile(source):
            raise InputError(f"{out} is the channel file itself; choose another name for the plot")
        shares = self.shares[:: -(-len(self.power) // 300)]
        shares = shares[np.argsort(shares.argmax(axis=1), kind="stable")]
        figure = Figure(figsize=(8, 6), layout="constrained")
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
        content = io.BytesIO()
        figure.savefig(content, format=out.suffix[1:].lower(), dpi=120)
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            out.write_bytes(content.getvalue())
        except OSError as error:
            raise RaylensError(f"cannot write {out}: {error.strerror}; choose another --out") from error


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-6 * power.max()))
