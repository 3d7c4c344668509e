"""Writes what a release stores, for later versions to be tested against.

    PYTHONPATH=<its checkout>:$PWD/tests python tests/release/write_fixtures.py tests/release/<version>

The files are written once, by the release itself, and never again. `releases.py` says what each one writes.
"""

import ast
import contextlib
import inspect
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from release.releases import ANGLE, PILOTS, RELEASES, SMALL_TRIAL, SNR_DB, SOLVE, channels_of, design_of
from running import NOT_LOGGED_IN, Running, figures

import raylens
from raylens.channels.paths import beamspace_from_paths, draw_paths
from raylens.evaluation.history import best_row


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
    from raylens.cluster.local import local_ray
    from raylens.config.resolve import resolve
    from raylens.config.study import parse_overrides

    with local_ray(1):
        from raylens.training.algorithm import algorithm_config

        algorithm = algorithm_config(resolve(*parse_overrides(SMALL_TRIAL))).build_algo()
        algorithm.train()
        algorithm.save_to_path("rllib")
        Path("rllib.json").write_text(json.dumps({"td_loss": algorithm.train()["losses/td_loss"]}) + "\n")


def study_of_a_path_list(release):
    """The folder `path_list`."""
    rng = np.random.default_rng(0)
    low, high = [-180, 1e-7, -70, 0, 0, -30, -10], [180, 2e-7, -60, 0, 0, 30, 10]
    users = (
        "".join(" ".join(f"{value:.4g}" for value in ray) + "\n" for ray in rays)
        for rays in rng.uniform(low, high, (20, 3, 7))
    )
    Path("site.txt").write_text("<ue>\n".join(users))
    run(*release.path_list, "--out", "path_list")
    Path("site.txt").unlink()  # the folder has its copy


def last_model(variant):
    """After so little training, the best checkpoint may be the untrained one."""
    return max(Path("finished/trials").glob(f"{variant}_*/checkpoint_*/model.safetensors"))


def models_and_designs(release):
    shutil.copy(last_model("exact"), "default.safetensors")
    shutil.copy(raylens.model.SHIPPED, "general.safetensors")
    for variant in ("paper", *release.variants):
        shutil.copy(last_model(variant), f"{variant}.safetensors")

    h = beamspace_from_paths(*draw_paths(np.random.default_rng(0), 6, 2), 8)
    np.save("channels.npy", h)
    np.savez_compressed("inputs.npz", **inputs())
    arrays = {}

    def keep(name, design, true):
        arrays[f"{name} beams"] = design.beams
        arrays[f"{name} real rates"] = design.rates_on(true, SNR_DB)

    for name in ("default", "paper", "general"):
        keep(name, raylens.load(f"{name}.safetensors").solve(h, 3, SNR_DB), h)
    for solver, problem in release.cases:
        keep(
            f"{solver}, {problem}",
            design_of(Path(), solver, problem),
            channels_of(Path(), problem, true=True),
        )
    np.savez_compressed("designs.npz", **arrays)
    for name in ("solved.npz", "solved.mat"):
        run(*SOLVE, "--model", "default.safetensors", "--out", name)


def inputs():
    """Channels for every kind of problem, with more beams than a model takes as candidates."""
    from raylens.channels.sets import Channels
    from raylens.config.settings import Scenario

    def drawn(users, **scenario):
        scenario = Scenario(antennas=32, users=users, rf_chains=users, **scenario)
        return Channels().held_out("test", scenario, 6)

    few, many, turned = drawn(4, **PILOTS), drawn(9, **PILOTS), drawn(4, **ANGLE)
    np.testing.assert_array_equal(turned.true, few.true)
    band, planar = drawn(4, subcarriers=3, **PILOTS), drawn(4, rows=2, polarisations=2, **PILOTS)
    moving = Scenario(antennas=32, users=4, rf_chains=4, frames=6, **PILOTS)
    tracks = Channels().tracks("test", moving, 3)
    return {
        "tracks": tracks.true,
        "noisy tracks": tracks.seen,
        "exact": few.true,
        "noisy": few.seen,
        "crowd": many.true,
        "noisy crowd": many.seen,
        "turned": turned.seen,
        "band": band.true,
        "noisy band": band.seen,
        "crowded band": drawn(9, subcarriers=3).true,
        "planar": planar.true,
        "noisy planar": planar.seen,
    }


