"""A study may grow in its folder: by seeds, swept values, variants, tests, sites and baselines."""

from collections.abc import Mapping
from typing import Any

from raylens.config.resolve import flatten, merge
from raylens.config.study import BASELINE_KEYS, Study


def without_additions(study: Study, earlier: Study) -> Study:
    """The study less all that it has added to the earlier one. Whatever still differs is a change."""
    growing = list(BASELINE_KEYS)
    if not study.search.space:  # a search's proposals take their seed from the others
        growing.append("seeds")
    kept: dict[str, Any] = {key: _cut(getattr(study, key), getattr(earlier, key)) for key in growing}
    kept["sweep"] = {key: _cut(values, earlier.sweep.get(key)) for key, values in study.sweep.items()}
    kept["tests"], kept["sites"] = _shared(study.tests, earlier.tests), _shared(study.sites, earlier.sites)
    if earlier.variants:
        variants = _shared(study.variants, earlier.variants)
        kept["variants"] = {label: _variant(own, earlier.variants[label]) for label, own in variants.items()}
    elif study.variants.get("") == {}:  # the label of the trials of a study without variants
        kept["variants"] = {}
    return study.model_copy(update=kept)


def _cut(values: Any, earlier: Any) -> Any:
    """The earlier values, if these include them all."""
    now, then = (some if isinstance(some, list) else [some] for some in (values, earlier))
    return earlier if earlier is not None and all(value in now for value in then) else values


def _shared(labelled: Mapping[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
    return {label: labelled[label] for label in earlier if label in labelled}


def _variant(changes: Mapping[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
    kept, before = flatten(changes), flatten(earlier)
    for key in kept:
        if key.startswith("sweep.") or key == "fine_tune.users":
            kept[key] = _cut(kept[key], before.get(key))
    return merge(kept)
