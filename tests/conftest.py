import io
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from own_parts import project  # noqa: F401
from running import NOT_LOGGED_IN

from raylens.channels.paths import beamspace_from_paths, draw_paths
from raylens.cluster.discovery import Cluster


@pytest.fixture(scope="session")
def channels():
    """Draws the paper's channels, (samples, antennas, users)."""

    def draw(samples, antennas, users, seed=0):
        return beamspace_from_paths(*draw_paths(np.random.default_rng(seed), samples, users), antennas)

    return draw


@pytest.fixture(scope="session")
def public_data():
    if not os.environ.get("RAYLENS_TEST_DATA"):
        pytest.skip("RAYLENS_TEST_DATA is not set")
    return Path(os.environ["RAYLENS_TEST_DATA"])


@pytest.fixture(scope="session")
def command():
    """Runs `raylens ...` in a new process, as a user who is not logged in to W&B."""

    def run(*arguments, cwd=None, env=None, status=0):
        done = subprocess.run(
            [sys.executable, "-m", "raylens", *map(str, arguments)],
            cwd=cwd,
            env=os.environ | NOT_LOGGED_IN | (env or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=500,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run


@pytest.fixture
def uploaded(tmp_path):
    """Packs a plan for a cluster. Returns a function that plans as the head's driver does."""
    from raylens.study.remote import driver, folder_zip, submit

    def upload(plan, folder):
        content = io.BytesIO()
        submit.RemoteStudy(Cluster("a cluster"), plan, folder).pack(content, plan.given, "")
        zipped = zipfile.ZipFile(content)
        request = json.loads(zipped.read(folder_zip.REQUEST))
        return lambda: driver.received_plan(zipped, request, tmp_path / "head")

    return upload


def pytest_collection_modifyitems(items):
    """The slowest modules start first, so that the others run beside them."""
    slowest = ("test_faults.py", "test_algorithm.py", "test_every_study.py", "test_sweep.py")
    items.sort(key=lambda item: item.path.name not in slowest)
