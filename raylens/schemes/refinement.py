"""The stage `refine`, after any scheme."""

from dataclasses import dataclass

import numpy as np

from raylens.kernels.precoding.duality import downlink_precoder
from raylens.kernels.refinement.search import dual_powers, refine
from raylens.kernels.selection.candidates import shortlist, usual_candidates
from raylens.link.belief import Belief
from raylens.link.rates import take_beams, user_rates
from raylens.schemes.design import Choice
from raylens.schemes.elimination import on_sample
from raylens.schemes.precoding import Precoding
from raylens.schemes.scheduling import Served
from raylens.schemes.search import REFINED, SEARCHED
from raylens.schemes.selection import Selection


@dataclass(frozen=True)
class Refinement:
    """A local search over the beams under `precoding`. On an exact channel no design comes back worse."""

    precoding: Precoding

    def __call__(self, served: Served, selection: Selection, choice: Choice) -> Choice:
        belief, problem = served.belief, served.problem
        exact = belief.exact or not self.precoding.heeds_errors
        plain_narrowband = problem.plain and belief.shape[1] == 1
        if exact and plain_narrowband:
            beams, precoder = self.in_one_kernel(served, selection, served.gather(choice.precoder)[:, 0])
            return Choice(beams, served.spread(precoder[:, None]))
        refined = served.precode(
            self.precoding,
            self._searched(served, selection, SEARCHED if plain_narrowband and not exact else REFINED),
        )
        if exact:
            worse = ~(served.value(refined) >= served.value(choice))
            refined.beams[worse], refined.precoder[worse] = choice.beams[worse], choice.precoder[worse]
        return refined

    def _searched(self, served: Served, selection: Selection, tries: int) -> np.ndarray:
        beams, rows = np.empty_like(selection.beams), np.arange(served.belief.shape[2])
        for n, one in enumerate(served.belief.samples()):
            candidates = rows if selection.candidates is None else selection.candidates[n]
            among: Belief = on_sample(one.take(candidates))
            start = places(selection.beams[n], candidates)
            beams[n] = candidates[self.precoding.search(among, served.problem.part(n), start, tries)[0]]
        return beams

    def in_one_kernel(self, served: Served, selection: Selection, precoder: np.ndarray) -> Choice:
        """The fast path, for the plain sum-rate on one exact subcarrier. It has no axis for subcarriers."""
        return refine_designs(served.belief.mean[:, 0], selection.beams, precoder, served.problem.noise)


def places(beams: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Where each of the beams stands among the candidates."""
    return (beams[:, None] == candidates).argmax(axis=1)


def refine_designs(h: np.ndarray, beams: np.ndarray, precoder: np.ndarray, noise: float) -> Choice:
    """Improve narrowband designs for the plain sum-rate; none comes back worse. Shapes as in `Design`."""
    rf_chains = beams.shape[1]
    count = min(usual_candidates(rf_chains), h.shape[1])
    new_beams, new_precoder = np.empty_like(beams), np.empty_like(precoder)
    for n, one in enumerate(h):
        others = shortlist(one, noise, count).beams
        candidates = np.concatenate([beams[n], others[(others[:, None] != beams[n]).all(axis=1)]])
        scaled, chosen = one[candidates] / np.sqrt(noise), np.arange(rf_chains)
        start = dual_powers(scaled[:rf_chains], np.ascontiguousarray(precoder[n]))
        powers, errors = refine(scaled, chosen, start)
        new_beams[n], new_precoder[n] = candidates[chosen], downlink_precoder(scaled[chosen], powers, errors)
    before = user_rates(take_beams(h, beams), precoder, noise).sum(axis=-1)
    worse = ~(user_rates(take_beams(h, new_beams), new_precoder, noise).sum(axis=-1) >= before)
    new_beams[worse], new_precoder[worse] = beams[worse], precoder[worse]
    return Choice(new_beams, new_precoder)
