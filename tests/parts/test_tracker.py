"""The learned tracker, and a model of tracks as a whole."""

import numpy as np
import pytest
import torch
from moving_models import lively, on_tracks

import raylens
from raylens.kernels.tracking.recurrent import INPUTS, recur
from raylens.networks.compiled_tracker import tracker_weights
from raylens.parts.classical import site_of
from raylens.schemes.tracking.scores import frame_rates
from raylens.schemes.tracking.tuning import TUNED_SWEEP, TUNED_TRACKER, tracker_scheme, tuned_settings
from raylens.training.precoder_actor import PrecoderTrainer


def held_out(settings, samples=4, part="test"):
    return raylens.Channels().tracks(part, settings.scenario, samples)


def designed(solver, tracks):
    return solver.track_problem(tracks.seen, tracks.problem)


@pytest.mark.parametrize("places", [1, 5, 16, 21])
def test_the_compiled_network_is_torchs(places):
    part, rng = lively().parts["track"], np.random.default_rng(0)
    inputs = rng.normal(size=(3, 2, INPUTS, places)).astype(np.float32)
    hidden = np.zeros((2, 16, places), np.float32)
    with torch.no_grad():
        wanted, last = part.network(torch.from_numpy(inputs).mT, torch.from_numpy(hidden).mT)
    for frame, one in enumerate(inputs):
        hidden, factors = recur(one, hidden, 2 * places, tracker_weights(part.weights))
        np.testing.assert_allclose(factors, wanted[:, frame], rtol=1e-3)
    np.testing.assert_allclose(hidden, last.mT, atol=1e-4)


def test_the_compiled_q_network_chooses_as_torchs_does():
    model, tracks = lively(), held_out(on_tracks())
    in_torch = raylens.Model(model.settings, model.weights, compiled=False)
    by_rule = raylens.Model(on_tracks({"selector.kind": "aged"}), model.weights)
    ours, theirs, plain = (designed(one, tracks).beams for one in (model, in_torch, by_rule))
    np.testing.assert_array_equal(ours, theirs)
    assert (np.sort(ours) != np.sort(plain)).any()


def test_untrained_it_is_the_classical_scheme():
    settings = on_tracks({"estimator.kind": "velocity"})
    solvers = raylens.Model.untrained(settings), raylens.scheme("velocity-aged-robust")
    ours, theirs = (designed(one, held_out(settings)) for one in solvers)
    np.testing.assert_array_equal(ours.beams, theirs.beams)
    np.testing.assert_allclose(ours.precoder, theirs.precoder)


def test_a_model_of_tracks_is_saved_whole_and_solves_single_channels_classically(tmp_path):
    tracks = held_out(on_tracks())
    lively().save(tmp_path / "model.safetensors")
    loaded = raylens.load(tmp_path)
    np.testing.assert_array_equal(designed(loaded, tracks).precoder, designed(lively(), tracks).precoder)
    ours, theirs = (
        one.solve(tracks.seen[:, 0], 3, 30, pilot_snr_db=30)
        for one in (loaded, raylens.scheme("ep-uplink-robust"))
    )
    assert ours.sum_rate == pytest.approx(theirs.sum_rate, rel=0.01)


@pytest.mark.parametrize(
    "scenario",
    [{}, {"rows": 2, "polarisations": 2, "subcarriers": 3, "pilot_slots": 2}, {"pilot_snr_db": None}],
)
def test_training_lowers_the_loss_and_resumes_exactly(scenario):
    more = {
        "selector.kind": "aged",
        "precoder.kind": "robust",
        "tracker.updates": 12,
        "data.train_samples": 2,
    }
    trainer = PrecoderTrainer()
    trainer.begin(on_tracks({"scenario": scenario | {"users": 4, "rf_chains": 4}}, more), raylens.Channels())
    first = trainer.train([], 1.0)[1]["tracker_loss"]
    saved = trainer.snapshot()
    second = trainer.train([], 1.0)[1]["tracker_loss"]
    trainer.return_to(saved)
    assert trainer.train([], 1.0)[1]["tracker_loss"] == second < first


def test_tuning_follows_fast_users_better_and_the_model_starts_from_it():
    fast = {"scenario": {"speed": 120, "frames": 30}, "data.validation_samples": 8}
    settings = on_tracks(fast, {"tracker.tuned": True, "estimator.kind": "velocity"})
    tuned = tracker_scheme(TUNED_TRACKER, tuned_settings(TUNED_TRACKER, held_out(settings, 8, "validation")))
    weights = raylens.Model.untrained(settings).weights | {"site": site_of(settings, raylens.Channels())}
    tracks = held_out(settings, 16)
    ours, rival, usual = (
        frame_rates(designed(one, tracks), tracks).mean()
        for one in (raylens.Model(settings, weights), tuned, raylens.scheme("velocity-aged-robust"))
    )
    assert ours == pytest.approx(rival) and rival > 1.01 * usual


def test_a_sweep_is_tuned_to_what_its_slots_cost():
    def period(symbols):
        settings = on_tracks({"scenario": {"speed": 60, "frames": 30, "coherence_symbols": symbols}})
        return tuned_settings(TUNED_SWEEP, held_out(settings, 16, "validation"))["level"]

    assert period(10**6) < period(20)


def test_the_tracker_is_exported_and_runs_in_onnx_runtime(tmp_path):
    import onnxruntime

    files = lively().export(tmp_path)
    assert set(files) == {"select", "track"}
    inputs, hidden = np.random.default_rng(0).normal(size=(2, 5, 16, 16)).astype(np.float32)
    factors, _ = onnxruntime.InferenceSession(files["track"]).run(None, {"inputs": inputs, "hidden": hidden})
    weights = tracker_weights(lively().weights["track"])
    _, wanted = recur(inputs.mT.copy(), hidden.mT.copy(), 32, weights)
    np.testing.assert_allclose(factors.swapaxes(0, 1), wanted, rtol=1e-3)
