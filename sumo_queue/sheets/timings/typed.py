"""A pattern as an engineer types it from a controller's sheet, as that controller's settings."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from sumo_queue.sheets.controllers import ControllerSettings, Note, PhaseSettings
from sumo_queue.sheets.controllers.settings import Control, Recall, phases_named
from sumo_queue.sheets.timings.links import MOVEMENTS, Links
from sumo_queue.sheets.timings.patterns import Pattern, Row
from sumo_queue.sheets.timings.rings import Place, lagging_by_order, nema_places, sequence_places, sides_of
from sumo_queue.sheets.timings.times import SLACK, check_minimum, check_sums, reference_of, split_of
from sumo_queue.signals.cabinet import OffsetReference

#: The most phases of one controller.
MAX_PHASES = 40
_RECALLS: dict[Recall, str] = {
    "maximum": "max(imum)?",
    "pedestrian": "peds?|pedestrians?",
    "minimum": "min(imum)?|veh(icle)?|yes|y|x|on",
    "none": "none|no|n|off|soft",
}
_COORDINATED = "c|coord(inated|ination)?"
#: What a later pattern takes from the signal's first, where it leaves them out.
_INHERITED = ("min_green", "yellow", "red", "gap", "walk", "dont_walk", "ring", "barrier")


def settings_of(pattern: Pattern, first: Pattern, links: Links) -> tuple[ControllerSettings, list[Note]]:
    """`first` is the signal's first pattern."""
    rows, notes = _phase_rows(pattern, first), list[Note]()
    cycle, said = pattern.cycle, (pattern["control"] or first["control"]).lower()
    control = _control(pattern, said, rows)
    splits = {
        number: split_of(_without_idle_maximum(row, control, notes), cycle) for number, row in rows.items()
    }
    if cycle and any("%" in row["split"] or "split" in row.in_percent for row in rows.values()):
        notes.append(Note("detail", f"The splits are read as per cent of the cycle of {cycle:g} s."))
    is_nema = bool(re.search("nema|dual|ring", said))
    places = _places(rows, splits, cycle, notes, is_nema=is_nema)
    sides = sides_of(places, rows)
    if control != "actuated":
        timed = [[[(rows[n], n, splits[n]) for n in ring] for ring in rings] for rings in sides]
        check_sums(pattern, timed, cycle)
    phases = {}
    for rings in sides:
        for position, number in (pair for ring in rings for pair in enumerate(ring, 1)):
            barrier, ring, _ = places[number]
            phase = _phase(number, rows[number], splits[number], links, control, notes)
            phases[number] = replace(phase, barrier=barrier, ring=ring, position=position)
    for row, parents in _overlaps(pattern, first, rows):
        for number in parents:
            protected = phases[number].protected | links.named(row, "protected")
            permitted = (phases[number].permitted | links.named(row, "permitted")) - protected
            phases[number] = replace(phases[number], protected=protected, permitted=permitted)
    has_rings = any(len(rings) > 1 for rings in sides)
    settings = ControllerSettings(
        links.signal,
        control,
        tuple(phases.values()),
        _offset(pattern, control, notes),
        _reference(pattern, rows, splits, control, notes, has_rings=has_rings),
        nema=not pattern.is_exported and (is_nema or has_rings or not said.startswith("act")),
        turn_on_red=frozenset().union(*(links.named(row, "turn_on_red") for row in rows.values())),
    )
    if pattern.is_exported and settings.reference is None:
        first_start = rows[sides[0][0][0]].seconds("start") or 0.0
        settings = replace(settings, offset=settings.offset + first_start)
    return settings, notes


def _is_overlap(row: Row) -> bool:
    return bool(
        row["overlap"] or re.fullmatch(r"(ol|overlap) ?[a-z\d]|[a-h]|\d+( ?[+&] ?\d+)+", row["phase"].lower())
    )


