"""One column of a study's table against another, with a line for each scheme."""

from collections.abc import Mapping
from typing import Any

import pandas
from matplotlib.figure import Figure

from raylens.config.labels import show
from raylens.errors import InputError
from raylens.evaluation import drawing
from raylens.evaluation.chosen import (
    Schemes,
    check_numeric,
    chosen,
    numeric_columns,
    title_of,
    varied_settings,
    varies,
)
from raylens.evaluation.statistics import Interval

WIDTHS = {1: drawing.COLUMN, 2: drawing.WIDTH}


def plot(
    table: pandas.DataFrame, swept: list[str], x: str | None, y: str, schemes: Schemes, columns: int
) -> Figure:
    """See `Results.plot`. `swept` names the study's swept keys."""
    if columns not in WIDTHS:
        raise InputError(f"a figure spans 1 or 2 columns, not {columns!r}")
    numbers, varied = numeric_columns(table), varied_settings(table)
    is_asked = x is not None
    if x is None:
        x = next((name for name in [*varied, *swept] if name in numbers and varies(table[name])), None)
    elif x.removeprefix("scenario.") in numbers:
        x = x.removeprefix("scenario.")
    check_numeric(table, filter(None, (x, y)))
    table = table.assign(scheme=[_without(x, scheme) for scheme in table.scheme])
    rows = chosen(table, schemes).dropna(subset=[y])
    if rows.empty:
        raise InputError(f"none of these schemes has a figure under {y!r}")
    if x and not is_asked and rows[x].isna().all():  # none of these schemes has that setting
        x = None
    others = [name for name in varied if name != x]
    lines = dict(list(rows.groupby([_label(row, others) for _, row in rows.iterrows()], sort=False)))
    with drawing.house_style():
        figure = _dots(lines, y, WIDTHS[columns]) if x is None else _lines(lines, x, y, WIDTHS[columns])
        if y == "bit_error_rate":
            drawing.log_scale(figure.axes[0], "x" if x is None else "y")
    return figure


def _without(key: str | None, scheme: str) -> str:
    """A model's name without the swept setting that runs along the axis."""
    stem, _, settings = scheme.partition(": ")
    kept = [part for part in settings.split(", ") if part and not part.startswith(f"{key}=")]
    return f"{stem}: {', '.join(kept)}" if kept else stem


def _label(row: pandas.Series, others: list[str]) -> str:
    """The scheme, and its scenario where that varies apart from the axis."""
    settings = [f"{name}={show(row[name])}" for name in others if pandas.notna(row[name])]
    return f"{row.scheme} ({', '.join(settings)})" if settings else row.scheme


def _intervals(rows: pandas.DataFrame, y: str) -> list[Interval]:
    ends = (rows.get(f"{y}_{end}", rows[y]) for end in ("low", "high"))
    return [Interval(*values) for values in zip(rows[y], *ends, strict=True)]


def _dots(lines: Mapping[str, pandas.DataFrame], y: str, width: float) -> Figure:
    figure, [axes] = drawing.rows_of(list(lines), 1, width)
    intervals = [_intervals(rows, y)[0] for rows in lines.values()]
    drawing.interval_rows(axes, intervals, title_of(y), gains=y == "gain_percent")
    return figure


def _lines(lines: Mapping[str, pandas.DataFrame], x: str, y: str, width: float) -> Figure:
    """A scheme without a value of x, as a baseline has no learning rate, is a level across the figure."""
    figure, [axes] = drawing.panels(1, 1, 2.4 if width == drawing.COLUMN else 3.2, width)
    kinds = {label: rows.kind.iloc[0] for label, rows in lines.items()}
    looks: dict[str, dict[str, Any]] = drawing.scheme_looks(
        [label for label in lines if kinds[label] == "model"],
        [label for label in lines if kinds[label] != "model"],
    )
    places = []
    for label, rows in lines.items():
        placed = rows.dropna(subset=[x]).sort_values(x)
        if placed.empty:
            looks[label]["marker"] = "none"
            axes.axhline(rows[y].iloc[0], label=label, **looks[label])
        else:
            drawing.interval_line(
                axes, list(placed[x]), _intervals(placed, y), looks[label] | {"label": label}
            )
            places += list(placed[x])
    axes.set(xlabel=title_of(x), ylabel=title_of(y))
    if places:
        drawing.value_axis(axes, title_of(x), places)
    drawing.add_legend(figure, {label: looks[label] for label in lines})
    return figure
