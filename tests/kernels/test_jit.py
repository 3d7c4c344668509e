"""The cache of compiled kernels, on a copy of the package whose only kernels are toys."""

import os
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import raylens
from raylens.cache import cache_folder

KERNEL = "from raylens.kernels.jit import kernel\n{}\n@kernel\ndef {}(x):\n    return {}\n"
OUTER = "from raylens.kernels.top import outer; print(outer(1))"


@pytest.fixture
def toy(tmp_path):
    """Runs a program beside the copy. Its kernel `outer` calls `inner`, which is in a subpackage."""
    package = tmp_path / "raylens"
    (package / "kernels" / "deep").mkdir(parents=True)
    for folder in ("", "kernels", "kernels/deep"):
        (package / folder / "__init__.py").touch()
        (package / folder / "__pycache__").touch()  # a file, so that not even root can write there
    for name in ("cache.py", "kernels/jit.py", "kernels/caching.py", "kernels/linking.py"):
        shutil.copy(Path(raylens.__file__).parent / name, package / name)
    (package / "kernels/deep/low.py").write_text(KERNEL.format("", "inner", "x + 1"))
    (package / "kernels/top.py").write_text(
        KERNEL.format("from raylens.kernels.deep.low import inner", "outer", "2 * inner(x)")
    )

    def run(program=OUTER, **variables):
        env = {"HOME": tmp_path / "home", "TMPDIR": tmp_path} | variables
        done = subprocess.run(
            [sys.executable, "-c", program], cwd=tmp_path, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done

    return run


def test_without_a_writable_home_it_compiles_once_into_a_private_folder_and_says_so(toy, tmp_path):
    (tmp_path / "home").touch()
    first, second = toy(), toy()
    private = tmp_path / f"raylens-cache-{os.getuid()}"
    assert first.stdout == second.stdout == "4\n"
    [notice] = first.stderr.splitlines()
    assert notice.startswith("Compiling") and str(private) in notice
    assert second.stderr == ""
    assert stat.S_IMODE(private.stat().st_mode) == 0o700


@pytest.mark.parametrize("room", [0, 2000], ids=["none", "for the index alone"])
def test_a_full_disk_only_costs_time(toy, tmp_path, room):
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room})); "
    assert toy(limit + OUTER).stdout == "4\n"
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_so_does_having_no_folder_that_can_be_written(toy, tmp_path):
    (tmp_path / "home").touch()
    assert toy(f"import tempfile; tempfile.tempdir = 'home'; {OUTER}").stdout == "4\n"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_damaged_file_is_written_again(toy, tmp_path, kind):
    toy()
    [file] = tmp_path.rglob(f"top.outer*.{kind}")
    file.write_bytes(file.read_bytes()[:100])
    assert toy().stdout == "4\n"
    assert toy().stderr == ""


@pytest.mark.slow
def test_each_kind_of_cpu_has_its_own_files(toy, tmp_path):
    toy()
    toy(NUMBA_CPU_NAME="generic")
    assert len({path.parent for path in (tmp_path / "home").rglob("top.outer*.nbc")}) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("statement", "call"),
    [
        ("from raylens.kernels.deep.low import inner", "inner(x)"),
        ("from raylens.kernels.deep import (\n    low,\n)", "low.inner(x)"),
        ("import raylens.kernels.deep.low as low", "low.inner(x)"),
    ],
)
def test_a_change_in_a_subpackage_reaches_the_kernels_that_call_it(toy, tmp_path, statement, call):
    (tmp_path / "raylens/kernels/top.py").write_text(KERNEL.format(statement, "outer", call))
    assert toy().stdout == "2\n"
    (tmp_path / "raylens/kernels/deep/low.py").write_text(KERNEL.format("", "inner", "x + 10"))
    assert toy().stdout == "11\n"


@pytest.mark.parametrize("planted", ["open to all", "a link"])
def test_a_temporary_folder_that_others_could_write_is_not_used(tmp_path, monkeypatch, planted):
    usual = tmp_path / f"raylens-cache-{os.getuid()}"
    if planted == "a link":
        usual.symlink_to(tmp_path)
    else:
        usual.mkdir()
        usual.chmod(0o777)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("RAYLENS_CACHE", str(usual))  # as a driver without a home tells its workers
    folder = cache_folder()
    assert folder != usual and folder == cache_folder()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
