"""A model that names a user's own networks imports their modules only if that is allowed."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from own_parts import ALL, MODULES, NETWORK, PRECODER, forget_modules
from untrained import untrained

import raylens
from raylens.cli import main
from raylens.config.study import read_study
from raylens.model.stored import StoredModel
from raylens.own_code import OwnCode
from raylens.study.launch import plan_for

SMALL = {"scenario": {"antennas": 16, "users": 3, "rf_chains": 3, "pilot_snr_db": 20}, "data.test_samples": 4}


def saved(values, path, **info):
    """An untrained model as a trial would leave it, in a process that has not met its modules."""
    code = OwnCode.read(values.values())
    code.install()
    model = untrained(SMALL | values)
    model.info = {"code": code.digest(values.values()), "validation_sum_rate": 1.0} | info
    model.save(path)
    model.solve(np.eye(16, 3), 3, 20)  # builds its networks
    forget_modules()
    return model


def imported():
    return sorted(name for name in sys.modules if name.startswith("my_"))


@pytest.mark.parametrize("allow", [None, MODULES[1:], "my_q"])
def test_nothing_is_imported_unless_every_module_is_allowed(project, monkeypatch, allow):
    saved(ALL, "model.safetensors")
    monkeypatch.syspath_prepend(project)
    with pytest.raises(raylens.InputError, match=r"module my_q_network.*--allow my_q_network,my_trainable"):
        raylens.load("model.safetensors", allow=allow)
    with pytest.raises(raylens.InputError, match="my_q_network"):
        StoredModel(Path("model.safetensors").read_bytes()).build()
    assert imported() == []


@pytest.mark.parametrize("name, part", ALL.items())
def test_an_allowed_part_is_the_one_that_runs(project, channels, name, part):
    h, (module, kind) = channels(3, 16, 3), part.split(":")
    expected = saved({name: part}, "model.safetensors").solve(h, 4, 20, pilot_snr_db=20)
    model = raylens.load("model.safetensors", allow=[module])
    np.testing.assert_array_equal(model.solve(h, 4, 20, pilot_snr_db=20).precoder, expected.precoder)
    assert imported() == [module]
    getattr(sys.modules[module], kind).forward = lambda *inputs: 1 / 0
    for options in ({}, {"refine": True}, {"objective": "max_min"}):
        with pytest.raises(raylens.InputError, match=f"{part} fails .* ZeroDivisionError"):
            model.solve(h, 4, 20, pilot_snr_db=20, **options)


def test_a_variant_that_cannot_be_loaded_leaves_the_others(project, caplog):
    for variant, values, score in (("default", {}, 1), ("mine", NETWORK, 2), ("damaged", {}, 3)):
        saved(values, f"run/trials/{variant}/model.safetensors", variant=variant, validation_sum_rate=score)
    Path("run/trials/damaged/model.safetensors").write_bytes(b"cut short")
    (project / "my_q_network.py").unlink()
    assert raylens.load("run", "default").info["variant"] == "default" and imported() == []
    with pytest.raises(raylens.InputError, match="--allow my_q_network"):
        raylens.load("run")
    assert "damaged" in caplog.text
    with pytest.raises(raylens.InputError, match="No module named 'my_q_network'"):
        raylens.load("run", "mine", allow="my_q_network")


def test_an_edited_module_is_named_and_the_studys_copy_stands_in_for_a_lost_one(project, caplog):
    source = project / "my_q_network.py"
    saved(NETWORK, "run/trials/one/model.safetensors")
    Path("run/trials/one/trial.json").touch()
    Path("run/code").mkdir()
    shutil.copy(source, "run/code")
    source.write_text(source.read_text().replace("relu", "tanh"))
    raylens.load("run", allow=MODULES)
    assert "The code of my_q_network has changed" in caplog.text
    source.write_text(source.read_text().replace("embed", "first"))
    with pytest.raises(raylens.InputError, match="does not fit today's my_q_network:Attention"):
        raylens.load("run", allow=MODULES)
    source.unlink()
    caplog.clear()
    raylens.load("run", allow=MODULES)
    assert not caplog.text and sys.modules["my_q_network"].__file__ == str(project / "run/code" / source.name)


def test_the_commands_take_allow(project, channels, capsys):
    saved(NETWORK | PRECODER, "model.safetensors")
    np.save("h.npy", channels(2, 16, 3))
    solve = "solve h.npy --axes sample,beam,user --rf-chains 3 --snr-db 20"
    solve += " --model model.safetensors --out designs.npz"
    evaluate = "evaluate model.safetensors --json --set baselines=[my_scheme:Matched] error_baselines=[]"
    for words in (solve, evaluate):
        assert main(words.split()) == 2 and "--allow my_q_network" in capsys.readouterr().err
        assert imported() == []
        assert main([*words.split(), "--allow", "my_q_network", "--allow", "my_trainable_precoder"]) == 0
        forget_modules()
        printed = capsys.readouterr().out
    assert "my_scheme:Matched" in json.loads(printed)["baselines"]


def test_a_study_starts_from_such_a_model_only_if_allowed(project):
    saved(NETWORK | PRECODER, "model.safetensors")
    values = SMALL | {"start_from": "model.safetensors"}
    with pytest.raises(raylens.InputError, match="--allow my_q_network"):
        plan_for(read_study(values), project / "run", "")
    plan = plan_for(read_study(values | {"allow": MODULES}), project / "run", "")
    assert plan.trials[0].settings.own_networks == [NETWORK["network.kind"]]
    assert set(plan.code.modules) == {"my_q_network", "my_trainable_precoder"}  # the workers need both
