"""What `optimize` and `evaluate` share: the flags that word their report, and their text in the terminal."""

from __future__ import annotations

import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sumo_queue.cli.terminal import print_table, say, say_written, warn

if TYPE_CHECKING:
    from sumo_queue.studies.evaluate import Evaluation
    from sumo_queue.studies.optimize import Optimization

#: The library's keywords that `add_presentation` sets.
PRESENTATION = ("units", "title", "names")


def add_presentation(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("report").add_argument
    add("--units", metavar="KIND", help="metric, or us for feet, miles and gallons (default metric)")
    add("--title", metavar="TEXT", help="heads the report and the sheets (default: the scenario's name)")
    add("--names", type=Path, metavar="FILE", help="a table of id,name for signals and roads")


def print_study(result: Optimization | Evaluation, written: Sequence[Path]) -> None:
    """The warnings, the opening sentences and one table. The scenario's warnings were shown as it loaded."""
    from sumo_queue.report.findings import study_finding
    from sumo_queue.report.pages.evidence import brief_table
    from sumo_queue.report.periods import periods_table
    from sumo_queue.report.study import Study
    from sumo_queue.studies.evaluate import Evaluation

    finding = study_finding(Study.of(result))
    shown = set(result.scenario.warnings)
    if sys.stdout.isatty():
        # Both streams go to one screen, where a warning that is in the opening would stand twice.
        shown.update(finding.notes)
    for warning in dict.fromkeys(result.warnings):
        if warning not in shown:
            warn(warning)
    say(finding.sentence, *finding.notes, "")
    table = result.comparison and brief_table(result.comparison)
    if not isinstance(result, Evaluation) and len(result.periods) > 1:
        table = periods_table(result)
    if table:
        print_table(table)
        say("")
    if not isinstance(result, Evaluation):
        say(result.spending)
    say_written(written)
