import csv
import html
import json
import os
import re
import shutil
import subprocess
import sys

import pandas
import pytest

from raylens.config.study import Report
from raylens.errors import InputError
from raylens.evaluation.arms import Analysis
from raylens.evaluation.results import Results
from raylens.report import FIGURES, check_report, write_report
from raylens.report.finding import finding, title
from raylens.report.writing import NAMED, _warnings, read_contents
from raylens.study.plan import make_plan

FORMULA, MARKUP = r"=a_b 5% $\x$ & c", "_<img src=x onerror=alert(1)>"


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def study(make_study):
    """The arm that wins on validation loses on test, and one trial has failed."""
    results = make_study(
        {
            "report.title": "<script>alert(1)</script>",
            "variants": {FORMULA: {}, MARKUP: {"lr": 0.1}},
            "refine": True,
        },
        gain=lambda trial, test: -1 if trial.variant == FORMULA else 2,
        validation=lambda trial: 15 + (trial.variant == FORMULA) + trial.settings.seed / 100,
        fails=lambda trial: trial.variant == MARKUP and trial.settings.seed == 2,
    )
    return results, write_report(results)


def test_results_have_a_row_for_each_trial_at_full_precision(study):
    results, _ = study
    rows = read_csv(results.folder / "results.csv")
    assert [row["status"] for row in rows] == ["finished"] * 5 + ["failed"]
    stored = results.score(results.record.trials[0].tests["own"].model)
    assert float(rows[0]["test_sum_rate"]) == stored.sum_rates.mean()
    assert (float(rows[0]["validation_sum_rate"]), rows[0]["best_iteration"]) == (16, "2")
    assert float(rows[0]["gain_percent"]) == pytest.approx(-1)
    assert float(rows[0]["refined_gain_percent"]) == pytest.approx(-1)
    assert [rows[-1][key] for key in ("validation_sum_rate", "test_sum_rate", "checkpoint")] == [""] * 3
    assert (rows[0]["variant"], rows[-1]["error"]) == (f"'{FORMULA}", "'=1+1 <b>diverged</b>")


def test_the_finding_follows_validation_and_admits_a_loss(study):
    results, text = study
    loser, winner, warning = text.splitlines()[:3]
    assert FORMULA in loser and "% below the strongest classical scheme" in loser
    assert MARKUP in winner and "% above the strongest classical scheme" in winner
    assert f"validation channels is “{FORMULA}”, and on the test channels it is 2.9% below" in " ".join(
        sentences_of(results)
    )
    assert warning.startswith("Warning")
    assert "(-1.00% [-1.00, -1.00])" in (results.folder / "report.html").read_text()
    assert f"The best model on validation is {FORMULA}, seed 2" in text
    assert f"Fewer than 3 seeds finished for {MARKUP}." in text


def test_the_tidy_table_is_written_whole_and_keeps_names_as_text(study):
    results, _ = study
    written = pandas.read_csv(results.folder / "results_table.csv")
    assert list(written) == list(results.table) and list(written.scheme) == list(results.table.scheme)
    pandas.testing.assert_frame_equal(written.filter(like="rate"), results.table.filter(like="rate"))
    assert written.variant[0] == f"'{FORMULA}"


def sentences_of(results):
    """Those of the page's paragraphs, down to the method."""
    page = (results.folder / "report.html").read_text().partition('<h2 id="method">')[0]
    paragraphs = [html.unescape(text) for text in re.findall(r"<p>(.*?)</p>", page, re.DOTALL)]
    return [sentence for text in paragraphs for sentence in re.split(r"(?<=\.) (?=[A-Z])", text)]


def test_the_page_states_the_finding_once(study):
    results, text = study
    sentences = sentences_of(results)
    assert " ".join(sentences[:4]) == " ".join(text.splitlines()[:2])
    beyond_times = [sentence for sentence in sentences if not sentence.startswith("A design takes")]
    assert len(set(beyond_times)) == len(beyond_times) == len(sentences) - 2
    assert sum("reaches" in sentence for sentence in sentences) == 2
    assert sum("The best setting" in sentence for sentence in sentences) == 1


def test_only_the_first_answer_moves_to_the_top_and_the_others_stay_whole(make_study):
    results = make_study({"seeds": [0], "report.figures": ["fairness", "timing"]})
    results.record.notes += make_plan({"scenario": {"shadowing_db": 12}}).notes
    assert "\nWarning: The median user is" in write_report(results)
    assert (results.folder / "report.html").read_text().count("The median user is") == 1
    sentences = sentences_of(results)
    assert "weakest user gets" in sentences[2] and sentences[2] in read_contents(results.folder)["finding"]
    for words in ("weakest user gets", "Jain index", "training takes"):
        assert sum(words in sentence for sentence in sentences) == 1


@pytest.mark.parametrize(
    "updated, warning",
    [([], "The DQN was never trained in base"), ([3], "comes before the DQN's first update")],
)
def test_a_dqn_without_an_update_is_not_called_learned(make_study, updated, warning):
    results = make_study({"seeds": [0]})
    for row in results.record.trials[0].history:
        if row["iteration"] not in updated:  # the best is iteration 2
            row.pop("losses/td_loss", None)
    analysis = Analysis(results)
    text = " ".join([title(analysis), *finding(analysis, []), *_warnings(analysis)])
    assert "the model with an untrained DQN reaches" in text and warning in text
    assert "learned" not in text.lower()


