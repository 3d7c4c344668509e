"""Classical stages in a model, and what a user's module brings of its own. None of it needs Ray."""

import numpy as np
import pytest
from own_parts import NETWORK, OWN_LOSS, PRECODER

import raylens
from raylens.config import settings as names
from raylens.config.resolve import is_setting
from raylens.evaluation.scoring import EvaluationSet
from raylens.parts.classical import SITE, site_of
from raylens.schemes.classical import ELIMINATIONS, ESTIMATORS, PRECODINGS
from raylens.schemes.precoders import PRECODERS
from raylens.schemes.selectors import SELECTORS
from raylens.study.own_checks import try_networks
from raylens.training.precoder_actor import PrecoderTrainer

SMALL = {
    "scenario": {"antennas": 16, "users": 3, "rf_chains": 4, "snr_db": 20, "pilot_snr_db": 15},
    "budget.steps_per_iteration": 32,
    "precoder": {"updates": 2, "belief_effort": 1, "batch_size": 4},
}
WEAKEST = """
    def loss(self, rates, precoder, true, noise):
        return 1000 - rates.amin(dim=1)
"""


@pytest.fixture(autouse=True)
def on_the_path(project, monkeypatch):
    monkeypatch.syspath_prepend(project)


def trained(values):
    """The weights before and after one iteration, and its losses."""
    trainer = PrecoderTrainer()
    before = trainer.begin(raylens.resolve(SMALL, values), raylens.Channels())
    return before, *trainer.train([], 1.0)


def test_the_settings_name_the_classical_parts_that_exist():
    assert set(names.CLASSICAL_ESTIMATORS) == ESTIMATORS.keys() - {"swept", "neighbours", "glance"}
    assert set(names.FITTED_ESTIMATORS) == {name for name, one in ESTIMATORS.items() if one.needs_fit}
    assert set(names.CLASSICAL_SELECTORS) == {*SELECTORS, *ELIMINATIONS} - {"fd"}
    assert {*names.CLASSICAL_PRECODERS, "wmmse"} == {*PRECODERS, *PRECODINGS}


@pytest.mark.parametrize(
    "scheme", ["ep-uplink-robust", "shift-backward-dual", "lmmse-mm-zf", "velocity-greedy-rzf"]
)
def test_a_loaded_model_of_classical_stages_designs_as_the_studys_baseline_does(scheme):
    kinds = zip(("estimator.kind", "selector.kind", "precoder.kind"), scheme.split("-"), strict=True)
    settings, channels = raylens.resolve(SMALL, dict(kinds)), raylens.Channels()
    raylens.Model(settings, {SITE: site_of(settings, channels)}).save("model.safetensors")
    raylens.parts.classical._latest_fit.clear()
    model, test = raylens.load("model.safetensors"), EvaluationSet(settings.scenario, 6, 0)
    assert not model.parts
    np.testing.assert_allclose(*(test.score(channels, one).rates for one in (model, scheme)), atol=0.01)
    if SITE in model.weights:
        with pytest.raises(raylens.InputError, match="fitted to 16 beams, not 8"):
            model.solve(np.eye(8, 3), 4, 20)


@pytest.mark.parametrize("values", [{"precoder.kind": "zf"}, {"estimator.kind": "ep"}], ids=str)
@pytest.mark.parametrize("pilot_snr_db", [None, 15])
def test_the_env_pays_by_a_classical_stage(values, pilot_snr_db, channels):
    from raylens.env.single import BeamSelectionEnv

    settings = raylens.resolve(SMALL, values, {"scenario.pilot_snr_db": pilot_snr_db})
    env, [h] = BeamSelectionEnv(settings=settings), channels(1, 16, 3)
    env.reset(options={"channel": h} | ({"seen": h} if pilot_snr_db else {}))
    *_, info = [env.step(action) for action in range(4)][-1]
    pipeline, problem = env._batch.pipeline, raylens.Problem.of(settings.scenario)
    design = pipeline.pose(h[None, None], problem).served.precode(pipeline.precode, info["beams"][None])
    assert info["sum_rate"] == pytest.approx(problem.rates(h[None, None], *design).sum())
    if "precoder.kind" in values and not pilot_snr_db:
        np.testing.assert_allclose(design.precoder[0], PRECODERS["zf"](h[None, info["beams"]], 1.0))


@pytest.mark.parametrize(
    "values",
    [
        {"scenario.pilot_snr_db": None},
        {"precoder.kind": "inverse_free"},
        {"precoder.kind": "inverse_free", "estimator.kind": "soft"},
        PRECODER | {"estimator.kind": "soft", "scenario": {"users": 6, "schedule": True, "subcarriers": 2}},
    ],
    ids=str,
)
def test_a_precoder_learns_on_a_classical_selectors_choices(values):
    before, after, losses = trained(values | {"selector.kind": "mm"})
    assert np.isfinite(losses["precoder_loss"])
    assert any((after["precode"][name] != one).any() for name, one in before["precode"].items())


def test_an_estimator_takes_its_arguments_its_loss_and_its_learning_rate():
    arguments = {"estimator.arguments": {"width": 5, "learning_rate": 0.25}, "estimator.updates": 1}
    before, after, losses = trained(OWN_LOSS | arguments)
    assert before["estimate"]["net.mlp.0.weight"].shape == (5, 1)
    step = after["estimate"]["net.mlp.2.bias"] - before["estimate"]["net.mlp.2.bias"]
    assert abs(step) == pytest.approx(0.25, rel=1e-3)  # Adam's first step is its learning rate
    assert 0 < losses["estimator_loss"] < 2  # the likelihood of a variance of 0 would be vast


def test_a_precoder_brings_its_loss(project):
    with (project / "my_trainable_precoder.py").open("a") as file:
        file.write(WEAKEST)
    values = PRECODER | {"selector.kind": "mm", "scenario.pilot_snr_db": None}
    try_networks(raylens.resolve(SMALL, values))
    assert 980 < trained(values)[2]["precoder_loss"] < 1000


def test_an_argument_keeps_its_capitals_and_a_model_its_arguments(project):
    file = project / "my_q_network.py"
    file.write_text(file.read_text().replace("width):", "width, H):").replace("heads=1", "heads=H"))
    settings = raylens.resolve(SMALL, NETWORK, {"network.arguments.H": 4})
    raylens.Model.untrained(settings).save("model.safetensors")
    model = raylens.load("model.safetensors", allow="my_q_network")
    assert model.parts["select"].network.body.net.attention.num_heads == 4
    with pytest.raises(raylens.InputError, match=r"whose network\.arguments is"):
        model.starting_weights(raylens.resolve(SMALL, NETWORK, {"network.arguments.H": 2}))
    assert is_setting("network.arguments.h") and is_setting("lr") and not is_setting("network.width.h")


@pytest.mark.parametrize(
    "values, words",
    [
        ({"precoder.arguments.width": 3}, "precoder.kind is unfolded"),
        ({"arguments.width": 3}, "lists none"),
        (OWN_LOSS | {"estimator.lr": 0.1}, "give your module a learning_rate"),
        (OWN_LOSS | {"estimator.arguments.depth": 3}, r"when built as Shrinkage\(depth=3\): TypeError"),
        ({"estimator.kind": "gmm", "mix.antennas": [16, 32]}, "fitted to one array"),
        ({"selector.kind": "fd"}, "should be 'dqn', 'uplink'"),
    ],
)
def test_what_would_have_no_effect_or_cannot_work_is_refused(values, words):
    with pytest.raises(raylens.InputError, match=words):
        try_networks(raylens.resolve(SMALL, values))
