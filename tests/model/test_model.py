import itertools
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from untrained import untrained, with_untrained

import raylens
from raylens.archive import NewerFormatError, pack, unpack
from raylens.channels.sets import Channels
from raylens.config.resolve import resolve
from raylens.config.settings import Scenario
from raylens.config.study import read_study
from raylens.link.rates import noise_power, take_beams
from raylens.model import SHIPPED, Model
from raylens.schemes import ENVELOPE
from raylens.study.plan import make_plan

NESTED = Path(__file__).parents[1] / "release/0.2.0/general.safetensors"
SMALL = {"scenario": {"antennas": 32, "users": 6, "rf_chains": 8}}


def with_greedys_beams(model, h, rf_chains, snr_db):
    selected = take_beams(h, raylens.scheme("greedy-zf").solve(h, rf_chains, snr_db).beams)
    return model.parts["precode"].sum_rates(selected, np.full(len(h), noise_power(snr_db))).mean()


def test_the_shipped_model_beats_the_envelope_and_owes_that_to_training(channels):
    """On a crowded array, `greedy` with the same precoder and an untrained Q-network both fall short."""
    h, model = channels(200, 32, 16, seed=5), raylens.load()
    rate = model.solve(h, 16, 25).sum_rate.mean()
    assert rate > 1.005 * max(raylens.scheme(name).solve(h, 16, 25).sum_rate.mean() for name in ENVELOPE)
    assert rate > 1.003 * with_greedys_beams(model, h, 16, 25)
    blank = with_untrained(model, "select")
    assert rate > 1.02 * blank.solve(h, 16, 25).sum_rate.mean()


@pytest.mark.parametrize("size", [(32, 16, 16, 40), (256, 20, 20, 20), (128, 8, 12, 30), (48, 5, 5, 10)])
def test_the_shipped_model_keeps_up_with_the_envelope(channels, size):
    h = channels(100, *size[:2], seed=5)
    envelope = max(raylens.scheme(name).solve(h, *size[2:]).sum_rate.mean() for name in ENVELOPE)
    one_pass, refined = (raylens.load().solve(h, *size[2:], refine=r).sum_rate for r in (False, True))
    assert one_pass.mean() > 0.9995 * envelope
    assert (refined > one_pass - 1e-6).all() and refined.mean() > one_pass.mean()


def test_the_shipped_model_is_small_and_comes_from_its_config():
    model = raylens.load()
    assert SHIPPED.stat().st_size < 10**6 and model.info["channels"] is None
    [general], [on_tracks] = (make_plan(read_study(name)).trials for name in ("general", "general_tracks"))
    tracker = on_tracks.settings.tracker.model_copy(update={"learned": True})
    assert model.settings == general.settings.model_copy(update={"tracker": tracker})


def rates_under(error, *solvers):
    held = Channels().held_out("test", Scenario(antennas=64, users=12, rf_chains=16, snr_db=30, **error), 100)
    return [solver.solve(held.seen, 16, 30, **error).rates_on(held.true, 30).sum() for solver in solvers]


def test_told_of_an_angular_error_the_shipped_model_keeps_up_with_the_robust_scheme():
    names = "backward-robust", "ms-wmmse@3"
    ours, robust, heedless = rates_under({"angular_error": 0.04}, raylens.load(), *map(raylens.scheme, names))
    assert ours > max(0.99 * robust, 1.04 * heedless)


def test_told_of_noisy_pilots_the_shipped_model_keeps_up_with_nomp_by_training():
    blank, rival = with_untrained(raylens.load(), "estimate"), raylens.scheme("nomp-uplink-robust@3")
    ours, nomp, untrained = rates_under({"pilot_snr_db": 20}, raylens.load(), rival, blank)
    assert ours > max(0.99 * nomp, 1.2 * untrained)


def test_a_model_for_exact_knowledge_starts_one_with_a_belief_with_the_same_opinions():
    model, noisy = untrained({}), resolve({"scenario.pilot_snr_db": 20})
    start = model.starting_weights(noisy)
    embed = start["select"]["body.embed.weight"]
    assert start.keys() == {"select"} and embed.shape == (48, 40) and not embed[:, 31:].any()
    np.testing.assert_array_equal(embed[:, :31], model.weights["select"]["body.embed.weight"])
    with pytest.raises(raylens.InputError, match=r"network\.width is 48, and a trial has 8"):
        model.starting_weights(resolve({"network.width": 8}))
    with pytest.raises(raylens.InputError, match="needs a scenario with an error"):
        Model.untrained(noisy).starting_weights(resolve())


def test_a_model_that_holds_others_starts_a_trial_from_the_one_that_suits_it():
    model = raylens.load(NESTED)
    start = model.starting_weights(resolve({"scenario.pilot_snr_db": 20}))
    np.testing.assert_equal(start["select"], model.members["under_error"].weights["select"])


