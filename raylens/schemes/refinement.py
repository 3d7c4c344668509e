"""The local search behind `refine=True`, after any scheme."""

import numpy as np

from raylens.kernels.candidates import shortlist, usual_candidates
from raylens.kernels.duality import downlink_precoder
from raylens.kernels.refine import dual_powers, refine
from raylens.link.rates import take_beams, user_rates
from raylens.schemes.solver import Choice


def refine_designs(h: np.ndarray, beams: np.ndarray, precoder: np.ndarray, noise: float) -> Choice:
    """Improve designs; none comes back worse. Shapes as in `Design`."""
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
