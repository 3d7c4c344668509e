"""A study on channels that an earlier release misread opens, says so, and is not carried on."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from release.releases import RELEASES

import raylens
from raylens.cli import main
from raylens.config.study import ChannelFile, read_study
from raylens.evaluation.stored_channels import misreading
from raylens.evaluation.stored_config import runnable, stored_config
from raylens.migrate import readings
from raylens.study.folder import claim
from raylens.study.launch import plan_for


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_unconjugated_paths_are_named_in_the_report_and_refused_everywhere_else(capsys):
    shutil.copytree(RELEASES["0.1.0"].folder / "path_list", "run")
    shutil.copy("run/channels/site.txt", ".")
    assert main(["report", "run"]) == 0 and readings.UNCONJUGATED in capsys.readouterr().out
    assert len(raylens.read_study("run").table) and raylens.load("run")
    again = ["sweep", "run/config.yaml", "--channels", "site.txt", "--out", "run"]
    for command in (["evaluate", "run"], ["evaluate", "run", "--channels", "site.txt"], again):
        assert main(command) == 2
        assert readings.UNCONJUGATED in (error := capsys.readouterr().err) and "new folder" in error
    values = read_study(runnable("run/config.yaml"), False, [{"channels.file": "site.txt"}])
    assert plan_for(values, Path("new"), "").trials
    shutil.rmtree("run/channels")
    assert main(["report", "run"]) == 0 and readings.UNCONJUGATED in capsys.readouterr().out


def test_a_study_that_no_fault_has_touched_has_none():
    folder = RELEASES["0.2.0"].folder / "path_list"
    assert misreading(folder, stored_config(folder)) == ""


def stored_on(h, axes, **record):
    """The faults of a folder on these channels, if its record were so."""
    np.save("h.npy", h)
    values = read_study(
        {
            "channels": {"file": "h.npy", "axes": axes},
            "scenario": {"users": 1, "rf_chains": 1, "subcarriers": 1},
        }
    )
    with claim(Path("run"), plan_for(values, Path("run"), ""), ""):
        config = yaml.safe_load(Path("run/config.yaml").read_text())
    config["record"] |= record | {"versions": {"raylens": "0.0.1"}}
    Path("run/config.yaml").write_text(yaml.safe_dump(config))
    return misreading(Path("run"), stored_config(Path("run")))


@pytest.mark.parametrize(
    "record, fault",
    [
        ({"format_version": 3}, ""),
        ({"format_version": 4}, ""),
        ({"format_version": 2, "channels": "another"}, readings.BEFORE_FORMAT_3),
        ({"format_version": 4, "decoded": "another"}, readings.OTHER_VALUES),
    ],
)
def test_a_changed_reading_shows_in_the_digest(channels, record, fault):
    assert stored_on(channels(1, 16, 20)[0], "beam,user", **record) == fault


def test_subcarriers_that_had_beams_of_their_own(channels):
    h = channels(40, 16, 2).reshape(20, 2, 16, 2)
    assert stored_on(h, "sample,subcarrier,beam,user", format_version=3) == readings.BEAMS_FOR_EACH_SUBCARRIER


def test_every_earlier_study_on_3gpp_channels():
    options = ChannelFile(file="3gpp:inh")
    assert readings.faults(options, {"format_version": 3}, "", None) == [
        readings.TILTED,
        readings.RESHAPED_OFFICE,
    ]
    assert readings.faults(options, {"format_version": 4}, "", None) == []


def test_copies_of_users_on_both_sides_of_the_split(channels):
    assert (
        stored_on(np.tile(channels(1, 16, 20)[0], 4), "beam,user", format_version=3) == readings.LEAKY_SPLIT
    )
