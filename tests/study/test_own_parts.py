"""A study with a user's own parts: what is checked before Ray starts, and how their code travels."""

import re
import shlex
from pathlib import Path

import pytest
from own_parts import ALL, FILES, MODULES, NETWORK, OWN_LOSS, PAGE, forget_modules, save_examples
from running import TINY, Running, figures, rows

import raylens
from raylens.channels.sets import Channels
from raylens.config.study import read_study
from raylens.evaluation.scoring import EvaluationSet, baseline_names
from raylens.own_code import OwnCode
from raylens.study.folder import claim
from raylens.study.launch import plan_for
from raylens.study.plan import make_plan

SMALL = {"scenario": {"antennas": 16, "users": 3, "rf_chains": 4, "pilot_snr_db": 20}, "seeds": [0]}
OWN_BASELINES = [
    "my_estimator:threshold-greedy-wmmse",
    "raw-my_scheduler:strongest-greedy-wmmse",
    "my_selector:peaks-my_precoder:regularised+refine",
    "my_scheme:Matched",
]


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def test_the_manual_shows_each_kind_in_under_20_lines():
    short = {name for name, text in FILES.items() if name.endswith(".py") and len(text.splitlines()) < 20}
    assert len(short) == 11 and FILES.keys() - short == {"my_learned_scheduler.py", "mine.yaml"}


@pytest.mark.parametrize(
    "key, old, new, words",
    [
        (
            "network",
            "False)[0]",
            "False)[0][None]",
            r"\(batch, candidates, width\), here \(3, \d+, 48\), not",
        ),
        ("network", ".relu()", ".log()", "NaN or infinity"),
        ("network", ".relu()", ".detach()", "no gradient for embed.weight"),
        ("network", ".relu()", ".mul(0).sqrt()", "NaN or infinite gradient for embed.weight"),
        ("network", "features, width):", "features):", r"when built as Attention\(\d+, 48\): TypeError"),
        ("network", "(nn.Module)", "", "must be a torch.nn.Module"),
        ("precoder", "return directions", "return directions.real", "complex tensor .* not a real one"),
        ("precoder", ".mT.exp()", ".exp()", r"fails on inputs of the shapes \(3, 4, 3\) and \(3,\)"),
        ("precoder", ".mT.exp()", ".mT.exp().detach()", "no gradient"),
        ("precoder", "Linear(16, 1))", "Linear(16, 1)).requires_grad_(False)", "no parameter"),
        ("estimator", ", spread.exp() * noise", "", r"must return \(mean, variance\)"),
        ("estimator", "spread.exp()", "-spread.exp()", "negative variance"),
        ("estimator", "* seen,", "* seen / 0,", "NaN or infinity in its mean"),
        ("loss", ".mean()", "", r"loss as a real tensor of the shape \(batch\)"),
        ("loss", "(mean - true)", "(mean.detach() - true)", "no gradient .* its loss must depend"),
        ("loss", "variance, true", "true", "fails in its loss: TypeError"),
        ("loss", "=0.01", "=-1", "above 0 as its learning_rate"),
    ],
)
def test_a_faulty_network_is_named_before_anything_is_written(project, key, old, new, words):
    part = (ALL | {"loss.kind": OWN_LOSS["estimator.kind"]})[f"{key}.kind"]
    key = key.replace("loss", "estimator")
    edit(f"{part.partition(':')[0]}.py", old, new)
    with pytest.raises(raylens.InputError, match=f"{part} .*{words}"):
        raylens.run_study(SMALL | {"variants": {"default": {}, "mine": {f"{key}.kind": part}}}, "run")
    assert not Path("run").exists()


@pytest.mark.parametrize(
    "baseline, old, new, words",
    [
        (0, "h, 0)", "h, np.nan)", "must be finite"),
        (0, "h, 0)", "h, 0)[..., :1]", r"shape \(1, 16, 6\), not \(1, 16, 1\)"),
        (1, "[: problem.rf_chains]", "", "4 different users"),
        (2, "[:, :rf_chains]", "[:, :2]", r"shape \(1, 4\), not \(1, 2\)"),
        (3, "return beams, rows /", "return beams, 2 * rows /", "power"),
        (3, "axis=2", "axis=7", "AxisError"),
    ],
)
def test_so_is_a_faulty_baseline(project, baseline, old, new, words):
    name = OWN_BASELINES[baseline]
    edit(re.search(r"my_\w+", name)[0] + ".py", old, new)
    with pytest.raises(raylens.InputError, match=f"the baseline {re.escape(name)} fails: .*{words}"):
        raylens.run_study(SMALL, "run", baselines=[name], scenario={"users": 6, "schedule": True})
    assert not Path("run").exists()


@pytest.mark.parametrize(
    "kind, words",
    [
        ("my_nothing:Net", "No module named 'my_nothing'"),
        ("my_q_network:Nothing", "no attribute 'Nothing'"),
        ("my_q_network.py", "should be 'set', 'mobilenet' or module:name"),
        ("my_script:Net", 'put that under `if __name__ == "__main__"'),
    ],
)
def test_a_name_that_leads_nowhere(project, kind, words):
    Path("my_script.py").write_text("import raylens\nraylens.run_study(network={'kind': 'my_script:Net'})")
    with pytest.raises(raylens.InputError, match=words):
        raylens.run_study(SMALL, "run", network={"kind": kind})


