import random

import pytest
import yaml

from raylens.config.yaml_files import parse_value, read_yaml
from raylens.errors import InputError

TEXT = "# A study\nname: Wide\nscenario:\n  users: 8\n  inner:\n    noisy: true\nlr: [1e-3, 0.01]\n"
SETTINGS = {"name": "Wide", "scenario": {"users": 8, "inner": {"noisy": True}}, "lr": [0.001, 0.01]}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "study.yaml").write_bytes(text.encode(encoding))
        return read_yaml(tmp_path / "study.yaml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize(
    ("old", "new"),
    [("\n", "\r\n"), ("  ", "\t"), (": ", ":\t"), ("\n", " \t\n\n"), ("users", "USERS"), ("true", "TRUE")],
)
def test_other_ways_of_saving_give_the_same_settings(read, old, new, encoding):
    assert read(TEXT.replace(old, new), encoding) == SETTINGS


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("1E3", 1000.0),
        ("−5", -5),
        ("010", 10),
        ("250_000", 250000),
        ("1:30", "1:30"),
        ("2024-01-02", "2024-01-02"),
        ("'1e-3'", "1e-3"),
        ("Off", False),
        ("", None),
        ("[1,5]", [1, 5]),
        ("[0,10,20]", [0, 10, 20]),
        ("[0.001,0.01]", [0.001, 0.01]),
        ("[1e-4,1e-3]", [0.0001, 0.001]),
        ("[[1,2], [3,4]]", [[1, 2], [3, 4]]),
        ("{A: 1}", {"a": 1}),
    ],
)
def test_values(text, value):
    assert repr(parse_value(text)) == repr(value)


@pytest.mark.parametrize("text", ["0,001", "1,5", "210,000", "[0,001, 0,01]", "[0,5, 1,5]", "{lr: 0,5}"])
def test_a_decimal_comma_is_refused(text):
    with pytest.raises(InputError, match="point"):
        parse_value(text)


def test_aliases_are_copies_and_own_keys_win_a_merge(read):
    settings = read("a: &base {x: 1, y: 2}\nb:\n  y: 3\n  <<: *base\nc: *base\n")
    assert settings == {"a": {"x": 1, "y": 2}, "b": {"x": 1, "y": 3}, "c": {"x": 1, "y": 2}}
    assert settings["a"] is not settings["c"]


BOMB = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lr: 1\nx: 2\nLR: 3\n", "line 3: duplicate key 'lr', first set on line 1"),
        ("a:\n  b: 1\n  b: 2\n", "line 3: duplicate"),
        ("a: 1\nlr: 0,001\n", "line 2.*ambiguous"),
        ("a: 1\nb: [1, 2\n", "line 2"),
        ("a:\n    b:\n\tc: 1\n", "tabs and spaces"),
        ("- 1\n", "key: value"),
        ("a: 1\n---\na: 2\n", "line 2"),
        ("a: !!python/object/apply:print [1]\n", "tag"),
        ("a: &a [*a]\n", "refer to themselves"),
        pytest.param("a: " + "[" * 100, "deeper than 32", id="deep"),
        pytest.param(BOMB, "more than 10,000 values", id="aliases"),
        pytest.param("a: [" + "1," * 10_001, "more than 10,000 values", id="long"),
        pytest.param("#" * 300_000, "limit", id="large"),
    ],
)
def test_mistakes_get_one_line(read, text, message):
    with pytest.raises(InputError, match=message) as caught:
        read(text)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("text", ["", " \n\n", "# lr: 0.1\n", "---\n"])
def test_an_empty_file_is_refused(read, text):
    with pytest.raises(InputError, match="is empty"):
        read(text)


def test_what_pyyaml_writes_is_read_back(read):
    settings = {"a": [1e-5, 1e20, -3, None, float("inf")], "b": {"c": "10", "d": "no", "e": "x: y"}}
    assert read(yaml.safe_dump(settings)) == settings


def test_damaged_text_gives_settings_or_one_line(read):
    rng = random.Random(0)
    refused = 0
    for _ in range(400):
        text = list(TEXT)
        for _ in range(rng.randint(1, 4)):
            text[rng.randrange(len(text))] = rng.choice("[]{}:,&*!|>'\"%@`#-?\t\n\\ \x07é0")
        try:
            assert isinstance(read("".join(text)), dict)
        except InputError as error:
            assert "line" in str(error) and "\n" not in str(error)
            refused += 1
    assert 0 < refused < 400
