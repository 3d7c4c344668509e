"""DeepMIMO's MATLAB data set, which has an entry for each user of each base station, and of each scene."""

import re

from raylens.channels.files.axis_names import PLAIN
from raylens.channels.files.stored import Stored
from raylens.channels.files.walk import INDEX
from raylens.errors import InputError


def entry_forms(subject: str, array: Stored, forms: list[list[str]]) -> list[list[str]]:
    """The axes that the stacked entries may have, given those of a plain array, which start with user."""
    outer = _counted(subject, array)
    inner = array.shape[: -len(outer)]
    if len(inner) == 2 and inner[1] == 1:
        return [["antenna", "subcarrier", *outer]]
    if len(inner) == 2 and inner[0] > 4:
        last = ",".join((*outer, PLAIN))
        raise InputError(
            f"{subject}, which has two readings: use --axes antenna,subcarrier,{last} for "
            f"DeepMIMO 1, or --axes user_antenna,antenna,{last} for later versions"
        )
    return [[*form[1:], *outer] for form in forms if not {*form[1:]} & {*outer}]


def _counted(subject: str, array: Stored) -> list[str]:
    """What the last axes count: users, or in a dynamic scenario, {scene}{station}.user{k}, also time."""
    name = array.entries[0].name
    if not re.search(r"\}\{[0-9,]+\}\.user[{(.]", name):
        if array.stacked > 1:
            raise _several_stations(subject, re.sub(r"\{[0-9,]+\}(?=[^{]*$)", "", name))
        return ["user"]
    indices = [INDEX.findall(entry.name) for entry in array.entries]
    scenes, stations = ({found[level] for found in indices} for level in (0, 1))
    if len(stations) > 1:
        scene = "{:}" if len(scenes) > 1 else f"{{{min(scenes)}}}"
        raise _several_stations(subject, f"{name[: name.index('{')]}{scene}{{1}}")
    if len(scenes) == 1:
        return ["user"]
    return ["user", "time"][-array.stacked :]


def _several_stations(subject: str, example: str) -> InputError:
    return InputError(f"{subject}, for several base stations; choose one, as in --variable '{example}'")
