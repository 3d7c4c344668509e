"""Each shipped study at a tiny size. lr has a module of its own."""

import contextlib
import csv
import json
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from ray.rllib.algorithms.algorithm import Algorithm
from running import TINY, figures, rows

import raylens
from raylens.channels.few_users import FewUsers
from raylens.channels.sets import Channels
from raylens.cluster.local import local_ray
from raylens.config.settings import Scenario
from raylens.config.study import parse_overrides, read_study
from raylens.errors import RaylensError
from raylens.evaluation.evaluate import evaluate
from raylens.evaluation.training_site import study_sources
from raylens.report import check_report
from raylens.study.folder import claim
from raylens.study.launch import conduct, plan_for
from raylens.study.plan import make_plan

AT_SITES = ("open", "dense", "both sites", "open to dense")
STUDIES = {
    "candidates": ["sweep.candidates=[4,8]"],
    "snr": ["sweep.scenario.snr_db=[10,30]", "preset=paper"],
    "size": [
        "variants.users.sweep.scenario.users=[2,4]",
        "variants.rf chains=null",
        "variants.antennas.sweep.scenario.antennas=[16]",
    ],
    "mismatch_transfer": [
        "variants.20 db=null",
        "channels.file=pool.npy",
        "channels.axes=beam,user",
        "variants.2% error=null",
        *(f"variants.{label}=null" for label in AT_SITES),
    ],
    "robustness": ["tests.error 8%=null", "error_baselines=[tuned]"],
    "timing": [],
    "ablation": [],
    "search": ["search.trials=3"],
}


