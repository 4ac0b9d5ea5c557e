"""A pattern's rows as a controller's settings, and the checks that their times add up."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf

from sumo_queue.sheets.table import Doubts
from sumo_queue.sheets.timings.links import Links
from sumo_queue.sheets.timings.tables import Pattern, Row
from sumo_queue.signals.settings import (
    USUAL_GAP,
    Control,
    ControllerSettings,
    Note,
    OffsetReference,
    PhaseSettings,
    Recall,
    length,
    phases_named,
)

#: The most phases of one controller, and those that have a place by their number.
MAX_PHASES = 40
_NEMA_PHASES = 8
#: Seconds by which two sums may differ. Times are keyed in to a tenth.
SLACK = 0.051
#: Seconds, for a green that our own sheet gives no maximum.
_ENDLESS = 3600.0
#: SUMO's types of program, by the words of the column `control`. The first that fits holds.
_KINDS = {
    "static": r"fixed|pre.?timed|static",
    "NEMA": "nema|dual|ring",
    "delay_based": "delay",
    "actuated": "act|coord|free",
}
_RECALLS: dict[Recall, str] = {
    "maximum": "max(imum)?",
    "pedestrian": "peds?|pedestrians?",
    "minimum": "min(imum)?|veh(icle)?|yes|y|x|on",
    "none": "none|no|n|off|soft",
}
_COORDINATED = "c|coord(inated|ination)?"
#: The words for each point that an offset can time. The first that fits holds.
_POINTS = {
    "dont-walk": r"don.?t.walk|fdw|flash",
    "last-green": r"(last|lag\w*|later).*green|ts1",
    "yellow": r"yellow|amber|end of (\w+ )?green|170|yield|force.?off",
    "end-of-red": r"end.of.*(red|split)",
    "first-green": r"green|ts2",
}

#: By phase number.
Rows = Mapping[int, Row]
#: A phase's barrier, ring and position.
Place = tuple[int, int, float]


def phase_rows(pattern: Pattern) -> dict[int, Row]:
    """A phase with no time, or a split of 0, is not in use."""
    rows: dict[int, Row] = {}
    for row in (row for row in pattern.rows if not row.is_overlap):
        if (number := row.whole("phase")) is None:
            raise row.error("the row has no phase number.")
        if number in rows:
            raise row.error(
                f"phase {number} is also in {rows[number].where}. If these are two patterns, give each its "
                "time of day in a column 'from'."
            )
        if row.seconds("split", 1.0) != 0 or row["green"] or row.seconds("max_green"):
            rows[number] = row
    if not 1 <= len(rows) <= MAX_PHASES:
        raise pattern.rows[0].error(
            f"a pattern needs from 1 to {MAX_PHASES} phases, and this has {len(rows)}."
        )
    return rows


def kind_of(pattern: Pattern) -> str:
    """SUMO's type of program, if the sheet names one."""
    said = pattern["control"].lower()
    kind = next((kind for kind, words in _KINDS.items() if re.search(words, said)), "")
    if said and not kind:
        raise pattern.row_with("control").error(f"the control '{said}' is not fixed, actuated or NEMA.")
    return kind


def control_of(pattern: Pattern) -> Control:
    kind, said = kind_of(pattern), pattern["control"].lower()
    if kind == "static" or not (kind or pattern["gap"] or pattern["max_green"] or pattern["recall"]):
        return "pretimed"
    if re.search("free|uncoord", said) or pattern["cycle"] == "free":
        return "actuated"
    if pattern.cycle is None and re.search(r"\bcoord", said):
        raise pattern.row_with("control").error("a coordinated pattern needs a cycle.")
    return "actuated" if pattern.cycle is None else "coordinated"


