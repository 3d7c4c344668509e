"""Where a study's folder keeps the files that a name stands for: one file, a folder or a pattern."""

import hashlib
import os
from pathlib import Path

from raylens.channels.files.folders import is_pattern, source_files
from raylens.config.labels import slug
from raylens.config.sites import is_standard
from raylens.config.study import ChannelFile


def copy_name(name: str) -> Path:
    """The name that reads the copy, relative to the folder of copies."""
    parts = _absolute(name).parts
    first = next((n for n, part in enumerate(parts[:-1]) if is_pattern(part)), None)
    # A pattern that spans folders needs them all, and must not match the estimates.
    return Path(parts[-1]) if first is None else Path("matched", *parts[first:])


def site_copy(folder: Path, site: str, options: ChannelFile) -> Path | None:
    """Where a study's folder keeps the file of a site, if that has one."""
    if not options.file or is_standard(options.file):
        return None
    apart = hashlib.sha256(site.encode()).hexdigest()[:6]  # as two names may share their slug
    return folder / "channels" / "sites" / f"{slug(site)}_{apart}" / copy_name(options.file)


def estimates_copy(channels_copy: Path, options: ChannelFile) -> Path:
    """Where a folder keeps the estimates, given where it keeps the true channels."""
    copies = channels_copy.parents[len(copy_name(options.file or "").parts) - 1]
    return copies / "estimates" / copy_name(options.estimates or "")


def copied_files(name: str, copy: Path) -> dict[Path, Path]:
    """The files that make `copy` read as `name` does, each with its source."""
    path, (_, *spanned) = _absolute(name), copy_name(name).parts
    levels = len(spanned) - 1 if spanned and copy.parts[-len(spanned) :] == tuple(spanned) else 0
    return {
        copy.parents[levels] / _absolute(source).relative_to(path.parents[levels]): source
        for source in source_files(Path(name).expanduser())
    }


def _absolute(name: str | Path) -> Path:
    return Path(os.path.abspath(Path(name).expanduser()))  # noqa: PTH100  # a link keeps its own name
