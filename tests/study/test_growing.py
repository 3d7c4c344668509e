"""What may be added to a study in its folder, and what makes it another study."""

import pytest

from raylens import InputError
from raylens.config.study import parse_overrides, read_study
from raylens.evaluation.stored_config import stored_config
from raylens.study.folder import claim
from raylens.study.launch import plan_for

FIRST = {
    "scenario": {"antennas": 16, "users": 2, "rf_chains": 2},
    "seeds": [0],
    "sweep": {"lr": [0.01, 0.1]},
    "variants": {"a": {}, "b": {"sweep": {"dqn.gamma": [0.5]}}},
    "tests": {"loud": {"snr_db": 50}},
    "baselines": ["mm-zf"],
    "wandb.mode": "disabled",
}


def claimed(folder, *assignments, first=FIRST, **options):
    plan = plan_for(read_study(first, False, parse_overrides(assignments)), folder, "")
    with claim(folder, plan, "", **options):
        return {trial.name: trial.settings for trial in plan.trials}


@pytest.mark.parametrize(
    "addition",
    [
        "seeds=[3,0]",
        "sweep.lr=[0.001,0.01,0.1]",
        "variants.b.sweep.dqn.gamma=[0,0.5]",
        "variants.c.preset=paper",
        "tests.soft.snr_db=0",
        "baselines=[ia-zf,mm-zf]",
        "sites.rich.paths=9",
    ],
)
def test_an_addition_keeps_every_trial_and_becomes_the_folders_study(tmp_path, addition):
    before, study = claimed(tmp_path), stored_config(tmp_path).study
    with pytest.raises(InputError, match="not been fetched"):
        claimed(tmp_path, addition, may_grow=False)
    assert before.items() <= claimed(tmp_path, addition).items()
    assert stored_config(tmp_path).study != study and claimed(tmp_path, addition, may_grow=False)
    with pytest.raises(InputError, match="holds another study"):
        claimed(tmp_path)


@pytest.mark.parametrize(
    "change",
    [
        *("sweep.lr=[0.01,0.2,0.3]", "sweep.dqn.alpha=[0.6]", "variants.a.dqn.gamma=0", "variants.b=null"),
        *("tests.loud.snr_db=51", "baselines=[ia-zf]", "dqn.gamma=0.9", "refine=true", "mix.paths=[1,2]"),
    ],
)
def test_any_other_change_is_refused_even_beside_an_addition(tmp_path, change):
    claimed(tmp_path)
    before = (tmp_path / "config.yaml").read_bytes()
    with pytest.raises(InputError, match="holds another study"):
        claimed(tmp_path, "seeds=[0,1]", change)
    assert (tmp_path / "config.yaml").read_bytes() == before


def test_a_study_without_variants_keeps_its_trials_under_the_empty_label(tmp_path):
    before = claimed(tmp_path, "variants=null")
    with pytest.raises(InputError, match='as the variant ""'):
        claimed(tmp_path)
    assert before.items() < claimed(tmp_path, first=FIRST | {"variants": {"": {}, "a": {"lr": 1}}}).items()


def test_a_search_takes_no_further_seed(tmp_path):
    search = {"search": {"space": {"lr": {"low": 0.1, "high": 1}}}, "seeds": [0], "wandb.mode": "disabled"}
    claimed(tmp_path, first=search)
    with pytest.raises(InputError, match="holds another study: seeds"):
        claimed(tmp_path, "seeds=[0,1]", first=search)
