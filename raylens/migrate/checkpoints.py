"""The training state and the buffers of checkpoint formats 1 to 3, in today's form.

Formats 1 and 2 held narrowband rows, and only the arrays that a trial's kind of problem needed. Format 3 held
each episode's belief in padded arrays, and one set of weights and buffers for all of the actor's networks.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from raylens.config.settings import Settings
from raylens.env.candidates import candidate_slots
from raylens.env.episodes import Episodes
from raylens.env.shortlisted import Shortlisted
from raylens.kernels.selection.further_features import CHOSEN, PLAN_FEATURES
from raylens.link.belief import Belief
from raylens.link.objective import OBJECTIVES
from raylens.link.problem import Problem
from raylens.migrate.models import weights_by_stage
from raylens.migrate.path_belief.features import Entries
from raylens.parts import learned_stages
from raylens.parts.episode import Example
from raylens.schemes.band import summed

Arrays = Mapping[str, Any]

_PLANNED = CHOSEN - PLAN_FEATURES  # format 2: the column of `outlook` that flags the plan's beams


def upgraded_state(state: Mapping[str, Any], version: int, settings: Settings) -> dict[str, Any]:
    """The content of a checkpoint's state file."""
    if version >= 4:
        return dict(state)
    runners = {}
    for number, runner in state["runners"].items():
        env = runner["env"] | {"episodes": _episodes(runner["env"]["episodes"], settings)}
        runners[number] = {"earned": np.zeros(settings.dqn.envs), **runner, "env": env}
    actor = state["precoder"]
    if actor:
        actor = actor | {"weights": weights_by_stage(actor["weights"])}
    return {"counters": state["counters"], "learner": state["learner"], "runners": runners, "parts": actor}


def upgraded_buffers(buffers: Mapping[str, Any], version: int, settings: Settings) -> dict[str, Any]:
    """The content of its replay file. Each loss takes the buffer of its own name."""
    if version >= 4:
        return dict(buffers)
    old = buffers["precoder"]
    if "true" in old:
        examples = (_example(rows, old["noise"][n], old, n) for n, rows in enumerate(old["selected"]))
        old = {"examples": {str(n): example.get_state() for n, example in enumerate(examples)}}
    kept = {
        "rows": {name: old[name] for name in ("selected", "noise") if name in old},
        "examples": old.get("examples", {}),
        "chosen": old.get("chosen", {}),
    }
    return {"dqn": buffers["dqn"], "parts": dict.fromkeys(learned_stages(settings), kept)}


def _episodes(old: Arrays, settings: Settings) -> dict[str, Any]:
    fresh = Episodes(settings, settings.dqn.envs, candidate_slots(settings), settings.most_users).get_state()
    if "examples" not in old:
        old = _in_format_3(old, fresh["arrays"])
    arrays, channels = {name: old.get(name, values) for name, values in fresh["arrays"].items()}, {}
    for n in range(settings.dqn.envs):
        channel = _shortlisted(old, n)
        _, count, users = channel.true.shape
        arrays["seen"][n, :count, :users] = summed(channel.belief.mean)
        arrays["true"][n, :count, :users] = summed(channel.true)
        channels[str(n)] = channel.get_state()
    return {"arrays": arrays, "channels": channels}


def _shortlisted(old: Arrays, n: int) -> Shortlisted:
    """An episode under way ends on the subcarriers and the users that its release kept."""
    own = n, slice(old["subcarriers"][n]), slice(old["exists"][n].sum()), slice(old["users"][n])
    names = ("means",) if old["exact"][n] else ("means", "directions", "variances")
    belief = Belief(*(old[name][own] for name in names))
    objective = OBJECTIVES[old["objectives"][n]]
    weights = old["weights"][n, own[3]] if objective == "sum_rate" else None
    problem = Problem.at_noise(old["rf_chains"][n], old["noise"][n]).but(objective=objective, weights=weights)
    example = old["examples"][str(n)] and Example.from_state(old["examples"][str(n)])
    return Shortlisted(belief, old["truths"][own], problem, np.arange(len(belief.mean)), None, example)


def _in_format_3(old: Arrays, fresh: Arrays) -> dict[str, Any]:
    """fresh: the arrays of new episodes of the same trial."""
    count = len(old["seen"])
    state = {name: values for name, values in old.items() if name not in ("seen", "true")}
    state["means"] = old["band"] if "band" in old else old["seen"][:, None]
    state["truths"] = old["true"][:, None] if "true" in old else state["means"]
    state["subcarriers"] = np.full(count, state["means"].shape[1])
    state["exact"] = np.full(count, "direction" not in old)
    if "direction" in old:
        state["directions"], state["variances"] = old["direction"][:, None], old["variance"][:, None]
    state["further"], state["planned"] = old.get("outlook", fresh["further"]), old["exists"]
    if "objectives" in old:
        state["planned"] = old["exists"] & (old["outlook"][..., _PLANNED] > 0)
    state.setdefault("objectives", np.zeros(count, np.int64))
    state.setdefault("weights", np.ones(fresh["errors"].shape))
    state["examples"] = dict.fromkeys(map(str, range(count)))
    for n in range(count if "true" in old else 0):
        own = n, slice(old["exists"][n].sum()), slice(old["users"][n])
        state["examples"][str(n)] = _example(old["seen"][own], old["noise"][n], old, own).get_state()
    return state


def _example(seen: np.ndarray, noise: float, arrays: Arrays, where: Any) -> Example:
    """seen: (rows, users). `where` finds the same entries in the other arrays."""
    rows, users = seen.shape
    entries = None
    if "features" in arrays:
        entries = {name: arrays[name][where][None] for name in Entries._fields}
    true = arrays["true"][where][None]
    return Example(
        seen[None],
        Problem.at_noise(rows, noise),
        np.arange(rows),
        np.arange(1),
        true,
        np.ones(users),
        entries,
    )
