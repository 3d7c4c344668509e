import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from raylens.config.resolve import known_keys
from raylens.config.settings import Settings
from raylens.config.study import Study, read_study
from raylens.study.plan import make_plan

ROOT = Path(__file__).parents[1]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), flags=re.DOTALL)


@pytest.mark.slow
def test_the_python_examples_run(tmp_path):
    for example in examples("python.md", "python"):
        named = re.match(r"# (\w+\.py)", example)
        with (tmp_path / (named[1] if named else "main.py")).open("a") as file:
            file.write(example)
    home = {
        "HOME": str(tmp_path),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
    }
    subprocess.run([sys.executable, "main.py"], cwd=tmp_path, env=os.environ | home, check=True)


def test_the_example_study_is_valid(tmp_path):
    (tmp_path / "discount.yaml").write_text(examples("studies.md", "yaml")[0])
    assert len(make_plan(read_study(tmp_path / "discount.yaml", quick=True)).trials) == 18


def test_every_setting_is_listed():
    listed = set(
        re.findall(r"^\| `([\w.]+)` \|", (ROOT / "docs/settings.md").read_text(), flags=re.MULTILINE)
    )
    assert listed == {*known_keys(Settings), *known_keys(Study)}


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
