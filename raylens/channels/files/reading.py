"""What a user can say about a file that the file does not say itself."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from raylens.channels.band import subcarrier_frequencies
from raylens.channels.data import MAX_ANTENNAS, MAX_PICKS
from raylens.errors import InputError
from raylens.link.lens import AntennaArray

MAX_SUBCARRIERS = 16_384


@dataclass(frozen=True)
class Reading:
    array: AntennaArray | None = None
    user_antenna: int | None = None  # None combines them
    carrier: float | None = None  # in Hz
    frequencies: tuple[float, ...] = (0.0,)  # of the subcarriers, in Hz from the carrier
    wideband: bool | None = None  # None makes a band of several subcarriers
    interleaved: int | None = None  # the tracks that the file lists in turn
    facing: float = 0.0  # the azimuth of the array's broadside, in degrees
    checked: bool = False  # the user is sure of the axes, whatever the values look like

    def is_band(self, subcarriers: int) -> bool:
        """Whether a sample keeps this many subcarriers together."""
        return subcarriers > 1 if self.wideband is None else self.wideband

    @classmethod
    def of(
        cls,
        array: AntennaArray | str | Sequence[int] | None = None,
        user_antenna: int | None = None,
        carrier: float | None = None,
        subcarriers: int | None = None,
        bandwidth: float | None = None,
        wideband: bool | None = None,
        interleaved: int | None = None,
        facing: float | None = None,
    ) -> Self:
        """From the options of `read_channels`, checked."""
        shape = None if array is None else AntennaArray.of(array)
        _check("the size of --array", shape and shape.size, numbers.Integral, 2, MAX_ANTENNAS)
        _check("--user-antenna", user_antenna, numbers.Integral, 0, MAX_ANTENNAS)
        _check("--carrier, in Hz,", carrier, numbers.Real, 1e6, 1e15)
        _check("--subcarriers", subcarriers, numbers.Integral, 1, MAX_SUBCARRIERS)
        _check("--bandwidth, in Hz,", bandwidth, numbers.Real, 1e3, 1e15)
        _check("--interleaved", interleaved, numbers.Integral, 1, MAX_PICKS)
        _check("--facing, in degrees,", facing, numbers.Real, -360, 360)
        if (subcarriers is None) != (bandwidth is None):
            raise InputError("--subcarriers and --bandwidth go together; give both")
        frequencies = tuple(subcarrier_frequencies(subcarriers or 1, float(bandwidth or 0)).tolist())
        together = None if wideband is None else bool(wideband)
        return cls(shape, user_antenna, carrier, frequencies, together, interleaved, float(facing or 0))


def _check(name: str, value: Any, kind: type, low: float, high: float) -> None:
    if value is not None and not (isinstance(value, kind) and low <= value <= high):  # type: ignore[operator]
        number = "a whole number" if kind is numbers.Integral else "a number"
        raise InputError(f"{name} must be {number} from {low:g} to {high:g}, not {value!r}")
