"""The columns that name a table's rows: their time, junction, movement and class."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from sumo_queue.sheets.counts import spelling
from sumo_queue.sheets.counts.words import NOTHING, read_label, words

_PLACE = "int|intersection|junction|node|signal|site|location|device|tls?"
_AROUND_TIME = r"\d+|min(ute)?s?|count|interval|period|bin|hour|quarter|time|date|local|of|at|day|hh|mm|[ap]m"
#: Each role by its name, in lower case and without spaces or punctuation.
_ROLES = {
    "date": "(count|survey|study|start)?date|dateofcount",
    "year": "year|yr",
    "month": "month",
    "day": "day",
    "minute": "minute|mm",
    "half": "ampm|meridiem",
    "from": "from",
    "to": "to",
    "junction": f"({_PLACE})(id|no|number|code)",
    "name": f"({_PLACE}|study)(name)?",
    "id": "id",
    "approach": "approach(name)?",
    "direction": "(approach|travel)?dir(ection)?(oftravel)?|bound|heading",
    "leg": "(from|entry|approach)?(leg|arm)|entrance|origin|fromdirection",
    "entry": "entry(dir|direction)?(name)?",
    "exit": "(to|exit)(leg|arm)|exit(dir|direction)?(name)?|destination|todirection",
    "turn": "turn(ing)?(movement|type|direction|motion)?|move(ment(type|name)?)?|mvm?t|mano?euv(er|re)",
    "source": "edgerelationfrom|fromedge",
    "target": "edgerelationto|toedge",
    "class": "(vehicle|veh)?(class(ification)?|category)(name)?|(vehicle|veh|v|lane|user)type|mode",
    "unit": "units?",
    "lane": "lane(no|number|id)?|detector(id)?|channel",
    "street": "(street|road)(name)?",
    "end": f"({_AROUND_TIME})*(end(s|ing)?|until|to)({_AROUND_TIME})*(s|sec)?",
    "begin": f"({_AROUND_TIME})*(time|stamp|start(s|ing)?|begin(s|ning)?|from)({_AROUND_TIME})*(s|sec)?",
    "period": r"(\d+min(ute)?)?(interval|period|bin)|hour|hh",
}
#: A longer heading is a sentence, and the patterns above would take long to fail on it.
_LONGEST = 40


@lru_cache(maxsize=4096)
def role_of(text: str) -> str:
    """The role that a heading names, with or without what it has in brackets."""
    for name in (text, re.sub(r"\(.*\)|\[.*\]", "", text)):
        letters = re.sub(r"\d+", "0", "".join(words(name.replace("#", " no"))))
        if len(letters) <= _LONGEST:
            for role, pattern in _ROLES.items():
                if re.fullmatch(pattern, letters):
                    return role
    return ""


def is_count(text: str) -> bool:
    """Whether a heading is "Count", "Volume (veh)" or the like."""
    return text.lower() == "n" or (bool(words(text)) and read_label(text)._replace(summary=False) == NOTHING)


def find_roles(names: Mapping[int, Sequence[str]], cells: Mapping[int, Sequence[str]]) -> dict[str, int]:
    """The column of each role. `names` has each column's headings from the lowest, and `cells` its entries.

    A name alone does not settle it: "From" may hold times, legs or edges, and a column may have no name.
    """
    named = {
        c: role_of(" ".join(texts[::-1])) or "".join(map(role_of, texts[:1])) for c, texts in names.items()
    }
    roles = _time_roles(named, names, cells)
    for c, role in named.items():
        if c not in roles.values() and cells[c]:
            role = role if role not in ("begin", "end", "period", "") else _by_content(cells[c])
            # An entry or an exit may have one column for its street, and another for its direction.
            if role in ("entry", "exit") and _are_ways(cells[c]):
                roles[role] = c
            roles.setdefault(role, c)
    roles.pop("", None)
    if {"from", "to"} <= set(roles) and "turn" not in roles and not _are_ways(cells[roles["from"]]):
        roles["source"], roles["target"] = roles.pop("from"), roles.pop("to")
    if "day" in roles and "date" not in roles and all(map(spelling.DATE.search, cells[roles["day"]][:1])):
        roles["date"] = roles.pop("day")
    junction = next((roles[role] for role in ("junction", "name", "id") if role in roles), None)
    if junction is not None and (
        junction != roles.get("id") or len(set(cells[junction])) < len(cells[junction])
    ):
        roles["junction"] = junction
    return roles


def _time_roles(
    named: Mapping[int, str], names: Mapping[int, Sequence[str]], cells: Mapping[int, Sequence[str]]
) -> dict[str, int]:
    clocks = [c for c in named if 2 * sum(map(spelling.is_clock, cells[c])) >= max(len(cells[c]) / 2, 1)]
    timed = [c for c in named if c in clocks or any(text[:1].isdigit() for text in cells[c])]
    roles: dict[str, int] = {}
    for role in ("begin", "end"):
        found = [c for c in timed if named[c] == role]
        if found:
            # "Start date and time" may stand beside the time of each row.
            roles[role] = max(found, key=lambda c: len(set(cells[c])))
    edges = "turn" not in named.values() and {"from", "to"} <= set(named.values()) and bool(roles)
    for role, name in (("begin", "from"), ("end", "to")):
        for c in timed:
            if named[c] == name and not edges:
                roles.setdefault(role, c)
    unnamed = [c for c in clocks if c not in roles.values()]
    if not roles:
        periods = [c for c in timed if named[c] == "period"]
        dates = [c for c in timed if named[c] == "date" and not all(map(str.isdigit, cells[c]))]
        bare = [c for c in timed[:1] if not names[c] and _are_bare_times(cells[c])]
        found = sorted(unnamed, key=lambda c: named[c] == "date") + periods + bare
        found += [c for c in dates if any(spelling.figure(text) for text in cells[c])]
        roles = {"begin": found[0]} if found else {}
    if "begin" in roles and "end" not in roles:
        for c in unnamed:
            if 0 < c - roles["begin"] <= 2 and not names[c]:
                roles.setdefault("end", c)
    return roles


def _are_bare_times(cells: Sequence[str]) -> bool:
    digits = [text for text in cells if text.isdigit()]
    return len(digits) > 1 and all(re.fullmatch(r"[012]?\d[0-5][05]", text) for text in digits)


def _are_ways(cells: Sequence[str]) -> bool:
    return all(read_label(text, "leg").approach and not read_label(text).street for text in set(cells))


def _by_content(cells: Sequence[str]) -> str:
    """The role of a column whose heading does not give one."""
    texts = set(cells)
    if all(re.fullmatch(r"[ap]\.?m\.?( peak)?", text, re.IGNORECASE) for text in texts):
        return "half"
    if 2 * sum(bool(spelling.DATE.search(text)) and len(text) < 30 for text in cells) > len(cells):
        return "" if any(map(spelling.is_clock, cells)) else "date"
    if any(text[0].isdigit() for text in texts):
        return ""
    labels = [read_label(text) for text in texts]
    said = [label for label in labels if not label.unknown]
    if len(said) == len(labels) or len(said) > max(len(labels) / 2, 1):
        if sum(bool(label.turn) for label in said) > 1:
            return "turn"
        if sum(bool(label.approach or label.compass) for label in said) > 1:
            return "approach"
        if len(said) > 1 and any(label.type for label in said):
            return "class"
        if all(label.rate for label in said):
            return "unit"
    return ""
