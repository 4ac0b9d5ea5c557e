"""From turning counts to a scenario, checked against the counts in SUMO."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.sheets.counts import (
    Counts,
    Match,
    Streets,
    clock,
    match_counts,
    read_counts,
    read_mapping,
    read_streets,
)
from sumo_queue.signals.sumo_time import parse_time
from sumo_queue.simulation import seeds
from sumo_queue.studies.demand.detectors import estimate, find_outages
from sumo_queue.studies.demand.flows import fit_flows
from sumo_queue.studies.demand.recount import recount
from sumo_queue.studies.demand.result import Demand
from sumo_queue.studies.demand.roads import CountedRoads
from sumo_queue.studies.demand.scenario_files import scenario_files
from sumo_queue.studies.progress import Progress, begin_stage
from sumo_queue.writing import StrPath

Files = StrPath | Iterable[StrPath]


def fit_demand(
    net: StrPath,
    counts: Files,
    *,
    additional: Files,
    mapping: StrPath | None,
    date: datetime.date | str | None,
    begin: float | str | None,
    end: float | str | None,
    dead: str,
    simulate: bool,
    seed: int,
    progress: Progress | None,
) -> Demand:
    """All of `sumo_queue.demand` but the writing."""
    if dead not in ("keep", "fill"):
        raise InputError(f"dead is 'keep' or 'fill', not {dead!r}.")
    net, sheets, more = Path(net), paths(counts), paths(additional)
    if not sheets:
        raise InputError("Name a file of counts.")
    for path in more:
        if not path.is_file():
            raise InputError(f"{path} does not exist.")
    day = None if date is None else _day(date)
    read = read_counts(sheets, day, _time("begin", begin, 0.0), _time("end", end, math.inf))
    streets = read_streets(net)
    matches, doubts = match_counts(read, streets, () if mapping is None else read_mapping(Path(mapping)))
    rows = {movement: k for k, movement in enumerate(read.movements)}
    movements = tuple(match.movement for match in matches)
    table = replace(read, movements=movements, vehicles=read.vehicles[[rows.pop(m) for m in movements]])
    left_out = {m: total for m, k in rows.items() if (total := float(np.nansum(read.vehicles[k])))}

    outages, suspect = find_outages(table, [match.junction for match in matches])
    missing = np.isnan(table.vehicles)
    likely = estimate(table, missing | suspect)
    target = likely if dead == "fill" else np.where(missing, likely, table.vehicles)
    routes, imbalances = fit_flows(CountedRoads(streets, matches), target)
    if not routes:
        raise InputError("The counts add up to less than one vehicle.")
    files, run = scenario_files(net, more, table, routes), None
    if simulate:
        done = begin_stage(progress, "Running SUMO", 1)
        run = recount(files, table, matches, seeds(seed, "counts", 1)[0])
        done()
    return Demand(
        name=f"{sheets[0].name} on {net.name}",
        inputs=(net, *sheets, *more, *paths(mapping or ())),
        streets=streets,
        counts=table,
        suspect=suspect,
        matches=matches,
        left_out=left_out,
        outages=outages,
        routes=routes,
        imbalances=imbalances,
        files=files,
        run=run,
        settings={
            "command": "demand",
            "date": day and str(day),
            "dead": dead,
            "simulate": simulate,
            "seed": seed,
        },
        warnings=(*read.warnings, *doubts, *_gaps(table, matches), *_uncounted(streets, matches)),
    )


def paths(given: Files) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given]


def _day(given: datetime.date | str) -> datetime.date:
    try:
        return datetime.datetime.fromisoformat(str(given)).date()
    except ValueError:
        raise InputError(f"The date '{given}' is not in the form 2024-03-19.") from None


def _time(name: str, given: float | str | None, default: float) -> float:
    if given is None:
        return default
    try:
        return parse_time(f"{given}:00" if str(given).count(":") == 1 else given)
    except ValueError:
        raise InputError(f"{name} '{given}' is not a time. Write 7:30, or seconds, as in 27000.") from None


def _gaps(counts: Counts, matches: Sequence[Match]) -> Iterator[str]:
    missing = np.isnan(counts.vehicles)
    for junction in dict.fromkeys(match.junction for match in matches):
        rows = [k for k, match in enumerate(matches) if match.junction == junction]
        if len(gaps := np.argwhere(missing[rows].T)):
            interval, row = gaps[0]
            yield (
                f"Junction {junction} lacks {len(gaps):,} of its {missing[rows].size:,} counts, first "
                f"{matches[rows[row]].movement.label} at {clock(counts.begins[interval])}. They are "
                "estimated from the counts before and after."
            )


def _uncounted(streets: Streets, matches: Sequence[Match]) -> Iterator[str]:
    counted = {node for match in matches for node in match.nodes}
    if signals := [signal for signal, nodes in streets.signals.items() if not nodes & counted]:
        yield (
            f"{len(signals):,} of the network's signals have no counts, and so no traffic of their own: "
            f"{', '.join(signals[:5])}{', ...' * (len(signals) > 5)}. Leave them out of a study with --skip."
        )
    used = {pair for match in matches for pair in zip(match.edges, match.edges[1:], strict=False)}
    idle = [
        f"{source} to {target}"
        for source, target, u_turn in streets.turns.edges(data="u_turn")
        if streets.edges[source].stop in counted and not u_turn and (source, target) not in used
    ]
    if idle:
        yield (
            f"At the counted junctions, no vehicle was counted on {len(idle):,} of the network's turns: "
            f"{', '.join(idle[:5])}{', ...' * (len(idle) > 5)}. They get no traffic."
        )
