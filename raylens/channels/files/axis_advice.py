"""Values of --axes to suggest. Each is tried on the array's shape first."""

import itertools
from collections.abc import Callable

from raylens.channels.data import MAX_ANTENNAS
from raylens.channels.files.axis_names import CHANNEL_AXES, LAYOUTS
from raylens.channels.files.stored import Stored

Fits = Callable[[str], bool]

_COMMON_ORDERS = {
    2: ["antenna,user", "user,antenna", "time,antenna"],
    3: [
        *(",".join(order) for order in itertools.permutations(("sample", "antenna", "user"))),
        "user,antenna,subcarrier",
        "antenna,subcarrier,user",
        "user,antenna,path",
        *("user,time,antenna", "time,user,antenna", "user,antenna,time"),
    ],
    4: [
        *("sample,antenna,user,subcarrier", "sample,user,antenna,subcarrier"),
        *("sample,subcarrier,antenna,user", "user,user_antenna,antenna,path"),
        *("sample,time,antenna,user", "user,time,antenna,subcarrier", "user,time,user_antenna,antenna"),
        "subcarrier,time,user_antenna,antenna",
    ],
    5: ["sample,user,antenna,time,subcarrier"],
}


def complex_advice(array: Stored, fits: Fits) -> str:
    options = [name for name in LAYOUTS if fits(name) and len(array.shape) > 2]
    for order in _orders(array.shape):
        axes = ",".join(order)
        words = {"antenna": "antennas", "user": "users", "time": "time steps"}
        sizes = ", ".join(f"{order[name]} {word}" for name, word in words.items() if name in order)
        if fits(axes):
            beams = ",".join("beam" if name == "antenna" else name for name in order)
            options.append(f"{axes} or {beams} ({sizes})")
    if not options:
        return f"name each axis with --axes, from {', '.join(CHANNEL_AXES)}"
    return f"--axes could be {'; '.join(options)}. Say antenna before the lens, and beam after it"


def real_advice(array: Stored, fits: Fits) -> str:
    """For an array that has no imaginary parts, unless they lie along one of its axes."""
    if array.other_part:
        return array.other_part
    shape, options = array.shape, []
    for axis in (axis for axis, size in enumerate(shape) if size == 2):
        for order in map(list, _orders(shape[:axis] + shape[axis + 1 :])[:3]):
            place = axis if len(order) == len(shape) - 1 else sum(size > 1 for size in shape[:axis])
            options.append((",".join([*order[:place], "complex", *order[place:]]), ""))
    options += [
        (form, "") for name in LAYOUTS for form in (f"complex,{name}", f"{name},complex") if len(shape) > 4
    ]
    if not any(fits(axes) for axes, _ in options):
        for order in map(list, _orders(shape)[:3]):
            place = order.index("antenna")
            if place == len(order) - 1:
                options.append((",".join([*order, "complex"]), " (the parts alternate)"))
            options.append((",".join([*order[:place], "complex", *order[place:]]), " (real half first)"))
    advice = []
    if working := [axes + remark for axes, remark in options if fits(axes)]:
        advice.append(f"if it holds both parts, --axes could be {'; '.join(working)}; or the like with beam")
    elif array.name:
        advice.append("save complex values, or name the two parts with --variable REAL,IMAG")
    else:
        advice.append("save complex values, or two files named like H_real and H_imag")
    if shape[1:] == (7,) and not array.name:
        advice.append("A path list needs a line <ue> between users")
    if len(shape) == 2 and 3 <= shape[1] <= 16:
        advice.append("Rays need a header such as user,power_dbm,phase_deg,aod_azimuth_deg,aod_zenith_deg")
    return ". ".join(advice)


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
