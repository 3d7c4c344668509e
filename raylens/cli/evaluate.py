"""Restore the best checkpoint, and score it beside the baselines."""

import argparse
import json
from pathlib import Path

from raylens.cli.sweep import add_allow_argument, add_setting_arguments, channel_values
from raylens.config.resolve import check, merge
from raylens.config.study import ChannelFile, parse_overrides


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "run",
        metavar="RUN",
        type=Path,
        nargs="?",
        help="a study, trial, checkpoint or model file (default: shipped)",
    )
    parser.add_argument("--variant", metavar="LABEL", help="the best model of one of the study's variants")
    add_allow_argument(parser)
    add_setting_arguments(parser)
    parser.add_argument("--refine", action="store_true", help="add the local search to the model")
    parser.add_argument("--json", action="store_true", help="print JSON in place of a table")


def run(args: argparse.Namespace) -> None:
    from raylens.evaluation.evaluate import as_text, evaluate

    summary = evaluate(
        args.run,
        check(ChannelFile, channel_values(args)),
        merge(*parse_overrides(args.set)),
        args.refine,
        args.variant,
        args.allow,
    )
    print(json.dumps(summary, indent=2) if args.json else as_text(summary))