def with_times(phase: PhaseSettings, row: Row, pattern: Pattern) -> PhaseSettings:
    """With each time and the recall that the row gives."""
    names = ("yellow", "red", "min_green", "gap", "walk", "dont_walk", "min_split", "force_off")
    phase = replace(phase, **{name: row.seconds(name) for name in names if row[name]})  # type: ignore[arg-type]
    phase = replace(phase, walk=phase.walk or None, dont_walk=phase.dont_walk or None)
    phase = replace(phase, split=_split(row, phase.change, pattern))
    if row["green"] and not row["min_green"] and pattern.is_exported and control_of(pattern) != "pretimed":
        phase = replace(phase, min_green=phase.max_green)
    words = [word for word in _recall_words(row) if not re.fullmatch(_COORDINATED, word)]
    recalls = [recall for recall, said in _RECALLS.items() for word in words if re.fullmatch(said, word)]
    if len(recalls) < len(words):
        raise row.error(f"the recall '{row['recall']}' is not minimum, maximum, pedestrian or coordinated.")
    if recalls or not (is_coordinated(row) or control_of(pattern) == "pretimed"):
        return replace(phase, recall=recalls[0] if recalls else "none")
    return phase


def is_coordinated(row: Row) -> bool:
    marked = re.fullmatch(rf"yes|y|x|true|{_COORDINATED}", row["coordinated"].lower())
    return bool(marked) or any(re.fullmatch(_COORDINATED, word) for word in _recall_words(row))


def named_reference(pattern: Pattern, phases: Sequence[int] = ()) -> OffsetReference | None:
    """The point that the sheet names, of the phases that it names or else of these.

    Where our own sheets name no phases, they count from the zero of SUMO's program.
    """
    text = pattern["reference"].lower()
    if pattern.is_exported:
        text = re.sub(r"\(.*\)", "", text) if ", of phase" in text else ""
    if not text:
        return None
    point = next((point for point, said in _POINTS.items() if re.search(said, text)), None)
    if point is None:
        raise pattern.row_with("reference").error(
            f"'{pattern['reference']}' is no point that an offset can count from. Write green, last green, "
            "yellow, end of red or don't walk."
        )
    named = re.search(r"phases? (\d+(?: ?(?:and|,|\+|&) ?\d+)*)", text)
    return OffsetReference(point, tuple(map(int, re.findall(r"\d+", named[1]))) if named else tuple(phases))


def typed_settings(
    pattern: Pattern, moving: Mapping[int, PhaseSettings], links: Links, notes: list[Note]
) -> ControllerSettings:
    """`moving` has the phases with their movements."""
    rows, control, cycle = phase_rows(pattern), control_of(pattern), pattern.cycle
    phases = {}
    with Doubts() as doubts:
        for number, row in rows.items():
            with doubts.noted():
                phases[number] = _checked(
                    with_times(moving[number], row, pattern), row, pattern, links, notes
                )
    if pattern["split"] and pattern["max_green"] and not pattern.is_exported:
        used = "maximum greens" if control == "actuated" else "splits"
        notes.append(Note("detail", f"The sheet has both splits and maximum greens. The {used} are used."))
    if any("%" in row["split"] for row in rows.values()):
        notes.append(Note("detail", f"The splits are read as per cent of the cycle of {cycle:g} s."))
    for row, parents in _overlaps(pattern, rows):
        for number in parents:
            protected = phases[number].protected | links.named(row, "protected")
            permitted = (phases[number].permitted | links.named(row, "permitted")) - protected
            phases[number] = replace(phases[number], protected=protected, permitted=permitted)
    settings = ControllerSettings(
        links.signal,
        control,
        _placed(phases, pattern, rows, notes),
        turn_on_red=frozenset().union(*(links.named(row, "turn_on_red") for row in rows.values())),
    )
    has_two_rings = any(len(side) > 1 for side in settings.sides)
    if pattern.is_exported or (pattern["control"].lower().startswith(("act", "delay")) and not has_two_rings):
        settings = replace(settings, logic=kind_of(pattern))
    if control == "actuated":
        if pattern.row_with("offset").seconds("offset", 1.0) or cycle:
            notes.append(Note("detail", "The pattern runs free, so its cycle and offset play no part."))
        return settings
    settings = replace(settings, offset=pattern.row_with("offset").seconds("offset", cycle) or 0.0)
    if cycle and pattern.is_exported and pattern["force_off"]:
        return _from_force_offs(settings, cycle)
    if pattern["force_off"]:
        notes.append(Note("detail", "The force-offs follow from the splits, so the sheet's are not used."))
    _check_sums(settings, pattern, rows)
    reference = _reference(settings, pattern, rows, notes)
    late = rows[settings.sides[0][0][0].number].seconds("start") if reference is None else None
    return replace(settings, reference=reference, offset=settings.offset + (late or 0.0))


