"""Run the benchmarks and studies behind the manual, and write its tables.

    python benchmarks/figures.py              every table, into docs/tables/ and the README
    python benchmarks/figures.py urban speed  these tables alone
    python benchmarks/figures.py list         the tables and what each costs
    python benchmarks/figures.py --quick      a trial run at a tiny size, into runs/figures-quick/

The studies are kept under runs/ and resumed, so delete their folders after you change how training works.
"""

import argparse
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tables import shipped, speed, trained
from tables.page import Page, Run
from threadpoolctl import threadpool_limits

import raylens
from raylens.study.provenance import git_state

ROOT = Path(__file__).parents[1]


class Maker(NamedTuple):
    make: Callable[[Run], Page]
    minutes: float  # of one core, roughly


TABLES = {
    "main": Maker(trained.main_study, 15),
    "parts": Maker(trained.parts, 0.5),
    "moving": Maker(trained.moving, 30),
    "urban": Maker(trained.urban, 5),
    "errors": Maker(shipped.errors, 3),
    "noisy-band": Maker(shipped.noisy_band, 4),
    "planar": Maker(shipped.planar, 5),
    "probing": Maker(shipped.probing, 2),
    "exact": Maker(shipped.exact, 0.5),
    "objectives": Maker(shipped.objectives, 0.5),
    "bands": Maker(shipped.bands, 0.5),
    "speed": Maker(speed.speed, 1),
    "paper": Maker(trained.paper, 7),
}


def signature(name: str) -> str:
    git = git_state()
    commit = f" at commit {git['commit'][:7]}" if git else ""
    return f"*Made by `make figures TABLES={name}` with raylens {raylens.__version__}{commit}.*"


def with_table(readme: str, name: str, table: str) -> str:
    """The README with this table between the two comments that bear its name."""
    place = rf"(<!-- table {name} -->\n).*?(<!-- end of table -->)"
    return re.sub(place, lambda found: f"{found[1]}{table}\n{found[2]}", readme, count=1, flags=re.DOTALL)


def write(name: str, run: Run) -> None:
    started = time.monotonic()
    with threadpool_limits(1):
        page = TABLES[name].make(run)
    path = run.docs / "tables" / f"{name}.md"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{page.method}\n\n{page.table}\n\n{signature(name)}\n", encoding="utf-8")
    if page.for_readme and not run.quick:
        readme = ROOT / "README.md"
        readme.write_text(with_table(readme.read_text("utf-8"), name, page.for_readme), encoding="utf-8")
    print(f"{page.table}\nWrote {path} in {time.monotonic() - started:.0f} s.\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE")
    parser.add_argument("--quick", action="store_true", help="a tiny size, which leaves the manual as it is")
    args = parser.parse_args()
    if args.tables == ["list"]:
        for name, maker in TABLES.items():
            print(f"{name:<12}{maker.minutes:>4g} min of one core  {maker.make.__doc__}")
        return
    if unknown := [name for name in args.tables if name not in TABLES]:
        parser.error(f"there is no table {unknown[0]!r}: choose from {', '.join(TABLES)}")
    scratch = Path("runs/figures-quick")
    run = Run(True, scratch, scratch) if args.quick else Run(False, ROOT / "runs", ROOT / "docs")
    try:
        for name in args.tables or TABLES:
            write(name, run)
    except raylens.RaylensError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
