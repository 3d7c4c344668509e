"""What each axis of a stored array means. A shape cannot tell, so it is never guessed."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from raylens.channels.data import MAX_ANTENNAS
from raylens.channels.files.axis_advice import complex_advice, real_advice
from raylens.channels.files.axis_names import (
    ANTENNA_ORDERS,
    ELEMENTS,
    LAYOUTS,
    PLAIN,
    antenna_order,
    parse_axes,
    stored_axes,
)
from raylens.channels.files.deepmimo_cells import entry_forms
from raylens.channels.files.messages import shape_text
from raylens.channels.files.parts import joined_along
from raylens.channels.files.reading import Reading
from raylens.channels.files.stacks import check_entries
from raylens.channels.files.stored import Stored, join_parts
from raylens.channels.files.user_antennas import one_antenna
from raylens.errors import InputError
from raylens.link.lens import AntennaArray


@dataclass(frozen=True)
class Layout:
    """A name for each stored axis; an empty one for an axis of size 1 that means nothing."""

    names: tuple[str, ...]
    shape: tuple[int, ...]
    pooled: bool
    conjugate: bool
    tool: str = ""  # the layout's name, if it has one
    array: AntennaArray | None = None  # None for one row
    user_antenna: int | None = None  # None combines them
    frequencies: tuple[float, ...] = (0.0,)  # at which paths are summed, in Hz from the carrier
    order: str = ""  # of a flat antenna axis, from `ANTENNA_ORDERS`
    offset: complex = 0  # which was added to every value

    @property
    def row_axis(self) -> int | None:
        """The axis along which the file is read: users of a pool, or samples."""
        name = "user" if self.pooled else "sample"
        return self.names.index(name) if name in self.names else None

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The names behind rows, subcarriers, slots and elements. Time steps count as subcarriers."""
        rows, slots = (("user",), ()) if self.pooled else (("sample",), ("user",))
        return rows, ("time", "subcarrier", "path"), slots, ELEMENTS

    @property
    def lengths(self) -> dict[str, int]:
        """Each axis's size, once the paths have become frequencies."""
        lengths = dict(zip(self.names, self.shape, strict=True))
        return lengths | {"path": len(self.frequencies)} if "path" in lengths else lengths

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(math.prod(self.lengths.get(name, 1) for name in group) for group in self.groups)

    def as_complex(self, values: np.ndarray) -> np.ndarray:
        if "complex" in self.names:
            values = join_parts(*np.split(values, 2, self.names.index("complex")))
        return values.astype(np.complex128, copy=False)

    def arrange(self, values: np.ndarray, delays: np.ndarray | float = 0.0) -> np.ndarray:
        """Stored values of some rows as complex128 (rows, subcarriers, slots, elements), before the lens.

        `delays`, in seconds, broadcast against the values.
        """
        values = self.as_complex(values)
        if self.offset:
            values = np.where(values == 0, 0, values - self.offset)  # zeros are padding
        if "path" in self.names:  # H(f) = Σ a e^(−2πj f τ)
            axis = self.names.index("path")
            turns = (np.exp(-2j * np.pi * frequency * delays) for frequency in self.frequencies)
            values = np.concatenate([(values * turn).sum(axis, keepdims=True) for turn in turns], axis)
        order = [self.names.index(name) for group in self.groups for name in group if name in self.names]
        values = values.transpose(order + [axis for axis in range(values.ndim) if axis not in order])
        values = values.reshape(-1, *self.sizes[1:], self.lengths.get("user_antenna", 1))
        values = one_antenna(values, self.user_antenna)
        if self.array and self.order:
            values = values[..., element_places(self.array, self.order).ravel()]
        values = np.ascontiguousarray(values).reshape(-1, *self.sizes[1:])
        return values.conj() if self.conjugate else values

    def __str__(self) -> str:
        words = {"time": "time step", "complex": "part", "user_antenna": "user antenna"}
        axes = " × ".join(
            f"{size} {words.get(name, name)}{'s' if size > 1 else ''}"
            for name, size in zip(self.names, self.shape, strict=True)
            if name and (name, size) != ("user_antenna", 1)
        )
        lens = f"through the lens of {self.array}" if self.array else "through the lens"
        steps = {
            "paths summed at the carrier": "path" in self.names and not any(self.frequencies),
            "paths summed with their delays": any(self.frequencies),
            "each user's antennas combined along its strongest direction"
            if self.user_antenna is None
            else f"user antenna {self.user_antenna} taken": self.lengths.get("user_antenna", 1) > 1,
            f"antennas in {self.order} order": bool(self.array and self.order),
            "conjugated": self.conjugate,
            lens: "beam" not in self.names,
        }
        return ", ".join([axes, *(step for step, taken in steps.items() if taken)])


