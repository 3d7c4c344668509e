"""A stage that raylens does not learn becomes learned through one class of the user's."""

import numpy as np
import pytest
from own_parts import SCHEDULER

import raylens
from raylens.archive import pack, unpack
from raylens.training.precoder_actor import PrecoderTrainer

CROWD = {"antennas": 16, "users": 6, "rf_chains": 2, "snr_db": 10, "schedule": True}


@pytest.fixture(autouse=True)
def on_the_path(project, monkeypatch):
    monkeypatch.syspath_prepend(project)


def test_a_learned_scheduler_trains_resumes_is_saved_and_schedules(channels):
    settings = raylens.resolve({"scenario": CROWD, "precoder": {"updates": 40, "lr": 0.05}} | SCHEDULER)
    blank, trainer, h = raylens.Model.untrained(settings), PrecoderTrainer(), channels(60, 16, 6)
    trainer.begin(settings, raylens.Channels())
    trainer.train([], 1.0)
    saved = pack("state", 1, trainer.snapshot())
    weights, losses = trainer.train([], 0.5)
    trainer.return_to(unpack("state", 1, saved, ""))
    assert trainer.train([], 0.5)[1] == losses and list(losses) == ["scheduler_loss"]

    raylens.Model(settings, blank.weights | weights).save("model.safetensors")
    with pytest.raises(raylens.InputError, match="my_learned_scheduler"):
        raylens.load("model.safetensors")
    model = raylens.load("model.safetensors", allow=["my_learned_scheduler"])
    assert model.parts.keys() == {"schedule", "select", "precode"}
    blanks = [raylens.Model.untrained(settings.model_copy(update={"seed": seed})) for seed in range(6)]
    trained, *untrained = (one.solve(h, 2, 10, schedule=True).sum_rate.mean() for one in (model, *blanks))
    assert trained > 1.1 * np.mean(untrained)
    np.testing.assert_equal(model.starting_weights(settings)["schedule"], weights["schedule"])


@pytest.mark.parametrize(
    "name, message",
    [("my_scheme:Matched", "subclass of raylens.LearnedPart"), ("raylens:LearnedPart", "stage")],
)
def test_what_is_no_part_is_named(name, message):
    with pytest.raises(raylens.InputError, match=message):
        raylens.Model.untrained(raylens.resolve({"parts": name}))
