"""A digest of the user's own code behind a score."""

from raylens.own_code import OwnCode
from raylens.plugins import find, own_names


def plugin_digest(scheme: str) -> str:
    """Of the modules of a user's own parts, which checking the scheme has imported. Otherwise empty.

    A part that loads its weights from a file has a digest of those too.
    """
    parts = own_names([scheme])
    if not parts:
        return ""
    found: list[object] = [find("part", name, {}) for name in parts]
    weights = "".join(getattr(part, "weights_digest", "") for part in found if not isinstance(part, type))
    return OwnCode.in_use(parts).digest(parts) + weights
