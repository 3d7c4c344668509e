import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import raylens
from raylens.channels.sets import Channels
from raylens.config.resolve import resolve
from raylens.env.observations import observe
from raylens.env.selections import Selections
from raylens.kernels.selection.features import FEATURE_NAMES, REMAINS
from raylens.link.rates import user_rates
from raylens.schemes.precoders import wmmse

ID = "raylens/BeamSelection-v0"
SMALL = {"antennas": 32, "users": 4, "rf_chains": 6, "snr_db": 30}


@pytest.mark.parametrize(
    "arguments", [{}, {"preset": "paper"}, {"mix": {"users": [3, 24], "antennas": [8, 64]}}]
)
def test_gymnasiums_checker(arguments):
    check_env(gymnasium.make(ID, **arguments).unwrapped)


def first_channel(env, seed):
    return Channels().episode(np.random.default_rng(seed), env.unwrapped.settings).seen[0]


def test_potential_rewards_add_up_to_the_gain_over_greedy():
    model = raylens.load()
    env = gymnasium.make(ID, model=model, **SMALL)
    observation, _ = env.reset(seed=4)
    total = 0.0
    for step in range(6):
        action = np.flatnonzero(observation["action_mask"])[step]
        observation, reward, ended, truncated, info = env.step(action)
        assert (ended, truncated) == (step == 5, False) and not observation["action_mask"][action]
        total += reward
    h = first_channel(env, 4)
    greedy = h[raylens.scheme("greedy-zf").solve(h, 6, 30).beams][None]
    rates = [
        user_rates(s, model.parts["precode"].precode(s, 1e-3), 1e-3).sum()
        for s in (h[info["beams"]][None], greedy)
    ]
    assert info["sum_rate"] == pytest.approx(rates[0])
    assert total == pytest.approx(rates[0] - rates[1]) and total < 0


def test_features_are_what_their_names_say():
    env = gymnasium.make(ID, **SMALL)
    env.reset(seed=0)
    env.step(0)
    state = env.step(3)[0]["state"]
    h = first_channel(env, 0) / np.sqrt(4e-3)
    rows = env.unwrapped._batch.episodes.seen[0] / np.sqrt(4e-3)

    def errors(beams):
        return np.linalg.inv(np.eye(4) + rows[beams].conj().T @ rows[beams])

    for m in (1, 2, 9):
        features = dict(zip(FEATURE_NAMES, 4 * state[m], strict=True))
        before, after = errors([0, 3]), errors([0, 3, m])
        gains = np.log(before.diagonal().real / after.diagonal().real)
        determinant = np.linalg.slogdet(before)[1] - np.linalg.slogdet(after)[1]
        assert features["gain in log-determinant"] == pytest.approx(determinant, abs=1e-4)
        assert features["gain in MMSE sum-rate"] == pytest.approx(gains.sum(), abs=1e-4)
        assert features["gain in the rate of the user who gains most"] == pytest.approx(gains.max(), abs=1e-4)
        main = abs(rows[m]).argmax()
        assert features["the main user's rate"] == pytest.approx(-np.log(before[main, main].real), abs=1e-4)
    assert not state[[0, 3]].any()

    # Every feature of every free beam, from matrices that are inverted afresh.
    def rates(beams):
        return -np.log(errors(beams).diagonal().real) / 4

    def discounted(beams):
        return np.log1p(np.expm1(4 * rates(beams)) ** 2).sum() / 8

    free, energy, now = [m for m in range(20) if m not in (0, 3)], abs(rows) ** 2, rates([0, 3])
    second, main = np.argsort(energy, axis=1)[:, -2:].T
    with_all = np.linalg.inv(np.eye(4) + h.conj().T @ h)
    full = -np.log(with_all.diagonal().real) / 4
    added = {m: rates([0, 3, m]) - now for m in free}
    gains = {
        m: np.array(
            [
                np.linalg.slogdet(errors([0, 3]) @ np.linalg.inv(errors([0, 3, m])))[1] / 4,
                added[m].sum(),
                discounted([0, 3, m]) - discounted([0, 3]),
            ]
        )
        for m in free
    }
    kept, losses = list(range(20)), {}
    for last in range(20, 5, -1):
        losses |= {m: rates(kept).sum() - rates([n for n in kept if n != m]).sum() for m in kept}
        if last > 6:
            kept.remove(min(kept, key=losses.get))
    offers = np.array([max([gains[m][0] for m in free if main[m] == k], default=0) for k in range(4)])
    for m in free:
        k, rivals = main[m], [n for n in free if n != m and main[n] == main[m]]
        level, totals = np.log1p(energy.sum(axis=1)) / 4, energy.sum(axis=0)
        expected = [
            *(1, level[m], energy[m, k] / energy[m].sum(), (rows[m] @ with_all @ rows[m].conj()).real),
            *(energy[m, k] / totals[k], np.log1p(energy[m, second[m]]) / 4, np.log1p(totals[k]) / 4),
            *(
                full[k],
                full[second[m]],
                *gains[m],
                added[m].max(),
                *(gains[m] - np.max([*gains.values()], axis=0)),
            ),
            gains[m][0] - max([gains[n][0] for n in rivals], default=0),
            level[m] - max(level[rivals], default=0),
            *((offers > gains[m][0]).sum() / 4, now[k], now[second[m]], now[added[m].argmax()], 4 / 4, 1 / 4),
            *((4 - np.exp(-4 * now).sum()) / 4, now.mean(), full.mean(), offers.min()),
            *(m in kept, losses[m], rates(kept)[k]),
        ]
        np.testing.assert_allclose(state[m, : len(expected)], expected, atol=1e-4)


