"""Compile every kernel into the cache: `python -m raylens.model.warm`. Or each compiles on first use."""

import numpy as np

from raylens.channels.paths import beamspace_from_paths, draw_paths
from raylens.config.resolve import resolve
from raylens.env.vector import BeamSelectionVectorEnv
from raylens.model import SHIPPED, Model, load
from raylens.schemes import ENVELOPE, scheme


def warm() -> None:
    h = beamspace_from_paths(*draw_paths(np.random.default_rng(0), 1, 6), 32)
    model = load(SHIPPED)
    for solver in (model, *map(scheme, (*ENVELOPE, "swap-wmmse", "pdd"))):
        solver.solve(h, rf_chains=6, snr_db=30, refine=True)
    for solver in (model, scheme("nomp-swap-robust")):
        solver.solve(h, rf_chains=6, snr_db=30, pilot_snr_db=30, angular_error=0.04)
    model.solve(h, rf_chains=6, snr_db=30)
    model.solve(h, rf_chains=4, snr_db=30, refine=True, weights=np.arange(6), schedule=True)
    for solver in (model, scheme("greedy-wmmse")):
        solver.solve(np.stack([h, h], axis=1), rf_chains=6, snr_db=30, refine=True)
    band = np.stack([h, h], axis=1)
    for solver in (model, scheme("wiener-greedy-robust"), scheme("shared-backward-robust")):
        solver.solve(band, rf_chains=6, snr_db=30, pilot_snr_db=30, array="4x8")
    model.solve(band, rf_chains=6, snr_db=30, objective="max_min")
    model.solve(h, rf_chains=6, snr_db=30, pilot_snr_db=30, pilot_slots=3)
    model.track(band, rf_chains=6, snr_db=30, pilot_snr_db=30)
    env = BeamSelectionVectorEnv(model=model)
    env.reset(seed=0)
    env.step([0])
    moving = Model.untrained(resolve({"scenario": {"antennas": 32, "users": 6, "rf_chains": 6, "frames": 2}}))
    moving.track(band, rf_chains=6, snr_db=30)


if __name__ == "__main__":
    warm()
