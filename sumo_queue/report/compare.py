"""The report of `compare`: that of `evaluate`, with scenarios in place of plans."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_queue.report import harms, verdicts
from sumo_queue.report.content import Chart, Data, Finding, Report, Section
from sumo_queue.report.corridors import (
    corridor_charts,
    corridor_intervals,
    corridor_sentences,
    corridor_table,
    corridors_data,
    slower_corridor_sentences,
)
from sumo_queue.report.evidence import (
    brief_table,
    comparison_record,
    evidence_section,
    other_days_section,
    replications_data,
)
from sumo_queue.report.findings import TONES, jam_sentences, plan_cautions
from sumo_queue.report.maps import roads_section
from sumo_queue.report.movement_names import LONGEST_NAME, MovementNames
from sumo_queue.report.movements import movements_data, movements_section, reserves_section
from sumo_queue.report.plans import facts, scope
from sumo_queue.report.results import report_of, write_files
from sumo_queue.report.service import NAMED_MOVEMENTS, junctions_section, losers_section, loss_sentences
from sumo_queue.report.sheet_files import write_sheets
from sumo_queue.report.study import Study
from sumo_queue.report.timing_sheet import SheetContext
from sumo_queue.studies.evaluate import Evaluation
from sumo_queue.text import listed, number, plural, shorten

if TYPE_CHECKING:
    from sumo_queue.scenario.roads import Movement
    from sumo_queue.studies.compare import Alternative, ScenarioComparison
    from sumo_queue.studies.comparison import Comparison, PlanScore
    from sumo_queue.studies.matching import Matching

#: Metres. A road whose length changes by more has been split or rebuilt, so its delays do not compare.
_SAME_LENGTH = 15.0
#: A difference in the number of vehicles above this share is named in the opening.
_OTHER_DEMAND = 0.02
_IDS = ("signal", "approach", "exit")


def comparison_report(result: ScenarioComparison) -> Report:
    """Page 1 has the first of the other scenarios. Any more follow it, each with the same tables."""
    pairs = [_pair(result, other) for other in result.others]
    first, alternatives = pairs[0], (result.base, *result.others)
    retimed = {
        one.name: report_of(one.result) for one in alternatives if not isinstance(one.result, Evaluation)
    }
    folders = {
        name: f"retimed/{k}_{re.sub(r'[^A-Za-z0-9_-]+', '-', name)[:80]}" for k, name in enumerate(retimed, 1)
    }

    def write_more(folder: Path) -> None:
        for name, report in retimed.items():
            (folder / folders[name]).mkdir(parents=True)
            write_files(report, folder / folders[name])
        if not retimed:
            context = SheetContext(replace(result.presentation, title=first.heading), first.window)
            write_sheets(folder, first.scenario, context=context)

    summary = _first_page(first)
    if len(pairs) > 1:
        summary = [
            Section("The scenarios", [brief_table(result.comparison)]),
            *(_of(first, 0, part) for part in summary),
        ]
    sections = [Section("Corridors", list(_time_space_charts(alternatives)))]
    for k, pair in enumerate(pairs):
        own = [*(_first_page(pair) if k else ()), *_details(pair)]
        sections += [_of(pair, k, section) if len(pairs) > 1 else section for section in own]
    return Report(
        command="compare",
        title="Comparison of scenarios",
        subject=result.presentation.title
        or f"{listed([p.heading for p in pairs])} against {first.base_name}",
        finding=_finding(result, pairs, retimed, folders),
        scenario=result.base.scenario,
        settings=result.settings,
        warnings=[
            *(
                f"In {one.name}: {text}"
                for one in result.others
                for text in one.scenario.warnings
                if text not in result.base.scenario.warnings
            ),
            *result.warnings,
        ],
        left_alone=[replace(one, plan=name) for name, own in retimed.items() for one in own.left_alone or ()],
        scope=scope(first),
        facts=facts(first) if len(pairs) == 1 else (),
        summary=summary,
        sections=[*sections, evidence_section(result.comparison), other_days_section(result.other_days)],
        brief=[brief_table(result.comparison)],
        record={
            "title": result.presentation.title or None,
            "sumo_runs": sum(report.record["sumo_runs"] for report in retimed.values()),
            "comparison": comparison_record(result.comparison),
            "other_days": result.other_days and comparison_record(result.other_days),
            "scenarios": [_record(one, folders.get(one.name)) for one in alternatives],
        },
        files={
            "movements.csv": _movements_data(result),
            "replications.csv": replications_data(result.comparison),
            "corridors.csv": _corridors_data(pairs),
        },
        write_more=write_more,
        inputs=[path for one in result.others for path in one.scenario.inputs.paths],
    )


class _MarkedNames(MovementNames):
    """A scenario's names, with what is new in it marked, and with the base's names for what is gone."""

    def __init__(self, base: Alternative, other: Alternative, matching: Matching) -> None:
        super().__init__(other.scenario.roads)
        self.base, self.own = MovementNames(base.scenario.roads), MovementNames(other.scenario.roads)
        self._gone = {matching.counterpart(movement): movement for movement in matching.gone}
        self._marks = dict.fromkeys(matching.new, " (new)") | dict.fromkeys(self._gone, " (gone)")
        self._gone_signals, self._new_signals = matching.gone_signals, matching.new_signals

    def signal(self, signal: str) -> str:
        if signal in self._gone_signals:
            return f"{self.base.signal(signal)} (gone)"
        return self.own.signal(signal) + (" (new)" if signal in self._new_signals else "")

    def signal_with_id(self, signal: str) -> str:
        if signal in self._gone_signals:
            return f"{self.base.signal_with_id(signal)} (gone)"
        return self.own.signal_with_id(signal) + (" (new)" if signal in self._new_signals else "")

    def place(self, signal: str, edge: str = "") -> str:
        return self.own.place(signal, edge)

    def approach(self, movement: Movement) -> str:
        names, movement = self._source(movement)
        return names.approach(movement)

    def turn(self, movement: Movement) -> str:
        is_whole_signal = movement.signal in (*self._gone_signals, *self._new_signals)
        mark = "" if is_whole_signal else self._marks.get(movement, "")
        names, movement = self._source(movement)
        return names.turn(movement) + mark

    def reading_order(self, movement: Movement) -> tuple[int, str, int]:
        """By the approach's name and not its edge, which the two networks may call differently."""
        names, movement = self._source(movement)
        bound, _, turn = names.reading_order(movement)
        return bound, names.approach(movement), turn

    @cached_property
    def places(self) -> dict[str, int]:
        return {signal: k for k, signal in enumerate((*self.own.places, *self._gone_signals))}

    def _source(self, movement: Movement) -> tuple[MovementNames, Movement]:
        return (self.base, self._gone[movement]) if movement in self._gone else (self.own, movement)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Pair(Study):
    """The base and one other scenario, in the other's ids, as a study has the present timing and a plan."""

    base: Alternative
    other: Alternative
    matching: Matching

    @property
    def base_name(self) -> str:
        return shorten(self.base.name, LONGEST_NAME)

    @property
    def headings(self) -> tuple[str, ...]:
        return self.base_name, self.heading

    @cached_property
    def names(self) -> _MarkedNames:
        return _MarkedNames(self.base, self.other, self.matching)


