"""Training time and time per design, against the system's size."""

import numpy as np

from raylens.evaluation import drawing
from raylens.evaluation.arms import Analysis, Arm, best_of, group
from raylens.evaluation.drawing import ENVELOPE_LINE, Chart
from raylens.report.section import Section, described, named
from raylens.report.tables import Column, Table

SIZES = {"antennas": "antennas", "users": "users", "rf_chains": "RF chains"}


def _size(arm: Arm) -> tuple[int, ...]:
    return tuple(getattr(arm.own.scenario, key) for key in SIZES)


def _by_size(arms: list[Arm]) -> list[Arm]:
    """The best arm on validation at each size, from the smallest."""
    return sorted(map(best_of, group(arms, _size).values()), key=_size)


def timing(analysis: Analysis) -> Section:
    charts = [
        _chart(f"timing_{n}" if n > 1 else "timing", _by_size(arms))
        for n, arms in enumerate(analysis.panels.values(), 1)
    ]
    arms = _by_size(analysis.arms)
    rows = [
        [*_size(arm), name, scores.milliseconds, None if name in arm.own.baselines else _training(arm)]
        for arm in arms
        for name, scores in arm.own.schemes.items()
    ]
    columns = [
        *(Column(key, words[0].upper() + words[1:], "d") for key, words in SIZES.items()),
        *(Column("scheme", "Scheme"), Column("ms_per_design", "ms/design", ".3f")),
        Column("training_seconds", "Training, s", ".1f"),
    ]
    table = Table("timing", "CPU time per design and wall-clock training time.", columns, rows)
    section = Section("Timing", charts=charts, tables=[table])
    return section.state(_sentences([arm for arm in arms if arm.own.model]))


def _training(arm: Arm) -> float:
    return float(np.mean(arm.training_seconds)) if arm.finished else np.nan


def _sentences(arms: list[Arm]) -> list[str]:
    if not arms or not (small := arms[0].own.model) or not (large := arms[-1].own.model):
        return []
    own = arms[-1].own
    faster = [name for name, scores in own.baselines.items() if scores.milliseconds < large.milliseconds]
    quicker = named(faster, "classical scheme") or "no baseline"
    sentences = [
        f"At {described(own.scenario)}, training takes {_training(arms[-1]):.1f} s and a design "
        f"{large.milliseconds:.3g} ms, against {own.envelope.milliseconds:.3g} ms "
        f"for the envelope's {own.envelope_name}.",
        f"At the largest size, less time per design was measured for {quicker}.",
    ]
    if len(arms) > 1:
        sentences.append(
            f"At the smallest, the model takes {_training(arms[0]):.1f} s and {small.milliseconds:.3g} ms."
        )
    return sentences


def _chart(name: str, arms: list[Arm]) -> Chart:
    figure, (training, design) = drawing.panels(2, 2, 2.9, width_ratios=(2, 3))
    schemes = dict.fromkeys(scheme for arm in arms for scheme in arm.own.schemes)
    baselines = list(arms[0].own.baselines)
    looks = drawing.scheme_looks([scheme for scheme in schemes if scheme not in baselines], baselines)
    sizes = np.array([_size(arm) for arm in arms])
    varied = [n for n in range(len(SIZES)) if np.ptp(sizes[:, n])] or [1]
    together = (sizes[:, varied] == sizes[:, varied[:1]]).all()  # then the size is one number
    x = sizes[:, varied[0]] if together else np.arange(len(arms))
    for scheme, look in looks.items():
        times = [
            arm.own.schemes[scheme].milliseconds if scheme in arm.own.schemes else np.nan for arm in arms
        ]
        design.plot(x, times, **look)
    design.plot(x, [arm.own.envelope.milliseconds for arm in arms], **ENVELOPE_LINE)
    training.plot(x, [_training(arm) for arm in arms], **drawing.look(0))
    for at, arm in zip(x, arms, strict=True):
        training.plot([at] * len(arm.finished), arm.training_seconds, "_", color="black")
    label = (" = " if together else " / ").join(list(SIZES.values())[n] for n in varied)
    for axes, title in ((training, "Training time (s)"), (design, "Time per design (ms)")):
        axes.set(ylabel=title, xlabel=label[0].upper() + label[1:])
        drawing.log_scale(axes, "y", always=True)
        if together:
            drawing.value_axis(axes, axes.get_xlabel(), x.tolist())
        else:
            step = 1 + len(x) // 12
            axes.set_xticks(x[::step], ["/".join(map(str, s)) for s in sizes[::step, varied]], rotation=30)
    drawing.add_legend(figure, looks | {"envelope": ENVELOPE_LINE})
    caption = (
        "Training time (the mean, with a tick for each seed) and CPU time per design, on logarithmic scales."
    )
    return Chart(name, caption, figure)
