"""A trial's validation scores, which need no Ray."""

import pytest
from untrained import untrained

from raylens.channels.sets import Channels
from raylens.model import load
from raylens.training.validation import Validation

SCENARIO = {"antennas": 32, "users": 4, "rf_chains": 4, "snr_db": 20, "pilot_snr_db": 15}


@pytest.mark.parametrize("more", [{}, {"users": 7, "schedule": True}, {"subcarriers": 2}])
def test_each_model_is_scored_as_if_it_were_the_first(more):
    blank = untrained({"scenario": SCENARIO | more, "data.validation_samples": 6})
    validation = Validation(blank.settings, Channels())
    [held] = Channels().validation(blank.settings.scenario, blank.settings.mix, 6)
    for model in (blank, load(), blank):
        rates = model.solve_problem(held.seen, held.problem).rates_on(held.true, 20)
        assert validation.score(model)["validation/sum_rate"] == pytest.approx(rates.sum(axis=1).mean())
