"""What each axis of a stored array means. A shape cannot tell, so it is never guessed."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raylens.channels.data import MAX_ANTENNAS
from raylens.channels.files.messages import shape_text
from raylens.channels.files.reading import Reading
from raylens.channels.files.stacks import check_entries
from raylens.channels.files.stored import Stored, join_parts
from raylens.channels.files.user_antennas import one_antenna
from raylens.errors import InputError
from raylens.link.lens import AntennaArray

CHANNEL_AXES = (
    *("sample", "antenna", "beam", "user", "subcarrier", "time"),
    *("path", "row", "column", "polarisation", "user_antenna"),
)
PLAIN = "y=Hx"  # among the axes, it says that the values need conjugating


def _sionna(axes: str) -> tuple[str, ...]:
    return f"sample,{axes}", axes  # its ray tracer has no batch axis


# These tools write y = H x where raylens has y = Hᴴ x, so their values are conjugated. An axis in
# capitals must have size 1.
LAYOUTS = {
    "deepmimo": ("user,user_antenna,antenna,subcarrier", "user,user_antenna,antenna,subcarrier,time"),
    "deepmimo-time": ("user,user_antenna,antenna,path", "user,user_antenna,antenna,path,time"),
    "sionna": _sionna("user,user_antenna,TRANSMITTERS,antenna,time,subcarrier"),
    "sionna-cir": _sionna("user,user_antenna,TRANSMITTERS,antenna,path,time"),
    "sionna-uplink": _sionna("RECEIVERS,antenna,user,user_antenna,time,subcarrier"),
    "sionna-uplink-cir": _sionna("RECEIVERS,antenna,user,user_antenna,path,time"),
}
_ELEMENTS = ("polarisation", "row", "column", "antenna", "beam")
_CONVENTION = re.compile(r"y\s*=\s*h\s*(ᴴ|\^h|')?\s*\*?\s*x", re.IGNORECASE)
_COMMON_ORDERS = {
    2: ["antenna,user", "user,antenna"],
    3: [
        *(",".join(order) for order in itertools.permutations(("sample", "antenna", "user"))),
        "user,antenna,subcarrier",
        "antenna,subcarrier,user",
    ],
    4: ["sample,antenna,user,subcarrier", "sample,user,antenna,subcarrier", "sample,subcarrier,antenna,user"],
    5: ["sample,user,antenna,time,subcarrier"],
}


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

    @property
    def row_axis(self) -> int | None:
        """The axis along which the file is read: users of a pool, or samples."""
        name = "user" if self.pooled else "sample"
        return self.names.index(name) if name in self.names else None

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The names behind rows, subcarriers, slots and elements. Time steps count as subcarriers."""
        rows, slots = (("user",), ()) if self.pooled else (("sample",), ("user",))
        return rows, ("time", "subcarrier", "path"), slots, _ELEMENTS

    @property
    def lengths(self) -> dict[str, int]:
        """Each axis's size, once the paths have become frequencies."""
        lengths = dict(zip(self.names, self.shape, strict=True))
        return lengths | {"path": len(self.frequencies)} if "path" in lengths else lengths

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(math.prod(self.lengths.get(name, 1) for name in group) for group in self.groups)

    def arrange(self, values: np.ndarray, delays: np.ndarray | float = 0.0) -> np.ndarray:
        """Stored values of some rows as complex128 (rows, subcarriers, slots, elements), before the lens.

        `delays`, in seconds, broadcast against the values.
        """
        if "complex" in self.names:
            values = join_parts(*np.split(values, 2, self.names.index("complex")))
        values = values.astype(np.complex128, copy=False)
        if "path" in self.names:  # H(f) = Σ a e^(−2πj f τ)
            axis = self.names.index("path")
            turns = (np.exp(-2j * np.pi * frequency * delays) for frequency in self.frequencies)
            values = np.concatenate([(values * turn).sum(axis, keepdims=True) for turn in turns], axis)
        order = [self.names.index(name) for group in self.groups for name in group if name in self.names]
        values = values.transpose(order + [axis for axis in range(values.ndim) if axis not in order])
        values = values.reshape(-1, *self.sizes[1:], self.lengths.get("user_antenna", 1))
        values = one_antenna(values, self.user_antenna)
        if self.array and self.tool.startswith("sionna"):  # it counts down each column in turn
            values = values.reshape(-1, self.array.columns, self.array.rows).swapaxes(1, 2)
        values = np.ascontiguousarray(values).reshape(-1, *self.sizes[1:])
        return values.conj() if self.conjugate else values

    def __str__(self) -> str:
        words = {"time": "time step", "complex": "part", "user_antenna": "user antenna"}
        axes = " × ".join(
            f"{size} {words.get(name, name)}{'s' * (size > 1)}"
            for name, size in zip(self.names, self.shape, strict=True)
            if name and (name, size) != ("user_antenna", 1)
        )
        steps = {
            "paths summed at the carrier": "path" in self.names and not any(self.frequencies),
            "paths summed with their delays": any(self.frequencies),
            "each user's antennas combined along its strongest direction"
            if self.user_antenna is None
            else f"user antenna {self.user_antenna} taken": self.lengths.get("user_antenna", 1) > 1,
            "conjugated": self.conjugate,
            "through the lens" + f" of {self.array}" * bool(self.array): "beam" not in self.names,
        }
        return ", ".join([axes, *(step for step, taken in steps.items() if taken)])