def test_latex_keeps_names_as_text(study):
    latex = (study[0].folder / "tables" / "arms.tex").read_text()
    assert r"=a\_b 5\% \$\textbackslash{}x\$ \& c & own" in latex
    assert r"\_\textless{}img" in latex
    assert {line.count(" & ") for line in latex.splitlines() if line.endswith(r"\\")} == {8}


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_the_page_stands_alone_in_a_browser(study, tmp_path):
    from playwright.sync_api import sync_playwright

    address, requests, complaints = shutil.copy(study[0].folder / "report.html", tmp_path), [], []
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page(offline=True, viewport={"width": 400, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(f"file://{address}")
        assert page.inner_text("h1") == "<script>alert(1)</script>"
        assert MARKUP in page.inner_text("#finding")
        assert page.locator("#table-arms td:first-child").all_inner_texts() == [FORMULA, MARKUP]
        assert page.locator("script, b, i").count() == 0
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 1000)") == [True] * 4
        assert page.get_by_text("Fewer than 3 seeds").is_visible()
        for words in ("<b>diverged</b>", "Left out <i>this</i>.", "<mine>.yaml", "numpy", "The SNR is"):
            assert words in page.inner_text("body")
        page.click("summary")
        assert page.inner_text("#config") == study[0].config_text
        assert page.evaluate("document.documentElement.scrollWidth") <= 400
        browser.close()
    assert [url for url in requests if not url.startswith("data:")] == [f"file://{address}"]
    assert not complaints


def test_a_moved_folder_is_redrawn_without_ray_or_torch_and_loses_stale_figures(study, tmp_path):
    folder = shutil.copytree(study[0].folder, tmp_path / "moved here")
    record = Results(folder).record
    record.trials = record.trials[:1]
    record.save(folder)
    script = (
        "import sys, raylens\nfrom raylens import report\nfrom raylens.study import publishing, tracking\n"
        "assert not {'matplotlib', 'pandas', 'wandb'} & set(sys.modules)\n"
        "print(report.write_report(raylens.read_study(sys.argv[1])))\n"
        "assert not {'ray', 'torch'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "the learned model reaches" in done.stdout
    assert (study[0].folder / "figures" / "arms.pdf").read_bytes().startswith(b"%PDF")
    left = ["comparison.pdf", "comparison.png", "curves.pdf", "curves.png", "mine.png"]
    left += ["rate_and_time.pdf", "rate_and_time.png"]
    assert sorted(path.name for path in (folder / "figures").iterdir()) == left


def test_with_every_trial_failed_the_baselines_remain(make_study):
    results = make_study(
        {
            "seeds": [0],
            "sweep.lr": [0.1, 1],
            "report.figures": [name for name in FIGURES if name != "fairness"],
        },
        fails=lambda trial: True,
    )
    text = write_report(results)
    assert text.startswith("Every trial failed")
    assert "(envelope)" in text
    assert [row["lr"] for row in read_csv(results.folder / "results.csv")] == ["0.1", "1.0"]
    assert "There is no matrix figure: it needs cross_test" in (results.folder / "report.html").read_text()


def test_an_unknown_figure_is_refused():
    assert tuple(NAMED) == FIGURES
    check_report(Report(figures=["Cost"]))
    with pytest.raises(InputError, match="no 'costs': choose from cost, matrix"):
        check_report(Report(figures=["costs"]))


def test_offline_wandb_gets_tables_figures_model_and_workspace(study, tmp_path):
    folder = shutil.copytree(study[0].folder, tmp_path / "study")
    script = (
        "import sys, raylens\nfrom raylens.study import publishing, tracking\n"
        "def watch(event, details):\n"
        "    if event == 'socket.getaddrinfo': print('looked up', details[0])\n"
        "sys.addaudithook(watch)\n"
        "results = raylens.read_study(sys.argv[1])\n"
        "tracker = tracking.Tracker(results.study, results.folder, {'commit': '0123abc'})\n"
        "publishing.publish(results, tracker)\n"
        "tracker.close()"
    )
    homes = {f"WANDB_{name}_DIR": str(tmp_path / name) for name in ("DATA", "CACHE", "CONFIG")}
    options = {"env": os.environ | homes | {"WANDB_ERROR_REPORTING": "false"}, "text": True}
    said = subprocess.check_output([sys.executable, "-c", script, folder], **options)
    assert said.startswith("W&B runs are offline") and said.count("\n") == 1
    [run] = (folder / "wandb").glob("offline-run-*")
    [log] = run.glob("*.wandb")
    records = subprocess.check_output(
        [sys.executable, "-m", "wandb", "leet", "inspect", "--json", log], **options
    )
    for words in (
        "tables/results",
        "figures/curves",
        "best/test_sum_rate",
        "% below",
        "0123abc",
        "model.safetensors",
    ):
        assert words in records
    [table] = run.glob("files/media/table/tables/results*")
    assert len(json.loads(table.read_text())["data"]) == 6
    workspace = (folder / "wandb" / "workspace.json").read_text()
    assert (run / "files" / "workspace.json").read_text() == workspace
    for words in (study[0].study.name, "validation/sum_rate", "figures/curves", "tables/comparison"):
        assert words in workspace
