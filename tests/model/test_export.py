"""The exported networks give, in ONNX Runtime, what the model itself gives."""

import gymnasium
import numpy as np
import onnxruntime
import pytest
import torch
from own_parts import ALL, SCHEDULER
from untrained import untrained

import raylens
from raylens.cli import main

SMALL = {"scenario": {"antennas": 16, "users": 3, "rf_chains": 4, "snr_db": 20}}
PILOTS = {"scenario.pilot_snr_db": 20}


def shaken(values):
    """Many weights start at 0, where they would hide a fault."""
    model, rng = untrained(SMALL | values), np.random.default_rng(0)

    def shake(one):
        return (one + rng.normal(0, 0.05, one.shape)).astype(one.dtype) if one.dtype.kind == "f" else one

    weights = {
        stage: {name: shake(one) for name, one in part.items()} for stage, part in model.weights.items()
    }
    return raylens.Model(model.settings, weights)


def run(file, **inputs):
    return onnxruntime.InferenceSession(file).run(None, inputs)


def pairs(values):
    return np.stack([values.real, values.imag], axis=-1).astype(np.float32)


def assert_same_q_values(model, file, **sizes):
    observation = gymnasium.make_vec("raylens/BeamSelection-v0", 5, settings=model.settings, **sizes).reset(
        seed=0
    )[0]
    observation["action_mask"][:, 2] = 0
    wanted = model.parts["select"].network({key: torch.from_numpy(one) for key, one in observation.items()})
    np.testing.assert_allclose(run(file, **observation)[0], wanted.detach(), atol=1e-4)


def assert_same_belief(model, file, h):
    mean, variance = run(file, seen=pairs(h[:, None]), pilot_noise=np.full(len(h), 0.01, np.float32))
    belief = model.estimate(h, pilot_snr_db=20)
    np.testing.assert_allclose(mean[:, 0], pairs(belief.mean), atol=1e-4)
    np.testing.assert_allclose(variance[:, 0], belief.variance, rtol=1e-3)


@pytest.mark.slow
def test_the_default_networks(tmp_path, channels):
    model, h = shaken(PILOTS | {"env.skip_idle": True, "precoder.layers": 2}), channels(5, 24, 3)
    model.save(tmp_path / "model.safetensors")
    assert (
        main(["export", str(tmp_path / "model.safetensors"), "--out", str(tmp_path), "--antennas", "24"]) == 0
    )
    assert_same_q_values(model, tmp_path / "select.onnx", antennas=64, rf_chains=6)
    assert_same_belief(model, tmp_path / "estimate.onnx", h)
    assert b"site-packages" not in (tmp_path / "estimate.onnx").read_bytes()
    for snr_db in (0, 30, 60):
        design = model.solve(h, 4, snr_db)
        rows, noise = np.take_along_axis(h, design.beams[..., None], 1), np.full(5, 10 ** (-snr_db / 10), "f")
        [precoder] = run(tmp_path / "precode.onnx", selected=pairs(rows), noise=noise)
        np.testing.assert_allclose(precoder, pairs(design.precoder), atol=1e-4)


@pytest.mark.slow
def test_own_networks_as_far_as_onnx_can_hold_them(project, monkeypatch, channels):
    monkeypatch.syspath_prepend(project)
    model = shaken(ALL | PILOTS)
    with pytest.raises(raylens.InputError, match=r"^the network for `precode` cannot .* Written: .*select"):
        model.export(project)
    assert_same_q_values(model, project / "select.onnx")
    assert_same_belief(model, project / "estimate.onnx", channels(5, 16, 3))


@pytest.mark.slow
def test_the_papers_q_network_but_not_its_precoder(tmp_path):
    model = shaken({"preset": "paper"})
    with pytest.raises(raylens.InputError, match="assignment solver"):
        model.export(tmp_path)
    assert_same_q_values(model, tmp_path / "select.onnx")


def test_what_has_no_file_is_named(project, monkeypatch):
    monkeypatch.syspath_prepend(project)
    model = untrained(SMALL | SCHEDULER)
    for stage, words in {
        "schedule": "does not know its inputs",
        "estimate": "has networks for select",
    }.items():
        with pytest.raises(raylens.InputError, match=words):
            model.export(project, [stage])
    assert not list(project.glob("*.onnx"))
