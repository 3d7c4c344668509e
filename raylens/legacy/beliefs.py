"""The candidates of one channel, and what the env held of them, as raylens 0.2.0 gave them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from raylens.config.settings import Settings
from raylens.env.candidates import Shortlisting
from raylens.env.episodes import Episodes
from raylens.env.examples import Example
from raylens.kernels.estimation.features import ENTRY_FEATURES, PARTS, Entries, Fit, describe_entries
from raylens.kernels.estimation.nomp import Paths, distrust
from raylens.kernels.selection.candidates import Shortlist
from raylens.legacy.selection_kernels import describe_outlook, whitened
from raylens.link.belief import Belief
from raylens.link.problem import Problem
from raylens.networks.compiled_belief import CompiledBelief
from raylens.networks.measurement import Measurement
from raylens.networks.stages import open_pipeline
from raylens.schemes import elimination
from raylens.schemes.band import summed
from raylens.schemes.objectives import best_precoder


class Candidates(NamedTuple):
    shortlist: Shortlist
    evidence: Entries | None
    belief: Belief
    rows: np.ndarray
    outlook: np.ndarray


def gather_evidence(
    seen: np.ndarray, paths: Paths, rows: np.ndarray, pilot_noise: float, shift: float, noise: float
) -> Entries:
    positions = np.stack([np.zeros_like(paths.positions), paths.positions], axis=-1)
    parts = (
        seen,
        paths.fit,
        distrust(seen[None], paths.fit[None], pilot_noise)[0],
        paths.gains[..., None],
        positions,
    )
    shape = (1, len(rows), seen.shape[1])
    entries = Entries(
        np.empty(shape, np.complex128),
        np.zeros((*shape, PARTS), np.complex64),
        np.empty((*shape, 2), np.float32),
        np.zeros((*shape, ENTRY_FEATURES), np.float32),
    )
    fit = Fit(*(np.ascontiguousarray(part[None]) for part in parts))
    describe_entries(fit, 1, rows, float(pilot_noise), float(shift), float(noise), entries)
    return Entries(*(part[0] for part in entries))


def cut(h: np.ndarray, noise: float, count: int, rule: str) -> Shortlist:
    return elimination.cut(h[None], Problem.at_noise(1, noise), count, rule)


def candidates_for(
    settings: Settings, h: np.ndarray, problem: Problem, count: int, network: CompiledBelief | None
) -> Candidates:
    [estimate] = open_pipeline(settings, network).estimate(h.reshape(1, -1, *h.shape[-2:]), problem).samples()
    found = Shortlisting(settings)(estimate, problem, count)
    evidence = None
    if isinstance(estimate, Measurement):
        evidence = Entries(*(part[0] for part in estimate.entries(found.shortlist.beams)))
    further = (
        found.further if found.further.size else np.zeros((count, Shortlisting(settings).width), np.float32)
    )
    belief = found.belief.map(lambda part: part[0]) if h.ndim == 2 else Belief(summed(found.belief.mean))
    return Candidates(found.shortlist, evidence, belief.filled(), found.rows, further)


def precode_for(selected: Belief, problem: Problem, network: CompiledBelief | None) -> np.ndarray:
    if network and problem.plain:
        return network.precode_belief(selected, problem.noise)
    return best_precoder(selected, problem)


def believed_candidates(
    h: np.ndarray,
    problem: Problem,
    count: int,
    rule: str,
    network: CompiledBelief | None,
    aimed: bool = False,
) -> Candidates:
    measured, noise = Measurement(h[None], problem, network), problem.noise
    outline = elimination.at_own_powers(measured.outline, problem) if aimed else measured.outline
    listed = elimination.cut(outline, problem, count, rule)
    [belief] = measured.take(listed.beams).samples()
    columns, evidence = (
        whitened(*belief, noise),
        Entries(*(part[0] for part in measured.entries(listed.beams))),
    )
    outlook = describe_outlook(*belief, columns, problem.rf_chains, noise)
    return Candidates(listed, evidence, belief, np.ascontiguousarray(columns[:, : h.shape[1]]), outlook)


def _as_arrays(
    examples: Sequence[Example | None], settings: Settings, rows: int, users: int
) -> dict[str, np.ndarray]:
    each = []
    for example in filter(None, examples):
        own = {"true": example.true[0]}
        if settings.has_belief:
            entries = example.entries or Measurement(example.seen, example.problem).entries(example.beams)
            own |= {name: part[0] for name, part in entries._asdict().items()}
        padding = [(0, rows - len(example.beams)), (0, users - example.seen.shape[2]), (0, 0)]
        each.append({name: np.pad(part, padding[: part.ndim]) for name, part in own.items()})
    return {name: np.array([own[name] for own in each]) for name in (each[0] if each else ())}


def hindsight(self: Episodes, which: np.ndarray) -> dict[str, np.ndarray]:
    examples = self.examples(which, self.weights[which])
    return _as_arrays(examples, self._settings, self.rf_chains[which].max(initial=1), self.weights.shape[1])


def chosen(
    self: Episodes, names: Sequence[str], which: np.ndarray, free: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    described = set(names) & set(Entries._fields)
    arrays = _as_arrays(self._examples, self._settings, *self.means.shape[2:]) if described else {}
    return {
        name: self._chosen(arrays[name] if name in described else getattr(self, name), which, free)
        for name in names
    }


def _last_hindsight(self: Any) -> dict[str, np.ndarray]:
    return _as_arrays(self.examples, self.settings, self.settings.most_chains, self.settings.most_users)


last_hindsight = property(_last_hindsight)
direction = property(lambda self: self.directions[:, 0])
variance = property(lambda self: self.variances[:, 0])
outlook = property(lambda self: self.further)
band = property(lambda self: self.truths)
