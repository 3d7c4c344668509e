"""A finished study, as Python programs see it."""

import functools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from raylens.evaluation.arms import Analysis
from raylens.evaluation.records import StoredStudy
from raylens.evaluation.results_table import table_rows
from raylens.model import Model, load
from raylens.model.permission import Allowed, allowed_modules

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class Results(StoredStudy):
    """A finished study.

    Attributes:
        folder: Where it is stored.
        allowed: The modules that `best` may always import. `run_study` allows those that it was given.
    """

    @functools.cached_property
    def table(self) -> "pandas.DataFrame":
        """A row for each scenario and each baseline or arm, with 95% intervals.

        It has the scenario's settings, `scheme`, `sum_rate`, `sum_rate_low`, `sum_rate_high`, and the other
        columns of the folder's `results_table.csv`.
        """
        import pandas

        table = pandas.DataFrame(table_rows(Analysis(self)))
        may_be_empty = ("nmse_db", "surviving_rate", "energy_efficiency", "bit_error_rate", "weights_count")
        return table.astype({name: float for name in table if name.startswith(may_be_empty)})

    def plot(
        self,
        x: str | None = None,
        y: str = "sum_rate",
        schemes: Iterable[str] | Mapping[str, str] | None = None,
        columns: int = 1,
    ) -> "Figure":
        """One column of `table` against another, with a line for each scheme and its 95% intervals.

        Args:
            x: A column such as "snr_db" or "lr". By default it is the first setting that varies. If none
                does, each scheme gets a row with one dot.
            y: A column such as "sum_rate", "gain_percent", "nmse_db" or "ms_per_design".
            schemes: Those to draw, in this order; "model" stands for every model. A dict also gives each
                its label. By default, all are drawn.
            columns: Its width in a paper of two columns: 1 is 3.5 inches, and 2 is 7.16.

        Returns:
            A matplotlib figure, which reads in grey. Its `savefig` writes a PDF with embedded fonts.

        Raises:
            InputError: There is no such column or scheme. The message lists those that exist.
        """
        from raylens.evaluation.plot import plot

        swept = list(dict.fromkeys(key for trial in self.record.trials for key in trial.values))
        return plot(self.table, swept, x, y, schemes, columns)

    def latex(
        self, columns: Iterable[str] = ("sum_rate",), schemes: Iterable[str] | Mapping[str, str] | None = None
    ) -> str:
        """Columns of `table` as a LaTeX tabular, which needs booktabs. A mean is given ± its 95% interval.

        Args:
            columns: Such as "sum_rate" and "nmse_db". The settings of the scenario that vary come first.
            schemes: As for `plot`.

        Raises:
            InputError: There is no such column or scheme. The message lists those that exist.
        """
        from raylens.evaluation.chosen import as_latex

        return as_latex(self.table, columns, schemes)

    def best(self, variant: str | None = None, allow: Allowed = None) -> Model:
        """The study's model: the best on validation, of the variant that the report leads with.

        Args:
            variant: The label of one of the study's variants, for the best model of that one.
            allow: The modules that it may import, as in `raylens.load`.

        Raises:
            InputError: There is no such variant, none of its trials has a model, or a module is not allowed.
        """
        return load(self.folder, variant, [*self.allowed, *allowed_modules(allow)])
