"""NEMA controllers, retimed as what they are: splits or maximum greens, passage times, cycle and offset."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from sumo_queue.controls import margins
from sumo_queue.controls.context import Context
from sumo_queue.controls.margins import Setting
from sumo_queue.network.actuated_green import Approach
from sumo_queue.network.detection import SignalLanes, signal_lanes
from sumo_queue.network.timing import Floats
from sumo_queue.scenario import Program, Scenario, SignalRule
from sumo_queue.signals import ring_splits
from sumo_queue.signals.conversion import cabinet_offset, with_cabinet_offset
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.retiming import Retiming
from sumo_queue.signals.ring_stages import RingStages
from sumo_queue.signals.stand_in import StandIn
from sumo_queue.signals.sumo_time import steps_up


class KeepDualRing:
    def rule(self, scenario: Scenario, program: Program, min_green: float) -> SignalRule:
        return _rule(scenario, program, program, min_green)

    def settings(self, rule: SignalRule, timed: Program, context: Context) -> dict[str, Program]:
        stand_in = rule.retiming.program
        assert isinstance(stand_in, StandIn)
        scenario, stages = context.scenario, RingStages(DualRing(stand_in.source), stand_in.step)
        rings, programs = stages.rings, {"present splits": _as_timed(stages, timed, context)}
        if "splits" in context.vary:
            least = _least_splits(scenario, stages, context.min_green)
            lanes = signal_lanes(context.network, timed.signal, timed)
            retimer = _Retimer(stages, lanes, rule.retiming, least, timed)
            named = margins.alternatives(
                rule.program, lanes, coordinated=rings.coordinated, keep_gaps=context.keep_gaps
            )
            programs = {name: retimer.program(setting) for name, setting in named.items()}
        if not rings.coordinated:
            return programs
        if "offsets" not in context.vary:
            offset = cabinet_offset(rule.program)
            placed = {name: with_cabinet_offset(one, offset) for name, one in programs.items()}
            safe = {
                name: one
                for name, one in placed.items()
                if not DualRing(one).may_cut_first_cycle(scenario.clock)
            }
            return safe or placed
        return {
            name: _started_safely(_placed(one, stages, timed), scenario) for name, one in programs.items()
        }


def clear_of_first_cycle(timed: dict[str, Program], context: Context) -> dict[str, Program]:
    """The stand-ins of a plan, all moved by the same seconds so that few NEMA offsets must move on their own.

    That keeps the green waves. It cannot be done beside a coordinated signal that is not retimed.
    """
    scenario = context.scenario
    stand_ins = [one for one in timed.values() if isinstance(one, StandIn)]
    others = (controller(program) for program in scenario.programs if program.signal not in timed)
    if not (scenario.begin and "offsets" in context.vary) or any(one.cycle for one in others):
        return timed
    moves = []
    for one in stand_ins:
        if isinstance(rings := controller(one.source), DualRing) and rings.coordinated:
            stages = RingStages(rings, scenario.step)
            program = _placed(_as_timed(stages, one, context), stages, one)
            moves.append(ring_splits.seconds_to_safe_start(program, scenario.clock))
    if not moves:
        return timed
    shifts = range(max(map(len, moves)))
    shift = min(shifts, key=lambda seconds: sum(own[seconds % len(own)] ** 2 for own in moves))
    return {signal: replace(one, offset=(one.offset + shift) % one.cycle) for signal, one in timed.items()}


def _as_timed(stages: RingStages, timed: Program, context: Context) -> Program:
    """The controller with its stand-in's splits, or with its own where nothing makes them change."""
    rings = stages.rings
    is_present = rings.program == context.scenario.control[timed.signal].start
    if is_present and "splits" not in context.vary and not (rings.coordinated and "cycle" in context.vary):
        return rings.program
    return ring_splits.with_splits(stages, timed, _least_splits(context.scenario, stages, context.min_green))


def _placed(program: Program, stages: RingStages, timed: Program) -> Program:
    # A half goes down, since SUMO waits for the next step to end a green.
    return with_cabinet_offset(program, ceil(ring_splits.offset_like(program, stages, timed) - 0.5))


def _started_safely(program: Program, scenario: Scenario) -> Program:
    if not DualRing(program).may_cut_first_cycle(scenario.clock):
        return program
    move = ring_splits.seconds_to_safe_start(program, scenario.clock)[0]
    return with_cabinet_offset(program, cabinet_offset(program) + move)


def lead_and_lag(rule: SignalRule, context: Context) -> list[SignalRule]:
    """The other safe orders of a dual ring's left turns, as rules."""
    scenario, safety = context.scenario, context.scenario.safety(rule.program.signal)
    rules = []
    for program in ring_splits.other_orders(
        RingStages(DualRing(rule.program), scenario.step), safety.junction
    ):
        other = _rule(scenario, rule.program, program, context.min_green)
        if not other.reason:
            stages = RingStages(DualRing(program), scenario.step)
            least = _least_splits(scenario, stages, context.min_green)
            if not safety.faults(ring_splits.with_splits(stages, other.retiming.program, least)):
                rules.append(other)
    return rules