def _split(row: Row, change: float, pattern: Pattern) -> float:
    """The row's split, or its green with its yellow and red. Where it has both, they must agree."""
    name = "green" if row["green"] else "max_green"
    split, green = row.seconds("split", pattern.cycle), row.seconds(name)
    if name == "max_green" and split and green and not pattern.is_exported:
        # A cabinet goes by its splits in a cycle, and by its maximum greens when it runs free.
        split, green = (None, green) if control_of(pattern) == "actuated" else (split, None)
    if split is None:
        if not green and row["min_green"] and control_of(pattern) != "pretimed":
            return inf
        if not green:
            raise row.error("the phase needs a split, a green or a max_green.")
        return round(green + change, 3)
    if green is not None and abs(green + change - split) > SLACK:
        raise row.error(
            f"the {name}, yellow and red add up to {green:g} + {row['yellow'] or 0} + {row['red'] or 0} = "
            f"{green + change:g} s, but the split is {split:g} s. Correct one, or empty it."
        )
    if split <= change:
        raise row.error(f"the split of {split:g} s leaves no green after {change:g} s of yellow and red.")
    return split


def _checked(
    phase: PhaseSettings, row: Row, pattern: Pattern, links: Links, notes: list[Note]
) -> PhaseSettings:
    number = phase.number
    if phase.split == inf and not pattern.is_exported:
        raise row.error("the phase needs a split, a green or a max_green.")
    if both := phase.protected & phase.permitted:
        raise row.error(f"phase {number} both protects and permits {links.wiring.named(both)}.")
    if not (row["protected"] or row["permitted"] or row["walk"] or row["crossings"] or pattern.is_exported):
        raise row.error(f"phase {number} has no movement. For one that only people use, write peds.")
    for name in ("yellow", "red"):
        if not row[name] and phase.served - links.wiring.junction.crossings.keys():
            raise row.error(f"phase {number} has no {name}. Write its seconds, or 0 if there is none.")
    if row["min_green"] and phase.min_green > phase.max_green + SLACK:
        raise row.error(
            f"the min_green, yellow and red need {phase.min_green:g} + {phase.yellow:g} + {phase.red:g} = "
            f"{phase.min_green + phase.change:g} s, but the split is {phase.split:g} s."
        )
    if pattern.is_exported and phase.walk and not phase.dont_walk:
        # This is the walk that SUMO showed, and the rest of the green cleared the crossing.
        least = phase.min_green if row["min_green"] else phase.max_green
        phase = replace(phase, dont_walk=max(round(least - phase.walk, 3), 0.0))
    elif phase.pedestrian_green > phase.max_green + SLACK:
        said = (
            f"Phase {number} has {phase.max_green:g} s of green, but its walk and flashing don't-walk need "
            f"{phase.pedestrian_green:g} s."
        )
        notes.append(Note("detail", said))
    for name, usual in (("min_green", phase.min_green), ("gap", USUAL_GAP)):
        if not row[name] and control_of(pattern) != "pretimed" and not pattern.is_exported:
            notes.append(Note("detail", f"Where the sheet gives no {name}, it is {usual:g} s."))
    return replace(phase, split=min(phase.split, _ENDLESS)) if phase.split == inf else phase


def _recall_words(row: Row) -> list[str]:
    return [word for word in re.findall(r"[^\W_]+", row["recall"].lower()) if word != "recall"]


