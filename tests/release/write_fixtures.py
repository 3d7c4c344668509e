"""Writes what a release stores, for later versions to be tested against.

    PYTHONPATH=<its checkout>:$PWD/tests python tests/release/write_fixtures.py tests/release/<version>

The files are written once, by the release itself, and never again. `releases.py` says what each one writes.
"""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from release.releases import PAPER, PATH_LIST, PILOTS, RELEASES, SMALL_TRIAL, SOLVE, design_of
from running import NOT_LOGGED_IN, Running, figures

import raylens
from raylens.channels.paths import beamspace_from_paths, draw_paths


def run(*arguments):
    subprocess.run([sys.executable, "-m", "raylens", *arguments], env=os.environ | NOT_LOGGED_IN, check=True)


@contextlib.contextmanager
def frozen(study):
    """While its processes are suspended, a study's folder holds what killing them would leave."""
    family = study.family()
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.suspend()
    yield
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.resume()


def interrupted_study(release, scratch):
    """The folder `interrupted`, with every trial under way, and the figures of the same run at its end.

    Each trial is copied in its own time, so this needs no machine that runs them all at once.
    """
    running, kept = Path("interrupted"), scratch / "interrupted"
    with Running(scratch / "log", *release.interrupted, "--out", running) as study:
        while study.process.poll() is None:
            under_way = {path.parents[1] for path in running.glob("trials/*/*[3-9]/checkpoint.json")}
            for trial in under_way:
                if not (kept / "trials" / trial.name).exists():
                    with frozen(study):
                        if not kept.exists():
                            shutil.copytree(running, kept, ignore=shutil.ignore_patterns("trials", "tune"))
                        shutil.copytree(trial, kept / "trials" / trial.name)
            time.sleep(0.02)
        study.finish()
    assert not any("status" in json.loads(path.read_text()) for path in kept.glob("trials/*/trial.json"))
    Path("uninterrupted.json").write_text(json.dumps(figures(running)) + "\n")
    shutil.rmtree(running)
    shutil.move(kept, running)


def save_with_rllib():
    """RLlib's own kind of checkpoint, which holds pickles of our classes."""
    from raylens.study.local import local_ray

    from raylens.config.resolve import resolve
    from raylens.config.study import parse_overrides

    with local_ray(1):
        from raylens.training.algorithm import algorithm_config

        algorithm = algorithm_config(resolve(*parse_overrides(SMALL_TRIAL))).build_algo()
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
    run(*PATH_LIST, "--out", "path_list")
    Path("site.txt").unlink()  # the folder has its copy
    config = Path("path_list/config.yaml")
    config.write_text(config.read_text().replace(f"{Path.cwd()}/", ""))
    for bulky in ("tune", "figures", "tables"):
        shutil.rmtree(Path("path_list", bulky))
    for bulky in [Path("path_list/report.html"), *Path("path_list").glob("**/.*")]:
        bulky.unlink()


def models_and_designs(release, scratch):
    shutil.copy("finished/model.safetensors", "default.safetensors")
    shutil.copy(scratch / "paper/model.safetensors", "paper.safetensors")
    shutil.copy(raylens.model.SHIPPED, "general.safetensors")
    for variant in release.variants:
        # After so little training, the best checkpoint may be the untrained one.
        last = max(Path("finished/trials").glob(f"{variant}_*/checkpoint_*/model.safetensors"))
        shutil.copy(last, f"{variant}.safetensors")

    h = beamspace_from_paths(*draw_paths(np.random.default_rng(0), 6, 2), 8)
    np.save("channels.npy", h)
    designs = {
        name: raylens.load(f"{name}.safetensors").solve(h, 3, 20) for name in ("default", "paper", "general")
    }
    if release.cases:
        np.savez("inputs.npz", **inputs())
    for solver, problem in release.cases:
        designs[f"{solver}, {problem}"] = design_of(Path(), solver, problem)
    np.savez("designs.npz", **{f"{name} {k}": v for name, d in designs.items() for k, v in vars(d).items()})
    for name in ("solved.npz", "solved.mat"):
        run(*SOLVE, "--model", "default.safetensors", "--out", name)


def inputs():
    """Channels for every kind of problem, with more beams than a model takes as candidates."""
    from raylens.channels.sets import Channels
    from raylens.config.settings import Scenario

    def drawn(users, **scenario):
        scenario = Scenario(antennas=32, users=users, rf_chains=users, **scenario)
        return Channels().held_out("test", scenario, 6)

    few, many, rng = drawn(4, **PILOTS), drawn(9, **PILOTS), np.random.default_rng(0)
    return {
        "exact": few.true,
        "noisy": few.seen,
        "crowd": many.true,
        "noisy crowd": many.seen,
        "band": drawn(4, subcarriers=3).true,
        "direction": 0.1 * np.roll(few.true, 1, axis=1),
        "variance": rng.uniform(0.002, 0.02, few.true.shape),
    }


def drop_spare_checkpoints():
    """To save space, a trial keeps its best checkpoint, and if it is under way its latest."""
    for trial in [*Path("finished/trials").iterdir(), *Path("interrupted/trials").iterdir()]:
        latest = max(trial.glob("*/checkpoint.json")).parent
        kept = {trial / f"checkpoint_{raylens.load(trial).info['iteration']:06d}"}
        kept |= {latest} if trial.parts[0] == "interrupted" else set()
        for checkpoint in set(trial.glob("checkpoint_*")) - kept:
            shutil.rmtree(checkpoint)


def main(out, scratch):
    release = RELEASES[out.name]
    out.mkdir()
    os.chdir(out)
    for name, text in release.configs.items():
        Path(name).write_text(text)
    run(*release.finished, "--out", "finished")
    run(*PAPER, "--out", scratch / "paper")
    models_and_designs(release, scratch)
    interrupted_study(release, scratch)
    drop_spare_checkpoints()
    save_with_rllib()
    for bulky in ("finished/tune", "finished/figures"):  # logs, and what is drawn again
        shutil.rmtree(bulky)
    for bulky in [Path("finished/report.html"), *Path().glob("**/.*")]:
        bulky.unlink()
    study_of_a_path_list()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).absolute(), Path(scratch))
