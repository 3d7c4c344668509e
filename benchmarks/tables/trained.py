"""The tables that come from studies. Each study is run, or resumed if its folder is there."""

from pathlib import Path
from typing import Any

import raylens
from raylens.channels.sets import Channels
from raylens.evaluation.arms import MODEL, Analysis, Comparison
from raylens.evaluation.contributions import stages_of, with_stand_in
from raylens.evaluation.scoring import EvaluationSet
from tables.page import Page, Run, markdown, percent, searches, size

TINY = {
    "seeds": [0],
    "budget": {"iterations": 1, "steps_per_iteration": 256},
    "dqn": {"learning_starts": 128},
    "precoder": {"updates": 1, "belief_effort": 1},
    "data": {"validation_samples": 3, "test_samples": 4},
    "wandb": {"mode": "disabled"},
    "resources": {"cpus": 1},
}


def studied(run: Run, config: str | Path, name: str, **changes: Any) -> Analysis:
    folder, tiny = run.studies / name, TINY if run.quick else {}
    return Analysis(raylens.run_study(config, folder, local=True, quick=run.quick, **changes, **tiny))


def _best(comparison: Comparison, searching: bool) -> str:
    """The name of the strongest classical scheme among those that search, or among those that do not."""
    names = [
        name for name in comparison.baselines if searches(name) == searching and "fd" not in name.split("-")
    ]
    return max(names, key=lambda name: comparison.baselines[name].value)


def _over(comparison: Comparison, name: str) -> str:
    return percent(comparison.schemes[MODEL].gain_over(comparison.baselines[name]))


def _named(comparison: Comparison, name: str) -> str:
    chain = comparison.baselines[name].chain
    return f"`{name}` (`{chain}`)" if chain else f"`{name}`"


def _time(comparison: Comparison, name: str) -> str:
    """A classical scheme's CPU time for a design, over the model's."""
    return f"{comparison.baselines[name].milliseconds / comparison.schemes[MODEL].milliseconds:.1f}"


def _against(comparison: Comparison, name: str) -> str:
    scheme = comparison.baselines[name].chain or name
    return f"{_over(comparison, name)} over `{scheme}`, which takes {_time(comparison, name)} times as long"


def main_study(run: Run) -> Page:
    """The study of `make run`, which is used as it is if runs/lr holds it."""
    analysis = studied(run, "lr", "lr")
    variants = {name: part.best for name, part in analysis.variants.items()}
    rows, brief = [], []
    for name, arm in variants.items():
        own = arm.own
        start = [
            f"`{name}`",
            size(own.scenario),
            f"{arm.settings.lr:g}",
            f"**{own.schemes[MODEL].value:.2f}**",
        ]
        rivals = [_best(own, searching) for searching in (False, True) if not (searching and run.quick)]
        cells = [_against(own, rival) for rival in rivals]
        rows.append([*start, *cells, f"{_over(own, own.envelope_name)} over `{own.envelope_name}`"])
        brief.append([f"`{name}`", *cells])
    lead = next(iter(variants.values()))
    method = (
        f"Each row is the learning rate that was best on validation, as the mean of {len(lead.finished)} "
        f"seeds on {lead.settings.data.test_samples} test channels."
    )
    gains = ["Gain over the strongest one-pass scheme", "Over the strongest search"]
    run.save_image("headline", (analysis.results.folder / "figures/curves.png").read_bytes())
    header = ["Variant", "Size", "Learning rate", "The model's sum-rate", *gains, "Over the envelope"]
    return Page(method, markdown(header, rows), markdown(["Variant", *gains], brief))


def parts(run: Run) -> Page:
    """What each learned part adds, in the models of `make run`."""
    analysis, columns = studied(run, "lr", "lr"), {}
    for variant in analysis.variants:
        model = raylens.load(analysis.results.folder, variant)
        test, channels = EvaluationSet.of(model.settings), Channels(seed=model.settings.data.seed)
        solvers = {"**None**": model}
        for stage in stages_of(model.settings):
            solvers[f"`{stage}`"] = with_stand_in(model, stage, test.scenario)
        columns[f"`{variant}`"] = {
            label: f"{test.score(channels, one).values.mean():.2f}" for label, one in solvers.items()
        }
    labels = dict.fromkeys(label for column in columns.values() for label in column)
    rows = [[label, *(column.get(label, "") for column in columns.values())] for label in labels]
    method = (
        "Sum-rates of the best model of each variant on its test channels, with one part replaced at a time. "
        "A classical selector stands in for the DQN, and any other part gets its untrained weights. A cell "
        "is empty where the model has no such part."
    )
    return Page(method, markdown(["The stage that is replaced", *columns], rows))


