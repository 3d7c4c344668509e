"""Users of 3GPP TR 38.901, drawn with Sionna in seeded blocks and kept in the cache."""

import contextlib
import functools
import importlib.metadata
import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from raylens.archive import write_whole
from raylens.cache import cache_folder
from raylens.channels.data import digest
from raylens.errors import InputError, RaylensError
from raylens.link.lens import AntennaArray, to_beamspace

BLOCK = 100  # users who are drawn together
MODELS = {"umi": "urban micro", "uma": "urban macro", "rma": "rural macro", "inh": "indoor office"}
# In metres, from the indoor office of TR 38.901's table 7.2-2. Sionna has those of the other models.
OFFICE = {"isd": 20.0, "bs_height": 3.0, "min_ut_height": 1.0, "max_ut_height": 1.0, "min_bs_ut_dist": 0.0}


@dataclass(frozen=True)
class Link:
    """What decides a user's channel, apart from the random numbers."""

    model: str
    path_loss: bool  # with shadowing
    array: AntennaArray
    carrier: float  # in Hz
    frequencies: tuple[float, ...]  # of the subcarriers, in Hz from the carrier


def sionna_version() -> str:
    """Raises InputError, with what to install, if there is no Sionna."""
    try:
        import sionna

        return sionna.__version__
    except (ImportError, AttributeError):
        raise InputError(
            "3GPP channels are drawn with Sionna, which is not installed: pip install 'raylens[3gpp]'"
        ) from None


@functools.lru_cache(maxsize=256)
def block_of_users(link: Link, key: tuple[int, ...]) -> np.ndarray:
    """Channels in beamspace for y = Hᴴx, (users, subcarriers, beams), in single precision.

    The key seeds the block, so it holds the same users on every array and band. The values stay in the
    cache's file, so that the trials on one machine share their memory.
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

    Each user is a drop of its own, so users share no large-scale parameters.
    """
    with _seeded_sionna(int(np.random.SeedSequence(0, spawn_key=key).generate_state(1)[0])):
        import torch
        from sionna.phy.channel import gen_single_sector_topology

        model = _model(link)
        if link.model == "inh":
            model.set_topology(*gen_single_sector_topology(BLOCK, 1, "umi", indoor_probability=1.0, **OFFICE))
        else:
            topology = gen_single_sector_topology(BLOCK, 1, link.model, indoor_probability=0.0)
            on_foot = {"in_car": torch.zeros(BLOCK, 1, dtype=torch.bool)} if link.model == "rma" else {}
            model.set_topology(*topology, **on_foot)
        gains, delays = model(1, 1.0)
    return gains.numpy().reshape(BLOCK, link.array.size, -1), delays.numpy().reshape(BLOCK, -1)


def _model(link: Link) -> Any:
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
    }
    if link.model in ("umi", "uma"):
        options["o2i_model"] = "low"  # required, though no user is indoors
    models = {"umi": tr38901.UMi, "uma": tr38901.UMa, "rma": tr38901.RMa, "inh": tr38901.InH}
    return models[link.model](**options)


@contextlib.contextmanager
def _seeded_sionna(seed: int) -> Iterator[None]:
    """Importing or seeding Sionna also seeds torch. The user's random streams in both go on undisturbed."""
    sionna_version()
    import torch

    with torch.random.fork_rng():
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
    by_row = response.reshape(BLOCK, array.polarisations, array.columns, array.rows, -1).swapaxes(2, 3)
    h = to_beamspace(by_row[:, :, ::-1].reshape(response.shape).conj(), array)
    return np.ascontiguousarray(h.swapaxes(1, 2), np.complex64)


@functools.cache
def _code() -> str:
    """A kept block never outlives a change to the code that drew it."""
    return digest(Path(__file__).read_bytes(), sionna_version(), importlib.metadata.version("torch"))
