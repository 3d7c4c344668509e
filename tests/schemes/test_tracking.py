"""Following users who move, when a frame hears only its own beams."""

import itertools
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from manual import blocks, run
from moving_models import lively, on_tracks

import raylens
from raylens.kernels.tracking.powers import learn_from_rows, move_on
from raylens.link.directions import grid_of
from raylens.link.lens import AntennaArray
from raylens.schemes.tracking.aged import Aged
from raylens.schemes.tracking.leakage import Leakage
from raylens.schemes.tracking.velocity import learn_by_tables

TRACKER = "velocity-aged-robust"
PILOTS = {"pilot_snr_db": 30}


def tracks(samples=2, frames=6, antennas=16, users=3, **more):
    sizes = {"antennas": antennas, "users": users, "rf_chains": users, "frames": frames}
    return raylens.Channels().tracks("test", raylens.Scenario(**sizes, **PILOTS, **more), samples)


def same(one, other, frames=slice(None)):
    np.testing.assert_array_equal(one.beams[:, frames], other.beams[:, frames])
    np.testing.assert_array_equal(one.precoder[:, frames], other.precoder[:, frames])


def solver_of(name):
    return (
        lively()
        if name == "a model of tracks"
        else raylens.load()
        if name == "shipped"
        else raylens.scheme(name)
    )


MODELS = ["a model of tracks", "shipped"]
SCHEMES = [
    TRACKER,
    "swept@3-aged-robust",
    "glance@2-aged-robust",
    "neighbours@2-aged-robust",
    "greedy-wmmse",
    "nomp-mm-zf",
    "pdd",
]


@pytest.mark.parametrize("more", [{}, {"pilot_slots": 3, "refine": True}, {"angular_error": 0.02}])
@pytest.mark.parametrize("name", [*SCHEMES, *MODELS, "staged-sbl-backward-robust"])
def test_no_design_depends_on_an_unheard_row_or_a_later_frame(name, more):
    def track(h):
        return solver_of(name).track(h, 3, 30, **PILOTS, **more)

    seen = tracks().seen
    design = track(seen)
    assert design.heard[:, 0].all() and (design.heard.sum(axis=2) <= 3 * design.slots).all()
    assert not design.heard[:, 1].all() and np.take_along_axis(design.heard, design.beams, 2).all()
    masked = track(np.where(design.heard[..., None], seen, np.nan))
    same(design, masked)
    np.testing.assert_array_equal(design.rates, masked.rates)
    other = track(np.concatenate([seen[:, :5], seen[::-1, 5:]], axis=1))
    same(design, other, slice(5))
    assert not np.array_equal(design.precoder[:, 5], other.precoder[:, 5])
    if (design.slots[:, 5] == 1).all():  # so its beams were chosen before anything of it was heard
        np.testing.assert_array_equal(design.beams, other.beams)


AIMS = [{}, {"weights": [1, 0, 2, 1]}, {"objective": "max_min"}, {"objective": "proportional_fair"}]
ERRORS = [{}, PILOTS, PILOTS | {"pilot_slots": 2}, PILOTS | {"pilot_slots": 9}, {"angular_error": 0.02}]


@pytest.mark.parametrize("name", [TRACKER, "neighbours-greedy-wmmse", "sbl-backward-dual", MODELS[0]])
def test_every_combination_gives_a_feasible_design(name):
    solver = solver_of(name)
    for subcarriers, array, chains, aim, error, refine in itertools.product(
        (1, 2), (None, "2x4x2"), (5, 2), AIMS, ERRORS, (False, True)
    ):
        h = tracks(1, 3, users=4, subcarriers=subcarriers).seen
        h[:, 1, ..., 3] = 0  # a blocked user
        options = {"array": array, "refine": refine, "schedule": chains < 4, **aim, **error}
        if chains < 4 and aim.get("objective") == "max_min":
            with pytest.raises(raylens.InputError, match="needs every user served"):
                solver.track(h, chains, 20, **options)
            continue
        design = solver.track(h, chains, 20, **options)
        assert design.beams.shape == (1, 3, chains) and design.precoder.shape == (*h.shape[:-2], chains, 4)
        np.testing.assert_allclose(np.linalg.norm(design.precoder, axis=(-2, -1)), 1, err_msg=str(options))
        assert (design.precoder.any(axis=-2).sum(axis=-1) <= chains).all(), options
        assert (design.rates_on(h, 20).sum(axis=2) > 0).all(), options
        assert "weights" not in aim or not design.precoder[..., 1].any()


