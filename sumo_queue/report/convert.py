"""`convert`, whose product is a folder: the conversion, and its report."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from sumo_queue.report.content import Finding, Report, Section, Table
from sumo_queue.report.results import check_output, write_results
from sumo_queue.report.sheet_files import write_sheets
from sumo_queue.scenario import load
from sumo_queue.signals.cabinet import lock_reason
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.program import Program
from sumo_queue.studies.convert import conversion
from sumo_queue.studies.convert.result import BLANK, CONFIG, NET, SIGNALS, STEP, Conversion
from sumo_queue.studies.demand import one_path, paths
from sumo_queue.studies.options import ConvertOptions, takes
from sumo_queue.text import DAY, first_lines, listed, plural
from sumo_queue.writing import StrPath

#: Neighbours' volumes are shown where they differ by this share, and by this many vehicles an hour.
_UNBALANCED_SHARE = 0.1
_UNBALANCED = 50


@takes(ConvertOptions)
def convert(source: StrPath | None = None, *, options: ConvertOptions) -> Conversion:
    """Turn a UTDF model into a scenario, or a timing sheet for the network `net` into signal programs.

    With `net`, a model's timings and volumes are put on that network. With no `source`, the result is a
    timing sheet to fill in. Without `output`, nothing is written.
    """
    given = {"source": source, "net": options.net, "mapping": options.mapping, "output": options.output}
    sheet, network, table, folder = (
        None if path is None else one_path(path, name) for name, path in given.items()
    )
    more = paths(options.additional, "additional")
    if folder:
        check_output(folder, filter(None, (sheet, network, table, *more)))
    result = conversion(sheet, network, more, table, unlock=options.unlock, skip_bad=options.skip_bad)
    if folder:
        write_results(result, folder)
    return result


def conversion_report(result: Conversion) -> Report:
    def section(title: str, lead: str, table: Table) -> Section:
        return Section(title, [lead, table] if table.rows else [])

    sentence, notes = finding(result)
    changes, volumes = note_table(result, changes=True), volume_table(result)
    unused = Table(("row",), [(line,) for line in result.unused])
    return Report(
        command="convert",
        title="Conversion",
        subject=result.name,
        finding=Finding(sentence, "bad" if result.impossible else "neutral", tuple(notes)),
        warnings=result.warnings,
        sections=[
            section(
                "Changes",
                "Here the scenario differs from the file. Every other signal shows the file's timing.",
                changes,
            ),
            section("Impossible volumes", "Correct these in the file.", volumes),
            section("Signals", "Proofread them in timing-sheets.html.", signal_table(result)),
            section(
                "Details",
                "These leave the splits as they are, to within a step, but may change who gets green "
                "and when.",
                note_table(result, changes=False),
            ),
            Section("Volumes that do not balance", [balance_table(result)]),
            section("Not used", "The file has values in these rows, and SUMO is not given them.", unused),
        ],
        brief=[
            first_lines([f"{junction}: {text}" for junction, _, text in changes.rows]),
            first_lines(["{} {}, {} vehicles an hour: {}".format(*row) for row in volumes.rows]),
            first_lines([f"Not used: {line}" for line in result.unused]),
        ],
        record=_record(result),
        files=result.files,
        write_more=lambda folder: _write_sheets(result, folder),
        inputs=result.inputs,
    )


def _write_sheets(result: Conversion, folder: Path) -> None:
    """From the files as they were written, so that the sheets show what SUMO will read."""
    if SIGNALS in result.files:
        net, *additional = (folder / NET,) if CONFIG in result.files else result.scenario_files
        # A whole day, so that the sheets show every pattern of a schedule.
        scenario = load(net=net, additional=[*additional, folder / SIGNALS], end=DAY, needs_demand=False)
        write_sheets(folder, replace(scenario, name=result.name, step=STEP))


def _record(result: Conversion) -> dict[str, Any]:
    return {
        "junctions": [asdict(junction) | {"changed": junction.changed} for junction in result.junctions],
        "movements": [
            {
                "junction": movement.junction,
                "movement": movement.label,
                "edges": edges,
                "volume": round(volume, 1),
            }
            for movement, (edges, volume) in result.movements.items()
        ],
        "impossible_volumes": [
            {
                "junction": v.movement.junction,
                "movement": v.movement.label,
                "volume": v.vehicles,
                "problem": v.problem,
            }
            for v in result.impossible
        ],
        "not_used": result.unused,
    }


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
    if program.is_fixed_time:
        return "pretimed"
    return "coordinated-actuated" if controller(program).cycle else "actuated"
