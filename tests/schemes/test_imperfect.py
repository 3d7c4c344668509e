"""The classical estimators, the robust precoder and selectors, and the tuned chains."""

import itertools

import numpy as np
import pytest

import raylens
from raylens import InputError, Problem
from raylens.channels.paths import beamspace_from_paths
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.kernels.precoding.allocation import SUM_RATE
from raylens.kernels.precoding.robust import robust_wmmse
from raylens.kernels.selection.elimination import Goal, eliminate, score_exchanges
from raylens.kernels.selection.stack import uplink_columns
from raylens.link.belief import Belief
from raylens.schemes import estimators
from raylens.schemes.mixture import Mixture
from raylens.schemes.paths import paths_of
from raylens.schemes.precoders import robust, wmmse
from raylens.schemes.precoding import ROBUST
from raylens.schemes.search import SEARCHED
from raylens.schemes.tuning import BACKOFFS_DB, tune

SIZE = {"antennas": 32, "users": 6, "rf_chains": 8, "snr_db": 30}


def drawn(samples=60, part="test", **changes):
    return Channels().held_out(part, Scenario(**SIZE | changes), samples)


def true_rate(solver, held):
    solver = raylens.scheme(solver) if isinstance(solver, str) else solver
    return (
        solver.solve_problem(held.seen, held.problem).rates_on(held.true, held.scenario.snr_db).sum(1).mean()
    )


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def random_belief(rows, users, seed=0):
    rng = np.random.default_rng(seed)
    return Belief(normal(rng, rows, users), 0.2 * normal(rng, rows, users), 0.02 * rng.random((rows, users)))


def objective(belief, precoder, noise):
    """Robust WMMSE's, written out slowly."""
    total = 0.0
    for k, sign in itertools.product(range(precoder.shape[1]), (1, -1)):
        gains = abs((belief.mean[:, k] + sign * belief.direction[:, k]).conj() @ precoder) ** 2
        spread = belief.variance[:, k] @ np.delete(abs(precoder) ** 2, k, axis=1).sum(axis=1)
        total += np.log1p(gains[k] / (gains.sum() - gains[k] + spread + noise)) / 2
    return total


@pytest.mark.parametrize("beams", [16, 33])
def test_nomp_finds_paths_between_beams_on_them_and_across_the_edge(beams):
    positions, gains = np.array([4.37, 9.0, beams - 0.45]), np.array([1j, 0.5, -0.25])
    h = beamspace_from_paths(gains[None, None], (positions - (beams - 1) / 2)[None, None] / beams, beams)[0]
    found = paths_of(h, 1e-6)
    np.testing.assert_allclose(found.positions[0, :3] % beams, positions, atol=1e-3)
    np.testing.assert_allclose(abs(found.gains[0]), [1, 0.5, 0.25, *[0] * 13], atol=1e-3)
    np.testing.assert_allclose(found.fit, h, atol=1e-3)


def test_nomp_comes_near_the_cramer_rao_bound():
    """A path has three real parameters, so the least error is 1.5 times the noise on one entry."""
    held = drawn(200, paths=0, fading=False, pilot_snr_db=25)
    error = (abs(estimators.nomp(held.seen, held.problem, 2.0).mean - held.true) ** 2).sum(axis=1).mean()
    assert error / held.problem.pilot_noise == pytest.approx(1.5, rel=0.1)


def test_soft_thresholding_by_hand():
    h = np.array([[[0.1, -0.4j, 0]]], complex)
    np.testing.assert_allclose(estimators.soft(h, Problem(1, 0, 20), 2.0).mean, [[[0, -0.1j, 0]]], atol=1e-12)


def test_lmmse_nears_the_wiener_filter_and_knows_its_own_error():
    rng = np.random.default_rng(0)
    root = normal(rng, 16, 16) * 0.5 ** np.arange(16)
    training, true = (root @ normal(rng, n, 16, 4) for n in (1000, 300))
    seen, covariance = true + np.sqrt(0.1) * normal(rng, *true.shape), root @ root.conj().T
    wiener = covariance @ np.linalg.inv(covariance + 0.1 * np.eye(16)) @ seen
    belief = Mixture(training, 1)(seen, Problem(4, 0, 10))
    error, least = (np.mean(abs(estimate - true) ** 2) for estimate in (belief.mean, wiener))
    assert least < error < 1.5 * least and error < 0.5 * 0.1
    assert 0.8 * error < belief.variance.mean() < 2 * error