@pytest.fixture(scope="module")
def long_tracks():
    return tracks(8, 80, antennas=64, users=8)


def mean_rate(solver, drawn, **more):
    design = solver.track(drawn.seen, 8, 30, **PILOTS, **more)
    return design.rates_on(drawn.true, 30).sum(axis=2)[:, 40:].mean()


def test_tracking_beats_keeping_the_first_beams_and_looking_helps_further(long_tracks):
    solver = raylens.scheme(TRACKER)
    tracked = mean_rate(solver, long_tracks)
    kept = solver.follow(8, 30, **PILOTS)
    beams, rates = kept.step(long_tracks.seen[0, 0]).beams, []
    for seen, true in zip(long_tracks.seen[0, 1:], long_tracks.true[0, 1:], strict=True):
        kept.pose(seen)
        rates.append(kept.finish(beams).rates_on(true, 30).sum())
    assert 1.3 * np.mean(rates[39:]) < tracked < mean_rate(solver, long_tracks, pilot_slots=2) / 1.05
    assert mean_rate(raylens.scheme("swept@40-aged-robust"), long_tracks) < tracked
    solver.pipeline = replace(solver.pipeline, select=replace(solver.pipeline.select, rule=Aged(bonus=0)))
    assert mean_rate(solver, long_tracks) < tracked


def test_the_stated_rates_are_near_those_of_the_link(long_tracks):
    design = raylens.scheme(TRACKER).track(long_tracks.seen[:2, :10], 8, 30, **PILOTS)
    real = design.rates_on(long_tracks.true[:2, :10], 30)
    assert design.rates.shape == real.shape and design.rates.mean() == pytest.approx(real.mean(), rel=0.12)
    exact = pickle.loads(pickle.dumps(raylens.scheme(TRACKER).track(long_tracks.true[0, :5], 8, 30)))
    np.testing.assert_allclose(exact.rates, exact.rates_on(long_tracks.true[0, :5], 30))


def test_a_sweep_pays_for_its_slots():
    design = raylens.scheme("swept@3-aged-robust").track(tracks().seen, 3, 30, **PILOTS)
    assert design.slots[0].tolist() == [6, 1, 1, 6, 1, 1]
    assert design.data_share(60)[0, :2] == pytest.approx([0.7, 0.95])


def test_a_glance_takes_one_more_slot_and_a_model_may_glance_too():
    glancing = raylens.Model.untrained(on_tracks({"estimator.kind": "velocity", "tracker.glance": 3}))
    ours, theirs = (
        one.track(tracks().seen, 3, 30, **PILOTS) for one in (glancing, solver_of("glance@3-aged-robust"))
    )
    assert ours.slots[0].tolist() == [6, 1, 1, 2, 1, 1] and ours.heard[:, 3].sum() > 2 * 3
    same(ours, theirs)


def test_the_neighbour_search_hears_the_beams_beside_the_last_ones():
    design = raylens.scheme("neighbours-aged-robust").track(tracks().seen[0], 3, 30, **PILOTS)
    for before, now, heard in zip(design.beams, design.beams[1:], design.heard[1:], strict=False):
        assert set(np.flatnonzero(heard)) == {*(before + 1) % 16, *(before - 1) % 16} - set(before) | set(now)


