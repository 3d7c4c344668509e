"""The settings of a study: what is swept, how it is tested, and where it runs."""

import importlib.resources
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from raylens.config.fields import (
    AnyCase,
    Count,
    Number,
    OneOrMany,
    Positive,
    Section,
    Seed,
    Weight,
    Whole,
)
from raylens.config.resolve import check, flatten, known_keys, merge
from raylens.config.settings import Settings
from raylens.config.sites import is_standard, parted, with_files, with_named_sites
from raylens.config.yaml_files import parse_value, read_yaml
from raylens.errors import InputError
from raylens.plugins import own_names

Text = BeforeValidator(lambda value: str(value) if isinstance(value, int | float) else value)
Amount = Annotated[Count, Field(le=10**5)]  # of subcarriers, tracks, CPUs, proposals or iterations
LABELLED = ("variants", "tests", "sites")  # their keys are the user's labels, which may hold dots
OWN_TEST = "own"  # the label of the test in a trial's own scenario
SHIPPED_MODEL = "shipped"  # as a value of start_from
# Among `channels.*`.
READING_OPTIONS = (
    "array",
    "user_antenna",
    "carrier",
    "subcarriers",
    "bandwidth",
    "wideband",
    "interleaved",
    "facing",
)
FINE_TUNING_USERS = "fine_tune.users"  # among the swept values of a trial that fine-tunes on so many
BASELINE_KEYS = ("baselines", "error_baselines", "scheduling_baselines", "band_baselines", "track_baselines")
PAPER_BASELINES = ["fd-wmmse", "fd-zf", "pdd", "mm-wmmse", "ia-zf", "ms-zf"]


def _shape(value: Any) -> Any:
    """One spelling for [4, 8], "4 × 8" and 4x8, so that they are the same study."""
    text = "x".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return re.sub(r"\s*[x×,]\s*", "x", text.strip().lower())


class ChannelFile(Section):
    """A user's channels. `file` is the same as --channels, and every other key as the flag of its name."""

    file: Annotated[str, Text] | None = None
    """A file, a folder, a pattern or a standard model such as `3gpp:umi`. A path is relative to the YAML file
    that names it, or to the working folder on the command line."""
    estimates: Annotated[str, Text] | None = None
    """Your own estimates of the same channels, in the same layout and units. Designs see these."""
    axes: Annotated[str, BeforeValidator(lambda v: ",".join(v) if isinstance(v, list) else v)] | None = None
    """The array's axes."""
    variable: str | None = None
    """The array, in a file that holds several."""
    keep_scale: bool = False
    """Keep the file's scale, in place of unit mean user energy."""
    array: Annotated[str, BeforeValidator(_shape)] | None = None
    """A planar array's rows and columns: 4x8, or 4x8x2 with two polarisations."""
    user_antenna: Annotated[Whole, Field(le=65_535)] | None = None
    """The antenna to take of users who have several, from 0; null combines them."""
    carrier: Annotated[float, Number] | None = None
    """In Hz. Rays that have no phases take them from their delays at this frequency. With `wideband` it gives
    their squint."""
    subcarriers: Amount | None = None
    """Render paths with their delays on this many subcarriers."""
    bandwidth: Annotated[float, Number] | None = None
    """The band that those subcarriers span, in Hz."""
    wideband: bool | None = None
    """null keeps subcarriers together, so that one set of beams serves them all; false takes them apart."""
    interleaved: Amount | None = None
    """The file lists this many tracks in turn: entry n·t + k is time step t of track k."""
    facing: Annotated[float, Number] | None = None
    """The azimuth in degrees that the array faces, for rays; null is 0, which lays it along y."""


class FineTune(Section):
    """In a variant, whose trials then go on from the best models of another, seed for seed."""

    variant: Annotated[str, Text, AnyCase]
    """The label of that other one. Its changes to the settings hold here too."""
    users: Annotated[list[Annotated[Amount, Field(ge=4)] | None], OneOrMany, Field(min_length=1)] = [None]
    """An arm for each number of users that training and validation may see; null is all."""


class Resources(Section):
    """What a trial reserves. Changing these does not change any result."""

    cpus_per_trial: Amount | None = None
    """CPUs, its remote env runners' included. null is one, and one more for each of those."""
    gpus_per_trial: Annotated[Weight, Field(le=1)] = 0.0
    """A GPU, or a share of one, for the Q-network's updates."""
    cpus: Amount | None = None
    """The most CPUs that the study uses on this machine; null is all."""
    retries: Annotated[Whole, Field(le=1000)] = 3
    """How often a trial whose process or node has died goes on from its checkpoint."""
    checkpoint_seconds: Weight = 60.0
    """The least time between checkpoints that training can go on from; 0 writes one at every iteration."""


