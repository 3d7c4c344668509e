"""How a user's energy drifts over the beams across a band."""

import numpy as np

from raylens.channels.band import subcarrier_frequencies
from raylens.channels.sets import Channels
from raylens.config.settings import Scenario
from raylens.evaluation import drawing
from raylens.evaluation.arms import Analysis
from raylens.evaluation.drawing import Chart
from raylens.report.section import NothingToShowError, Section, plainly

SUBCARRIERS, FLOOR_DB = 128, -25


def drift_chart(scenario: Scenario) -> Chart:
    """One generated channel's energy over the beams and the scenario's band."""
    s = scenario.model_copy(update={"subcarriers": SUBCARRIERS, "source": "generated"})
    energy = np.abs(Channels().held_out("test", s, 1).true[0]) ** 2
    shares = (energy / energy.sum(axis=1, keepdims=True)).max(axis=2)
    band = subcarrier_frequencies(SUBCARRIERS, s.bandwidth)[[0, -1]] / 1e9
    figure, [axes] = drawing.panels(1, 1, 2.4)
    picture = axes.imshow(
        10 * np.log10(shares + 1e-12),
        cmap="Greys",
        vmin=FLOOR_DB,
        vmax=0,
        aspect="auto",
        origin="lower",
        extent=(-0.5, s.antennas - 0.5, band[0], band[1]),
    )
    figure.colorbar(picture, label="Share of a user's energy (dB)", pad=0.02)
    axes.set(xlabel="Beam", ylabel="Offset from the carrier (GHz)")
    axes.grid(False)
    caption = (
        f"One generated channel of {s.users} users, across {_width(s)}. Each streak is a path. "
        "The further it is from the middle beam, the more beams it drifts over."
    )
    return Chart("squint", caption, figure)


def squint(analysis: Analysis) -> Section:
    wide = [arm.own for arm in analysis.arms if arm.own.scenario.subcarriers > 1]
    if not wide:
        raise NothingToShowError("it needs scenario.subcarriers above 1")
    own = max(wide, key=lambda comparison: comparison.scenario.bandwidth)
    gist = ""
    if own.model and (centre := own.baselines.get("centre-wmmse")):
        rival = "choosing beams for the centre subcarrier"
        verdict = plainly(own.model.gain_over(centre), rival)
        gist = f"Across {_width(own.scenario)}, the learned model {verdict}."
    return Section("Squint", gist, [drift_chart(own.scenario)], gist=gist)


def _width(scenario: Scenario) -> str:
    return f"{scenario.bandwidth / 1e9:g} GHz at {scenario.carrier / 1e9:g} GHz"