def urban(run: Run) -> Page:
    """Models that are trained on 3GPP urban channels with noisy pilots."""
    arm = studied(run, Path(__file__).with_name("urban.yaml"), "urban").best
    own, settings = arm.own, arm.settings
    rows = [["**The trained model**", f"**{own.schemes[MODEL].value:.2f}**", "", ""]]
    for name, what in {
        "tuned-search": "A tuned estimator with a search over beams",
        "tuned-robust": "A tuned estimator in one pass",
        "waterfilled-dual": "No estimator",
    }.items():
        rate = f"{own.baselines[name].value:.2f}"
        rows.append([f"{what}, {_named(own, name)}", rate, _over(own, name), _time(own, name)])
    method = (
        f"The mean of {len(arm.finished)} seeds on `3gpp:umi`, at {size(own.scenario)} with pilots at "
        f"{own.scenario.pilot_snr_db:g} dB. The {settings.data.test_samples} test channels are of users whom "
        "training never saw. The tuned schemes may be fitted to the model's training users, and are tuned on "
        f"its {settings.data.validation_samples} validation channels."
    )
    table = markdown(["Scheme", "Sum-rate, bit/s/Hz", "The model's gain", "CPU time over the model's"], rows)
    return Page(method, table, table)


def base_station(run: Run) -> Page:
    """The study `base_station`: a planar array, a band, noisy pilots and fairness over time."""
    arm, rows = studied(run, "base_station", "base_station").best, []
    for comparison in sorted(arm.tests.values(), key=lambda one: one.scenario.pilot_snr_db or 0):
        rival = _best(comparison, searching=False)
        ours, theirs = comparison.schemes[MODEL], comparison.baselines[rival]
        rates = f"**{ours.value:.3f}**", f"{theirs.value:.3f}, {_named(comparison, rival)}"
        rows.append(
            [
                f"{comparison.scenario.pilot_snr_db:g} dB",
                *rates,
                _over(comparison, rival),
                _time(comparison, rival),
            ]
        )
    scenario = arm.own.scenario
    method = (
        f"The geometric mean of the users' throughput over {scenario.slots} slots, at {size(scenario)} on "
        f"{scenario.rows} rows of antennas and {scenario.subcarriers} subcarriers. It is the mean of "
        f"{len(arm.finished)} seeds on {arm.settings.data.test_drops} groups of test users."
    )
    return Page(
        method,
        markdown(
            ["Pilots", "The model", "The best one-pass scheme", "Gain", "Its CPU time over the model's"], rows
        ),
    )


def paper(run: Run) -> Page:
    """The paper's own networks, trained at its default setting and tested around it."""
    fewer: dict[str, Any] = {"variants": {"matched filter start": None}, "error_baselines": []}
    arm = studied(run, "paper", "paper-table", **fewer).best
    rivals, rows = ("fd-zf", "pdd", "ms-wmmse", "mm-wmmse", "ia-zf", "ms-zf"), []
    for label, comparison in arm.tests.items():
        place = size(comparison.scenario) + (f", {label}" if comparison.scenario.has_error else "")
        rates = [comparison.schemes[name].value for name in (MODEL, *rivals)]
        rows.append([place, *(f"{rate:.1f}" for rate in rates), _over(comparison, "pdd")])
    for label, figure in {
        "Weakest user, first setting": lambda scores: scores.weakest_rates.mean(),
        "ms a design, first setting": lambda scores: scores.milliseconds,
    }.items():
        rows.append([label, *(f"{figure(arm.own.schemes[name]):.2f}" for name in (MODEL, *rivals)), ""])
    method = (
        f"Sum-rates of {len(arm.finished)} seeds that are trained in the first setting, on "
        f"{arm.settings.data.test_samples} test channels of each."
    )
    header = ["Tested at", "The paper's networks", *(f"`{name}`" for name in rivals), "Gain over `pdd`"]
    return Page(method, markdown(header, rows))
