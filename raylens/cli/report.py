"""Draw a study's report again, without training or Ray."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", metavar="RUN", type=Path, help="a study's folder")
    parser.add_argument(
        "--schemes",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME[=LABEL]",
        help="also draw just these, one column wide, as figures/print_*.pdf and tables/print.tex",
    )


def run(args: argparse.Namespace) -> None:
    from raylens.evaluation.results import Results
    from raylens.report import write_report

    print(write_report(Results(args.run.expanduser()), args.schemes))
