"""The learned belief without torch. Its twin `raylens.networks.belief` explains and trains it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from raylens.kernels.estimation.gated import GATES, HEAD_INPUTS, PRODUCTS, Head, Layer, conclude, gated_step
from raylens.link.grid_transform import padded_length, to_beams, to_grid
from raylens.networks.evidence import KNOTS, MAPS, REACHES, WIDTH, Evidence, layout_of

_HEAD = {
    "head.weight": (WIDTH, 2 * WIDTH + HEAD_INPUTS),
    "head.bias": (WIDTH,),
    "out.weight": (2, WIDTH),
    "out.bias": (2,),
}
_LAYER = {
    "local": (WIDTH, PRODUCTS + 5),
    "mix": (WIDTH, 7 * WIDTH),
    "bias": (WIDTH,),
    "of_plane": (WIDTH, WIDTH),
    "of_direction": (WIDTH, WIDTH),
    "gates": (GATES + 4, WIDTH),
    "gate_bias": (GATES + 4,),
}
_SHAPES = {"site": (WIDTH, 2 * KNOTS), "guided": (WIDTH, MAPS), **_HEAD}
_SHAPES |= {f"layers.{n}.{name}": shape for n in range(len(REACHES)) for name, shape in _LAYER.items()}


class _ForGrid(NamedTuple):
    """The network as the kernels take it on one grid."""

    axes: np.ndarray
    layers: list[Layer]
    first_state: np.ndarray  # (WIDTH, padded places)


class CompiledBelief:
    """Called as `BeliefNetwork` is, with arrays."""

    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        if {name: values.shape for name, values in weights.items()} != _SHAPES:  # the kernels do not check
            raise ValueError("its belief does not have the expected layers")
        self._weights = {name: np.array(values, np.float32, order="C") for name, values in weights.items()}
        self._head = Head(*(self._weights[name] for name in _HEAD))
        self._grids: dict[tuple[int, ...], _ForGrid] = {}

    def __call__(self, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
        seen, guide = evidence
        gradient, (users, _, delays, polarisations, rows, columns) = to_grid(seen), seen.shape
        paths, places = np.zeros_like(gradient), gradient[0, 0].size
        axes, layers, first_state = self._for_grid(gradient.shape[2:])
        hidden = first_state[None].repeat(users, axis=0)
        if guide is None:
            heard = np.ones((users, seen[0, 0].size), np.float32)
            doubt = np.zeros_like(heard)
        else:
            paths = guide.gradient(paths)
            hidden[..., :places] += np.tile(self._weights["guided"] @ guide.maps, delays)
            heard, doubt = np.tile(guide.heard, delays), np.tile(guide.doubt, delays)
        for number, (layer, reach) in enumerate(zip(layers, REACHES, strict=True)):
            if guide is not None:
                gradient = guide.gradient(paths)
            elif number:
                gradient = to_grid(seen - to_beams(paths))
            gated_step(_flat(paths), _flat(gradient), hidden, axes, delays * polarisations, reach, layer)
        mean = to_beams(paths)
        variance = conclude(_flat(mean), _flat(seen), hidden, heard, doubt, columns, min(rows, 2), self._head)
        return mean, variance.reshape(seen[:, 0].shape)

    def _for_grid(self, shape: tuple[int, ...]) -> _ForGrid:
        if shape not in self._grids:
            self._grids[shape] = self._laid_out(*shape)
        return self._grids[shape]

    def _laid_out(self, delays: int, polarisations: int, vertical: int, horizontal: int) -> _ForGrid:
        shape, layout = (delays, polarisations, vertical, horizontal), layout_of(delays, vertical, horizontal)
        axes = [
            (shape[place], np.prod(shape[4 + place + 1 :], dtype=int), sign) for place, sign in layout.axes
        ]
        layers = []
        for number in range(len(REACHES)):
            whole = Layer(*(self._weights[f"layers.{number}.{name}"] for name in Layer._fields))
            layers.append(
                whole._replace(
                    local=whole.local.take(layout.products, axis=1),
                    mix=whole.mix.take(layout.neighbours, axis=1),
                    gates=whole.gates[layout.gates],
                    gate_bias=whole.gate_bias[layout.gates],
                )
            )
        code = np.tile(self._weights["site"] @ layout.site.reshape(2 * KNOTS, -1), delays * polarisations)
        return _ForGrid(
            np.array(axes, np.int64),
            layers,
            np.pad(code, [(0, 0), (0, padded_length(code.shape[1]) - code.shape[1])]),
        )


def _flat(signal: np.ndarray) -> np.ndarray:
    """A view as (users, 2, places)."""
    return signal.reshape(len(signal), 2, -1)
