"""Selections that know their true channels, and so can be paid."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from raylens.config.settings import Settings
from raylens.env.selections import Selections
from raylens.env.shortlisted import Shortlisted, Yield
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.link.rates import user_rates
from raylens.parts.episode import Example, FinishedEpisode
from raylens.parts.precoding import RowPrecoding
from raylens.schemes.band import sample_indices, summed
from raylens.schemes.pipeline import Pipeline, Posed
from raylens.schemes.precoding import Precoding


class Episodes(Selections):
    """The pipeline poses each episode, the agent selects, and the pipeline finishes the design.

    Attributes:
        true: The candidates' rows as they are, with a band as one matrix: (episodes, slots, users).
    """

    def __init__(self, settings: Settings, count: int, slots: int, users: int) -> None:
        super().__init__(settings, count, slots, users)
        self.true = np.zeros_like(self.seen)
        self._channels: dict[int, Shortlisted] = {}

    def start(self, n: int, pipeline: Pipeline, h: np.ndarray, problem: Problem, true: np.ndarray) -> None:
        """Run the stages before `select` on the seen channel h, (beams, users), or on a band."""
        posed, judge = _posed(self._settings, pipeline, h, problem, true)
        belief, assumed = posed.served.belief.samples()[0], posed.served.problem.part(0)
        found, order, columns = self.open(n, belief, assumed)
        believed = found.belief.map(lambda part: np.ascontiguousarray(part[:, order][..., columns]))
        beams = found.shortlist.beams[order]
        channel = _shortlisted(posed, judge, beams, believed, found.subcarriers, columns)
        rows = summed(channel.served_rows(channel.true))
        self._channels[n], self.true[n] = channel, 0
        self.true[n, : len(rows), : rows.shape[1]] = rows

    def sum_rates(self, precoder: Precoding, which: np.ndarray, free: np.ndarray | None = None) -> np.ndarray:
        """What some episodes' chosen beams yield on the true channels.

        `free` flags other beams as the free ones. That is a look ahead, and is worked out to fewer digits.
        """
        return np.array([one.sum_rate for one in self.yields(precoder, which, free)])

    def values(self, precoder: Precoding, which: np.ndarray, free: np.ndarray | None = None) -> np.ndarray:
        """`sum_rates`, but of each episode's own objective."""
        return np.array([one.value for one in self.yields(precoder, which, free)])

    def yields(self, precoder: Precoding, which: np.ndarray, free: np.ndarray | None = None) -> list[Yield]:
        """Both, with the objective's slopes."""
        numbers, pipeline = np.arange(len(self.free))[which].tolist(), Pipeline(precode=precoder)
        chosen = self.exists & ~(self.free if free is None else free)
        found: dict[int, Yield] = {}
        if isinstance(precoder, RowPrecoding) and precoder.takes_padding:
            found = self._side_by_side(precoder, numbers, chosen, foreseen=free is not None)
        for n in numbers:
            if n not in found:
                work = self._channels[n].reached if free is None else self._channels[n].foreseen
                found[n] = work(pipeline, np.flatnonzero(chosen[n]))
        return [found[n] for n in numbers]

    def _side_by_side(
        self, precoder: RowPrecoding, numbers: list[int], chosen: np.ndarray, foreseen: bool
    ) -> dict[int, Yield]:
        """The fast path: the precoder takes all plain episodes among these at once, padding included."""
        channels, any_belief = self._channels, not precoder.heeds_errors
        plain = [n for n in numbers if channels[n].is_plain and (any_belief or channels[n].belief.exact)]
        if not plain:
            return {}
        order = np.argsort(~chosen[plain], axis=1, kind="stable")[:, : self.rf_chains[plain].max()]
        places = np.array(plain)[:, None], order
        seen, noise = self.seen[places] * chosen[places][..., None], self.noise[plain]
        if any(channels[n].example for n in plain):
            scale = noise[:, None, None] ** -0.5
            true = self.true[places] * chosen[places][..., None]
            rates = user_rates(true * scale, precoder.precode(seen * scale, 1.0), 1.0).sum(axis=-1)
        else:
            rates = precoder.foreseen_sum_rates(seen, noise) if foreseen else precoder.sum_rates(seen, noise)
        ones = np.ones(self.seen.shape[2])
        return {n: Yield(rate, rate, ones[: self.users[n]]) for n, rate in zip(plain, rates, strict=True)}

    def record(self, n: int, slopes: np.ndarray | None = None) -> FinishedEpisode:
        """Episode n with the beams that it has chosen, for the losses."""
        return self._channels[n].episode(np.flatnonzero(self.exists[n] & ~self.free[n]), slopes)

    def get_state(self) -> dict[str, Any]:
        arrays = {name: one.copy() for name, one in vars(self).items() if isinstance(one, np.ndarray)}
        return {"arrays": arrays, "channels": {str(n): one.get_state() for n, one in self._channels.items()}}

    def set_state(self, state: Mapping[str, Any]) -> None:
        vars(self).update({name: np.array(values) for name, values in state["arrays"].items()})
        self._channels = {int(n): Shortlisted.from_state(one) for n, one in state["channels"].items()}


