"""A trained selector and precoder as one scheme."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from raylens.archive import pack, unpack, write_whole
from raylens.config.migrations import upgraded_settings
from raylens.config.resolve import check
from raylens.config.settings import Settings
from raylens.env.beliefs import candidates_for, cut, precode_for
from raylens.env.episodes import Episodes, candidate_count, candidate_slots
from raylens.env.observations import observe, state_shape
from raylens.errors import InputError
from raylens.kernels.duality import downlink_precoder
from raylens.kernels.finish import unfolded_precoder
from raylens.kernels.linalg import gram, take_rows
from raylens.kernels.policy import PolicyWeights, choose_beams
from raylens.kernels.refine import refine as refine_selection
from raylens.kernels.unfolded import USER_FEATURES, unfolded_powers
from raylens.link.problem import Problem
from raylens.link.rates import take_beams
from raylens.networks.compiled_belief import CompiledBelief
from raylens.networks.precoders import CompiledUnfolded, Weights, ready_precoder
from raylens.schemes.objectives import REFINED, exchange
from raylens.schemes.refinement import refine_designs
from raylens.schemes.robust import robust_swap
from raylens.schemes.solver import Choice, Solver

FORMAT_VERSION = 2
_NO_OUTLOOK = np.zeros((0, 0), np.float32)  # of the same type as one, so that the policy is compiled once
_OTHERS = ("under_error", "for_objectives", "for_band")
_POLICY = ("body.embed.weight", "body.embed.bias", "hidden.weight", "mixing.weight", "hidden.bias")


class Played(NamedTuple):
    """Where the network's first choice is a beam that it already has, the best free one is taken."""

    beams: np.ndarray  # (samples, rf_chains)
    repeat_share: float  # of the steps at which that happened


