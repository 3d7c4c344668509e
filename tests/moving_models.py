"""Tiny settings and models for users who move."""

import functools

import numpy as np

import raylens

TINY_TRACKS = {
    "scenario": {"antennas": 16, "users": 3, "rf_chains": 3, "snr_db": 30, "pilot_snr_db": 30, "frames": 10},
    "tracker": {"tuned": False, "updates": 3},
    "dqn": {"envs": 4, "learning_starts": 64, "batch_size": 32, "steps_per_update": 16, "buffer_size": 1000},
    "budget": {"iterations": 2, "steps_per_iteration": 160},
    "data": {"validation_samples": 3, "test_samples": 4},
}


def on_tracks(*changes):
    return raylens.resolve(TINY_TRACKS, *changes)


def with_random_heads(settings):
    """Untrained, a model of tracks is the classical scheme. This one's networks have opinions."""
    rng, blank = np.random.default_rng(0), raylens.Model.untrained(settings)
    weights = {
        stage: {name: (one + rng.normal(0, 0.2, one.shape)).astype(one.dtype) for name, one in part.items()}
        for stage, part in blank.weights.items()
    }
    return raylens.Model(settings, weights)


@functools.cache
def lively():
    return with_random_heads(on_tracks())
