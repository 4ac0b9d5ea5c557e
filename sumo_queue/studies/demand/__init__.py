"""From counts to a scenario, checked against the counts in SUMO."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from sumo_queue.errors import InputError
from sumo_queue.scenario.net import read_roads
from sumo_queue.scenario.roads import Roads
from sumo_queue.sheets.counts import Counts, Match, match_counts, read_counts, read_mapping
from sumo_queue.sheets.counts.intervals import Choice
from sumo_queue.signals.sumo_time import given_time
from sumo_queue.simulation import seeds
from sumo_queue.studies.demand.detectors import estimate, find_outages, find_spikes, without
from sumo_queue.studies.demand.flows import CountedRoads, Route, by_type, fit_types, where_allowed
from sumo_queue.studies.demand.links import CountedLinks
from sumo_queue.studies.demand.result import Demand, peak_hours
from sumo_queue.studies.demand.scenario import (
    named_network,
    recount,
    scenario_files,
    walked_without_crossing,
    walks,
)
from sumo_queue.studies.options import DemandOptions
from sumo_queue.studies.progress import begin_stage
from sumo_queue.text import listed, time_of_day
from sumo_queue.writing import StrPath

Files = StrPath | Iterable[StrPath]
Dates = datetime.date | str | Iterable[datetime.date | str]
#: The most days that a range of dates may cover.
_LONGEST = 3660
#: The share by which the flows may miss a link's count without a warning.
_NEAR = 0.02


def fit_demand(net: Path, sheets: Sequence[Path], more: Sequence[Path], options: DemandOptions) -> Demand:
    """All of `sumo_queue.demand` but the writing. `more` are the additional files."""
    dead, classes = options.dead, options.classes
    if dead not in ("keep", "fill"):
        raise InputError(f"dead is 'keep' or 'fill', not {dead!r}.")
    if not sheets:
        raise InputError("Name a file of counts.")
    for path in more:
        if not path.is_file():
            raise InputError(f"{path} does not exist.")
    days = _days(options.date)
    mappings = [] if options.mapping is None else [one_path(options.mapping, "mapping")]
    mapped = [entry for path in mappings for entry in read_mapping(path)]
    begin = 0.0 if options.begin is None else given_time(options.begin, "begin")
    end = math.inf if options.end is None else given_time(options.end, "end")
    read = read_counts(sheets, days, begin, end, mapped)
    roads = read_roads(net)
    matches, doubts = match_counts(read, roads, mapped)
    table = read.of([match.movement for match in matches])
    missing = np.isnan(table.vehicles)
    links = CountedLinks(roads, matches, missing)
    matches, turns = links.named, links.turns
    junctions = [match.junction for match in matches]
    totals = zip(read.movements, np.nansum(read.vehicles, axis=1).tolist(), strict=True)
    left_out = {movement: total for movement, total in totals if total and movement not in table.movements}

    spikes, spiked = find_spikes(table, junctions)
    outages, suspect = find_outages(without(table, spiked), junctions)
    suspect &= ~spiked
    likely = estimate(table, missing | suspect | spiked)
    target = np.where(missing | suspect if dead == "fill" else missing, likely, table.vehicles)
    types = by_type(table, target) if classes else {"": target}
    fitted = {name: links.fit(vehicles) for name, vehicles in types.items()}
    volumes = np.sum(list(fitted.values()), axis=0)
    if not turns:
        raise InputError("None of the counted roads leads to a junction or from one.")
    tubes = frozenset(match.edges[0] for match in matches if not match.edges[1:])
    routes, imbalances = fit_types(CountedRoads(roads, turns, tubes), fitted)
    if not routes:
        raise InputError("The counts add up to less than one vehicle.")
    routes, barred = where_allowed(routes, roads)
    on_foot = tuple(walks(table, roads, matches))
    counted = walked_without_crossing(table, roads, matches)
    network = named_network(net, table, roads, matches)
    files, run = scenario_files(network, more, table, routes, on_foot if classes else (), counted), None
    if options.simulate:
        done = begin_stage(options.progress, "Running SUMO", 1)
        run = recount(files, table, matches, *seeds(options.seed, "counts", 1))
        done()
    warnings = [*read.warnings, *doubts, *barred, *_gaps(table, matches), *_uncounted(roads, turns)]
    warnings += _unmet(table, matches, routes)
    return Demand(
        name=f"{sheets[0].name} on {net.name}",
        inputs=(net, *sheets, *more, *mappings),
        roads=roads,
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
            "date": days if days == "weekdays" else ",".join(map(str, days)) or None,
            "dead": dead,
            "classes": classes,
            "simulate": options.simulate,
            "seed": options.seed,
        },
        warnings=tuple(warnings),
        spikes=spikes,
        spiked=spiked,
        peaks=tuple(peak_hours(table, matches, turns, volumes)),
        walks=on_foot,
        assumed=tuple(links.assumed(volumes)),
    )


def one_path(given: object, name: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name} is a file's path, not {given!r}.")
    return Path(given)


def paths(given: Files, name: str) -> list[Path]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    return [one_path(path, name) for path in (given if is_many else [given])]  # type: ignore[union-attr]


def _days(given: Dates | None) -> Choice:
    """From dates, ranges such as 2024-03-19..2024-03-21, or the word weekdays."""
    if given is None:
        return ()
    items = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    texts = [text.strip().lower() for item in items for text in str(item).split(",")]
    if texts in (["weekdays"], ["weekday"]):
        return "weekdays"
    days = set()
    for text in texts:
        try:
            first, last = (
                datetime.datetime.fromisoformat(part).date() for part in (text.split("..") * 2)[:2]
            )
        except ValueError:
            raise InputError(
                f"The date '{text}' is not in the form 2024-03-19. Several have commas between them, a "
                "range is 2024-03-19..2024-03-21, and weekdays stands alone."
            ) from None
        if not 0 <= (last - first).days <= _LONGEST:
            raise InputError(f"The range of dates '{text}' must run forwards, for at most ten years.")
        days |= {first + datetime.timedelta(k) for k in range((last - first).days + 1)}
    return sorted(days)


def _gaps(counts: Counts, matches: Sequence[Match]) -> Iterator[str]:
    missing = np.isnan(counts.vehicles)
    for junction in dict.fromkeys(match.junction for match in matches):
        rows = [k for k, match in enumerate(matches) if match.junction == junction]
        if len(gaps := np.argwhere(missing[rows].T)):
            interval, row = gaps[0]
            yield (
                f"Junction {junction} lacks {len(gaps):,} of its {missing[rows].size:,} counts, first "
                f"{matches[rows[row]].movement.label} at {time_of_day(counts.begins[interval])}. They are "
                "estimated from the other counts."
            )


def _unmet(counts: Counts, matches: Sequence[Match], routes: Sequence[Route]) -> Iterator[str]:
    links = {match.edges[0]: k for k, match in enumerate(matches) if not match.edges[1:]}
    carried, misses = np.zeros(counts.vehicles.shape), []
    for route in routes:
        for edge in (edge for edge in route.edges if edge in links):
            carried[links[edge]] += route.vehicles
    for k in links.values():
        for hour in np.unique(counts.hours):
            within = (counts.hours == hour) & ~np.isnan(counts.vehicles[k])
            counted, ours = counts.vehicles[k, within].sum(), carried[k, within].sum()
            if abs(ours - counted) > max(_NEAR * counted, 2):
                misses.append((abs(ours - counted), matches[k].edges[0], hour, counted, ours))
    if misses:
        _, edge, hour, counted, ours = max(misses)
        yield (
            f"The flows miss {len(misses):,} of the links' hourly counts by over {_NEAR:.0%}, since the "
            f"other counts disagree with them. The worst is {edge} from {time_of_day(hour)}, with "
            f"{ours:,.0f} vehicles for {counted:,.0f}."
        )


def _uncounted(roads: Roads, matches: Sequence[Match]) -> Iterator[str]:
    counted = {node for match in matches for node in match.nodes}
    if signals := [signal for signal, nodes in roads.signals.items() if not nodes & counted]:
        yield (
            f"{len(signals):,} of the network's signals have no counts, and so no traffic of their own: "
            f"{listed(signals, 5)}. Leave them out of a study with --skip."
        )
    used = {pair for match in matches for pair in zip(match.edges, match.edges[1:], strict=False)}
    idle = [
        f"{source} to {target}"
        for source, target, turn in roads.car_graph.edges(data="turn")
        if roads.edges[source].stop in counted and not turn.is_u_turn and (source, target) not in used
    ]
    if idle:
        yield (
            f"At the counted junctions, no vehicle was counted on {len(idle):,} of the network's turns: "
            f"{listed(idle, 5)}. They get no traffic."
        )