def selected_episode(
    settings: Settings, pipeline: Pipeline, h: np.ndarray, problem: Problem, true: np.ndarray
) -> FinishedEpisode:
    """An episode in which the pipeline's own selector chooses, among all beams."""
    posed, judge = _posed(settings, pipeline, h, problem, true)
    served = posed.served
    [beams] = pipeline.select(served.belief, served.problem).beams
    [believed] = served.belief.take(beams[None]).samples()
    channel = _shortlisted(posed, judge, beams, believed, sample_indices(believed.mean), slice(None))
    return channel.episode(np.arange(len(beams)))


def _posed(
    settings: Settings, pipeline: Pipeline, h: np.ndarray, problem: Problem, true: np.ndarray
) -> tuple[Posed, np.ndarray | None]:
    """One channel of the users who count, and its true form if training is to be judged by that."""
    h, true = (one.reshape(1, -1, *one.shape[-2:]) for one in (h, true))
    counted = problem.goal.counted(h)[0].nonzero()[0]
    if len(counted) < h.shape[3]:
        h, true = h.take(counted, axis=3), true.take(counted, axis=3)
    posed = pipeline.pose(h, problem.serving(counted))
    is_idle = settings.env.skip_idle and posed.served.belief.exact and np.array_equal(true, h)
    return posed, true[0] if settings.in_hindsight and not is_idle else None


def _shortlisted(
    posed: Posed, true: np.ndarray | None, beams: np.ndarray, belief: Belief, sample: Any, columns: Any
) -> Shortlisted:
    """Some rows of a posed channel.

    Args:
        posed: One channel.
        true: (subcarriers, beams, users). Without it, the belief's mean is taken to be true.
        beams: The rows.
        belief: About those rows, with the served users in the order of `columns`.
        sample: Indexes the subcarriers on which beams are chosen.
        columns: Indexes the served users.
    """
    served = posed.served
    _, subcarriers, rows, everyone = posed.heard.seen.shape
    sampled = np.arange(subcarriers)[sample]
    users = (np.arange(everyone) if served.users is None else served.users[0])[columns]
    if served.users is not None and subcarriers > 1:
        belief = served.everyone.belief.take(beams[None]).samples()[0]
        channel = Shortlisted(belief, belief.mean, served.everyone.problem.part(0), sampled, users)
    else:
        problem = served.problem.part(0).serving(np.arange(len(users))[columns])
        channel = Shortlisted(belief, belief.mean, problem, sampled)
    if true is None:
        return channel
    told = served.problem.part(0).but(objective="sum_rate", weights=None)
    # Of a probed channel, only the belief may go on: the rows that were not heard are no input.
    seen = (
        posed.heard.seen[0].take(users, axis=2)
        if told.hears_all(rows)
        else served.belief.mean[0][..., columns]
    )
    true = true[:, beams]
    example = Example(seen, told, beams, sampled, true[sampled][..., users], np.ones(len(users)))
    return replace(channel, true=true[..., users] if channel.users is None else true, example=example)
