"""The `raylens` command. Each module here is one subcommand, and holds no logic."""

import argparse
import importlib
import io
import sys
from collections.abc import Sequence

from raylens import __version__
from raylens.errors import RaylensError

COMMANDS = ("sweep", "train", "evaluate", "report", "compare", "solve", "track", "inspect", "export")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Exit status 2 is a fault that the user can mend, and 130 is Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # Windows pipes text in a code page without Greek
    parser = argparse.ArgumentParser(
        prog="raylens", description="Beam selection and precoding for lens arrays."
    )
    parser.add_argument("--version", action="version", version=f"raylens {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = importlib.import_module(f"raylens.cli.{name}")
        summary = (module.__doc__ or "").splitlines()[0]
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(_run=module.run)
    args = parser.parse_args(argv)
    try:
        args._run(args)
    except (RaylensError, OSError) as error:
        print(f"raylens: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
