"""The belief about beams that were not heard: its twin, its untrained self, and what training adds."""

import numpy as np
import pytest
import torch

from raylens.channels.sets import Channels
from raylens.config.settings import Scenario, Settings
from raylens.env.vector import BeamSelectionVectorEnv
from raylens.networks.direction_powers import CORRECTED_SLOTS, PREFIX, LearnedBayes
from raylens.networks.sounding import DirectionNetwork
from raylens.networks.weights import weights_of
from raylens.parts.belief import LearnedBelief
from raylens.schemes.batches import as_batch
from raylens.schemes.probing.rules import even
from raylens.schemes.probing.sbl import FLAT
from raylens.schemes.probing.stage import Probing
from raylens.training.precoder_actor import PrecoderTrainer

SMALL = {"antennas": 16, "users": 3, "rf_chains": 3, "snr_db": 25, "pilot_snr_db": 30, "pilot_slots": 2}


def compiled(network):
    return LearnedBayes({PREFIX + name: values for name, values in weights_of(network).items()})


def slots_of(infer, **changes):
    held = Channels().held_out("test", Scenario(**SMALL | changes), 1)
    return list(Probing(even).slots(as_batch(held.seen)[0], held.problem, infer))


@pytest.mark.parametrize(
    "changes", [{}, {"pilot_slots": 5}, {"rows": 2, "polarisations": 2, "subcarriers": 6}]
)
def test_the_torch_twin_gives_the_same_posteriors(changes):
    torch.manual_seed(0)
    network = DirectionNetwork()
    with torch.no_grad():
        network.change.normal_(0, 0.2)
        network.profile.add_(0.05 * torch.randn_like(network.profile))
        slots = slots_of(compiled(network), **changes)
        twins = list(network([[heard] for heard, _ in slots]))
    for (_, posterior), twin in zip(slots[-CORRECTED_SLOTS:], twins, strict=True):
        np.testing.assert_allclose(twin.mean[0], posterior.mean, atol=2e-3)
        np.testing.assert_allclose(twin.variance[0], posterior.variance, rtol=2e-2, atol=1e-6)
    assert not np.allclose(slots[-1][1].variance, slots_of(FLAT, **changes)[-1][1].variance, rtol=0.1)


def test_untrained_it_is_sparse_bayesian_learning():
    learned, classical = (slots_of(infer)[-1][1] for infer in (compiled(DirectionNetwork()), FLAT))
    np.testing.assert_allclose(learned.mean, classical.mean, atol=1e-6)


def test_training_lowers_the_error_and_resumes_exactly():
    settings = Settings(
        scenario=SMALL | {"sector": 0.3, "echo_spread": 0.1},
        probing={"updates": 25},
        precoder={"batch_size": 4},
    )
    held, trainer = Channels().held_out("test", settings.scenario, 60), PrecoderTrainer()

    def error(weights):
        estimator = LearnedBelief(settings, weights["estimate"])
        belief = estimator(Probing(even)(as_batch(held.seen), held.problem, estimator.posterior))
        return np.mean(np.abs(belief.mean[:, 0] - held.true) ** 2)

    untrained = error(trainer.begin(settings, Channels()))
    trainer.train([], 1.0)
    saved, loss = trainer.snapshot(), trainer.train([], 0.3)[1]
    assert error(trainer.snapshot()["weights"]) < 0.9 * untrained
    trainer.return_to(saved)
    assert trainer.train([], 0.3)[1] == loss


def test_the_env_rewards_a_probed_episode_on_the_true_channel():
    env = BeamSelectionVectorEnv(2, **SMALL)
    env.reset(seed=0)
    *_, last = [env.step(np.full(2, action)) for action in (0, 1, 2)]
    assert last[2].all() and (last[4]["sum_rate"] > 1).all()
