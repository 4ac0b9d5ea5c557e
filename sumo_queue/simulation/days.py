"""Other days: the scenario's demand in other numbers.

A route file is one day. On another, the traffic that starts on a road is multiplied by two log-normal
factors of mean 1: one for the day, and one for the road. A listed trip is then made a Poisson number of
times, each up to `SHIFT` earlier or later, and a flow changes its rate. Whatever runs to a timetable stays.
"""

from __future__ import annotations

import gzip
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree
from xml.sax.saxutils import quoteattr

import numpy as np

from sumo_queue.signals.sumo_time import parse_time

#: Seconds by which a trip may move.
SHIFT = 150.0
#: Between a trip's id and the number of its repeat.
REPEAT = "~"
_SINGLE = ("vehicle", "trip", "person", "container")
_FLOWS = ("flow", "personFlow", "containerFlow")
_ORIGINS = ("from", "fromTaz", "fromJunction", "fromXY", "fromLonLat")
#: A stop with one of these is on a timetable, or waits for somebody.
_APPOINTMENTS = {"busStop", "trainStop", "until", "arrival", "triggered", "split", "join"}


@dataclass(frozen=True, slots=True)
class _Entry:
    """A trip or a flow."""

    tag: str
    attributes: dict[str, str]
    #: The XML between its tags.
    inside: str
    time: float
    #: Where it starts, or None if it is the same on every day.
    origin: str | None

    def text(self, attributes: Mapping[str, str]) -> str:
        written = "".join(f" {name}={quoteattr(value)}" for name, value in attributes.items())
        return f"<{self.tag}{written}>{self.inside}</{self.tag}>"


@dataclass
class _File:
    #: Types, routes and all else that is not demand, as XML.
    definitions: list[str] = field(default_factory=list)
    entries: list[_Entry] = field(default_factory=list)


def write_day(
    folder: Path, files: Mapping[str, Sequence[str]], window: tuple[float, float], seed: int, spread: float
) -> dict[str, tuple[str, ...]]:
    """Write the day of a seed beside the `files`, which lie above a worker's `folder`. Return its files."""
    named = (tuple(files.get(option, ())) for option in ("additional-files", "route-files"))
    demand, ridden = _read(folder.parent, *named, window[0])
    rng = np.random.default_rng(seed % 2**32)
    origins = sorted({entry.origin for file in demand.values() for entry in file.entries if entry.origin})
    level, *by_road = rng.lognormal(-(spread**2) / 2, spread, 1 + len(origins)).tolist()
    factors = {origin: level * factor for origin, factor in zip(origins, by_road, strict=True)}
    written = {}
    for name, file in demand.items():
        timed: list[tuple[float, str]] = []
        for entry in file.entries:
            if entry.origin is None or entry.attributes.get("id") in ridden:
                timed.append((entry.time, entry.text(entry.attributes)))
            elif entry.tag in _FLOWS:
                timed += _flow(entry, factors[entry.origin], rng)
            else:
                timed += _trips(entry, factors[entry.origin], window, rng)
        timed.sort(key=lambda pair: pair[0])
        root = "routes" if name in files.get("route-files", ()) else "additional"
        lines = [f"<{root}>", *file.definitions, *(text for _, text in timed), f"</{root}>"]
        written[name] = f"{folder.name}.{name.removesuffix('.gz')}"
        (folder.parent / written[name]).write_text("\n".join(lines), encoding="utf-8")
    return {option: tuple(written.get(name, name) for name in names) for option, names in files.items()}


def _trips(
    trip: _Entry, factor: float, window: tuple[float, float], rng: np.random.Generator
) -> Iterator[tuple[float, str]]:
    begin, end = window
    if not begin <= trip.time < end:
        yield trip.time, trip.text(trip.attributes)
        return
    for k in range(rng.poisson(factor)):
        time = rng.uniform(max(begin, trip.time - SHIFT), min(end, trip.time + SHIFT))
        time = max(math.floor(time * 100) / 100, begin)
        name = trip.attributes["id"] + (f"{REPEAT}{k}" if k else "")
        yield time, trip.text({**trip.attributes, "id": name, "depart": f"{time:.3f}"})


