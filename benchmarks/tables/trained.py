"""The tables that come from studies. Each study is run, or resumed if its folder is there."""

from pathlib import Path
from typing import Any

import raylens
from raylens.channels.sets import Channels
from raylens.config.scenario import Scenario
from raylens.evaluation.arms import MODEL, Analysis, Comparison, Scores
from raylens.evaluation.scoring import EvaluationSet
from raylens.report.rate_and_time import PART_NAMES
from raylens.schemes.tracking.tuning import TUNED_GLANCE, TUNED_TRACKER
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
    return max(names, key=lambda name: comparison.baselines[name].value, default="")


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
        rivals = [_best(own, searching) for searching in (False, True)]
        cells = [_against(own, rival) if rival else "" for rival in rivals]
        rows.append([*start, *cells, f"{_over(own, own.envelope_name)} over `{own.envelope_name}`"])
        brief.append([f"`{name}`", *cells])
    lead = next(iter(variants.values()))
    tested = ", ".join(f"{arm.settings.data.test_samples} for `{name}`" for name, arm in variants.items())
    method = (
        f"Each row is the learning rate that was best on validation, as the mean of {len(lead.finished)} "
        f"seeds. The test channels, or groups of tracks, number {tested}."
    )
    gains = ["Gain over the strongest one-pass scheme", "Over the strongest search"]
    header = ["Variant", "Size", "Learning rate", "The model's sum-rate", *gains, "Over the envelope"]
    return Page(method, markdown(header, rows), markdown(["Variant", *gains], brief))


def parts(run: Run) -> Page:
    """What each learned part adds, in the models of `make run`."""
    variants = studied(run, "lr", "lr").variants
    gains = [part.contributions for part in variants.values()]
    rows = [
        [PART_NAMES[stage].capitalize(), *(percent(one[stage]) if stage in one else "" for one in gains)]
        for stage in dict.fromkeys(stage for one in gains for stage in one)
    ]
    method = (
        "The gain of each variant's best model over the same model with one part replaced. The classical "
        "rule stands in for the DQN, `velocity` for the tracker, and any other part gets its untrained "
        "weights. A cell is empty where the model has no such part."
    )
    return Page(method, markdown(["Learned part", *(f"`{name}`" for name in variants)], rows))


def moving(run: Run) -> Page:
    """The study `moving`, and the shipped model on its test tracks."""
    analysis = studied(run, "moving", "moving")
    run.save_image("following", (analysis.results.folder / "figures/following.png").read_bytes())
    labels = {
        "learned": "Learned tracker and DQN",
        "glancing": "The same, glancing",
        "dqn alone": "The DQN alone",
    }
    rows, brief = [], []
    for arm in analysis.arms:
        cells = _on_tracks(arm.own, arm.own.schemes[MODEL])
        rows.append([labels[arm.variant], f"{arm.own.scenario.speed:g}", *cells])
        if arm.own.scenario.speed == Scenario().speed:
            brief.append([labels[arm.variant], *cells[1:]])
    for arm in analysis.variants["learned"].arms:
        shipped = Scores([EvaluationSet.of(arm.settings).score(Channels(), raylens.load())])
        rows.append(["The shipped model", f"{arm.own.scenario.speed:g}", *_on_tracks(arm.own, shipped)])
    best = analysis.best
    method = (
        f"Sum-rates at {size(best.own.scenario)} with pilots at {best.own.scenario.pilot_snr_db:g} dB, on "
        f"{best.settings.data.test_samples} groups of generated test tracks. A trained row is the mean of "
        f"{len(best.finished)} seeds. Every further pilot slot is paid for."
    )
    gains = ["Gain over `tuned-tracker`", "Over `tuned-glance`", "CPU ms a frame"]
    return Page(
        method,
        markdown(["Model", "Speed, m/s", "Sum-rate", *gains], rows),
        markdown(["Model", *gains], brief),
    )


def _on_tracks(own: Comparison, scores: Scores) -> list[str]:
    gains = [percent(scores.gain_over(own.baselines[name])) for name in (TUNED_TRACKER, TUNED_GLANCE)]
    return [f"{scores.value:.2f}", *gains, f"{scores.milliseconds:.2f}"]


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
    return Page(method, table)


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
