"""Users of 3GPP TR 38.901, drawn with Sionna in seeded blocks and kept in the cache."""

import contextlib
import functools
import importlib.metadata
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from raylens.archive import write_whole
from raylens.cache import cache_folder
from raylens.channels.data import digest
from raylens.errors import InputError, RaylensError
from raylens.link.lens import AntennaArray, to_beamspace

BLOCK = 100  # users, or places along their tracks, that are drawn together
MODELS = {"umi": "urban micro", "uma": "urban macro", "rma": "rural macro", "inh": "indoor office"}
SPECIFICATION = "19.2"  # the version of TR 38.901 whose tables Sionna is asked for
OLDEST_SIONNA = (2, 1)  # the first with the office, and with a choice of that version


@dataclass(frozen=True)
class Link:
    """What decides a user's channel, apart from the random numbers."""

    model: str
    path_loss: bool  # with shadowing
    array: AntennaArray
    carrier: float  # in Hz
    frequencies: tuple[float, ...]  # of the subcarriers, in Hz from the carrier
    frames: int = 1
    step: float = 0.0  # how far a user moves from one frame to the next, in metres

    @property
    def block(self) -> int:
        """The users in a block."""
        return max(BLOCK // self.frames, 1)


class Topology(NamedTuple):
    """The first arguments of Sionna's `set_topology`, each (drops, users or 1, …), in metres and radians."""

    user_places: Any
    station_places: Any
    user_orientations: Any
    station_orientations: Any
    velocities: Any
    indoors: Any


def sionna_version() -> str:
    """Raises InputError, with what to install, if there is no Sionna or it is too old."""
    try:
        import sionna

        version = sionna.__version__
    except (ImportError, AttributeError):
        raise InputError(
            "3GPP channels are drawn with Sionna, which is not installed: pip install 'raylens[3gpp]'"
        ) from None
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST_SIONNA:
        raise InputError(
            f"3GPP channels need Sionna 2.1 or later, and {version} is installed: "
            "pip install --upgrade 'raylens[3gpp]'"
        )
    return version


@functools.lru_cache(maxsize=256)
def block_of_users(link: Link, key: tuple[int, ...]) -> np.ndarray:
    """Channels in beamspace for y = Hᴴx, (users, frames × subcarriers, beams), in single precision.

    The key seeds the block, so it holds the same users on every array and band, and at every speed. The
    values stay in the cache's file, so that the trials on one machine share their memory.
    """
    path = cache_folder() / "3gpp" / digest(link, _code()) / f"{'-'.join(map(str, key))}.npy"
    with contextlib.suppress(OSError, ValueError, EOFError):  # a damaged block is drawn again
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
    h = _in_beamspace(link, *impulse_response(link, key))
    content = io.BytesIO()
    np.save(content, h)
    with contextlib.suppress(RaylensError):  # a cache that cannot be written only costs time
        write_whole(path, content.getvalue())
    return h


def impulse_response(link: Link, key: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Sionna's downlink for y = Hx: gains (users, antennas, paths), and delays in seconds (users, paths).

    Each user is a drop of its own, so users share no large-scale parameters. With several frames, the first
    axis counts each user's frames in turn.
    """
    with seeded_sionna(key if link.frames == 1 else (*key, link.frames)):
        model = _sionna_model(link)
        topology = drop_users(link.model, link.block)
        if link.frames == 1:
            _place_users(model, link, topology)
            gains, delays = model(1, 1.0)
        else:
            _place_users(model, link, along_tracks(topology, link.frames, link.step))
            gains, delays = model(2, 1.0)  # at 0 s, and at the 1 s that `along_tracks` counts on
    places = link.block * link.frames
    return gains[..., -1].numpy().reshape(places, link.array.size, -1), delays.numpy().reshape(places, -1)


def along_tracks(topology: Topology, frames: int, step: float) -> Topology:
    """Each drop's user at every place of a straight track with a random heading.

    Sionna's time moves phases and no directions. So the places stand in the drop as users, whom the
    standard's spatial consistency gives nearly the same clusters. Their velocity is their way from the start,
    so that the Doppler shift over one second gives each ray the phase that this way adds.
    """
    import torch
    from sionna.phy import config

    heading = 2 * torch.pi * torch.rand(len(topology.user_places), 1, generator=config.torch_rng("cpu"))
    course = torch.stack([heading.cos(), heading.sin(), 0 * heading], dim=2)
    way = step * torch.arange(frames)[:, None] * course
    return topology._replace(
        user_places=topology.user_places + way,
        user_orientations=topology.user_orientations.repeat(1, frames, 1),
        velocities=way,
        indoors=topology.indoors.repeat(1, frames),
    )


def drop_users(model: str, drops: int) -> Topology:
    """One user and the sector that serves it, in each drop. The user's antenna stands upright."""
    from sionna.phy.channel import gen_single_sector_topology

    if model == "inh":
        return _drop_in_office(drops)
    topology = Topology(*gen_single_sector_topology(drops, 1, model, indoor_probability=0.0))
    return topology._replace(user_orientations=0 * topology.user_orientations)  # Sionna draws them at random


def _drop_in_office(drops: int) -> Topology:
    """Anywhere in the standard's hall of twelve sites, served by the nearest site's sector that faces it."""
    import torch
    from sionna.sys import gen_tr38901_indoor_office_topology

    hall = Topology(*gen_tr38901_indoor_office_topology(drops, 1)[:6])
    apart = hall.user_places[:, :1, :2] - hall.station_places[..., :2]  # (drops, sectors, 2)
    distance = apart.norm(dim=2)
    facing = torch.cos(torch.atan2(apart[..., 1], apart[..., 0]) - hall.station_orientations[..., 0])
    nearest = distance == distance.min(dim=1, keepdim=True).values
    serving = torch.arange(drops)[:, None], torch.where(nearest, facing, -2).argmax(dim=1, keepdim=True)
    return Topology(
        hall.user_places[:, :1],
        hall.station_places[serving],
        hall.user_orientations[:, :1],
        hall.station_orientations[serving],
        hall.velocities[:, :1],
        hall.indoors[:, :1],
    )


def _place_users(model: Any, link: Link, topology: Topology) -> None:
    import torch

    options = {}
    if link.model == "rma":  # no user sits in a car, whose body would take some of the power
        options["in_car"] = torch.zeros_like(topology.indoors)
    if link.frames > 1:  # a drop is one track, along which each cluster stays on its side
        options["spatial_consistency_track_ids"] = torch.zeros(link.frames, dtype=torch.int64)
    model.set_topology(*topology, **options)


def _sionna_model(link: Link) -> Any:
    from sionna.phy.channel import tr38901

    array = link.array
    polarisation = ("dual", "cross") if array.polarisations > 1 else ("single", "V")
    options = {
        "carrier_frequency": link.carrier,
        "ut_array": tr38901.PanelArray(1, 1, "single", "V", "omni", link.carrier),
        "bs_array": tr38901.PanelArray(array.rows, array.columns, *polarisation, "38.901", link.carrier),
        "direction": "downlink",
        "enable_pathloss": link.path_loss,
        "enable_shadow_fading": link.path_loss,
        "spec_version": SPECIFICATION,
        "enable_spatial_consistency": link.frames > 1,
    }
    if link.model in ("umi", "uma"):
        options["o2i_model"] = "low"  # required, though no user is indoors
    models = {"umi": tr38901.UMi, "uma": tr38901.UMa, "rma": tr38901.RMa, "inh": tr38901.InH}
    return models[link.model](**options)


@contextlib.contextmanager
def seeded_sionna(key: tuple[int, ...]) -> Iterator[None]:
    """Importing or seeding Sionna also seeds torch. The user's random streams in both go on undisturbed."""
    sionna_version()
    import torch

    seed = int(np.random.SeedSequence(0, spawn_key=key).generate_state(1)[0])
    with torch.random.fork_rng(devices=[]):  # or else torch would start every GPU, to save its stream
        from sionna.phy import config

        before = dict(vars(config))
        try:
            config.device, config.precision, config.seed = "cpu", "single", seed
            yield
        finally:
            vars(config).update(before)


def _in_beamspace(link: Link, gains: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """H(f) = Σ a e^(−2πj f τ), conjugated and passed through the lens."""
    array = link.array
    response = gains @ np.exp(-2j * np.pi * delays[..., None].astype(float) * link.frequencies)
    # Sionna counts down each column in turn, where raylens counts along each row from the lowest.
    by_row = response.reshape(len(gains), array.polarisations, array.columns, array.rows, -1).swapaxes(2, 3)
    h = to_beamspace(by_row[:, :, ::-1].reshape(response.shape).conj(), array)
    return np.ascontiguousarray(h.swapaxes(1, 2), np.complex64).reshape(link.block, -1, array.size)


@functools.cache
def _code() -> str:
    """A kept block never outlives a change to the code that drew it."""
    return digest(Path(__file__).read_bytes(), sionna_version(), importlib.metadata.version("torch"))
