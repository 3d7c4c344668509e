"""One set of rays, the channels that it gives, and both as each tool would save them."""

import json

import h5py
import numpy as np
import scipy.io

from raylens.link.lens import lens_matrix

RNG = np.random.default_rng(0)
COUNTS = [3, 0, 2, 3, 1]  # the second user is blocked
REACHED = np.flatnonzero(COUNTS)
PRESENT = np.arange(3) < np.array(COUNTS)[:, None]
POWER, PHASE, DELAY, AZIMUTH, ZENITH = (
    np.where(PRESENT, np.round(RNG.uniform(low, high, PRESENT.shape), digits), np.nan)
    for low, high, digits in [(-90, -80, 2), (-180, 180, 2), (1e-7, 2e-7, 11), (-80, 80, 2), (60, 120, 2)]
)


def responses(rows=1, columns=16, phase=PHASE):
    """The physical channel of each path, for y = Hx: (users, antennas, paths), row by row."""
    z, y = (np.indices((rows, columns)).reshape(2, -1).T - [(rows - 1) / 2, (columns - 1) / 2]).T[..., None]
    zenith, azimuth = np.radians(ZENITH[:, None]), np.radians(AZIMUTH[:, None])
    waves = np.exp(1j * np.pi * (y * np.sin(zenith) * np.sin(azimuth) + z * np.cos(zenith)))
    gains = np.sqrt(10 ** (POWER / 10) / 1000) * np.exp(1j * np.radians(phase))
    return np.nan_to_num(gains[:, None] * waves) / np.sqrt(rows * columns)