def element_places(array: AntennaArray, order: str) -> np.ndarray:
    """Where a flat axis in this order has each element: (polarisations, rows, columns)."""
    sizes = {"polarisation": array.polarisations, "row": array.rows, "column": array.columns}
    stored = ANTENNA_ORDERS.get(order, tuple(sizes))
    places = np.arange(array.size).reshape([sizes[name] for name in stored])
    places = places.transpose([stored.index(name) for name in sizes])
    return places[:, ::-1] if order == "sionna" else places


def with_parts_joined(array: Stored, names: tuple[str, ...]) -> tuple[Stored, tuple[str, ...]]:
    """The array as complex, and the names without `complex`, where that is no axis of its own.

    Then it shares the axis that is named after it, in two halves. At the end, it alternates in the last one.
    """
    axes, rest = stored_axes(names), tuple(name for name in names if name != "complex")
    if "complex" not in names or array.joined:
        return array, rest
    placed = _placed(array, axes)
    if array.is_complex or array.other_part or not {*ELEMENTS} & {*axes}:
        return array, names
    if placed and array.shape[placed.index("complex") :][:1] == (2,):
        return array, names
    placed = (_placed(array, stored_axes(rest)) or ())[: len(array.shape) - array.stacked]
    place = axes.index("complex")
    for neighbour, alternate in ((axes[place + 1 : place + 2], False), (axes[:place][-1:], True)):
        if neighbour and neighbour[0] in placed:
            axis = placed.index(neighbour[0])
            return (array, names) if array.shape[axis] % 2 else (joined_along(array, axis, alternate), rest)
    return array, names


def resolve_layout(
    source: str, array: Stored, names: tuple[str, ...], reading: Reading | None = None
) -> Layout:
    """Fits names from `parse_axes` to an array. `source` names the array in errors."""
    subject = f"{source} has shape {shape_text(array.shape)}"
    try:
        return _with_options(subject, _layout(source, subject, array, names), reading or Reading())
    except _MisfitError as misfit:
        advise = complex_advice if array.is_complex else real_advice
        raise InputError(f"{misfit}; {advise(array, partial(_fits, array))}") from None


class _MisfitError(InputError):
    """Other names might fit."""


def _fits(array: Stored, axes: str) -> bool:
    try:
        _layout("", "", *with_parts_joined(array, parse_axes(axes)))
    except InputError:
        return False
    return True


def _layout(source: str, subject: str, array: Stored, given: tuple[str, ...]) -> Layout:
    names = stored_axes(given)
    tool = next((name for name in names if name in LAYOUTS), "")
    conjugate = any(name == PLAIN or name in LAYOUTS for name in given)
    if min(array.shape, default=0) < 1 or len(array.shape) < 2:
        raise InputError(f"{subject}; channels need an axis of users and one of antennas or beams")
    if array.axes:
        if names and sorted(names) != sorted(array.axes):
            own = ",".join(array.axes)
            cure = f"use --axes {own},{PLAIN}" if conjugate else "leave out --axes"
            raise InputError(f"the header of {source} names its axes {own}; {cure}")
        names = parse_axes(array.axes)
    full = _named_layout(subject, array, names, tool) if tool else _placed(array, names)
    check_entries(source, array, full.index("path") if full and "path" in full else None)
    if not array.is_complex and "complex" not in names:
        raise _MisfitError(f"{subject} and no imaginary parts")
    if not names:
        raise _MisfitError(f"{subject}, which is ambiguous")
    if array.is_complex and "complex" in names:
        raise InputError(f"{source} is complex already; leave complex out of --axes")
    if full is None:
        raise _MisfitError(f"{subject}, which --axes {','.join(names)} does not fit")

    if "user" not in full:  # then each sample is one user's sequence
        full = tuple("user" if name == "sample" else name for name in full)
    names, order = full[: len(array.shape)], antenna_order(given)
    layout = Layout(names, array.shape, "sample" not in full, conjugate, tool, order=order)
    if "complex" in full and layout.lengths.get("complex") != 2:
        raise _MisfitError(f"{subject}, but the complex axis must have size 2")
    if not 2 <= layout.sizes[3] <= MAX_ANTENNAS:
        raise _MisfitError(f"{subject}, read as {layout}, but an array has 2 to {MAX_ANTENNAS} antennas")
    return layout


