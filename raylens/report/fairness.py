"""How the rate is shared among the users."""

import numpy as np

from raylens.evaluation import drawing
from raylens.evaluation.arms import MODEL, Analysis, Comparison
from raylens.evaluation.drawing import Chart
from raylens.evaluation.statistics import mean_interval, paired_difference
from raylens.report.section import VERBS, Section, described
from raylens.report.tables import Column, Table, signed

UNSERVED = 0.1  # bit/s/Hz: a user below this has in effect been switched off


def fairness(analysis: Analysis) -> Section:
    arm = (analysis.subject or analysis).best
    own = arm.own
    model, envelope, sources = own.model, own.envelope, own.envelope.sources
    means = {
        name: (mean_interval(scores.weakest_rates, sources), mean_interval(scores.jain_indices, sources))
        for name, scores in own.schemes.items()
    }
    leads = {
        name: (
            paired_difference(model.weakest_rates, scores.weakest_rates, sources),
            paired_difference(model.jain_indices, scores.jain_indices, sources),
        )
        for name, scores in own.baselines.items()
        if model
    }
    columns = [
        *(Column("scheme", "Scheme"), Column("unserved_percent", "Unserved, %", ".2f")),
        *(Column("weakest_rate", "Weakest user", "mean"), Column("jain_index", "Jain", "mean")),
        Column("model_weakest_lead", "Model's lead, weakest", "difference"),
        Column("model_jain_lead", "Model's lead, Jain", "difference"),
    ]
    rows = [
        [
            own.label(name),
            100 * float((s.rates < UNSERVED).mean()),
            *means[name],
            *leads.get(name, (None, None)),
        ]
        for name, s in own.schemes.items()
    ]
    where = f"at {described(own.scenario)}; the model is {arm.name}"
    caption = f"Fairness {where}. A user is unserved below {UNSERVED} bit/s/Hz."
    figure, (weakest, jain) = drawing.rows_of([own.label(name) for name in means], 2)
    drawing.interval_rows(
        weakest, [pair[0] for pair in means.values()], "Weakest user (bit/s/Hz)", gains=False
    )
    drawing.interval_rows(jain, [pair[1] for pair in means.values()], "Jain's index", gains=False)
    charts = [
        _distribution(own, where),
        Chart("fairness", f"Means over channels with 95% intervals, {where}. The table pairs them.", figure),
    ]
    section = Section("Fairness", charts=charts, tables=[Table("fairness", caption, columns, rows)])
    if not model:
        return section
    lead, jain_lead = leads[own.envelope_name]
    return section.state(
        [
            f"The model's weakest user gets {means[MODEL][0].value:.2f} bit/s/Hz, which "
            f"{VERBS[lead.verdict]} the envelope's {envelope.weakest_rates.mean():.2f} ({signed(lead)}).",
            f"The model's Jain index of {means[MODEL][1].value:.3f} {VERBS[jain_lead.verdict]} "
            f"the envelope's {envelope.jain_indices.mean():.3f}.",
        ]
    )


def _distribution(own: Comparison, where: str) -> Chart:
    figure, (everyone, weakest) = drawing.panels(2, 2, 2.6, sharey=True)
    looks = drawing.scheme_looks(
        [name for name in own.schemes if name not in own.baselines], list(own.baselines)
    )
    shares = np.linspace(0.002, 0.998, 200)
    for number, (name, scores) in enumerate(own.schemes.items()):
        for axes, rates in ((everyone, scores.rates), (weakest, scores.weakest_rates)):
            axes.plot(np.quantile(rates, shares), shares, markevery=(7 * number % 40, 40), **looks[name])
    everyone.set(xlabel="A user's rate (bit/s/Hz)", ylabel="Cumulative share", ylim=(0, 1))
    weakest.set(xlabel="The weakest user's rate (bit/s/Hz)")
    drawing.add_legend(figure, {own.label(name): look for name, look in looks.items()})
    return Chart(
        "fairness_distribution", f"The distribution of users' rates on the test channels, {where}.", figure
    )