@pytest.mark.parametrize(
    "more", [{}, {"subcarriers": 4}, {"pilot_slots": 4}, {"users": 12, "schedule": True}]
)
def test_a_model_for_exact_knowledge_designs_on_a_classical_estimate_of_noisy_pilots(more):
    model = raylens.load(NESTED.parents[1] / "0.1.0/general.safetensors")
    scenario = Scenario(
        **{"antennas": 64, "users": 8, "rf_chains": 8, "snr_db": 30, "pilot_snr_db": 20} | more
    )
    held = Channels().held_out("test", scenario, 20)
    ours, classical = (
        solver.solve_problem(held.seen, held.problem).rates_on(held.true, 30).sum()
        for solver in (model, raylens.scheme("nomp-greedy-robust"))
    )
    assert ours > 0.97 * classical


def test_the_shipped_model_starts_a_wider_network_with_the_same_designs(channels):
    model, settings, h = raylens.load(), resolve({"env.powers": "water_filled"}), channels(20, 32, 6)
    wider = Model(settings, model.starting_weights(settings))
    assert settings.network.width > model.settings.network.width
    np.testing.assert_array_equal(wider.solve(h, 8, 20).beams, model.solve(h, 8, 20).beams)


def test_1024_antennas_and_64_users(channels):
    h = channels(6, 1024, 64)
    design = raylens.load().solve(h, 64, 40)
    assert all(len(set(beams)) == 64 for beams in design.beams)
    assert design.sum_rate.mean() > 1.0005 * raylens.scheme("greedy-wmmse").solve(h, 64, 40).sum_rate.mean()


def test_loading_and_solving_import_neither_ray_nor_torch():
    program = (
        "import sys, numpy, raylens;"
        "raylens.load().solve(numpy.eye(8, 2), rf_chains=2, snr_db=20, refine=True);"
        "raylens.load().solve(numpy.eye(8, 2), rf_chains=2, snr_db=20, pilot_snr_db=20, angular_error=0.04);"
        "assert not {'ray', 'torch'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


PARTS = {
    "env.observation": ["features", "channel"],
    "network.kind": ["set", "mobilenet"],
    "precoder.kind": ["unfolded", "inverse_free", "wmmse"],
    "scenario.angular_error": [0, 0.04],
    "env.mask": [True, False],
}


@pytest.mark.parametrize("parts", list(itertools.product(*PARTS.values())))
def test_any_mix_of_parts_is_saved_and_serves_a_smaller_size(channels, tmp_path, parts):
    model = untrained(SMALL | dict(zip(PARTS, parts, strict=True)))
    model.save(tmp_path / "model.safetensors")
    h = channels(3, 12, 4)
    design = raylens.load(tmp_path).solve(h, 5, 30, angular_error=0.04)
    np.testing.assert_array_equal(design.precoder, model.solve(h, 5, 30, angular_error=0.04).precoder)
    assert all(len(set(beams)) == 5 and beams.max() < 12 for beams in design.beams)


def test_the_papers_model_never_repeats_and_refuses_a_larger_size(channels):
    model, h = untrained(SMALL | {"preset": "paper"}), channels(4, 32, 6)
    beams, _, repeat_share = model.selection.play(raylens.Belief(h[:, None]), raylens.Problem(8, 40))
    assert repeat_share > 0.3  # untrained, it wants to
    assert all(len(set(row)) == 8 for row in beams)
    with pytest.raises(raylens.InputError, match="at most 6 users, not 7"):
        model.solve(channels(1, 32, 7), 8, 40)
    with pytest.raises(raylens.InputError, match="at most 8 RF chains, not 9"):
        model.solve(h, 9, 40)


def test_bad_model_files_get_clear_errors(tmp_path):
    whole, path = raylens.load().to_bytes(), tmp_path / "model.safetensors"
    content = unpack("model", 4, whole, "")
    narrow = unpack("model", 4, whole, "")
    narrow["parts"]["select"]["hidden.bias"] = np.zeros(3, np.float32)
    for data, error, message in [
        (whole[:-100], raylens.InputError, "cut short"),
        (b"", raylens.InputError, "cut short"),
        (pickle.dumps(content), raylens.InputError, "not a raylens model"),
        (pack("score", 1, {}), raylens.InputError, "not a model file"),
        (pack("model", 4, narrow), raylens.InputError, "does not fit"),
        (pack("model", 5, content), NewerFormatError, "upgrade raylens"),
    ]:
        path.write_bytes(data)
        with pytest.raises(error, match=message):
            raylens.load(path)
    with pytest.raises(raylens.InputError, match="does not exist"):
        raylens.load(tmp_path / "nothing")


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0", "today"])
@pytest.mark.parametrize("share", [0.5, 0.95])
def test_a_model_file_that_ends_in_zeros_is_refused(tmp_path, release, share):
    stored = NESTED.parents[1] / release / "general.safetensors"
    whole = raylens.load().to_bytes() if release == "today" else stored.read_bytes()
    (tmp_path / "model.safetensors").write_bytes(whole[: int(share * len(whole))].ljust(len(whole), b"\0"))
    with pytest.raises(raylens.InputError, match="is damaged"):
        raylens.load(tmp_path)
