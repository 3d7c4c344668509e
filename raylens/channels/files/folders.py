"""Several files as one: a folder, or a pattern such as ue*.npy."""

import glob
import math
import re
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from raylens.channels.files import stored
from raylens.channels.files.axis_names import stored_axes
from raylens.channels.files.contents import ChannelArray, read_contents
from raylens.channels.files.formats import reading_errors
from raylens.channels.files.messages import natural_order, shape_text
from raylens.channels.files.nyusim import is_named_nyusim
from raylens.channels.files.part_files import other_part, part_files, pattern_for
from raylens.channels.files.ray_arrays import companions
from raylens.channels.files.ray_selection import NoSuchRaysError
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
            found = found or list(path.glob("qdOutput*.json"))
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
    if path.is_dir():
        _check_one_kind(path, found)
    if len(found) > stored.MAX_VARIABLES:
        raise InputError(f"{path} has over {stored.MAX_VARIABLES:,} files; stack the channels into one")
    return found


def _check_one_kind(folder: Path, files: list[Path]) -> None:
    names = {file: file.name for file in files}
    for real, imaginary in part_files(files).items():
        names[real] = names[imaginary] = pattern_for(real.name, imaginary.name)
    kinds = Counter(re.sub("[0-9]+", "*", name) for name in names.values())
    numbered = Counter(re.sub("[0-9]+", "*", file.name) for file in files)
    if len(kinds) > 1 and (max(numbered.values()) > 1 or len({file.suffix for file in files}) > 1):
        likely = [kind for kind in kinds if is_named_nyusim(kind)] or [
            kind for kind, _ in kinds.most_common()
        ]
        patterns = ", ".join(f"'{folder / kind}'" for kind in likely[:3])
        raise InputError(f"{folder} holds files of several kinds; choose with a pattern, such as {patterns}")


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
    """Files of rays add their users to one pool. Arrays are stacked along a new last axis.

    Two files that are named as a real and an imaginary part count as one.
    """
    pairs = part_files(paths)
    rays, arrays = _read_each(path, paths, _own_axes(axes, len(paths), len(pairs)), variable)
    if rays and arrays:
        raise InputError(f"{path} has both rays and arrays; choose one kind with a pattern")
    if rays:
        return join_rays(path, rays)
    if len({array.axes for array in arrays.values()}) > 1:
        raise InputError(f"the files of {path} name different axes in their headers")
    entries = _with_parts_paired(path, arrays, pairs)
    named = entries[0].axes
    whole = stack(path, "", {(index,): array for index, array in enumerate(entries)})
    joined = all(entry.joined for entry in entries)
    by_order = stored_axes(axes)[-1:] == ("complex",) and len(entries) == 2 and not whole.is_complex
    if by_order:
        raise InputError(
            f"the names in {path} do not say which file is the real part: {entries[0].name} and "
            f"{entries[1].name}; name them like H_real and H_imag"
        )
    if named and whole.stacked:
        named = (*named, "sample" if "user" in named else "user")
    notes = tuple(dict.fromkeys(note for array in arrays.values() for note in array.notes))
    other = "" if whole.is_complex else other_part(paths[0], numbered=len(paths) > 1)
    return ChannelArray(
        replace(whole, axes=named, notes=notes, joined=joined, other_part=other, doubt=entries[0].doubt)
    )


def _own_axes(axes: tuple[str, ...], files: int, pairs: int) -> tuple[str, ...]:
    """The axes of each file."""
    names = stored_axes(axes)
    if 2 * pairs == files:
        names = tuple(name for name in names if name != "complex")
    return names if (files, pairs) == (2, 1) else names[:-1] or axes


def _read_each(
    path: Path, paths: list[Path], axes: tuple[str, ...], variable: str | None
) -> tuple[list[Rays], dict[Path, Stored]]:
    rays: list[Rays] = []
    arrays: dict[Path, Stored] = {}
    size = 0
    for file in paths:
        with ExitStack() as files:  # one at a time, since a process may hold only so many open
            try:
                contents = read_contents(file, axes, variable, files)
            except NoSuchRaysError:
                if file == paths[-1] and not rays:
                    raise NoSuchRaysError(f"no file of {path} has rays with {variable}") from None
                continue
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
            fields = {key: getattr(array, key) for key in ("matlab", "axes", "notes", "joined", "doubt")}
            arrays[file] = stored.in_memory(file.name, values, **fields)
    return rays, arrays


def _with_parts_paired(path: Path, arrays: dict[Path, Stored], pairs: dict[Path, Path]) -> list[Stored]:
    pairs = {a: b for a, b in pairs.items() if not arrays[a].is_complex and not arrays[b].is_complex}
    if not pairs:
        return list(arrays.values())
    for file in sorted(arrays.keys() - pairs.keys() - set(pairs.values()))[:1]:
        pattern = pattern_for(*(part.name for part in next(iter(pairs.items()))))
        raise InputError(
            f"{path} has real and imaginary parts, but {file.name} lacks its other part; "
            f"add that, or choose with a pattern, such as '{file.with_name(pattern)}'"
        )
    for real, imaginary in ((arrays[a], arrays[b]) for a, b in pairs.items()):
        if real.shape != imaginary.shape:
            shapes = " and ".join(f"{part.name} {shape_text(part.shape)}" for part in (real, imaginary))
            raise InputError(f"the two parts in {path} differ in shape: {shapes}")
    return [stored.paired(arrays[real], arrays[imaginary]) for real, imaginary in pairs.items()]
