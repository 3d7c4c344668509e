"""Run or resume a study: a YAML file, or a shipped one by name."""

import argparse
import shlex
import sys
from pathlib import Path
from typing import Any

from raylens.cli.channel_options import (
    FILE_HELP,
    add_layout_arguments,
    add_reading_arguments,
    reading_options,
)
from raylens.config.study import parse_overrides, read_study, users_values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="a YAML file, or a shipped config such as lr")
    add_study_arguments(parser)


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="the config's small variant")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the study's folder (default: runs/<name>)")
    parser.add_argument("--local", action="store_true", help="run on this machine, even if a cluster is up")
    add_allow_argument(parser)
    add_setting_arguments(parser)


def add_allow_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--allow",
        action="append",
        default=[],
        metavar="MODULE",
        help="let a model import this module of yours; several go with commas",
    )


def add_setting_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--channels", metavar="FILE", help=f"3gpp:umi, uma, rma or inh; or your own {FILE_HELP}"
    )
    parser.add_argument("--estimates", metavar="FILE", help="your estimates of those, which designs then see")
    add_layout_arguments(parser)
    add_reading_arguments(parser)
    parser.add_argument(
        "--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="as in scenario.users=8"
    )


def channel_values(args: argparse.Namespace) -> dict[str, Any]:
    given = {
        "file": args.channels,
        "estimates": args.estimates,
        "axes": args.axes,
        "variable": args.variable,
        "keep_scale": args.keep_scale,
    }
    return {key: value for key, value in given.items() if value} | reading_options(args)


def start(args: argparse.Namespace, layers: list[dict[str, Any]]) -> None:
    """Launch the command's config, with these layers over it."""
    from raylens.evaluation.stored_config import runnable
    from raylens.study.launch import launch

    values = read_study(runnable(args.config), args.quick, layers)
    script = Path(sys.argv[0])
    program = ["python", sys.argv[0]] if script.suffix == ".py" and script.stem != "__main__" else ["raylens"]
    command = shlex.join([*program, *sys.argv[1:]])
    launch(values, args.out, command, args.local, users_values(args.config, args.quick, layers))


def overrides(args: argparse.Namespace) -> list[dict[str, Any]]:
    allowed = [{"allow": args.allow}] if args.allow else []
    return [{"channels": channel_values(args)}, *allowed, *parse_overrides(args.set)]


def run(args: argparse.Namespace) -> None:
    start(args, overrides(args))