def _with_options(subject: str, layout: Layout, reading: Reading) -> Layout:
    lengths, antennas = layout.lengths, layout.sizes[3]
    rows, polarisations = lengths.get("row", 1), lengths.get("polarisation", 1)
    if polarisations > 2:
        raise InputError(f"{subject}, with {polarisations} polarisations; there are 1 or 2: check --axes")
    array = AntennaArray(rows, antennas // (rows * polarisations), polarisations)
    if reading.array:
        given = replace(reading.array, polarisations=max(polarisations, reading.array.polarisations))
        if given.size != antennas or ("row" in lengths and given != array):
            raise InputError(f"{subject}, read as {layout}, which is not {given}; check --array")
        array = given
    if (reading.user_antenna or 0) >= (count := lengths.get("user_antenna", 1)):
        raise InputError(f"{subject}: users have {count} antenna(s), so --user-antenna is 0 to {count - 1}")
    if any(reading.frequencies) and "path" not in lengths:
        raise InputError(f"{subject} and no path axis; leave out --subcarriers and --bandwidth")
    if reading.facing:
        raise InputError(f"{subject} and no rays, so its array cannot be turned; leave out --facing")
    order = layout.order
    if order == "column-major" and not reading.array:
        raise InputError(f"{subject}; column-major needs the array's rows and columns in --array")
    if order == "quadriga" and polarisations > 1:  # polarisations on their own axis do not alternate
        order = "column-major"
    return replace(
        layout,
        order=order,
        array=None if array.is_linear else array,
        user_antenna=reading.user_antenna,
        frequencies=reading.frequencies,
    )


def _placed(array: Stored, names: tuple[str, ...]) -> tuple[str, ...] | None:
    if len(names) == len(array.shape):
        return names
    if len(names) == sum(size > 1 for size in array.shape):
        rest = iter(names)
        return tuple(next(rest) if size > 1 else "" for size in array.shape)
    dropped = set(names[len(array.shape) :])
    optional = {"sample", "subcarrier", "time", "path"}
    return names if array.matlab and dropped and dropped <= optional else None


def _named_layout(subject: str, array: Stored, names: tuple[str, ...], tool: str) -> tuple[str, ...] | None:
    forms = [form.split(",") for form in LAYOUTS[tool]]
    if tool.startswith("deepmimo"):  # Sionna's two forms would look alike without the axes that MATLAB drops
        forms += [forms[0][:-1]] * array.matlab
        if array.stacked:
            forms = entry_forms(subject, array, forms)
    if tool.startswith("quadriga") and array.stacked:  # of the entries, MATLAB drops the last axis of size 1
        forms.append(["user_antenna", "antenna", "user"])
    place = names.index(tool)
    for form in ((*names[:place], *form, *names[place + 1 :]) for form in forms):
        if len(form) == len(array.shape):
            for axis, (name, size) in enumerate(zip(form, array.shape, strict=True)):
                if name.isupper() and size > 1:
                    uplink = ",".join(names).replace("sionna", "sionna-uplink")
                    other = ""
                    if name == "TRANSMITTERS" and _fits(array, uplink):
                        other = f" (or, for an uplink, use --axes {uplink})"
                    elif name == "TRANSMITTERS":
                        other = f" ({uplink} does not fit either)"
                    raise InputError(
                        f"{subject}: as {tool}, axis {axis} holds {size} {name.lower()}, but raylens "
                        f"has one base station; keep one entry of that axis{other}"
                    )
            return tuple("" if name.isupper() else name for name in form)
    return None
