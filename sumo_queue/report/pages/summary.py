"""The rest of a study's first page: its headline figures, each junction's level of service, and who loses."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sumo_queue.report.movement_names import period_name
from sumo_queue.report.pages.page import Fact, Section
from sumo_queue.report.service import LISTED_LOSS, Loss, Total, is_graded, losses
from sumo_queue.report.tables import Marked, Table
from sumo_queue.report.text import capital, number, plural, span
from sumo_queue.report.verdicts import amount, label_of
from sumo_queue.search.objectives import TRIP_TIME

if TYPE_CHECKING:
    from sumo_queue.network.movements import MovementFigures, Period
    from sumo_queue.report.study import Study
    from sumo_queue.studies.comparison import Comparison

#: What the first page has room for: junctions, and losing movements.
LISTED_JUNCTIONS = 25
LISTED_LOSERS = 5
#: With more periods than this, a junction's row has room only for the letters.
PERIODS_WITH_DELAY = 3


def scope(study: Study) -> str:
    """The line under the title."""
    parts = [capital(span(*study.window)), plural(len(study.scenario.programs), "signal")]
    if study.comparison:
        parts.append(plural(round(study.comparison.present.mean("vehicles")), "vehicle"))
    return " · ".join(parts)


def facts(study: Study) -> list[Fact]:
    if study.comparison is None:
        return []
    present, score, measure = study.scores[0], study.scores[-1], study.comparison.measure

    def fact(label: str, before: float, after: float, digits: int = 1, unit: str = " s") -> Fact:
        change = f", {number(100 * (after / before - 1), 0, signed=True)}%" if before else ""
        detail = f"present {number(before, digits)}{unit}{change}" if score is not present else ""
        return Fact(label, number(after, digits) + unit, detail)

    found = [
        fact("Mean trip time", present.trip_time, score.trip_time),
        fact("Mean delay", present.delay, score.delay),
    ]
    if not math.isnan(present.mean("stops") + score.mean("stops")) and measure.name != "stops":
        found.append(fact("Stops a vehicle", present.mean("stops"), score.mean("stops"), digits=2, unit=""))
    if score is not present:
        found += _savings(study, study.comparison, score.name)
    if measure != TRIP_TIME.measure:
        detail = f"present {amount(measure, present.objective)}" if score is not present else ""
        found.insert(0, Fact(label_of(measure), amount(measure, score.objective), detail))
    return found


def junctions_section(study: Study) -> Section:
    """For a city, only the junctions with the most delay. The tables of movements have them all."""
    if study.comparison is None:
        return Section("", [])
    junctions = _Junctions(study, study.comparison)
    signals, most = junctions.signals, LISTED_JUNCTIONS
    caption = "Mean control delay a vehicle, and its level of service from A to F."
    if study.comparison.has_periods and len(study.scores) > 1:
        caption += " Each cell goes from the present timing to the plan."
    if len(signals) > most:
        worst = set(sorted(signals, key=junctions.total_delay)[-most:])
        caption += f" These are the {most} of {len(signals):,} junctions with the most delay in all."
        signals = [signal for signal in signals if signal in worst]
    return Section(
        "Level of service", [replace(junctions.table(signals), caption=caption)] if signals else []
    )


def losers_section(study: Study) -> Section:
    if study.comparison is None or len(study.scores) < 2 or not study.scores[1].movements:
        return Section("", [])
    comparison, score = study.comparison, study.scores[1]
    found = losses(comparison, score)
    graded = [loss for loss in found if loss.is_graded]
    count = sum(is_graded(comparison, row) for row in comparison.present.movements)
    among = plural(count, "movement") + (", counted once in each period" if comparison.has_periods else "")
    text = f"Delay rises by {LISTED_LOSS:g} s or more for {len(graded) or 'none'} of the {among}."
    if len(graded) > LISTED_LOSERS:
        text += " Here is the one that loses most a vehicle, and then those that lose most in all."
    if light := [loss for loss in found if not loss.is_graded]:
        text += (
            f" Left out: {plural(len(light), 'movement')} with too few vehicles to tell, where it rises by "
            f"up to {number(max(loss.seconds for loss in light), 0)} s."
        )
    if not graded:
        return Section("Who loses", [text])
    return Section("Who loses", [_losers_table(study, comparison, graded[:LISTED_LOSERS], text)])


def grade(level: str, *, graded: bool = True) -> Marked:
    """A level of service. One that rests on very few vehicles is in brackets, and never red."""
    return Marked(level, f"los los-{level}") if graded else Marked(f"({level})", "quiet")


def _savings(study: Study, comparison: Comparison, name: str) -> Iterator[Fact]:
    """Over all the vehicles of the simulated period."""
    fuel = study.units.fuel
    for what, figure, size, unit in (
        ("Vehicle-hours", "vehicle_hours", 1, ""),
        ("Fuel", "fuel_litres", fuel.size, fuel.symbol),
    ):
        if not any(math.isnan(score.mean(figure)) for score in study.scores):
            test = comparison.test(name, figure=figure)
            saved = -test.mean / size
            label = f"{what} {'saved' if saved >= 0 else 'lost'}"
            whole = f"of {number(comparison.present.mean(figure) / size)}"
            whole += ", not significant" if test.verdict == "unclear" else " in the period"
            yield Fact(label, f"{number(abs(saved))} {unit}".strip(), whole)


def _losers_table(study: Study, comparison: Comparison, found: Sequence[Loss], caption: str) -> Table:
    names, rows = study.names, []
    for loss in found:
        movement = loss.new.movement
        when = f", {period_name(loss.new.period)}" if comparison.has_periods else ""
        rows.append([capital(names.movement(movement)) + when, number(3600 * loss.old.volume, 0)])
        rows[-1] += [cell for row in (loss.old, loss.new) for cell in (number(row.delay), grade(row.los))]
        rows[-1].append(number(loss.seconds, signed=True))
    return replace(_before_and_after(study, "Movement", rows), caption=caption)


def _before_and_after(study: Study, what: str, rows: Sequence[Sequence[str]]) -> Table:
    header = [what, "Vehicles/h", *("Delay (s)", "LOS") * len(study.scores)]
    groups = [("", 2), *((heading, 2) for heading in study.headings)]
    if len(study.scores) > 1:
        return Table([*header, "Change (s)"], rows, groups=[*groups, ("", 1)])
    return Table(header, rows, groups=groups)


class _Junctions:
    """Each junction's movements, under each of a study's plans and in each period."""

    def __init__(self, study: Study, comparison: Comparison) -> None:
        self._study, self._comparison = study, comparison
        self._rows: dict[tuple[int, str, Period], list[MovementFigures]] = defaultdict(list)
        for k, score in enumerate(study.scores):
            for row in score.movements:
                self._rows[k, row.movement.signal, row.period].append(row)
        self._periods = sorted({period for k, _, period in self._rows if k == 0})
        self.signals = sorted({signal for _, signal, _ in self._rows}, key=study.names.places.__getitem__)

    def total_delay(self, signal: str) -> float:
        """Vehicle-seconds, under the plan that has more."""
        return max(
            sum(
                row.volume * row.delay * (p.end - p.begin)
                for p in self._periods
                for row in self._rows[k, signal, p]
            )
            for k in range(len(self._study.scores))
        )

    def table(self, signals: Sequence[str]) -> Table:
        name = self._study.names.signal
        if len(self._periods) > 1:
            rows = [[name(signal), *(self._change(signal, p) for p in self._periods)] for signal in signals]
            return Table(["Junction", *map(period_name, self._periods)], rows)
        return _before_and_after(self._study, "Junction", [[name(s), *self._cells(s)] for s in signals])

    def _plans(self, signal: str, period: Period) -> list[list[MovementFigures]]:
        return [self._rows[k, signal, period] for k in range(len(self._study.scores))]

    def _cells(self, signal: str) -> list[str]:
        plans = self._plans(signal, self._periods[0])
        totals = [Total.of(rows) for rows in plans if rows]
        cells = [number(3600 * totals[0].volume, 0)]
        for rows in plans:
            cells += [number(Total.of(rows).delay), self._grade(rows)] if rows else ["", ""]
        if len(plans) > 1:
            cells.append(number(totals[1].delay - totals[0].delay, signed=True) if len(totals) > 1 else "")
        return cells

    def _change(self, signal: str, period: Period) -> str:
        """As in "24 s C → 15 s B"."""
        plans, parts = self._plans(signal, period), []
        for rows in plans:
            delay = (
                f"{number(Total.of(rows).delay, 0)} s "
                if rows and len(self._periods) <= PERIODS_WITH_DELAY
                else ""
            )
            parts.append(delay + self._grade(rows) if rows else "–")
        return Marked(" → ".join(parts), "alarming" if parts[-1].endswith(("E", "F")) else "")

    def _grade(self, rows: Sequence[MovementFigures]) -> Marked:
        return grade(Total.of(rows).los, graded=is_graded(self._comparison, *rows))