def _overlaps(pattern: Pattern, rows: Rows) -> Iterator[tuple[Row, list[int]]]:
    for row in (row for row in pattern.rows if row.is_overlap):
        text = row["overlap"] or (row["phase"] if row["phase"][0].isdigit() else "")
        parents = [int(number) for number in re.findall(r"\d{1,4}", text)]
        if not row["inherited"] and (not parents or not rows.keys() >= set(parents)):
            raise row.error("an overlap needs the numbers of its phases in a column 'overlap', as in 1+8.")
        if timed := [name for name in ("split", "green", "max_green", "yellow", "red") if row[name]]:
            raise row.error(f"an overlap takes its times from its phases, so leave its {timed[0]} empty.")
        yield row, [number for number in parents if number in rows]


def _placed(
    phases: Mapping[int, PhaseSettings], pattern: Pattern, rows: Rows, notes: list[Note]
) -> tuple[PhaseSettings, ...]:
    """Each with its place in the rings: as the sheet gives it, or by NEMA's numbers."""
    if _is_one_sequence(phases, pattern):
        places = {
            number: (1, 1, row.whole("position") or k + _lag(row, lags=False))
            for k, (number, row) in enumerate(rows.items(), 1)
        }
    elif pattern.is_exported:
        # SUMO coordinates the phases that end at the barrier, so a coordinated left turn lags.
        places = _nema_places(rows, [n for n, row in rows.items() if n % 2 and is_coordinated(row)])
        if not pattern["ring"]:
            notes.append(
                Note("detail", "The sheet does not give the rings, so they follow from NEMA's numbers.")
            )
    else:
        if lagging := _lagging_by_order(rows):
            said = f"Listed after the through phase, and so lagging: {phases_named(lagging)}."
            notes.append(Note("detail", said))
        places = _nema_places(rows, lagging)
    placed: list[PhaseSettings] = []
    for number in sorted(places, key=places.__getitem__):
        barrier, ring, _ = places[number]
        before = [phase for phase in placed if (phase.barrier, phase.ring) == (barrier, ring)]
        if before and places[before[-1].number] == places[number]:
            raise rows[number].error(
                f"phases {before[-1].number} and {number} have the same position in one ring."
            )
        placed.append(replace(phases[number], barrier=barrier, ring=ring, position=len(before) + 1))
    return tuple(placed)


def _is_one_sequence(phases: Mapping[int, PhaseSettings], pattern: Pattern) -> bool:
    """They are if they fill the cycle so or, without a cycle, if they are numbered from 1."""
    if pattern["ring"] or pattern["barrier"] or kind_of(pattern) == "NEMA":
        return False
    cycle, total = pattern.cycle, length(phases.values())
    if pattern.is_exported or max(phases) <= 4 or (cycle and abs(total - cycle) <= SLACK):
        return True
    # Where neither reading fills the cycle, the error should give the sums of the one that is nearer.
    is_numbered = sorted(phases) == list(range(1, len(phases) + 1)) and len(phases) != _NEMA_PHASES
    return is_numbered and (cycle is None or total < 1.3 * cycle)


def _nema_places(rows: Rows, lagging: Collection[int] = ()) -> dict[int, Place]:
    """1 and 2 run beside 5 and 6, and then 3 and 4 beside 7 and 8. A left turn leads unless it is to lag."""
    places: dict[int, Place] = {}
    for number, row in rows.items():
        ring, barrier = row.whole("ring"), row.whole("barrier")
        if number > _NEMA_PHASES and not (ring and barrier):
            raise row.error(f"phase {number} has no place in NEMA's rings. Give its ring and its barrier.")
        position = row.whole("position") or number + _lag(row, lags=number in lagging)
        places[number] = barrier or (number - 1) // 2 % 2 + 1, ring or (number - 1) // 4 + 1, position
    return places


def _lagging_by_order(rows: Rows) -> list[int]:
    """The left turns that are listed after their ring's through phase, in rows that follow the rings."""
    if any(row["position"] or row["lag"] for row in rows.values()):
        return []
    places, order = _nema_places(rows), list(rows)
    for ring in {place[1] for place in places.values()}:
        barriers = [places[number][0] for number in order if places[number][1] == ring]
        if barriers != sorted(barriers):
            return []
    return [
        n for n in order if n % 2 and n + 1 in order[: order.index(n)] and places[n][:2] == places[n + 1][:2]
    ]