def manual():
    """The fenced blocks of the release's manual, its notebook's code, and each import path that they show."""
    root = Path(raylens.__file__).parents[1]
    pages = {
        page.relative_to(root).as_posix(): page.read_text()
        for page in [root / "README.md", *sorted(root.glob("docs/**/*.md"))]
    }
    cells = json.loads((root / "examples/own_parts.ipynb").read_text())["cells"]
    text = "\n".join([*pages.values(), *("".join(cell["source"]) for cell in cells)])
    paths = set(re.findall(r"\braylens(?:\.\w+)+", text)) | {f"raylens.{name}" for name in raylens.__all__}
    for module, names in re.findall(r"from (raylens[\w.]*) import ([\w, ]+)", text):
        paths |= {f"{module}.{name}" for name in names.split(", ")}
    for path, members in re.findall(r"^::: (\S+)(?:\s+options:\s+members: \[(.*)\])?", text, re.MULTILINE):
        paths |= {f"{path}.{name}" for name in (members.split(", ") if members else documented(path))}
    blocks = {
        page: re.findall(r"```(python|sh|yaml)\n(.*?)```", text, re.DOTALL) for page, text in pages.items()
    }
    return {
        "paths": sorted(paths),
        "blocks": {page: found for page, found in blocks.items() if found},
        "notebook": ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"],
    }


def documented(path):
    """The functions and classes that the API reference shows of a whole module: those with a docstring."""
    module = pkgutil.resolve_name(path)
    if not inspect.ismodule(module):
        return []
    return [
        node.name
        for node in ast.parse(inspect.getsource(module)).body
        if isinstance(node, ast.FunctionDef | ast.ClassDef)
        and ast.get_docstring(node)
        and not node.name.startswith("_")
    ]


def drop_spare_checkpoints():
    """To save space, a trial keeps its best checkpoint, and if it is under way its latest."""
    for trial in Path().glob("*/trials/*"):
        manifest = max(trial.glob("*/checkpoint.json"))
        best = best_row(json.loads(manifest.read_text())["history"])
        kept = {trial / f"checkpoint_{int(best['iteration']):06d}"}
        if trial.parts[0] == "interrupted":
            kept.add(manifest.parent)
        for checkpoint in set(trial.glob("checkpoint_*")) - kept:
            shutil.rmtree(checkpoint)


def tidy():
    """Drops logs and what is drawn again. Configs get relative paths, so that they hold anywhere."""
    drop_spare_checkpoints()
    for bulky in [*Path().glob("*/tune"), *Path().glob("*/figures"), *Path().glob("**/__pycache__")]:
        shutil.rmtree(bulky)
    for bulky in [*Path().glob("*/report.html"), *Path().glob("**/.*")]:
        bulky.unlink()
    for config in Path().glob("*/config.yaml"):
        config.write_text(config.read_text().replace(f"{Path.cwd()}/", "").replace(str(Path.cwd()), "."))


def main(out, scratch):
    release = RELEASES[out.name]
    out.mkdir()
    os.chdir(out)
    for name, text in release.configs.items():
        Path(name).write_text(text)
    Path("manual.json").write_text(json.dumps(manual(), indent=1, ensure_ascii=False) + "\n")
    run(*release.finished, "--out", "finished")
    models_and_designs(release)
    interrupted_study(release, scratch)
    save_with_rllib()
    study_of_a_path_list(release)
    tidy()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).absolute(), Path(scratch))