def test_the_papers_state_and_rewards():
    weights = {"energy": 20, "sinr": 0.5, "fairness": 6, "sum_rate": 2}
    weights |= {"fairness_threshold": 0.2, "fairness_offset": 0.1}
    env = gymnasium.make(ID, preset="paper", reward=weights, **SMALL)
    observation, _ = env.reset(seed=1)
    state, h = observation["state"], first_channel(env, 1)
    assert state.shape == (3, 18, 4) and observation["snr_db"] == pytest.approx(30)
    rows = state[0].astype(float) + 1j * state[1]
    strongest = np.sort(np.linalg.norm(h, axis=1))[-18:]
    np.testing.assert_allclose(np.sort(np.linalg.norm(rows, axis=1)), strongest, rtol=1e-5)
    energy, chosen = abs(rows) ** 2, []
    for t, action in enumerate([5, 0, 0, 9, 14, 11], 1):
        observation, reward, *_ = env.step(action)
        assert observation["action_mask"].all() and not observation["state"][2, action].any()
        if action in chosen:
            assert reward == -50
            continue
        before, beam = energy[chosen].sum(axis=0), energy[action]
        chosen.append(action)
        expected = 20 * np.sqrt(beam.sum()) / strongest[-1]
        if t >= 3:
            expected += 6 * sum(beam / (before + beam + 0.1) * (np.sign(0.2 - before) + 1))
        if t < 6:
            expected += 0.5 * sum(beam / (beam.sum() - beam + 1e-3))
        else:
            expected += 2 * user_rates(rows[chosen], wmmse(rows[chosen][None], 1e-3)[0], 1e-3).sum()
        assert reward == pytest.approx(expected, rel=2e-3)


def test_the_vector_env_is_native_and_resets_on_the_next_step():
    envs, single = gymnasium.make_vec(ID, 3, **SMALL), gymnasium.make(ID, **SMALL)
    assert not isinstance(envs, gymnasium.vector.SyncVectorEnv)
    envs.reset(seed=2)
    single.reset(seed=2)
    for action in range(6):
        observation, rewards, ended, _, info = envs.step(np.full(3, action))
        alone, reward, *_ = single.step(action)
        np.testing.assert_array_equal(observation["state"][0], alone["state"])
        assert rewards[0] == pytest.approx(reward) and observation in envs.observation_space
    assert ended.all() and len(set(info["sum_rate"])) == 3
    observation, rewards, ended, *_ = envs.step(np.zeros(3, int))
    assert observation["action_mask"].all() and not rewards.any() and not ended.any()


def test_a_mix_varies_the_snr_and_the_size():
    envs = gymnasium.make_vec(
        ID, 24, mix={"snr_db": [10, 30], "users": [2, 4], "spare_chains": [0, 1]}, **SMALL
    )
    observation, _ = envs.reset(seed=0)
    assert set(observation["snr_db"].round().ravel()) == {10, 30}
    assert set(envs.episodes.rf_chains) == {2, 3, 4, 5}


def test_misuse_is_named():
    env = gymnasium.make(ID, **SMALL)
    env.reset(seed=0)
    with pytest.raises(raylens.InputError, match="from 0 to 19"):
        env.step(20)
    with pytest.raises(raylens.InputError, match=r"did you mean 'scenario\.users'"):
        gymnasium.make(ID, user=3)


@pytest.mark.parametrize("powers, kept", [("equal", {0, 2}), ("water_filled", {0, 1})])
def test_water_filled_features_spend_no_beam_on_a_user_who_will_be_switched_off(powers, kept):
    h = np.array([[1, 0], [0.5, 0], [0, 0.47], [0.01, 0.01]], complex)
    settings = resolve({"env.powers": powers})
    episodes = Selections(settings, 1, 4, 2)
    episodes.open(0, raylens.Belief(h[None]), raylens.Problem(2, 2.0))
    assert set(episodes.beams[0, observe(settings, episodes)["state"][0, :, REMAINS] == 1]) == kept


def test_the_relative_reward_is_the_potentials_in_percent():
    steps = []
    for kind in ("potential", "relative"):
        env = gymnasium.make(ID, reward={"kind": kind}, **SMALL)
        env.reset(seed=0)
        steps.append((env.unwrapped._batch.reward.potentials[0], env.step(19)[1]))
    (before, change), (_, percent) = steps
    assert change < 0 and percent == pytest.approx(100 * change / (before + 1))
