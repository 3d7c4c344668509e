"""What each release was asked to write, for the script that writes it and the tests that read it."""

import contextlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import raylens

SMALL_TRIAL = [
    *("scenario.antennas=8", "scenario.users=2", "scenario.rf_chains=3", "scenario.snr_db=20"),
    *("network.width=8", "network.channels=2", "network.blocks=1", "precoder.layers=2", "precoder.updates=2"),
    *("dqn.envs=4", "dqn.batch_size=16", "dqn.buffer_size=48", "dqn.learning_starts=32"),
    *("precoder.buffer_size=16", "budget.steps_per_iteration=64", "budget.iterations=2"),
    *("data.validation_samples=8", "data.test_samples=12"),
]
SMALL = [*SMALL_TRIAL, "baselines=[mm-zf]", "seeds=[0]", "wandb.mode=disabled"]
LR = ["sweep", "lr", "--quick", "--set", *SMALL]
PATH_LIST = ["train", "--channels", "site.txt", "--set", *SMALL, "precoder.kind=wmmse"]
SOLVE = ["solve", "channels.npy", "--axes", "sample,beam,user", "--rf-chains", "3", "--snr-db", "20"]

# A user's own config. A study's folder keeps a digest of it, which must stay the same.
KINDS_YAML = """\
variants:
  belief: {scenario.pilot_snr_db: 15, scenario.angular_error: 0.04}
  scheduling: {scenario.users: 5, scenario.schedule: true, scenario.weights: 0.5}
  band: {scenario.subcarriers: 3}
lr: 1e-2
precoder.belief_effort: 1
error_baselines: [nomp-greedy-robust]
"""
KINDS = ["sweep", "kinds.yaml", "--set", *SMALL]

# Every kind of part that a model of format 3 can hold.
PARTS_YAML = """\
variants:
  exact: {}
  paper: {preset: paper}
  belief: {scenario.pilot_snr_db: 15, scenario.angular_error: 0.04}
  structure: {scenario.pilot_snr_db: 15, scenario.subcarriers: 3, scenario.rows: 2}
  few_pilots: {scenario.pilot_snr_db: 20, scenario.pilot_slots: 2}
  objective: {scenario.users: 5, scenario.schedule: true, scenario.weights: 0.5}
  own_q_network: {network.kind: "stored_parts:Attention"}
  own_precoder: {precoder.kind: "stored_parts:Powers"}
  own_estimator: {scenario.pilot_snr_db: 15, estimator.kind: "stored_parts:Gate"}
  own_probing: {scenario.pilot_snr_db: 20, scenario.pilot_slots: 2, probing.kind: "stored_parts:loudest"}
lr: 1e-2
precoder.belief_effort: 3
probing.updates: 6
error_baselines: [nomp-greedy-robust]
"""
KILLED_YAML = """\
variants:
  exact: {}
  belief: {scenario.pilot_snr_db: 15, scenario.angular_error: 0.04}
  few_pilots: {scenario.pilot_snr_db: 20, scenario.pilot_slots: 2}
  own_parts:
    scenario.pilot_snr_db: 15
    network.kind: stored_parts:Attention
    precoder.kind: stored_parts:Powers
    estimator.kind: stored_parts:Gate
lr: 1e-2
precoder.belief_effort: 1
probing.updates: 2
error_baselines: [nomp-greedy-robust]
"""
# What format 4 adds: the one belief, the tracker, and classical parts in the place of learned ones.
TRACKS_YAML = """\
variants:
  exact: {}
  belief: {scenario.pilot_snr_db: 15, scenario.pilot_slots: 2}
  tracks: {scenario.pilot_snr_db: 20, scenario.frames: 6}
lr: 1e-2
estimator.updates: 3
probing.updates: 2
tracker.updates: 3
error_baselines: [nomp-greedy-robust]
track_baselines: [velocity-aged-robust]
"""
MORE_VARIANTS = [
    "variants.paper.preset=paper",
    "variants.dqn_alone={scenario.pilot_snr_db: 20, scenario.frames: 6, estimator.kind: velocity}",
    "variants.own_estimator={scenario.pilot_snr_db: 15, estimator.kind: 'stored_parts:Gate'}",
]
OWN_MODULE = "stored_parts"
OWN_PARTS = """\
import numpy as np
import torch
from torch import nn


class Attention(nn.Module):
    def __init__(self, features, width):
        super().__init__()
        self.embed = nn.Linear(features, width)
        self.attention = nn.MultiheadAttention(width, num_heads=1, batch_first=True)

    def forward(self, x, mask):
        x = self.embed(x).relu()
        return x + self.attention(x, x, x, key_padding_mask=~mask, need_weights=False)[0]


class Powers(nn.Module):
    def __init__(self):
        super().__init__()
        self.mlp = nn.Sequential(nn.Linear(1, 4), nn.Tanh(), nn.Linear(4, 1))

    def forward(self, selected, noise):
        users = selected.shape[2]
        loaded = selected.mH @ selected + users * noise[:, None, None] * torch.eye(users)
        directions = nn.functional.normalize(selected @ loaded.inverse(), dim=1)
        snrs = (selected.conj() * directions).sum(dim=1).abs() ** 2 / noise[:, None]
        return directions * self.mlp(snrs.log1p()[..., None]).mT.exp()


class Gate(nn.Module):
    def __init__(self):
        super().__init__()
        self.mlp = nn.Sequential(nn.Linear(1, 4), nn.Tanh(), nn.Linear(4, 2))

    def forward(self, seen, pilot_noise):
        noise = pilot_noise[:, None, None, None]
        gate, spread = self.mlp((seen.abs() ** 2 / noise).log1p()[..., None]).unbind(dim=-1)
        return gate.sigmoid() * seen, spread.exp() * noise


def loudest(heard, posterior):
    energy = (abs(posterior.mean) ** 2).sum(axis=(0, 2)) + posterior.variance.sum(axis=0)
    return heard.unheard[np.argsort(-energy[heard.unheard], kind="stable")[: heard.problem.rf_chains]]
"""

