"""The options that say how to read a channel file."""

import argparse
from typing import Any

from raylens.channels.files.axis_names import CHANNEL_AXES, LAYOUTS
from raylens.config.study import READING_OPTIONS

FILE_HELP = "channels or rays: a NumPy, MAT, Octave, HDF5 or text file, a folder, or a pattern in quotes"


def add_layout_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--axes",
        metavar="NAMES",
        help=f"the array's axes in order, from {', '.join(CHANNEL_AXES)} and complex (as in antenna,user), "
        f"with y=Hx if the values follow that convention, and column-major, sionna or quadriga for the "
        f"antennas' order; or a layout: {', '.join(LAYOUTS)}. Add checked if the values only seem to "
        "contradict the axes",
    )
    parser.add_argument(
        "--variable",
        metavar="NAME",
        help="the array to read, if there are several, as in H{2} or ue.h; REAL,IMAG names two parts; "
        "COLUMN=VALUE keeps some rays, as in tx=0",
    )
    parser.add_argument(
        "--keep-scale",
        action="store_true",
        help="keep the file's magnitudes; by default the mean user is scaled to unit energy",
    )


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--array", metavar="SHAPE", help="a planar array's rows and columns: 4x8, or 4x8x2 if dual-polarised"
    )
    parser.add_argument(
        "--user-antenna", type=int, metavar="N", help="the users' antenna, from 0 (default: combine them)"
    )
    parser.add_argument(
        "--carrier", type=float, metavar="HZ", help="gives rays their squint, and phases if they have none"
    )
    parser.add_argument("--subcarriers", type=int, metavar="N", help="render paths on N subcarriers")
    parser.add_argument("--bandwidth", type=float, metavar="HZ", help="the band that those subcarriers span")
    parser.add_argument(
        "--wideband",
        action=argparse.BooleanOptionalAction,
        help="one set of beams serves all subcarriers (the default), or each is a sample of its own",
    )
    parser.add_argument(
        "--interleaved", type=int, metavar="N", help="entry N·t + k of the file is time step t of track k"
    )
    parser.add_argument(
        "--facing", type=float, metavar="DEGREES", help="the azimuth that the array faces (default: 0)"
    )


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """Those of `add_reading_arguments` that were given, by their names in `read_channels`."""
    return {name: getattr(args, name) for name in READING_OPTIONS if getattr(args, name) is not None}


def add_size_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--antennas", type=int, metavar="N", help="array size for rays (default: 256)")
    parser.add_argument(
        "--users", type=int, metavar="N", help="users in a sample (default: the file's, or 20)"
    )
    parser.add_argument("--samples", type=int, metavar="N", help="samples (default: the file's, or 500)")
    parser.add_argument("--seed", type=int, default=0, help="for drawing users (default: 0)")
