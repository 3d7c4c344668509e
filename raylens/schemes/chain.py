"""A classical scheme in three stages: an estimator, a selector and a precoder."""

from dataclasses import replace
from typing import Self

import numpy as np

from raylens.errors import InputError
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.rates import take_beams
from raylens.plugins import find
from raylens.schemes import band
from raylens.schemes.estimators import ESTIMATORS, Estimator, with_angular_error
from raylens.schemes.mixture import COMPONENTS, Mixture
from raylens.schemes.objectives import REFINED, SEARCHED, backward_for, best_precoder, exchange, worth
from raylens.schemes.precoders import PRECODERS, Aimed, wmmse
from raylens.schemes.refinement import refine_designs
from raylens.schemes.robust import backward, robust, robust_swap, whitened_mean
from raylens.schemes.scheduling import SCHEDULERS, pairs, swap_users, users_and_beams
from raylens.schemes.search import check_exhaustive, exhaustive, swap
from raylens.schemes.selectors import SELECTORS, Selector, best, centre, fd, greedy, ia, mm, ms
from raylens.schemes.solver import Choice, Solver

BACKWARD, ROBUST = "backward", "robust"  # the selector and the precoder that take a whole belief


class Chain(Solver):
    """Without an estimator, only `backward` and `robust` heed the error.

    `level` scales the estimator's threshold, or its number of components. The selector and the precoder
    assume an SNR that is `backoff_db` lower than the real one, which makes them trust the channel less.
    With more users than RF chains, the `scheduler` first chooses whom to serve.
    """

    def __init__(
        self,
        selector: str,
        precoder: str,
        estimator: str = "raw",
        level: float = 1.0,
        backoff_db: float = 0.0,
        scheduler: str | None = None,
    ) -> None:
        first = f"{estimator}{f'@{level:g}' * (level != 1)}-" * (estimator != "raw")
        first += f"{scheduler}-" * bool(scheduler)
        self.name = f"{first}{selector}-{precoder}{f'@{backoff_db:g}' * bool(backoff_db)}"
        self.estimator, self.level, self.backoff_db = estimator, level, backoff_db
        self.estimate: Estimator | None = ESTIMATORS.get(estimator)
        self._select = None if selector == BACKWARD else find("selector", selector, SELECTORS)
        self._precode = None if precoder == ROBUST else PRECODERS[precoder]
        self._schedule = SCHEDULERS[scheduler] if scheduler else swap_users if self._select is swap else pairs

    def __repr__(self) -> str:
        return f"scheme({self.name!r})"

    def fit(self, channels: np.ndarray) -> Self:
        """Fit the estimator `lmmse` or `gmm`. Other estimators need no fitting, and ignore this.

        Args:
            channels: True training channels of the site, (samples, beams, users).
        """
        if self.estimator in COMPONENTS:
            h = np.asarray(channels)
            if h.ndim != 3 or h.dtype.kind not in "cfiu" or not np.isfinite(h).all() or not h.any():
                raise InputError(
                    "fit takes finite channels of the shape (samples, beams, users), not all zero"
                )
            self.estimate = Mixture(h.astype(complex), max(round(COMPONENTS[self.estimator] * self.level), 1))
        return self

    def chains_used(self, beams: int, users: int, rf_chains: int) -> int:
        if isinstance(self.estimate, Mixture) and self.estimate.beams != beams:
            raise InputError(f"{self.name} was fitted to {self.estimate.beams} beams, not {beams}")
        if self._select is fd:
            return super().chains_used(beams, users, beams)
        chains = super().chains_used(beams, users, rf_chains)
        if self._select is exhaustive:
            check_exhaustive(beams, chains)
        return chains

    def believe(self, h: np.ndarray, problem: Problem) -> Belief:
        """The first stage. h: (samples, beams, users)."""
        if self.estimate is None:
            raise InputError(
                f"{self.name} must learn the site first: call .fit(true_channels), or add --fit FILE"
            )
        belief = self.estimate(h, problem, self.level)
        return with_angular_error(belief, problem) if self._heeds_direction else belief

    @property
    def _heeds_direction(self) -> bool:
        return self._select is None or self._precode is None

    def choose(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        if self.estimator == "raw" and not self._heeds_direction:
            return self._plainly(h, self._selection(h, self._backed_off(problem)), problem, refine)
        return self.choose_for(self.believe(h, problem), problem, refine)

    def choose_for(self, belief: Belief, problem: Problem, refine: bool = False) -> Choice:
        """The second and third stage."""
        assumed, beliefs = self._backed_off(problem), belief.samples()
        noise, searching = assumed.noise, self._precode is None and self._select is swap
        if self._select is None:
            beams = np.stack([backward(one, problem.rf_chains, noise) for one in beliefs])
        else:
            h = belief.mean if self._precode else np.stack([whitened_mean(one, noise) for one in beliefs])
            beams = greedy(h, problem.rf_chains, noise, wmmse) if searching else self._selection(h, assumed)
        if self._precode:
            return self._plainly(belief.mean, beams, problem, refine)
        if searching or refine:
            beams = np.stack([robust_swap(one, own, noise) for one, own in zip(beliefs, beams, strict=True)])
        return Choice(beams, np.stack([robust(one, noise) for one in belief.take(beams).samples()]))

    def choose_users(self, h: np.ndarray, problem: Problem) -> np.ndarray:
        return self._schedule(self.believe(h[None], problem).mean[0], self._backed_off(problem))

    def choose_for_objective(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        [belief], assumed = self.believe(h[None], problem).samples(), self._backed_off(problem)
        heeded = Belief.certain(belief.mean) if self._precode else belief  # by the precoder
        precoder, noise = Aimed(self._precode or wmmse, assumed), assumed.noise
        rows = belief.mean if self._precode else whitened_mean(belief, noise)
        if self._select is None:
            beams = backward_for(belief, assumed)
        elif self._select is swap and precoder.precoder is wmmse:
            starts = backward_for(heeded, assumed), users_and_beams(rows, assumed)[1]
            ends = [exchange(heeded, start, assumed, SEARCHED) for start in starts]
            beams = max(ends, key=lambda end: worth(heeded.take(end), assumed))
        else:
            [beams] = self._select(rows[None], problem.rf_chains, noise, precoder)
        if refine:
            beams = exchange(heeded, beams, assumed, REFINED)
        if refine or not self._precode:
            return Choice(beams, best_precoder(heeded.take(beams), assumed))
        return Choice(beams, precoder(rows[beams][None], noise)[0])

    def select_for_band(self, h: np.ndarray, problem: Problem) -> np.ndarray:
        some, assumed = band.sampled(h), self._backed_off(problem)

        def by(select: Selector | None) -> np.ndarray:
            if select is None or select is greedy:
                return (band.greedy_for_band if select else band.backward_for_band)(some, assumed)
            if select is best:
                return band.best_for_band(some, assumed, [by(one) for one in (mm, ia, ms, greedy)])
            if select is swap:
                ends = [
                    band.exchange_for_band(some, by(start), assumed, SEARCHED) for start in (greedy, None)
                ]
                return band.best_for_band(some, assumed, ends)
            if select is exhaustive:
                raise InputError("exhaustive search is for one subcarrier: use the selector swap for a band")
            rows = h[len(h) // 2] if select is centre else band.summed(h)
            return select(rows[None], problem.rf_chains, assumed.noise, self._precode or wmmse)[0]

        return by(self._select)

    def precode_band(self, selected: np.ndarray, problem: Problem) -> np.ndarray:
        assumed = self._backed_off(problem)
        return (
            self._precode(selected, assumed.noise)
            if self._precode
            else super().precode_band(selected, assumed)
        )

    def _backed_off(self, problem: Problem) -> Problem:
        return replace(problem, snr_db=problem.snr_db - self.backoff_db) if self.backoff_db else problem

    def _selection(self, h: np.ndarray, assumed: Problem) -> np.ndarray:
        assert self._select is not None
        return self._select(h, assumed.rf_chains, assumed.noise, self._precode or wmmse)

    def _plainly(self, h: np.ndarray, beams: np.ndarray, problem: Problem, refine: bool) -> Choice:
        """Precode as if h were the true channel."""
        assert self._precode is not None
        noise = self._backed_off(problem).noise
        precoder = self._precode(take_beams(h, beams), noise)
        return refine_designs(h, beams, precoder, noise) if refine else Choice(beams, precoder)