def _flow(flow: _Entry, factor: float, rng: np.random.Generator) -> Iterator[tuple[float, str]]:
    changed = {}
    for name, value in flow.attributes.items():
        if name == "period" and (poisson := re.fullmatch(r"\s*exp\((.*)\)\s*", value)):
            changed[name] = f"exp({float(poisson[1]) * factor:.9f})"
        elif name == "period":
            changed[name] = f"{max(parse_time(value) / factor, 0.001):.3f}"
        elif name == "probability" and float(value) * factor > 1:
            changed["period"] = f"exp({float(value) * factor:.9f})"
        elif name == "probability" or name.lower().endswith("perhour"):
            changed[name] = f"{float(value) * factor:.9f}"
        elif name == "number":
            changed[name] = str(rng.poisson(int(value) * factor))
        else:
            changed[name] = value
    if changed.get("number") != "0":
        yield flow.time, flow.text(changed)


@lru_cache(maxsize=1)
def _read(
    folder: Path, additional: tuple[str, ...], routes: tuple[str, ...], begin: float
) -> tuple[dict[str, _File], set[str]]:
    """The files that hold demand, and the vehicles that somebody is to ride. A worker reads them once."""
    files: dict[str, _File] = {}
    origins: dict[str, str | None] = {}
    ridden: set[str] = set()
    for name in (*additional, *routes):
        file, latest = _File(), -math.inf
        for element in _elements(folder, name):
            for inner in element.iter():
                ridden.update(inner.get("lines", "").split())
                if inner.tag in ("route", "routeDistribution") and "id" in inner.attrib:
                    origins[inner.attrib["id"]] = _origin(inner, origins)
            if element.tag not in (*_SINGLE, *_FLOWS):
                file.definitions.append(ElementTree.tostring(element, "unicode").strip())
                continue
            time = _departure(element, begin)
            # SUMO ignores what is out of order in a route file, and sorting must not bring it back.
            if time is not None and time < latest and name in routes:
                continue
            if time is not None and "line" not in element.attrib:
                latest = time
            inside = "".join(ElementTree.tostring(child, "unicode") for child in element)
            origin = None if time is None else _origin(element, origins)
            file.entries.append(
                _Entry(element.tag, dict(element.attrib), inside, latest if time is None else time, origin)
            )
        if file.entries:
            files[name] = file
    return files, ridden


def _elements(folder: Path, name: str) -> Iterator[ElementTree.Element]:
    """The children of a file's root, with those of included files and of <interval>s in their places."""
    with (gzip.open if name.endswith(".gz") else open)(folder / name, "rb") as file:
        root = ElementTree.parse(file).getroot()
    for element in root:
        if element.tag == "include":
            yield from _elements(folder, element.attrib["href"])
        elif element.tag == "interval":
            times = {key: value for key, value in element.items() if key in ("begin", "end")}
            for inner in element:
                if inner.tag in _FLOWS:
                    inner.attrib = times | inner.attrib
                yield inner
        else:
            yield element


def _departure(element: ElementTree.Element, begin: float) -> float | None:
    """None for one that waits to be boarded, loaded or split off."""
    text = element.get("begin" if element.tag in _FLOWS else "depart", "begin")
    try:
        return begin if text == "begin" else parse_time(text)
    except ValueError:
        return None


def _origin(element: ElementTree.Element, routes: Mapping[str, str | None]) -> str | None:
    """Where a trip, a flow or a route starts. None if it keeps a timetable, or depends on one."""
    found = []
    for inner in element.iter():
        booked = inner.tag == "stop" and _APPOINTMENTS & inner.attrib.keys()
        if booked or "line" in inner.attrib or inner.tag in ("ride", "transport"):
            return None
        named = [inner.get("route"), inner.get("refId"), *inner.get("routes", "").split()]
        found += [routes.get(name, name) for name in named if name]
        found += [inner.attrib[key] for key in _ORIGINS if key in inner.attrib]
        found += inner.get("edges", "").split()[:1]
    return None if None in found else next(iter(found), element.get("id"))
