import collections
import subprocess
import sys
from pathlib import Path

import raylens


def test_no_package_holds_more_than_a_quarter_of_the_source():
    package, lines = Path(raylens.__file__).parent, collections.Counter()
    for path in package.rglob("*.py"):
        lines[path.relative_to(package).parts[0]] += len(path.read_text().splitlines())
    assert max(lines.values()) <= lines.total() / 4, lines


def test_report_and_evaluation_import_without_ray_or_torch():
    program = """
import importlib, pkgutil, sys
sys.modules["ray"] = sys.modules["torch"] = None
for name in ("raylens.report", "raylens.evaluation"):
    for module in pkgutil.iter_modules(importlib.import_module(name).__path__, name + "."):
        importlib.import_module(module.name)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_front_door_opens_without_ray_or_torch():
    program = """
import sys
from raylens import *
from raylens import Belief, Reward, Scenario, Solver
assert not {"ray", "torch", "matplotlib", "pandas"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
