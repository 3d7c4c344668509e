"""The notebook in examples/ runs as it is stored."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat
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
def test_it_goes_from_its_own_estimator_to_two_figures_and_a_table(tmp_path, monkeypatch):
    for name, value in (NOT_LOGGED_IN | {"IPYTHONDIR": str(tmp_path)}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2

    results = raylens.read_study(tmp_path / "runs" / "own_parts")
    assert [trial.status for trial in results.record.trials] == ["finished"] * 6
    nmse_db = results.table.pivot(index="source", columns="scheme", values="nmse_db")
    assert sorted(nmse_db.index) == ["indoor", "urban"]
    assert (nmse_db["model"] < nmse_db["soft-uplink-robust"]).all()
    printed = "".join(output.get("text", "") for output in outputs)
    assert "\\begin{tabular}" in printed and "Ours" in printed
    assert (tmp_path / "nmse.pdf").read_bytes().startswith(b"%PDF")

    load = notebook.cells[-1].source.split("`")[-2]  # in a program that lacks the notebook's classes
    program = f"import numpy, raylens; {load}.solve(numpy.eye(32, 6), 6, 20, pilot_snr_db=15)"
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "has changed" not in f"{done.stderr} {outputs}"