def test_fairness_over_the_frames_serves_users_whom_the_sum_rate_leaves_out():
    drawn = tracks(3, 40, antennas=32, users=8, shadowing_db=6)

    def weakest(objective):
        design = raylens.scheme(TRACKER).track(
            drawn.seen, 3, 30, **PILOTS, schedule=True, objective=objective
        )
        return design.rates_on(drawn.true, 30).mean(axis=1).min(axis=1).mean()

    assert weakest("proportional_fair") > 0.3 + weakest("sum_rate")


def test_frame_by_frame_gives_the_same_designs_and_asks_only_for_the_rows_it_hears():
    seen, solver, options = tracks(subcarriers=2).seen, raylens.scheme(TRACKER), PILOTS | {"pilot_slots": 2}
    whole, follower = solver.track(seen, 3, 30, **options), solver.follow(3, 30, **options)
    follower.step(seen[1, 0])
    for t in range(1, 6):
        asked = []
        design = follower.step(lambda rows, t=t, asked=asked: asked.extend(rows) or seen[1, t][:, rows])
        assert (
            sorted(asked) == np.flatnonzero(whole.heard[1, t]).tolist() == np.unique(design.probed).tolist()
        )
        np.testing.assert_array_equal(design.precoder, whole.precoder[1, t])
        np.testing.assert_allclose(design.rates, whole.rates[1, t])


def test_a_followers_memory_does_not_grow():
    follower, frames = raylens.scheme(TRACKER).follow(3, 30, **PILOTS), itertools.cycle(tracks().seen[0])
    tracemalloc.start()
    try:
        sizes = []
        for _ in range(2):
            for frame in itertools.islice(frames, 200):
                follower.step(frame)
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 5000


class TakingTurns:
    """A selector that goes through the beams in order, as it remembers how far it has come."""

    def __init__(self):
        self.frame, self.heard = 0, []

    def new_track(self):
        return TakingTurns()

    def next_frame(self):
        self.frame += 1

    def hear(self, heard):
        self.heard.append(len(heard.rows))

    def __call__(self, h, rf_chains, noise, precoder):
        assert len(self.heard) == max(self.frame, 1)
        return self.frame + np.arange(rf_chains)[None]


class Counting:
    """An estimator that shrinks the channel further in every frame."""

    calls = 0

    def new_track(self):
        return Counting()

    def __call__(self, h, problem):
        self.calls += 1
        return h / self.calls**4


taking_turns, counting = TakingTurns(), Counting()


def test_a_users_own_parts_keep_their_state_along_each_track_and_no_further():
    h = np.tile(tracks(1).seen, (2, 1, 1, 1))
    design = raylens.scheme(f"{__name__}:counting-{__name__}:taking_turns-rzf").track(h, 3, 30, **PILOTS)
    assert design.beams[:, :, 0].tolist() == [list(range(6))] * 2
    np.testing.assert_array_equal(*design.precoder)
    assert taking_turns.frame == counting.calls == 0
    plain = raylens.scheme(f"raw-{__name__}:taking_turns-rzf").track(h, 3, 30, **PILOTS)
    assert not np.allclose(design.precoder[:, -1], plain.precoder[:, -1], atol=0.01)


def test_a_model_without_a_tracker_takes_the_classical_one():
    seen, model = tracks().seen, raylens.Model.untrained(raylens.resolve({"scenario": PILOTS}))
    same(*(solver.track(seen, 3, 30, **PILOTS) for solver in (model, raylens.scheme(TRACKER))))


def test_the_shipped_model_tracks_better_than_the_classical_tracker(long_tracks):
    assert mean_rate(raylens.load(), long_tracks) > 1.02 * mean_rate(raylens.scheme(TRACKER), long_tracks)


