"""What the agent sees: size-free features, or the paper's state."""

from collections.abc import Sequence

import numpy as np
from gymnasium import spaces

from raylens.config.settings import Settings
from raylens.env.candidates import FeatureBlocks, candidate_slots
from raylens.env.frames import FrameSelection
from raylens.env.selections import Selections
from raylens.kernels.selection.episodes import all_features
from raylens.kernels.selection.features import FEATURES, LIMIT, MAIN
from raylens.kernels.tracking import features as on_tracks
from raylens.plugins import find

Observation = dict[str, np.ndarray]

LARGEST_ENTRY = 6e4  # the replay buffer keeps states in half precision


def state_shape(settings: Settings) -> tuple[int, ...]:
    slots = candidate_slots(settings)
    if settings.scenario.moves:
        kind = settings.network.kind
        own = getattr(find("Q-network", kind, {}), "remembered", 0) if ":" in kind else 0
        return slots, on_tracks.FEATURES + own
    if settings.env.observation == "features":
        return slots, FEATURES + sum(FeatureBlocks.of(settings))
    return 3, slots, settings.most_users


def observation_space(settings: Settings) -> spaces.Dict:
    limit = LIMIT if settings.env.observation == "features" else LARGEST_ENTRY
    if settings.scenario.moves:
        limit = on_tracks.LIMIT
    return spaces.Dict(
        state=spaces.Box(-limit, limit, state_shape(settings), np.float32),
        snr_db=spaces.Box(-41.0, 101.0, (1,), np.float32),
        action_mask=spaces.Box(0, 1, (candidate_slots(settings),), np.int8),
    )


def observe(settings: Settings, episodes: Selections) -> Observation:
    """A batch of observations, in new arrays."""
    if settings.env.observation == "features":
        e = episodes
        state = all_features(e.trackers, e.users, e.profiles, e.owners, e.free, e.left)
        if e.further.size:
            state = np.concatenate([state, e.further * e.free[..., None]], axis=2)
    else:
        state = _channel_state(episodes)
    return {
        "state": state,
        "snr_db": (-10 * np.log10(episodes.noise))[:, None].astype(np.float32),
        "action_mask": (episodes.free if settings.env.mask else episodes.exists).astype(np.int8),
    }


def observe_frames(settings: Settings, selections: Sequence[FrameSelection], slots: int) -> Observation:
    """`observe` on tracks, padded to so many candidates."""
    state = np.zeros((len(selections), slots, selections[0].features.shape[1]), np.float32)
    mask = np.zeros(state.shape[:2], np.int8)
    for n, one in enumerate(selections):
        state[n, : len(one.free)] = one.features
        mask[n, : len(one.free)] = one.free if settings.env.mask else 1
    snr_db = np.array([[one.problem.snr_db] for one in selections], np.float32)
    return {"state": state, "snr_db": snr_db, "action_mask": mask}


def _channel_state(episodes: Selections) -> np.ndarray:
    """Real part, imaginary part and indicator.

    Each row is turned so that its largest entry is real. A precoder absorbs that phase, so no rate changes.
    """
    peak = np.take_along_axis(episodes.seen, episodes.owners[:, MAIN, :, None], axis=2)
    turned = episodes.seen * np.exp(-1j * np.angle(peak))
    planes = [turned.real, turned.imag, np.broadcast_to(episodes.free[..., None], turned.shape)]
    return np.stack(planes, axis=1, dtype=np.float32).clip(-LARGEST_ENTRY, LARGEST_ENTRY)