class Model(Solver):
    """A trained beam selector and precoder, with the `solve` of every scheme.

    The default parts run compiled, without torch. `compiled=False` asks for the torch Q-network.

    Attributes:
        settings: Those of the trial that trained it.
        info: Where in the trial it was taken, and its validation score.
        under_error: A second model, which takes over when `solve` is told of an error.
        for_objectives: A further one, which takes over for any objective but the plain sum-rate.
        for_band: One for channels with several subcarriers.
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
        self.settings, self.info, self.under_error = settings, dict(info or {}), under_error
        self.for_objectives, self.for_band = for_objectives, for_band
        self.selector_weights, self.precoder_weights = dict(selector), dict(precoder)
        self.precoder = ready_precoder(settings, precoder)
        self._water_filled = settings.env.powers == "water_filled"
        size_free = settings.env.observation == "features" and settings.network.kind == "set"
        self._policy = _policy_weights(selector) if compiled and size_free and settings.env.mask else None
        self.threaded = self._policy is not None and settings.precoder.kind != "inverse_free"

    def __repr__(self) -> str:
        return f"<raylens model: {self.settings.preset} preset, {self.info}>"

    def chains_used(self, beams: int, users: int, rf_chains: int) -> int:
        settings = self.settings
        fixed = settings.precoder.kind == "inverse_free"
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

    def choose(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        if self.under_error and not problem.exact:
            return self.under_error.choose(h, problem, refine)
        if self.settings.has_belief or self.settings.has_objective:
            return self._choose_among_candidates(h, problem, refine)
        if self._policy is None:
            beams = self.play_problem(h, problem).beams
        else:
            picks = [self._pick(one, problem, self._policy) for one in h]
            if isinstance(self.precoder, CompiledUnfolded):
                return _finish(h, picks, problem.noise, self.precoder, refine)
            beams = np.stack([candidates[chosen] for candidates, chosen in picks])
        precoder = self.precoder.precode(take_beams(h, beams), problem.noise)
        return refine_designs(h, beams, precoder, problem.noise) if refine else Choice(beams, precoder)

    def _pick(self, h: np.ndarray, problem: Problem, policy: PolicyWeights) -> tuple[np.ndarray, np.ndarray]:
        """The candidates among the rows of h, and the chosen ones among the candidates."""
        rf_chains, noise = problem.rf_chains, problem.noise
        count = candidate_count(self.settings, len(h), rf_chains)
        candidates, leverage, full_errors = cut(h, noise, count, self.settings.env.cut)
        return candidates, choose_beams(
            h[candidates], leverage, full_errors, rf_chains, noise, policy, self._water_filled, _NO_OUTLOOK
        )

    def choose_for_objective(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        if other := (self.under_error if not problem.exact else None) or self.for_objectives:
            return other.choose_for_objective(h, problem, refine)
        [beams], [precoder] = self._choose_among_candidates(h[None], problem, refine)
        return Choice(beams, precoder)

    def select_for_band(self, h: np.ndarray, problem: Problem) -> np.ndarray:
        if self.for_band:
            return self.for_band.select_for_band(h, problem)
        if self.settings.has_belief or not self.settings.has_objective:
            return super().select_for_band(h, problem)
        return self._choose_among_candidates(h[None], problem, False).beams[0]

    def _choose_among_candidates(self, h: np.ndarray, problem: Problem, refine: bool) -> Choice:
        """Under a belief, an objective or a band, which the Q-network observes if it was trained so."""
        rf_chains, noise = problem.rf_chains, problem.noise
        network = self.precoder if isinstance(self.precoder, CompiledBelief) else None
        count = candidate_count(self.settings, h.shape[-2], rf_chains)
        played = self.play_problem(h, problem).beams if self._policy is None else None
        beams, precoders = [], []
        for n, one in enumerate(h):
            listed, _, belief, rows, outlook = candidates_for(self.settings, one, problem, count, network)
            if played is not None:
                chosen = (played[n, :, None] == listed.beams).argmax(axis=1)
            elif self._policy is not None:
                chosen = choose_beams(
                    rows,
                    listed.leverage,
                    listed.full_errors,
                    rf_chains,
                    noise,
                    self._policy,
                    self._water_filled,
                    outlook,
                )
            if refine and network and problem.plain:
                chosen = robust_swap(belief, chosen, noise)
            elif refine:
                chosen = exchange(belief, chosen, problem, REFINED)
            beams.append(listed.beams[chosen])
            precoders.append(precode_for(belief.take(chosen), problem, network))
        return Choice(np.stack(beams), np.stack(precoders))

    def play(self, h: np.ndarray, rf_chains: int, noise: float) -> Played:
        """`play_problem`, for code that knows a problem only as its RF chains and its noise power."""
        return self.play_problem(h, Problem.at_noise(rf_chains, noise))

    def play_problem(self, h: np.ndarray, problem: Problem) -> Played:
        """Episodes of the torch Q-network on h, (samples, beams, users), without exploration."""
        import torch

        settings, rf_chains, (samples, *_, beams, users) = self.settings, problem.rf_chains, h.shape
        fixed = settings.network.kind == "mobilenet"
        slots = candidate_slots(settings) if fixed else candidate_count(settings, beams, rf_chains)
        columns = settings.most_users if settings.env.observation == "channel" else users
        episodes, every = Episodes(settings, samples, slots, columns), np.arange(samples)
        for n, one in enumerate(h):
            episodes.start(n, one, problem.part(n), precoder=self.precoder)
        chosen, repeats = np.empty((samples, rf_chains), np.int64), 0
        for step in range(rf_chains):
            with torch.no_grad():
                q = self._network({k: torch.from_numpy(v) for k, v in observe(settings, episodes).items()})
            repeats += int((~episodes.free[every, q.argmax(dim=1).numpy()]).sum())
            actions = np.where(episodes.free, np.nan_to_num(q.numpy()), -np.inf).argmax(axis=1)
            chosen[:, step] = episodes.beams[every, actions]
            episodes.advance(actions)
        return Played(chosen, repeats / chosen.size)

    @functools.cached_property
    def _network(self) -> Any:
        from raylens.networks.q_networks import QNetwork
        from raylens.networks.weights import built_from

        return built_from(lambda: QNetwork(self.settings, state_shape(self.settings)), self.selector_weights)

    def to_bytes(self) -> bytes:
        return pack("model", FORMAT_VERSION, self._content())

    def _content(self) -> dict[str, Any]:
        content = {"settings": self.settings.model_dump(), "info": self.info}
        content |= {"selector": self.selector_weights, "precoder": self.precoder_weights}
        return content | {name: other._content() for name in _OTHERS if (other := getattr(self, name))}

    def save(self, path: str | Path) -> None:
        """Write the model file, which `raylens.load` reads."""
        write_whole(Path(path), self.to_bytes())

    @classmethod
    def from_bytes(cls, data: bytes, name: str = "the model") -> "Model":
        content = unpack("model", FORMAT_VERSION, data, name)
        try:
            return cls._from_content(content)
        except (LookupError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{name} is damaged: {str(error).splitlines()[0]}") from error

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> "Model":
        settings = check(Settings, upgraded_settings(content["settings"]))
        others: dict[str, Any] = {
            name: cls._from_content(content[name]) for name in _OTHERS if name in content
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
        if self._policy is None:
            _ = self._network
        else:
            n = self.settings.network.width
            if [w.shape for w in self._policy] != [
                (n, state_shape(self.settings)[1]),
                (n,),
                (n, n),
                (n, n),
                (n,),
                (n,),
            ]:
                raise ValueError("its Q-network does not fit its settings")
        if isinstance(self.precoder, CompiledUnfolded):
            layers, n = self.precoder.weights.bias.shape
            expected = [(layers, n, USER_FEATURES), (layers, n), (layers, n + USER_FEATURES)]
            if [w.shape for w in self.precoder.weights] != expected:
                raise ValueError("its precoder's layers do not fit together")


def _policy_weights(selector: Weights) -> PolicyWeights:
    """The value head and the noise do not change which action is best, so the kernel leaves them out."""
    arrays = [*(selector[name] for name in _POLICY), selector["advantage.weight"][0]]
    return PolicyWeights(*(np.array(values, np.float32) for values in arrays))


def _finish(
    h: np.ndarray,
    picks: list[tuple[np.ndarray, np.ndarray]],
    noise: float,
    precoder: CompiledUnfolded,
    refine: bool,
) -> Choice:
    """Precode, and refine from the precoder's own powers over the candidates at hand."""
    beams = np.empty((len(h), len(picks[0][1])), np.int64)
    precoders = np.empty((*beams.shape, h.shape[2]), np.complex128)
    for n, (candidates, chosen) in enumerate(picks):
        if not refine:
            beams[n] = candidates[chosen]
            precoders[n] = unfolded_precoder(h[n], beams[n], noise, precoder.weights)
            continue
        scaled = take_rows(h[n], candidates, noise**-0.5)
        powers = unfolded_powers(gram(scaled[chosen]), precoder.weights).powers
        uplink = refine_selection(scaled, chosen, powers)
        beams[n], precoders[n] = candidates[chosen], downlink_precoder(scaled[chosen], *uplink)
    return Choice(beams, precoders)
