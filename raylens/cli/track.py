"""Follow the moving users in a file, choosing each frame's beams before they are heard."""

import argparse

from raylens.channels.files import open_channels
from raylens.cli.channel_options import reading_options
from raylens.cli.design_options import add_design_arguments, input_files, problem_of, solver_of
from raylens.model.fit_file import fit_to_file
from raylens.model.solve_file import check_convention, check_destination
from raylens.model.track_file import track_channels, tracks_in

USUAL_SCHEME = "velocity-aged-robust"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design_arguments(parser, usual_method=USUAL_SCHEME)
    parser.add_argument(
        "--frames", type=int, metavar="N", help="time steps to follow (default: the median track's)"
    )
    parser.add_argument(
        "--add-noise",
        action="store_true",
        help="the file holds true channels: add the noise of --pilot-snr-db, and give the true rates",
    )


def run(args: argparse.Namespace) -> None:
    if args.model is None and args.scheme is None:
        args.scheme = USUAL_SCHEME
    out = args.out.expanduser()
    check_destination(out, input_files(args))
    problem, (solver, method) = problem_of(args), solver_of(args)
    layout, options = (args.axes, args.variable, args.keep_scale), reading_options(args)
    with open_channels(args.file, *layout, **options) as data:
        check_convention(data, args.axes)
        data.pilot_noise = 0.0 if args.add_noise else problem.pilot_noise
        h = tracks_in(data, args.frames, args.users, args.samples, args.antennas, args.seed)
        print(data.describe(h.shape[-2]))
        print(f"Convention: {data.convention}.", flush=True)
        if args.fit:
            with open_channels(args.fit, *layout, **options) as true:
                fit_to_file(solver, true, data, h.shape[-2])
        how = {"method": method, "refine": args.refine, "add_noise": args.add_noise, "seed": args.seed}
        print(track_channels(data, h, solver, problem, out, **how))
