"""The study's summary in W&B: a run with the tables and figures, the best model, and a workspace."""

import contextlib
import io
import json
import re
import shutil
from pathlib import Path
from typing import Any

from raylens.archive import from_json, to_json, write_whole
from raylens.config.study import OWN_TEST
from raylens.evaluation.history import OBJECTIVE, SCORE
from raylens.evaluation.results import Results
from raylens.model import MODEL_FILE
from raylens.progress import say
from raylens.study.offline_runs import make_portable
from raylens.study.tracking import Tracker, short_name

WORKSPACE_FILE = "wandb/workspace.json"
CURVES = {
    "Objective": [OBJECTIVE],
    "Validation": [SCORE, "validation/weakest_rate", "validation/jain_index", "validation/repeat_share"],
    "DQN": ["validation/selector_sum_rate", "losses/td_loss", "train/reward", "train/epsilon"],
    "Precoder": ["validation/precoder_sum_rate", "losses/precoder_loss"],
    "Belief": ["losses/estimator_loss", "losses/tracker_loss"],
}


def publish(results: Results, tracker: Tracker) -> None:
    """Give W&B the summary run, from what `write_report` has written."""
    tracker.submit(lambda: summary_run(results, tracker))


def summary_run(results: Results, tracker: Tracker) -> None:
    """Call on the tracker's thread."""
    import wandb

    from raylens.report.writing import read_contents

    folder, contents = results.folder, read_contents(results.folder)
    config = {"study": results.study.model_dump(), "settings": results.shared, "arm": "summary"}
    run = tracker.start_run("summary", f"{results.study.name}, summary", "summary", config)
    try:
        stem = re.sub(r"[^\w.-]+", "_", results.study.name, flags=re.ASCII)[:100]
        logged: dict[str, Any] = {}
        tables = wandb.Artifact(f"{stem}-tables", "tables")  # wandb's own for each then refer to this
        for name, table in contents["tables"].items():
            logged[f"tables/{name}"] = wandb.Table(**_uniform(table))
            tables.add(logged[f"tables/{name}"], name)
        _log_artifact(run, tables, folder)
        for name, caption in contents["figures"].items():
            logged[f"figures/{name}"] = wandb.Image(str(folder / "figures" / f"{name}.png"), caption=caption)
        run.log(logged)
        run.summary["finding"] = contents["finding"]
        if best := results.record.leading(results.study.report.lead):
            table = contents["tables"]["results"]
            rows = (dict(zip(table["columns"], row, strict=True)) for row in table["data"])
            row = next(row for row in rows if (row["trial"], row["test"]) == (best.name, OWN_TEST))
            run.summary.update({f"best/{key}": value for key, value in row.items() if value is not None})
            artifact = wandb.Artifact(f"{stem}-model", "model", metadata=row)
            artifact.add_file(str(folder / MODEL_FILE))
            _log_artifact(run, artifact, folder, aliases=["best"])
            run.save(shutil.copy(folder / MODEL_FILE, run.dir), base_path=run.dir, glob=False)
        _keep_workspace(results, run, contents, online=tracker.mode == "online")
    finally:
        tracker.end_run(run)


def _log_artifact(run: Any, artifact: Any, folder: Path, **options: Any) -> None:
    if run.offline:
        make_portable(artifact, folder)
    run.log_artifact(artifact, **options)


def _uniform(table: dict[str, Any]) -> dict[str, Any]:
    """W&B wants one type in a column, and a swept setting may mix numbers with text."""
    mixed = [any(isinstance(cell, str) for cell in column) for column in zip(*table["data"], strict=True)]
    data = [
        [str(cell) if text and cell is not None else cell for cell, text in zip(row, mixed, strict=True)]
        for row in table["data"]
    ]
    return table | {"data": data}


def workspace(study: str, entity: str, project: str, contents: dict[str, Any], aimed: bool = False) -> Any:
    """The study's runs grouped by arm, with their curves, figures and tables. Building it needs no server."""
    import wandb_workspaces.reports.v2 as panels
    import wandb_workspaces.workspaces as views

    ranked = OBJECTIVE if aimed else SCORE
    sections: dict[str, list[Any]] = {
        name: [
            panels.LinePlot(x="iteration", y=[m, "baselines/envelope"] if m == ranked else [m])
            for m in metrics
        ]
        for name, metrics in CURVES.items()
        if aimed or OBJECTIVE not in metrics
    }
    sections["Figures"] = [
        panels.MediaBrowser(media_keys=[f"figures/{name}"]) for name in contents["figures"]
    ]
    sections["Tables"] = [panels.WeavePanelSummaryTable(table_name=f"tables/{n}") for n in contents["tables"]]
    # The filter's parser rewrites signs such as < and = even inside quotes, but it reads escapes.
    group = re.sub(r"[^A-Za-z0-9]", lambda sign: f"\\U{ord(sign[0]):08x}", study)
    return views.Workspace(
        entity=entity,
        project=project,
        name="raylens " + re.sub(r"[^\w .=+-]", "_", study)[:120],  # W&B refuses emoji
        sections=[views.Section(name=name, panels=some, is_open=True) for name, some in sections.items()],
        runset_settings=views.RunsetSettings(
            filters=f'Metric("Group") == "{group}"', groupby=[views.Config("arm")]
        ),
    )


def workspace_url(project_url: str, name: str) -> str:
    """W&B names a saved view nw-<id>-v."""
    return f"{project_url}?nw={name.removeprefix('nw-').removesuffix('-v')}"


def _keep_workspace(results: Results, run: Any, contents: dict[str, Any], online: bool) -> None:
    """The spec goes into the folder and the run. Online it is saved too, over the view saved before."""
    path = results.folder / WORKSPACE_FILE
    aimed = any(trial.settings.has_objective for trial in results.record.trials)
    view = workspace(short_name(results.study.name), run.entity or "", run.project, contents, aimed)
    spec = json.loads(view._to_model().spec.model_dump_json(by_alias=True, exclude_none=True))
    saved = (from_json(path.read_bytes() if path.is_file() else None, str(path)) or {}).get("saved", {})
    place = f"{view.entity}/{view.project}"
    try:
        if online:
            view._internal_name, view._internal_id = saved.get(place, ("", ""))
            with contextlib.redirect_stderr(io.StringIO()):  # it prints an address that lacks the app's path
                view.save()
            saved[place] = view._internal_name, view._internal_id
            say(f"W&B workspace:  {workspace_url(run.project_url, view._internal_name)}")
    finally:
        write_whole(path, to_json({"name": view.name, "saved": saved, "spec": spec}))
        run.save(shutil.copy(path, run.dir), base_path=run.dir, glob=False)  # a link would break on moving
