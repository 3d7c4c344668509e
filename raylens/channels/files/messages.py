"""Words for where something is in a file."""

import re
from collections.abc import Sequence

import numpy as np


def listed(indices: Sequence[int] | np.ndarray, most: int = 8) -> str:
    """The first few indices, and how many there are."""
    shown = ", ".join(str(index) for index in indices[:most])
    rest = f" and {len(indices) - most} more" if len(indices) > most else ""
    return f"{shown}{rest} (counted from 0)"


def shape_text(shape: Sequence[int]) -> str:
    return f"({', '.join(str(size) for size in shape)})"


def natural_order(name: str) -> list[str | int]:
    """A key that sorts ue2 before ue10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split("([0-9]{1,18})", name))]