def _rule(scenario: Scenario, present: Program, ordered: Program, min_green: float) -> SignalRule:
    stages = RingStages(DualRing(ordered), scenario.step)
    if reason := ring_splits.obstacle(stages):
        return SignalRule(present, (), (), reason)

    def bounded(*, with_walks: bool) -> Retiming | None:
        least = ring_splits.least_greens(
            stages, _least_splits(scenario, stages, min_green, with_walks=with_walks)
        )
        found = ring_splits.stage_bounds(stages, least)
        if found or ordered is not present:
            return found
        # Today's splits fit today's cycle, even where their greens, rounded up to whole steps, do not.
        return ring_splits.stage_bounds(stages, {n: min(least[n], stages.full_greens[n]) for n in least})

    full, bounds = bounded(with_walks=True), bounded(with_walks=False)
    if not (full and bounds):
        return SignalRule(present, (), (), "its minimum greens do not fit into its cycle")
    stand_in, safety = StandIn.of(bounds.program, ordered, scenario.step), scenario.safety(present.signal)
    cycle = full.shortest_cycle if stages.rings.coordinated else 0.0
    return SignalRule(present, bounds.adjustable, bounds.minimum, None, safety, stand_in, cycle)


def _least_splits(
    scenario: Scenario, stages: RingStages, min_green: float, *, with_walks: bool = True
) -> dict[int, float]:
    signal = stages.rings.program.signal
    today = DualRing(scenario.control[signal].start)
    return ring_splits.least_splits(
        stages, today, scenario.junctions[signal], min_green, with_walks=with_walks
    )


@dataclass(frozen=True, eq=False)
class _Retimer:
    stages: RingStages
    lanes: SignalLanes
    bounds: Retiming
    least_splits: dict[int, float]
    timed: Program

    def program(self, setting: Setting) -> Program:
        rings, durations = self.stages.rings, np.array(self.timed.durations)
        if not rings.coordinated and setting.own_cycle:
            durations = margins.at_own_cycle(self.bounds, self.timed, self.lanes)
        if rings.coordinated and not setting.factors:
            durations = self.bounds.at_cycle(self.timed.cycle, self.bounds.program.durations)
        greens = self.stages.greens(durations.tolist())
        approaches = {number: self._approaches(number, durations) for number in greens}
        if rings.coordinated:
            program = ring_splits.with_splits(
                self.stages, self._within_cycle(setting, greens, approaches), self.least_splits
            )
        elif setting.factors:
            program = ring_splits.with_splits(
                self.stages, self._maximums(setting, greens, approaches), self.least_splits
            )
        else:
            program = rings.program
        gaps = {
            n: margins.worthwhile_gap(
                setting,
                self.lanes,
                approaches[n],
                rings.phases[n].passage or 0.0,
                self.stages.showing(n),
                durations,
            )
            for n in greens
            if approaches[n] and n not in (*rings.coordinated_phases, *rings.on_maximum_recall)
        }
        if not setting.new_gaps:
            return program
        return ring_splits.with_passage_times(RingStages(DualRing(program), self.stages.step), gaps)

    def _approaches(self, number: int, durations: Floats) -> list[Approach]:
        rings = self.stages.rings
        return self.lanes.approaches(
            rings.program, rings.phases[number], self.stages.showing(number), durations
        )

    def _wanted(
        self, setting: Setting, number: int, green: float, approaches: list[Approach], busiest: bool
    ) -> float:
        """A phase on maximum recall always takes its maximum, so it gets no room."""
        recalled = number in self.stages.rings.on_maximum_recall
        return green if recalled else setting.maximum(green, approaches, busiest=busiest)

    def _sequence(self, greens: dict[int, float]) -> Program:
        return self.stages.program({n: steps_up(green, self.stages.step) for n, green in greens.items()})

    def _maximums(
        self, setting: Setting, greens: dict[int, float], approaches: dict[int, list[Approach]]
    ) -> Program:
        flow = {number: sum(lane.flow for lane in own) for number, own in approaches.items()}
        busiest = {max(ring, key=lambda number: flow[number]) for ring in self.stages.rings.rings}
        wanted = {
            n: self._wanted(setting, n, green, approaches[n], n in busiest) for n, green in greens.items()
        }
        # A walk lengthens its side of the barrier. It must not take its time from the phase before it.
        least = ring_splits.least_greens(self.stages, self.least_splits)
        return self._sequence({n: max(green, least[n]) for n, green in wanted.items()})

    def _within_cycle(
        self, setting: Setting, greens: dict[int, float], approaches: dict[int, list[Approach]]
    ) -> Program:
        """The other phases get their room from the main greens, and return what they leave unused."""
        stages, cycle = self.stages, self.timed.cycle
        main = {max(ring, key=lambda n: greens[n]) for ring in stages.groups[stages.coordinated_group]}
        least = ring_splits.least_greens(stages, self.least_splits)
        floors = least | {
            n: max(least[n], min(greens[n] - stages.step, margins.main_green(approaches[n], cycle)))
            for n in main
        }
        room = {
            n: self._wanted(setting, n, green, approaches[n], False) - green for n, green in greens.items()
        }
        minor = [n for n in greens if n not in main]
        # The pedestrians' time is returned too, so it does not count against the main greens' needs.
        tries = [({n: greens[n] + share * room[n] for n in minor}, floors) for share in margins.SHARES]
        tries += [({n: share * greens[n] for n in minor}, least) for share in margins.SHARES]
        for wanted, needed in tries:
            for_cars = {n: round(seconds / stages.step) * stages.step for n, seconds in wanted.items()}
            for_all = {n: max(seconds, least[n]) for n, seconds in for_cars.items()}
            if self._leaves(for_all, {n: least[n] for n in main}) and self._leaves(
                for_cars, {n: needed[n] for n in main}
            ):
                return ring_splits.filling(stages, for_all, cycle)
        return self.timed

    def _leaves(self, minor: dict[int, float], main: dict[int, float]) -> bool:
        """Whether these greens of the other phases leave the main ones at least theirs."""
        sequence = ring_splits.filling(self.stages, minor, self.timed.cycle)
        shown = self.stages.greens(sequence.durations)
        return abs(sequence.cycle - self.timed.cycle) < 1e-6 and all(shown[n] > main[n] - 1e-6 for n in main)
