"""Named quantities as rays. A unit comes from the name, or else from what the values show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from raylens.channels.files.ray_links import Links
from raylens.channels.files.rays import FULL_TURN, Rays
from raylens.errors import InputError

_SECONDS = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_DBM = {"w": 30, "watt": 30, "watts": 30, "lin": 30, "linear": 30, "mw": 0}  # of the value 1
_RADIANS = {"rad", "radian", "radians"}
_DEGREES = {"deg", "degs", "degree", "degrees"}
_SIONNA_ANGLES = ("theta t", "phi t")  # in radians

Error = Callable[[str], InputError]


@dataclass(frozen=True)
class Quantity:
    """A column or a variable, with a value for each ray."""

    name: str  # as in the file
    words: str  # of its name and its unit
    values: np.ndarray

    @property
    def units(self) -> set[str]:
        return set(self.words.split())

    @property
    def largest(self) -> float:
        return float(np.abs(self.values[np.isfinite(self.values)]).max(initial=0))

    @property
    def stated_unit(self) -> str:
        """Of an angle: degrees, radians, or empty if the name does not tell."""
        if self.units & {*_RADIANS, "rads"}:
            return "radians"
        if self.units & _DEGREES:
            return "degrees"
        return "radians" if self.words in _SIONNA_ANGLES and self.largest <= FULL_TURN else ""

    @property
    def known_unit(self) -> str:
        """Of a direction, which in radians would stay within a turn."""
        return self.stated_unit or ("degrees" if self.largest > FULL_TURN else "")

    @property
    def fractions(self) -> int:
        """How many different values are not whole numbers."""
        return len(np.unique(self.values.real[self.values.real % 1 > 0]))


def named_rays(
    kind: str,
    links: Links,
    quantities: dict[str, Quantity],
    error: Error,
    arrivals: Sequence[Quantity] = (),
    fixed_names: bool = False,
) -> Rays:
    """Rays from an azimuth, a strength and whatever else is there.

    Args:
        kind: The format, in words.
        links: Each ray's user.
        quantities: By their names in `ray_names.VALUES`.
        error: Makes an error that says where in the file the names are.
        arrivals: Angles that are not used, but may show the unit.
        fixed_names: The names are a program's, which may call a zenith angle an elevation.
    """
    for name, quantity in quantities.items():
        if name != "gain" and quantity.values.imag.any():
            raise error(f"the {name} is complex, which only a gain can be")
    power, phase = _strength(quantities, error)
    notes = list(links.notes)
    angles = {}
    for name in ("azimuth", "zenith", "elevation", "phase"):
        if name not in quantities:
            continue
        quantity = quantities[name]
        if name == "phase":
            unit, reason = _phase_unit(quantity)
        else:
            unit, reason = _direction_unit(name, quantities, arrivals)
        stem = quantity.words.replace(" ", "_")
        if not unit:
            raise error(f"{quantity.name!r} has no unit, and {reason}; call it {stem}_deg or {stem}_rad")
        if reason:
            notes.append(f"{quantity.name!r} has no unit and is read in {unit}, {reason}")
        angles[name] = np.degrees(quantity.values.real) if unit == "radians" else quantity.values.real
    elevation, remarks = _elevation(angles, error, fixed_names)
    delay = None
    if "delay" in quantities:
        seconds = next((_SECONDS[unit] for unit in quantities["delay"].units & {*_SECONDS}), 1)
        delay = quantities["delay"].values.real * seconds
    phase = angles.get("phase", phase)
    return Rays(
        kind,
        links.count,
        links.owners,
        power,
        phase,
        delay,
        angles["azimuth"],
        elevation,
        notes=(*notes, *remarks),
        source=links.source,
        tracks=links.tracks,
        unnamed=links.unnamed,
    )


def growing_with_strength(values: dict[str, np.ndarray]) -> np.ndarray:
    """From a file's values by their names in `ray_names.VALUES`, whatever their units."""
    if "real" in values:
        return np.hypot(values["real"].real, values.get("imaginary", values["real"]).real)
    name = next(name for name in ("power", "gain", "loss") if name in values)
    if name == "loss":
        return -values[name].real
    return np.abs(values[name]) if np.nan_to_num(values[name].imag).any() else values[name].real


