"""HDF5 files, among them MATLAB's version 7.3 and Octave's -hdf5."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from raylens.channels.files import stored
from raylens.channels.files.stored import Stored
from raylens.channels.files.walk import Walk, entry_name
from raylens.errors import InputError


def hdf5_arrays(path: Path, files: ExitStack, walk: Walk | None = None) -> list[Stored]:
    """Every numeric dataset that the file itself holds. Links to other files are not followed."""
    import h5py

    file = files.enter_context(h5py.File(path, "r", locking=False))
    return list(_arrays(walk or Walk(path), "", file, 0))


def _arrays(walk: Walk, name: str, item: Any, depth: int) -> Iterator[Stored]:
    import h5py

    walk.visit(name, depth)
    # A name that ends in /value asks for Octave's dataset as HDF5 has it.
    if "OCTAVE_NEW_FORMAT" in item.attrs and walk.enters(name) and "/value" not in (walk.variable or ""):
        inner = _octave_entries(name, item)
        value = dict(_members(item))["value"]
        if "OCTAVE_EMPTY_MATRIX" in item.attrs:
            yield stored.empty(name)
        elif isinstance(value, h5py.Dataset):
            yield from _numeric(walk.path, name, value, octave=True)
    elif "MATLAB_object_decode" in item.attrs:
        walk.objects[name] = bytes(item.attrs.get("MATLAB_class", b"object")).decode(errors="replace")
        return
    elif isinstance(item, h5py.Group):
        inner = _group_entries(walk, name, item)
    elif isinstance(item, h5py.Dataset) and _is_references(item) and "MATLAB_class" in item.attrs:
        inner = _referred(walk, name, item, "")
    else:
        yield from _numeric(walk.path, name, item) if isinstance(item, h5py.Dataset) else ()
        return
    for label, entry in inner:
        yield from _arrays(walk, label, entry, depth + 1)


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    for name in group if isinstance(group, h5py.Group) else ():
        # MATLAB keeps the contents of cells and objects in #refs# and #subsystem#.
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def _group_entries(walk: Walk, name: str, group: Any) -> Iterator[tuple[str, Any]]:
    struct = "MATLAB_class" in group.attrs
    for field, item in _members(group):
        if struct and _is_references(item) and "MATLAB_class" not in item.attrs:  # of a struct array
            yield from _referred(walk, name, item, field)
        else:
            yield name + ("." if struct else "/") * bool(name) + field, item


def _is_references(item: Any) -> bool:
    import h5py

    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is h5py.Reference


def _referred(walk: Walk, name: str, references: Any, field: str) -> Iterator[tuple[str, Any]]:
    """The entries of a cell of MATLAB's, or one field of each entry of a struct array."""
    if walk.enters(name):
        walk.open(references.id, references.size)
        file, shape = references.file, references.shape[::-1]
        for index, reference in enumerate(references[()].flat):
            yield entry_name(name, shape, index, field), file[reference]


def _octave_entries(name: str, variable: Any, field: str = "") -> Iterator[tuple[str, Any]]:
    """The variables within one of Octave's. A struct array has a cell for each field."""
    parts = dict(_members(variable))
    kind, members = parts["type"][()], dict(_members(parts["value"]))
    if kind == b"scalar struct":
        yield from ((f"{name}.{label}", member) for label, member in members.items())
    elif kind == b"struct":
        for label, member in members.items():
            yield from _octave_entries(name, member, label) if not field else ()
    elif kind == b"cell" and members:
        shape = tuple(members.pop("dims")[:32].tolist()[::-1])
        for label, member in members.items():
            yield entry_name(name, shape, int(label.lstrip("_")), field), member


def _numeric(path: Path, name: str, dataset: Any, octave: bool = False) -> Iterator[Stored]:
    if "MATLAB_empty" in dataset.attrs:  # the values are its shape
        yield stored.empty(name)
    elif dataset.shape and stored.is_numeric(dataset.dtype):
        yield _stored(path, name, dataset, octave)


def _stored(path: Path, name: str, dataset: Any, octave: bool) -> Stored:
    # MATLAB and Octave write column-major, so HDF5 lists the axes backwards from how their users know them.
    matlab = octave or "MATLAB_class" in dataset.attrs or (dataset.file.userblock_size > 0 and _is_mat(path))

    def read(axis: int, start: int, stop: int) -> np.ndarray:
        if dataset.is_virtual or dataset.external:
            raise InputError(f"{path}: the values of {name!r} lie in other files; save them in this one")
        if dataset.id.get_storage_size() == 0:
            raise InputError(f"{path}: {name!r} was created but never written; save it again")
        values = dataset[stored.span(dataset.ndim - 1 - axis if matlab else axis, start, stop)]
        return stored.plain_values(values.T if matlab else values)

    shape = dataset.shape[::-1] if matlab else dataset.shape
    return Stored(name, shape, stored.is_complex(dataset.dtype), read, matlab, column_major=matlab)


def _is_mat(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"MATLAB"
