"""The package works away from its checkout. It borrows this environment's dependencies."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from running import NOT_LOGGED_IN, TINY, rows

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-index", "--no-deps", "--no-build-isolation"]


def install(source, target):
    subprocess.run([*PIP, "install", *OFFLINE, "--target", target, source], check=True)
    files = [*target.glob("raylens/**/*")]
    return {
        file.relative_to(target): file.read_bytes()
        for file in files
        if file.is_file() and file.suffix != ".pyc"
    }


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_a_wheel_and_a_git_url_install_the_same_working_package(tmp_path):
    repository = tmp_path / "repository"
    for name in ("raylens", "tune_configs"):
        shutil.copytree(ROOT / name, repository / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, repository)
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "all"]):
        subprocess.run([*git, *step], check=True)
    subprocess.run([*PIP, "wheel", *OFFLINE, "-w", tmp_path, repository], check=True)
    site = tmp_path / "site"
    assert install(next(tmp_path.glob("*.whl")), site) == install(
        f"git+{repository.as_uri()}", tmp_path / "other"
    )

    options = {"cwd": tmp_path, "env": os.environ | NOT_LOGGED_IN | {"PYTHONPATH": str(site)}, "check": True}
    where = "import raylens; raylens.load(); print(raylens.__file__)"
    assert (
        str(site)
        in subprocess.run([sys.executable, "-c", where], capture_output=True, text=True, **options).stdout
    )
    tiny = [*TINY, "scenario.frames=6", "seeds=[0]", "variants=null", "wandb.mode=disabled"]
    sweep = ["sweep", "moving", "--quick", "--set", *tiny, "estimator.kind=velocity"]
    subprocess.run([sys.executable, site / "bin" / "raylens", *sweep], **options)
    assert [row["status"] for row in rows(tmp_path / "runs" / "moving")] == ["finished"]