def test_a_precoder_of_one_column_is_not_spread_over_the_users(project, channels):
    edit("my_precoder.py", "return columns /", "return columns[..., :1]  # ")
    OwnCode.read(["my_precoder:regularised"]).install()
    with pytest.raises(raylens.InputError, match=r"precoder must have the shape \(2, 4, 3\), not \(2, 4, 1"):
        raylens.scheme("mm-my_precoder:regularised").solve(channels(2, 16, 3), 4, 20)


def test_an_estimator_with_nothing_to_do_is_noted(project):
    plan = make_plan(read_study(SMALL | ALL, overrides=[{"scenario.pilot_snr_db": None}]))
    assert any("my_trainable_estimator:Gate is not used" in note for note in plan.notes)


def test_an_edit_to_any_module_behind_a_baseline_renames_its_score_and_no_other(project):
    edit("my_precoder.py", "import numpy as np", "from my_tools.arrays import np")
    Path("my_tools").mkdir()
    Path("my_tools/arrays.py").write_text("import numpy as np\n")

    def keys():
        plan = make_plan(read_study(SMALL | {"baselines": OWN_BASELINES}))
        settings = plan.trials[0].settings
        names = baseline_names(plan.study, settings.scenario)
        return {name: EvaluationSet.of(settings).key(Channels(), name) for name in names}

    before = keys()
    assert keys() == before
    for file in ("my_selector.py", "my_precoder.py", "my_tools/arrays.py"):
        edit(file, "np\n", "np  # edited\n")
        after = keys()
        assert [name for name in before if before[name] != after[name]] == [OWN_BASELINES[2]]
        before = after


def test_a_package_that_pip_has_put_beside_a_module_is_not_sent(project):
    for name in ("tool/__init__.py", "tool-1.0.dist-info/RECORD"):
        Path(name).parent.mkdir()
        Path(name).touch()
    Path("tool-1.0.dist-info/RECORD").write_text("tool/__init__.py,,\n")
    edit("my_precoder.py", "import numpy", "import tool, my_selector, numpy")
    assert set(OwnCode.read(["my_precoder:regularised"]).files()) == {"my_precoder.py", "my_selector.py"}


def test_an_edit_sets_its_trials_aside_and_undoing_it_brings_them_back(project):
    folder = project / "run"

    def claimed():
        plan = plan_for(read_study(SMALL | {"variants": {"default": {}, "mine": NETWORK}}), folder, "")
        with claim(folder, plan, ""):
            return [trial.name for trial in plan.trials]

    default, mine = claimed()
    for name in (default, mine):
        (folder / "trials" / name).mkdir(parents=True)
    edit("my_q_network.py", "relu", "tanh")
    assert [name in (default, mine) for name in claimed()] == [True, False]
    assert [path.name for path in folder.glob("trials/*")] == [default]
    [kept] = folder.glob(f"superseded/*/{mine}")
    assert "relu" in (kept.parent / "code/my_q_network.py").read_text()
    assert "tanh" in (folder / "code/my_q_network.py").read_text()
    edit("my_q_network.py", "tanh", "relu")
    assert claimed() == [default, mine] and (folder / "trials" / mine).is_dir()


def test_the_modules_beside_a_yaml_file_reach_a_head_that_lacks_them(project, uploaded, monkeypatch):
    monkeypatch.chdir(project.parent)
    plan = plan_for(read_study(project / "mine.yaml"), Path("run"), "")
    received = uploaded(plan, Path("run"))
    project.rename("gone")
    forget_modules()
    assert [trial.name for trial in received().trials] == [trial.name for trial in plan.trials]


@pytest.mark.slow
@pytest.mark.long
def test_the_manuals_study_killed_and_run_again_gives_identical_figures(command, tmp_path):
    """The working folder is not the one with the modules, and neither is on Python's path."""
    project = save_examples(tmp_path / "project")
    [example] = re.findall(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL)
    sweep, evaluate = (shlex.split(line)[1:] for line in example.splitlines())
    small = [word for word in TINY if not word.startswith(("scenario.", "baselines"))]
    sweep = [project / word if word == "mine.yaml" else word for word in sweep]
    sweep += ["--set", *small, "budget.iterations=6", "error_baselines=[]", "wandb.mode=disabled"]
    alone, hit = tmp_path / "runs/mine", tmp_path / "hit"
    command(*sweep, cwd=tmp_path)
    with Running(tmp_path / "log", *sweep, "--out", hit) as study:
        study.wait_for(lambda: list(hit.glob("trials/mine*/checkpoint_000002/checkpoint.json")))
    assert "goes on from iteration" in command(*sweep, "--out", hit).stdout
    assert figures(hit) == figures(alone) and [row["status"] for row in rows(hit)] == ["finished"] * 2
    results = raylens.read_study(alone)
    tables = [one.table.drop(columns="ms_per_design") for one in (results, raylens.read_study(hit))]
    assert tables[0].equals(tables[1])
    assert "my_scheme:Matched" in set(results.table.scheme) and results.best("default")

    assert MODULES[0] in command(*evaluate[:-2], cwd=tmp_path, status=2).stderr
    tested = float(rows(alone)[1]["test_sum_rate"])
    assert f"{tested:.2f}" in command(*evaluate, cwd=tmp_path).stdout
