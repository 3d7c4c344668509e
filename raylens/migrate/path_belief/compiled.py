"""The network that corrects NOMP, without torch. Its twin `network` explains and trains it."""

from collections.abc import Mapping

import numpy as np

from raylens.link.belief import Belief
from raylens.migrate.path_belief.features import ENTRY_FEATURES, PARTS, Entries
from raylens.migrate.path_belief.gates import BeliefWeights, form_belief
from raylens.migrate.path_belief.structure import ALL_FEATURES, ALL_PARTS

WEIGHT_NAMES = tuple(
    f"{layer}.{part}" for layer in ("first", "second", "gates") for part in ("weight", "bias")
)


def resized(weights: Mapping[str, np.ndarray], structure: bool) -> dict[str, np.ndarray]:
    """A belief's weights with or without the inputs from structure. Those that are new are 0."""
    parts, features = (ALL_PARTS, ALL_FEATURES) if structure else (PARTS, ENTRY_FEATURES)

    def with_rows(array: np.ndarray, count: int) -> np.ndarray:
        return np.concatenate(
            [array[:count], np.zeros((max(count - len(array), 0), *array.shape[1:]), array.dtype)]
        )

    found = {name: weights[name] for name in WEIGHT_NAMES}
    found["first.weight"] = with_rows(found["first.weight"].T, features).T
    for name in ("gates.weight", "gates.bias"):
        mean, direction = np.split(found[name][:-2], 2)
        found[name] = np.concatenate([with_rows(mean, parts), with_rows(direction, parts), found[name][-2:]])
    return found


def _for_kernel(weights: Mapping[str, np.ndarray]) -> BeliefWeights:
    return BeliefWeights(*(np.array(weights[name], np.float32, order="C") for name in WEIGHT_NAMES))


class CompiledBelief:
    def __init__(self, weights: Mapping[str, np.ndarray], structure: bool) -> None:
        self._weights = _for_kernel(weights)
        parts, features = (ALL_PARTS, ALL_FEATURES) if structure else (PARTS, ENTRY_FEATURES)
        n, gates = len(self._weights.first), 2 * parts + 2  # the kernel does not check bounds
        if [w.shape for w in self._weights] != [(n, features), (n,), (n, n), (n,), (gates, n), (gates,)]:
            raise ValueError("its belief's layers do not fit together")
        self.structure = structure
        self._narrowed = _for_kernel(resized(weights, structure=False))

    def believe(self, evidence: Entries) -> Belief:
        """The belief about the entries that are described."""
        plain = evidence.features.shape[-1] == ENTRY_FEATURES
        if not (plain or self.structure):
            raise ValueError("this belief takes no inputs from structure")
        return Belief(*form_belief(evidence, self._narrowed if plain else self._weights))
