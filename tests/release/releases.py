"""What each release was asked to write, for the script that writes it and the tests that read it."""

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
PAPER = ["train", "--set", *SMALL, "preset=paper"]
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

RF_CHAINS, SNR_DB = 5, 20
PILOTS, ANGLE, WEIGHTS = {"pilot_snr_db": 20}, {"angular_error": 0.04}, {"weights": [1, 0.5, 2, 1.5]}
MAX_MIN, PROPORTIONAL = {"objective": "max_min"}, {"objective": "proportional_fair"}
SCHEDULE = {"schedule": True}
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
OWN_BELIEF = "own belief"  # a classical scheme whose estimator is a user's function
REFINED = "+refine"


@dataclass(frozen=True)
class Release:
    version: str
    finished: list[str]  # the command of each stored study
    interrupted: list[str]
    unconjugated_paths: bool = False
    configs: dict[str, str] = field(default_factory=dict)  # the YAML files that its commands name
    variants: tuple[str, ...] = ()  # those of the finished study whose models are stored by themselves
    problems: dict[str, list[str]] = field(default_factory=dict)  # what each model or scheme has solved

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
            "general": list(PROBLEMS),
            "belief": ["exact", "pilots", "angular error", "both errors"],
            "scheduling": ["exact", "weights", "scheduling with weights"],
            "band": ["exact", "band"],
            "backward-robust": [OWN_BELIEF],
            "greedy-wmmse": [OWN_BELIEF],
        },
    ),
}


def design_of(folder, solver, problem):
    """One of a release's `cases`, solved by the raylens that is imported."""
    inputs, refine = np.load(folder / "inputs.npz"), problem.endswith(REFINED)
    problem = problem.removesuffix(REFINED)
    if problem == OWN_BELIEF:
        from raylens.link.belief import Belief

        scheme = raylens.scheme(f"soft-{solver}")
        scheme.estimate = lambda h, problem, level: Belief(0.9 * h, inputs["direction"], inputs["variance"])
        return scheme.solve(inputs["noisy"], RF_CHAINS, SNR_DB, refine, **PILOTS)
    channels, arguments = PROBLEMS[problem]
    model = raylens.load(folder / f"{solver}.safetensors")
    return model.solve(inputs[channels], RF_CHAINS, SNR_DB, refine, **arguments)
