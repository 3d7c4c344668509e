"""Putting a report together, and writing its files."""

import base64
import importlib.resources
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from raylens.archive import from_json, to_json, write_whole
from raylens.config.labels import unused
from raylens.evaluation.arms import Analysis, group
from raylens.evaluation.drawing import Chart, house_style
from raylens.evaluation.records import TD_LOSS, WARNING, StoredStudy
from raylens.evaluation.results import Results
from raylens.evaluation.results_csv import result_rows
from raylens.evaluation.results_table import TABLE_FILE, table_rows
from raylens.evaluation.stored_channels import misreading
from raylens.migrate.folders import WITHOUT_SOURCES
from raylens.report.ablation import ablation
from raylens.report.across import across_scenarios
from raylens.report.comparison import between_arms, comparison_sections
from raylens.report.curves import learning_curves
from raylens.report.fairness import fairness
from raylens.report.finding import finding, title
from raylens.report.for_print import for_print, labelled
from raylens.report.matrix import matrix
from raylens.report.objectives import objectives, throughput
from raylens.report.pilots import pilots
from raylens.report.proposals import search
from raylens.report.robustness import robustness
from raylens.report.section import NothingToShowError, Section, counted, listed
from raylens.report.sites import sites
from raylens.report.squint import squint
from raylens.report.sweeps import cost, edges, rate_sweeps
from raylens.report.tables import Table, as_csv, finite
from raylens.report.timing import timing
from raylens.report.tracks import tracks
from raylens.report.users import each_user

CONTENTS_FILE, LEAST_SEEDS = "report.json", 3
NAMED = {
    build.__name__: build
    for build in (
        cost,
        matrix,
        sites,
        robustness,
        fairness,
        timing,
        ablation,
        search,
        objectives,
        throughput,
        squint,
        pilots,
    )
}
GENERATED = (
    "Generated channels have a line of sight of unit mean energy for each user, and scattered paths. "
    "The SNR is total transmit power over noise power, with no path loss: that of a mean line of sight "
    "served alone with all power and beams."
)


def write(results: Results, schemes: Sequence[str] = ()) -> str:
    printed = for_print(results, labelled(results, schemes)) if schemes else None  # a slip changes no file
    analysis = Analysis(results)
    rows = result_rows(analysis)
    write_whole(results.folder / "results.csv", as_csv(rows))  # first, as it matters most
    write_whole(results.folder / TABLE_FILE, as_csv(table_rows(analysis)))
    results.copy_leading_model()
    notes, asked = [note for note in results.record.notes if not note.startswith(WARNING)], []
    with house_style():
        for name in dict.fromkeys(name.lower() for name in results.study.report.figures):
            try:
                asked.append(NAMED[name](analysis))
            except NothingToShowError as lack:
                notes.append(f"There is no {name} figure: {lack}.")
        (first, *compared), swept = comparison_sections(analysis), rate_sweeps(analysis)
        arms, curves, users = between_arms(analysis), learning_curves(analysis), each_user(analysis)
        following = tracks(analysis)
    found, at_edge = finding(analysis, asked), edges(analysis)
    if analysis.lead:
        order = [curves, first, following, users, *asked, *compared, swept]
    else:
        order = [users, *asked, first, following, *compared, swept, curves]
    sections = [s for s in (*order, across_scenarios(analysis), arms) if s.charts or s.tables]
    warnings = _warnings(analysis)
    _write_files(results.folder, sections, found, rows, printed)
    page = _page(analysis, sections=sections, finding=found, edges=at_edge, warnings=warnings, notes=notes)
    write_whole(results.folder / "report.html", page)
    table = f"\n{first.tables[0].caption}\n{first.tables[0].as_text()}"
    return "\n".join([*found, *at_edge, *(WARNING + w for w in warnings), table])


def _warnings(analysis: Analysis) -> list[str]:
    trials = analysis.record.trials
    results, warnings = analysis.results, []
    if found := misreading(results.folder, results.config, analysis.record.channels or ""):
        warnings.append(
            f"This study ran on channels that raylens now reads otherwise: {found}. "
            "For figures on these channels, run it again in a new folder."
        )
    warnings += [note.removeprefix(WARNING) for note in analysis.record.notes if note.startswith(WARNING)]
    if failed := sum(trial.status == "failed" for trial in trials):
        warnings.append(f"{failed} of {counted(len(trials), 'trial')} failed; the figures leave those out.")
    warnings += _untrained_warnings(analysis)
    comparisons = [comparison for arm in analysis.arms for comparison in arm.tests.values()]
    from_file = [o for o in comparisons if analysis.record.channels and o.scenario.source in ("auto", "file")]
    if any(comparison.envelope.sources is None for comparison in from_file):
        warnings.append(WITHOUT_SOURCES)
    elif any(o.gain and o.gain.high == float("inf") for o in comparisons if o.envelope.sources is not None):
        warnings.append(
            "Every test channel has the same users or sample, so there are no intervals: use a larger file."
        )
    if few := [arm.name for arm in analysis.arms if 0 < len(arm.finished) < LEAST_SEEDS]:
        warnings.append(
            f"Fewer than {LEAST_SEEDS} seeds finished for {listed(few, 3)}. With one seed an interval covers "
            "the channels only, and with two it is very wide."
        )
    of_one_site = [arm for arm in analysis.arms if not arm.is_transfer]
    for arms in group(of_one_site, lambda arm: arm.own.channels).values():
        if (
            len({(arm.settings.mix.model_dump_json(), arm.settings.data.validation_samples) for arm in arms})
            > 1
        ):
            return [
                *warnings,
                "The arms are validated on different channels, so which is best there says little.",
            ]
    return warnings


