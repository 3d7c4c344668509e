"""The measures of tracking, on a track whose answers are known."""

import numpy as np
import pytest

import raylens
from raylens.channels.few_users import FewUsers
from raylens.channels.sets import TrackSet
from raylens.evaluation.track_measures import track_measures
from raylens.schemes.tracking.scores import frame_rates

SCENARIO = raylens.Scenario(antennas=4, users=1, rf_chains=1, snr_db=10, frames=12, coherence_symbols=10)


def test_a_user_who_returns_on_another_beam():
    true = np.zeros((1, 12, 4, 1), complex)
    true[0, :, 0], true[0, 6:, 2] = 0.1, 1  # 20 dB more from frame 6 on
    tracks = TrackSet(SCENARIO, true, true)
    design = raylens.scheme("swept@8-aged-rzf").track(true, 1, 10)
    beams = design.beams.copy()
    beams[0, :, 0] = [0] * 8 + [2] * 4
    design = raylens.TrackDesign(
        beams,
        np.ones_like(design.precoder),
        None,
        heard=design.heard,
        slots=design.slots,
        belief=design.belief,
    )
    rates = frame_rates(design, tracks)
    weak, strong = np.log2(1.1), np.log2(11)
    assert rates.ravel() == pytest.approx([weak] * 4 + [strong * 0.6 / 0.9] + [strong] * 3)
    found = {name: total / count for name, [(total, count)] in track_measures(design, tracks, rates).items()}
    assert found == pytest.approx(
        {
            "top_1_accuracy": 6 / 8,
            "top_3_accuracy": 1,
            "power_loss_db": 20 * 2 / 8,
            "pilots_saved": 0.75 * 7 / 8,
            "outage": 4 / 8,
            "recovery_frames": 2,
        }
    )


def test_fine_tuning_on_tracks_sees_only_so_many_users():
    scenario = SCENARIO.model_copy(update={"users": 2, "rf_chains": 2})
    tracks = FewUsers(raylens.Channels(), 8).tracks("train", scenario, 40)
    assert len(np.unique(tracks.true[:, -1, 0])) == 6
