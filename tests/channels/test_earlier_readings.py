"""A study keeps the reading with which raylens 0.2.0 made it, although that was wrong."""

from pathlib import Path

import numpy as np
import pytest

from raylens.channels.options import read_file
from raylens.config.study import ChannelFile
from raylens.errors import InputError

H = np.arange(64).reshape(4, 16) ** 2 % 23 - 11 + 1j * (np.arange(64).reshape(4, 16) ** 3 % 19 - 9)
RAYS = "{},power,phase,az,el\n{},-80,0.5,10,1\n{},-82,2.5,20,2\n{},-84,-1.5,30,3\n"
FILES = {
    "radians.csv": ({"radians.csv": RAYS.format("user", 1, 1, 2)}, {}),
    "cells.csv": ({"cells.csv": RAYS.format("cell,user", "1,1", "2,1", "2,2")}, {}),
    "labels.csv": ({"labels.csv": RAYS.replace("phase", "phase_rad").format("user", "a", "A", "b")}, {}),
    "total.csv": ({"total.csv": "a,1+2i,3+4i\nb,2+1i,1-1i\nTotal,3+3i,4+3i\n"}, {"axes": "user,antenna"}),
    "H_*.npy": ({"H_real.npy": H.real, "H_imag.npy": H.imag}, {"axes": "user,antenna,complex"}),
    "offset.npy": ({"offset.npy": H / 1024 + 0.5 + 0.5j}, {"axes": "user,beam"}),
    "sionna.npy": (
        {"sionna.npy": H.reshape(4, 1, 1, 16, 1, 1), "seen.npy": 2 * H.reshape(4, 1, 1, 16, 1, 1)},
        {"axes": "sionna", "array": "2x8", "estimates": "seen.npy"},
    ),
}
# As that release computed them.
FINGERPRINTS = {
    "radians.csv": "b5a058a3a525328f",
    "cells.csv": "b5a058a3a525328f",
    "labels.csv": "74ad83d4f31e7f5c",
    "total.csv": "bcbf1b83c0f718ad",
    "H_*.npy": "af1a367bc8eedafd",
    "offset.npy": "851d5ebcc092c623",
    "sionna.npy": "82738d6efe026cb0",
}


def saved(name):
    files, options = FILES[name]
    for file, content in files.items():
        if isinstance(content, str):
            Path(file).write_text(content)
        else:
            np.save(file, content)
    return ChannelFile(file=name, **options)


@pytest.mark.parametrize("name", FILES)
def test_a_stored_fingerprint_brings_back_its_reading(tmp_path, monkeypatch, caplog, name):
    monkeypatch.chdir(tmp_path)
    options, then = saved(name), FINGERPRINTS[name]
    if name == "cells.csv":
        with pytest.raises(InputError, match="transmitters"):
            read_file(options)
    else:
        assert read_file(options).fingerprint != then and "0.2.0" not in caplog.text
    assert read_file(options, fingerprint=then).fingerprint == then and "as raylens 0.2.0" in caplog.text
