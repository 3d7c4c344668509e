"""Settings as text, in labels and in the names of folders."""

import json
import re
from typing import Any


def show(value: Any) -> str:
    """A setting's value in a label."""
    return (
        f"{value:.6g}" if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)
    )


def slug(text: str) -> str:
    """A name that is safe as a folder on any system."""
    return re.sub(r"[^\w.=+-]+", "_", text, flags=re.ASCII).strip("._")[:60] or "study"
