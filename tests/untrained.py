"""Models with random weights, for tests that need no training."""

from raylens import Model, resolve


def untrained(values):
    return Model.untrained(resolve(values))


def in_torch(model):
    """The same model with its Q-network in torch."""
    return Model(model.settings, model.weights, compiled=False)


def with_untrained(model, *stages):
    blank = Model.untrained(model.settings).weights
    return Model(model.settings, model.weights | {stage: blank[stage] for stage in stages})
