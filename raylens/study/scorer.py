"""Scores as Ray tasks, each computed once and kept."""

import contextlib
import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray

from raylens.archive import write_whole
from raylens.channels.sites import Sources
from raylens.errors import InputError, PartError, RaylensError
from raylens.evaluation.contributions import with_stand_in
from raylens.evaluation.memory import scoring_memory
from raylens.evaluation.scoring import EvaluationSet, Score, cached_baseline
from raylens.model.stored import StoredModel
from raylens.own_code import OwnCode
from raylens.progress import Progress
from raylens.study.own_parts import blamed_on

SLOW = ("exhaustive", "tuned", "swap", "pdd")  # started first, so that none of them runs alone at the end


@dataclass(frozen=True)
class Request:
    evaluation_set: EvaluationSet
    subject: str | bytes  # a scheme's name or a model file's content
    refine: bool = False
    stand_in: str = ""  # the stage whose learned part is replaced


@ray.remote(num_cpus=1)
def _score(
    request: Request, sources: Sources, code: OwnCode, allow: list[str], after: object = None
) -> bytes:
    code.install()
    subject, channels = request.subject, sources.channels(request.evaluation_set.seed)
    if isinstance(subject, str):
        with blamed_on(subject) if ":" in subject else contextlib.nullcontext():
            return request.evaluation_set.score(channels, subject, request.refine).to_bytes()
    try:
        model = StoredModel(subject).build(allow)
        if request.stand_in:
            model = with_stand_in(model, request.stand_in, request.evaluation_set.scenario)
        return request.evaluation_set.score(channels, model, request.refine).to_bytes()
    except PartError as error:  # as a user's network may, at another size than it was trained at
        return Score(None, reason=str(error)).to_bytes()


class Scorer:
    """Keeps scores in the study's `scores/`, and with `cache` also shares baselines between studies."""

    def __init__(
        self,
        folder: Path,
        sources: Sources,
        cache: bool,
        watch: Callable[[], None] = lambda: None,
        code: OwnCode | None = None,
        allow: Iterable[str] = (),
        most_memory: int = 0,
    ) -> None:
        self._most_memory = most_memory
        self._watch, self._own = watch, (code or OwnCode(), list(allow))
        self._folder, self._cache = folder / "scores", cache
        self._channels, self._sources = sources.channels(), ray.put(sources)
        self._begun: dict[str, Any] = {}

    def key(self, request: Request) -> str:
        subject = request.subject
        if isinstance(subject, bytes):
            subject = f"{hashlib.sha256(subject).hexdigest()} {request.refine} {request.stand_in}"
        return request.evaluation_set.key(self._channels, subject)

    def read(self, request: Request) -> Score:
        path = self._paths(request)[0]
        return Score.from_bytes(path.read_bytes(), str(path))

    def _paths(self, request: Request) -> list[Path]:
        key = self.key(request)
        shared = self._cache and isinstance(request.subject, str) and ":" not in request.subject
        own = self._folder / f"{key}.safetensors"
        return [own, cached_baseline(key)] if shared else [own]

    def _found(self, request: Request) -> bool:
        paths = self._paths(request)
        for path in paths:
            with contextlib.suppress(OSError, InputError):
                Score.from_bytes(data := path.read_bytes(), path.name)
                if path != paths[0]:
                    write_whole(paths[0], data)
                return True
        return False

    def _missing(self, requests: Iterable[Request]) -> list[Request]:
        missing = [r for r in {self.key(r): r for r in requests}.values() if not self._found(r)]
        return sorted(missing, key=lambda r: not (isinstance(r.subject, str) and r.subject.startswith(SLOW)))

    def _start(self, request: Request, after: object = None) -> Any:
        """The task reserves its memory, up to `most_memory`, so a node runs no more of them than fit."""
        need = scoring_memory(request.evaluation_set.scenario, request.evaluation_set.samples)
        memory = min(int(sum(need.values())), self._most_memory)
        return _score.options(memory=memory).remote(request, self._sources, *self._own, after)

    def begin(self, requests: Iterable[Request]) -> None:
        """Start on scores that `run` will ask for, one after the other, so that they take one CPU."""
        task = None
        for request in self._missing(requests):
            task = self._begun[self.key(request)] = self._start(request, after=task)

    def run(self, requests: Iterable[Request], what: str) -> None:
        """Compute those scores that are not kept yet."""
        running = {self._begun.pop(self.key(r), None) or self._start(r): r for r in self._missing(requests)}
        progress = Progress(what, len(running))
        while running:
            while not (ready := ray.wait(list(running), timeout=1)[0]):
                self._watch()
            [done] = ready
            try:
                data, (own, *shared) = ray.get(done), self._paths(running.pop(done))
            except PartError as error:
                raise getattr(error, "cause", error) from None  # without Ray's traceback
            write_whole(own, data)
            for path in shared:
                with contextlib.suppress(RaylensError):  # a cache that cannot be written only costs time
                    write_whole(path, data)
            progress.advance()