def _phase_unit(phase: Quantity) -> tuple[str, str]:
    """The unit, or none if the values leave it open, and the reason. Phases fill the circle."""
    if phase.stated_unit or not phase.largest:
        return phase.stated_unit or "degrees", ""
    distinct = len(np.unique(phase.values))
    if phase.largest <= FULL_TURN:
        if phase.fractions or distinct > 3:
            return "radians", "since its values lie within ±2π"
        return "", "its few values could be either"
    if phase.largest > 720 or (phase.largest < 45 and distinct > 8):
        return "", "its values could be radians that go beyond one turn"
    return "degrees", ""


def _direction_unit(
    name: str, quantities: dict[str, Quantity], arrivals: Sequence[Quantity]
) -> tuple[str, str]:
    """The unit, or none if the values leave it open, and the reason. A file's directions share their unit."""
    own = quantities[name]
    if own.known_unit or not own.largest:
        return own.known_unit or "degrees", ""
    directions = {key: quantities[key] for key in ("azimuth", "zenith", "elevation") if key in quantities}
    others = {quantity.known_unit for quantity in (*directions.values(), *arrivals)} - {""}
    tilt = directions.get("zenith") or directions.get("elevation")
    fits_radians = tilt is None or tilt.largest <= FULL_TURN / 2
    if others == {"radians"} and fits_radians:
        return "radians", ""
    if name == "zenith" and fits_radians:  # in degrees, every ray would leave straight upwards
        return "radians", "since its values lie between 0 and π"
    if "degrees" in others:
        could_be_radians = own.fractions > 2 and (name == "azimuth" or own.largest <= FULL_TURN / 4)
        if could_be_radians:
            return "degrees", "like the other angles"
        return "degrees", ""
    if fits_radians and ("zenith" in directions or sum(one.fractions for one in directions.values()) > 2):
        return "radians", "since all angles lie within ±2π"
    return "", "its values could be either"


def _elevation(
    angles: dict[str, np.ndarray], error: Error, fixed_names: bool
) -> tuple[np.ndarray, list[str]]:
    if "zenith" in angles:
        return 90 - angles["zenith"], []
    if "elevation" not in angles:
        note = "there is no zenith or elevation column, so the rays leave horizontally"
        return np.zeros(len(angles["azimuth"])), [note]
    elevation = angles["elevation"]
    if (elevation > 90.001).any():
        if fixed_names and (elevation >= 0).all():
            return 90 - elevation, ["the elevations go above 90°, so they are read as zenith angles"]
        raise error("elevations go above 90°; if 90° is the horizon, call them zenith")
    if len(elevation) > 3 and (elevation > 45).all():
        raise error(
            "every ray leaves steeply upwards; if 90° is the horizon, call the elevation zenith, and if "
            "not, save 90° less the elevation as zenith"
        )
    return elevation, []


def _strength(quantities: dict[str, Quantity], error: Error) -> tuple[np.ndarray, np.ndarray | None]:
    """Power in dBm, and the phase in degrees if the gain is complex. A gain of 1 is 30 dBm."""
    if "real" in quantities and "imaginary" in quantities:
        gain = quantities["real"].values + 1j * quantities["imaginary"].values
    elif "gain" in quantities and quantities["gain"].values.imag.any():
        gain = quantities["gain"].values
    else:
        name = next((name for name in ("power", "gain", "loss") if name in quantities), None)
        if name is None:
            raise error("the gain has a real column but no imaginary one")
        level, units = quantities[name].values.real, quantities[name].units
        if name == "loss":
            return 30 - level, None
        if name == "power" and (linear := units & {*_DBM}):
            return 10 * np.log10(level) + _DBM[min(linear)], None
        if (
            name == "power"
            and not units & {"db", "dbm", "dbw"}
            and level.any()
            and 0 <= level.min() <= level.max() < 1
        ):
            raise error("the power has no unit, and lies between 0 and 1; call it power_w or power_dbm")
        if name == "power" or units & {"db", "dbm", "dbw"}:
            return level + 30 * bool(units & {"db", "dbw"}), None
        if "gain" in units and not units & {"amplitude", "magnitude", "amp", "mag", "abs"}:
            if (level < -10).all():  # no amplitude or power is negative
                return level + 30, None
            raise error("the gain has no unit; call it gain_db, amplitude or power_w")
        return 30 + 20 * np.log10(level), None
    return 30 + 20 * np.log10(abs(gain)), np.angle(gain, deg=True)
