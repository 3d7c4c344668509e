"""The plain call is cheap for the shipped model, and for one that is trained for every kind of problem."""

import os
import subprocess
import sys

import numpy as np
import pytest
from untrained import untrained

import raylens
from raylens.env.candidates import Shortlisting

GENERAL = {
    "env": {"powers": "water_filled", "skip_idle": True},
    "mix": {"pilot_snr_db": [None, 20], "objective": ["sum_rate", "max_min"], "subcarriers": [1, 4]},
}
# Prints each function that is compiled, and whether it gets machine code of its own.
SOLVE = """
import sys, numpy, raylens
from numba.core import event
from raylens.kernels.linking import Kernel
h = numpy.random.default_rng(0).normal(size=(1, 64, 16)).view(complex)
with event.install_recorder("numba:compile") as recorder:
    for model in (raylens.load(), raylens.load(sys.argv[1])):
        model.solve(h, rf_chains=8, snr_db=30)
for _, one in recorder.buffer:
    if one.is_start:
        function = one.data["dispatcher"]
        print(function.__module__, function.__name__, isinstance(function, Kernel))
"""
NEEDED = {
    *("dense", "linalg", "logarithm", "rates", "precoding.duality", "precoding.unfolded"),
    *(f"selection.{name}" for name in ("candidates", "features", "opening", "policy", "tracker")),
}


@pytest.mark.slow
def test_a_plain_solve_compiles_only_what_it_needs_and_makes_machine_code_once(tmp_path):
    untrained(GENERAL).save(tmp_path / "general.safetensors")
    done = subprocess.run(
        [sys.executable, "-c", SOLVE, tmp_path / "general.safetensors"],
        env=os.environ | {"RAYLENS_CACHE": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    compiled = [line.split() for line in done.stdout.splitlines()]
    modules = {module for module, _, _ in compiled if module.startswith("raylens.")}
    assert modules == {f"raylens.kernels.{name}" for name in NEEDED}
    outermost = sorted(name for _, name, own_code in compiled if own_code == "True")
    assert outermost == ["cut_and_choose", "find_fault", "highest_energy", "mean_rates", "unfolded_precoder"]


@pytest.mark.parametrize("general", [False, True])
def test_the_one_kernel_chooses_as_the_separate_steps_do(channels, monkeypatch, general):
    model, h = untrained(GENERAL) if general else raylens.load(), channels(8, 64, 8)
    fast = model.solve(h, rf_chains=10, snr_db=20)
    monkeypatch.setattr(Shortlisting, "only_cuts", lambda *_: False)
    np.testing.assert_array_equal(fast.beams, model.solve(h, rf_chains=10, snr_db=20).beams)
