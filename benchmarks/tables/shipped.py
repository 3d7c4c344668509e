"""The shipped model beside classical schemes, with a column for each case."""

from collections.abc import Mapping, Sequence
from typing import Any

import raylens
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.config.study import read_study
from raylens.evaluation.drawing import house_style
from raylens.evaluation.scoring import EvaluationSet, Score
from raylens.evaluation.statistics import paired_gain
from raylens.report.squint import drift_chart
from raylens.study.plan import make_plan
from tables.page import Page, Run, markdown, percent, searches

Case = dict[str, Any]  # a scenario's settings, and under "channels" the name of standard ones
URBAN: Case = {"channels": "3gpp:umi"}
CLUSTERED: Case = {"paths": 6, "scatter_power": 0.3, "cluster_spread": 0.05, "blockage": 0.3}
MODEL = "**The shipped model**"


def sized(size: str, **more: Any) -> Case:
    """From antennas/users/RF chains/dB."""
    keys = "antennas", "users", "rf_chains", "snr_db"
    return dict(zip(keys, map(int, size.split("/")), strict=True)) | more


def channels_of(case: Case, samples: int, tuning_samples: int = 1) -> tuple[EvaluationSet, Channels]:
    """The test channels that a study of this case would have."""
    scenario = {key: value for key, value in case.items() if key != "channels"}
    plan = make_plan(read_study({"scenario": scenario, "channels": {"file": case.get("channels")}}))
    test = EvaluationSet(plan.trials[0].settings.scenario, samples, 0, "test", tuning_samples)
    return test, Channels(plan.file)


def beside(
    cases: Mapping[str, Case],
    schemes: Sequence[str],
    samples: int,
    tuning_samples: int = 1,
    unlimited: Mapping[str, Case] = {},
    against: str = "",
) -> str:
    """Each scheme's mean objective, and the model's gain and time beside the best that does not search.

    `unlimited` gives further rows, for the model in each case with some of its settings changed.
    `against` names a scheme over which the gain is given as well.
    """
    model, columns = raylens.load(), []
    for case in cases.values():
        test, channels = channels_of(case, samples, tuning_samples)
        ours = test.score(channels, model)
        scores = {name: test.score(channels, name) for name in schemes}
        column = {MODEL: f"**{ours.values.mean():.2f}**"}
        column |= {f"`{name}`": _cell(score) for name, score in scores.items()}
        rivals = [name for name, score in scores.items() if score.rates is not None and not searches(name)]
        name = max(rivals, key=lambda name: scores[name].values.mean())
        strongest = scores[name]
        column["The strongest rival in one pass"] = f"`{strongest.chain or name}`"
        column["The model's gain over it"] = percent(paired_gain(ours.values, strongest.values, ours.sources))
        column["Its CPU time over the model's"] = f"{strongest.seconds / ours.seconds:.1f}"
        if against:
            gain = paired_gain(ours.values, scores[against].values, ours.sources)
            column[f"The model's gain over `{against}`"] = percent(gain)
        for label, changes in unlimited.items():
            column[label] = _cell(channels_of(case | changes, samples)[0].score(channels, model))
        columns.append(column)
    return markdown(["", *cases], ([label, *(one[label] for one in columns)] for label in columns[0]))


def _cell(score: Score) -> str:
    if score.rates is None:
        return ""
    return f"{score.values.mean():.2f}" + (f" (`{score.chain}`)" if score.chain else "")


def _tuned(samples: int, tuning: int) -> str:
    return f"Each column has {samples} test channels, and tuned schemes are tuned on {tuning} others."


def errors(run: Run) -> Page:
    """The shipped model with noisy pilots and with an angular error."""
    cases = {
        "The paper's channels, 4% angular error": sized("64/12/16/30", angular_error=0.04),
        "The paper's channels, pilots at 20 dB": sized("64/12/16/30", pilot_snr_db=20),
        "Clustered, pilots at 20 dB": sized("64/12/16/30", pilot_snr_db=20) | CLUSTERED,
        "Urban, pilots at 20 dB": sized("64/12/16/30", pilot_snr_db=20) | URBAN,
        "Urban, pilots at 35 dB": sized("64/12/16/30", pilot_snr_db=35) | URBAN,
    }
    samples, tuning = run.samples(300), run.samples(100)
    method = (
        "Sum-rates at 64/12/16/30. The clustered channels are those of the main study, and the urban ones "
        f"are `3gpp:umi`. {_tuned(samples, tuning)}"
    )
    schemes = "tuned-search", "tuned-robust", "tuned", "greedy-wmmse"
    return Page(method, beside(cases, schemes, samples, tuning))


_RIVALS = "tuned-robust", "shift-uplink-robust", "ep-uplink-robust"
_WIENER = "wiener-greedy-robust"
_EXACT: dict[str, Case] = {"The model, given the true channel": {"pilot_snr_db": None}}