def test_what_cannot_be_followed_is_refused_with_its_place():
    solver, seen = raylens.scheme(TRACKER), tracks().seen
    with pytest.raises(raylens.InputError, match=r"\(samples, frames, beams, users\)"):
        solver.track(seen[0, 0], 3, 30)
    with pytest.raises(raylens.InputError, match="2 RF chains cannot serve 3 users"):
        solver.track(seen, 2, 30)
    seen[1, 4, :, 2] = np.inf
    with pytest.raises(raylens.InputError, match=r"sample 1, frame 4: .* infinite at beam \d+, user 2"):
        solver.track(seen, 3, 30)
    follower = solver.follow(3, 30)
    with pytest.raises(raylens.InputError, match="first frame hears every beam"):
        follower.step(lambda rows: seen[0, 0, rows])
    follower.step(seen[0, 0])
    with pytest.raises(raylens.InputError, match="shape of the first"):
        follower.step(seen[0, 1, :8])
    with pytest.raises(raylens.InputError, match=r"must have the shape \(3, 3\)"):
        follower.step(lambda rows: seen[0, 1])
    np.testing.assert_array_equal(
        follower.step(seen[0, 1]).precoder, solver.track(seen[0], 3, 30).precoder[1]
    )


def test_the_plot_shows_the_chosen_beams_against_time():
    drawn = tracks(subcarriers=2)
    design = raylens.scheme(TRACKER).track(drawn.true, 3, 30)
    top = design.plot(drawn.true, sample=1).axes[0]
    assert top.images[0].get_array().shape == (16, 6)
    np.testing.assert_array_equal(top.collections[0].get_offsets()[:, 1], design.beams[1].ravel())


@pytest.mark.parametrize("array", [AntennaArray(1, 12), AntennaArray(2, 3, 2)])
def test_the_kernel_learns_as_the_plain_formula_does(array):
    rng, grid, rows = np.random.default_rng(0), grid_of(array), np.array([7, 0, 11, 3])
    prior, values = rng.random((2, grid.size)), rng.normal(size=(3, 4, 4)).view(complex)
    found = learn_from_rows(prior, Leakage(array).atoms(rows), values, 0.1, 2, 0.05)
    for ours, plain in zip(found, learn_by_tables(prior, grid, rows, values, 0.1, 2, 0.05), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-8)
    np.testing.assert_allclose(Leakage(array).energy(prior), grid.atoms(np.arange(12)) ** 2 @ prior.T)


def test_power_moves_at_its_velocity_and_none_is_lost():
    powers, shares = np.eye(40)[[10]], np.zeros((1, 2, 40))
    shares[:, 1] = 1
    for _ in range(10):
        move_on(powers, shares, np.array([-0.5, 0.5]), 0.0, 0.002, 0.002)
    assert powers.sum() == pytest.approx(1) and powers @ np.arange(40) == pytest.approx(15)


@pytest.mark.parametrize("name", ["nomp-greedy-robust", TRACKER, "shipped"])
def test_estimate_gives_a_belief_of_the_seen_shape_that_is_nearer_to_the_truth(name):
    solver = raylens.load() if name == "shipped" else raylens.scheme(name)
    for subcarriers in (1, 3):
        scenario = raylens.Scenario(
            antennas=32, users=4, rf_chains=4, pilot_snr_db=15, subcarriers=subcarriers
        )
        held = raylens.Channels().held_out("test", scenario, 5)
        belief = solver.estimate(held.seen, pilot_snr_db=15)
        assert belief.mean.shape == belief.variance.shape == held.seen.shape
        assert np.linalg.norm(belief.mean - held.true) < 0.9 * np.linalg.norm(held.seen - held.true)
    few = solver.estimate(held.seen[0, 0], pilot_snr_db=15, pilot_slots=3, rf_chains=4)
    assert few.mean.shape == (32, 4) and few.variance.mean() > belief.variance[0].mean()
    np.testing.assert_allclose(solver.estimate(held.true).mean, held.true)


@pytest.mark.slow
def test_the_manuals_examples_print_what_it_shows(tmp_path):
    page = blocks("docs/tracking.md")
    [shown] = [text for language, text in page if language == "text"]
    assert run("python", "".join(text for language, text in page if language == "python"), tmp_path) == shown