def _lag(row: Row, *, lags: bool) -> float:
    """How far a phase moves from its number's place: past its neighbour, if at all."""
    text = row["lag"].lower()
    if lags or re.fullmatch(r"lag(s|ging)?|yes|y|x|true|1", text):
        return 1.5
    if re.fullmatch(r"lead(s|ing)?", text):
        return -1.25
    if text not in ("", "no", "n", "false", "0"):
        raise row.error(f"'{row['lag']}' is neither lead nor lag.")
    return 0.0


def _from_force_offs(settings: ControllerSettings, cycle: float) -> ControllerSettings:
    """A split ends a change interval after its force-off. The green that ends at the zero is coordinated."""
    forced = [phase for phase in settings.phases if phase.force_off is not None]
    main = max(forced, key=lambda phase: (not (phase.force_off or 0.0) % cycle, phase.max_green))
    after = settings.phases.index(main) + 1
    phases, time = [], (main.force_off or 0.0) + main.change
    for phase in settings.phases[after:] + settings.phases[:after]:
        green = phase.max_green if phase.force_off is None else (phase.force_off - time) % cycle
        phases.append(replace(phase, split=round(green + phase.change, 3)))
        time += phases[-1].split
    reference, offset = OffsetReference("yellow", (main.number,)), settings.offset + (main.force_off or 0.0)
    return replace(settings.with_phases(phases), reference=reference, offset=offset, fixed_force_offs=True)


def _check_sums(settings: ControllerSettings, pattern: Pattern, rows: Rows) -> None:
    """The rings must agree at each barrier, and fill the cycle."""

    def sum_of(ring: Sequence[PhaseSettings]) -> str:
        if len(ring) == 1:
            return f"phase {ring[0].number} takes {length(ring):g} s"
        numbers, splits = ", ".join(str(p.number) for p in ring), " + ".join(f"{p.split:g}" for p in ring)
        return f"phases {numbers} take {splits} = {length(ring):g} s"

    for first, *others in settings.sides:
        for ring in (ring for ring in others if abs(length(ring) - length(first)) > SLACK):
            places = dict.fromkeys(rows[p.number].where.rpartition(", ")[2] for p in (*first, *ring))
            raise rows[ring[-1].number].error(
                f"the rings disagree at the barrier. {sum_of(first).capitalize()}, but {sum_of(ring)} "
                f"({', '.join(places)})."
            )
    around, cycle = [phase for side in settings.sides for phase in side[0]], pattern.cycle
    if cycle is not None and abs(length(around) - cycle) > SLACK:
        raise pattern.row_with("cycle").error(
            f"the splits of signal '{pattern.signal}' miss the cycle of {cycle:g} s: {sum_of(around)}."
        )


def _reference(
    settings: ControllerSettings, pattern: Pattern, rows: Rows, notes: list[Note]
) -> OffsetReference | None:
    """Unless the sheet says otherwise, an offset times the start of the first coordinated green."""
    main = {number for number, row in rows.items() if is_coordinated(row)}
    if listed := {int(number) for number in re.findall(r"\d{1,4}", pattern["coordinated"])} & rows.keys():
        main = listed if "splits" in pattern.columns else main | listed
    if not main and settings.control == "coordinated":
        has_two_rings = any(len(side) > 1 for side in settings.sides)
        main = ({2, 6} & rows.keys() if has_two_rings else set()) or {settings.main[0].number}
        said = f"No phase is marked as coordinated, so that falls to {phases_named(sorted(main))}."
        notes.append(Note("detail", said))
    reference = named_reference(pattern, sorted(main) or [next(iter(rows))])
    if reference and not rows.keys() >= set(reference.phases):
        raise pattern.row_with("reference").error("the offset counts from a phase that the pattern lacks.")
    return reference or (OffsetReference("first-green", tuple(sorted(main))) if main else None)
