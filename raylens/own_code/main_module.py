"""A module that holds the live parts of a script or a notebook, and imports without running the rest."""

import ast
import base64
import contextlib
import inspect
import symtable
import sys
import tokenize
from collections.abc import Iterable, Iterator
from pathlib import Path

from raylens.errors import InputError
from raylens.own_code.live_objects import Survey, pickled
from raylens.own_code.sources import module_file
from raylens.plugins import MAIN

# A part's own line holds its digest and names the user's modules that it needs, so `excerpt` finds both.
_MODULE = '''"""The parts of a script or a notebook, as a pickle. The comments show their source."""

{listing}
import base64
import pickle
import sys
{imports}
if sys.version_info[:2] != {version}:
    raise ImportError(
        "its parts were stored by Python {version[0]}.{version[1]}, and run on no other: "
        "use that Python, or move them into a module"
    )
__parts__ = pickle.loads(base64.b64decode("{pickle}"))


def __part__(name, digest, uses):
    return __parts__[name]


{parts}'''


def as_module(names: Iterable[str], beside: Path) -> str:
    """The text of a module with these objects, as they are now. The user's modules are those in `beside`."""
    live = vars(sys.modules[MAIN])
    parts, surveys = {}, {}
    for name in sorted({name.partition(".")[0] for name in names}):
        if name not in live:
            raise InputError(f"cannot find {MAIN}:{name}: the script or notebook has not defined {name}")
        try:
            pickled(live[name])
            parts[name], surveys[name] = live[name], Survey(live[name])
        except Exception as error:  # each object's own pickling may raise anything
            raise InputError(
                f"{MAIN}:{name} cannot be sent to the workers ({error}): move it into a module"
            ) from error
    imports, lines = set(), []
    for name, survey in surveys.items():
        aliases = {module: f"{module.replace('.', '_')}_module" for module in _own_modules(survey, beside)}
        imports |= {f"import {module} as {alias}\n" for module, alias in aliases.items()}
        lines.append(f'{name} = __part__("{name}", "{survey.digest}", [{", ".join(aliases.values())}])\n')
    return _MODULE.format(
        listing=_listing(surveys.values()),
        imports="".join(sorted(imports)),
        version=sys.version_info[:2],
        pickle=base64.b64encode(pickled(parts)).decode(),
        parts="".join(lines),
    )


def _own_modules(survey: Survey, folder: Path) -> list[str]:
    candidates = list(survey.modules)
    for module in candidates:  # grows as it is read
        if module and folder.joinpath(*module.split(".")).is_dir():
            candidates += [f"{module}.{attribute}" for attribute in survey.attributes]
    return sorted({module for module in candidates if module_file(folder, module)})


def _listing(surveys: Iterable[Survey]) -> str:
    """Python keeps no source of some functions, such as those of a `%%time` cell."""
    lines = []
    for code in dict.fromkeys(function.__code__ for survey in surveys for function in survey.functions):
        with contextlib.suppress(OSError, SyntaxError, tokenize.TokenError):
            lines += [f"{code.co_qualname}:", *inspect.getsource(code).splitlines(), ""]
    return "".join(f"# {line}".rstrip() + "\n" for line in lines)


def excerpt(text: str, names: Iterable[str]) -> str:
    """The statements of a module that some of its names need, sorted, so that no other name has a say."""
    statements: dict[str, str] = {}
    for node in ast.parse(text).body:
        name = _defined_by(node)
        if name and not name.startswith("__"):
            statements[name] = f"{statements.get(name, '')}{ast.unparse(node)}\n"
    needed, wanted = set(), [name.partition(".")[0] for name in names]
    while wanted:
        name = wanted.pop()
        if name in statements and name not in needed:
            needed.add(name)
            wanted += _globals(symtable.symtable(statements[name], MAIN, "exec"))
    return "".join(statements[name] for name in sorted(needed))


def _defined_by(node: ast.stmt) -> str | None:
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Assign(targets=[ast.Name(id=name)]):
            return name
        case ast.Import(names=[alias]) | ast.ImportFrom(names=[alias]):
            return alias.asname or alias.name.partition(".")[0]
    return None


def _globals(table: symtable.SymbolTable) -> Iterator[str]:
    for symbol in table.get_symbols():
        # In a class's body, `width = width` reads the global of a name that is local too.
        if symbol.is_referenced() and (symbol.is_global() or not isinstance(table, symtable.Function)):
            yield symbol.get_name()
    for inner in table.get_children():
        yield from _globals(inner)
