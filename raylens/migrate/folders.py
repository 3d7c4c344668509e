"""The files that earlier releases wrote into a study's folder, in today's form."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from raylens.config.study import ChannelFile
from raylens.migrate.settings import upgraded_settings


def upgraded_results(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The content of study.json. Each trial has the settings of the release that finished the study."""
    upgraded = {
        stage: [trial | {"settings": upgraded_settings(trial["settings"])} for trial in stored.get(stage, [])]
        for stage in ("trials", "proposals")
    }
    return {**stored, **upgraded}


def upgraded_manifest(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The content of checkpoint.json. In format 1, training could go on from every checkpoint."""
    return {"resumable": True, **stored}


def earlier_channels_copy(folder: Path, options: ChannelFile) -> Path | None:
    """Formats 1 and 2 kept a file under its bare name, even if its folder's name looked like a pattern."""
    copy = folder / "channels" / Path(options.file or "").name
    return copy if copy.is_file() and not options.estimates else None


def unnamed_variants(results: Mapping[str, Any]) -> dict[str, str]:
    """Each trial's variant, from the content of study.json. A model of format 1 does not name its own."""
    return {trial["name"]: trial["variant"] for trial in results.get("trials", [])}


# The scores of format 1 have no `sources`, and there is no working them out without the channels.
WITHOUT_SOURCES = (
    "These intervals take the file's channels as independent, and are too narrow if channels share "
    "users or samples. Run the study's command again to correct them; nothing is trained again."
)
