"""The report of `experiment`: which method leads, how fast each converges, and the tests between them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sumo_queue.report.charts import GREY, SERIES, drawing
from sumo_queue.report.content import Chart, Data, Finding, Report, Section, Table
from sumo_queue.studies.experiment.result import Experiment, MethodTest, Search
from sumo_queue.text import listed, number, plural, shorten

_CONVERGENCE = (
    "The plan that led after so many runs, scored on seeds that no search used. A line is the mean of a "
    "method's searches, and its band reaches from the best of them to the worst."
)
_CDFS = "The final plans. A thin curve is one search's plan, and a thick one all those of its method."
_CAPTIONS = {
    "searches": "Paired by search: those with the same start and search seed. This tests the methods.",
    "replications": "Paired by the test's seeds, with each method's plans averaged. This tests only the "
    "plans that were found: another search may find others.",
}
#: Methods may find the same plan, so each line must show on top of the one before.
_DASHES = ("-", "--", ":", "-.")


def experiment_report(result: Experiment) -> Report:
    sentence, *notes = experiment_sentences(result)
    methods, curves, scores = (
        methods_table(result),
        Data.of(result.convergence()),
        Data.of(result.replications()),
    )
    # As a number, a small p-value would be rounded to 0.
    tests = result.tests()
    tests["p_value"] = tests.p_value.map("{:.6g}".format, na_action="ignore")
    plans = {_plan_file(k, search): search for k, search in enumerate(result.searches, 1)}
    searches = [
        {
            **{name: getattr(search, name) for name in ("scenario", "method", "start", "search_seed")},
            "sumo_runs": search.sumo_runs,
            "objective": float(search.final.mean()),
            "plan": file,
        }
        for file, search in plans.items()
    ]
    charts = [
        Chart("convergence", convergence(result), curves, _CONVERGENCE, png="convergence.png"),
        Chart("cdf", final_cdfs(result), scores, _CDFS, png="cdf.png"),
    ]
    return Report(
        command="experiment",
        title="Experiment",
        subject=listed(list(result.present)),
        finding=Finding(sentence, notes=tuple(notes)),
        settings=result.settings,
        warnings=result.warnings,
        sections=[Section("The methods", [methods, *charts]), Section("Paired tests", tests_tables(result))],
        brief=[methods],
        record={
            "present": {name: float(present.mean()) for name, present in result.present.items()},
            "searches": searches,
        },
        files={
            "convergence.csv": curves,
            "replications.csv": scores,
            "scores.csv": Data.of(result.scores()),
            "present.csv": Data.of(result.present_replications()),
            "history.csv": Data.of(result.history()),
            "tests.csv": Data.of(tests),
            **{file: search.plan for file, search in plans.items()},
        },
        inputs=result.inputs,
    )


def _plan_file(number: int, search: Search) -> str:
    """The number keeps two searches apart, whatever the file system makes of their names."""
    words = f"{search.scenario}_{search.method}_{search.start}_{search.search_seed}"
    return f"final-plans/{number:03}_{re.sub(r'[^A-Za-z0-9_-]+', '-', words)[:120]}.add.xml"


def experiment_sentences(result: Experiment) -> list[str]:
    """For each scenario, which method leads, and which others it is not shown to beat."""
    sentences, measure = [], result.measure
    for scenario, present in result.present.items():
        methods = result.by_method(scenario)
        means = {name: float(np.mean([search.final for search in own])) for name, own in methods.items()}
        best = min(means, key=means.__getitem__)
        value, before = (f"{mean:,.2f} {measure.unit}".strip() for mean in (means[best], present.mean()))
        sentence = (
            f"On {scenario}, {best} {'leads' if len(means) > 1 else 'ends'} after "
            f"{plural(result.settings['budget'], 'run')}: {measure.words} is {value}, against "
            f"{before} under the present timing."
        )
        # A lead must outlast both the chance in the searches and that in the test's seeds.
        unclear = {
            test.second if test.first == best else test.first: None
            for test in result.method_tests(scenario)
            if best in (test.first, test.second) and test.change.verdict == "unclear"
        }
        if unclear:
            sentence += f" Its lead over {listed(list(unclear))} may be chance."
        elif len(means) > 1:
            sentence += " Its lead is significant."
        sentences.append(sentence)
    if len(result.searches) == len({(search.scenario, search.method) for search in result.searches}):
        sentences.append("One search is one draw, so use more --search-seeds or --starts to judge a method.")
    return sentences


def methods_table(result: Experiment) -> Table:
    rows = []
    for scenario, present in result.present.items():
        rows.append([scenario, "present timing", "", number(float(present.mean()), 2), "", ""])
        for name, searches in result.by_method(scenario).items():
            means = [float(search.final.mean()) for search in searches]
            figures = (number(float(pick(means)), 2) for pick in (np.mean, np.min, np.max))
            rows.append([scenario, name, str(len(searches)), *figures])
    caption = (
        f"{result.measure.words.capitalize()} of each search's final plan, over "
        f"{plural(result.settings['replications'], 'replication')} on seeds that no search used."
    )
    return Table(["Scenario", "Method", "Searches", "Mean", "Best", "Worst"], rows, (0, 1), caption)


def tests_tables(result: Experiment) -> list[Table]:
    tests = [test for scenario in result.present for test in result.method_tests(scenario)]
    header = ["Scenario", "First − second", "Pairs", "Mean", "95% interval", "t", "p"]
    return [
        Table(header, rows, (0, 1), caption)
        for paired_by, caption in _CAPTIONS.items()
        if (rows := [_test_cells(test) for test in tests if test.paired_by == paired_by])
    ]


def _test_cells(test: MethodTest) -> list[str]:
    change = test.change
    mean, low, high = (number(value, 2, signed=True) for value in (change.mean, change.low, change.high))
    interval = "n/a" if change.low is None else f"{low} to {high}"
    p_value = "n/a" if change.p_value is None else f"{change.p_value:.2g}"
    pair = f"{test.first} − {test.second}"
    return [test.scenario, pair, str(test.pairs), mean, interval, number(change.t, 2), p_value]


def convergence(result: Experiment) -> Figure:
    """A panel for each scenario."""
    return _panels(result, _draw_convergence)


def final_cdfs(result: Experiment) -> Figure:
    return _panels(result, _draw_cdfs)


def _panels(result: Experiment, draw: Any) -> Figure:
    count = len(result.present)
    columns = min(count, 2)
    rows = -(-count // columns)
    with drawing(0.6 + 3.0 * rows) as figure:
        panels = figure.subplots(rows, columns, squeeze=False).ravel()
        for axes, scenario in itertools.zip_longest(panels, result.present):
            if scenario is None:
                axes.remove()
                continue
            draw(axes, result, scenario)
            axes.set(title=shorten(scenario, 48))
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _methods(result: Experiment, scenario: str) -> Iterator[tuple[str, list[Search], dict[str, Any]]]:
    styles = zip(itertools.cycle(SERIES), itertools.cycle(_DASHES))
    for (name, searches), (colour, dashes) in zip(result.by_method(scenario).items(), styles, strict=False):
        # matplotlib leaves a label that starts with an underscore out of the legend.
        yield f" {shorten(name)}", searches, {"color": colour, "linestyle": dashes}


def _draw_convergence(axes: Axes, result: Experiment, scenario: str) -> None:
    axes.axhline(float(result.present[scenario].mean()), color=GREY, linewidth=1, label="present timing")
    for name, searches, style in _methods(result, scenario):
        runs = list(searches[0].scores)
        means = np.array([[scores.mean() for scores in search.scores.values()] for search in searches])
        # A leader holds until the next one is scored, so the line goes in steps.
        axes.step(runs, means.mean(axis=0), where="post", marker="o", markersize=3, label=name, **style)
        low, high = means.min(axis=0), means.max(axis=0)
        axes.fill_between(runs, low, high, step="post", color=style["color"], alpha=0.15, linewidth=0)
    axes.set(xlabel="SUMO runs", ylabel=_objective(result))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_cdfs(axes: Axes, result: Experiment, scenario: str) -> None:
    axes.ecdf(result.present[scenario], color=GREY, linewidth=1, label="present timing")
    for name, searches, style in _methods(result, scenario):
        for search in searches if len(searches) > 1 else ():
            axes.ecdf(search.final, color=style["color"], linewidth=0.6, alpha=0.45)
        axes.ecdf(np.concatenate([search.final for search in searches]), label=name, **style)
    axes.set(xlabel=_objective(result), ylabel="Share of replications", ylim=(-0.02, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _objective(result: Experiment) -> str:
    words, unit = result.measure.words.removeprefix("the ").capitalize(), result.measure.unit
    return f"{words} ({unit})" if unit else words
