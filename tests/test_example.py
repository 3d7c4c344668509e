"""The notebook in examples/ runs as it is stored."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from running import NOT_LOGGED_IN

import raylens

NOTEBOOK = Path(__file__).parents[1] / "examples" / "own_parts.ipynb"


def test_it_is_stored_without_outputs():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
def test_it_trains_its_own_networks_restores_them_and_draws(tmp_path, monkeypatch):
    for name, value in (NOT_LOGGED_IN | {"IPYTHONDIR": str(tmp_path)}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2

    results = raylens.read_study(tmp_path / "runs" / "own_parts")
    assert [trial.status for trial in results.record.trials] == ["finished"] * 9
    table = results.table
    assert ((table.sum_rate_low < table.sum_rate) & (table.sum_rate < table.sum_rate_high)).all()
    curves = table.pivot(index="snr_db", columns="scheme", values="sum_rate")
    assert list(curves.index) == [0, 10, 20, 30] and (np.diff(curves, axis=0) > 0).all()
    assert (curves.loc[30].filter(like="model: ") > curves.loc[30, "mm-wmmse"]).tolist() == [True] * 3

    load = notebook.cells[-1].source.split("`")[-2]  # in a program that lacks the notebook's classes
    program = f"import numpy, raylens; {load}.solve(numpy.eye(32, 6), 6, 20)"
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "has changed" not in f"{done.stderr} {outputs}"
