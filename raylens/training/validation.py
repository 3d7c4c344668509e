"""A model's score on the validation channels."""

import numpy as np

from raylens.channels.sets import Channels
from raylens.config.settings import Settings
from raylens.link.rates import jain_index, take_beams
from raylens.model import Model
from raylens.schemes import scheme


class Validation:
    """The same channels at every iteration, and for every trial of the same scenario."""

    def __init__(self, settings: Settings, channels: Channels) -> None:
        self._sets = channels.validation(settings.scenario, settings.mix, settings.data.validation_samples)
        self._greedy = [
            take_beams(s.seen, scheme("greedy-rzf").solve_problem(s.seen, s.problem).beams)
            for s in self._sets
        ]

    def score(self, model: Model) -> dict[str, float]:
        """The metrics are explained in docs/tracking.md."""
        rates, values, repeats, precoder_rates = [], [], [], []
        for channels, greedy in zip(self._sets, self._greedy, strict=True):
            problem = channels.problem
            if model.settings.env.mask:
                design = model.solve_problem(channels.seen, problem)
                beams, precoder = design.beams, design.precoder
            else:
                beams, share = model.play_problem(channels.seen, problem)
                precoder = model.precoder.precode(take_beams(channels.seen, beams), problem.noise)
                repeats.append(share)
            rates.append(problem.rates(channels.true, beams, precoder))
            values.append(problem.value(rates[-1]))
            precoder_rates.append(model.precoder.sum_rates(greedy, np.full(len(greedy), problem.noise)))
        return {
            "validation/sum_rate": float(np.mean(values)),
            "validation/weakest_rate": float(np.mean([r.min(axis=1) for r in rates])),
            "validation/jain_index": float(np.mean([jain_index(r) for r in rates])),
            "validation/repeat_share": float(np.mean(repeats or [0.0])),
            "validation/precoder_sum_rate": float(np.mean(precoder_rates)),
        }