RF_CHAINS, SNR_DB = 5, 20
PILOTS, ANGLE, WEIGHTS = {"pilot_snr_db": 20}, {"angular_error": 0.04}, {"weights": [1, 0.5, 2, 1.5]}
MAX_MIN, PROPORTIONAL = {"objective": "max_min"}, {"objective": "proportional_fair"}
SCHEDULE, PLANAR, FEW_PILOTS = {"schedule": True}, {"array": "2x8x2"}, PILOTS | {"pilot_slots": 3}
# Each kind of problem: its channels in inputs.npz, and its further arguments to `solve`.
PROBLEMS = {
    "exact": ("exact", {}),
    "pilots": ("noisy", PILOTS),
    "angular error": ("exact", ANGLE),
    "both errors": ("noisy", PILOTS | ANGLE),
    "weights": ("exact", WEIGHTS),
    "max-min": ("exact", MAX_MIN),
    "proportional fair": ("exact", PROPORTIONAL),
    "scheduling": ("crowd", SCHEDULE),
    "scheduling with weights": ("crowd", SCHEDULE | {"weights": np.linspace(0.5, 2, 9)}),
    "weights with pilots": ("noisy", WEIGHTS | PILOTS),
    "max-min with pilots": ("noisy", MAX_MIN | PILOTS),
    "max-min with an angular error": ("exact", MAX_MIN | ANGLE),
    "proportional fair with pilots": ("noisy", PROPORTIONAL | PILOTS),
    "proportional fair with an angular error": ("exact", PROPORTIONAL | ANGLE),
    "scheduling with pilots": ("noisy crowd", SCHEDULE | PILOTS),
    "band": ("band", {}),
}
PROBLEMS_OF_FORMAT_2 = list(PROBLEMS)
PROBLEMS |= {
    "wrong directions": ("turned", ANGLE),
    "noisy band": ("noisy band", PILOTS),
    "scheduled band": ("crowded band", SCHEDULE),
    "max-min on a noisy band": ("noisy band", MAX_MIN | PILOTS),
    "planar": ("planar", PLANAR),
    "noisy planar": ("noisy planar", PLANAR | PILOTS),
    "few pilots": ("noisy", FEW_PILOTS),
    "few pilots on a band": ("noisy band", FEW_PILOTS),
    "few pilots on a planar array": ("noisy planar", FEW_PILOTS | PLANAR),
    "few pilots with scheduling": ("noisy crowd", FEW_PILOTS | SCHEDULE),
}
PROBLEMS_OF_FORMAT_3 = list(PROBLEMS)
PROBLEMS |= {
    "tracks": ("noisy tracks", PILOTS),
    "tracks with a further slot": ("noisy tracks", PILOTS | {"pilot_slots": 2}),
}
TRUE_CHANNELS = {
    "noisy tracks": "tracks",
    "noisy": "exact",
    "turned": "exact",
    "noisy crowd": "crowd",
    "noisy band": "band",
    "noisy planar": "planar",
}
REFINED = "+refine"


@dataclass(frozen=True)
class Release:
    version: str
    finished: list[str]  # the command of each stored study
    interrupted: list[str]
    path_list: list[str] = field(default_factory=PATH_LIST.copy)
    unconjugated_paths: bool = False
    configs: dict[str, str] = field(default_factory=dict)  # the files that its commands name
    variants: tuple[str, ...] = ()  # those of the finished study whose models are stored by themselves
    problems: dict[str, list[str]] = field(default_factory=dict)  # what each model has solved

    @property
    def folder(self):
        return Path(__file__).with_name(self.version)

    @property
    def cases(self):
        """Each stored design, as its solver and its problem."""
        return [
            (solver, problem + refined)
            for solver, problems in self.problems.items()
            for problem in problems
            for refined in ("", REFINED)
        ]


