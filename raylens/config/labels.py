"""Settings as text, in labels and in the names of folders."""

import itertools
import json
import re
from collections.abc import Container
from typing import Any


def show(value: Any) -> str:
    """A setting's value in a label."""
    return (
        f"{value:.6g}" if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)
    )


def slug(text: str) -> str:
    """A name that is safe as a folder on any system."""
    return re.sub(r"[^\w.=+-]+", "_", text, flags=re.ASCII).strip("._")[:60] or "study"


def file_label(text: str) -> str:
    """A label as part of a figure's or a table's file name. Letters of every script stay."""
    return re.sub(r"[^\w.=+-]+", "_", text).strip("._")[:60] or "variant"


def unused(name: str, taken: Container[str]) -> str:
    """The name itself, or else the first of name_2, name_3 and so on that is not taken."""
    numbered = (f"{name}_{number}" for number in itertools.count(2))
    return next(one for one in itertools.chain([name], numbered) if one not in taken)
