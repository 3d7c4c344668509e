"""The rows and columns of a study's table that go into a paper, under the user's own names."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas

from raylens.config.labels import show
from raylens.config.settings import Scenario
from raylens.errors import InputError
from raylens.evaluation.latex import tabular

Schemes = Iterable[str] | Mapping[str, str] | None
LABELS = {
    "sum_rate": "Sum-rate (bit/s/Hz)",
    "net_sum_rate": "Net sum-rate (bit/s/Hz)",
    "surviving_rate": "Surviving rate (bit/s/Hz)",
    "objective_value": "Objective (bit/s/Hz)",
    "weakest_rate": "Weakest user's rate (bit/s/Hz)",
    "jain_index": "Jain's index",
    "gain_percent": "Gain over the envelope (%)",
    "nmse_db": "NMSE (dB)",
    "energy_efficiency": "Energy efficiency (bit/s/Hz/W)",
    "bit_error_rate": "Bit error rate",
    "weights_count": "Weights",
    "ms_per_design": "Time per design (ms)",
    "snr_db": "SNR (dB)",
    "pilot_snr_db": "Pilot SNR (dB)",
    "rf_chains": "RF chains",
    "lr": "Learning rate",
    "fine_tune.users": "Users in fine-tuning",
}
FORMS = {"jain_index": ".3f", "nmse_db": ".1f", "bit_error_rate": ".1e", "weights_count": ".0f"}


def title_of(column: str) -> str:
    return LABELS.get(column, column.replace("_", " ").capitalize())


def numeric_columns(table: pandas.DataFrame) -> list[str]:
    """Those that have a figure in some row."""
    return [name for name in table if table[name].dtype.kind in "iuf" and table[name].notna().any()]


def check_numeric(table: pandas.DataFrame, columns: Iterable[str]) -> None:
    numbers = numeric_columns(table)
    for name in columns:
        if name not in numbers:
            raise InputError(f"the table has no numbers under {name!r}: choose from {', '.join(numbers)}")


def varies(column: pandas.Series) -> bool:
    return column.nunique(dropna=column.name not in Scenario.model_fields) > 1


def varied_settings(table: pandas.DataFrame) -> list[str]:
    """Those of the scenario."""
    return [name for name in table if name in Scenario.model_fields and varies(table[name])]


def chosen(table: pandas.DataFrame, schemes: Schemes) -> pandas.DataFrame:
    """Their rows in the order given, under their new names. "model" stands for all of the study's models."""
    if schemes is None:
        return table
    if not isinstance(schemes, Mapping):
        schemes = {name: name for name in ([schemes] if isinstance(schemes, str) else schemes)}
    parts = []
    for name, label in schemes.items():
        named = re.compile(rf"{re.escape(name)}(?=$|: |, )")
        rows = table[[bool(named.match(scheme)) for scheme in table.scheme]]
        if rows.empty:
            raise InputError(
                f"the study has no scheme {name!r}: choose from {', '.join(table.scheme.unique())}"
            )
        parts.append(rows.assign(scheme=[str(label) + scheme[len(name) :] for scheme in rows.scheme]))
    if not parts:
        raise InputError("schemes is empty: name some, or leave it out for all")
    return pandas.concat(parts, ignore_index=True)


def as_latex(table: pandas.DataFrame, columns: Iterable[str], schemes: Schemes) -> str:
    """See `Results.latex`."""
    columns = [columns] if isinstance(columns, str) else list(columns)
    check_numeric(table, columns)
    settings = [name for name in varied_settings(table) if name not in columns]
    rows = [
        [*(_setting(row[name]) for name in settings), row.scheme, *(_figure(row, name) for name in columns)]
        for _, row in chosen(table, schemes).sort_values("scenario", kind="stable").iterrows()
    ]
    titles = [*map(title_of, settings), "Scheme", *map(title_of, columns)]
    is_text = [True] * (len(settings) + 1) + [False] * len(columns)
    return tabular(
        "Means over the test channels, with the wider side of each 95% interval.", titles, is_text, rows
    )


def _setting(value: Any) -> str:
    return "" if pandas.isna(value) else show(value)


def _figure(row: pandas.Series, column: str) -> str:
    if pandas.isna(value := row[column]):
        return ""
    form = FORMS.get(column, ".2f")
    if f"{column}_low" not in row:
        return format(value, form)
    return f"{value:{form}} ± {max(value - row[f'{column}_low'], row[f'{column}_high'] - value):{form}}"