def axis_name(word: str) -> str:
    """The name behind a spelling such as 'Users' or 'user_index'."""
    name = re.sub(r"[ _](index|idx|id)$", "", word.strip().lower()).removesuffix("s")
    return re.sub("^user[- ]", "user_", name).replace("polarization", "polarisation")


def parse_axes(axes: str | Sequence[str] | None) -> tuple[str, ...]:
    """Checked names: of axes or of a layout, and last `PLAIN` if it was given. None are given as ()."""
    text = axes if isinstance(axes, str) else ",".join(axis_name(str(word)) for word in axes or ())
    plain = {not mark for mark in _CONVENTION.findall(text)}
    names = tuple(axis_name(word) for word in re.split(r"[,;\s]+", _CONVENTION.sub("", text)) if word)
    named = len(set(names) - {"complex"}) == 1 == sum(name in LAYOUTS for name in names) and len(names) < 3
    if len(plain | ({True} if named else set())) > 1:
        raise InputError(f"--axes {text} says both y=Hx and y=H^Hx; every layout is y=Hx")
    if named:
        return names
    for name in names:
        if name not in (*CHANNEL_AXES, "complex"):
            known = f"{', '.join(CHANNEL_AXES)}, complex and {PLAIN}, or one layout of {', '.join(LAYOUTS)}"
            raise InputError(f"--axes has the unknown name {name!r}; use {known}")
        if names.count(name) > 1:
            raise InputError(f"--axes names {name} twice; each axis has its own name")
    elements = {*names} & {*_ELEMENTS[1:]}
    if names and ("user" not in names or elements not in ({"antenna"}, {"beam"}, {"row", "column"})):
        raise InputError(
            f"--axes {','.join(names)} needs user, and one of antenna and beam, or else row and column"
        )
    return names + (PLAIN,) * (True in plain)