class Wandb(Section):
    """Weights & Biases."""

    mode: Annotated[Literal["auto", "online", "offline", "disabled"], AnyCase] = "auto"
    """`auto` is online when the user is logged in, and offline otherwise."""
    project: Annotated[str, Text] = "raylens"
    """The project that holds the runs, or team/project. If not given, `WANDB_PROJECT` goes first."""
    entity: Annotated[str, Text] | None = None
    """The user or team that owns it."""


class Range(Section):
    """The values that a search may try for one setting: from `low` to `high`, or one of `choices`."""

    low: int | float | None = None
    high: int | float | None = None
    log: bool = False
    choices: list[Any] = []

    @model_validator(mode="after")
    def _has_values(self) -> Self:
        if not self.choices and (self.low is None or self.high is None or self.low >= self.high):
            raise ValueError("give choices, or a low and a higher high")
        if self.log and not (self.low or 0) > 0:
            raise ValueError("a log range must start above 0")
        return self

    @property
    def extremes(self) -> list[Any]:
        return self.choices or [self.low, self.high]


class Search(Section):
    """Optuna proposes and ASHA stops the weak early. Then the winner and the base settings run on `seeds`."""

    space: dict[str, Range] = {}
    """A range for each dotted key. Empty means no search."""
    trials: Amount = 20
    """Proposals, each trained on one seed that is not among `seeds`."""
    grace: Amount = 2
    """Iterations before ASHA first judges a trial."""
    concurrency: Amount = 4
    """The most proposals at once. Optuna learns only from those that have ended."""

    @field_validator("space", mode="before")
    @classmethod
    def _dotted(cls, space: Any) -> Any:
        if not isinstance(space, Mapping):
            return {} if space is None else space
        ranges: dict[str, dict[str, Any]] = {}
        for key, value in flatten(space).items():
            name, _, field = key.rpartition(".")
            if value is not None:
                ranges.setdefault(name or field, {})[field if name else "choices"] = value
        return ranges


class Report(Section):
    """What the report asks and draws."""

    title: Annotated[str, Text] = ""
    """The page's heading; empty makes one from what the study varies."""
    question: Annotated[str, Text] = ""
    """Shown under the title."""
    figures: Annotated[list[str], OneOrMany] = []
    """Figures beyond those that every study gets, as the manual's page on the report lists them."""
    lead: Annotated[str, Text, AnyCase] | None = None
    """The variant that opens the report, and whose best model is the study's."""
    margin: Positive = 0.5
    """In percent. Two sum-rates are equivalent if the interval of their gain lies within ± this."""


