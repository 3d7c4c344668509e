"""Peak memory and time of `raylens solve` on a large file, beside loading that file whole.

python benchmarks/streaming.py [--gigabytes 1.0] [--folder DIR]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from raylens.channels.paths import beamspace_from_paths, draw_paths

ANTENNAS, USERS, PIECE = 256, 20, 256
AXES = "sample,beam,user"
# Each program reports its own peak: getrusage would count what it inherits from this process.
PEAK = "print(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
SOLVE = "import sys; from raylens.cli import main; assert main(sys.argv[1:]) == 0; " + PEAK
WHOLE = (
    "import sys, numpy, raylens; h = numpy.load(sys.argv[1]); "
    "h /= numpy.sqrt(numpy.vdot(h, h).real / h[:, 0].size); "
    f"design = raylens.scheme(sys.argv[2]).solve(h, rf_chains={USERS}, snr_db=40); "
    "numpy.savez(sys.argv[3], beams=design.beams, precoder=design.precoder, rates=design.rates); " + PEAK
)


def fill(samples: int, write: Callable[[int, np.ndarray], object]) -> None:
    rng = np.random.default_rng(0)
    for start in range(0, samples, PIECE):
        write(start, beamspace_from_paths(*draw_paths(rng, min(PIECE, samples - start), USERS), ANTENNAS))


def measure(label: str, program: str, arguments: list[object], out: Path) -> None:
    start = time.perf_counter()
    command = [sys.executable, "-c", program, *map(str, arguments), str(out)]
    finished = subprocess.run(command, capture_output=True, text=True)
    seconds = time.perf_counter() - start
    if finished.returncode:
        sys.exit(finished.stderr)
    megabytes = int(finished.stdout.split()[-1]) * 1024 / 1e6
    with np.load(out) as result:
        print(f"{label:<24} {megabytes:>8.0f} {seconds:>8.1f} {result['rates'].sum(axis=1).mean():>10.4f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=1.0)
    parser.add_argument("--scheme", default="mm-rzf")
    parser.add_argument("--folder", help="where the files are made, and then removed")
    args = parser.parse_args()
    shape = (int(np.ceil(args.gigabytes * 1e9 / (16 * ANTENNAS * USERS))), ANTENNAS, USERS)
    options = ["--axes", AXES, "--scheme", args.scheme, "--rf-chains", USERS, "--snr-db", 40, "--out"]
    print(f"{args.gigabytes:g} GB of shape {shape}, {args.scheme}")
    print(f"{'':<24} {'peak MB':>8} {'seconds':>8} {'sum-rate':>10}")
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        npy, hdf5, out = (Path(folder) / name for name in ("h.npy", "h.h5", "result.npz"))
        with npy.open("wb") as file:
            np.lib.format.write_array_header_1_0(
                file, {"descr": "<c16", "fortran_order": False, "shape": shape}
            )
            fill(shape[0], lambda start, h: file.write(h.data))
        measure("numpy.load, then solve", WHOLE, [npy, args.scheme], out)
        measure("raylens solve, .npy", SOLVE, ["solve", npy, *options], out)
        npy.unlink()
        with h5py.File(hdf5, "w") as container:
            dataset = container.create_dataset("h", shape, complex)
            fill(shape[0], lambda start, h: dataset.write_direct(h, dest_sel=np.s_[start : start + len(h)]))
        measure("raylens solve, HDF5", SOLVE, ["solve", hdf5, *options], out)


if __name__ == "__main__":
    main()
