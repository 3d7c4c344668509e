"""Train one trial: the defaults, or a config's shared settings."""

import argparse

from raylens.cli.sweep import add_study_arguments, overrides, start

ONE_TRIAL = {"name": "train", "sweep": None, "variants": None, "seeds": [0], "search.space": None}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", metavar="CONFIG", nargs="?", help="a YAML file, such as a search's best.yaml"
    )
    add_study_arguments(parser)


def run(args: argparse.Namespace) -> None:
    start(args, [ONE_TRIAL, *overrides(args)])
