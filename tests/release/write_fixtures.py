"""Writes what a release stores and offers, for later versions to be tested against.

    PYTHONPATH=<the release's checkout>:tests python tests/release/write_fixtures.py tests/release/<version>

The files are written once, by the release itself, and never again.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from release import interface
from running import NOT_LOGGED_IN, Running, figures, rows

import raylens
from raylens.channels.paths import beamspace_from_paths, draw_paths

SMALL = [
    *("scenario.antennas=8", "scenario.users=2", "scenario.rf_chains=3", "scenario.snr_db=20"),
    *("network.width=8", "network.channels=2", "network.blocks=1", "precoder.layers=2", "precoder.updates=2"),
    *("dqn.envs=4", "dqn.batch_size=16", "dqn.buffer_size=48", "dqn.learning_starts=32"),
    *("precoder.buffer_size=16", "budget.steps_per_iteration=64", "budget.iterations=2"),
    *("data.validation_samples=8", "data.test_samples=12", "baselines=[mm-zf]", "seeds=[0]"),
    "wandb.mode=disabled",
]
LR = ["sweep", "lr", "--quick", "--set", *SMALL]
COMMANDS = {
    "finished": [*LR, "refine=true", "tests.wrong.angular_error=0.04"],
    "paper": ["train", "--set", *SMALL, "preset=paper"],
    "path_list": ["train", "--channels", "site.txt", "--set", *SMALL, "precoder.kind=wmmse"],
    "interrupted": [*LR, "lr=1e-2", "sweep.scenario.angular_error=[0,0.04]", "budget.iterations=60"],
}
SOLVE = ["solve", "channels.npy", "--axes", "sample,beam,user", "--rf-chains", "3", "--snr-db", "20"]


def run(*arguments):
    subprocess.run([sys.executable, "-m", "raylens", *arguments], env=os.environ | NOT_LOGGED_IN, check=True)


def interrupt(scratch):
    """Kill the study once both trials are under way."""
    with Running(scratch / "log", *COMMANDS["interrupted"], "--out", "interrupted") as study:
        study.wait_for(
            lambda: (
                len({p.parents[1] for p in Path().glob("interrupted/trials/*/*[3-9]/checkpoint.json")}) == 2
            )
        )


def save_with_rllib():
    """RLlib's own kind of checkpoint, which holds pickles of our classes."""
    from raylens.study.local import local_ray

    from raylens.config.resolve import resolve
    from raylens.config.study import parse_overrides

    with local_ray(1):
        from raylens.training.algorithm import algorithm_config

        algorithm = algorithm_config(resolve(*parse_overrides(SMALL[:-3]))).build_algo()
        algorithm.train()
        algorithm.save_to_path("rllib")
        Path("rllib.json").write_text(json.dumps({"td_loss": algorithm.train()["losses/td_loss"]}) + "\n")


def study_of_a_path_list():
    """The folder `path_list`, whose config names the file by a relative path, so that it holds anywhere."""
    rng = np.random.default_rng(0)
    low, high = [-180, 1e-7, -70, 0, 0, -30, -10], [180, 2e-7, -60, 0, 0, 30, 10]
    users = (
        "".join(" ".join(f"{value:.4g}" for value in ray) + "\n" for ray in rays)
        for rays in rng.uniform(low, high, (20, 3, 7))
    )
    Path("site.txt").write_text("<ue>\n".join(users))
    run(*COMMANDS["path_list"], "--out", "path_list")
    Path("site.txt").unlink()  # the folder has its copy
    config = Path("path_list/config.yaml")
    config.write_text(config.read_text().replace(f"{Path.cwd()}/", ""))
    for bulky in ("tune", "figures", "tables"):
        shutil.rmtree(Path("path_list", bulky))
    for bulky in [Path("path_list/report.html"), *Path("path_list").glob("**/.*")]:
        bulky.unlink()


def main(out, scratch):
    out.mkdir()
    os.chdir(out)
    run(*COMMANDS["finished"], "--out", "finished")
    run(*COMMANDS["paper"], "--out", scratch / "paper")
    run(*COMMANDS["interrupted"], "--out", scratch / "left alone")
    interrupt(scratch)
    save_with_rllib()
    shutil.copy("finished/model.safetensors", "default.safetensors")
    shutil.copy(scratch / "paper/model.safetensors", "paper.safetensors")
    shutil.copy(raylens.model.SHIPPED, "general.safetensors")

    h = beamspace_from_paths(*draw_paths(np.random.default_rng(0), 6, 2), 8)
    np.save("channels.npy", h)
    designs = {
        name: raylens.load(f"{name}.safetensors").solve(h, 3, 20) for name in ("default", "paper", "general")
    }
    np.savez("designs.npz", **{f"{name} {k}": v for name, d in designs.items() for k, v in vars(d).items()})
    for name in ("solved.npz", "solved.mat"):
        run(*SOLVE, "--model", "default.safetensors", "--out", name)

    docs = Path(raylens.__file__).parents[1] / "docs"
    examples = {
        f"{page} {language}": re.findall(rf"```{language}\n(.*?)```", (docs / page).read_text(), re.DOTALL)
        for page, language in [
            *(("python.md", "python"), ("link.md", "python"), ("studies.md", "yaml"), ("report.md", "yaml")),
            *(("channels.md", "python"), ("channels.md", "sh")),
        ]
    }
    offered = {"modules": interface.modules(), "defaults": interface.defaults(), "flags": interface.flags()}
    offered |= {"columns": list(rows("finished")[0]), "examples": examples}
    offered["configs"] = sorted(path.stem for path in docs.parent.glob("tune_configs/*.yaml"))
    offered["scripts"] = sorted(path.name for path in docs.parent.glob("studies/*.py"))
    Path("interface.json").write_text(json.dumps(offered, indent=1, ensure_ascii=False) + "\n")
    Path("uninterrupted.json").write_text(json.dumps(figures(scratch / "left alone")) + "\n")
    for bulky in [*Path().glob("*/tune"), Path("finished/figures")]:  # logs, and what is drawn again
        shutil.rmtree(bulky)
    for bulky in [Path("finished/report.html"), *Path().glob("**/.*")]:
        bulky.unlink()
    study_of_a_path_list()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).absolute(), Path(scratch))
