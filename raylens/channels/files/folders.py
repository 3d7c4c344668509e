"""Several files as one: a folder, or a pattern such as ue*.npy."""

import glob
import math
import re
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from raylens.channels.files import stored
from raylens.channels.files.contents import ChannelArray, read_contents
from raylens.channels.files.formats import reading_errors
from raylens.channels.files.layout import PLAIN
from raylens.channels.files.messages import natural_order
from raylens.channels.files.ray_arrays import companions
from raylens.channels.files.rays import Rays, check_slots, join_rays
from raylens.channels.files.stacks import stack
from raylens.channels.files.stored import Stored
from raylens.errors import InputError

# The files that stand for a ray tracer's output among the others in its folder. The group is the transmitter.
_RAY_FILES = re.compile(
    r".*\.paths\.(t[0-9_]+)\.r[0-9]+\.p2m|(BS[0-9]+)_UE_[0-9-]+\.mat"
    r"|power_(t[0-9]+_tx[0-9]+_r[0-9]+)\..+|.+\.([0-9]+)\.CIR\.mat"
)
_NOT_CHANNELS = (".md", ".json", ".yaml", ".py", ".m", ".png", ".pdf", ".svg", ".log", ".ini", ".db")


def several_files(path: Path) -> list[Path]:
    """The files that a folder or pattern stands for, with ue2 before ue10. None for a single file."""
    try:
        if path.is_dir():
            found = [file for file in path.iterdir() if not _is_aside(file)]
        elif not path.exists() and is_pattern(str(path)):
            found = _matches(path)
        else:
            return []
        found = sorted(filter(Path.is_file, found), key=lambda file: natural_order(str(file)))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if not found:
        raise InputError(f"{path} {'holds' if path.is_dir() else 'matches'} no channel files")
    if rays := {file: match for file in found if (match := _RAY_FILES.fullmatch(file.name))}:
        transmitters = list(dict.fromkeys(match[match.lastindex or 0] for match in rays.values()))
        if len(transmitters) > 1:
            raise InputError(
                f"{path} has rays of several transmitters or links, {', '.join(transmitters[:8])}; "
                f"name one's file, such as {next(iter(rays)).name}, or a pattern for its files"
            )
        found = list(rays)
    kinds = Counter(re.sub("[0-9]+", "*", file.name) for file in found)
    if path.is_dir() and len(kinds) > 1 and (max(kinds.values()) > 1 or len({f.suffix for f in found}) > 1):
        patterns = ", ".join(f"'{path / kind}'" for kind, _ in kinds.most_common(3))
        raise InputError(f"{path} holds files of several kinds; choose with a pattern, such as {patterns}")
    if len(found) > stored.MAX_VARIABLES:
        raise InputError(f"{path} has over {stored.MAX_VARIABLES:,} files; stack the channels into one")
    return found


def is_pattern(name: str) -> bool:
    return bool(re.search(r"[*?[]", name))


def is_present(path: Path) -> bool:
    """Whether there is such a file or folder, or a file that matches such a pattern."""
    return path.exists() or any(map(Path.is_file, _matches(path)))


def _matches(pattern: Path) -> list[Path]:
    """Brackets in the name of a folder that exists are plain text."""
    root = next(filter(Path.is_dir, pattern.parents), Path())
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root)  # noqa: PTH207  # skips hidden files
    return [root / name for name in names]


def source_files(path: Path) -> list[Path]:
    """Every file that reading `path` opens, which is what a copy needs."""
    return [part for file in several_files(path) or [path] for part in companions(file) or [file]]


def _is_aside(file: Path) -> bool:
    name = file.name.lower()
    return name.startswith((".", "readme", "license", "licence")) or name.endswith(_NOT_CHANNELS)


def join_files(
    path: Path, paths: list[Path], axes: tuple[str, ...], variable: str | None
) -> Rays | ChannelArray:
    """Files of rays add their users to one pool. Arrays are stacked along a new last axis."""
    rays: list[Rays] = []
    arrays: list[Stored] = []
    size, inner = 0, tuple(name for name in axes if name != PLAIN)[:-1] or axes  # each file's own axes
    for file in paths:
        with ExitStack() as files:  # one at a time, since a process may hold only so many open
            contents = read_contents(file, inner, variable, files)
            if isinstance(contents, Rays):
                rays.append(contents)
                size += len(contents.owners)
                check_slots(path, size, 1)
                continue
            array = contents.values
            if not array.shape:
                raise InputError(f"{file} holds a single number, not a channel")
            size += math.prod(array.shape)
            stored.check_loadable(path, 16 * size)
            with reading_errors(file):
                values = array.whole()
            arrays.append(
                stored.in_memory(file.name, values, matlab=array.matlab, axes=array.axes, notes=array.notes)
            )
    if rays and arrays:
        raise InputError(f"{path} has both rays and arrays; choose one kind with a pattern")
    if rays:
        return join_rays(path, rays)
    if len({array.axes for array in arrays}) > 1:
        raise InputError(f"the files of {path} name different axes in their headers")
    named = arrays[0].axes
    whole = stack(path, "", {(index,): array for index, array in enumerate(arrays)})
    if named and whole.stacked:
        named = (*named, "sample" if "user" in named else "user")
    notes = tuple(dict.fromkeys(note for array in arrays for note in array.notes))
    return ChannelArray(replace(whole, axes=named, notes=notes))
