"""A model under imperfect channel knowledge, beside the classical schemes, and what each learned part adds.

    python benchmarks/errors.py                  the shipped model over sizes and errors
    python benchmarks/errors.py --channels FILE  the same on a site's file
    python benchmarks/errors.py --model RUN      a study's model on its own test channels, part by part
    python benchmarks/errors.py --speed          one design beside the robust search, on one core

Gains are in percent on the same true channels, with half the width of their 95% intervals.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import raylens
from raylens.channels.files import load_channels
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.evaluation.contributions import stages_of, with_stand_in
from raylens.evaluation.scoring import EvaluationSet, Score
from raylens.evaluation.statistics import paired_gain
from raylens.evaluation.training_site import training_file
from raylens.schemes import ENVELOPE, Solver
from raylens.schemes.tuning import TUNED, TUNED_ROBUST, tune

SIZES = ((256, 20, 20, 40), (64, 12, 16, 30), (32, 8, 8, 20))


def classical(held: EvaluationSet, channels: Channels) -> dict[str, Score]:
    """The scores of the plain envelope, the tuned scheme of sparse estimators, and the strongest one."""
    validation = channels.held_out("validation", held.scenario, held.tuning_samples)
    training = held.training_channels(channels)

    def best(*solvers: Solver | str) -> Score:
        return max((held.score(channels, solver) for solver in solvers), key=lambda s: s.sum_rates.mean())

    return {
        "plain": best(*ENVELOPE),
        "soft or nomp": best(tune(TUNED, validation, training, ("nomp", "soft"))),
        "strongest": best(*(tune(name, validation, training) for name in (TUNED, TUNED_ROBUST))),
    }


def gain(ours: Score, theirs: Score) -> str:
    value, low, high = paired_gain(ours.sum_rates, theirs.sum_rates, ours.sources)
    return f"{value:>+10.2f} ±{(high - low) / 2:.2f}"


def scenarios(channels: Channels) -> Iterator[Scenario]:
    file = channels.file
    for antennas, users, rf_chains, snr_db in [(file.antennas or 64, 12, 16, 30)] if file else SIZES:
        size = {"antennas": antennas, "users": users, "rf_chains": rf_chains, "snr_db": snr_db}
        errors: list[dict[str, float]] = [{"pilot_snr_db": pilots} for pilots in (15, 20, 25, 35)]
        if file is None or file.has_paths:
            errors += [{"angular_error": 0.04}, {"angular_error": 0.04, "pilot_snr_db": 25}]
        yield from (Scenario.model_validate(size | error) for error in errors)


def grid(model: raylens.Model, channels: Channels, samples: int, part: str) -> None:
    print(f"{'M/K/N/dB':<14}{'error':>6}{'pilots':>7}{'model':>8}  over: plain, soft or nomp, strongest")
    for s in scenarios(channels):
        held = EvaluationSet(s, samples, 0, "test" if part == "test" else "validation", 60)
        ours = held.score(channels, model)
        size = f"{s.antennas}/{s.users}/{s.rf_chains}/{s.snr_db:g}"
        label = f"{size:<14}{s.angular_error:>6}{s.pilot_snr_db!s:>7}"
        gains = "".join(gain(ours, theirs) for theirs in classical(held, channels).values())
        print(f"{label}{ours.sum_rates.mean():>8.2f}{gains}", flush=True)


def parts(model: raylens.Model, channels: Channels) -> None:
    held = EvaluationSet.of(model.settings)
    solvers = {"the model": model}
    for stage in stages_of(model.settings):
        solvers[f"with a stand-in for {stage}"] = with_stand_in(model, stage, held.scenario)
    rates = {name: held.score(channels, solver) for name, solver in solvers.items()}
    rates |= classical(held, channels)
    print(f"{'':<28}{'sum-rate':>9}{'over plain':>16}{'over soft/nomp':>16}{'model over it':>16}")
    for name, own in rates.items():
        gains = gain(own, rates["plain"]) + gain(own, rates["soft or nomp"]) + gain(rates["the model"], own)
        print(f"{name:<28}{own.sum_rates.mean():>9.2f}{gains}")


def speed(model: raylens.Model) -> None:
    for scenario in (Scenario(angular_error=0.04), Scenario(pilot_snr_db=30)):
        held = Channels().held_out("test", scenario, 61)
        solvers = {name: raylens.scheme(name) for name in ("ep-uplink-robust", "ep-swap-robust")}
        times: dict[str, list[float]] = {}
        with threadpool_limits(1):
            for h in held.seen:  # in turns, so that a drifting machine hits all alike
                for name, solver in ({"model": model} | solvers).items():
                    started = time.perf_counter()
                    solver.solve_problem(h, held.problem)
                    times.setdefault(name, []).append(1e3 * (time.perf_counter() - started))
        means = {name: np.mean(values[1:]) for name, values in times.items()}  # the first warms up
        print(held.problem)
        for name, mean in means.items():
            print(f"  {name:<22}{mean:>8.1f} ms, {means['ep-swap-robust'] / mean:.1f} times as fast")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", help="default: the shipped one")
    parser.add_argument("--variant")
    parser.add_argument("--channels")
    parser.add_argument("--axes")
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--grid", action="store_true", help="with --model: over sizes and errors")
    parser.add_argument("--part", choices=("test", "validation"), default="test", help="for the grid")
    args = parser.parse_args()
    if args.axes and not args.channels:
        parser.error("--axes describes a file: add --channels FILE")
    if args.speed and args.channels:
        parser.error("--speed times generated channels: leave out --channels")
    try:
        model = raylens.load(args.model, args.variant)
        if args.speed:
            speed(model)
            return
        file = load_channels(args.channels, args.axes) if args.channels else None
        if args.model and not args.grid:
            file = training_file(model, Path(args.model)) if file is None else file
            parts(model, Channels(file, model.settings.data.seed))
        else:
            grid(model, Channels(file, model.settings.data.seed), args.samples, args.part)
    except raylens.InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
