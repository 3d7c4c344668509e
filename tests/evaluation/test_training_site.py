"""A stored model is never tested on its training users, and its rivals learn from the same channels."""

import shutil

import numpy as np
import pytest
from release.releases import RELEASES

import raylens
from raylens.channels.options import read_file
from raylens.channels.sets import Channels
from raylens.config.study import ChannelFile
from raylens.evaluation.evaluate import evaluate

STUDY = RELEASES["0.2.0"].folder / "path_list"
FEW = {"baselines": ["mm-zf"], "error_baselines": []}


@pytest.fixture
def drawn(monkeypatch):
    """Records the parts of a file that channels are drawn from."""
    parts, part = [], Channels.part

    def recorded(self, name, scenario):
        parts.append((name, part(self, name, scenario)))
        return parts[-1][1]

    monkeypatch.setattr(Channels, "part", recorded)
    return parts


@pytest.mark.parametrize("channels", [None, ChannelFile(file=str(STUDY / "channels/site.txt"))])
def test_another_seed_regroups_the_same_test_users(drawn, channels):
    rates = {evaluate(STUDY, channels, FEW | {"data.seed": seed})["test_sum_rate"] for seed in (0, 1)}
    assert len(rates) == 2 and len({tuple(part.rows) for name, part in drawn if name == "test"}) == 1


@pytest.fixture
def trained(tmp_path, channels):
    """A study's folder whose model was trained on a.npy, in which users stand in half of the directions."""
    from raylens.config.study import read_study
    from raylens.study.folder import claim
    from raylens.study.plan import make_plan

    h = channels(100, 8, 2)
    np.save(tmp_path / "a.npy", h * (np.arange(8) < 4)[:, None])
    np.save(tmp_path / "b.npy", h * (np.arange(8) >= 4)[:, None])
    file = {"file": str(tmp_path / "a.npy"), "axes": "sample,beam,user"}
    plan = make_plan(read_study({"channels": file}))
    with claim(tmp_path / "run", plan, ""):
        shutil.copytree(STUDY / "trials", tmp_path / "run/trials")
    model = raylens.load(STUDY)
    model.info["channels"] = plan.file.fingerprint
    model.save(tmp_path / "run/model.safetensors")
    return tmp_path / "run"


def test_on_another_site_the_baselines_are_fitted_where_the_model_was_trained(trained):
    def fitted_over_raw(name):
        file = ChannelFile(file=str(trained.parent / name), axes="sample,beam,user")
        changes = FEW | {"baselines": ["lmmse-mm-wmmse"], "scenario.pilot_snr_db": 20}
        rates = evaluate(trained, file, changes)["baselines"]
        return rates["lmmse-mm-wmmse"]["sum_rate"] / rates["mm-wmmse"]["sum_rate"]

    assert fitted_over_raw("a.npy") > 0.9 and fitted_over_raw("b.npy") < 0.5


def test_the_training_users_are_not_tested_on_under_another_order_or_reading(trained):
    h = np.load(trained.parent / "a.npy")
    np.save(trained.parent / "turned.npy", h[::-1])
    np.save(trained.parent / "pool.npy", np.hstack(list(h)))
    for name, axes in (("turned.npy", "sample,beam,user"), ("pool.npy", "beam,user")):
        with pytest.raises(raylens.InputError, match="are training or validation channels of this model"):
            evaluate(trained, ChannelFile(file=str(trained.parent / name), axes=axes), FEW)


def test_an_earlier_model_is_not_tested_on_a_file_whose_split_has_moved(channels, tmp_path):
    np.save(tmp_path / "copies.npy", np.tile(channels(1, 8, 20)[0], 4))
    file = ChannelFile(file=str(tmp_path / "copies.npy"), axes="beam,user")
    model = raylens.load(STUDY)
    model.info["channels"] = read_file(file).values_digest
    model.save(tmp_path / "earlier.safetensors")
    with pytest.raises(raylens.InputError, match="an earlier release split it otherwise"):
        evaluate(tmp_path / "earlier.safetensors", file, FEW)
    model.info["split_at_random"] = False
    model.save(tmp_path / "later.safetensors")
    assert evaluate(tmp_path / "later.safetensors", file, FEW)["test_sum_rate"] > 0
