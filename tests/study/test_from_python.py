"""Studies from a script and from a real Jupyter kernel."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from release.releases import RELEASES
from running import NOT_LOGGED_IN
from test_docs import examples

import raylens
from raylens.config.study import parse_overrides, read_study
from raylens.study import launch

FINISHED = RELEASES["0.2.0"].folder / "finished"


@pytest.fixture
def launched(monkeypatch):
    """The values with which studies would start."""
    calls = []
    monkeypatch.setattr(launch, "launch", lambda values, out, **more: calls.append(values) or FINISHED)
    return calls


def test_keywords_are_the_settings_of_the_command_line(launched):
    sweep = {"scenario.snr_db": np.arange(0, 20, 10)}
    options = {"scenario": {"users": np.int64(8)}, "sweep": sweep, "seeds": range(2), "lr": 0.01}
    raylens.run_study("lr", quick=True, channels=Path("site.npy"), **options, **{"dqn.gamma": 0})
    words = (
        "scenario.users=8 sweep.scenario.snr_db=[0,10] seeds=[0,1] lr=0.01 dqn.gamma=0 channels.file=site.npy"
    )
    assert launched == [read_study("lr", True, parse_overrides(words.split()))]


def test_a_dict_is_read_as_its_yaml_file_and_left_alone(launched, tmp_path):
    config = {"name": "a", "variants": {"Wide": {"network.width": 64}}, "quick": {"seeds": (4,)}}
    (tmp_path / "a.yaml").write_text("variants: {Wide: {network.width: 64}}\nquick: {seeds: [4]}")
    for source in (config, tmp_path / "a.yaml"):
        raylens.run_study(source, quick=True)
    assert launched[0] == launched[1] and launched[0]["seeds"] == [4] and "quick" in config


@pytest.mark.parametrize(
    "arguments, words",
    [
        ({"config": "lr", "learning_rate": 1}, "did you mean 'lr'"),
        ({"config": ["lr"]}, "a name, a YAML file or a dict"),
        ({"channels": np.zeros((2, 2))}, "numpy.save"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(arguments, words, tmp_path):
    with pytest.raises(raylens.InputError, match=words):
        raylens.run_study(out=tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
def test_a_study_of_each_release_has_its_table_and_its_best_model(release):
    results = raylens.read_study(str(release.folder / "finished"))
    best = results.record.leading(results.study.report.lead)
    assert results.best(allow=["stored_parts"]).info["trial"] == best.name
    row = results.table[results.table.arm == best.arm].iloc[0]
    assert row.sum_rate == pytest.approx(results.score(best.tests["own"].model).sum_rates.mean())


def test_a_variant_has_its_own_best_model():
    results = raylens.read_study(FINISHED)
    assert results.best("band").settings.scenario.subcarriers == 3
    with pytest.raises(raylens.InputError, match="it has band, belief"):
        results.best("other")


@pytest.mark.slow
def test_reading_needs_neither_ray_nor_torch():
    script = (
        "import sys, raylens; r = raylens.read_study(sys.argv[1]); r.table, r.best(); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script, FINISHED], capture_output=True, text=True).stdout
    assert {"pandas", "ray", "torch"} & set(loaded.split()) == {"pandas"}


@pytest.mark.slow
@pytest.mark.long
def test_the_manuals_study_runs_in_a_notebook_with_bars_and_figures(tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    for name, value in (NOT_LOGGED_IN | {"WANDB_MODE": "disabled", "IPYTHONDIR": str(tmp_path)}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    study, figure = examples("docs/studies.md", "python")
    plot = "import numpy as np\nh = np.eye(16, 4)\nmodel.solve(h, 4, 20).plot(h)"
    cells = [nbformat.v4.new_code_cell(text) for text in (study, plot, figure, study)]
    notebook = nbformat.v4.new_notebook(cells=cells)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    def shown(cell, kind):
        return [output["data"][kind] for output in cell.outputs if kind in output.get("data", {})]

    first, plotted, drawn, again = notebook.cells
    bars = shown(first, "text/html")
    assert len(bars) == 3 and '<progress value="2" max="2"></progress>' in bars[1] and "trials 2/2" in bars[1]
    assert len(shown(plotted, "image/png")) == len(shown(drawn, "image/png")) == 1
    assert "Resuming" in again.outputs[0]["text"] and not shown(again, "text/html")
