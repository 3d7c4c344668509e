"""A module made of what a script or a notebook defines, which can be imported without running the rest."""

import ast
import contextlib
import copy
import symtable
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from raylens.errors import InputError
from raylens.own_code.sources import Source
from raylens.plugins import MAIN

_DEFINITIONS = (ast.FunctionDef, ast.ClassDef)


def definitions(names: Iterable[str]) -> str:
    """The source of these classes and functions, after that of the imports and constants that they use."""
    live, statements = vars(sys.modules[MAIN]), _statements()
    texts: dict[str, str] = {}
    begun: set[str] = set()

    def add(name: str, needed_by: str) -> None:
        if name in begun:
            return
        begun.add(name)
        text = _constant(name, live[name]) or statements.get(name)
        if text is None:
            raise InputError(
                f"{needed_by} cannot be sent to the workers, as {name} is not a class, a function, an import "
                "or a plain constant of the script or notebook: move it into a module"
            )
        for used in _used_by(text):
            if used in live and not used.startswith("__"):
                add(used, needed_by)
        texts[name] = text

    for name in sorted(names):
        add(name.partition(".")[0], f"{MAIN}:{name}")
    return "\n\n".join(texts.values()) + "\n"


def excerpt(text: str, names: Iterable[str]) -> str:
    """The statements of such a module that some of its names need, sorted, so that no other has a say."""
    statements: dict[str, str] = {}
    for node in ast.parse(text).body:
        named: dict[str, str | None] = {}
        _note(node, named)
        for name in named:
            statements[name] = f"{statements.get(name, '')}{ast.unparse(node)}\n"
    needed, wanted = set(), [name.partition(".")[0] for name in names]
    while wanted:
        name = wanted.pop()
        if name in statements and name not in needed:
            needed.add(name)
            wanted += _used_by(statements[name])
    return "".join(statements[name] for name in sorted(needed))


def _used_by(text: str) -> list[str]:
    return sorted(set(_globals(symtable.symtable(text, MAIN, "exec"))))


def _constant(name: str, value: object) -> str | None:
    if isinstance(value, int | float | complex | str | bytes | tuple | list | dict | None):
        with contextlib.suppress(ValueError, SyntaxError):
            ast.literal_eval(repr(value))
            return f"{name} = {value!r}"
    return None


def _globals(table: symtable.SymbolTable) -> Iterator[str]:
    for symbol in table.get_symbols():
        # In a class's body, `width = width` reads the global of a name that is local too.
        if symbol.is_referenced() and (symbol.is_global() or not isinstance(table, symtable.Function)):
            yield symbol.get_name()
    for inner in table.get_children():
        yield from _globals(inner)


def _statements() -> dict[str, str | None]:
    """The last statement that defines or imports each name. None where it was assigned to after that."""
    main = sys.modules[MAIN]
    cells = list(getattr(main, "_ih", []))  # IPython's inputs
    if Path(script := getattr(main, "__file__", "")).is_file():
        cells.append(Source.of(Path(script)).text)
    elif "-c" in sys.orig_argv[:-1]:
        cells.append(sys.orig_argv[sys.orig_argv.index("-c") + 1])
    found: dict[str, str | None] = {}
    for cell in cells:
        with contextlib.suppress(SyntaxError):
            _note(ast.parse(cell), found)
    return found


def _note(node: ast.AST, found: dict[str, str | None]) -> None:
    if isinstance(node, _DEFINITIONS):
        found[node.name] = ast.unparse(node)
    elif isinstance(node, ast.Import | ast.ImportFrom):
        for alias in node.names:
            name = alias.asname or alias.name.partition(".")[0]
            alone = copy.copy(node)
            alone.names = [alias]
            text = ast.unparse(alone)
            # `import a` and `import a.b` both give the name a, and both are needed.
            before = (found.get(name) or "") if text.startswith(f"import {name}") else ""
            lines = [line for line in before.splitlines() if line.startswith(f"import {name}")]
            found[name] = "\n".join(sorted({*lines, text}))
    elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
        found[node.id] = None
    elif not isinstance(node, ast.comprehension):
        for child in ast.iter_child_nodes(node):
            _note(child, found)