def _pair(result: ScenarioComparison, other: Alternative) -> _Pair:
    assert other.matching
    score = result.comparison.score(other.name)
    present = _translated(result.base, other, other.matching, score)
    comparison = replace(result.comparison, present=present, plans=(score,))
    seen = Evaluation(
        other.scenario,
        comparison,
        other.result.network,
        result.settings,
        other_days=result.other_days,
        corridors=other.corridors,
        presentation=result.presentation,
    )
    name = shorten(other.name, LONGEST_NAME)
    return _Pair(
        seen,
        score.plan,
        score,
        f"Scenario {name}",
        name,
        base=result.base,
        other=other,
        matching=other.matching,
    )


def _translated(base: Alternative, other: Alternative, matching: Matching, score: PlanScore) -> PlanScore:
    """The base's figures in the other scenario's ids and periods, which may end at another time."""
    present = base.runs.present
    old, new = (sorted({row.period for row in one.movements}) for one in (present, score))
    periods = dict(zip(old, new if len(new) == len(old) else old, strict=True))
    rows = (
        replace(row, movement=matching.counterpart(row.movement), period=periods[row.period])
        for row in present.movements
    )
    before, after = base.scenario.roads.edges, other.scenario.roads.edges
    roads = {
        edge: road
        for edge, road in present.roads.items()
        if edge in after and abs(after[edge].length - before[edge].length) <= _SAME_LENGTH
    }
    return replace(present, movements=tuple(rows), roads=roads)