def beamspace(physical, rows=1):
    """From (users, antennas) to what reading gives, (beams, users that are reached)."""
    lens = np.kron(lens_matrix(rows), lens_matrix(physical.shape[1] // rows))
    return lens @ physical[REACHED].conj().T


A = responses()
H = A.sum(axis=2)
G = H.conj().T  # antennas × users, for y = Hᴴx
EXPECTED = beamspace(H)


def user_rays(user):
    return np.array([POWER, PHASE, DELAY, AZIMUTH, ZENITH])[:, user, : COUNTS[user]].T.tolist()


def text(rows, delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def path_list_rows():
    for user in range(len(COUNTS)):
        yield ["<ue>"]
        yield from ([ph, t, p, 10.0, 5.0, az, 90 - ze] for p, ph, t, az, ze in user_rays(user))


def insite_rows(phases=True):
    yield [len(COUNTS)]
    for user, count in enumerate(COUNTS):
        yield [user + 1, count]
        yield from [[-80.5, 1e-7, 0.0]] * bool(count)
        for n, (power, phase, delay, azimuth, zenith) in enumerate(user_rays(user)):
            yield [n + 1, n, power, *[phase] * phases, delay, 85.0, 10.0, zenith, azimuth]
            yield ["Tx" + "-R" * n + "-Rx"]
            yield from [[0.5, 1.5, 6.0]] * (n + 2)


def table_rows(label=str):
    yield ["user", "power_dbm", "phase_deg", "delay_s", "aod_azimuth_deg", "aod_zenith_deg"]
    yield from ([label(8 + user), *ray] for user in REACHED for ray in user_rays(user))


NYUSIM_HEADER = [
    *("Simulation Run Number", "T-R Separation Distance (m)", "Time Delay (ns)", "Received Power (dBm)"),
    *("Phase (rad)", "Azimuth AoD (degree)", "Elevation AoD (degree)", "Azimuth AoA (degree)"),
    *("Elevation AoA (degree)", "Path Loss (dB)", "RMS Delay Spread (ns)"),
]


def nyusim_rows(runs=(1, 2, 3, 4, 5), distances=(45, 52, 59, 66, 73)):
    """A ray below NYUSIM's threshold is NaN."""
    for user, link in enumerate(zip(runs, distances, strict=True)):
        for p, ph, t, az, ze in user_rays(user):
            yield [*link, 1e9 * t, p, np.radians(ph % 360), az % 360, 90 - ze, 140, 6, 30 - p, 2.5]
        yield from [[*link, *[np.nan] * 9]] * (COUNTS[user] < 2)


def qd_values(user):
    power, phase, delay, azimuth, zenith = np.reshape(user_rays(user), (-1, 5)).T
    values = [delay, power - 30, np.radians(phase), zenith, azimuth % 360, 180 - zenith, azimuth + 180]
    names = ["Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ"]
    return {name: array.tolist() for name, array in zip(names, values, strict=True)}


def qd_link(tx, rx, *users):
    """With one user's rays at each time step."""
    steps = {name: [qd_values(user)[name] for user in users] for name in qd_values(0)}
    return {"TX": tx, "RX": rx, "PAA_TX": 0, "PAA_RX": 0} | steps


def qd_json(path, links=None):
    links = links or [qd_link(0, user + 1, user) for user in range(5)]
    path.write_text("".join(json.dumps(link) + "\n" for link in links))


def qd_rows():
    for user, count in enumerate(COUNTS):
        yield from [[count], *(qd_values(user).values() if count else [])]


def ns3_rows():
    """Q-D's lines, with delays in ns and elevations from the horizon, each ending in a delimiter."""
    for user, count in enumerate(COUNTS):
        values = {name: np.array(row) for name, row in qd_values(user).items()}
        values |= {"Delay": 1e9 * values["Delay"], "AODEL": 90 - values["AODEL"]}
        yield from [[count, ""], *([*row, ""] for row in values.values() if count)]


def numbered_rows(name="{quantity}_{ray}", padding="nan"):
    """A line for each user, with the columns of one ray after another."""
    quantities = next(table_rows())[1:]
    yield ["user", *(name.format(quantity=quantity, ray=ray) for ray in (1, 2, 3) for quantity in quantities)]
    for user, count in enumerate(COUNTS):
        yield [user, *(value for ray in user_rays(user) for value in ray), *[padding] * (5 * (3 - count))]


def ray_arrays(padding=np.nan):
    """(users, paths) for each quantity."""
    arrays = {"powerDbm": POWER, "phaseDeg": PHASE, "delays": DELAY, "aodAz": AZIMUTH, "aodEl": 90 - ZENITH}
    return {name: np.where(PRESENT, values, padding) for name, values in arrays.items()}


def sionna_paths():
    """With a receiver, a transmitter and a path axis. Paths that are not valid keep some direction."""
    gains = np.nan_to_num(10 ** (POWER / 20 - 1.5) * np.exp(1j * np.radians(PHASE)))
    arrays = {"tau": (DELAY, -1), "theta_t": (np.radians(ZENITH), 1.5), "phi_t": (np.radians(AZIMUTH), 0.5)}
    padded = {name: np.nan_to_num(values, nan=fill)[:, None] for name, (values, fill) in arrays.items()}
    return padded | {"a": gains[:, None, None, None, :, None]}


def cell(entries, shape=None):
    values = np.empty(len(entries), object)
    for index, entry in enumerate(entries):
        values[index] = entry
    return values.reshape(shape or (1, -1), order="F")


def struct_array(**fields):
    values = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, entries in fields.items():
        values[name] = cell(entries)
    return values


def deepmimo_3_cell():
    tables = ([[ph, t, p, 10, 85, az, ze, 0] for p, ph, t, az, ze in user_rays(user)] for user in range(5))
    return cell([{"p": np.array(table, float).T} for table in tables])


def deepmimo_2(path):
    for name, values in [
        ("CIR", lambda ray: [ray[1], ray[2], ray[0]]),
        ("DoD", lambda ray: [*ray[3:], ray[0]]),
    ]:
        flat = [len(COUNTS)]
        for user, count in enumerate(COUNTS):
            flat += [user + 1, count, *(x for ray in user_rays(user) for x in (1, *values(ray)))]
        scipy.io.savemat(path.with_name(path.name.replace("CIR", name)), {f"{name}_array_full": flat})


def deepmimo_4(path):
    quantities = {"power": POWER - 30, "phase": PHASE, "delay": DELAY, "aod_az": AZIMUTH, "aod_el": ZENITH}
    for name, values in quantities.items():
        np.savez(path.with_name(path.name.replace("power", name)), **{name: values})


def raymobtime(path, columns=8):
    with h5py.File(path, "w") as file:
        rays = np.stack([POWER, DELAY, ZENITH, AZIMUTH, ZENITH, ZENITH, 0 * POWER, PHASE], axis=-1)
        file["allEpisodeData"] = rays[None, ..., :columns]


def mat5(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)


def _dataset(group, name, values):
    """Column-major, with complex numbers as records."""
    complex_ = np.iscomplexobj(values)
    group[name] = (
        np.rec.fromarrays([values.T.real, values.T.imag], names="real,imag") if complex_ else values.T
    )
    return group[name]


def mat73(path, variables):
    def references(group, name, entries):
        written = [put(file.require_group("#refs#"), str(next(names)), entry).ref for entry in entries.T.flat]
        return group.create_dataset(name, data=np.reshape(written, entries.T.shape), dtype=h5py.ref_dtype)

    def put(group, name, value):
        if isinstance(value, dict) or value.dtype.names:
            item, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else value.dtype.names:
                (put if isinstance(value, dict) else references)(item, field, value[field])
        elif value.dtype == object:
            item, kind = references(group, name, value), "cell"
        else:
            item, kind = _dataset(group, name, value if value.size else np.zeros(2, "u8")), "double"
            item.attrs.update({} if value.size else {"MATLAB_empty": 1})
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    names = iter(range(10**6))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("rb+") as raw:
        raw.write(b"MATLAB 7.3 MAT-file")


def _octave_parts(value):
    """Octave's type of a value, and the named variables within it."""
    if isinstance(value, dict):
        return "scalar struct", value.items()
    if value.dtype.names:
        return "struct", [(field, value[field]) for field in value.dtype.names]
    if value.dtype == object:
        return "cell", [(f"_{index}", entry) for index, entry in enumerate(value.T.flat)]
    return "complex " * np.iscomplexobj(value) + "matrix", []


def octave_hdf5(path, variables):
    def put(parent, name, value):
        group, (kind, inner) = parent.create_group(name), _octave_parts(value)
        group.attrs["OCTAVE_NEW_FORMAT"], group["type"] = 1, np.bytes_(kind)
        if not inner:
            _dataset(group, "value", value if value.size else np.zeros(2, int))
            group.attrs.update({} if value.size else {"OCTAVE_EMPTY_MATRIX": 1})
        if kind == "cell":
            group["value/dims"] = value.shape[::-1]
        for label, entry in inner:
            put(group.require_group("value"), label, entry)

    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            put(file, name, value)


def octave_rows(name, value):
    kind, inner = _octave_parts(value)
    yield from [[f"# name: {name}"], [f"# type: {kind}"]]
    if "struct" in kind:
        yield from [["# ndims: 2"], getattr(value, "shape", (1, 1)), [f"# length: {len(inner)}"]]
    elif value.ndim == 2:
        yield from [[f"# rows: {value.shape[0]}"], [f"# columns: {value.shape[1]}"]]
    else:
        yield from [[f"# ndims: {value.ndim}"], value.shape]
    if "matrix" in kind:
        for row in value if value.ndim == 2 else value.T.reshape(-1, 1):
            yield [f"({x.real},{x.imag})" if "complex" in kind else x for x in row]
    for label, entry in inner:
        yield from octave_rows("<cell-element>" if kind == "cell" else label, entry)


def octave_text(path, variables):
    rows = [row for name, value in variables.items() for row in octave_rows(name, value)]
    path.write_text("# Created by Octave 7.3.0\n" + text(rows))


RAY_FILES = {
    "paths.txt": lambda path: path.write_text(text(path_list_rows())),
    "site.paths.t001_01.r002.p2m": lambda path: path.write_text("# Receiver Set: a\n" + text(insite_rows())),
    "rays.csv": lambda path: path.write_text(text(table_rows(), ",")),
    "O1_60.1.CIR.mat": deepmimo_2,
    "BS1_UE_0-5.mat": lambda path: mat5(path, {"channels": deepmimo_3_cell(), "rx_locs": np.ones((5, 5))}),
    "BS2_UE_0-5.mat": lambda path: mat73(path, {"channels": deepmimo_3_cell()}),
    "power_t001_tx000_r000.npz": deepmimo_4,
    "episode_0.hdf5": raymobtime,
    "DirPDPInfo.txt": lambda path: path.write_text(text(nyusim_rows(), "\t")),
    "nyusim.csv": lambda path: path.write_text(text([NYUSIM_HEADER, *nyusim_rows()], ",")),
    "DirPDPInfo.mat": lambda path: mat5(path, {"DirPDPInfo": np.array([*nyusim_rows()])}),
    "qdOutput.json": qd_json,
    "Tx0Rx1.txt": lambda path: path.write_text(text(qd_rows(), ",")),
    "trace.txt": lambda path: path.write_text(text(ns3_rows(), ",")),
    "numbered.csv": lambda path: path.write_text(text(numbered_rows(), ",")),
    "site.mat": lambda path: mat5(path, {"site": ray_arrays(0)}),
    "paths.npz": lambda path: np.savez(path, **sionna_paths()),
}
