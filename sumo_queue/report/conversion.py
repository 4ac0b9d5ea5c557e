"""What a conversion has to say, in sentences and tables."""

from __future__ import annotations

from collections import Counter

from sumo_queue.report.tables import Table
from sumo_queue.report.text import listed, plural
from sumo_queue.signals.cabinet import lock_reason
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.program import Program
from sumo_queue.studies.convert.result import BLANK, CONFIG, SIGNALS, Conversion

#: Neighbours' volumes are shown where they differ by this share, and by this many vehicles an hour.
_UNBALANCED_SHARE = 0.1
_UNBALANCED = 50


def finding(result: Conversion) -> tuple[str, list[str]]:
    """A sentence, and those that qualify it."""
    if BLANK in result.files:
        return f"{BLANK} lists the network's signals.", ["Put your timings in it, and convert it with -n."]
    programs = result.plan.programs
    counted = Counter(map(_control, programs)).most_common()
    kinds = ", ".join(f"{count} {kind}" if counted[1:] else kind for kind, count in counted)
    made = f"{CONFIG} is an hour of {result.name}, with" if CONFIG in result.files else f"{SIGNALS} has"
    notes = []
    if CONFIG not in result.files:
        notes.append(
            "Proofread timing-sheets.html, and then load the file with -a, after the scenario's own files."
        )
    if changed := [junction.id for junction in result.junctions if junction.changed]:
        notes.append(f"SUMO cannot run {plural(len(changed), 'junction')} as given: {listed(changed, 8)}.")
    if result.impossible:
        named = list(dict.fromkeys(str(volume.movement) for volume in result.impossible))
        notes.append(f"The file has {plural(len(named), 'impossible volume')}: {listed(named, 8)}.")
    if locked := [program.signal for program in programs if lock_reason(program)]:
        notes.append(
            f"The file locks the timings of {plural(len(locked), 'signal')}, which optimize will leave "
            f"alone: {listed(locked, 8)}. To retime them, convert with --unlock."
        )
    return f"{made} {plural(len(programs), 'signal')}{f' ({kinds})' if kinds else ''}.", notes


def signal_table(result: Conversion) -> Table:
    junctions = {junction.id: junction for junction in result.junctions}
    rows = [
        (
            program.signal,
            junctions[program.signal].name,
            _control(program),
            program.kind,
            f"{cycle:g}" if (cycle := controller(program).cycle) else "",
            "yes" if lock_reason(program) else "",
            "yes" if junctions[program.signal].changed else "",
        )
        for program in result.plan.programs
    ]
    header = ("signal", "name", "control", "in SUMO", "cycle (s)", "locked", "changed")
    return Table(header, rows, (0, 1, 2, 3, 5, 6))


def note_table(result: Conversion, *, changes: bool) -> Table:
    rows = [
        (junction.id, junction.name, note.text)
        for junction in result.junctions
        for note in junction.notes
        if (note.kind != "detail") == changes
    ]
    return Table(("junction", "name", "change" if changes else "detail"), rows, (0, 1, 2))


def volume_table(result: Conversion) -> Table:
    rows = [
        (volume.movement.junction, volume.movement.label, f"{volume.vehicles:,.0f}", volume.problem)
        for volume in result.impossible
    ]
    return Table(("junction", "movement", "vehicles an hour", "why it cannot be"), rows, (0, 1, 3))


def balance_table(result: Conversion) -> Table:
    rows = [
        (upstream, downstream, f"{sent:,}", f"{received:,}", f"{received - sent:+,}")
        for upstream, downstream, sent, received in result.unbalanced
        if abs(received - sent) >= max(_UNBALANCED, _UNBALANCED_SHARE * max(sent, received))
    ]
    caption = "Vehicles an hour. The difference enters or leaves between the two junctions."
    return Table(("from", "to", "sent", "received", "difference"), rows, (0, 1), caption)


def _control(program: Program) -> str:
    if program.kind == "static":
        return "pretimed"
    return "coordinated-actuated" if controller(program).cycle else "actuated"
