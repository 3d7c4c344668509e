import os

import pytest

from raylens.errors import InputError
from raylens.text import read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_mark_and_line_ends_give_the_same_text(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(f"angle: 5°{newline}users: 2{newline}".encode(encoding))
    assert read_text(tmp_path / "a", 1000) == "angle: 5°\nusers: 2\n"


@pytest.mark.parametrize(
    ("encoding", "text", "where"),
    [("cp1252", "a\nµs", "line 2"), ("utf-16", "a", "line 1"), ("utf-16-le", "a", "")],
)
def test_another_encoding_is_told_how_to_save(tmp_path, encoding, text, where):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    with pytest.raises(InputError, match=f"{where}.*save it as UTF-8"):
        read_text(tmp_path / "a", 100)


def test_a_file_past_the_limit_is_refused(tmp_path):
    (tmp_path / "a").write_bytes(b"x" * 101)
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "a", 100)


def test_what_is_not_a_file_is_named(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, message in [("absent", "does not exist"), (".", "folder"), ("pipe", "not a regular file")]:
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name, 100)
