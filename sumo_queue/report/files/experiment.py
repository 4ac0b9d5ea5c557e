"""The files of `experiment`."""

from __future__ import annotations

import re
from pathlib import Path

from sumo_queue.report.experiment_findings import experiment_sentences, methods_table, tests_tables
from sumo_queue.report.figures.charts import png
from sumo_queue.report.figures.experiment import convergence, final_cdfs
from sumo_queue.report.files import records
from sumo_queue.report.pages.page import Chart, Section, render_page
from sumo_queue.report.pages.plans import settings_section
from sumo_queue.report.tables import write_csv
from sumo_queue.report.text import listed
from sumo_queue.studies.experiment.result import Experiment, Search
from sumo_queue.writing import write_atomic

FORMAT = 1
_CONVERGENCE = (
    "The plan that led after so many runs, scored on seeds that no search used. A line is the mean of a "
    "method's searches, and its band reaches from the best of them to the worst."
)
_CDFS = "The final plans. A thin curve is one search's plan, and a thick one all those of its method."


def write_experiment(result: Experiment, folder: Path) -> None:
    for name in ("convergence", "replications", "tests"):
        table = getattr(result, name)()
        write_csv(folder / f"{name}.csv", list(table.columns), table.to_numpy(dtype=object).tolist())
    (folder / "final-plans").mkdir()
    for k, search in enumerate(result.searches, 1):
        search.plan.write(folder / _plan_file(k, search))
    curves, cdfs = convergence(result), final_cdfs(result)
    write_atomic(folder / "convergence.png", png(curves))
    write_atomic(folder / "cdf.png", png(cdfs))
    finding, *notes = experiment_sentences(result)
    page = render_page(
        title="Experiment",
        scenario=listed(list(result.present)),
        finding=finding,
        notes=[*notes, *result.warnings],
        sections=[
            Section("The methods", [methods_table(result), Chart(curves, _CONVERGENCE), Chart(cdfs, _CDFS)]),
            Section("Paired tests", tests_tables(result)),
            settings_section(result.settings, ()),
        ],
    )
    write_atomic(folder / "report.html", page)
    write_atomic(folder / "result.json", records.to_json(_record(result)))


def _plan_file(number: int, search: Search) -> str:
    """The number keeps two searches apart, whatever the file system makes of their names."""
    words = f"{search.scenario}_{search.method}_{search.start}_{search.search_seed}"
    return f"final-plans/{number:03}_{re.sub(r'[^A-Za-z0-9_-]+', '-', words)[:120]}.add.xml"


def _record(result: Experiment) -> dict[str, object]:
    searches = [
        {
            **{name: getattr(search, name) for name in ("scenario", "method", "start", "search_seed")},
            "sumo_runs": search.sumo_runs,
            "objective": float(search.final.mean()),
            "plan": _plan_file(k, search),
        }
        for k, search in enumerate(result.searches, 1)
    ]
    return {
        "format": FORMAT,
        "command": "experiment",
        "summary": " ".join(experiment_sentences(result)),
        "present": {name: float(scores.mean()) for name, scores in result.present.items()},
        "searches": searches,
        "settings": dict(result.settings),
        "warnings": list(result.warnings),
        "versions": records.versions(),
    }
