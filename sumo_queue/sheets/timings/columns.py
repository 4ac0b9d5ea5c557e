"""The columns of a timing sheet, by the names that engineers and controllers' makers give them."""

from __future__ import annotations

import re
from functools import lru_cache

from sumo_queue.sheets.counts.words import words

#: Each column by its name, in lower case and without spaces, punctuation or unit.
_COLUMNS = {
    "signal": "(signal|int|intersection|junction|node|tls?|controller)(id|no|number)?|id",
    "name": "(signal|intersection|junction)?name|location",
    "from": "from(time)?|(start|begin)time|time(ofday)?|tod|starts|begins?",
    "to": "to(time)?|endtime|until|ends?",
    "pattern": "(timing)?(pattern|plan|program)(no|number|id|name)?",
    "control": "control(ler)?(type|mode)|control|type|mode|operation",
    "cycle": "cycle(length|time)?",
    "offset": "offset",
    "reference": "(offset)?ref(erence)?(point)?|referencedto",
    "phase": "(nema)?(phase|stage|ph|ø|φ)(no|number)?",
    "protected": "prot(ected)?(movements?)?|movements?|mvmt",
    "permitted": "perm(itted|issive)?(movements?)?",
    "turn_on_red": "(right)?turns?onred|rtor",
    "overlap": "overlap(of)?|parents?(phases)?|includedphases",
    "split": "(total)?splits?",
    "green": "green",
    "min_green": "min(imum)?(green|grn|initial)?|initial",
    "max_green": "max(imum)?(green|grn)?[1i]?",
    "yellow": "(yellow|yel|amber)(change|clearance|clear|clr)?",
    "red": "(all)?red(clearance|clear|clr)?|ar",
    "gap": "(max)?gap|passage|(veh(icle)?)?ext(ension)?",
    "recall": "recall(mode)?",
    "coordinated": "coord(inated)?(phases?)?",
    "walk": "walk",
    "dont_walk": "(flash(ing)?)?do(nt|not)walk|fdw|dw|ped(clear(ance)?|clr|change)",
    "ring": "ring",
    "barrier": "barrier",
    "position": "position|order",
    "lag": "leadlag|lag(ging)?|sequence",
    "period": "period",
    "start": "start",
    "force_off": "forceoff",
    "pedestrian_clearance": "pedestrianclear(ance)?",
    "crossings": "crossings",
    "state": "state",
    "sumo_phases": "sumophases",
    "sumo_offset": "sumooffset",
    "sumo_program": "sumoprogram",
    "note": r"notes?|comments?|remarks?|description|streets?|direction|warnings|present\w+|skipped|date",
}
#: Those that hold for a whole pattern. A sheet may write them once, or in a title.
OF_PATTERN = (
    *("name", "to", "control", "cycle", "offset", "reference"),
    *("period", "sumo_offset", "sumo_program"),
)


@lru_cache(maxsize=1024)
def column_of(heading: str) -> str:
    """Empty for a heading that is not known."""
    letters = "".join(word for word in words(re.sub(r"\(.*\)|\[.*\]", "", heading) or heading) if word != "%")
    for name in (letters, re.sub("(time)?(s|secs?|seconds)?$", "", letters, count=1)):
        for column, pattern in _COLUMNS.items():
            if re.fullmatch(pattern, name):
                return column
    return ""
