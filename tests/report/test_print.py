"""The user's own variant in the report, and figures and tables for a paper."""

import io

import pytest

from raylens import InputError
from raylens.cli import main
from raylens.evaluation.arms import Analysis
from raylens.evaluation.drawing import house_style
from raylens.report.comparison import comparison_sections
from raylens.report.fairness import fairness
from raylens.report.finding import finding, title
from raylens.report.sweeps import rate_sweeps
from raylens.report.writing import _warnings

MINE = {"reward.kind": "raylens.env.rewards:Reward"}


@pytest.fixture(scope="module")
def study(make_study):
    """The user's variant is the worst of five on validation, and the study has no lead."""
    variants = {label: {"lr": lr} for label, lr in zip("abcd", (0.1, 0.2, 0.3, 0.4), strict=True)}
    values = {"variants": variants | {"mine": MINE}, "sweep.scenario.snr_db": [0, 10, 20], "seeds": [0]}
    return make_study(
        values | {"scenario.pilot_snr_db": 20, "baselines": ["nomp-greedy-robust", "fd-wmmse"]},
        gain=lambda trial, _: 7 if trial.variant == "mine" else 1,
        validation=lambda trial: 15 - (trial.variant == "mine"),
    )


def test_the_users_variant_is_in_every_figure_and_table_even_if_it_is_not_the_best(study):
    analysis = Analysis(study)
    with house_style():
        sections = [*comparison_sections(analysis), rate_sweeps(analysis), fairness(analysis)]
    charts = [chart for section in sections for chart in section.charts]
    assert {"comparison", "sweep_scenario_snr_db", "fairness_distribution"} < {one.name for one in charts}
    for chart in charts:
        labels = chart.figure.axes[0].get_yticklabels()
        labels += [text for legend in chart.figure.legends for text in legend.get_texts()]
        assert any("mine" in text.get_text() for text in labels) or "mine" in chart.caption, chart.name
    for table in (table for section in sections for table in section.tables):
        assert "mine" in table.as_latex(), table.name
    assert finding(analysis, [])[0].startswith("In the variant “mine”")


def test_a_trial_without_a_dqn_is_not_called_untrained(make_study):
    results = make_study({"selector.kind": "greedy", "seeds": [0]})
    for row in results.record.trials[0].history:
        row.pop("losses/td_loss", None)
    analysis = Analysis(results)
    assert "DQN" not in " ".join([*finding(analysis, []), *_warnings(analysis)])
    assert title(analysis).startswith("Beam selection")


def test_a_figure_fits_one_column_reads_in_grey_and_embeds_its_fonts(study):
    figure, pdf = (
        study.plot(schemes=["model: mine", "mm-wmmse", "fd-wmmse", "perfect knowledge"]),
        io.BytesIO(),
    )
    figure.savefig(pdf, format="pdf")
    lines = [bars[0] for bars in figure.axes[0].containers]
    assert figure.get_figwidth() == 3.5 and len({line.get_marker() for line in lines}) == 4
    assert b"/Type3" not in pdf.getvalue() and b"/Subtype /Image" not in pdf.getvalue()


def test_a_latex_table_has_the_chosen_figures_under_the_users_labels(study):
    latex = study.latex(["sum_rate", "nmse_db"], {"model: mine": "Ours & co", "mm-wmmse": "MM"})
    [row] = study.table.query("scheme == 'model: mine' and snr_db == 10").itertuples()
    assert rf"10 & Ours \& co & {row.sum_rate:.2f} $\pm$ " in latex and latex.count(r"\\") == 7
    with pytest.raises(InputError, match="choose from"):
        study.latex(["colour"])


def test_the_command_writes_the_chosen_schemes_for_print(study):
    chosen = ["model: mine=Ours", "nomp-greedy-robust=NOMP", "mm-wmmse=MM", "fd-wmmse", "perfect knowledge"]
    assert main(["report", str(study.folder), "--schemes", "none"]) == 2
    assert main(["report", str(study.folder), "--schemes", *chosen]) == 0
    assert len(list(study.folder.glob("figures/print_*.pdf"))) == 5
    assert "& Ours &" in (study.folder / "tables/print.tex").read_text()