def resolve_layout(
    source: str, array: Stored, names: tuple[str, ...], reading: Reading | None = None
) -> Layout:
    """Fits names from `parse_axes` to an array. `source` names the array in errors."""
    subject = f"{source} has shape {shape_text(array.shape)}"
    tool = next((name for name in names if name in LAYOUTS), "")
    conjugate = bool(tool) or PLAIN in names
    names = tuple(name for name in names if name != PLAIN)
    if min(array.shape, default=0) < 1 or len(array.shape) < 2:
        raise InputError(f"{subject}; channels need an axis of users and one of antennas or beams")
    if array.axes:
        if names and sorted(names) != sorted(array.axes):
            raise InputError(
                f"the header of {source} names its axes {','.join(array.axes)}; leave out --axes"
            )
        names = parse_axes(array.axes)
    full = _named_layout(subject, array, names, tool) if tool else _placed(array, names)
    check_entries(source, array, full.index("path") if full and "path" in full else None)
    if not array.is_complex and "complex" not in names:
        raise InputError(f"{subject} and no imaginary parts; {_real_advice(array)}")
    if not names:
        raise InputError(f"{subject}, which is ambiguous; {_suggestions(array.shape)}")
    if array.is_complex and "complex" in names:
        raise InputError(f"{source} is complex already; leave complex out of --axes")
    if full is None:
        advice = _suggestions(array.shape) if array.is_complex else _real_advice(array)
        raise InputError(f"{subject}, which --axes {','.join(names)} does not fit; {advice}")

    layout = Layout(full[: len(array.shape)], array.shape, "sample" not in full, conjugate, tool)
    if "complex" in names and layout.lengths.get("complex") != 2:
        raise InputError(f"{subject}, but the complex axis must have size 2; {_real_advice(array)}")
    if not 2 <= layout.sizes[3] <= MAX_ANTENNAS:
        raise InputError(
            f"{subject}, read as {layout}; an array has 2 to {MAX_ANTENNAS} antennas: check --axes"
        )
    return _with_options(subject, layout, reading or Reading())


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
    return replace(
        layout,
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
            forms = _deepmimo_entries(subject, array, forms)
    place = names.index(tool)
    for form in ((*names[:place], *form, *names[place + 1 :]) for form in forms):
        if len(form) == len(array.shape):
            for axis, (name, size) in enumerate(zip(form, array.shape, strict=True)):
                if name.isupper() and size > 1:
                    raise InputError(
                        f"{subject}: as {tool}, axis {axis} holds {size} {name.lower()}, but raylens "
                        "has one base station; keep one entry of that axis"
                        + f" (or, for an uplink, use --axes {tool.replace('sionna', 'sionna-uplink')})"
                        * (name == "TRANSMITTERS")
                    )
            return tuple("" if name.isupper() else name for name in form)
    return None


def _deepmimo_entries(subject: str, array: Stored, forms: list[list[str]]) -> list[list[str]]:
    """The forms of a data set that has an entry for each user, as DeepMIMO's in MATLAB."""
    if array.stacked > 1:
        example = re.sub(r"\{[0-9,]+\}(?=[^{]*$)", "", array.entries[0].name)
        raise InputError(f"{subject}, for several base stations; choose one, as in --variable '{example}'")
    if len(array.shape) == 3 and array.shape[1] == 1:
        return [["antenna", "subcarrier", "user"]]
    if len(array.shape) == 3 and array.shape[0] > 4:
        raise InputError(
            f"{subject}, which has two readings: use --axes antenna,subcarrier,user,{PLAIN} for "
            f"DeepMIMO 1, or user_antenna,antenna,user,{PLAIN} for later versions"
        )
    return [[*form[1:], "user"] for form in forms]


def _orders(shape: tuple[int, ...]) -> list[dict[str, int]]:
    """Usual orders of axes that suit a shape, each with its sizes."""
    sizes = shape if len(shape) < 4 else tuple(size for size in shape if size > 1)
    orders = [dict(zip(order.split(","), sizes, strict=True)) for order in _COMMON_ORDERS.get(len(sizes), [])]
    return [
        order
        for order in orders
        if 2 <= order["antenna"] <= MAX_ANTENNAS
        and ("sample" not in order or order["user"] <= order["antenna"])
    ]


def _suggestions(shape: tuple[int, ...]) -> str:
    options = [
        name
        for name, forms in LAYOUTS.items()
        for form in (form.split(",") for form in forms)
        if len(form) == len(shape) and all(n == 1 for a, n in zip(form, shape, strict=True) if a.isupper())
    ]
    for order in _orders(shape):
        axes = ",".join(order)
        sizes = f"{order['antenna']} antennas, {order['user']} users"
        options.append(f"{axes} or {axes.replace('antenna', 'beam')} ({sizes})")
    if not options:
        return f"name each axis with --axes, from {', '.join(CHANNEL_AXES)}"
    return f"--axes could be {'; '.join(options)}. Say antenna before the lens, and beam after it"


def _real_advice(array: Stored) -> str:
    shape, options = array.shape, []
    if len(shape) == 2 and not array.name and shape[1] % 2 == 0:
        options = [
            "user,antenna,complex (a table's columns alternate)",
            "user,complex,antenna (real half first)",
        ]
    for axis in (axis for axis, size in enumerate(shape) if size == 2):
        for order in map(list, _orders(shape[:axis] + shape[axis + 1 :])[:3]):
            place = axis if len(order) == len(shape) - 1 else sum(size > 1 for size in shape[:axis])
            options.append(",".join([*order[:place], "complex", *order[place:]]))
    if options:
        return f"if it holds both parts, --axes could be {'; '.join(options)}; or the like with beam"
    if shape[1:] == (7,):
        return "a path list needs a line <ue> between users"
    return "save complex values, or name the two parts with --variable REAL,IMAG"
