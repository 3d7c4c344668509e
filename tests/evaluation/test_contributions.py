"""A model's belief and its single parts, on every kind of problem with an error."""

import numpy as np
import pytest

import raylens
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.evaluation.contributions import stages_of, with_stand_in
from raylens.evaluation.scoring import PERFECT, EvaluationSet

SIZES = {"antennas": 16, "users": 3, "rf_chains": 3, "snr_db": 20, "pilot_snr_db": 15}
KINDS = [
    {},
    {"pilot_slots": 2},
    {"subcarriers": 2, "weights": 0.5},
    {"users": 5, "schedule": True, "slots": 2, "objective": "proportional_fair"},
    {"pilot_snr_db": None, "angular_error": 0.1},
]


@pytest.fixture(scope="module")
def model():
    return raylens.load()


def test_the_nmse_of_a_scheme_without_an_estimator_is_that_of_the_seen_channel():
    test = EvaluationSet(Scenario(**SIZES), 120, 0)
    held = Channels().held_out("test", test.scenario, 120)
    ratios = np.linalg.norm(held.seen - held.true, axis=(1, 2)) / np.linalg.norm(held.true, axis=(1, 2))
    np.testing.assert_allclose(test.score(Channels(), "mm-zf").errors, ratios[:100] ** 2)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_every_kind_of_problem_has_its_nmse_its_perfect_knowledge_and_its_stand_ins(model, kind):
    test = EvaluationSet(Scenario(**SIZES | kind), 12, 0)
    whole, raw, perfect = (test.score(Channels(), one) for one in (model, "mm-wmmse", PERFECT))
    assert whole.errors.mean() < raw.errors.mean() and perfect.errors is None
    assert perfect.values.mean() > raw.values.mean()
    for stage in stages_of(model.settings):
        changed = test.score(Channels(), with_stand_in(model, stage, test.scenario))
        idle = stage == "track" or (stage == "estimate" and test.scenario.pilot_snr_db is None)
        assert np.array_equal(changed.errors, whole.errors) == (idle or stage != "estimate")
        assert stage == "precode" or np.array_equal(changed.rates, whole.rates) == idle
