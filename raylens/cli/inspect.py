"""Show how a channel file is understood, and plot its beam energies."""

import argparse
from pathlib import Path

from raylens.channels.files import open_channels
from raylens.channels.files.formats import within_memory
from raylens.channels.files.overview import Overview
from raylens.channels.median_user import warn_of_weak_median
from raylens.cli.channel_options import (
    FILE_HELP,
    add_layout_arguments,
    add_reading_arguments,
    add_size_arguments,
    reading_options,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help=FILE_HELP)
    plot = parser.add_mutually_exclusive_group()
    plot.add_argument(
        "--out", type=Path, metavar="PLOT", help="a .png, .pdf or .svg (default: NAME-beams.png)"
    )
    plot.add_argument("--no-plot", action="store_true", help="only print")
    add_layout_arguments(parser)
    add_reading_arguments(parser)
    add_size_arguments(parser)


def run(args: argparse.Namespace) -> None:
    options = reading_options(args)
    with (
        within_memory(args.file),
        open_channels(args.file, args.axes, args.variable, args.keep_scale, **options) as data,
    ):
        overview = Overview.of(data, args.antennas, args.users, args.samples, args.seed)
    print(overview)
    warn_of_weak_median(overview.power.sum(axis=1), args.keep_scale)
    if not args.no_plot:
        stem = args.file.stem.replace("*", "").replace("?", "") or "channels"
        out = (args.out or Path(f"{stem}-beams.png")).expanduser()
        overview.plot(out, args.file.expanduser())
        print(f"Plotted beam energies in {out}.")
