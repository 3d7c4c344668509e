"""The options that `solve` and `track` share: the file, the problem, and the scheme or model."""

import argparse
from pathlib import Path

import numpy as np

import raylens
from raylens.channels.files.folders import source_files
from raylens.cli.channel_options import (
    FILE_HELP,
    add_layout_arguments,
    add_reading_arguments,
    add_size_arguments,
)
from raylens.cli.sweep import add_allow_argument
from raylens.errors import InputError
from raylens.link.problem import OBJECTIVES, Problem
from raylens.model import MODEL_FILE, SHIPPED
from raylens.own_code import OwnCode
from raylens.plugins import own_names
from raylens.schemes import Solver, scheme


def add_design_arguments(parser: argparse.ArgumentParser, usual_method: str) -> None:
    parser.add_argument("file", type=Path, help=FILE_HELP)
    parser.add_argument("--rf-chains", type=int, required=True, metavar="N", help="beams to choose")
    parser.add_argument(
        "--snr-db", type=float, required=True, metavar="X", help="SNR of the mean user, in dB"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="RESULT", help="a .npz or .mat file")
    method = parser.add_mutually_exclusive_group()
    method.add_argument(
        "--model", metavar="RUN", help=f"a study, checkpoint or model file (default: {usual_method})"
    )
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


def problem_of(args: argparse.Namespace) -> Problem:
    return Problem(
        args.rf_chains,
        args.snr_db,
        pilot_snr_db=args.pilot_snr_db,
        angular_error=args.angular_error,
        objective=args.objective,
        weights=_weights(args.weights),
        schedule=args.schedule,
        pilot_slots=args.pilot_slots,
    )


def input_files(args: argparse.Namespace) -> dict[str, list[Path]]:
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


def solver_of(args: argparse.Namespace) -> tuple[Solver, str]:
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
