"""A trial's stored settings, brought up to date so that they mean what they meant.

Format 1 trained on the seen channel as if it were true, which matters only where there is an angular error.
Formats 1 and 2 took a planar array's beams for one row when they formed a belief. Formats 2 and 3 had the key
`preset_version`, which says nothing once every setting is spelled out. Formats 1 to 3 had another learned
belief, and showed the agent the choice of `backward`.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel

from raylens.config.resolve import check
from raylens.config.settings import Settings

WITHOUT_HINDSIGHT = {"hindsight": False}  # under `env`
WITHOUT_STRUCTURE = {"structure": False}  # under `precoder`
WITH_BACKWARD_PLAN = {"plan": "backward"}  # under `env`
PATH_BELIEF = "raylens.migrate.path_belief:PathBelief"  # among `parts`

# Laid over today's paper preset, these give that of raylens 0.1.0.
FIRST_PAPER_PRESET: dict[str, Any] = {
    "lr": 2e-3,
    "reward": {
        "energy": 20.0,
        "sinr": 0.01,
        "fairness": 6.0,
        "sum_rate": 1.0,
        "fairness_threshold": 0.2,
        "fairness_offset": 0.1,
    },
    "network": {"blocks": 2, "channels": 8, "head": "dense"},
    "dqn": {"reward_scale": 0.05, "epsilon_end": 0.02, "epsilon_decay": 0.4},
    "precoder": {"start": "matched_filter", "batch_size": 40, "updates": 30},
    "budget": {"iterations": 16, "steps_per_iteration": 12_288},
}


def upgraded_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Today's values of a trial's settings. `stored` has every key of its release spelled out."""
    values = {key: value for key, value in stored.items() if key != "preset_version"}
    if "structure" not in values["precoder"] and has_planar_belief(values):
        values["precoder"] = values["precoder"] | WITHOUT_STRUCTURE
    if "hindsight" not in values["env"] and values["scenario"]["angular_error"]:
        values["env"] = values["env"] | WITHOUT_HINDSIGHT
    return values if "plan" in values["env"] else with_its_belief(values)


def with_its_belief(values: Mapping[str, Any]) -> dict[str, Any]:
    """A trial's or a study's values of formats 1 to 3, with the belief and the plan of those releases."""
    return {**values, "env": values.get("env", {}) | WITH_BACKWARD_PLAN, "parts": [PATH_BELIEF]}


def restored_settings(stored: Mapping[str, Any] | Settings) -> Settings:
    """Checked settings, from their stored values or from the object that an RLlib checkpoint has pickled."""
    return check(Settings, upgraded_settings(_values(stored) if isinstance(stored, Settings) else stored))


def _values(section: BaseModel) -> dict[str, Any]:
    """A pickled section has the keys of the release that wrote it, so `model_dump` would not fit."""
    return {key: _values(one) if isinstance(one, BaseModel) else one for key, one in vars(section).items()}


def has_planar_belief(values: Mapping[str, Any]) -> bool:
    """Whether these values name both a planar array and noisy pilots."""
    planar = any(size not in (1, [1], []) for size in values_of(values, "rows", "polarisations"))
    return planar and any(snr not in (None, [], [None]) for snr in values_of(values, "pilot_snr_db"))


def values_of(values: Mapping[str, Any], *names: str) -> Iterator[Any]:
    """Those of the settings whose keys end so, anywhere: in the scenario, a sweep, a variant or a test."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from values_of(value, *names)
        elif key.endswith(names):
            yield value
