"""What each axis of a stored array means. A shape cannot tell, so it is never guessed."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raylens.channels.data import MAX_ANTENNAS
from raylens.channels.files.messages import shape_text
from raylens.channels.files.stored import Stored, join_parts
from raylens.errors import InputError

CHANNEL_AXES = ("sample", "antenna", "beam", "user", "subcarrier", "time")
# These tools write y = H x where raylens has y = Hᴴ x, so their values are conjugated. An axis in
# capitals must have size 1. Sionna has a batch axis, and its ray tracer has none.
LAYOUTS = {
    "deepmimo": ("user,USER ANTENNAS,antenna,subcarrier",),
    "sionna": (
        "sample,user,USER ANTENNAS,TRANSMITTERS,antenna,time,subcarrier",
        "user,USER ANTENNAS,TRANSMITTERS,antenna,time,subcarrier",
    ),
    "sionna-uplink": (
        "sample,RECEIVERS,antenna,user,USER ANTENNAS,time,subcarrier",
        "RECEIVERS,antenna,user,USER ANTENNAS,time,subcarrier",
    ),
}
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

    @property
    def row_axis(self) -> int | None:
        """The axis along which the file is read: users of a pool, or samples."""
        name = "user" if self.pooled else "sample"
        return self.names.index(name) if name in self.names else None

    @property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The names behind rows, subcarriers, slots and elements. Time steps count as subcarriers."""
        rows, slots = (("user",), ()) if self.pooled else (("sample",), ("user",))
        return rows, ("time", "subcarrier"), slots, ("antenna", "beam")

    @property
    def sizes(self) -> tuple[int, ...]:
        sizes = dict(zip(self.names, self.shape, strict=True))
        return tuple(math.prod(sizes.get(name, 1) for name in group) for group in self.groups)

    def arrange(self, values: np.ndarray) -> np.ndarray:
        """Stored values of some rows as complex128 (rows, subcarriers, slots, elements), before the lens."""
        order = [self.names.index(name) for group in self.groups for name in group if name in self.names]
        values = values.transpose(order + [axis for axis in range(values.ndim) if axis not in order])
        if "complex" in self.names:
            parts = values.reshape(-1, *self.sizes[1:], 2)
            values = join_parts(parts[..., 0], parts[..., 1])
        values = np.ascontiguousarray(values, np.complex128).reshape(-1, *self.sizes[1:])
        return values.conj() if self.conjugate else values

    def __str__(self) -> str:
        axes = " × ".join(
            "2 parts"
            if name == "complex"
            else f"{size} {name.replace('time', 'time step')}{'s' * (size > 1)}"
            for name, size in zip(self.names, self.shape, strict=True)
            if name
        )
        return axes + ", conjugated" * self.conjugate + ", through the lens" * ("antenna" in self.names)


def axis_name(word: str) -> str:
    """The name behind a spelling such as 'Users' or 'user_index'."""
    return re.sub(r"[ _](index|idx|id)$", "", word.strip().lower()).removesuffix("s")


def parse_axes(axes: str | Sequence[str] | None) -> tuple[str, ...]:
    """Checked names, which may start with a layout's. None are given as ()."""
    words = re.split(r"[,;\s]+", axes) if isinstance(axes, str) else axes or ()
    names = tuple(axis_name(str(word)) for word in words if word)
    if not names or (names[0] in LAYOUTS and names[1:] in ((), ("complex",))):
        return names
    for name in names:
        if name not in (*CHANNEL_AXES, "complex"):
            known = f"{', '.join(CHANNEL_AXES)} and complex, or one layout of {', '.join(LAYOUTS)}"
            raise InputError(f"--axes has the unknown name {name!r}; use {known}")
        if names.count(name) > 1:
            raise InputError(f"--axes names {name} twice; each axis has its own name")
    if "user" not in names or ("antenna" in names) == ("beam" in names):
        raise InputError(f"--axes {','.join(names)} needs user, and one of antenna and beam")
    return names


def resolve_layout(source: str, array: Stored, names: tuple[str, ...]) -> Layout:
    """Fits names from `parse_axes` to an array. `source` names the array in errors."""
    subject = f"{source} has shape {shape_text(array.shape)}"
    if min(array.shape, default=0) < 1 or len(array.shape) < 2:
        raise InputError(f"{subject}; channels need an axis of users and one of antennas or beams")
    if array.axes:
        if names and sorted(names) != sorted(array.axes):
            raise InputError(
                f"the header of {source} names its axes {','.join(array.axes)}; leave out --axes"
            )
        names = parse_axes(array.axes)
    if not array.is_complex and "complex" not in names:
        raise InputError(f"{subject} and no imaginary parts; {_real_advice(array)}")
    if not names:
        raise InputError(f"{subject}, which is ambiguous; {_suggestions(array.shape)}")
    if array.is_complex and "complex" in names:
        raise InputError(f"{source} is complex already; leave complex out of --axes")

    conjugate = names[0] in LAYOUTS
    full = _named_layout(subject, array, names) if conjugate else _placed(array, names)
    if full is None:
        advice = _suggestions(array.shape) if array.is_complex else _real_advice(array)
        raise InputError(f"{subject}, which --axes {','.join(names)} does not fit; {advice}")
    layout = Layout(full[: len(array.shape)], array.shape, "sample" not in full, conjugate)
    if "complex" in names and dict(zip(layout.names, array.shape, strict=True)).get("complex") != 2:
        raise InputError(f"{subject}, but the complex axis must have size 2; {_real_advice(array)}")
    if not 2 <= layout.sizes[3] <= MAX_ANTENNAS:
        raise InputError(
            f"{subject}, read as {layout}; an array has 2 to {MAX_ANTENNAS} antennas: check --axes"
        )
    return layout


def _placed(array: Stored, names: tuple[str, ...]) -> tuple[str, ...] | None:
    if len(names) == len(array.shape):
        return names
    if len(names) == sum(size > 1 for size in array.shape):
        rest = iter(names)
        return tuple(next(rest) if size > 1 else "" for size in array.shape)
    dropped = set(names[len(array.shape) :])
    return names if array.matlab and dropped and dropped <= {"sample", "subcarrier", "time"} else None


def _named_layout(subject: str, array: Stored, names: tuple[str, ...]) -> tuple[str, ...] | None:
    forms = [(*form.split(","), *names[1:]) for form in LAYOUTS[names[0]]]
    if len(forms) == 1:  # with two forms, an axis that MATLAB dropped would make one look like the other
        forms += [forms[0][:-1]] * array.matlab
    for form in forms:
        if len(form) == len(array.shape):
            for axis, (name, size) in enumerate(zip(form, array.shape, strict=True)):
                if name.isupper() and size > 1:
                    raise InputError(
                        f"{subject}: as {names[0]}, axis {axis} holds {size} {name.lower()}, but raylens "
                        "has one base station and one antenna for each user; keep one entry of that axis"
                        + " (or, for an uplink, use --axes sionna-uplink)"
                        * (names[0] == "sionna")
                    )
            return tuple("" if name.isupper() else name for name in form)
    return None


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
