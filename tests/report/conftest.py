import dataclasses

import pytest

from raylens.archive import write_whole
from raylens.channels.sets import Channels
from raylens.config.study import OWN_TEST, read_study
from raylens.evaluation import records, results
from raylens.evaluation.scoring import PERFECT, EvaluationSet, Score, envelope
from raylens.evaluation.stored_config import CONFIG_FILE
from raylens.model import MODEL_FILE
from raylens.study.folder import config_text
from raylens.study.plan import make_plan

TINY = {
    "scenario": {"antennas": 16, "users": 3, "rf_chains": 3, "snr_db": 20},
    "data.test_samples": 30,
    "baselines": ["fd-wmmse", "ia-zf"],
    "wandb.mode": "offline",
}


@pytest.fixture(scope="session")
def make_study(tmp_path_factory):
    """Builds a finished study's folder without training.

    The baselines are real. A trial's model is the envelope with every rate raised by `gain(trial, test)`
    percent, so each comparison has a known answer; None stands for a size that it cannot serve.
    """
    channels, scores = Channels(None), {}

    def build(values, gain=lambda trial, test: 0, validation=lambda trial: 15, fails=lambda trial: False):
        folder, plan = tmp_path_factory.mktemp("study"), make_plan(read_study(None, False, [TINY, values]))
        (folder / CONFIG_FILE).write_text(config_text(plan, "raylens sweep <mine>.yaml"), encoding="utf-8")
        (folder / MODEL_FILE).write_bytes(b"the best model")
        (folder / "scores").mkdir()

        def keep(key, score):
            if not (path := folder / "scores" / f"{key}.safetensors").exists():
                path.write_bytes(score.to_bytes())
            return key

        def tested(trial, label):
            evaluation_set = EvaluationSet.of(trial.settings, trial.tests[label])
            keys = {name: evaluation_set.key(channels, name) for name in plan.baselines}
            for name, key in keys.items():
                scores[key] = scores.get(key) or evaluation_set.score(channels, name)
                keep(key, scores[key])
            best = scores[keys[envelope({name: scores[key] for name, key in keys.items()})]]
            score = Score(None, reason="it serves 3 users only")
            if (percent := gain(trial, label)) is not None:
                score = dataclasses.replace(best, rates=best.rates * (1 + percent / 100))
            model = None if fails(trial) else keep(evaluation_set.key(channels, trial.name), score)
            perfect = evaluation_set.key(channels, PERFECT) if evaluation_set.scenario.has_error else None
            if perfect:
                scores[perfect] = scores.get(perfect) or evaluation_set.score(channels, PERFECT)
                keep(perfect, scores[perfect])
            return records.TestRecord(
                scenario=evaluation_set.scenario,
                channels=evaluation_set.key(channels, ""),
                model=model,
                refined=model if plan.study.refine else None,
                baselines=keys,
                perfect=perfect,
            )

        def record(trial):
            failed = fails(trial)
            return records.TrialRecord(
                **{name: getattr(trial, name) for name in ("name", "arm", "variant", "values", "settings")},
                status="failed" if failed else "finished",
                error="=1+1 <b>diverged</b>" if failed else "",
                history=history(trial.settings, validation(trial))[: trial.settings.seed if failed else None],
                checkpoint=None if failed else f"trials/{trial.name}/checkpoint_000002",
                validation_envelope=None if trial.settings.mix.users else 15.5,
                tests={label: tested(trial, label) for label in trial.tests},
            )

        trials = [record(trial) for trial in plan.trials]
        assert all(OWN_TEST in trial.tests for trial in trials)
        write_whole(folder / "figures" / "mine.png", b"a user's own file")
        records.StudyRecord(trials=trials, channels=None, notes=["Left out <i>this</i>."]).save(folder)
        return results.Results(folder)

    return build


def history(settings, best):
    """The best iteration is 2 of 3, and the losses start late."""
    rows = []
    for iteration, share in enumerate([0.7, 0.9, 1, 0.999]):
        row = {"iteration": iteration, "env_steps": 100 * iteration, "train/seconds": 2 * iteration}
        row |= {"validation/sum_rate": share * best, "validation/precoder_sum_rate": 14 + share}
        row["validation/repeat_share"] = 0 if settings.env.mask else 1 - share
        if iteration > 1:
            row["losses/td_loss"] = 10.0**-iteration
            if settings.precoder.kind != "wmmse":
                row["losses/precoder_loss"] = -share
        rows.append(row)
    return rows