class Study(Section):
    """Every other top-level key of a study's YAML file is a setting of its trials."""

    name: Annotated[str, Text, Field(min_length=1)] = "study"
    """The W&B group, and the folder under runs/."""
    sweep: dict[str, Annotated[list[Any], OneOrMany, Field(min_length=1)]] = {}
    """Values for dotted keys; every combination is trained."""
    variants: dict[str, dict[str, Any]] = {}
    """Named changes to the settings, each crossed with `sweep`. One may have a `sweep` of its own."""
    seeds: Annotated[list[Seed], OneOrMany, Field(min_length=1)] = [0, 1, 2]
    """Each combination is trained once for each."""
    tests: dict[str, dict[str, Any]] = {}
    """Named changes to the scenario, in which every model is tested as well as in its own."""
    sites: dict[Annotated[str, AnyCase], dict[str, Any]] = {}
    """Named sources of channels, each with its own `channels.*` or settings of the generator."""
    cross_test: bool = False
    """Test every model in every other trial's scenario too."""
    refine: bool = False
    """Score every model with `refine=True` too."""
    baselines: Annotated[list[str], OneOrMany] = PAPER_BASELINES
    """Schemes to compare with, each with or without `+refine`. The envelope's four, `best-wmmse` and
    `waterfilled-dual` are always added."""
    error_baselines: Annotated[list[str], OneOrMany] = ["tuned", "tuned-robust", "tuned-search"]
    """Further baselines, wherever the scenario has an error. `tuned` is then part of the envelope."""
    scheduling_baselines: Annotated[list[str], OneOrMany] = ["top-greedy-wmmse", "sus-greedy-wmmse"]
    """Further baselines, wherever users outnumber RF chains. `pairs-wmmse` then joins the envelope."""
    band_baselines: Annotated[list[str], OneOrMany] = ["centre-wmmse"]
    """Further baselines, wherever there are several subcarriers."""
    track_baselines: Annotated[list[str], OneOrMany] = [
        "velocity-aged-robust",
        "tuned-glance",
        "tuned-sweep",
        "tuned-neighbours",
    ]
    """On tracks, these and `tuned-tracker` replace all the above but trackers and schemes of your own."""
    start_from: Annotated[str, Text] | None = None
    """A model whose weights every trial starts from: a file, a folder, or `shipped`."""
    allow: Annotated[list[str], OneOrMany] = []
    """The modules that this model may import, besides those that the study names itself."""
    modules: Annotated[str, Text] | None = None
    """The folder in which your own modules are looked for first. A YAML file's own folder by default."""
    cache: bool = True
    """Reuse baselines that any study has scored on the same channels."""
    storage: str | None = None
    """Where trials keep checkpoints: a folder that all nodes share, s3://… or gs://…; null is the study's."""
    channels: ChannelFile = ChannelFile()
    search: Search = Search()
    resources: Resources = Resources()
    wandb: Wandb = Wandb()
    report: Report = Report()

    @field_validator("sweep", mode="before")
    @classmethod
    def _dotted(cls, sweep: Any) -> Any:
        if not isinstance(sweep, Mapping):
            return sweep
        return {key: values for key, values in flatten(sweep).items() if values is not None}

    def site(self, name: str) -> tuple[ChannelFile, dict[str, Any]]:
        """How one of `sites` is read, and its settings of the scenario. `channels` gives the defaults."""
        options, rest = parted(self.sites[name])
        settings = {key.removeprefix("scenario."): value for key, value in rest.items()}
        if not options:
            return ChannelFile(), settings
        defaults = self.channels.model_dump()
        if "file" in options:
            defaults["estimates"] = None
        if is_standard(options.get("file")):
            defaults |= dict.fromkeys(["axes", "variable", "user_antenna", "interleaved", "facing"])
        return check(ChannelFile, defaults | options), settings


def shipped_configs() -> Path:
    """tune_configs/: inside the package in a wheel, and beside it in a checkout."""
    package = Path(str(importlib.resources.files("raylens")))
    return (
        package / "tune_configs" if (package / "tune_configs").is_dir() else package.parent / "tune_configs"
    )


def find_config(name: str | Path) -> Path:
    """A YAML file, with its ending or without. Or else a shipped config, by its name (lr) or its script's."""
    for ending in ("", ".yaml", ".yml"):
        if (path := Path(f"{name}{ending}").expanduser()).is_file():
            return path
    shipped = {file.stem: file for file in sorted(shipped_configs().glob("*.yaml"))}
    if (short := str(name).lower().removesuffix(".yaml").removesuffix("_sweep")) in shipped:
        return shipped[short]
    raise InputError(f"{name} is neither a file nor a shipped config ({', '.join(shipped)})")


def parse_overrides(assignments: Sequence[str]) -> list[dict[str, Any]]:
    """KEY=VALUE arguments, as one layer each."""
    layers = []
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set takes KEY=VALUE, not {assignment!r}")
        layers.append({key.strip().lower(): parse_value(value)})
    return layers


def read_study(
    config: str | Path | Mapping[str, Any] | None,
    quick: bool = False,
    overrides: Sequence[Mapping[str, Any]] = (),
) -> dict[str, Any]:
    """A study's values: the file, its `presets.<preset>`, the same two under `quick`, then the overrides.

    A mapping stands for a file's content.
    """
    if config is None or isinstance(config, Mapping):
        path, base = None, dict(config or {})
    else:
        path = find_config(config)
        base = dict(read_yaml(path))
    base.pop("record", None)  # of a study folder's config.yaml
    if path:
        base.setdefault("name", path.stem)
    sections = [base, _section(base, "quick")]
    if quick and not sections[1]:
        sections[1] = {"budget.iterations": 3, "data.validation_samples": 50, "data.test_samples": 100}
    values: dict[str, Any] = {}
    preset = str(merge(base, *overrides).get("preset", "default")).lower()
    for section in sections[: 1 + quick]:
        by_preset = _section(section, "presets")
        values = lay_over(lay_over(values, section), _section(by_preset, preset))
    if path:
        values = with_files(values, lambda name: str(path.parent / Path(name).expanduser()))
    for key in ("start_from", "modules"):
        file = flatten(values).get(key)
        if path and isinstance(file, str) and file != SHIPPED_MODEL:
            values = lay_over(values, {key: str(path.parent / Path(file).expanduser())})
    for layer in overrides:
        values = lay_over(values, layer)
    own_config = path is not None and path.resolve().parent != shipped_configs().resolve()
    if path and own_config and named_parts(values) and not values.get("modules"):
        values["modules"] = str(path.absolute().parent)
    return values