def test_a_mixture_beats_lmmse_where_users_stand_in_different_directions():
    held, training = drawn(paths=0, pilot_snr_db=15), drawn(400, "train", paths=0).true
    errors = [
        np.mean(abs(Mixture(training, n)(held.seen, held.problem).mean - held.true) ** 2) for n in (1, 16)
    ]
    assert errors[1] < 0.5 * errors[0] < 0.5 * held.problem.pilot_noise


def test_one_of_the_two_hypotheses_is_the_true_channel():
    held = drawn(5, paths=0, angular_error=0.04)
    mean, direction, _ = estimators.with_angular_error(Belief(held.seen), held.problem)
    misses = [np.linalg.norm(mean + sign * direction - held.true, axis=1) for sign in (1, -1)]
    assert np.minimum(*misses).max() < 1e-3 and np.maximum(*misses).mean() > 0.2


@pytest.mark.parametrize("noise", [0.3, 0.003])
def test_robust_wmmse_ends_at_a_peak_of_its_objective(noise):
    belief, rng = random_belief(6, 4), np.random.default_rng(1)
    precoder, value = robust_wmmse(*belief.over_noise(noise), 500, 1e-12)
    assert np.linalg.norm(precoder) == pytest.approx(1) and value == pytest.approx(
        objective(belief, precoder, noise)
    )
    assert value > objective(belief, wmmse(belief.mean[None], noise)[0], noise) + 1e-3
    for _ in range(30):
        near = precoder + 1e-3 * normal(rng, 6, 4)
        assert objective(belief, near / np.linalg.norm(near), noise) < value


def test_without_an_error_robust_wmmse_is_as_good_as_wmmse():
    held = drawn()
    assert true_rate("greedy-robust", held) == pytest.approx(true_rate("greedy-wmmse", held), rel=2e-3)


def stand_in(columns, beams, noise):
    users, total = columns.shape[1] // 2, 0.0
    for k in range(users):
        others = np.delete(columns[beams], users + k, axis=1)
        total -= np.log(
            np.linalg.inv(np.eye(2 * users - 1) + others.conj().T @ others / (users * noise))[k, k].real
        )
    return total


def test_elimination_and_exchanges_follow_their_stand_in():
    mean, direction, variance = random_belief(9, 3).map(lambda part: part[None])
    [columns], kept = uplink_columns(mean, direction, variance / 0.01, 1.0), list(range(9))
    scaled, goal = 10 * columns[None], Goal(SUM_RATE, np.ones(3), False)
    while len(kept) > 4:
        kept.remove(max(kept, key=lambda m: stand_in(columns, [n for n in kept if n != m], 0.01)))
    found, now = (
        eliminate(scaled, 4, goal, False, np.empty((0, 4), np.int64))[0],
        stand_in(columns, kept, 0.01),
    )
    assert np.flatnonzero(found.remains).tolist() == kept and stand_in(columns, found.chosen, 0.01) >= now
    scores = score_exchanges(scaled, np.array(kept), goal)
    for slot, beam in itertools.product(range(4), set(range(9)) - set(kept)):
        after = stand_in(columns, [*kept[:slot], beam, *kept[slot + 1 :]], 0.01)
        assert scores[slot, beam] == pytest.approx(after - now, abs=1e-7)


def test_the_robust_search_ends_where_no_exchange_helps():
    belief = random_belief(8, 3)

    def value(beams):
        return objective(belief.take(np.array(beams)), robust(belief.take(np.array(beams)), 0.01), 0.01)

    chosen = ROBUST.search(belief.map(lambda part: part[None]), Problem(3, 20), np.arange(3), SEARCHED)[
        0
    ].tolist()
    near = [[*chosen[:n], m, *chosen[n + 1 :]] for n in range(3) for m in range(8) if m not in chosen]
    assert value([0, 1, 2]) < value(chosen) > 0.999 * max(map(value, near))