def _first_page(pair: _Pair) -> list[Section]:
    return [Section("Corridors", [corridor_table(pair)]), junctions_section(pair), losers_section(pair)]


def _details(pair: _Pair) -> list[Section]:
    times = Section("Travel times along the corridors", [corridor_intervals(pair)])
    return [times, roads_section(pair), reserves_section(pair), movements_section(pair)]


def _of(pair: _Pair, position: int, section: Section) -> Section:
    """One of several scenarios' sections, whose figures need files of their own."""
    blocks = [
        replace(block, name=f"{block.name}-{position + 1}") if isinstance(block, Chart) else block
        for block in section.blocks
    ]
    return Section(f"{section.title}: {pair.heading}", blocks)


def _time_space_charts(alternatives: Sequence[Alternative]) -> Iterator[Chart]:
    """Each scenario's main corridor, on its own roads."""
    for k, one in enumerate(alternatives, 1):
        study = Study.of(one.result)
        for chart in corridor_charts(
            study, (one.name, "Rejected plan" if study.is_rejected else "Retimed"), most=1
        ):
            yield replace(chart, name=f"corridor-{k}", caption=f"Scenario {one.name}. {chart.caption}")


def _finding(
    result: ScenarioComparison,
    pairs: Sequence[_Pair],
    retimed: Mapping[str, Report],
    folders: Mapping[str, str],
) -> Finding:
    """Every verdict, then all the bad news, then what differs."""
    lines, cautions, support = list[str](), list[str](), list[str]()
    for pair in pairs:
        comparison, score = _compared(pair)
        lines.append(verdicts.scenario_sentence(comparison, score, pair.subject, pair.base_name))
        lines += verdicts.verdict_notes(comparison, score)
        cautions += _drawbacks(pair)
        support += _support(pair)
    for one in (result.base, *result.others):
        study, runs = Study.of(one.result), one.runs
        if runs.max_delay is not None:
            limit = verdicts.limit_sentence(study.names, runs, runs.present, f"Scenario {one.name}")
            (cautions if runs.excess(runs.present) else support).append(limit)
        if one.name in retimed:
            sentence = retimed[one.name].finding.sentence
            support.append(f"Retiming {one.name}: {sentence} Its own report is in {folders[one.name]}.")
            if not study.is_rejected:
                cautions += [f"Retiming {one.name}: {text}" for text in plan_cautions(study)]
    lines += [*cautions, *support]
    is_replayed = all(one.scenario.timetabled for one in (result.base, *result.others))
    lines += verdicts.demand_sentences(
        result.comparison, is_replayed=is_replayed, has_other_days=bool(result.other_days)
    )
    if retimed:
        lines.append("Each scenario is compared under the timing that its retiming chose.")
    lines.append(f"The tables and files call the base, {pairs[0].base_name}, the present.")
    tone = TONES[result.comparison.verdict(pairs[0].other.name)]
    return Finding(lines[0], tone, tuple(lines[1:]), tuple(cautions))


def _compared(pair: _Pair) -> tuple[Comparison, PlanScore]:
    assert pair.comparison and pair.score
    return pair.comparison, pair.score


def _drawbacks(pair: _Pair) -> Iterator[str]:
    comparison, score = _compared(pair)
    yield from harms.harms(comparison.present, score, pair.subject)
    yield from jam_sentences(pair, score, pair.subject)
    yield from harms.flattery(comparison.present, score, pair.subject)
    yield from loss_sentences(pair.names, comparison, score, pair.subject)
    yield from slower_corridor_sentences(pair)


