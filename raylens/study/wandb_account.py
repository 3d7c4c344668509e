"""Where a study's W&B runs go, and under whose key. wandb itself is asked, so its login holds here."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from raylens.config.study import Study
from raylens.errors import InputError


@dataclass(frozen=True)
class Account:
    mode: str  # online, offline or disabled
    project: str
    entity: str | None = None
    base_url: str = ""
    key: str | None = field(default=None, repr=False)


def account(study: Study) -> Account:
    """The study's own settings go first, then wandb's. Without a login it is offline, as W&B would ask."""
    own = study.wandb
    if own.mode == "disabled":
        return Account("disabled", own.project)
    import wandb

    variables = {name: value for name, value in os.environ.items() if value}
    file = Path(variables.get("WANDB_CONFIG_DIR", "~/.config/wandb"), "settings").expanduser()
    settings = wandb.Settings(silent=True, settings_system=str(file))  # `wandb.setup` would start its service
    named = variables.pop("WANDB_PROJECT", None)  # wandb would refuse team/project
    try:
        settings.update_from_system_settings()
        settings.update_from_env_vars(variables)
        place = own.project if "project" in own.model_fields_set else named or settings.project or own.project
        team, _, project = place.rpartition("/")
        settings.project = project
    except (wandb.Error, ValueError) as error:
        raise InputError(f"W&B refuses its settings: {' '.join(str(error).split())[:300]}") from error
    if not project or "/" in team or (team and own.entity not in (None, team)):
        raise InputError(f"wandb.project should be a name or team/name, within wandb.entity, not {place!r}")
    mode = own.mode if own.mode != "auto" else settings.mode
    key = _key(settings.api_key, settings.base_url)
    if mode != "disabled":
        mode = (
            "online" if mode in ("online", "shared") and (key or settings.identity_token_file) else "offline"
        )
    return Account(mode, project, team or own.entity or settings.entity, settings.base_url, key)


def _key(given: str | None, base_url: str) -> str | None:
    import wandb
    from wandb.sdk.lib.wbauth import read_netrc_auth

    try:
        return given or read_netrc_auth(host=base_url)
    except wandb.Error:  # a key that cannot be one
        return None
