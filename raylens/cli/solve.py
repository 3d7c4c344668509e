"""Choose beams and precoders for the channels in a file."""

import argparse
from pathlib import Path

import numpy as np

import raylens
from raylens.channels.files import open_channels
from raylens.channels.files.folders import source_files
from raylens.channels.median_user import user_energies, warn_of_weak_median
from raylens.cli.channel_options import (
    FILE_HELP,
    add_layout_arguments,
    add_reading_arguments,
    add_size_arguments,
    reading_options,
)
from raylens.cli.sweep import add_allow_argument
from raylens.errors import InputError
from raylens.link.problem import OBJECTIVES, Problem
from raylens.model import MODEL_FILE, SHIPPED
from raylens.model.fit_file import fit_to_file
from raylens.model.solve_file import check_convention, check_destination, solve_channels
from raylens.own_code import OwnCode
from raylens.plugins import own_names
from raylens.schemes import Design, Solver, scheme


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help=FILE_HELP)
    parser.add_argument("--rf-chains", type=int, required=True, metavar="N", help="beams to choose")
    parser.add_argument(
        "--snr-db", type=float, required=True, metavar="X", help="SNR of the mean user, in dB"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="RESULT", help="a .npz or .mat file")
    method = parser.add_mutually_exclusive_group()
    method.add_argument("--model", metavar="RUN", help="a study, checkpoint or model file (default: shipped)")
    method.add_argument("--scheme", metavar="NAME", help="a classical scheme, such as ia-wmmse")
    parser.add_argument("--refine", action="store_true", help="improve each design by a local search")
    parser.add_argument("--variant", metavar="LABEL", help="with --model: the best of one of its variants")
    add_allow_argument(parser)
    parser.add_argument(
        "--fit", type=Path, metavar="FILE", help="true channels, for an estimator that learns a site"
    )
    parser.add_argument(
        "--pilot-snr-db",
        type=float,
        metavar="X",
        help="the file holds noise, X dB below the mean true user on each entry",
    )
    parser.add_argument(
        "--pilot-slots", type=int, metavar="T", help="hear only T slots of N beams; needs --pilot-snr-db"
    )
    parser.add_argument(
        "--angular-error",
        type=float,
        default=0.0,
        metavar="E",
        help="each line of sight is off by E·π/antennas",
    )
    parser.add_argument("--objective", choices=OBJECTIVES, default="sum_rate", help="what to maximise")
    parser.add_argument(
        "--weights",
        nargs="+",
        metavar="W",
        help="a weight in the sum-rate for each user, or a .npy file of (users,) or (samples, users)",
    )
    parser.add_argument("--schedule", action="store_true", help="allow more users than RF chains")
    add_layout_arguments(parser)
    add_reading_arguments(parser)
    add_size_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    out = args.out.expanduser()
    check_destination(out, _inputs(args))
    problem = Problem(
        args.rf_chains,
        args.snr_db,
        pilot_snr_db=args.pilot_snr_db,
        angular_error=args.angular_error,
        objective=args.objective,
        weights=_weights(args.weights),
        schedule=args.schedule,
        pilot_slots=args.pilot_slots,
    )
    solver, method = _solver(args)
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


def _inputs(args: argparse.Namespace) -> dict[str, list[Path]]:
    """The files that the command reads, under what they are to the user."""
    inputs = {"the channel file": source_files(args.file.expanduser())}
    if args.fit:
        inputs["the file of --fit"] = source_files(args.fit.expanduser())
    if weights := _weights_file(args.weights):
        inputs["the file of --weights"] = [weights]
    if args.scheme is None:
        model = Path(args.model or SHIPPED).expanduser()
        inputs["the model's file"] = [model, model / MODEL_FILE, *model.glob(f"trials/*/{MODEL_FILE}")]
    return inputs


def _weights_file(words: list[str] | None) -> Path | None:
    if words and len(words) == 1 and words[0].lower().endswith(".npy"):
        return Path(words[0]).expanduser()
    return None


def _weights(words: list[str] | None) -> np.ndarray | None:
    if words is None:
        return None
    try:
        if file := _weights_file(words):
            return np.load(file, mmap_mode="r", allow_pickle=False)
        return np.array([float(word) for word in (words[0].split(",") if len(words) == 1 else words)])
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"--weights takes numbers such as 1 0.5 2, or one .npy file: {error}") from error


def _solver(args: argparse.Namespace) -> tuple[Solver, str]:
    """The scheme or the model, and its name for the result's file."""
    if args.variant is not None and args.model is None:
        raise InputError("--variant chooses among a study's models, so it needs --model RUN and no --scheme")
    if args.scheme is not None:
        OwnCode.read(own_names([args.scheme])).install()  # also from the working folder
        return scheme(args.scheme), args.scheme
    model = raylens.load(args.model, args.variant, args.allow)
    if args.model is None:
        return model, "shipped model"
    return model, f"model {args.model}, {args.variant}" if args.variant else f"model {args.model}"
