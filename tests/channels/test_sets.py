import numpy as np
import pytest

from raylens.channels.files import load_channels
from raylens.channels.sets import PARTS, Channels
from raylens.config.resolve import resolve
from raylens.config.settings import Scenario
from raylens.evaluation.scoring import EvaluationSet
from raylens.link.lens import lens_matrix

SMALL = Scenario(antennas=16, users=4, rf_chains=4)


def users_in(h):
    return {user.round(9).tobytes() for user in h.swapaxes(1, 2).reshape(-1, h.shape[1])}


@pytest.mark.parametrize("from_file", [False, True])
def test_no_user_is_in_two_parts(channels, tmp_path, from_file):
    np.save(tmp_path / "pool.npy", channels(1, 16, 50)[0])
    source = Channels(load_channels(tmp_path / "pool.npy", "beam,user") if from_file else None)
    settings, rng = resolve({"scenario": SMALL.model_dump()}), np.random.default_rng(0)
    train = users_in(np.concatenate([source.episode(rng, settings).seen for _ in range(100)]))
    validation, test = (users_in(source.held_out(part, SMALL, 100).seen) for part in PARTS[1:])
    assert not (train & validation or train & test or validation & test)
    assert len(train | validation | test) == (50 if from_file else 1200)
    assert test == users_in(source.held_out("test", SMALL, 100).seen)


def test_a_fixed_training_set_has_its_size():
    settings, rng = (
        resolve({"scenario": SMALL.model_dump(), "data.train_samples": 5}),
        np.random.default_rng(0),
    )
    assert len({Channels().episode(rng, settings).seen.tobytes() for _ in range(100)}) == 5


def test_an_angular_error_turns_the_line_of_sight_by_its_share_of_pi_over_m():
    exact = SMALL.model_copy(update={"paths": 0})
    drawn = Channels().held_out("test", exact.model_copy(update={"angular_error": 0.04}), 5)
    np.testing.assert_array_equal(drawn.true, Channels().held_out("test", exact, 5).true)
    ratio = (lens_matrix(16).conj().T @ drawn.seen) / (lens_matrix(16).conj().T @ drawn.true)
    np.testing.assert_allclose(abs(np.angle(ratio[:, 1] / ratio[:, 0])) / (2 * np.pi), 0.04 * np.pi / 16)


def test_designs_on_a_wrong_channel_are_scored_on_the_true_one():
    evaluation_sets = [
        EvaluationSet(SMALL.model_copy(update={"angular_error": error}), 50, 0) for error in (0, 0.02, 0.08)
    ]
    exact, slightly, badly = (
        evaluation_set.score(Channels(), "fd-zf").sum_rates.mean() for evaluation_set in evaluation_sets
    )
    assert exact > slightly + 1 > badly + 5


def test_rays_that_differ_only_in_their_delays_have_other_fingerprints(tmp_path):
    def fingerprint(delay):
        rays = "".join(f"{user},-80,30,{10 * user},0,{delay * user}\n" for user in range(1, 6))
        (tmp_path / "rays.csv").write_text("user,power_dbm,phase_deg,az_deg,el_deg,delay_ns\n" + rays)
        return load_channels(tmp_path / "rays.csv").fingerprint

    assert fingerprint(10) == fingerprint(10) != fingerprint(20)