@pytest.fixture(scope="module", autouse=True)
def running_ray():
    """Starting Ray is half of a tiny study's time, so they share one."""
    with local_ray(1):
        yield


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_study(channels, command, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    np.save("pool.npy", 1e-9 * channels(1, 16, 40)[0])
    precoder = (
        [] if name in ("ablation", "snr", "robustness") else ["precoder.kind=wmmse"]
    )  # which needs no actor
    settings = [*TINY, "seeds=[0]", "wandb.mode=disabled", *precoder, *STUDIES[name]]
    plan, folder = make_plan(read_study(name, True, parse_overrides(settings))), tmp_path / "run"
    check_report(plan.study.report)
    with claim(folder, plan, "test"):
        conduct(plan, folder, contextlib.nullcontext(), joined=False)
    table = [row for row in rows(folder) if row["test"]]
    assert len(table) >= 2 and {row["status"] for row in table} == {"finished"}
    for row in table:  # each figure is that of the row's own checkpoint, in the row's own scenario
        model = raylens.load(folder / row["checkpoint"])
        [scenario] = {t.tests[row["test"]] for t in plan.trials if t.name == row["trial"]} or [
            model.settings.scenario
        ]
        held = Channels(plan.file).held_out("test", scenario, 24)
        rates = model.solve_problem(held.seen, held.problem).rates_on(held.true, float(row["snr_db"]))
        assert float(row["test_sum_rate"]) == pytest.approx(rates.sum(axis=1).mean(), rel=1e-6)
        assert (held.true.shape[1:], scenario.rf_chains) == (
            (int(row["antennas"]), int(row["users"])),
            int(row["rf_chains"]),
        )
    assert (folder / "report.html").stat().st_size and list((folder / "figures").glob("*.pdf"))
    assert raylens.load(folder).solve(channels(1, 8, 2), 3, 20).beams.shape == (1, 3)
    if name == "robustness":
        assert {"robustness.pdf", "robustness_pilots.pdf"} <= {path.name for path in folder.glob("figures/*")}
    if name == "search":
        [reused, *_] = make_plan(read_study(folder / "best.yaml")).trials
        [best] = folder.glob("trials/best_*")
        assert reused.settings == raylens.load(best).settings
    if name == "mismatch_transfer":
        assert len(table) == 16
        (tmp_path / "pool.npy").unlink()  # the folder has its own copy
        [from_file] = folder.glob("trials/from_file*")
        assert "pool.npy" in command("evaluate", from_file).stdout


def run_here(name, folder, *settings):
    overrides = parse_overrides([*TINY, "seeds=[0]", "wandb.mode=disabled", *settings])
    plan = plan_for(read_study(name, True, overrides), folder, "test")
    with claim(folder, plan, "test"):
        conduct(plan, folder, contextlib.nullcontext(), joined=False)
    return rows(folder)


@pytest.mark.slow
def test_a_grown_study_equals_a_whole_one_and_leaves_its_finished_trials_alone(tmp_path):
    first = ["precoder.kind=wmmse", "budget.iterations=1", "cache=false", "variants.a.lr=0.01"]
    first.append("variants.a.sweep.dqn.gamma=[0.5]")
    more = ["seeds=[0,1]", "variants.a.sweep.dqn.gamma=[0,0.5]", "variants.b.lr=0.1", "tests.loud.snr_db=30"]
    more.append("baselines=[ia-zf,mm-zf]")
    grown, whole = tmp_path / "grown", tmp_path / "whole"
    run_here(None, grown, *first)
    files = [path for name in ("trials", "scores") for path in (grown / name).rglob("*") if path.is_file()]
    before = [(path.stat().st_mtime_ns, path.read_bytes()) for path in files]
    for folder in (grown, whole):
        assert len(run_here(None, folder, *first, *more)) == 12
    assert files and before == [(path.stat().st_mtime_ns, path.read_bytes()) for path in files]
    assert figures(grown) == figures(whole)
    ours, theirs = (raylens.read_study(one).table.drop(columns="ms_per_design") for one in (grown, whole))
    assert ours.equals(theirs) and "ia-zf" in set(ours.scheme)


@pytest.mark.slow
def test_the_four_cases_of_transfer_between_sites(tmp_path):
    others = ("base", "64 antennas", "20 db", "2% error", "8% taken for 2%", "from file")
    settings = [*(f"variants.{label}=null" for label in others), "error_baselines=[lmmse-greedy-robust]"]
    table = run_here("mismatch_transfer", tmp_path, *settings, "budget.iterations=1")
    results = raylens.read_study(tmp_path)
    with (tmp_path / "tables/sites.csv").open() as file:
        assert [row["case"] for row in csv.DictReader(file)] == ["1", "2", "1", "2", "3", "3", "2A", "2A"]
    assert {"sites.pdf", "fine_tuning.pdf"} <= {path.name for path in tmp_path.glob("figures/*")}
    at_dense = results.table[results.table.source == "dense"].set_index("scheme").sum_rate
    fitted = ["", ": fitted to open", ": fitted to open + dense", ": fitted to open + 16 users of dense"]
    assert len({at_dense[f"lmmse-greedy-robust{data}"] for data in fitted}) == 4

    tuned, checkpoint = results.record.trials[-2], tmp_path / table[-2]["checkpoint"]
    few = FewUsers(study_sources(tmp_path).channels(), 16).held_out("validation", tuned.settings.scenario, 16)
    start = raylens.load(tmp_path, "open").solve_problem(few.seen, few.problem).rates_on(few.true, 30)
    assert tuned.history[0]["validation/sum_rate"] == pytest.approx(start.sum(axis=1).mean())
    summary = evaluate(checkpoint)
    assert summary["test_sum_rate"] == pytest.approx(float(table[-2]["test_sum_rate"]))
    rival = summary["baselines"]["lmmse-greedy-robust"]["sum_rate"]
    assert rival == pytest.approx(at_dense[f"lmmse-greedy-robust{fitted[-1]}"])


@pytest.mark.slow
def test_lr_has_three_variants_and_its_report_opens_with_users_who_move(tmp_path):
    few = "budget: {iterations: 1, steps_per_iteration: 256}, data: {validation_samples: 4, test_samples: 6}"
    moving = f"scenario: {{antennas: 16, users: 3, rf_chains: 3, frames: 9}}, tracker.updates: 3, {few}"
    variants = f"variants.moving={{{moving}}}", f"variants.pilots={{estimator.updates: 3, {few}}}"
    table = run_here("lr", tmp_path, *variants, "sweep.lr=[1e-2]", "error_baselines=[tuned,tuned-search]")
    assert [row["variant"] for row in table] == ["moving", "pilots", "exact"]
    assert [raylens.load(tmp_path, v).info["trial"] for v in (None, "Pilots", "exact")] == [
        row["trial"] for row in table
    ]
    with pytest.raises(raylens.InputError, match="it has exact, moving, pilots"):
        raylens.load(tmp_path, variant="band")
    page = (tmp_path / "report.html").read_text()
    assert page.split('<img alt="')[1].startswith("Learning curves of moving")
    assert page.partition('id="finding">')[2].strip().startswith("<p>In the variant “moving”")
    assert "tuned-search: " in (tmp_path / "tables/comparison_pilots.csv").read_text()
    assert "tuned" not in (tmp_path / "tables/comparison.csv").read_text()
    for row in table[:2]:
        summary = evaluate(tmp_path, variant=row["variant"])
        assert [summary[key] for key in ("test_sum_rate", "envelope")] == pytest.approx(
            [float(row[key]) for key in ("test_sum_rate", "envelope")]
        )


@pytest.mark.slow
def test_moving_scores_tracks_beside_the_trackers_and_shows_each_part(tmp_path):
    tiny = "budget: {iterations: 1, steps_per_iteration: 512}"
    variants = (
        f"variants.learned={{tracker.updates: 3, {tiny}}}",
        f"variants.dqn alone={{{tiny}}}",
        "variants.glancing=null",
    )
    sizes = "scenario.frames=9", "data={validation_samples: 3, test_samples: 5}"
    often_blocked = (
        "scenario.blockage_interval=0.04",
        "scenario.blockage_duration=0.03",
    )  # so that users recover
    table = run_here("moving", tmp_path, *variants, *sizes, *often_blocked)
    for row in table:
        model = raylens.load(tmp_path / row["checkpoint"])
        tracks = Channels().tracks("test", model.settings.scenario, 5)
        rates = model.track_problem(tracks.seen, tracks.problem).rates_on(tracks.true, 20)[:, 3:]
        assert float(row["test_sum_rate"]) == pytest.approx(rates.sum(axis=2).mean())
        assert float(row["net_sum_rate"]) == pytest.approx(float(row["test_sum_rate"]) * (1 - 4 / 140))
    results = raylens.read_study(tmp_path).table
    at_usual_speed = results[results.speed == 7].set_index("scheme")
    assert {"tuned-tracker", "tuned-glance", "tuned-sweep", "tuned-neighbours", "perfect knowledge"} < set(
        at_usual_speed.index
    )
    assert at_usual_speed.pilots_saved["velocity-aged-robust"] == 0.75 and "mm-zf" not in at_usual_speed.index
    page = (tmp_path / "report.html").read_text()
    assert "against the rule aged" in page and "the learned tracker" in page and "Recovery, frames" in page
    assert {"following.pdf", "sweep_scenario_speed.pdf"} <= {path.name for path in tmp_path.glob("figures/*")}


@pytest.mark.slow
def test_fairness_ranks_by_each_objective_and_keeps_the_sum_rate_columns(tmp_path):
    over_time = "variants.fair over time.scenario={users: 8, rf_chains: 3, slots: 5}"
    table = {row["variant"]: row for row in run_here("fairness", tmp_path, over_time)}
    for variant, row in table.items():
        summary = evaluate(tmp_path, variant=variant)
        own, rival = summary["model"], summary["baselines"][row["envelope_scheme"]]
        expected = {
            "test_sum_rate": own["sum_rate"],
            "gain_percent": 100 * (own["sum_rate"] / rival["sum_rate"] - 1),
            "objective_value": own["objective_value"],
            "objective_gain_percent": 100 * (own["objective_value"] / rival["objective_value"] - 1),
        }
        assert {key: float(row[key]) for key in expected} == pytest.approx(expected, abs=1e-6)
    assert table["max-min"]["objective_value"] == table["max-min"]["weakest_rate"]
    assert float(table["max-min"]["validation_objective_value"]) * 4 == pytest.approx(
        float(table["max-min"]["validation_sum_rate"])
    )
    assert raylens.load(tmp_path).info["variant"] == "sum-rate"
    assert {"objectives.pdf", "throughput.pdf"} <= {path.name for path in tmp_path.glob("figures/*")}
    assert "fifth_percentile" in (tmp_path / "tables/throughput.csv").read_text()


@pytest.mark.slow
def test_bandwidth_trains_on_bands_and_draws_the_squint(tmp_path):
    table = run_here("bandwidth", tmp_path, "scenario.subcarriers=3")
    assert [row["subcarriers"] for row in table] == ["3", "3"]
    best = next(row for row in table if row["trial"] == raylens.load(tmp_path).info["trial"])
    assert evaluate(tmp_path)["test_sum_rate"] == pytest.approx(float(best["test_sum_rate"]))
    assert {"squint.pdf", "sweep_scenario_bandwidth.pdf"} <= {
        path.name for path in tmp_path.glob("figures/*")
    }


@pytest.mark.slow
def test_pilots_scores_each_number_of_slots_gross_and_net(tmp_path):
    table = run_here("pilots", tmp_path, "probing.updates=2", "mix.pilot_slots=[2,3]")
    assert [row["pilot_slots"] for row in table] == ["3", "2", "8"]
    for row in table:
        share = 1 - int(row["pilot_slots"]) * 4 / 200
        assert float(row["net_sum_rate"]) == pytest.approx(share * float(row["test_sum_rate"]))
    assert evaluate(tmp_path)["model"]["net_sum_rate"] == pytest.approx(float(table[0]["net_sum_rate"]))
    assert {"pilot_slots.pdf", "sounding.pdf"} <= {path.name for path in tmp_path.glob("figures/*")}


@pytest.mark.slow
def test_base_station_poses_everything_at_once(tmp_path):
    table = run_here("base_station", tmp_path, "scenario={rows: 2, users: 7, subcarriers: 3, slots: 3}")
    assert [(row["pilot_snr_db"], row["rows"], row["schedule"]) for row in table] == [
        (snr, "2", "True") for snr in ("15.0", "25.0")
    ]
    assert evaluate(tmp_path)["model"]["objective_value"] == pytest.approx(float(table[0]["objective_value"]))
    assert {"throughput.pdf", "robustness_pilots.pdf"} <= {path.name for path in tmp_path.glob("figures/*")}


@pytest.mark.slow
def test_the_shipped_model_is_fine_tuned_on_a_pair_of_files(channels, tmp_path):
    true, noise = channels(1, 16, 60)[0], np.random.default_rng(0).normal(0, 0.07, (16, 60, 2)) @ [1, 1j]
    files = {"file": tmp_path / "true.npy", "estimates": tmp_path / "estimates.npy"}
    np.save(files["file"], 1e-4 * true)
    np.save(files["estimates"], 1e-4 * (true + noise))
    pair = ["channels.axes=beam,user", *(f"channels.{key}={path}" for key, path in files.items())]
    [row] = run_here(None, folder := tmp_path / "run", *pair, "start_from=shipped", "error_baselines=[tuned]")
    assert float(row["assumed_pilot_snr_db"]) == pytest.approx(
        10 * np.log10(np.mean(abs(true) ** 2) * 16 / 0.0098), abs=0.3
    )
    settings, [trial] = (
        raylens.load(folder).settings,
        json.loads((folder / "study.json").read_text())["trials"],
    )
    held = Channels(make_plan(read_study(folder / "config.yaml")).file).held_out(
        "validation", settings.scenario, 16
    )
    shipped = raylens.load().solve_problem(held.seen, held.problem).rates_on(held.true, 20).sum(axis=1).mean()
    assert trial["history"][0]["validation/sum_rate"] == pytest.approx(shipped)
    for path in files.values():
        path.unlink()  # the folder has its own copies
    assert evaluate(folder)["test_sum_rate"] == pytest.approx(float(row["test_sum_rate"]))
    restored = Algorithm.from_checkpoint(str(folder / row["checkpoint"]))
    assert restored.validate()["validation/sum_rate"] == pytest.approx(float(row["validation_sum_rate"]))
    restored.stop()


@pytest.mark.slow
def test_a_crashed_trial_gives_its_reason(tmp_path):
    with pytest.raises(RaylensError, match=r"every trial failed, the first because TypeError: .*abstract"):
        run_here(None, tmp_path, "reward.kind=raylens.env.rewards:Reward", "resources.retries=0")


@pytest.mark.slow
def test_a_folder_of_files_from_a_planar_array_is_studied_under_pilot_noise(tmp_path):
    panel = Scenario(antennas=16, rows=2, polarisations=2, users=1, rf_chains=1)
    (site := tmp_path / "site").mkdir()
    for user, h in enumerate(Channels().held_out("test", panel, 30).true):
        np.save(site / f"ue{user}.npy", h[:, 0])
    reading = [f"channels.file={site}", "channels.axes=beam,user", "channels.array=2x4x2"]
    errors = ["scenario.pilot_snr_db=20", "error_baselines=[]", "precoder.kind=wmmse"]
    tests = ["tests.generated.source=generated", "tests.turned.angular_error=0.04"]
    table = run_here(None, folder := tmp_path / "run", *reading, *errors, *tests)
    assert [[row[key] for key in ("test", "status", "rows", "polarisations")] for row in table] == [
        [test, "finished", "2", "2"] for test in ("own", "generated")
    ]
    assert "an angular error needs a path list" in (folder / "report.html").read_text()
    shutil.rmtree(site)  # the folder has its own copy
    assert evaluate(folder)["test_sum_rate"] == pytest.approx(float(table[0]["test_sum_rate"]))


@pytest.mark.parametrize(
    "script", sorted(Path(__file__).parents[2].glob("studies/*.py")), ids=lambda path: path.stem
)
def test_each_script_reaches_its_config(script, monkeypatch, capsys, tmp_path):
    """A folder that holds another study is refused, with the name of the study that was asked for."""
    with claim(tmp_path, make_plan(read_study(script.stem, True, [{"name": "other"}])), "test"):
        pass
    monkeypatch.setattr(sys, "argv", [str(script), "--quick", "--out", str(tmp_path), "--local"])
    with pytest.raises(SystemExit, match="2"):
        runpy.run_path(str(script), run_name="__main__")
    assert (
        f"study: name was other and is now {script.stem.removesuffix('_sweep')}. " in capsys.readouterr().err
    )