def _phase_rows(pattern: Pattern, first: Pattern) -> dict[int, Row]:
    """By phase number. A phase with no time, or a split of 0, is not in use."""
    usual = {row["phase"]: row for row in first.rows}
    rows: dict[int, Row] = {}
    for row in (row for row in pattern.rows if not _is_overlap(row)):
        if (number := row.whole("phase")) is None:
            raise row.error("the row has no phase number.")
        if number in rows:
            raise row.error(
                f"phase {number} is also in {rows[number].where}. If these are two patterns, give each its "
                "time of day in a column 'from'."
            )
        if row.seconds("split", 1.0) == 0 and not (row["green"] or row.seconds("max_green")):
            continue
        before = usual.get(row["phase"], row)
        taken = _INHERITED if any(row[name] for name in MOVEMENTS) else (*_INHERITED, *MOVEMENTS, "recall")
        rows[number] = replace(row, texts={n: before[n] for n in taken if before[n]} | dict(row.texts))
    if not 2 <= len(rows) <= MAX_PHASES:
        raise pattern.rows[0].error(
            f"a pattern needs from 2 to {MAX_PHASES} phases, and this has {len(rows)}."
        )
    return rows


def _overlaps(pattern: Pattern, first: Pattern, rows: Mapping[int, Row]) -> Iterator[tuple[Row, list[int]]]:
    own = list(filter(_is_overlap, pattern.rows))
    for row in own or filter(_is_overlap, first.rows):
        text = row["overlap"] or (row["phase"] if row["phase"][0].isdigit() else "")
        parents = [int(number) for number in re.findall(r"\d{1,4}", text)]
        if own and (not parents or not rows.keys() >= set(parents)):
            raise row.error("an overlap needs the numbers of its phases in a column 'overlap', as in 1+8.")
        if timed := [name for name in ("split", "green", "max_green", "yellow", "red") if row[name]]:
            raise row.error(f"an overlap takes its times from its phases, so leave its {timed[0]} empty.")
        yield row, [number for number in parents if number in rows]


def _control(pattern: Pattern, said: str, rows: Mapping[int, Row]) -> Control:
    if re.search(r"fixed|pre.?timed|static", said):
        return "pretimed"
    if said and not re.search("nema|dual|ring|act|coord|free", said):
        raise pattern.row_with("control").error(f"the control '{said}' is not fixed, actuated or NEMA.")
    if not said and not any(row["gap"] or row["max_green"] or row["recall"] for row in rows.values()):
        return "pretimed"
    if re.search("free|uncoord", pattern["control"].lower()) or pattern["cycle"].lower() == "free":
        return "actuated"
    if pattern.cycle is None and re.search(r"\bcoord", pattern["control"].lower()):
        raise pattern.row_with("control").error("a coordinated pattern needs a cycle.")
    return "actuated" if pattern.cycle is None else "coordinated"


def _without_idle_maximum(row: Row, control: Control, notes: list[Note]) -> Row:
    """A cabinet goes by its splits in a cycle, and by its maximum greens when it runs free."""
    if not (row["split"] and row["max_green"]):
        return row
    idle = "split" if control == "actuated" else "max_green"
    used = "maximum greens" if control == "actuated" else "splits"
    notes.append(Note("detail", f"The sheet has both splits and maximum greens. The {used} are used."))
    return replace(row, texts={name: text for name, text in row.texts.items() if name != idle})


def _places(
    rows: Mapping[int, Row],
    splits: Mapping[int, float],
    cycle: float | None,
    notes: list[Note],
    *,
    is_nema: bool,
) -> dict[int, Place]:
    """Phases are one sequence if they fill the cycle so or, without a cycle, if they are numbered from 1."""
    has_places = any(row["ring"] or row["barrier"] for row in rows.values())
    is_numbered = sorted(rows) == list(range(1, len(rows) + 1)) and len(rows) != 8
    fills_cycle = cycle is not None and abs(sum(splits.values()) - cycle) <= SLACK
    # Where neither reading fills the cycle, the error should give the sums of the one that is nearer.
    is_near = cycle is None or sum(splits.values()) < 1.3 * cycle
    if not (has_places or is_nema) and (max(rows) <= 4 or fills_cycle or (is_numbered and is_near)):
        return sequence_places(rows)
    if lagging := lagging_by_order(rows):
        notes.append(
            Note("detail", f"Listed after the through phase, and so lagging: {phases_named(lagging)}.")
        )
    return nema_places(rows, lagging)


