"""What an experiment found, in sentences and tables. The terminal and the page share them."""

from __future__ import annotations

import numpy as np

from sumo_queue.report.tables import Table
from sumo_queue.report.text import listed, number, plural
from sumo_queue.studies.experiment.result import Experiment, MethodTest

_CAPTIONS = {
    "searches": "Paired by search: those with the same start and search seed. This tests the methods.",
    "replications": "Paired by the test's seeds, with each method's plans averaged. This tests only the "
    "plans that were found: another search may find others.",
}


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