def _support(pair: _Pair) -> Iterator[str]:
    """What differs between the two, and what else bears on the verdict."""
    comparison, score = _compared(pair)
    matching, names = pair.matching, pair.names
    # A whole signal is named once, and not by its movements.
    new = [_the_signal(names.own, signal) for signal in matching.new_signals]
    new += [names.own.movement(m) for m in matching.new if m.signal not in matching.new_signals]
    gone = [_the_signal(names.base, signal) for signal in matching.gone_signals]
    gone += [names.base.movement(m) for m in matching.gone if m.signal not in matching.gone_signals]
    for heading, changes in ((f"New in {pair.heading}", new), (f"Gone from {pair.heading}", gone)):
        if changes:
            yield f"{heading}: {listed(changes, NAMED_MOVEMENTS)}."
    before, after = (one.mean("vehicles") for one in (comparison.present, score))
    if (
        abs(after / before - 1) > _OTHER_DEMAND
        and comparison.test(score.name, figure="vehicles").verdict != "unclear"
    ):
        yield (
            f"{pair.subject} has {plural(round(after), 'vehicle')} a run, and {pair.base_name} "
            f"{number(before, 0)}, so the means are over different trips."
        )
    yield from corridor_sentences(pair)
    if days := pair.other_days:
        yield verdicts.other_days_sentence(days, days.score(score.name), pair.subject, pair.base_name)


def _the_signal(names: MovementNames, signal: str) -> str:
    has_name = bool(names.streets(signal))
    return f"the signal {names.at(signal)}" if has_name else names.place(signal)


def _record(one: Alternative, folder: str | None) -> dict[str, Any]:
    record: dict[str, Any] = {
        "name": one.name,
        "begin": one.scenario.begin,
        "end": one.scenario.end,
        "retimed": folder,
    }
    if matching := one.matching:
        record |= {
            "signals": matching.signals,
            "new_signals": matching.new_signals,
            "gone_signals": matching.gone_signals,
            "new_movements": [movement._asdict() for movement in matching.new],
            "gone_movements": [movement._asdict() for movement in matching.gone],
        }
    return record


def _movements_data(result: ScenarioComparison) -> Data:
    """A row has its scenario's ids, and the base's for the same movement. One that is gone has no figures."""
    rows: list[dict[str, object]] = []
    base_rows: list[dict[str, object]] = []
    for one, score in zip((result.base, *result.others), result.comparison.scores, strict=True):
        only = replace(result.comparison, present=score, plans=())
        data = movements_data(MovementNames(one.scenario.roads), only)
        own = [dict(zip(data.header, row, strict=True)) for row in data.rows]
        if one.matching is None:
            rows += [row | _in_base(_ids(row)) for row in own]
            base_rows = own
            continue
        in_base: dict[object, Movement] = {new: old for old, new in one.matching.movements.items()}
        for row in own:
            old = in_base.get(_ids(row))
            rows.append(row | (_in_base(old) | {"status": "matched"} if old else {"status": "new"}))
        for row in base_rows:
            if _ids(row) in one.matching.gone:
                words = {
                    name: row[name] for name in (*_IDS, "turn", "street", "movement", "period") if name in row
                }
                rows.append(words | _in_base(_ids(row)) | {"plan": one.name, "status": "gone"})
    header = [
        *dict.fromkeys((*data.header, *(name for row in rows for name in row if name == "period"))),
        "status",
        *_in_base(_IDS),
    ]
    return Data(header, [[row.get(name) for name in header] for row in rows])


def _ids(row: Mapping[str, object]) -> tuple[object, ...]:
    return tuple(row[name] for name in _IDS)


def _in_base(ids: Sequence[object]) -> dict[str, object]:
    return {f"base_{name}": value for name, value in zip(_IDS, ids, strict=True)}


def _corridors_data(pairs: Sequence[_Pair]) -> Data | None:
    """The base has one row for each direction, however many scenarios are set beside it."""
    tables = [data for pair in pairs if (data := corridors_data(pair))]
    rows = dict.fromkeys(tuple(row) for data in tables for row in data.rows)
    return Data(tables[0].header, list(rows)) if tables else None
