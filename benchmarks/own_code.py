"""What our own code buys over a library: the dense layer, and the .npy, MAT 5 and YAML readers."""

import argparse
import io
import os
import resource
import signal
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy.io
import yaml

from raylens.channels.files import read_channels
from raylens.channels.files.numpy_files import npy_arrays
from raylens.config.yaml_files import read_yaml
from raylens.errors import InputError
from raylens.kernels.dense import dense
from raylens.kernels.selection.features import FEATURES

WIDTH, CANDIDATES = 48, 48  # the default network, at 20 RF chains
# A line as people type it, and the value that they mean. None means that it should be refused.
TYPED: dict[str, Any] = {
    **{"x: 0.001": 0.001, "x: 1e-3": 0.001, "x: 1.0e-3": 0.001, "x: 3E-4": 0.0003, "x: 1.5e3": 1500},
    **{"x: 64": 64, "x: 010": 10, "x: 08": 8, "x: 16_000": 16000, "x: .5": 0.5, "x: -.5": -0.5},
    **{"x: true": True, "x: off": False, "x: [20, 40]": [20, 40], "x: [1e-4, 1e-2]": [0.0001, 0.01]},
    **{"x: 1:30": "1:30", "x: 2026-01-31": "2026-01-31", "x: 0,001": None, "x: [0,001]": None},
    "x: 1\nx: 2": None,
}


@numba.njit(fastmath=True)
def with_blas(weights: np.ndarray, bias: np.ndarray, inputs: np.ndarray, out: np.ndarray) -> None:
    np.dot(weights, inputs, out)
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            out[row, column] = max(out[row, column] + bias[row], np.float32(0))


@numba.njit
def repeat(layer: Any, arrays: tuple, times: int) -> None:
    for _ in range(times):
        layer(*arrays)


def dense_layer(rounds: int = 101, times: int = 1000) -> None:
    rng = np.random.default_rng(0)
    for depth in (FEATURES, WIDTH):
        shapes = (WIDTH, depth), (WIDTH,), (depth, CANDIDATES), (WIDTH, CANDIDATES)
        arrays = tuple(rng.standard_normal(shape, np.float32) for shape in shapes)
        micros = np.empty((rounds, 2))
        for index in np.ndindex(rounds, 2):
            start = time.thread_time()
            repeat((dense, with_blas)[index[1]], arrays, times)
            micros[index] = (time.thread_time() - start) / times * 1e6
            assert np.allclose(
                arrays[3], np.maximum(arrays[0] @ arrays[2] + arrays[1][:, None], 0), atol=1e-4
            )
        (ours, blas), ratio = np.median(micros, axis=0), np.median(micros[:, 1] / micros[:, 0])
        print(
            f"Layer of {depth} inputs: ours {ours:.2f} µs, np.dot and ReLU {blas:.2f} µs, ratio {ratio:.2f}"
        )


def outcome(read: Callable[[Path], Any], path: Path) -> str:
    """Read in a child process, with 5 s of CPU time and 1 GiB more memory."""
    if (child := os.fork()) == 0:
        try:
            memory = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + 2**30
            resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_CPU, (5, 6))
            warnings.simplefilter("ignore")
            read(path)
            os._exit(0)
        finally:
            os._exit(1)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return {0: "read", 1: "raised an error", -signal.SIGXCPU: "hung"}.get(code, "crashed")


def mat_reader(folder: Path, files: int) -> None:
    rng, path = np.random.default_rng(0), folder / "damaged.mat"
    h = rng.standard_normal((8, 4)) + 1j * rng.standard_normal((8, 4))
    readers = {"ours": lambda file: read_channels(file, axes="beam,user", users=2), "SciPy": scipy.io.loadmat}
    for compressed in (False, True):
        scipy.io.savemat(whole := io.BytesIO(), {"H": h}, do_compression=compressed)
        path.write_bytes(whole.getvalue())
        for read in readers.values():
            read(path)  # both read the whole file, and have imported all that they need
        counts: dict[str, Counter[str]] = {name: Counter() for name in readers}
        for _ in range(files):
            data = np.frombuffer(whole.getvalue(), np.uint8).copy()
            data[rng.integers(128, len(data), 3)] = rng.integers(0, 256, 3)  # past the text header
            path.write_bytes(data.tobytes())
            for name, read in readers.items():
                counts[name][outcome(read, path)] += 1
        for name, count in counts.items():
            print(
                f"{files} damaged {'compressed' if compressed else 'plain'} MAT files, {name}: {dict(count)}"
            )


def npy_reader(folder: Path) -> None:
    """The memory that one user of a file of (samples, antennas, users) takes."""
    path = folder / "large.npy"
    with path.open("wb") as file:
        header = {"descr": "<c8", "fortran_order": False, "shape": (100_000, 64, 8)}
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(100):
            file.write(np.ones((1000, 64, 8), np.complex64).data)
    with ExitStack() as files:
        readers = {  # ours first, as the peak only grows
            "ours": lambda: npy_arrays(path, files)[0].read(2, 0, 1),
            "NumPy's memory map": lambda: np.array(np.load(path, mmap_mode="r")[..., :1]),
        }
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        for name, read in readers.items():
            read()
            grown = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
            print(f"One user of a .npy file of {path.stat().st_size >> 20} MiB, {name}: {grown >> 10} MiB")


def yaml_reader(folder: Path) -> None:
    path = folder / "typed.yaml"
    for name, read in {"ours": read_yaml, "PyYAML": lambda file: yaml.safe_load(file.read_text())}.items():
        wrong = {}
        for text, meant in TYPED.items():
            path.write_text(text)
            try:
                if (value := read(path)["x"]) != meant:
                    wrong[text] = value
            except (InputError, yaml.YAMLError):
                assert meant is None, f"{name} refuses {text!r}"
        print(f"{len(TYPED)} YAML inputs, {name}: {len(wrong)} silently misread {wrong}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=500, help="damaged MAT files of each kind")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        npy_reader(Path(temporary))
        yaml_reader(Path(temporary))
        mat_reader(Path(temporary), args.files)
    dense_layer()
