"""The words of --axes: axes, the simulators' layouts, and the orders of a flat antenna axis."""

import re
from collections.abc import Sequence

from raylens.errors import InputError

CHANNEL_AXES = (
    *("sample", "antenna", "beam", "user", "subcarrier", "time"),
    *("path", "row", "column", "polarisation", "user_antenna"),
)
PLAIN = "y=Hx"  # among the axes, it says that the values need conjugating
CHECKED = "checked"  # and this, that the axes are right although the values seem to contradict them
ASSUMED_CONVENTION = (
    "y = Hᴴx is assumed, since neither the file nor --axes says, so the values are taken as they are; "
    f"if your link is y = Hx, add {PLAIN} to --axes"
)


def _sionna(axes: str) -> tuple[str, ...]:
    return f"sample,{axes}", axes  # its ray tracer has no batch axis


def _quadriga(axis: str) -> tuple[str, ...]:
    return f"user_antenna,antenna,{axis},user", f"user_antenna,antenna,{axis},time,user"


# These tools write y = H x where raylens has y = Hᴴ x, so their values are conjugated. An axis in
# capitals must have size 1.
LAYOUTS = {
    "deepmimo": ("user,user_antenna,antenna,subcarrier", "user,user_antenna,antenna,subcarrier,time"),
    "deepmimo-time": ("user,user_antenna,antenna,path", "user,user_antenna,antenna,path,time"),
    "sionna": _sionna("user,user_antenna,TRANSMITTERS,antenna,time,subcarrier"),
    "sionna-cir": _sionna("user,user_antenna,TRANSMITTERS,antenna,path,time"),
    "sionna-uplink": _sionna("RECEIVERS,antenna,user,user_antenna,time,subcarrier"),
    "sionna-uplink-cir": _sionna("RECEIVERS,antenna,user,user_antenna,path,time"),
    "quadriga": (*_quadriga("subcarrier"), "antenna,user"),
    "quadriga-cir": _quadriga("path"),
}
# How a flat axis runs through a planar array, slowest first. Without such a word it goes row by row.
ANTENNA_ORDERS = {
    "column-major": ("polarisation", "column", "row"),
    "sionna": ("polarisation", "column", "row"),  # and its rows run downwards
    "quadriga": ("column", "row", "polarisation"),
}
ELEMENTS = ("polarisation", "row", "column", "antenna", "beam")
_CONVENTION = re.compile(r"y\s*=\s*h\s*(ᴴ|\^h|')?\s*\*?\s*x", re.IGNORECASE)


def axis_name(word: str) -> str:
    """The name behind a spelling such as 'Users' or 'user_index'."""
    name = re.sub(r"[ _](index|idx|id)$", "", word.strip().lower()).removesuffix("s")
    name = re.sub("^(time[-_ ]?step)$", "time", name)
    name = re.sub("^col(umn)?[-_ ]?major$", "column-major", name)
    return re.sub("^user[- ]", "user_", name).replace("polarization", "polarisation")


def parse_axes(axes: str | Sequence[str] | None) -> tuple[str, ...]:
    """Checked names: of axes or of a layout, and last `PLAIN` if it was given. None are given as ()."""
    text = _text(axes)
    plain = {not mark for mark in _CONVENTION.findall(text)}
    names = tuple(axis_name(word) for word in _words(text) if word.lower() != CHECKED)
    named = len(set(names) - {"complex"}) == 1 == sum(name in LAYOUTS for name in names) and len(names) < 3
    if len(plain | {True for name in names if name in LAYOUTS}) > 1:
        raise InputError(f"--axes {text} says both y=Hx and y=H^Hx; every layout is y=Hx")
    if named:
        return names
    for name in names:
        if name in LAYOUTS and name not in ANTENNA_ORDERS:
            raise InputError(
                f"the layout {name} stands for all axes; give --axes {name} alone, or leave it out"
            )
        if name not in (*CHANNEL_AXES, "complex", *ANTENNA_ORDERS):
            words = ", ".join((*CHANNEL_AXES, "complex", "column-major"))
            known = f"{words} and {PLAIN}, or one layout of {', '.join(LAYOUTS)}"
            raise InputError(f"--axes has the unknown name {name!r}; use {known}")
        if names.count(name) > 1:
            raise InputError(f"--axes names {name} twice; each axis has its own name")
    elements = {*names} & {*ELEMENTS[1:]}
    if names and (
        not {"user", "time"} & {*names} or elements not in ({"antenna"}, {"beam"}, {"row", "column"})
    ):
        raise InputError(
            f"--axes {','.join(names)} needs user or time, and one of antenna and beam, or row and column"
        )
    orders = [name for name in names if name in ANTENNA_ORDERS]
    if len(orders) > 1 or (orders and "antenna" not in names):
        raise InputError(
            f"--axes {','.join(names)} can have one of {', '.join(orders)}, and only beside antenna"
        )
    return names + (PLAIN,) * (True in plain)


def stated_convention(axes: str | Sequence[str] | None) -> str:
    """In words: which of y = Hx and y = Hᴴx the axes or the layout state. Empty if they state neither."""
    names = parse_axes(axes)
    for name in names:
        if name in LAYOUTS:
            return f"y = Hx, as the layout {name} has it, so the values are conjugated"
    if PLAIN in names:
        return "y = Hx, as --axes says, so the values are conjugated"
    if _CONVENTION.search(_text(axes)):
        return "y = Hᴴx, as --axes says, so the values are taken as they are"
    return ""


def is_checked(axes: str | Sequence[str] | None) -> bool:
    return CHECKED in _words(_text(axes).lower())


def _text(axes: str | Sequence[str] | None) -> str:
    return axes if isinstance(axes, str) else ",".join(axis_name(str(word)) for word in axes or ())


def _words(text: str) -> list[str]:
    return [word for word in re.split(r"[,;\s]+", _CONVENTION.sub("", text)) if word]


def antenna_order(names: Sequence[str]) -> str:
    """The word of `ANTENNA_ORDERS` that is among the names, or that their layout stands for."""
    return next((order for order in ANTENNA_ORDERS for name in names if name.startswith(order)), "")


def stored_axes(names: Sequence[str]) -> tuple[str, ...]:
    """The names less the words that are no axes. A layout stays, since it stands for axes."""
    axes = tuple(name for name in names if name != PLAIN)
    return tuple(name for name in axes if name not in ANTENNA_ORDERS) if {*ELEMENTS} & {*axes} else axes
