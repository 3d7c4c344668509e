"""Several sources of channels in one study: who sees which users."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from raylens import InputError
from raylens.channels.few_users import FewUsers
from raylens.channels.sets import Channels
from raylens.config.study import read_study
from raylens.evaluation.scoring import EvaluationSet
from raylens.evaluation.stored_config import stored_config
from raylens.study.folder import check_same_study, claim, config_text
from raylens.study.plan import make_plan

SMALL = {
    "scenario": {"antennas": 16, "users": 2, "rf_chains": 2, "pilot_snr_db": 10},
    "seeds": [0],
    "channels": {"axes": "beam,user"},
}
CASES = {
    "sites": {"a": {"channels.file": "a.npy"}, "b": {"channels.file": "b.npy"}},
    "cross_test": True,
    "variants": {
        "a": {"scenario.source": "a"},
        "b": {"scenario.source": "b"},
        "both": {"scenario.source": "a", "mix.source": ["a", "b"]},
        "tuned": {"scenario.source": "b", "fine_tune": {"variant": "a", "users": 12}},
    },
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, channels):
    monkeypatch.chdir(tmp_path)
    for seed, (name, antennas) in enumerate({"a": 16, "b": 16, "small": 8}.items()):
        np.save(f"{name}.npy", channels(1, antennas, 50, seed)[0])


def planned(values):
    return make_plan(read_study(SMALL, False, [values]))


def users_in(h):
    return {user.round(9).tobytes() for user in np.moveaxis(h, -1, 1).reshape(-1, *h.shape[1:-1])}


def users_of(plan, site, part):
    scenario = plan.trials[0].settings.scenario.model_copy(update={"source": "auto"})
    return users_in(Channels(plan.sites[site].file).held_out(part, scenario, 500).true)


@pytest.mark.parametrize(
    "values",
    [
        {"channels.file": "a.npy", "tests": {"away": {"channels.file": "small.npy"}}},
        {"variants": {"a": {"channels": "a.npy"}, "b": {"channels.file": "small.npy"}}, "cross_test": True},
        {"sweep": {"channels.file": ["a.npy", "small.npy"]}, "cross_test": True},
    ],
)
def test_a_file_stands_in_a_test_a_variant_or_a_sweep_also_on_a_cluster(values, uploaded, tmp_path):
    plan = planned(values)
    own, away = plan.trials[0].tests.values()
    assert (own.antennas, away.antennas) == (16, 8) and "which favours them" in plan.notes[0]
    alone = planned({"channels.file": "small.npy", "scenario.antennas": 8})
    expected = Channels(alone.file).held_out("test", alone.trials[0].settings.scenario, 5).seen
    with claim(tmp_path / "run", plan, ""):
        on_the_head = uploaded(plan, tmp_path / "run")
    assert make_plan(read_study("run/config.yaml")).trials == plan.trials
    Path("small.npy").unlink()
    there = on_the_head()
    assert there.trials == plan.trials
    assert not check_same_study(Path("run/config.yaml").read_text(), config_text(there, ""), "run")
    np.testing.assert_array_equal(there.sources.channels().held_out("test", away, 5).seen, expected)


def test_a_sites_file_lies_beside_its_config_and_is_known_by_its_content(tmp_path):
    Path("configs").mkdir()
    Path("configs/it.yaml").write_text("sweep: {channels.file: [../a.npy, ../b.npy]}")

    def claimed():
        with claim(tmp_path / "run", make_plan(read_study("configs/it.yaml", False, [SMALL])), "") as resumed:
            return resumed

    assert (claimed(), claimed()) == (False, True)
    assert list(stored_config(tmp_path / "run").study.sites) == ["a.npy", "b.npy"]
    np.save("b.npy", np.load("b.npy")[:, ::-1])
    with pytest.raises(InputError, match=r"the content of b\.npy was"):
        claimed()


def test_a_fitted_baseline_gets_the_users_of_the_model_and_no_test_user():
    plan = planned(CASES)
    channels, keys = plan.sources.channels(), set()
    tested = users_of(plan, "a", "test") | users_of(plan, "b", "test")
    for trial, count in zip(plan.trials, (30, 30, 60, 39), strict=True):
        [at_b] = [test for test in trial.tests.values() if test.source == "b"]
        test = replace(EvaluationSet.of(trial.settings, at_b), seen=trial.exposure.seen(channels, at_b))
        rng, trained = np.random.default_rng(0), set()
        for one in filter(None, [trial, trial.parent]):
            own = FewUsers(channels, one.exposure.users) if one.exposure.users else channels
            trained |= users_in(np.concatenate([own.episode(rng, one.settings).true for _ in range(400)]))
        assert users_in(test.training_channels(channels)) == trained
        assert len(trained) == count and not trained & tested
        keys.add(test.key(channels, "tuned"))
    assert len(keys) == 4


@pytest.mark.parametrize("site", [{"channels.file": "b.npy"}, {"paths": 5}])
def test_fine_tuning_sees_so_many_users_with_validation_and_the_test_stays(site):
    plan = planned({"sites": {"b": site}, "scenario.source": "b"})
    scenario, whole = plan.trials[0].settings.scenario, plan.sources.channels()
    few = FewUsers(whole, 12)
    train, validation = (users_in(few.held_out(part, scenario, 200).true) for part in ("train", "validation"))
    assert (len(train), len(validation), len(train | validation)) == (9, 3, 12)
    np.testing.assert_array_equal(*(one.held_out("test", scenario, 9).seen for one in (few, whole)))


@pytest.mark.parametrize("kind", [{"frames": 4}, {"subcarriers": 3}, {"slots": 2}, {"angular_error": 0.1}])
def test_a_generated_site_is_its_settings_in_every_kind_of_problem(kind):
    plan = planned({"sites": {"rich": {"paths": 5}}, "scenario": kind | {"source": "rich"}})
    scenario, channels = plan.trials[0].settings.scenario, plan.sources.channels()
    plain = scenario.model_copy(update={"source": "auto", "paths": 5})
    ours = EvaluationSet(scenario, 3, 0).score(channels, "mm-zf")
    np.testing.assert_array_equal(ours.rates, EvaluationSet(plain, 3, 0).score(Channels(), "mm-zf").rates)
    seen = users_in(FewUsers(channels, 12).held_out("train", scenario, 99).true)
    assert len(seen) == 9 * scenario.frames


@pytest.mark.parametrize(
    "change, words",
    [
        ({"sites.b.channels.file": "mixed.npy"}, "give each site users of its own"),
        ({"variants.tuned.data.seed": 1}, "needs the data.seed"),
        ({"variants.tuned.mix.paths": [1, 2]}, "more users than"),
        ({"variants.tuned.fine_tune.variant": "c"}, "no variant that trains afresh"),
        ({"variants.b.scenario.source": "c"}, "there is no source 'c'"),
        ({"sites.b.paths": 2}, "no effect on the site b"),
        ({"sites.c.snr_db": 2}, "cannot set snr_db"),
    ],
)
def test_a_leak_or_a_slip_is_refused(change, words):
    np.save("mixed.npy", np.load("a.npy")[:, ::-1])
    with pytest.raises(InputError, match=words):
        make_plan(read_study(SMALL, False, [CASES, change]))
