"""Signs that a flat antenna axis has another shape or order than the one that was given.

A wave turns by the same phase from each antenna of a row to the next, but not from one row to the next.
"""

import numpy as np

from raylens.channels.files.layout import Layout, element_places
from raylens.link.lens import AntennaArray

_SHORTEST = 8
_VECTORS = 256


def order_warning(values: np.ndarray, layout: Layout) -> str:
    """values: (rows, subcarriers, slots, elements), arranged by the layout. Empty if nothing looks wrong."""
    vectors = _unit_vectors(values[:, values.shape[1] // 2].reshape(-1, values.shape[3]))
    if len(vectors) < 2 or vectors.shape[1] < _SHORTEST:
        return ""
    array = layout.array
    if array is None:
        return _linear_warning(vectors, layout.order)
    stored = vectors[:, np.argsort(element_places(array, layout.order).ravel())]
    better = _better_order(stored, array, layout)
    if better is not None and "quadriga" in (better, layout.order) and array.polarisations > 1:
        return _other_order(better, layout)
    panels = vectors.reshape(-1, array.rows, array.columns)
    if layout.order:  # back in the order of the file
        panels = (panels[:, ::-1] if layout.order == "sionna" else panels).swapaxes(1, 2)
    warning = _shape_warning(_unit_vectors(panels.reshape(len(panels), -1)), array, layout.order)
    if not warning and better is not None:
        return _other_order(better, layout)
    return warning or _halves_warning(panels[:, :, 0], array, layout)


def _halves_warning(across: np.ndarray, array: AntennaArray, layout: Layout) -> str:
    """A break halfway across the runs, where a second polarisation begins. across: their first elements."""
    half, odd = divmod(across.shape[1], 2)
    if odd or half < 2 or _run_length(_unit_vectors(across[:: array.polarisations])) != half:
        return ""
    if array.polarisations > 1:
        return _other_order("", layout) if layout.order == "quadriga" else ""
    shape = f"{array.rows}x{half}" if layout.order else f"{half}x{array.columns}"
    return f"the array seems to have two halves, as two polarisations or panels make: give --array {shape}x2"


def _linear_warning(vectors: np.ndarray, order: str) -> str:
    antennas, run = vectors.shape[1], _run_length(vectors)
    in_pairs = antennas % 2 == 0 and _clearly_above(_coherence(vectors, 2), _coherence(vectors, 1) + 0.1)
    if in_pairs and order in ("", "quadriga"):
        rows = _run_length(_unit_vectors(vectors[:, ::2])) or 1
        cure = f"--array {rows}x{antennas // 2 // rows}x2"
        if not order:
            cure += f" and quadriga in --axes, or --array {antennas // 2}x2 for rows of two"
        return (
            "the array looks planar or dual-polarised, with its antennas in pairs as in QuaDRiGa's order, "
            f"but is read as linear: give {cure}"
        )
    if run is None:
        return ""
    dual = f", or 1x{run}x2 for two polarisations" if antennas == 2 * run else ""
    return (
        f"the array looks planar or dual-polarised, with its antennas in runs of {run}, but is read as "
        f"linear: give its shape, as in --array {_shape(antennas, run, order)}{dual}"
    )


def _better_order(stored: np.ndarray, array: AntennaArray, layout: Layout) -> str | None:
    """The order in which the waves turn clearly more steadily along the rows and the columns, if any."""

    def coherence(order: str) -> np.ndarray:
        panels = stored[:, element_places(array, order)]
        along = [_coherence(panels, 1, axis) for axis in (2, 3) if panels.shape[axis] > 1]
        return np.min(along, axis=0)

    may_alternate = array.polarisations > 1 and "polarisation" not in layout.names
    scores = {order: coherence(order) for order in ["", "column-major"] + ["quadriga"] * may_alternate}
    best = max(scores, key=lambda order: scores[order].mean())
    return best if _clearly_above(scores[best], coherence(layout.order) + 0.03) else None


def _other_order(order: str, layout: Layout) -> str:
    how = {"": "row by row", "column-major": "column by column", "quadriga": "in QuaDRiGa's order"}[order]
    cure, ending = f"add {order}", f"y=Hx,{order}" if order else "y=Hx"
    if layout.tool:
        axes = ",".join(name for name in layout.names if name)
        cure = f"put {axes},{ending}"
    elif layout.order:
        cure = f"leave out the order, and put {ending}"
    return f"the antennas seem to go {how}, which is not how they are read: {cure} in --axes"


def _shape_warning(panels: np.ndarray, array: AntennaArray, order: str) -> str:
    """panels: the elements of one polarisation, in the order of the file."""
    antennas = array.rows * array.columns
    given, other = (array.rows, array.columns) if order else (array.columns, array.rows)
    given = antennas if given == 1 else given
    if len(panels) < 2 or antennas < _SHORTEST:
        return ""
    run, misfit = _run_length(panels), _misfit(panels)
    ends = np.arange(given - 1, antennas - 1, given)
    inner_ends = ends if run is None else ends[(ends + 1) % run > 0]
    # Where the wave goes on across the given ends, the rows are longer.
    unbroken = len(inner_ends) > 0 and misfit[inner_ends].mean() < 1.15 * np.median(misfit)
    if run is None and unbroken and given > 2 and len(panels) >= _SHORTEST and misfit.sum() < 0.6:
        run = antennas
    if run is None or run == given or (run % given == 0 and not unbroken):
        return ""
    between = np.setdiff1d(np.arange(run - 1, antennas - 1, run), ends)
    if given % run == 0 and len(ends) and misfit[between].mean() < 0.7 * misfit[ends].mean():
        return ""  # the given ends alone make those of the shorter runs stand out
    shape = _shape(antennas, run, order)
    if array.polarisations > 1:
        shape += "x2"
    cures = [f"--array {shape}"]
    if run == other and not order:
        cures.insert(0, "column-major in --axes, if they go column by column")
    if antennas == 2 * run and array.polarisations == 1:
        cures.append(f"--array 1x{run}x2 for two polarisations")
    if run == 2 and array.polarisations == 1:
        cures.append("a dual-polarised shape with quadriga in --axes, for QuaDRiGa's order")
    return f"the antennas seem to lie in runs of {run}, not {given} as in {array}: give {', or '.join(cures)}"


def _shape(antennas: int, run: int, order: str) -> str:
    by_column = bool(order) and run < antennas
    return f"{run}x{antennas // run}" if by_column else f"{antennas // run}x{run}"


def _unit_vectors(vectors: np.ndarray) -> np.ndarray:
    vectors = vectors[vectors.any(axis=1)]
    vectors = vectors[:: 1 + len(vectors) // _VECTORS]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _coherence(values: np.ndarray, lag: int, axis: int = 1) -> np.ndarray:
    """For each vector, how steadily the phase turns over `lag` elements of an axis: 1 for a single wave."""
    moved = np.moveaxis(values, axis, -1)
    products = (moved[..., lag:] * moved[..., :-lag].conj()).reshape(len(values), -1)
    return np.abs(products.sum(axis=1)) / np.maximum(np.abs(products).sum(axis=1), 1e-300)


def _clearly_above(first: np.ndarray, second: np.ndarray) -> bool:
    gain = first - second
    errors = 3 + 20 / len(gain)  # standard errors, which few vectors give poorly
    return len(gain) > 2 and bool(gain.mean() > errors * gain.std(ddof=1) / np.sqrt(len(gain)))


def _misfit(vectors: np.ndarray) -> np.ndarray:
    """How far each step to the next antenna is from the vectors' steady turn."""
    turn = np.exp(1j * np.angle((vectors[:, 1:] * vectors[:, :-1].conj()).sum(axis=1, keepdims=True)))
    return (np.abs(vectors[:, 1:] - turn * vectors[:, :-1]) ** 2).mean(axis=0) + 1e-3 / vectors.shape[1]


def _run_length(vectors: np.ndarray) -> int | None:
    """The length of the rows into which the antennas seem to fall, if they do."""
    antennas = vectors.shape[1]
    runs = [run for run in range(2, antennas // 2 + 1) if antennas % run == 0]
    if not runs or len(vectors) < 2:
        return None
    misfit = _misfit(vectors)
    jumps = {
        run: misfit[run - 1 :: run].mean() / np.delete(misfit, np.s_[run - 1 :: run]).mean() for run in runs
    }
    most = max(jumps.values())
    if most < 1.1 + 5 / np.sqrt(len(vectors)):
        return None
    return next(run for run in runs if jumps[run] - 1 > 0.6 * (most - 1))  # its multiples jump as well
