"""Which commit of raylens is running."""

import importlib.metadata
import json
import subprocess
from pathlib import Path
from typing import Any

import raylens


def git_state(root: Path = Path(raylens.__file__).parents[1]) -> dict[str, Any] | None:
    """The `commit` of the checkout at `root`, and whether it is `dirty`: a tracked file has changed.

    An install from a git URL gives that commit. None for any other, even inside a repository of the user's.
    """
    if not (root / ".git").exists():
        return _installed_from(root)
    git = ["git", "--no-optional-locks", "-C", str(root)]
    try:
        commit, changes = (
            subprocess.run([*git, *words], capture_output=True, check=True, timeout=30).stdout
            for words in (["rev-parse", "HEAD"], ["status", "--porcelain", "--untracked-files=no"])
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return {"commit": commit.decode().strip(), "dirty": bool(changes)}


def is_edited(file: Path) -> bool:
    """Whether a file of a checkout differs from its commit. False anywhere else."""
    git = ["git", "--no-optional-locks", "-C", str(file.parent), "diff", "--quiet", "HEAD", "--", file.name]
    if not (file.parents[1] / ".git").exists():
        return False
    try:
        return subprocess.run(git, capture_output=True, timeout=30).returncode == 1
    except (OSError, subprocess.SubprocessError):
        return False


def _installed_from(root: Path) -> dict[str, Any] | None:
    for installed in importlib.metadata.distributions(name="raylens", path=[str(root)]):
        if source := json.loads(installed.read_text("direct_url.json") or "{}").get("vcs_info"):
            return {"commit": source["commit_id"], "dirty": False}
    return None
