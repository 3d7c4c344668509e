"""One column of a study's table against another, with a line for each scheme."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas
from matplotlib.figure import Figure

from raylens.config.labels import show
from raylens.config.settings import Scenario
from raylens.errors import InputError
from raylens.evaluation import drawing
from raylens.evaluation.statistics import Interval

LABELS = {
    "sum_rate": drawing.RATE,
    "net_sum_rate": "Net sum-rate (bit/s/Hz)",
    "objective_value": "Objective (bit/s/Hz)",
    "weakest_rate": "Weakest user's rate (bit/s/Hz)",
    "jain_index": "Jain's index",
    "gain_percent": drawing.GAIN,
    "nmse_db": "NMSE (dB)",
    "ms_per_design": "Time per design (ms)",
    "snr_db": "SNR (dB)",
    "pilot_snr_db": "Pilot SNR (dB)",
    "rf_chains": "RF chains",
    "lr": "Learning rate",
}


def plot(
    table: pandas.DataFrame,
    swept: list[str],
    x: str | None,
    y: str,
    schemes: Iterable[str] | Mapping[str, str] | None,
) -> Figure:
    """See `Results.plot`. `swept` names the study's swept keys."""
    numbers = [name for name in table if _is_numeric(table[name])]
    varied = [name for name in table if name in Scenario.model_fields and _varies(table[name])]
    if x is None:
        x = next((name for name in [*varied, *swept] if name in numbers and _varies(table[name])), None)
    elif x.removeprefix("scenario.") in numbers:
        x = x.removeprefix("scenario.")
    for name in filter(None, (x, y)):
        if name not in numbers:
            raise InputError(f"the table has no numbers under {name!r}: choose from {', '.join(numbers)}")
    table = table.assign(scheme=[_without(x, scheme) for scheme in table.scheme])
    rows = _chosen(table, schemes).dropna(subset=[y])
    if rows.empty:
        raise InputError(f"none of these schemes has a figure under {y!r}")
    others = [name for name in varied if name != x]
    lines = dict(list(rows.groupby([_label(row, others) for _, row in rows.iterrows()], sort=False)))
    with drawing.house_style():
        return _dots(lines, y) if x is None else _lines(lines, x, y)


def _is_numeric(column: pandas.Series) -> bool:
    return column.dtype.kind in "iuf" and bool(column.notna().any())


def _varies(column: pandas.Series) -> bool:
    return column.nunique(dropna=column.name not in Scenario.model_fields) > 1


def _without(key: str | None, scheme: str) -> str:
    """A model's name without the swept setting that runs along the axis."""
    stem, _, settings = scheme.partition(": ")
    kept = [part for part in settings.split(", ") if part and not part.startswith(f"{key}=")]
    return f"{stem}: {', '.join(kept)}" if kept else stem


def _chosen(table: pandas.DataFrame, schemes: Iterable[str] | Mapping[str, str] | None) -> pandas.DataFrame:
    """Their rows in the order given, under their new names. "model" stands for all of the study's models."""
    if schemes is None:
        return table
    if not isinstance(schemes, Mapping):
        schemes = {name: name for name in ([schemes] if isinstance(schemes, str) else schemes)}
    parts = []
    for name, label in schemes.items():
        named = re.compile(rf"{re.escape(name)}(?=$|: )")
        rows = table[[bool(named.match(scheme)) for scheme in table.scheme]]
        if rows.empty:
            raise InputError(
                f"the study has no scheme {name!r}: choose from {', '.join(table.scheme.unique())}"
            )
        parts.append(rows.assign(scheme=[str(label) + scheme[len(name) :] for scheme in rows.scheme]))
    if not parts:
        raise InputError("schemes is empty: name some, or leave it out for all")
    return pandas.concat(parts, ignore_index=True)


def _label(row: pandas.Series, others: list[str]) -> str:
    """The scheme, and its scenario where that varies apart from the axis."""
    settings = [f"{name}={show(row[name])}" for name in others if pandas.notna(row[name])]
    return f"{row.scheme} ({', '.join(settings)})" if settings else row.scheme


def _intervals(rows: pandas.DataFrame, y: str) -> list[Interval]:
    ends = (rows.get(f"{y}_{end}", rows[y]) for end in ("low", "high"))
    return [Interval(*values) for values in zip(rows[y], *ends, strict=True)]


def _axis_label(name: str) -> str:
    return LABELS.get(name, name.replace("_", " ").capitalize())


def _dots(lines: Mapping[str, pandas.DataFrame], y: str) -> Figure:
    figure, [axes] = drawing.rows_of(list(lines), 1)
    intervals = [_intervals(rows, y)[0] for rows in lines.values()]
    drawing.interval_rows(axes, intervals, _axis_label(y), gains=y == "gain_percent")
    return figure


def _lines(lines: Mapping[str, pandas.DataFrame], x: str, y: str) -> Figure:
    """A scheme without a value of x, as a baseline has no learning rate, is a level across the figure."""
    figure, [axes] = drawing.panels(1, 1, 3.2)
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
    axes.set(xlabel=_axis_label(x), ylabel=_axis_label(y))
    if places:
        drawing.value_axis(axes, _axis_label(x), places)
    drawing.add_legend(figure, {label: looks[label] for label in lines})
    return figure
