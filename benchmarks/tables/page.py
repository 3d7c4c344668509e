"""What a table is made with, and how it is written in Markdown."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from raylens.config.settings import Scenario
from raylens.evaluation.statistics import Interval


class Run(NamedTuple):
    quick: bool  # a tiny size, only to see that the table can be made
    studies: Path
    docs: Path

    def samples(self, full: int) -> int:
        return 3 if self.quick else full

    def save_image(self, name: str, png: bytes) -> None:
        path = self.docs / "images" / f"{name}.png"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(png)


class Page(NamedTuple):
    method: str
    table: str
    for_readme: str = ""


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def percent(gain: Interval) -> str:
    """+8.3% [+7.6, +9.1]"""
    digits = 1 if abs(gain.value) >= 1 else 2
    value, low, high = (f"{number:+z.{digits}f}".replace("-", "−") for number in gain)
    return f"{value}% [{low}, {high}]"


def size(scenario: Scenario) -> str:
    return f"{scenario.antennas}/{scenario.users}/{scenario.rf_chains}/{scenario.snr_db:g}"


def searches(scheme: str) -> bool:
    """Whether a scheme tries many selections on each channel."""
    return bool({"swap", "pdd", "search", "exhaustive"} & set(scheme.split("-")))
