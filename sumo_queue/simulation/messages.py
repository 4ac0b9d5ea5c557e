"""What SUMO logged in a run: its errors, and in plain words those of its warnings that change the result."""

from __future__ import annotations

import re

#: Of a run's distinct errors, and of its kinds of warning, no more than this many are kept.
MOST = 12
#: By what SUMO says: the thing that it names first, and our sentence about those.
_PLAIN = {
    r"No route for vehicle|.* has no (valid )?route|.* is not allowed to depart": (
        "vehicle",
        "SUMO found no way to the destination for {}. Such a vehicle drives only part of its trip, or none.",
    ),
    r"Teleporting .*; waited too long": (
        "vehicle",
        "In one run SUMO teleported {}, stuck in traffic. A teleport hides delay.",
    ),
    r"(Teleporting|Removing) .*collision": (
        "vehicle",
        "In one run SUMO took {} off the road after a collision.",
    ),
    r"Person .* is jammed": (
        "pedestrian",
        "In one run SUMO let {} push through a jam, in which real people would have waited.",
    ),
    r"At \w+ tlLogic .* has no controlling detector": (
        "signal",
        "At {}, a phase or a movement has no detector, so its traffic cannot call or extend a green.",
    ),
    r"Missing green phase": ("signal", "At {}, a movement never has a green."),
}
_HARMLESS = re.compile(
    "|".join(
        (
            # Said when the scenario loads, which also counts the trips that SUMO never reads.
            r"Route file should be sorted|Undefined end for|Flow .* has no instances",
            # Each comes with one of those above.
            r"No connection between edge '[^']*' and edge '[^']*' found\.$",
            r"Vehicle .* (ends teleporting|teleports beyond)",
            # The safety check and the comparison have their own accounts of these.
            r"Unsafe green phase|Missing yellow phase|Vehicle .*collision with",
            # They change no trip, or only a moment of one.
            r"Vehicle .* (performs emergency|is inserted|does not supply)|Choosing new speed factor",
            r"Unused states|Found root element|Ids of internal routes|Not using public transport line",
            r"No valid detector length|Cannot build detector of length|(Ignoring|Missing) argument",
            r".*(deprecated|may cause collisions|SUMO_HOME|projection|SSM|ssm device|[Ss]hape of)",
            # They are about the detectors that we have added.
            r".*'sumo-queue-\d+'.*etector|.*etector.*'sumo-queue-\d+'",
        )
    )
)
_NAME = re.compile(r"'([^']*?)(?:'|, linkIndex)")


def logged_errors(log: str) -> tuple[str, ...]:
    """The distinct errors in a log of SUMO's."""
    errors = re.findall(r"^Error: (.*(?:\n .*)*)", log, re.MULTILINE)
    return tuple(dict.fromkeys(error.strip() for error in errors))[:MOST]


def logged_warnings(log: str) -> tuple[tuple[str, str], ...]:
    """The kind of each warning that matters, and one sentence for all of that kind.

    A warning that is not known to be harmless is quoted.
    """
    by_kind: dict[str, list[str]] = {}
    for text in re.findall(r"^Warning: (.*)", log, re.MULTILINE):
        if not _HARMLESS.match(text):
            known = next((pattern for pattern in _PLAIN if re.match(pattern, text)), None)
            by_kind.setdefault(known or re.sub(r"'[^']*'|-?\d[\d.,]*", "_", text), []).append(text.strip())
    return tuple((kind, _sentence(kind, texts)) for kind, texts in by_kind.items())[:MOST]


def _sentence(kind: str, texts: list[str]) -> str:
    if kind not in _PLAIN:
        more = f" (And {len(texts) - 1:,} more of the kind.)" if len(texts) > 1 else ""
        # Our runs ask for six decimals.
        quoted = re.sub(r"(?<==)(-?\d+\.\d\d)\d{4}", r"\1", texts[0])
        return f"SUMO warned: {quoted}{more}"
    thing, sentence = _PLAIN[kind]
    first, *others = dict.fromkeys(found[1] if (found := _NAME.search(text)) else text for text in texts)
    return sentence.format(
        f"{len(others) + 1:,} {thing}s (such as '{first}')" if others else f"{thing} '{first}'"
    )