def _untrained_warnings(analysis: Analysis) -> list[str]:
    """Of DQNs that never had an update, and of those whose updates did not help."""
    never, unhelped = [], []
    for arm in (arm for arm in analysis.arms if arm.settings.has_dqn):
        if arm.finished and not any(TD_LOSS in row for trial in arm.finished for row in trial.history):
            never.append(arm.name)
        elif analysis.untrained(arm) and not arm.settings.scenario.moves:  # on tracks, it starts as the rule
            unhelped.append(arm.name)
    warnings = []
    if never:
        warnings.append(
            f"The DQN was never trained in {listed(never, 3)}: the budget ended before the first update. "
            "Raise the budget, or lower dqn.learning_starts or dqn.steps_per_update."
        )
    if unhelped:
        warnings.append(
            f"For a seed or more of {listed(unhelped, 3)}, the best checkpoint comes before the DQN's first "
            "update, so its beams are those of an untrained network."
        )
    return warnings


def read_contents(folder: Path) -> dict[str, Any]:
    """What the last report found and wrote."""
    path = folder / CONTENTS_FILE
    return from_json(path.read_bytes() if path.is_file() else None, str(path)) or {}


def _write_files(
    folder: Path,
    sections: list[Section],
    finding: list[str],
    rows: list[dict[str, Any]],
    printed: tuple[list[Chart], str] | None,
) -> None:
    """Only files that an earlier report wrote are replaced or removed, never the user's own."""
    charts = [chart for section in sections for chart in section.charts]
    charts += printed[0] if printed else []
    tables = [table for section in sections for table in (*section.tables, *section.files)]
    _name_apart(charts, _users_files(folder, "figures", ".png", ".pdf"))
    taken = _users_files(folder, "tables", ".csv", ".tex") | {"results"}
    _name_apart(tables, taken)
    files: dict[str, bytes | str] = {f"tables/{unused('print', taken)}.tex": printed[1]} if printed else {}
    for chart in charts:
        files |= {f"figures/{chart.name}.png": chart.png, f"figures/{chart.name}.pdf": chart.pdf}
    for table in tables:
        files |= {
            f"tables/{table.name}.csv": as_csv(table.records),
            f"tables/{table.name}.tex": table.as_latex(),
        }
    stale = set(read_contents(folder).get("files", [])) - set(files)
    for path in [*folder.glob("figures/*"), *folder.glob("tables/*")]:
        if path.relative_to(folder).as_posix() in stale:
            path.unlink()
    records = {"results": rows} | {table.name: table.records for table in tables}
    contents = {
        "finding": " ".join(finding),
        "files": list(files),
        "figures": {chart.name: chart.caption for chart in charts},
        "tables": {
            name: {"columns": list(some[0]), "data": [list(row.values()) for row in finite(some)]}
            for name, some in records.items()
        },
    }
    write_whole(folder / CONTENTS_FILE, to_json(contents))  # first, so that no file of the report is unlisted
    for name, content in files.items():
        write_whole(folder / name, content)


def _users_files(folder: Path, inside: str, *suffixes: str) -> set[str]:
    """The names in figures/ or tables/ that no report has written, in lower case and without a suffix."""
    contents = read_contents(folder)
    if not contents and (folder / "report.html").exists():
        return set()  # the list is lost, and its files would pass for the user's
    paths = [path for path in folder.glob(f"{inside}/*") if path.suffix.lower() in suffixes]
    return {path.stem.lower() for path in paths if f"{inside}/{path.name}" not in contents.get("files", [])}


def _name_apart(items: Sequence[Chart | Table], taken: set[str]) -> None:
    """Number any whose file would be another's, also where names are not told apart by their case."""
    for item in items:
        item.name = unused(item.name.lower(), taken)
        taken.add(item.name)


def _code(results: StoredStudy) -> str:
    began, ended = (
        git and git["commit"] + (" with uncommitted changes" if git["dirty"] else "")
        for git in (results.run.get("git"), results.record.git)
    )
    if began == ended:
        return f"Git commit {began}." if began else "No git commit is on record."
    return f"It began at git commit {began or 'unknown'}, and was finished at {ended or 'an unknown one'}."


def _page(analysis: Analysis, **parts: Any) -> str:
    record = analysis.record
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = importlib.resources.files("raylens.report").joinpath("page.html").read_text("utf-8")
    sources = {comparison.scenario.source for arm in analysis.arms for comparison in arm.tests.values()}
    channels = list(filter(None, [record.channels, record.split])) if sources != {"generated"} else []
    if not channels or "generated" in sources:
        channels.append(GENERATED)
    return environment.from_string(template).render(
        results=analysis.results,
        title=title(analysis),
        code=_code(analysis.results),
        failed=[trial for trial in [*record.trials, *record.proposals] if trial.status == "failed"],
        channels=[*record.sites, *channels],
        **parts,
    )
