"""The job on the head: `python -m raylens.study.remote.driver JOB KEY...`, with the keys of its zip file."""

import contextlib
import io
import os
import sys
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from raylens.archive import from_json
from raylens.cluster.discovery import NODE_HOME
from raylens.cluster.nodes import check_code, code_digests, joined_ray
from raylens.config.study import split_study
from raylens.errors import RaylensError
from raylens.evaluation.stored_config import channels_copy
from raylens.own_code import OwnCode
from raylens.progress import say
from raylens.study.folder import claim
from raylens.study.launch import conduct
from raylens.study.plan import Plan, make_plan
from raylens.study.remote import folder_zip


def drive(job: str, keys: Sequence[str]) -> None:
    with joined_ray(os.environ["RAY_ADDRESS"]), _collect(keys) as zipped:
        request = from_json(zipped.read(folder_zip.REQUEST), "the request") or {}
        check_code(request["code"], code_digests(), "the head")
        os.environ.update(request["environment"])  # of this process alone; Ray passes none of it on
        folder = Path(NODE_HOME, "studies", request["study"], request["name"]).expanduser()
        plan = received_plan(zipped, request, folder)
        with claim(folder, plan, request["command"]):
            folder_zip.lay_over(zipped, folder, overwrite=False)
            zipped.close()
            say(f"{folder_zip.FOLDER_LINE}{folder}")
            try:
                conduct(plan, folder, contextlib.nullcontext(), joined=True)
            finally:
                _offer(folder, job, request["study"])


def received_plan(zipped: zipfile.ZipFile, request: Mapping[str, Any], folder: Path) -> Plan:
    """The laptop's plan, on the folder's copy of the channels that came with it."""
    folder_zip.unpack_channels(zipped, folder)
    copy = channels_copy(folder, split_study(request["values"])[0])
    code = OwnCode.from_json(request.get("own_code", {}))
    code.install()
    plan = make_plan(request["values"], copy, code, request["rewards_in_names"], folder)
    plan.git = request.get("git")  # the head has the same code, but no checkout
    return plan


def _collect(keys: Sequence[str]) -> zipfile.ZipFile:
    """Take the zip file out of Ray's memory. It holds the W&B key, so it is never written to a disk."""
    from ray.experimental.internal_kv import _internal_kv_del, _internal_kv_get

    content = io.BytesIO()
    for key in keys:
        if (piece := _internal_kv_get(key)) is None:
            raise RaylensError("the upload expired before the job began: run the same command")
        content.write(piece)
        _internal_kv_del(key)
    return zipfile.ZipFile(content)


def _offer(folder: Path, job: str, study: str) -> None:
    """Put the results where the laptop can fetch them, in place of those of the study's earlier jobs."""
    from ray._private.worker import global_worker

    logs = Path(global_worker.node.get_logs_dir_path())
    for earlier in logs.glob(folder_zip.result_name(f"*{study}*")):
        earlier.unlink()
    partial = logs / f"{study}.partial"
    try:
        with zipfile.ZipFile(partial, "w", strict_timestamps=False) as zipped:
            folder_zip.add_results(zipped, folder)
        partial.replace(logs / folder_zip.result_name(job))
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise RaylensError(f"cannot pack {folder} into {logs}: {error.strerror}") from error


if __name__ == "__main__":
    try:
        drive(sys.argv[1], sys.argv[2:])
    except (RaylensError, OSError) as error:
        say(f"{folder_zip.ERROR_LINE}{error}")
        sys.exit(2)
