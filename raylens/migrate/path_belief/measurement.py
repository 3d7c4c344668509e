"""The learned part for the stage `estimate`: a belief that is worked out only for the rows that are taken."""

import functools
from collections.abc import Sequence

import numpy as np

from raylens.kernels.estimation.nomp import MOST_PATHS, distrust, with_residual
from raylens.kernels.estimation.profiles import fit_profiles
from raylens.link.belief import Belief, Estimate
from raylens.link.delays import from_taps, to_taps, variance_from_taps
from raylens.link.problem import Problem
from raylens.migrate.path_belief.compiled import CompiledBelief
from raylens.migrate.path_belief.features import ENTRY_FEATURES, PARTS, Entries, Fit, describe_entries
from raylens.migrate.path_belief.structure import ALL_FEATURES, ALL_PARTS, describe_structure
from raylens.schemes.estimators import PROFILE_ROUNDS, PROFILE_TERMS, nomp, with_angular_error
from raylens.schemes.paths import shared_paths_of
from raylens.schemes.refinement import places

UNEXPLAINED = 0.1  # where NOMP has found too little, this share of its residual still draws the cut's eye


def fit_paths(seen: np.ndarray, problem: Problem) -> Fit:
    """NOMP on each delay of one channel, (subcarriers, beams, users)."""
    taps = to_taps(np.ascontiguousarray(seen))
    delays, beams, users = taps.shape
    side_by_side = np.ascontiguousarray(taps.swapaxes(0, 1)).reshape(1, beams, delays * users)
    gains, positions, fit = shared_paths_of(side_by_side, problem.array_for(beams), problem.pilot_noise)
    fit = np.ascontiguousarray(fit.reshape(beams, delays, users).swapaxes(0, 1))
    gains, positions = gains.reshape(delays, users, MOST_PATHS, -1), positions.reshape(delays, users, -1, 2)
    return Fit(taps, fit, distrust(taps, fit, problem.pilot_noise), gains, positions)


class Measurement:
    """One channel as it is seen, (subcarriers, beams, users), as an `Estimate`.

    Without a network, the belief is that of the classical estimator `nomp`. With `structure`, the network is
    also shown the links between delays, rows and polarisations, where there are any.
    """

    exact = False

    def __init__(
        self,
        seen: np.ndarray,
        problem: Problem,
        network: CompiledBelief | None = None,
        structure: bool = False,
    ) -> None:
        self.seen, self.problem, self._network = seen, problem, network
        self.shape, self._array = seen.shape, problem.array_for(seen.shape[1])
        self._structure = structure and (len(seen) > 1 or not self._array.is_linear)
        self._taken: tuple[np.ndarray, Belief] | None = None

    @functools.cached_property
    def found(self) -> Fit:
        return fit_paths(self.seen, self.problem)

    @functools.cached_property
    def _profiles(self) -> np.ndarray:
        """The Wiener filter's powers. On one subcarrier, the array's rows stand in for the delays."""
        taps, noise = self.found.seen, self.problem.pilot_noise
        if not noise:
            return np.zeros(taps.shape)
        planes = taps if len(taps) > 1 else taps.reshape(-1, self._array.columns, taps.shape[2])
        return fit_profiles(planes, noise, PROFILE_TERMS, PROFILE_ROUNDS).reshape(taps.shape)

    @property
    def mean(self) -> np.ndarray:
        return self._with_residual(0.0)

    @property
    def outline(self) -> np.ndarray:
        return self._with_residual(UNEXPLAINED)

    def _with_residual(self, least: float) -> np.ndarray:
        if not self.problem.pilot_noise:
            return self.seen
        taps, fit, kept, *_ = self.found
        estimate = with_residual(taps, fit, kept, least)
        if self._structure and len(taps) > 1:  # the two err in different ways
            estimate = (estimate + taps * (self._profiles / (1 + self._profiles))) / 2
        return from_taps(estimate)

    def entries(self, beams: np.ndarray) -> Entries:
        """What the network is given of some rows, (delays, rows, users, ...)."""
        problem, height, beams = self.problem, self._array.rows, np.ascontiguousarray(beams)
        shape = (self.shape[0], len(beams), self.shape[2])
        parts, features = (ALL_PARTS, ALL_FEATURES) if self._structure else (PARTS, ENTRY_FEATURES)
        entries = Entries(
            np.empty(shape, np.complex128),
            np.zeros((*shape, parts), np.complex64),
            np.empty((*shape, 2), np.float32),
            np.zeros((*shape, features), np.float32),
        )
        describe_entries(
            self.found, height, beams, problem.pilot_noise, problem.beam_shift, problem.noise, entries
        )
        if self._structure:
            describe_structure(self.found, self._profiles, height, beams, problem.pilot_noise, entries)
        return entries

    def take(self, beams: np.ndarray) -> Belief:
        """The chosen beams are among the candidates, whose belief is therefore kept."""
        if self._taken is not None:
            candidates, belief = self._taken
            at = places(beams, candidates)
            if candidates[at].tolist() == beams.tolist():
                return belief.take(at)
        self._taken = beams, self._believe(beams)
        return self._taken[1]

    def _believe(self, beams: np.ndarray) -> Belief:
        if self._network is None:
            classical = with_angular_error(nomp(self.seen[None], self.problem), self.problem)
            return classical.samples()[0].take(beams)
        mean, direction, variance = self._network.believe(self.entries(beams))
        return Belief(from_taps(mean), from_taps(direction), variance_from_taps(variance))

    def of_users(self, users: np.ndarray) -> "Measurement":
        users = users.ravel()
        some = Measurement(self.seen.take(users, axis=2), self.problem, self._network, self._structure)
        # Of the arrays of a fit, the first three end in the users, and the others have them second.
        some.found = Fit(*(part.take(users, axis=2 if n < 3 else 1) for n, part in enumerate(self.found)))
        return some

    def samples(self) -> Sequence[Estimate]:
        raise TypeError("a measurement is of one channel")


class Measurements:
    """A batch of them."""

    exact = False

    def __init__(self, each: Sequence[Measurement], shape: tuple[int, ...]) -> None:
        self._each, self.shape = each, shape

    @functools.cached_property
    def mean(self) -> np.ndarray:
        return np.array([one.mean for one in self._each])

    @property
    def outline(self) -> np.ndarray:
        return np.array([one.outline for one in self._each])

    def take(self, beams: np.ndarray) -> Belief:
        return Belief.stacked([one.take(own) for one, own in zip(self._each, beams, strict=True)])

    def of_users(self, users: np.ndarray) -> "Measurements":
        each = [one.of_users(own) for one, own in zip(self._each, users, strict=True)]
        return Measurements(each, (*self.shape[:3], users.shape[-1]))

    def samples(self) -> Sequence[Measurement]:
        return self._each
