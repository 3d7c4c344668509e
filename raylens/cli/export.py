"""Write a model's networks as ONNX files."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", metavar="RUN", nargs="?", help="a folder or a file (default: the shipped model)"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="gets <stage>.onnx")
    parser.add_argument("--variant", help="of a study, for its best model")
    parser.add_argument("--allow", metavar="MODULES", help="your own modules that the model may import")
    parser.add_argument(
        "--stages", nargs="+", metavar="STAGE", help="such as select (default: all learned ones)"
    )
    for size in ("antennas", "users", "rf-chains"):
        parser.add_argument(f"--{size}", type=int, help="default: as in training")


def run(args: argparse.Namespace) -> None:
    from raylens.model import load

    sizes = {
        name: size for name in ("antennas", "users", "rf_chains") if (size := vars(args)[name]) is not None
    }
    for file in load(args.model, args.variant, args.allow).export(args.out, args.stages, **sizes).values():
        print(file)
