"""A trial's learned parts as one scheme."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from raylens.archive import pack, write_whole
from raylens.config.resolve import check
from raylens.config.settings import Scenario, Settings
from raylens.errors import InputError
from raylens.model.selection import CompiledQSelection, QSelection
from raylens.parts import learned_stages, ready_parts
from raylens.parts.classical import SITE, TRACKER, NamedEstimator
from raylens.parts.part import LearnedPart, Weights
from raylens.parts.pipeline import on_tracks, open_pipeline, rule_on_tracks
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.solver import Solver

FORMAT_VERSION = 4


class Model(Solver):
    """A trained beam selector, belief and precoder, with the `solve` of every scheme.

    It is built from its parts' weights by stage. The default parts run compiled, without torch, unless
    `compiled=False` asks for the torch Q-network.

    Attributes:
        settings: Those of the trial that trained it.
        parts: Its learned parts by stage, such as "estimate", "track", "select" and "precode". A
            classical stage has none.
        info: Where in the trial it was taken, and its validation score.
    """

    def __init__(
        self,
        settings: Settings,
        weights: Mapping[str, Weights],
        info: Mapping[str, Any] | None = None,
        compiled: bool = True,
    ) -> None:
        self.settings, self.info = settings, dict(info or {})
        self.parts: dict[str, LearnedPart] = {}
        if settings.has_dqn:
            kind = CompiledQSelection if compiled and CompiledQSelection.applies(settings) else QSelection
            self.parts["select"] = self.selection = kind(settings, weights["select"])
        self.parts |= ready_parts(settings, weights)
        self._site = weights.get(SITE, {})
        self.pipeline = open_pipeline(settings, self.parts, self._site)
        self.threaded = all(part.threaded for part in self.parts.values()) and not settings.own_networks

    @classmethod
    def untrained(cls, settings: Settings) -> Self:
        """The model before training, from the seed in its settings. A classical estimator is not fitted."""
        from raylens.networks.weights import weights_of
        from raylens.parts.networks import untrained_networks

        networks = {
            **untrained_networks(settings, _selecting(settings)),
            **untrained_networks(settings, learned_stages(settings)),
        }
        return cls(settings, {stage: weights_of(network) for stage, network in networks.items()})

    def __repr__(self) -> str:
        return f"<raylens model: {self.settings.preset} preset, {self.info}>"

    @property
    def weights(self) -> dict[str, Weights]:
        """Those of each part by stage, and under "site" what the classical parts are fitted to."""
        weights: dict[str, Weights] = {stage: part.weights for stage, part in self.parts.items()}
        return weights | ({SITE: self._site} if self._site else {})

    def chains_used(self, beams: int, users: int, rf_chains: int) -> int:
        for part in self.parts.values():
            part.check_size(users, rf_chains)
        if isinstance(self.pipeline.estimate, NamedEstimator):
            self.pipeline.estimate.check_beams(beams)
        return super().chains_used(beams, users, rf_chains)

    def tracking_stages(self) -> Pipeline:
        pipeline = on_tracks(self.pipeline, self.settings, self._site)
        if self.settings.scenario.moves and isinstance(self.pipeline.select, QSelection):
            agent: Any = self.pipeline.select.on_tracks(rule_on_tracks(self.pipeline, self._site))
            return replace(pipeline, select=agent)
        return pipeline

    def with_tracker_of(self, other: "Model") -> Self:
        """This model with another's learned tracker, and the classical one that it corrects."""
        if "track" not in other.parts:
            raise InputError("that model has no learned tracker")
        tracker = other.settings.tracker.model_copy(update={"learned": True})
        site = {key: one for key, one in self._site.items() if not key.startswith(TRACKER)}
        site |= {key: one for key, one in other._site.items() if key.startswith(TRACKER)}
        weights = self.weights | {"track": other.weights["track"], SITE: site}
        return type(self)(self.settings.model_copy(update={"tracker": tracker}), weights, self.info)

    def starting_weights(self, settings: Settings) -> dict[str, Weights]:
        """What a trial takes from this model under `start_from`, by stage. The rest starts untrained.

        Raises:
            InputError: The model's networks do not have the shapes of the trial's.
        """
        kinds = _selecting(settings) | learned_stages(settings)
        shared = [stage for stage in kinds if stage in self.parts]
        return {stage: kinds[stage].inherited(self.parts[stage], settings) for stage in shared}

    def content(self) -> dict[str, Any]:
        """What its file holds."""
        return {"settings": self.settings.model_dump(), "info": self.info, "parts": self.weights}

    def to_bytes(self) -> bytes:
        return pack("model", FORMAT_VERSION, self.content())

    def save(self, path: str | Path) -> None:
        """Write the model file, which `raylens.load` reads."""
        write_whole(Path(path), self.to_bytes())

    def export(
        self, folder: str | Path, stages: Iterable[str] | None = None, **sizes: int
    ) -> dict[str, Path]:
        """Write its networks as ONNX files, each checked in ONNX Runtime. It needs the extra `raylens[onnx]`.

        Args:
            folder: Gets a file `<stage>.onnx` for each.
            stages: Some of those in `parts`, such as `["select"]`. By default, all.
            **sizes: The scenario's `antennas`, `rows`, `users` or `rf_chains`, in place of those of training.

        Returns:
            The files, by stage.

        Raises:
            InputError: ONNX cannot hold a network. The message says why, and the others have been written.
        """
        wanted = [stages] if isinstance(stages, str) else list(stages or self.parts)
        if not wanted or not self.parts.keys() >= set(wanted):
            known = ", ".join(self.parts) or "no stage"
            raise InputError(f"this model has networks for {known}, so it cannot export {wanted or 'any'}")
        scenario = check(Scenario, self.settings.scenario.model_dump() | sizes)
        try:
            from raylens.model.export import export
        except ModuleNotFoundError as error:
            raise InputError(f"exporting needs {error.name}: pip install 'raylens[onnx]'") from error
        return export({stage: self.parts[stage] for stage in wanted}, scenario, Path(folder).expanduser())

    @classmethod
    def from_content(cls, settings: Settings, content: Mapping[str, Any]) -> Self:
        """The model of a file. The kernels do not check bounds, so its shapes are checked first."""
        for weights in content["parts"].values():
            if not all(np.isfinite(values).all() for values in weights.values()):
                raise ValueError("its weights are not finite")
        model = cls(settings, content["parts"], content["info"])
        for part in model.parts.values():
            part.check_weights()
        return model


def _selecting(settings: Settings) -> dict[str, type[LearnedPart]]:
    """The stage that RLlib's learner trains, unless it is classical."""
    return {"select": QSelection} if settings.has_dqn else {}
