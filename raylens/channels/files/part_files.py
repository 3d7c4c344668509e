"""Files that hold the real and the imaginary part of one array, told by their names."""

import glob
import os
import re
import shlex
from pathlib import Path

from raylens.channels.files.stored import likely_pairs


def part_files(paths: list[Path]) -> dict[Path, Path]:
    """The file of each real part with that of its imaginary part. Their folders' names may tell, too."""
    if len(paths) < 2:
        return {}
    root = os.path.commonpath([path.absolute() for path in paths])
    named = {str(path.absolute().relative_to(root)): path for path in paths}
    return {named[real]: named[imaginary] for real, imaginary, _ in likely_pairs(named)}


def pattern_for(real: str, imaginary: str) -> str:
    """A pattern that matches both names, such as H_[ri]*.npy."""
    if real == imaginary:  # their folders' names differ
        return glob.escape(real)
    start = len(_common_start(real, imaginary))
    end = _common_start(real[:start:-1], imaginary[:start:-1])[::-1]
    between = "*" if len(real) + len(imaginary) > 2 * (start + 1 + len(end)) else ""
    return f"{glob.escape(real[:start])}[{real[start]}{imaginary[start]}]{between}{glob.escape(end)}"


def _common_start(first: str, second: str) -> str:
    differing = (n for n, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
    return first[: next(differing, min(len(first), len(second)))]


def other_part(path: Path, numbered: bool = False) -> str:
    """How to read a file together with its other part, if that lies beside it. Otherwise empty.

    `numbered` says that the file is one of a series.
    """
    if not re.search("(?i)re|im|(?<![a-z])h?[riq](?![a-z])", path.stem):
        return ""
    try:
        beside = [file for file in path.parent.iterdir() if file.suffix == path.suffix]
    except OSError:
        return ""
    for real, imaginary in part_files(beside).items():
        if path.name in (real.name, imaginary.name):
            pattern = pattern_for(real.name, imaginary.name)
            both = shlex.quote(str(path.with_name(re.sub("[0-9]+", "*", pattern) if numbered else pattern)))
            return f"{real.name} and {imaginary.name} are two parts; name both with the pattern {both}"
    return ""