def users_values(
    config: str | Path | Mapping[str, Any] | None, quick: bool, overrides: Sequence[Mapping[str, Any]]
) -> dict[str, Any]:
    """What the user has written of `read_study`'s values: nothing of a shipped config or a config.yaml."""
    if config is not None and not isinstance(config, Mapping):
        path = find_config(config)
        if path.resolve().parent == shipped_configs().resolve() or "record" in read_yaml(path):
            config = None
    return read_study(config, quick, overrides)


def named_parts(values: Mapping[str, Any]) -> list[str]:
    """Every module:name in a study's values: shared, swept, searched or in a variant."""
    names = own_names(
        str(value)
        for key, value in flatten(values).items()
        if key.lower().removesuffix(".choices").endswith((".kind", "baselines", "parts"))
    )
    return [name for name in names if not name.startswith("raylens.migrate.")]


def _section(values: dict[str, Any], key: str) -> dict[str, Any]:
    section = values.pop(key, None) or {}
    if not isinstance(section, Mapping):
        raise InputError(f"{key} is a section with keys of its own, not {section!r}")
    return dict(section)


def lay_over(values: Mapping[str, Any], layer: Mapping[str, Any]) -> dict[str, Any]:
    """One layer over a study's values.

    A plain value takes its key out of the sweep below it, and null removes a variant or a test. A layer
    that sets a key of the shared sweep also replaces the values that single variants gave that key.
    """
    layer = _with_plain_lists(layer)
    labelled = {key: dict(values.get(key, {})) for key in LABELLED}
    changed = {key.removeprefix("sweep.") for key in flatten(layer)}
    replaced = {f"sweep.{key}" for key in changed} & flatten(values).keys()
    for label, own in labelled["variants"].items():
        if replaced & flatten(own).keys():
            labelled["variants"][label] = merge({k: v for k, v in flatten(own).items() if k not in replaced})
    plain = {}
    for key, value in layer.items():
        section, _, rest = key.partition(".")
        if section not in LABELLED:
            plain[key] = value
            continue
        if rest:
            label, _, inner = (rest, "", "") if rest in labelled[section] else rest.partition(".")
            value = {label: {inner: value} if inner else value}
        if value is not None and not isinstance(value, Mapping):
            raise InputError(f"{section} maps labels to settings, not {value!r}")
        if not value:
            labelled[section] = {}
        for label, changes in (value or {}).items():
            if changes is None:
                labelled[section].pop(str(label), None)
            elif isinstance(changes, Mapping):
                labelled[section][str(label)] = merge(labelled[section].get(str(label), {}), changes)
            else:
                raise InputError(f"{section}.{label} holds settings, not {changes!r}")
    pinned = {f"sweep.{key}" for key in flatten(plain)}
    below = {key: value for key, value in flatten(values).items() if key.partition(".")[0] not in LABELLED}
    if str(below.get("report.lead")).lower() in values.get("variants", {}).keys() - labelled["variants"]:
        del below["report.lead"]  # it goes with its variant
    merged = merge({key: value for key, value in below.items() if key not in pinned}, plain)
    return {key: value for key, value in merged.items() if (key, value) != ("sweep", None)} | labelled


def _with_plain_lists(layer: Mapping[str, Any], path: str = "") -> dict[str, Any]:
    """In a sweep, Tune's {grid_search: [...]} and W&B's {values: [...]} mean that list."""
    plain: dict[str, Any] = {}
    for key, value in layer.items():
        if isinstance(value, Mapping):
            value = _with_plain_lists(value, f"{path}{key}.")
        if re.match(r"(variants\..+\.)?sweep\.", f"{path}{key}."):
            key = re.sub(r"\.(grid_search|values)$", "", str(key))
            if isinstance(value, Mapping) and list(value) in (["grid_search"], ["values"]):
                [value] = value.values()
        plain[key] = value
    return plain


def split_study(values: Mapping[str, Any]) -> tuple[Study, dict[str, Any]]:
    """The study's own settings, checked, and the values that its trials share."""
    values = with_named_sites(values)
    shared = {key: value for key, value in values.items() if key in Settings.model_fields}
    own = {key: value for key, value in values.items() if key not in shared}
    if "seed" in shared:
        own["seeds"] = [shared.pop("seed")]
    return check(Study, own, tuple(known_keys(Settings))), shared
