import collections
import pkgutil
import subprocess
import sys
from pathlib import Path

import raylens
from raylens.aliases import ALIASES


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


def test_every_alias_leads_somewhere():
    for old, new in ALIASES.items():
        assert pkgutil.resolve_name(f"raylens.{old}") is pkgutil.resolve_name(f"raylens.{new}"), old


def test_an_old_path_gives_the_very_same_objects(monkeypatch):
    from raylens.study.report import arms, drawing
    from raylens.study.scoring import Exam

    from raylens.evaluation.scoring import EvaluationSet
    from raylens.report import drawing as moved

    assert arms is sys.modules["raylens.evaluation.arms"]
    assert Exam is EvaluationSet and drawing.Chart is moved.Chart
    monkeypatch.setattr(drawing, "WIDTH", 3.5)
    assert moved.WIDTH == 3.5
    assert not any(
        (Path(raylens.__file__).parent / f"{old.replace('.', '/')}.py").exists() for old in ALIASES
    )
