"""Writes the tables of settings.md from the settings' own defaults and docstrings.

    python docs/settings_tables.py

The comment before each table names its sections. `trial` stands for a trial's keys that lie in no section,
and `study` for all the keys of a study.
"""

import json
import re
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from raylens.config.resolve import ON_TRACKS, PRESETS, flatten
from raylens.config.settings import Settings
from raylens.config.study import Study

PAGE = Path(__file__).with_name("settings.md")
TABLE = re.compile(r"(<!-- settings: (.*?) -->\n).*?(<!-- end of table -->)", re.DOTALL)
OTHER_DEFAULTS = {"Paper": flatten(PRESETS["paper"]), "Tracks": flatten(ON_TRACKS)}


def meanings(section: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, field in section.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from meanings(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name, " ".join((field.description or "").split())


def as_written(value: Any) -> str:
    """As in a YAML file."""
    text = f"{value:g}" if isinstance(value, float) else json.dumps(value).replace('"', "")
    return f"`{text}`" if text else ""


def table(sections: list[str]) -> str:
    defaults = Study() if sections == ["study"] else Settings()
    keys = {
        key: meaning
        for key, meaning in meanings(type(defaults))
        if isinstance(defaults, Study) or (key.rpartition(".")[0] or "trial") in sections
    }
    others = {title: values for title, values in OTHER_DEFAULTS.items() if keys.keys() & values.keys()}
    rows = [["Key", "Default", *others, "Meaning"], ["---"] * (3 + len(others))]
    for key, meaning in keys.items():
        default = attrgetter(key)(defaults)
        differing = [values.get(key, default) for values in others.values()]
        cells = ["" if value == default else as_written(value) for value in differing]
        rows.append([f"`{key}`", as_written(default), *cells, meaning])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    page = PAGE.read_text(encoding="utf-8")
    page = TABLE.sub(lambda found: f"{found[1]}\n{table(found[2].split())}\n{found[3]}", page)
    PAGE.write_text(page, encoding="utf-8")
