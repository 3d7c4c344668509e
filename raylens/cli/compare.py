"""Compare finished studies with the first, on the test channels that they share."""

import argparse
import json
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("runs", metavar="RUN", type=Path, nargs="+", help="two or more studies' folders")
    parser.add_argument(
        "--margin", type=float, metavar="PERCENT", help="for equivalence (default: the first's report.margin)"
    )
    parser.add_argument("--json", action="store_true", help="print JSON in place of tables")


def run(args: argparse.Namespace) -> None:
    from raylens.report.compare import compare
    from raylens.report.tables import finite

    tables = compare([run.expanduser() for run in args.runs], args.margin)
    if args.json:
        print(json.dumps({table.name: finite(table.records) for table in tables}, indent=2))
    else:
        print("\n\n".join(f"{table.caption}\n{table.as_text()}" for table in tables))
