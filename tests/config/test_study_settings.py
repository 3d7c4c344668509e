import pytest

from raylens import InputError
from raylens.config.resolve import resolve
from raylens.config.study import parse_overrides, read_study, shipped_configs
from raylens.study.plan import make_plan


def plan(*assignments, config="lr", quick=False):
    return make_plan(read_study(config, quick, parse_overrides(assignments)))


SHIPPED = [file.stem for file in sorted(shipped_configs().glob("*.yaml"))]
OF_TRACKS = ("moving", "general_tracks")  # which the paper's networks cannot follow


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize(
    "config, preset",
    [
        *((name, "default") for name in SHIPPED),
        *((name, "paper") for name in SHIPPED if name not in OF_TRACKS),
    ],
)
def test_every_shipped_config_is_valid(config, quick, preset):
    made = plan(f"preset={preset}", config=config, quick=quick)
    assert {trial.settings.preset for trial in made.trials} == {preset}
    assert len({trial.name for trial in made.trials}) == len(made.trials) >= (1 if "general" in config else 3)


def test_set_takes_dotted_keys_and_yaml_values():
    trials = plan(
        "scenario.users=8", "sweep.lr=[1e-4,1e-3]", "seeds=[0,1]", "variants=null", quick=True
    ).trials
    assert [(t.settings.lr, t.settings.seed) for t in trials] == [(1e-4, 0), (1e-4, 1), (1e-3, 0), (1e-3, 1)]
    assert {t.settings.scenario.users for t in trials} == {8}


def test_setting_a_swept_key_pins_it():
    assert {t.settings.lr for t in plan("lr=0.5").trials} == {0.5}


def test_a_variants_own_rates_yield_to_a_later_sweep_of_all():
    def rates(*assignments):
        return {t.settings.lr for t in plan(*assignments).trials if t.variant == "pilots"}

    assert rates() == rates("seeds=[0]") == {3e-3, 1e-2}
    assert rates("sweep.lr=[0.2,0.3]") == {0.2, 0.3}
    assert rates("sweep.lr=[0.2,0.3]", "variants.pilots.sweep.lr=[0.4]") == {0.4}


def test_the_papers_preset_has_the_papers_settings_and_yields_to_the_user():
    settings = resolve({"preset": "Paper", "env.mask": True})
    dqn, data = settings.dqn, settings.data
    assert (dqn.gamma, dqn.buffer_size, dqn.batch_size, dqn.target_period) == (0.9, 16000, 40, 10)
    assert (data.train_samples, data.test_samples, settings.precoder.layers) == (5000, 1000, 6)
    assert settings.env.mask and settings.env.observation == "channel"


@pytest.mark.parametrize(
    "assignment, message",
    [
        ("scenario.user=8", "unknown setting 'scenario.user'; did you mean 'scenario.users'?"),
        ("senario.users=8", "did you mean 'scenario.users'?"),
        ("gamma=0.9", "did you mean 'dqn.gamma'?"),
        ("sweep.learning_rate=[1,2]", "did you mean 'lr'?"),
        ("resources.cpu_per_trial=2", "did you mean 'resources.cpus_per_trial'?"),
        ("scenario.rf_chains=8", "8 RF chains cannot serve 20 users"),
        ("candidates=10", "10 candidates are fewer than the 20 RF chains"),
        ("sweep.scenario.antennas=[256,16]", "16 antennas cannot feed 20 RF chains"),
        ("scenario.snr_db=[10,20]", "use sweep.scenario.snr_db"),
        ("scenario=3", "is a section"),
        ("lr=yes", "should be a number"),
        ("lr=.nan", "lr"),
        ("seeds=[1,1]", "seeds must differ"),
        ("sweep.lr=[]", "sweep.lr"),
        ("reward.kind=papr", "unknown reward"),
        ("baselines=[mm-mmse]", "unknown scheme"),
        ("baselines=[exhaustive-zf]", "subsets"),
        ("scenario.source=file", "--channels"),
        ("channels.file=nowhere.npy", "nowhere.npy"),
        ("lr", "KEY=VALUE"),
    ],
)
def test_a_bad_setting_gets_one_line(assignment, message):
    with pytest.raises(InputError) as error:
        plan(assignment)
    assert message in str(error.value) and "\n" not in str(error.value)


def test_a_channel_file_is_found_beside_its_config_and_sets_the_array_size(channels, tmp_path):
    import numpy as np

    np.save(tmp_path / "pool.npy", channels(1, 32, 150)[0])
    (tmp_path / "mine.yaml").write_text("channels: {file: pool.npy, axes: [beam, user]}\n")
    made = plan("sweep.scenario.users=[4,31]", "scenario.rf_chains=31", config=tmp_path / "mine.yaml")
    assert made.study.name == "mine"
    assert {(t.settings.scenario.antennas, t.settings.scenario.users) for t in made.trials} == {(32, 4)}
    assert "scenario.users=31" in made.notes[0]  # the held-out parts have 30 users each
