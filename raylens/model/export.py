"""A model's networks as ONNX files. docs/python.md lists their inputs and outputs."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnxruntime
import torch
from torch import Tensor, nn

from raylens.archive import write_whole
from raylens.config.settings import Scenario
from raylens.env.observations import observation_space
from raylens.errors import InputError
from raylens.kernels.tracking.recurrent import INPUTS
from raylens.link.problem import Problem
from raylens.model.selection import QSelection
from raylens.networks import portable
from raylens.networks.own import OwnEstimator, OwnPrecoder, seeded
from raylens.parts.belief import LearnedBelief, array_seen
from raylens.parts.part import LearnedPart
from raylens.parts.tracker import LearnedTracker
from raylens.parts.unfolded import Unfolded

BATCH = 3  # of the example. The file is then tried on a smaller one.
TOLERANCE = 1e-3  # of its outputs, against their largest


class _Graph(NamedTuple):
    module: nn.Module
    inputs: dict[str, Tensor]  # an example
    outputs: list[str]
    takes_any_candidates: bool = False


def export(parts: Mapping[str, LearnedPart], scenario: Scenario, folder: Path) -> dict[str, Path]:
    """Write each part that ONNX can hold, and then raise InputError if there are others."""
    written, faults = {}, []
    for stage, part in parts.items():
        try:
            with seeded(0):
                content = _as_onnx(_graph(part, scenario))
        except InputError as error:
            faults.append(f"the network for `{stage}` cannot be exported: {error}")
            continue
        written[stage] = folder / f"{stage}.onnx"
        write_whole(written[stage], content)
    if faults:
        done = f". Written: {', '.join(map(str, written.values()))}" if written else ""
        raise InputError("; ".join(faults) + done)
    return written


def _graph(part: LearnedPart, scenario: Scenario) -> _Graph:
    network, settings, problem = part.network, part.settings, Problem.of(scenario)
    if isinstance(part, QSelection):
        shapes = {key: (BATCH, *(one.shape or ())) for key, one in observation_space(settings).items()}
        mask = torch.ones(shapes["action_mask"], dtype=torch.int8)
        mask[:, 1::2] = 0
        seen = {"state": torch.randn(shapes["state"]), "snr_db": torch.full(shapes["snr_db"], 20.0)}
        is_set = settings.network.kind == "set" and settings.env.observation == "features"
        return _Graph(portable.PortableQ(network), seen | {"action_mask": mask}, ["q_values"], is_set)
    if isinstance(part, LearnedBelief):
        belief = portable.PortableBelief(network, array_seen(settings, problem, scenario.antennas))
        return _estimating(belief, 1, scenario)
    if isinstance(part, LearnedTracker):
        places = problem.array_for(scenario.antennas).columns
        frame = {
            "inputs": torch.randn(BATCH, places, INPUTS),
            "hidden": torch.rand(BATCH, places, network.width),
        }
        return _Graph(portable.PortableTracker(network), frame, ["factors", "next_hidden"])
    if isinstance(network, OwnEstimator):
        return _estimating(portable.PortableOwnEstimator(network), scenario.subcarriers, scenario)
    if isinstance(part, Unfolded):
        return _precoding(portable.PortableUnfolded(network), scenario)
    if isinstance(network, OwnPrecoder):
        return _precoding(portable.PortableOwnPrecoder(network), scenario)
    if part.stage == "precode" and settings.precoder.kind == "inverse_free":
        raise InputError("it pairs users with beams by an assignment solver, which ONNX does not have")
    raise InputError(
        f"raylens does not know its inputs, so give model.parts[{part.stage!r}].network to torch.onnx.export"
    )


def _estimating(module: nn.Module, subcarriers: int, scenario: Scenario) -> _Graph:
    seen = torch.randn(BATCH, subcarriers, scenario.antennas, scenario.users, 2) / scenario.antennas**0.5
    return _Graph(module, {"seen": seen, "pilot_noise": torch.full((BATCH,), 0.01)}, ["mean", "variance"])


def _precoding(module: nn.Module, scenario: Scenario) -> _Graph:
    selected = torch.randn(BATCH, scenario.rf_chains, min(scenario.users, scenario.rf_chains), 2) / 2
    return _Graph(module, {"selected": selected, "noise": torch.full((BATCH,), 0.01)}, ["precoder"])


def _as_onnx(graph: _Graph) -> bytes:
    """Raises InputError unless ONNX Runtime runs the result to torch's outputs."""
    axes = {name: {0: torch.export.Dim.DYNAMIC} for name in graph.inputs}
    if graph.takes_any_candidates:
        axes["state"][1] = axes["action_mask"][1] = torch.export.Dim.DYNAMIC
    trial = {name: example[1:] for name, example in graph.inputs.items()}
    try:
        with _quietly():
            program = torch.onnx.export(
                graph.module.eval(),
                tuple(graph.inputs.values()),
                input_names=list(graph.inputs),
                dynamic_shapes=tuple(axes.values()),
                custom_translation_table=portable.TRANSLATIONS,
                opset_version=portable.OPSET,
                dynamo=True,
                optimize=False,  # it would drop the small constants that guard divisions
                verbose=False,
            )
        content = _serialised(program, graph.outputs)
        options = onnxruntime.SessionOptions()
        options.log_severity_level, options.intra_op_num_threads = 3, 1
        session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        found = session.run(None, {name: values.numpy() for name, values in trial.items()})
        with torch.no_grad():
            wanted = graph.module(*trial.values())
    except Exception as error:  # a user's module, the exporter and the runtime each raise their own kinds
        raise InputError(_root_cause(error)) from error
    for name, ours, theirs in zip(graph.outputs, wanted if len(found) > 1 else [wanted], found, strict=True):
        largest = float(ours[ours.isfinite()].abs().max())
        if ours.shape != theirs.shape or not np.allclose(theirs, ours.numpy(), 0, TOLERANCE * largest):
            raise InputError(f"its {name} in ONNX Runtime is not that in torch")
    return content


def _serialised(program: Any, outputs: list[str]) -> bytes:
    """With these names for its outputs, and without the exporter's notes, which hold the user's paths."""
    graph = program.model.graph
    for node in graph:
        node.metadata_props.clear()
        for value in node.outputs:
            if value.name in outputs:
                value.name = f"inner_{value.name}"
    for value, name in zip(graph.outputs, outputs, strict=True):
        value.name = name
    return program.model_proto.SerializeToString()


def _root_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:300]}"


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """The exporter warns of its own insides, and prints a whole graph when it fails."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            yield
    finally:
        logging.disable(before)
