"""What a program can lean on in the raylens that is imported: names, signatures, settings and flags."""

import argparse
import ast
import importlib
import inspect
import pkgutil
from pathlib import Path

import raylens
from raylens.cli import COMMANDS
from raylens.config.resolve import PRESETS, flatten, resolve
from raylens.config.study import Study


def parameters(function):
    """As in `h`, `refine=`, `*` and `**options`; None where there is no signature."""
    try:
        found = inspect.signature(getattr(function, "py_func", function)).parameters.values()
    except (TypeError, ValueError):
        return None
    marks = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    words = []
    for one in found:
        if one.kind is one.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        words.append(marks.get(one.kind, "") + one.name + "=" * (one.default is not one.empty))
    return " ".join(words)


def defined_names(module):
    """The public names that a module defines itself, or offers in `__all__`."""
    names = list(getattr(module, "__all__", []))
    for node in ast.parse(Path(module.__file__).read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        for target in getattr(node, "targets", [getattr(node, "target", None)]):
            names += [part.id for part in ast.walk(target) if isinstance(part, ast.Name)] if target else []
    return sorted({name for name in names if not name.startswith("_")})


def modules():
    """Each module's names, with the parameters of its functions, classes and their methods."""
    found = {}
    for path in ["raylens", *(info.name for info in pkgutil.walk_packages(raylens.__path__, "raylens."))]:
        if path.endswith("__main__"):
            continue
        module, found[path] = importlib.import_module(path), {}
        for name in defined_names(module):
            value = getattr(module, name)
            own = getattr(value, "__module__", "").startswith("raylens")
            found[path][name] = parameters(value) if own and callable(value) else None
            for member in vars(value) if own and inspect.isclass(value) else ():
                if not member.startswith(("_", "model_")):
                    method = getattr(value, member)
                    found[path][f"{name}.{member}"] = (
                        parameters(method) if inspect.isroutine(method) else None
                    )
    return found


def defaults():
    """Every setting's default: a study's own, and a trial's under each preset."""
    trials = {preset: flatten(resolve({"preset": preset}).model_dump()) for preset in PRESETS}
    study = Study().model_dump()
    return trials | {"study": flatten(study) | {key: {} for key, value in study.items() if value == {}}}


def flags():
    found = {}
    for name in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"raylens.cli.{name}").add_arguments(parser)
        found[name] = {
            flag: [action.nargs, action.required]
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
    return found