RELEASES = {
    "0.1.0": Release(
        "0.1.0",
        finished=[*LR, "refine=true", "tests.wrong.angular_error=0.04"],
        interrupted=[*LR, "lr=1e-2", "sweep.scenario.angular_error=[0,0.04]", "budget.iterations=60"],
        unconjugated_paths=True,
    ),
    "0.2.0": Release(
        "0.2.0",
        finished=[
            *KINDS,
            *("refine=true", "variants.exact.lr=1e-3", "variants.max_min.scenario.objective=max_min"),
        ],
        interrupted=[*KINDS, "budget.iterations=30", "resources.checkpoint_seconds=0"],
        configs={"kinds.yaml": KINDS_YAML},
        variants=("belief", "scheduling", "band"),
        problems={
            "general": PROBLEMS_OF_FORMAT_2,
            "belief": ["exact", "pilots", "angular error", "both errors"],
            "scheduling": ["exact", "weights", "scheduling with weights"],
            "band": ["exact", "band"],
        },
    ),
    "0.3.0": Release(
        "0.3.0",
        finished=["sweep", "parts.yaml", "--set", *SMALL],
        interrupted=[
            *("sweep", "killed.yaml", "--set", *SMALL),
            *("budget.iterations=12", "resources.checkpoint_seconds=0"),
        ],
        path_list=[
            *("train", "--channels", "site.txt", "--set", *SMALL, "start_from=default.safetensors"),
            *("scenario.pilot_snr_db=20", "scenario.pilot_slots=2", "probing.updates=6"),
            "error_baselines=[nomp-greedy-robust]",
        ],
        configs={"parts.yaml": PARTS_YAML, "killed.yaml": KILLED_YAML, f"{OWN_MODULE}.py": OWN_PARTS},
        variants=(
            *("belief", "structure", "few_pilots", "objective"),
            *("own_q_network", "own_precoder", "own_estimator", "own_probing"),
        ),
        problems={
            "general": PROBLEMS_OF_FORMAT_3,
            "default": ["exact", "weights", "max-min", "scheduling", "band", "planar"],
            "belief": ["exact", "pilots", "wrong directions", "both errors", "noisy band", "few pilots"],
            "structure": ["band", "pilots", "noisy band", "noisy planar"],
            "few_pilots": ["pilots", "few pilots", "few pilots on a band"],
            "objective": ["exact", "weights", "scheduling with weights"],
            "own_q_network": ["exact", "weights"],
            "own_precoder": ["exact", "band"],
            "own_estimator": ["pilots", "noisy band"],
            "own_probing": ["few pilots"],
        },
    ),
    "0.4.0": Release(
        "0.4.0",
        finished=["sweep", "tracks.yaml", "--set", *SMALL, *MORE_VARIANTS],
        interrupted=[
            *("sweep", "tracks.yaml", "--set", *SMALL),
            *("budget.iterations=12", "resources.checkpoint_seconds=0"),
        ],
        configs={"tracks.yaml": TRACKS_YAML, f"{OWN_MODULE}.py": OWN_PARTS},
        variants=("belief", "tracks", "dqn_alone", "own_estimator"),
        problems={
            "general": list(PROBLEMS),
            "belief": ["pilots", "noisy band", "few pilots"],
            "tracks": ["pilots", "tracks", "tracks with a further slot"],
            "dqn_alone": ["tracks"],
            "own_estimator": ["pilots"],
        },
    ),
}


def design_of(folder, solver, problem):
    """One of a release's `cases`, solved by the raylens that is imported."""
    inputs, refine = np.load(folder / "inputs.npz"), problem.endswith(REFINED)
    problem = problem.removesuffix(REFINED)
    channels, arguments = PROBLEMS[problem]
    model = load(folder / f"{solver}.safetensors")
    design = model.track if "tracks" in channels else model.solve
    return design(inputs[channels], RF_CHAINS, SNR_DB, refine, **arguments)


def load(path):
    """A stored model, which may have parts of the user's own. Their module lies beside it."""
    path = path.absolute()
    with contextlib.chdir(path.parent):
        return raylens.load(path, allow=[OWN_MODULE])


def channels_of(folder, problem, true):
    """The channels of one of a release's `cases`, as they truly are or as they were seen."""
    problem = problem.removesuffix(REFINED)
    seen = PROBLEMS[problem][0]
    return np.load(folder / "inputs.npz")[TRUE_CHANNELS.get(seen, seen) if true else seen]
