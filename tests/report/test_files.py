"""Which files a report writes, and which model the folder then holds."""

import json
import shutil

import yaml
from release.releases import RELEASES

import raylens
from raylens.evaluation.results import Results
from raylens.report import write_report


def test_no_figure_replaces_another_or_one_of_the_users(make_study):
    variants = {
        label: {"scenario.snr_db": snr} for label, snr in (("α", 5), ("β", 10), ("β!", 15), ("c", 20))
    }
    results = make_study(
        {"variants": variants, "seeds": [0]}, validation=lambda t: t.settings.scenario.snr_db
    )
    mine = results.folder / "figures/curves.png"
    mine.write_bytes(b"mine")
    write_report(results)
    tables = json.loads((results.folder / "report.json").read_text())["tables"]
    assert {"comparison", "comparison_α", "comparison_β", "comparison_β_2"} <= tables.keys()
    assert len({path.read_bytes() for path in results.folder.glob("figures/comparison*.png")}) == 4
    assert mine.read_bytes() == b"mine" and mine.with_stem("curves_2").is_file()


def test_the_folders_model_is_of_the_variant_that_the_report_leads_with(tmp_path):
    folder = shutil.copytree(RELEASES["0.2.0"].folder / "finished", tmp_path / "run")
    config = yaml.safe_load((folder / "config.yaml").read_text())
    config["report"]["lead"] = "belief"
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    assert raylens.load(folder).info["variant"] == Results(folder).best().info["variant"] == "belief"
    assert write_report(Results(folder)).startswith("In the variant “belief”")
    assert raylens.load(folder / "model.safetensors").info["variant"] == "belief"


def test_without_a_lead_the_finding_opens_with_the_variant_of_that_model(make_study):
    from raylens.evaluation.arms import Analysis
    from raylens.report.finding import finding

    results = make_study(
        {"variants": {"a": {}, "b": {"lr": 0.1}}}, validation=lambda t: 15 + (t.variant == "b")
    )
    assert finding(Analysis(results), [])[0].startswith("In the variant “b”")
