"""An earlier release's config.yaml runs the trials that it ran then."""

import pytest
import yaml
from release.releases import RELEASES

import raylens
from raylens.config.resolve import resolve
from raylens.config.study import read_study
from raylens.evaluation.stored_config import runnable
from raylens.migrate.settings import with_its_belief
from raylens.study.plan import make_plan


@pytest.mark.parametrize(
    "names_it",
    [
        {"preset": "paper"},
        {"sweep": {"preset": ["default", "paper"]}},
        {"variants": {"a": {}, "b": {"preset": "paper"}}},
        {"preset": "paper", "variants": {"a": {"preset": "default"}, "b": {"sweep": {"lr": [0.1]}}}},
    ],
)
@pytest.mark.parametrize(
    "version, more, is_first", [(1, {}, True), (2, {}, False), (3, {"preset_version": 1}, True)]
)
def test_a_stored_config_keeps_its_paper_preset(names_it, version, more, is_first, tmp_path):
    first = raylens.load(RELEASES["0.1.0"].folder / "paper.safetensors").settings
    stored = (
        names_it | more | {"reward": {"energy": 3.0}, "seeds": [0], "record": {"format_version": version}}
    )
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(stored))
    *others, paper = (
        trial.settings for trial in make_plan(read_study(runnable(tmp_path / "config.yaml"))).trials
    )
    wanted = first if is_first else resolve({"preset": "paper"})
    assert paper.reward == wanted.reward.model_copy(update={"energy": 3.0})
    assert (paper.network.head, paper.precoder.start) == (wanted.network.head, wanted.precoder.start)
    assert all(settings == resolve(with_its_belief({"reward.energy": 3.0})) for settings in others)
