"""A trained selector and precoder as one scheme."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from raylens import aliases
from raylens.archive import pack, unpack, write_whole
from raylens.config.migrations import upgraded_settings
from raylens.config.resolve import check
from raylens.config.settings import Settings
from raylens.errors import InputError, PartError
from raylens.kernels.precoding.unfolded import USER_FEATURES
from raylens.link.problem import Problem
from raylens.model.permission import Allowed, import_allowed
from raylens.model.selection import (
    CompiledSelection,
    Played,
    SparingExactBands,
    TorchSelection,
    can_be_compiled,
)
from raylens.networks.precoders import CompiledUnfolded, Weights, ready_precoder
from raylens.networks.stages import open_pipeline
from raylens.schemes.batches import as_batch
from raylens.schemes.pipeline import Pipeline
from raylens.schemes.solver import Solver

FORMAT_VERSION = 3
_NESTED = ("under_error", "for_objectives", "for_band")


class Model(Solver):
    """A trained beam selector, belief and precoder, with the `solve` of every scheme.

    The default parts run compiled, without torch. `compiled=False` asks for the torch Q-network.

    Attributes:
        settings: Those of the trial that trained it.
        info: Where in the trial it was taken, and its validation score.
        nested: Further models, to which a model of raylens 0.2.0 could hand some kinds of problem.
    """

    def __init__(
        self,
        settings: Settings,
        selector: Weights,
        precoder: Weights,
        info: Mapping[str, Any] | None = None,
        compiled: bool = True,
        under_error: "Model | None" = None,
        for_objectives: "Model | None" = None,
        for_band: "Model | None" = None,
    ) -> None:
        self.settings, self.info = settings, dict(info or {})
        self.selector_weights, self.precoder_weights = dict(selector), dict(precoder)
        self.precoder = ready_precoder(settings, precoder)
        given = zip(_NESTED, (under_error, for_objectives, for_band), strict=True)
        self.nested = {name: model for name, model in given if model is not None}
        self._by_torch = TorchSelection(settings, selector)
        compiled = compiled and can_be_compiled(settings)
        self._selection = CompiledSelection(settings, selector) if compiled else self._by_torch
        select = self._selection if settings.dqn.on_exact_bands else SparingExactBands(self._selection)
        self._pipeline = replace(open_pipeline(settings, self.precoder), select=select)
        self.threaded = compiled and settings.precoder.kind != "inverse_free" and not settings.own_networks

    @property
    def pipeline(self) -> Pipeline:  # type: ignore[override]
        if self.nested:
            return aliases.retired("nested:NestedPipeline")(model=self)
        return self._pipeline

    def __repr__(self) -> str:
        return f"<raylens model: {self.settings.preset} preset, {self.info}>"

    def chains_used(self, beams: int, users: int, rf_chains: int) -> int:
        settings = self.settings
        fixed = settings.precoder.kind == "inverse_free"
        if not fixed and settings.env.observation == "features" and settings.network.kind != "mobilenet":
            return super().chains_used(beams, users, rf_chains)
        for name, asked, most, limited in (
            ("users", users, settings.most_users, settings.env.observation == "channel"),
            ("RF chains", rf_chains, settings.most_chains, settings.network.kind == "mobilenet"),
        ):
            if asked > most and (fixed or limited):
                raise InputError(
                    f"this model's networks are built for at most {most} {name}, not {asked}: "
                    "train one at the larger size, or use the default preset, which fits any"
                )
        return super().chains_used(beams, users, rf_chains)

    def play(self, h: np.ndarray, rf_chains: int, noise: float) -> Played:
        """`play_problem`, for code that knows a problem only as its RF chains and its noise power."""
        return self.play_problem(h, Problem.at_noise(rf_chains, noise))

    def play_problem(self, h: np.ndarray, problem: Problem) -> Played:
        """Episodes of the torch Q-network on h, (samples, beams, users), without exploration."""
        served = self._pipeline.pose(as_batch(np.ascontiguousarray(h, np.complex128)), problem)
        return self._by_torch.play(served.belief, served.problem)[0]

    def to_bytes(self) -> bytes:
        return pack("model", FORMAT_VERSION, self._content())

    def _content(self) -> dict[str, Any]:
        content = {"settings": self.settings.model_dump(), "info": self.info}
        content |= {"selector": self.selector_weights, "precoder": self.precoder_weights}
        return content | {name: other._content() for name, other in self.nested.items()}

    def save(self, path: str | Path) -> None:
        """Write the model file, which `raylens.load` reads."""
        write_whole(Path(path), self.to_bytes())

    @classmethod
    def from_bytes(cls, data: bytes, name: str = "the model", allow: Allowed = None) -> "Model":
        return StoredModel(data, name).build(allow)

    @classmethod
    def _from_content(cls, content: Mapping[str, Any], nested: bool = False) -> "Model":
        settings = check(Settings, upgraded_settings(content["settings"]))
        if nested and settings.own_networks:
            raise ValueError("a model inside it names outside code")
        others: dict[str, Any] = {
            name: cls._from_content(content[name], nested=True) for name in _NESTED if name in content
        }
        model = cls(settings, content["selector"], content["precoder"], content["info"], **others)
        model._check_weights()
        return model

    def _check_weights(self) -> None:
        """The kernels do not check bounds, so a file's shapes are checked before they see them."""
        if not all(
            np.isfinite(w).all() for w in [*self.selector_weights.values(), *self.precoder_weights.values()]
        ):
            raise ValueError("its weights are not finite")
        self._selection.check_weights()
        if isinstance(self.precoder, CompiledUnfolded):
            layers, n = self.precoder.weights.bias.shape
            expected = [(layers, n, USER_FEATURES), (layers, n), (layers, n + USER_FEATURES)]
            if [w.shape for w in self.precoder.weights] != expected:
                raise ValueError("its precoder's layers do not fit together")


class StoredModel:
    """A model's file, read but not yet built, so that none of the code that it names has run."""

    def __init__(self, data: bytes, name: str = "the model", path: Path | None = None) -> None:
        self._content, self._name, self._path = unpack("model", FORMAT_VERSION, data, name), name, path
        with self._failing_as("is damaged"):
            self.settings = check(Settings, upgraded_settings(self._content["settings"]))
            self.info = dict(self._content["info"])

    def build(self, allow: Allowed = None) -> Model:
        """Raises InputError if it names a module that is not allowed."""
        parts = self.settings.own_networks
        import_allowed(parts, allow, str(self.info.get("code", "")), self._name, self._path)
        with self._failing_as(f"does not fit today's {' and '.join(parts)}" if parts else "is damaged"):
            return Model._from_content(self._content)

    @contextlib.contextmanager
    def _failing_as(self, words: str) -> Iterator[None]:
        try:
            yield
        except PartError:
            raise
        except (LookupError, TypeError, ValueError, RuntimeError) as error:
            cause = " ".join(line.strip() for line in str(error).splitlines()[:2])
            raise InputError(f"{self._name} {words}: {cause}") from error
