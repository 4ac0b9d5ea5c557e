"""`demand`, whose product is a folder: the study, and then its files."""

from __future__ import annotations

from sumo_queue.report.results import check_output, write_results
from sumo_queue.scenario.times import Time
from sumo_queue.studies.demand import Dates, Files, fit_demand, one_path, paths
from sumo_queue.studies.demand.result import Demand
from sumo_queue.studies.progress import Progress
from sumo_queue.writing import StrPath


def demand(
    net: StrPath,
    counts: Files,
    *,
    output: StrPath | None = None,
    additional: Files = (),
    mapping: StrPath | None = None,
    date: Dates | None = None,
    begin: Time | None = None,
    end: Time | None = None,
    dead: str = "keep",
    classes: bool = False,
    simulate: bool = True,
    seed: int = 0,
    progress: Progress | None = None,
) -> Demand:
    """A scenario on the network `net` whose flows follow the turning counts in one or more files.

    The scenario and its report are written to `output`, if that is given. `mapping` is a file that settles
    ambiguous junctions and headings. `date` is a day, or several days or "weekdays" to average. Counts that
    look like a dead detector's are flagged, and with `dead="fill"` replaced by estimates. With `classes`,
    trucks, buses and pedestrians run as such. With `simulate`, one SUMO run gives the GEH of each movement
    and hour.
    """
    counts, additional = paths(counts, "counts"), paths(additional, "additional")
    if output is not None:
        # The run may take minutes, so a folder that will be refused is refused first.
        check_output(one_path(output, "output"), [one_path(net, "net"), *counts, *additional])
    result = fit_demand(
        net,
        counts,
        additional=additional,
        mapping=mapping,
        date=date,
        begin=begin,
        end=end,
        dead=dead,
        classes=classes,
        simulate=simulate,
        seed=seed,
        progress=progress,
    )
    if output is not None:
        write_results(result, output)
    return result
