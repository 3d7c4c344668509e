"""Tables with one line for each value, beside its indices."""

import math

import numpy as np

from raylens.channels.files import stored
from raylens.channels.files.axis_names import CHANNEL_AXES, axis_name
from raylens.channels.files.cells import Line, TextTable
from raylens.channels.files.labels import label_codes
from raylens.channels.files.messages import natural_order
from raylens.channels.files.stored import Stored, in_memory
from raylens.errors import InputError


def indexed_array(
    table: TextTable, lines: list[Line], header: list[str], worded: list[int], notes: tuple[str, ...]
) -> Stored:
    """A header such as user, antenna, real, imag: each line holds one value and says where it belongs."""
    values = table.values(lines, len(header), worded)
    names, left_out = [name for column, name in enumerate(header) if column not in worded], []
    for column in worded:
        if axis_name(header[column]) in ("user", "sample", "time", "polarisation"):
            codes, spellings, remarks = label_codes([table.cells(line)[column] for line in lines])
            ranks = np.argsort(
                sorted(range(len(spellings)), key=lambda n: natural_order(spellings[n].lower()))
            )
            place = sum(other < column for other in range(len(header)) if other not in left_out)
            values, notes = np.insert(values, place, ranks[codes], axis=1), (*notes, *remarks)
            names.insert(place, header[column])
        else:
            left_out.append(column)
            notes += (f"column {column + 1} holds labels and is left out",)
    cure = f"keep the lines of one {header[left_out[0]]!r}" if left_out else "keep one"
    header = names
    keys = [index for index, cell in enumerate(header) if axis_name(cell) in CHANNEL_AXES]
    rest = [cell for index, cell in enumerate(header) if index not in keys]
    pairs = stored.likely_pairs(rest)
    if len(rest) == 2 and pairs and not values.imag.any():
        entries = stored.join_parts(*(values[:, header.index(name)].real for name in pairs[0][:2]))
    elif len(rest) == 1 and values[:, header.index(rest[0])].imag.any():
        entries = values[:, header.index(rest[0])]
    else:
        raise InputError(
            f"{table.path}: beside its indices the table needs the columns real and imag, "
            f"or one of complex values, but it has {rest[:8]}"
        )
    axes = tuple(axis_name(header[key]) for key in keys)
    labels, indices = zip(*(np.unique(values[:, key].real, return_inverse=True) for key in keys), strict=True)
    for axis, label in zip(axes, labels, strict=True):
        if axis in ("antenna", "beam", "row", "column") and (np.diff(label) != 1).any():
            raise InputError(
                f"{table.path}: the {axis} numbers must count up in steps of 1, with none missing"
            )
    shape = tuple(len(label) for label in labels)
    if math.prod(shape) > len(lines):
        sizes = " × ".join(f"{size} {axis}s" for size, axis in zip(shape, axes, strict=True))
        raise InputError(
            f"{table.path} has {len(lines)} values, too few for {sizes}; is it truncated, or a label wrong?"
        )
    positions = np.ravel_multi_index(indices, shape)
    firsts = np.unique(positions, return_index=True)[1]
    if len(firsts) < len(lines):
        repeat = np.setdiff1d(np.arange(len(lines)), firsts)[0]
        raise table.error(lines[repeat], f"an earlier line has the same {', '.join(axes)}; {cure}")
    return in_memory("", entries[firsts].reshape(shape), axes=axes, notes=notes, joined=len(rest) == 2)
