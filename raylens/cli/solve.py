"""Choose beams and precoders for the channels in a file."""

import argparse

import numpy as np

from raylens.channels.files import open_channels
from raylens.channels.median_user import user_energies, warn_of_weak_median
from raylens.cli.channel_options import (
    reading_options,
)
from raylens.cli.design_options import add_design_arguments, input_files, problem_of, solver_of
from raylens.link.problem import Problem
from raylens.model.fit_file import fit_to_file
from raylens.model.solve_file import check_convention, check_destination, solve_channels
from raylens.schemes import Design


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design_arguments(parser, usual_method="shipped")


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    out = args.out.expanduser()
    check_destination(out, input_files(args))
    problem = problem_of(args)
    solver, method = solver_of(args)
    layout, options = (args.axes, args.variable, args.keep_scale), reading_options(args)
    energies = []  # gathered on the way, as the file may be too large to read again

    def solve(h: np.ndarray, problem: Problem) -> Design:
        energies.append(user_energies(h))
        return solver.solve_problem(h, problem, args.refine)

    with open_channels(args.file, *layout, **options) as data:
        check_convention(data, args.axes)
        data.pilot_noise = problem.pilot_noise
        print(data.describe(args.antennas))
        print(f"Convention: {data.convention}.", flush=True)
        if args.fit:
            with open_channels(args.fit, *layout, **options) as true:
                fit_to_file(solver, true, data, args.antennas)
        # The delay keeps the bar away from errors in the settings, and from jobs that end at once.
        with tqdm(desc="Solving", unit=" samples", delay=0.5, mininterval=0.5) as bar:

            def progress(done: int, total: int) -> None:
                bar.total = total
                bar.update(done - bar.n)

            solved = solve_channels(
                data,
                solve,
                out,
                problem,
                method=f"{method}, refined" if args.refine else method,
                antennas=args.antennas,
                users=args.users,
                samples=args.samples,
                seed=args.seed,
                progress=progress,
            )
    warn_of_weak_median(np.concatenate(energies) - data.noise_share(), args.keep_scale)
    print(solved)
