"""The parts that docs/extending.md shows, as a user would save them."""

import re
import sys
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[1] / "docs" / "extending.md"
FILES = {
    name: text for text, name in re.findall(r"```\w+\n(# (\w+\.\w+)\n.*?)```", PAGE.read_text(), re.DOTALL)
}
NETWORK = {"network.kind": "my_q_network:Attention"}
PRECODER = {"precoder.kind": "my_trainable_precoder:LearnedPowers"}
ESTIMATOR = {"estimator.kind": "my_trainable_estimator:Gate"}
OWN_LOSS = {"estimator.kind": "my_own_loss:Shrinkage"}
SCHEDULER = {"parts": ["my_learned_scheduler:Ranking"]}
ALL = NETWORK | PRECODER | ESTIMATOR
MODULES = sorted(name.partition(":")[0] for name in ALL.values())


def save_examples(folder):
    folder.mkdir(exist_ok=True)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder


def forget_modules():
    """As in a new process. The modules of these tests are named my_…."""
    for name in [name for name in sys.modules if name.startswith(("my_", "_raylens_main"))]:
        del sys.modules[name]
    sys.meta_path[:] = [one for one in sys.meta_path if not type(one).__module__.startswith("raylens.own_")]


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The working folder, which holds the examples and is not on Python's path."""
    monkeypatch.chdir(save_examples(tmp_path / "project"))
    yield Path.cwd()
    forget_modules()
