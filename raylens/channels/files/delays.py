"""The delays that a file keeps beside an impulse response, as Sionna's `tau`."""

import math
import re
from pathlib import Path

import numpy as np

from raylens.channels.files.formats import reading_errors
from raylens.channels.files.layout import Layout
from raylens.channels.files.messages import shape_text
from raylens.channels.files.stored import Stored, check_loadable
from raylens.errors import InputError

_NAME = re.compile(r"(.*[./])?(taus?|delays?|toa)", re.IGNORECASE)


def is_delays(array: Stored) -> bool:
    return not array.is_complex and bool(array.shape) and _NAME.fullmatch(array.name) is not None


def fit_delays(path: Path, delays: Stored | None, layout: Layout) -> np.ndarray | None:
    """Delays that broadcast against the stored values. None if none are needed."""
    if not any(layout.frequencies):
        return None
    if delays is None:
        raise InputError(f"{path} has no delays for --subcarriers; save them beside the paths as tau")
    shared = {"sample", "user", "path"}
    each = set(layout.names) - {"subcarrier", "complex"}
    for axes in (shared, each - {"time"}, {"path"}, shared | {"time"}, each):
        shape = [size if name in axes else 1 for name, size in zip(layout.names, layout.shape, strict=True)]
        if [size for size in shape if size > 1] == [size for size in delays.shape if size > 1]:
            check_loadable(path, 8 * math.prod(shape))
            with reading_errors(path):
                seconds = np.nan_to_num(delays.whole().astype(float)).reshape(shape)  # padding may be NaN
            return seconds
    raise InputError(
        f"{delays.name!r} in {path} has shape {shape_text(delays.shape)}, "
        f"which is not a delay for each path of {layout}"
    )