def noisy_band(run: Run) -> Page:
    """The shipped model on an urban band with noisy pilots."""
    subcarriers = 2 if run.quick else 16
    band = URBAN | {"subcarriers": subcarriers, "bandwidth": 92.16e6}
    cases = {f"Pilots at {db} dB": sized("64/12/16/30", pilot_snr_db=db) | band for db in (15, 20)}
    samples, tuning = run.samples(100), run.samples(20)
    method = (
        f"Sum-rates at 64/12/16/30 on `3gpp:umi`, with {subcarriers} subcarriers over 92.16 MHz. The rivals "
        "are fitted to training users of that site, which the model has never seen. "
        f"{_tuned(samples, tuning)}"
    )
    return Page(method, beside(cases, [*_RIVALS, _WIENER], samples, tuning, _EXACT, _WIENER))


def planar(run: Run) -> Page:
    """The shipped model on planar arrays with noisy pilots."""
    cases = {
        "16 × 16, at 256/12/16/30": sized("256/12/16/30", rows=16),
        "8 × 24, at 192/16/16/30": sized("192/16/16/30", rows=8),
        "4 × 8 × 2, at 64/12/16/30": sized("64/12/16/30", rows=4, polarisations=2),
        "Urban, 8 × 8, at 64/12/16/30": sized("64/12/16/30", rows=8) | URBAN,
    }
    cases = {label: case | {"pilot_snr_db": 22} for label, case in cases.items()}
    samples, tuning = run.samples(200), run.samples(40)
    method = (
        "Sum-rates on one subcarrier, with pilots at 22 dB. The channels are generated, but for `3gpp:umi` "
        "in the last column. An array is written as rows × columns × polarisations, and every scheme is "
        f"told it. {_tuned(samples, tuning)}"
    )
    schemes = *_RIVALS, "nomp-uplink-robust"
    return Page(method, beside(cases, schemes, samples, tuning, _EXACT))


def probing(run: Run) -> Page:
    """The shipped model with three slots of pilots."""
    few = sized("64/8/8/30", pilot_snr_db=30, pilot_slots=3)
    cases = {
        "The paper's channels": few,
        "Urban": few | URBAN,
        "Indoor office": few | {"channels": "3gpp:inh"},
    }
    samples, tuning = run.samples(200), run.samples(40)
    method = (
        "Sum-rates at 64/8/8/30 with pilots at 30 dB. Three slots hear 24 of the 64 beams. The urban "
        "channels are `3gpp:umi`, and the office is `3gpp:inh`. `tuned-robust` may choose an estimator that "
        f"is fitted to the site, which the model has never seen. {_tuned(samples, tuning)}"
    )
    schemes = (
        "tuned-robust",
        "variance-sbl-greedy-robust",
        "staged-ep-uplink-robust",
        "even-sbl-greedy-robust",
    )
    unlimited: dict[str, Case] = {"The model, with all 8 slots": {"pilot_slots": None}}
    return Page(method, beside(cases, schemes, samples, tuning, unlimited, against=schemes[1]))


def exact(run: Run) -> Page:
    """The shipped model with exact knowledge."""
    cases = {size: sized(size) for size in ("32/8/8/20", "64/16/16/30", "256/20/20/10", "256/20/20/40")}
    cases["Urban, 64/12/16/30"] = sized("64/12/16/30") | URBAN
    samples = run.samples(200)
    method = f"Sum-rates on {samples} test channels each. They are generated, but for `3gpp:umi` in the last."
    schemes = "swap-wmmse", "waterfilled-dual", "greedy-wmmse", "ms-wmmse", "ia-wmmse", "mm-wmmse"
    return Page(method, beside(cases, schemes, samples))


def objectives(run: Run) -> Page:
    """The shipped model under fair objectives, weights and scheduling."""
    cases = {
        "Max-min": sized("64/16/16/30", objective="max_min"),
        "Proportional fairness": sized("64/16/16/30", objective="proportional_fair"),
        "Weighted sum-rate": sized("64/16/16/30", weights=0.5),
        "The same, 32 users on 12 RF chains": sized("64/32/12/30", weights=0.5, schedule=True),
    }
    samples = run.samples(200)
    method = (
        f"Each objective's value on {samples} generated test channels, at 64/16/16/30 unless stated. The "
        "logarithm of a weight has a deviation of 0.5. A scheme that names no scheduler has `pairs`."
    )
    schemes = "swap-wmmse", "backward-wmmse", "greedy-wmmse", "sus-backward-wmmse", "top-backward-wmmse"
    return Page(method, beside(cases, schemes, samples))


def bands(run: Run) -> Page:
    """The shipped model on an exactly known band with squint, and the picture of squint."""
    with house_style():
        chart = drift_chart(Scenario(antennas=256, users=8, rf_chains=16, bandwidth=4e9))
    run.save_image("squint", chart.png)
    cases = {size: sized(size, subcarriers=8) for size in ("256/8/16/30", "64/12/12/20", "128/16/20/40")}
    samples = run.samples(100)
    method = f"Sum-rates on {samples} generated test channels of 8 subcarriers, across 2 GHz at 28 GHz."
    schemes = "waterfilled-dual", "backward-wmmse", "greedy-wmmse", "mm-wmmse", "centre-wmmse"
    return Page(method, beside(cases, schemes, samples))