def _phase(
    number: int, row: Row, split: float, links: Links, control: Control, notes: list[Note]
) -> PhaseSettings:
    protected = links.named(row, "protected") | links.crossings(row)
    permitted = links.named(row, "permitted")
    if both := protected & permitted:
        raise row.error(f"phase {number} both protects and permits {links.wiring.named(both)}.")
    if not (row["protected"] or row["permitted"] or row["walk"] or row["crossings"] or row["state"]):
        raise row.error(f"phase {number} has no movement. For one that only people use, write peds.")
    for name in ("yellow", "red"):
        if not row[name] and (protected or permitted):
            raise row.error(f"phase {number} has no {name}. Write its seconds, or 0 if there is none.")
    check_minimum(row, split)
    yellow, red, walk, dont_walk = map(row.seconds, ("yellow", "red", "walk", "dont_walk"))
    phase = PhaseSettings(
        number,
        protected,
        permitted,
        split,
        yellow or 0.0,
        red or 0.0,
        recall=_recall(row),
        walk=walk or None,
        dont_walk=dont_walk or None,
    )
    if phase.pedestrian_green > phase.max_green + SLACK:
        said = (
            f"Phase {number} has {phase.max_green:g} s of green, but its walk and flashing don't-walk need "
            f"{phase.pedestrian_green:g} s."
        )
        notes.append(Note("detail", said))
    for name in ("min_green", "gap"):
        if (seconds := row.seconds(name)) is not None:
            phase = replace(phase, **{name: seconds})  # type: ignore[arg-type]
        elif control != "pretimed":
            said = f"Where the sheet gives no {name}, it is {getattr(phase, name):g} s."
            notes.append(Note("detail", said))
    return phase


def _recall_words(row: Row) -> list[str]:
    return [word for word in re.findall(r"[^\W_]+", row["recall"].lower()) if word != "recall"]


def _recall(row: Row) -> Recall:
    said = [word for word in _recall_words(row) if not re.fullmatch(_COORDINATED, word)]
    found = [recall for recall, pattern in _RECALLS.items() for word in said if re.fullmatch(pattern, word)]
    if len(found) < len(said):
        raise row.error(f"the recall '{row['recall']}' is not minimum, maximum, pedestrian or coordinated.")
    return found[0] if found else "none"


def _offset(pattern: Pattern, control: Control, notes: list[Note]) -> float:
    offset = pattern.row_with("offset").seconds("offset", pattern.cycle) or 0.0
    if control == "actuated" and (offset or pattern.cycle):
        notes.append(Note("detail", "The pattern runs free, so its cycle and offset play no part."))
    return 0.0 if control == "actuated" else offset


def _reference(
    pattern: Pattern,
    rows: Mapping[int, Row],
    splits: Mapping[int, float],
    control: Control,
    notes: list[Note],
    *,
    has_rings: bool,
) -> OffsetReference | None:
    """Unless the sheet says otherwise, an offset times the start of the first coordinated green."""
    # Without a cabinet's reference, our own sheets count from the start of SUMO's program.
    if control == "actuated" or (pattern.is_exported and ", of phase" not in pattern["reference"]):
        return None
    main = [
        number
        for number, row in rows.items()
        if any(re.fullmatch(_COORDINATED, word) for word in _recall_words(row))
        or re.fullmatch(rf"yes|y|x|true|{_COORDINATED}", row["coordinated"].lower())
    ]
    main += [int(n) for n in re.findall(r"\d{1,4}", pattern["coordinated"]) if int(n) in rows]
    if not main and control == "coordinated":
        main = [n for n in (2, 6) if n in rows and has_rings] or [max(splits, key=splits.__getitem__)]
        notes.append(
            Note("detail", f"No phase is marked as coordinated, so that falls to {phases_named(main)}.")
        )
    reference = reference_of(pattern, sorted(set(main)) or [next(iter(rows))])
    if reference and not rows.keys() >= set(reference.phases):
        raise pattern.row_with("reference").error("the offset counts from a phase that the pattern lacks.")
    return reference or (OffsetReference("first-green", tuple(sorted(set(main)))) if main else None)
