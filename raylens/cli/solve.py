"""Choose beams and precoders for the channels in a file."""

import argparse
from functools import partial
from pathlib import Path

import raylens
from raylens.channels.files import open_channels
from raylens.cli.channel_options import add_layout_arguments, add_size_arguments
from raylens.model.solve_file import check_destination, solve_channels
from raylens.schemes import Solver, scheme


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="channels: .npy, .npz, .mat, HDF5, CSV or a path list")
    parser.add_argument("--rf-chains", type=int, required=True, metavar="N", help="beams to choose")
    parser.add_argument(
        "--snr-db", type=float, required=True, metavar="X", help="SNR of the mean user, in dB"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="RESULT", help="a .npz or .mat file")
    method = parser.add_mutually_exclusive_group()
    method.add_argument("--model", metavar="RUN", help="a study, checkpoint or model file (default: shipped)")
    method.add_argument("--scheme", metavar="NAME", help="a classical scheme, such as ia-wmmse")
    parser.add_argument("--refine", action="store_true", help="improve each design by a local search")
    add_layout_arguments(parser)
    add_size_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from tqdm import tqdm

    out = args.out.expanduser()
    check_destination(out, args.file.expanduser())
    solver, method = _solver(args)
    with open_channels(args.file, args.axes, args.variable, args.keep_scale) as data:
        print(data.describe(args.antennas), flush=True)
        # The delay keeps the bar away from errors in the settings, and from jobs that end at once.
        with tqdm(desc="Solving", unit=" samples", delay=0.5, mininterval=0.5) as bar:

            def progress(done: int, total: int) -> None:
                bar.total = total
                bar.update(done - bar.n)

            solved = solve_channels(
                data,
                partial(solver.solve, refine=args.refine),
                out,
                rf_chains=args.rf_chains,
                snr_db=args.snr_db,
                method=method + ", refined" * args.refine,
                antennas=args.antennas,
                users=args.users,
                samples=args.samples,
                seed=args.seed,
                progress=progress,
            )
    print(solved)


def _solver(args: argparse.Namespace) -> tuple[Solver, str]:
    if args.scheme is not None:
        return scheme(args.scheme), args.scheme
    if args.model is None:
        return raylens.load(), "shipped model"
    return raylens.load(args.model), f"model {args.model}"