@pytest.mark.parametrize(
    "error, ladder",
    [
        ({"angular_error": 0.04}, ["greedy-wmmse", "greedy-robust", "backward-robust"]),
        ({"angular_error": 0.04}, ["greedy-robust", "swap-robust"]),
        ({"pilot_snr_db": 22}, ["greedy-wmmse", "soft-greedy-wmmse", "nomp-greedy-wmmse"]),
    ],
)
def test_each_stage_adds_rate_on_the_true_channels(error, ladder):
    rates = [true_rate(name, drawn(**error, antennas=64, snr_db=35)) for name in ladder]
    assert all(1.003 * lower < higher for lower, higher in itertools.pairwise(rates)), rates


def test_the_tuned_chain_is_at_least_as_good_as_a_grid_of_chains():
    held, training = drawn(20, "validation", pilot_snr_db=15), drawn(100, "train").true
    chain = tune("tuned", held, training)
    grid = itertools.product(("", "soft-", "nomp-"), ("mm", "greedy"), BACKOFFS_DB[:7:2])
    assert true_rate(chain, held) >= max(true_rate(f"{e}{s}-wmmse@{db}", held) for e, s, db in grid)
    assert true_rate(raylens.scheme(chain.name).fit(training), held) == true_rate(chain, held)
    assert "swap-robust" in tune("tuned-search", held, training, ["nomp"]).name


def test_the_tuned_robust_scheme_is_not_below_the_strongest_named_ones():
    clustered = {"paths": 6, "cluster_spread": 0.05, "scatter_power": 0.3, "pilot_snr_db": 18}
    held, training = drawn(20, "validation", **clustered), drawn(100, "train", **clustered).true
    named = [raylens.scheme(f"{name}-uplink-robust").fit(training) for name in ("ep", "shift")]
    assert true_rate(tune("tuned-robust", held, training), held) >= max(true_rate(one, held) for one in named)


@pytest.mark.parametrize(
    "name",
    [
        "model",
        "nomp-swap-robust",
        "soft-backward-zf",
        "gmm-ia-robust",
        "fd-robust",
        "ep-uplink-robust",
        "shift-uplink-robust",
    ],
)
@pytest.mark.parametrize(
    "h", [np.zeros((4, 2)), np.ones((4, 4)), np.eye(5, 3), np.ones((1, 1)), 1e-9 * np.eye(4, 2)]
)
@pytest.mark.parametrize(
    "error", [{"pilot_snr_db": -10}, {"pilot_snr_db": 200}, {"angular_error": 1 / np.pi}]
)
def test_odd_channels_get_a_valid_design(name, h, error):
    training = normal(np.random.default_rng(0), 9, len(h), 2)
    solver = raylens.load() if name == "model" else raylens.scheme(name).fit(training)
    design = solver.solve(h, h.shape[1], 20, refine=True, **error)
    assert len(set(design.beams)) == len(design.beams) and np.linalg.norm(design.precoder) == pytest.approx(1)
    assert np.isfinite(design.rates).all() and (design.rates >= 0).all()


def test_mistakes_are_named():
    h = drawn(2).true
    for call, words in [
        (lambda: raylens.scheme("gmm-mm-zf").solve(h, 8, 30, pilot_snr_db=20), "learn the site first"),
        (lambda: raylens.scheme("gmm-mm-zf").fit(h[:, :16]).solve(h, 8, 30), "fitted to 16 beams, not 32"),
        (lambda: raylens.scheme("lmmse-mm-zf").fit(h * np.nan), "finite channels"),
        (
            lambda: raylens.scheme("omp-mm-zf"),
            "an estimator from raw, soft, nomp, shared, wiener, lmmse, gmm",
        ),
        (lambda: raylens.load().solve(h, 8, 30, angular_error=-0.1), "angular_error must be"),
        (lambda: raylens.load().solve(h, 8, 30, pilot_snr_db=np.nan), "pilot_snr_db must be"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
