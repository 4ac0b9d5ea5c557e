"""What the columns of a count sheet hold, from their names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

_COLUMNS = {
    "date": "date|countdate|surveydate|startdate",
    "begin": "(interval|period|bin)?(time|start|begin|beginning|starting)(time)?|datetime|"
    "time(start|begin|stamp|ofday|period|interval|from)",
    "end": "(interval|period|bin|hour|time)?end(ing)?(time)?|to(time)?|timeto",
    "junction": "(int|intersection|junction|node|signal|site|location|tls?)(id|no|number)",
    "approach": "approach(dir|direction)?|dir|direction(oftravel)?|bound|leg|arm",
    "turn": "turn(ing)?(movement|type|direction)?|movement(type)?|mvmt|mvt|move",
    "count": "(edgerelation|vehicle|veh)?(count|volume)s?|vol|vehicles|veh",
    "source": "edgerelationfrom|fromedge",
    "target": "edgerelationto|toedge",
    "class": "(vehicle|veh)?class(ification)?|vehicletype|vtype|mode",
}
#: Names that stand in for those above where a sheet has nothing better.
_SECOND_BEST = {
    "begin": "interval|period|hour(beginning|starting)?|from(time)?",
    "junction": "(int|intersection|junction|node|signal|site|location|tls?)(name)?|id",
    "count": "total|value|flow|n",
}
_COMPASS = {"north": "n", "south": "s", "east": "e", "west": "w"}
_OPPOSITE = str.maketrans("nsew", "snwe")
_TURNS = {
    "U": "u|ut|uturns?",
    "L2": "l2|hardleft|sharpleft",
    "L": "l|lt|left(turns?)?",
    "T": "t|th|thru|through|s|straight|ahead",
    "R": "r|rt|right(turns?)?",
    "R2": "r2|hardright|sharpright",
}
_NOT_CARS = "ped|bike|bicycle|cyclist|crosswalk|xwalk"
#: Columns and rows that are not movements of vehicles.
_OTHER = re.compile(r"tot|sum$|^all$|phf|^(nb|sb|eb|wb)(p|app|all)$")


@dataclass(frozen=True)
class Header:
    #: The position of each column named in `_COLUMNS`.
    columns: Mapping[str, int]
    #: In a wide sheet, each movement's position with its approach, unless the rows name that, and its turn.
    movements: Sequence[tuple[int, str, str]]
    names: Sequence[str]

    def unknown(self) -> list[int]:
        used = {*self.columns.values(), *(position for position, *_ in self.movements)}
        return [k for k, name in enumerate(self.names) if name and k not in used and not is_other(name)]


@lru_cache(maxsize=4096)
def _letters(text: str) -> str:
    """A name without its case, punctuation, or unit in brackets."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", text.lower().replace("#", "no"))


def is_other(text: str) -> bool:
    return bool(_OTHER.search(_letters(text)) or re.search(_NOT_CARS, text.lower()))


@lru_cache(maxsize=4096)
def movement(text: str) -> tuple[str, str] | None:
    """The approach and turn of NBL, "Northbound Left" or "From South, left". The turn may be empty."""
    if re.search(_NOT_CARS, text.lower()):
        return None
    letters = _letters(text)
    for word, letter in _COMPASS.items():
        letters = letters.replace(word, letter)
    way = "(ne|nw|se|sw|n|s|e|w)"
    forms = (f"{way}(?:bound|b)(?:approach)?", "(ne|nw|se|sw)", f"from{way}", f"{way}(?:leg|arm)")
    for k, form in enumerate(forms):
        for turn, spelling in (*_TURNS.items(), ("", "")):
            if found := re.fullmatch(f"{form}(?:{spelling})", letters):
                # Traffic from the north leg is southbound.
                return (found[1].translate(_OPPOSITE) if k > 1 else found[1]).upper().ljust(2, "B"), turn
    return None


def read_header(row: Sequence[str], above: Sequence[str] = ()) -> Header | None:
    """The header that `row` is, if any. Its approaches may be in merged cells of the row `above`."""
    if sum(cell[:1].isdigit() for cell in row) > len(row) / 3:
        return None
    names, approach = [], ""
    for k, name in enumerate(row):
        if over := above[k] if k < len(above) else "":
            approach = over if movement(over) else ""
        joined = f"{approach} {name}"
        names.append(joined if name and movement(joined) else name or over * (not approach))
    columns: dict[str, int] = {}
    for patterns in (_COLUMNS, _SECOND_BEST):
        for role, pattern in patterns.items():
            found = [k for k, name in enumerate(names) if re.fullmatch(pattern, _letters(name))]
            if found:
                columns.setdefault(role, found[0])
    movements = [(k, *turn) for k, name in enumerate(names) if (turn := movement(name)) and turn[1]]
    spelt = [_letters(name) for name in names]
    if not movements and "approach" in columns and "turn" not in columns:
        movements = [
            (k, "", t) for k, name in enumerate(spelt) for t in _TURNS if re.fullmatch(_TURNS[t], name)
        ]
    if not movements and "turn" not in columns and {"from", "to"} <= set(spelt):
        # With no other way to name a movement, these are edges and not times.
        edges = {"source": spelt.index("from"), "target": spelt.index("to")}
        rest = read_header([{"from": "fromedge", "to": "toedge"}.get(name, name) for name in spelt])
        return rest and Header({**rest.columns, **edges}, (), names)
    if "begin" not in columns and "end" not in columns:
        if "date" not in columns:
            return None
        columns["begin"] = columns.pop("date")
    if movements:
        columns.pop("count", None)
    elif "count" not in columns or not (
        {"turn", "approach"} & set(columns) or {"source", "target"} <= set(columns)
    ):
        return None
    return Header(columns, movements, names)


def long_movement(header: Header, approach: str, turn: str) -> tuple[str, str]:
    """The approach and turn in a row of a long table."""
    column = _letters(header.names[header.columns["approach"]]) if approach else ""
    if re.fullmatch("n|s|e|w|(north|south)?(east|west)?", _letters(approach)) and approach:
        if column == "approach":
            raise ValueError(
                "could be the leg or the direction of travel. Write NB for northbound traffic, or name the "
                "column Direction or Leg"
            )
        approach += " leg" if column in ("leg", "arm") else " bound"
    elif column in ("leg", "arm") and _letters(approach) in ("ne", "nw", "se", "sw"):
        approach += " leg"
    for found in (movement(f"{approach} {turn}"), movement(turn)):
        if found and found[1]:
            return found
    raise ValueError("is not a movement. Write NBL for the northbound left turn, and so on")
