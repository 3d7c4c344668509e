"""YAML settings as people type them.

PyYAML parses the structure. Values are built here, because its YAML 1.1 rules read `1e-3` as text,
`010` as 8 and `1:30` as 90, and let a repeated key win silently. Of 20 inputs that include such traps,
`yaml.safe_load` misreads 12, and this reader none (benchmarks/own_code.py).
"""

import re
from pathlib import Path
from typing import Any

import yaml

from raylens.errors import InputError
from raylens.text import plain_symbols, read_text

MAX_BYTES = 256 * 1024
MAX_DEPTH = 32
MAX_VALUES = 10_000  # counted with every alias written out

_WORDS = {
    **dict.fromkeys(("", "~", "null")),
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **{f"{sign}.inf": float(f"{sign}inf") for sign in ("", "+", "-")},
    ".nan": float("nan"),
}
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_INTEGER = re.compile(rf"[+-]?{_DIGITS}")
_FLOAT = re.compile(rf"[+-]?(?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?", re.IGNORECASE)
_WITH_COMMA = re.compile(r"[+-]?[0-9][0-9.]*(?:,[0-9][0-9.]*)+(?:e[+-]?[0-9]+)?", re.IGNORECASE)
# In brackets a comma separates values, so [1,5] is two. These cannot be meant so: [0,001] and [0,5, 1,5].
_ZERO_AFTER_COMMA = re.compile(r"(?<![\w.+-])[+-]?[0-9]+,0[0-9]+")
_COMMA_PAIRS = re.compile(r"\[ *-?[0-9]+,[0-9]+(?:(?:, +|; *)-?[0-9]+,[0-9]+)+ *\]")
_TAG = "tag:yaml.org,2002:"


def read_yaml(path: str | Path) -> dict[str, Any]:
    """The settings in a YAML file, with keys in lower case."""
    text = plain_symbols(read_text(path, MAX_BYTES))
    readings, errors = [], []
    # A tab's width is unknown. Any width will do if all that make sense give the same settings.
    for width in (2, 4, 8) if re.search(r"(?m)^ *\t", text) else (2,):
        try:
            readings.append(_load(_without_tabs(text, width)))
        except _Mistake as mistake:
            errors.append(f"{path}, line {mistake.line}: {mistake}")
    if not readings:
        raise InputError(errors[0])
    if len(set(map(repr, readings))) > 1:
        line = text.count("\n", 0, text.index("\t")) + 1
        raise InputError(f"{path}, line {line}: tabs and spaces are mixed in the indentation; use spaces")
    if readings[0] is None:
        raise InputError(f"{path} is empty but for any comments; write a line 'key: value' for each setting")
    if not isinstance(readings[0], dict):
        raise InputError(f"{path}, line 1: expected settings in the form 'key: value'")
    return readings[0]


def parse_value(text: str) -> Any:
    """The VALUE of `--set KEY=VALUE`, by the rules of `read_yaml`."""
    try:
        if len(text) > MAX_BYTES:
            raise _Mistake(f"it is longer than {MAX_BYTES:,} characters", 1)
        return _load(_without_tabs(plain_symbols(text), 2))
    except _Mistake as mistake:
        raise InputError(f"cannot read the value {text[:60]!r}: {mistake}") from None


class _Mistake(Exception):
    def __init__(self, message: str, line: int) -> None:
        super().__init__(message)
        self.line = line


class _Composer(yaml.SafeLoader):
    """Leaves unquoted values untyped, and stops as soon as a limit is passed."""

    depth = count = 0

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return _TAG + "str" if kind is yaml.ScalarNode and not implicit[0] else ""

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self.count += 1
        if self.count > MAX_VALUES:
            raise _Mistake(f"more than {MAX_VALUES:,} values", self.line + 1)
        if self.depth > MAX_DEPTH:
            raise _Mistake(f"nesting is deeper than {MAX_DEPTH} levels", self.line + 1)
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


def _without_tabs(text: str, width: int) -> str:
    return re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(width), text).replace("\t", " ")


def _load(text: str) -> Any:
    try:
        root = yaml.compose(text, _Composer)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        message = ", ".join(part for part in (error.context, error.problem) if part)
        if error.context_mark and mark and error.context_mark.line != mark.line:
            message += f" (see also line {error.context_mark.line + 1})"
        advice = "check colons, brackets and indentation, and start titles with #"
        raise _Mistake(f"{message}; {advice}", mark.line + 1 if mark else 1) from None
    except yaml.reader.ReaderError as error:
        raise _Mistake("remove the control character", text.count("\n", 0, error.position) + 1) from None
    except (ValueError, OverflowError):  # PyYAML's scanner, on an escape such as "\UFFFFFFFF"
        raise _Mistake("a \\ in double quotes starts an escape; use single quotes", 1) from None
    return None if root is None else _Builder(text).build(root, 1)


class _Builder:
    """Turns nodes into plain values, copying what an alias refers to."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.count = 0

    def build(self, node: yaml.Node, depth: int) -> Any:
        line = node.start_mark.line + 1
        self.count += 1
        if self.count > MAX_VALUES:
            raise _Mistake(f"more than {MAX_VALUES:,} values, with aliases written out", line)
        if depth > MAX_DEPTH:
            raise _Mistake(f"aliases nest deeper than {MAX_DEPTH} levels, or refer to themselves", line)
        if node.tag.removeprefix(_TAG) not in ("", "str", "int", "float", "bool", "null", "seq", "map"):
            raise _Mistake(f"the tag {node.tag!r} is not supported; write a plain value", line)
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.tag == _TAG + "str" else _scalar(node.value, line)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        values = [self.build(item, depth + 1) for item in node.value]
        if getattr(node, "flow_style", False) and all(not item.tag for item in node.value):
            source = re.sub(r" #.*", "", self.text[node.start_mark.index : node.end_mark.index])
            if found := _ZERO_AFTER_COMMA.search(source) or _COMMA_PAIRS.fullmatch(source):
                advice = "write decimals with a point, and a space after each comma of a list"
                raise _Mistake(f"{found[0][:40]!r} looks like a decimal comma; {advice}", line)
        return values

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        values: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key_node, value_node in node.value:
            line = key_node.start_mark.line + 1
            if not isinstance(key_node, yaml.ScalarNode):
                raise _Mistake("a key must be a name, not a list or a mapping", line)
            key = key_node.value.strip().lower()
            if key in lines:
                raise _Mistake(f"duplicate key {key!r}, first set on line {lines[key]}; keep one", line)
            if node.flow_style and re.match("[0-9]", key) and value_node.value == "":
                raise _Mistake(f"{key!r} has no value; write decimals with a point, not a comma", line)
            lines[key] = line
            values[key] = self.build(value_node, depth + 1)
        merged = values.pop("<<", [])
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise _Mistake("<< merges only mappings", lines["<<"])
            values = defaults | values
        return values


def _scalar(text: str, line: int) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if len(text) > 400:  # no number is this long
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    if _WITH_COMMA.fullmatch(text):
        advice = "write decimals with a point (0.001), thousands without a mark, and lists in brackets"
        raise _Mistake(f"the comma in {text!r} is ambiguous; {advice}", line)
    return text
