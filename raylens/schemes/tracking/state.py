"""Parts that remember earlier frames.

Any part of a pipeline may have a method `new_track()`. It is called once for each track, and what it returns
stands in for the part on that track alone. That object may have two more methods: `next_frame()`, which is
called before every frame but the first, and `hear(heard)`, which gets all that the frame has heard so far
whenever that has grown.
"""

import dataclasses
import functools
import inspect
from typing import Any


def for_one_track(part: Any, started: list[Any]) -> Any:
    """The part, with whatever remembers in it or below it started afresh. Those are added to `started`."""
    if isinstance(part, type):
        return part
    if hasattr(part, "new_track"):
        started.append(part.new_track())
        return started[-1]
    if inspect.ismethod(part) and hasattr(part.__self__, "new_track"):  # as an outside policy's rule is
        return getattr(for_one_track(part.__self__, started), part.__name__)
    before = len(started)
    if isinstance(part, functools.partial):  # which is how a user's function gets its checks
        arguments = [for_one_track(argument, started) for argument in part.args]
        return functools.partial(part.func, *arguments, **part.keywords) if len(started) > before else part
    if dataclasses.is_dataclass(part) and not isinstance(part, type):
        names = [field.name for field in dataclasses.fields(part) if field.init]
        fields = {name: for_one_track(getattr(part, name), started) for name in names}
        return dataclasses.replace(part, **fields) if len(started) > before else part
    return part
