"""The manual's examples run as pasted, and print what it says."""

import re
import shutil

import pytest
from manual import ROOT, blocks, follow, run, run_as_one_program

import raylens
from raylens.config.resolve import known_keys
from raylens.config.settings import Settings
from raylens.config.study import Study, read_study
from raylens.study.plan import make_plan

NUMBER = r"[-+−]?\d+(?:\.\d+)?"


def examples(page, language):
    return [text for kind, text in blocks(page) if kind == language]


def assert_shown(shown, printed, exact=True):
    """Every line shown was printed. `...` stands for any text, and unless `exact` a number for any number."""
    pattern = re.escape(" ".join((shown if exact else re.sub(NUMBER, "0", shown)).split()))
    found = " ".join((printed if exact else re.sub(NUMBER, "0", printed)).split())
    assert re.fullmatch(re.sub(r"(\\ )?\\\.\\\.\\\.(\\ )?", ".*", pattern), found), printed


def test_the_readmes_examples_print_what_it_shows(tmp_path):
    steps = [(kind, text) for kind, text in blocks("README.md") if not text.startswith("make ")]
    outputs = follow(steps, tmp_path)
    assert outputs and (tmp_path / "designs.mat").is_file()
    for shown, printed in outputs:
        assert_shown(shown, printed)


@pytest.mark.parametrize("page", ["imperfect.md", "pilots.md", "fairness.md", "wideband.md"])
def test_a_guides_example_prints_what_it_shows(tmp_path, page):
    [(shown, printed)] = follow([block for block in blocks(f"docs/{page}") if block[0] != "sh"], tmp_path)
    assert_shown(shown, printed)


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path):
    *untrained, study, trained = follow(blocks("docs/tutorial.md"), tmp_path)
    for shown, printed in untrained:
        assert_shown(shown, printed)
    # On another processor, rounding leads training to slightly other figures.
    assert_shown(*study, exact=False)
    assert_shown(*trained, exact=False)
    shown, printed = (float(re.findall(NUMBER, text)[0]) for text in trained)
    assert printed == pytest.approx(shown, rel=0.02)
    assert "<img" in (tmp_path / "runs/first/report.html").read_text()


@pytest.mark.slow
def test_the_python_examples_run(tmp_path):
    pages = ("python.md", "extending.md")
    run_as_one_program([text for page in pages for text in examples(f"docs/{page}", "python")], tmp_path)


@pytest.mark.slow
def test_the_example_with_a_plain_tuner_runs(tmp_path):
    run("python", *examples("docs/rllib.md", "python"), tmp_path)
    assert raylens.load(tmp_path / "model.safetensors").settings.dqn.gamma == 0.3


def test_the_example_study_is_valid(tmp_path):
    (tmp_path / "discount.yaml").write_text(examples("docs/studies.md", "yaml")[0])
    assert len(make_plan(read_study(tmp_path / "discount.yaml", quick=True)).trials) == 18


def test_every_setting_is_listed():
    listed = set(
        re.findall(r"^\| `([\w.]+)` \|", (ROOT / "docs/settings.md").read_text(), flags=re.MULTILINE)
    )
    assert listed == {*known_keys(Settings), *known_keys(Study)}


def test_the_tables_of_settings_are_those_that_the_code_gives(tmp_path):
    for name in ("settings.md", "settings_tables.py"):
        shutil.copy(ROOT / "docs" / name, tmp_path)
    (tmp_path / "settings.md").write_text((ROOT / "docs/settings.md").read_text().replace("| `lr` |", ""))
    run("sh", "python settings_tables.py", tmp_path)
    assert (tmp_path / "settings.md").read_text() == (ROOT / "docs/settings.md").read_text()


def test_every_table_of_the_manual_is_shown_and_can_be_made(tmp_path):
    figures = f"python {ROOT / 'benchmarks/figures.py'}"
    made = {line.split()[0] for line in run("sh", f"{figures} list", tmp_path).splitlines()}
    pages = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    assert sorted(made) == sorted(re.findall(r"\]\(tables/([\w-]+)\.md\)", pages))
    assert made == {path.stem for path in ROOT.glob("docs/tables/*.md")}
    run("sh", f"{figures} --quick bands", tmp_path)
    table = (tmp_path / "runs/figures-quick/tables/bands.md").read_text()
    assert re.search(rf"\| `centre-wmmse` (\| {NUMBER} ){{3}}\|", table) and raylens.__version__ in table
    assert (tmp_path / "runs/figures-quick/images/squint.png").read_bytes().startswith(b"\x89PNG")


def api_reference():
    """The paths that it lists."""
    pages = "".join(page.read_text() for page in ROOT.glob("docs/api/*.md"))
    return re.findall(r"^::: (\S+)$", pages, re.MULTILINE)


def test_the_examples_import_from_a_module_only_what_the_api_reference_lists_there():
    for page in ROOT.glob("docs/*.md"):
        code = "".join(examples(page, "python"))
        for module, names in re.findall(r"from (raylens\.\S+) import (.*)", code):
            assert {f"{module}.{name}" for name in names.split(", ")} <= set(api_reference()), page


def test_the_api_reference_lists_the_front_door():
    listed = [path.removeprefix("raylens.") for path in api_reference() if path.count(".") == 1]
    assert sorted(listed) == sorted([*raylens.__all__, "BeamDQN", "algorithm_config"])
    assert all(callable(getattr(raylens, name)) for name in listed)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *(ROOT / "docs").rglob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_method_gives_the_discount_of_every_shipped_config():
    table = re.findall(
        r"^\| (`.*) \| .*?(0\.\d)\b.* \|$", (ROOT / "docs/method.md").read_text(), re.MULTILINE
    )
    stated = {name: float(gamma) for names, gamma in table for name in re.findall(r"`(\w+)`", names)}
    plans = {path.stem: make_plan(read_study(path)) for path in ROOT.glob("tune_configs/*.yaml")}
    assert stated == {name: plan.trials[0].settings.dqn.gamma for name, plan in plans.items()}
