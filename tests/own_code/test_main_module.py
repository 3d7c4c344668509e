"""The parts of a script or a notebook reach the workers as the objects that they are."""

import contextlib
import subprocess
import sys
import types
from pathlib import Path

import pytest
from IPython.core.interactiveshell import InteractiveShell
from own_parts import forget_modules

import raylens
from raylens.own_code import OwnCode
from raylens.plugins import find

PART = ["__main__:part"]


@contextlib.contextmanager
def script(text):
    """Runs the text, and is that script for the length of the block."""
    module = types.ModuleType("__main__")
    module.__file__ = str(Path("study.py").absolute())
    Path(module.__file__).write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path.cwd())
        patch.setitem(sys.modules, "__main__", module)
        exec(compile(text, module.__file__, "exec"), vars(module))
        yield module


def on_a_worker(code):
    forget_modules()
    code.install()
    return find("part", *PART, {})


def digest_of(text):
    with script(text):
        return OwnCode.read(PART).digest(PART)


SCRIPTS = {
    "branch": "if True:\n    def part(): return 1\nelse:\n    def part(): return 2",
    "import": "try:\n    from math import floor as f\nexcept ImportError:\n    from math import ceil as f\n"
    "def part(): return f(1.5)",
    "namesake": "def part(): return 1\nif False:\n    class part: pass",
    "default": "N = 1\ndef part(n=N): return n\nN = 2",
    "patched": "class A:\n    n = 2\nA.n = 1\ndef part(): return A.n",
    "closure": "def make(n): return lambda: n\npart = make(1)",
    "array": "import numpy as np\nTABLE = np.arange(3)\ndef part(): return TABLE[1]",
    "cached": "import functools\n@functools.cache\ndef f(n): return f(n - 1) if n else 1\n"
    "class A:\n    @functools.cached_property\n    def n(self): return f(2)\ndef part(): return A().n",
    "kinds": "import abc, dataclasses, enum\nclass Kind(enum.Enum):\n    ONE = 1\n"
    "@dataclasses.dataclass\nclass A(abc.ABC):\n    kind: Kind = Kind.ONE\ndef part(): return A().kind.value",
}


@pytest.mark.parametrize("text", SCRIPTS.values(), ids=SCRIPTS)
def test_a_worker_gets_what_the_script_has(project, text):
    with script(f"{text}\nopen('ran', 'x').close()") as module:
        code = OwnCode.read(PART)
        assert module.part() == 1
        assert OwnCode.read(PART).digest(PART) == code.digest(PART)
    assert on_a_worker(code)() == 1


@pytest.mark.parametrize(
    "cells",
    [
        ["def part(): return 2", "%%time\ndef part(): return 1"],
        ["def part(): return 1", "1 / 0\ndef part(): return 2"],
    ],
    ids=["timed", "failed"],
)
def test_a_worker_gets_what_the_notebook_has(project, monkeypatch, cells):
    monkeypatch.setenv("IPYTHONDIR", str(project))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # the shell replaces it
        shell = InteractiveShell()
        for cell in cells:
            shell.run_cell(cell, store_history=True)
        code = OwnCode.read(PART)
    assert on_a_worker(code)() == 1


NETWORK = """
import numba, numpy as np, torch, my_selector
from my_precoder import regularised
KINDS, WINDOW, TABLE, UNUSED = {"a", "b", "c", "d"}, torch.ones(3), np.zeros(2), 1
@numba.njit
def twice(x): return 2 * x
class part(torch.nn.Module):
    width = 8
    def __init__(self, scale=1.0):
        super().__init__()
    @torch.no_grad()
    def forward(self, x):
        import my_scheme
        return x in KINDS, WINDOW, TABLE, twice(x), my_selector.peaks, regularised, x in {"e", "f", "g"}
"""


def test_an_edit_counts_only_if_the_part_uses_it(project):
    before = digest_of(NETWORK)
    assert digest_of(f"# a comment\n\n{NETWORK}\nUNUSED = 2\ndef other(): pass") == before
    edits = [('"d"', '"z"'), ("ones", "zeros"), ("np.zeros", "np.ones"), ("2 * x", "3 * x"), ("= 8", "= 9")]
    edits += [("=1.0", "=2.0"), ("no_grad", "enable_grad"), ("x in KINDS", "x not in KINDS")]
    digests = {before, *(digest_of(NETWORK.replace(old, new)) for old, new in edits)}
    for module in ("my_selector.py", "my_precoder.py", "my_scheme.py"):
        Path(module).write_text(f"{Path(module).read_text()}# edited\n")
        digests.add(digest_of(NETWORK))
    assert len(digests) == 1 + len(edits) + 3


def test_another_process_finds_the_same_digest(project):
    show = f"from raylens.own_code import OwnCode\nprint(OwnCode.read({PART}).digest({PART}))"
    Path("again.py").write_text(NETWORK + show)
    printed = subprocess.run([sys.executable, "again.py"], capture_output=True, text=True, check=True).stdout
    assert printed.strip() == digest_of(NETWORK)


def test_a_study_changes_neither_the_scripts_classes_nor_their_digest(project):
    text = "from my_scheme import Matched\nN = 1\nclass part(Matched):\n    def n(self): return N\n"
    with script(f"{text}def other(): import my_selector") as module:
        first = OwnCode.read([*PART, "__main__:other"])
        first.install()
        second = OwnCode.read(PART)
        assert second.digest(PART) == first.digest(PART)
        module.N = 2
        assert module.part().n() == 2
    assert set(second.files()) == {"__main__.py", "my_scheme.py"}
    assert issubclass(on_a_worker(second), sys.modules["my_scheme"].Matched)


def test_the_folders_copy_shows_the_source_and_stands_in_for_the_script(project):
    with script("def part(): return 1  # one"):
        code = OwnCode.read(PART)
    Path("code").mkdir()
    Path("code/__main__.py").write_text(text := code.files()["__main__.py"])
    assert "# def part(): return 1  # one" in text
    kept = OwnCode.read(PART, last=Path("code"))
    assert on_a_worker(kept)() == 1 and kept.digest(PART) == code.digest(PART)
    Path("code/__main__.py").write_text(text.replace(str(sys.version_info[:2]), "(3, 0)"))
    with pytest.raises(raylens.InputError, match="run on no other"):
        on_a_worker(OwnCode.read(PART, last=Path("code")))


def test_a_copy_that_release_030_kept_as_text_keeps_its_digest(project):
    Path("code").mkdir()
    Path("code/__main__.py").write_text(
        "N = 1\n\nimport os\nimport os.path\n\nfrom my_selector import peaks\n\n"
        "def part():\n    return (N, os, peaks)[0]\n\ndef other():\n    pass\n"
    )
    Path("code/my_selector.py").write_text("peaks = None\n")
    kept = OwnCode.read(PART, last=Path("code"))
    assert on_a_worker(kept)() == 1 and kept.digest(PART) == "217879ba"


def test_what_cannot_travel_is_refused(project):
    with script("import threading\nLOCK = threading.Lock()\ndef part(): return LOCK"):
        with pytest.raises(raylens.InputError, match=r"part cannot be sent .*lock.*move it into a module"):
            OwnCode.read(PART)
        with pytest.raises(raylens.InputError, match="has not defined lost"):
            OwnCode.read(["__main__:lost", *PART])
