"""Each signal keeps its kind of controller, and only its timing settings change."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from sumo_queue.controls import margins
from sumo_queue.controls.context import Context
from sumo_queue.controls.fixed import FixedTime
from sumo_queue.controls.keep_dual_ring import KeepDualRing
from sumo_queue.controls.margins import LONGEST_RED, Setting, longest_red
from sumo_queue.network.actuated_green import Approach
from sumo_queue.network.detection import SignalLanes, signal_lanes
from sumo_queue.network.timing import Floats
from sumo_queue.scenario import Program, Scenario, SignalRule
from sumo_queue.signals import actuated_limits
from sumo_queue.signals.cabinet import offset_reference
from sumo_queue.signals.conversion import cabinet_offset
from sumo_queue.signals.detectors import parameter_value
from sumo_queue.signals.kinds import controller
from sumo_queue.signals.kinds.actuated import Actuated, ForceOffTiming, force_off_timing
from sumo_queue.signals.retiming import Retiming
from sumo_queue.signals.stand_in import StandIn


class Keep:
    allows_present = True

    def is_fixed_time(self, program: Program) -> bool:
        return not program.responds_to_traffic

    def rule(self, scenario: Scenario, program: Program, min_green: float) -> SignalRule:
        if self.is_fixed_time(program) or scenario.control[program.signal].switches:
            return FixedTime().rule(scenario, program, min_green)
        rule = _KINDS[program.kind].rule(scenario, program, min_green)
        if rule.reason and not FixedTime().rule(scenario, program, min_green).reason:
            return replace(
                rule, reason=f"{rule.reason} (--control fixed or actuated replaces its controller)"
            )
        return rule

    def cannot_vary(self, rule: SignalRule, vary: Collection[str]) -> str | None:
        if self.is_fixed_time(rule.program):
            return FixedTime().cannot_vary(rule, vary)
        if controller(rule.program).cycle is None and not {"splits", "phases"}.intersection(vary):
            return (
                "it runs free, with no cycle or offset (--vary splits retimes its greens, and --control "
                "fixed gives it a cycle)"
            )
        return None

    def settings(self, rule: SignalRule, timed: Program, context: Context) -> dict[str, Program]:
        if self.is_fixed_time(rule.program):
            return FixedTime().settings(rule, timed, context)
        named = _KINDS[rule.program.kind].settings(rule, timed, context)
        # Each green gets its room on its own. Together, roomy ones can keep a driver waiting for minutes.
        safety = context.scenario.safety(timed.signal)
        reds = {name: longest_red(program, safety) for name, program in named.items()}
        allowed = max(LONGEST_RED, longest_red(rule.program, safety), min(reds.values()))
        return {name: program for name, program in named.items() if reds[name] <= allowed}


# Actuated and delay-based controllers, retimed as what they are: maximum greens, gaps and force-offs.


class KeepActuated:
    def rule(self, scenario: Scenario, program: Program, min_green: float) -> SignalRule:
        safety = scenario.safety(program.signal)
        control = _actuated(actuated_limits.with_clearances_held(_actuated(program), safety))
        if control.coordinated and control.has_windows and not force_off_timing(control):
            return SignalRule(program, (), (), "its earliestEnd and latestEnd times do not lay out one cycle")
        bounds = actuated_limits.green_bounds(control, safety, min_green)
        reason = (
            None
            if bounds.adjustable
            else "each of its greens has a fixed length or one that its own rules set"
        )
        stand_in = StandIn.of(bounds.program, program, scenario.step)
        return SignalRule(program, bounds.adjustable, bounds.minimum, reason, safety, stand_in)

    def settings(self, rule: SignalRule, timed: Program, context: Context) -> dict[str, Program]:
        held = actuated_limits.with_clearances_held(_actuated(rule.program), context.safety(timed.signal))
        control, lanes = _actuated(held), signal_lanes(context.network, timed.signal)
        planned = force_off_timing(control)
        retimer = _Retimer(control, lanes, rule.retiming, timed, context)
        if "splits" in context.vary:
            named = margins.alternatives(
                rule.program, lanes, coordinated=planned is not None, keep_gaps=context.keep_gaps
            )
        elif control.cycle and "cycle" in context.vary:
            named = {"present splits": Setting(new_gaps=False)}
        elif planned:
            offset = rule.program.offset + timed.offset - rule.retiming.program.offset
            return {"present splits": _placed(rule.program, offset, context.scenario)}
        else:
            return {"present maximums": rule.program}
        return {
            name: retimer.coordinated(one, planned) if planned else retimer.free(one)
            for name, one in named.items()
        }


def _placed(program: Program, offset: float, scenario: Scenario) -> Program:
    """At about this offset: in whole seconds from a cabinet's reference point, if it has one."""
    if offset_reference(program):
        keyed = cabinet_offset(replace(program, offset=offset))
        offset += round(keyed) - keyed
    return actuated_limits.with_offset(program, offset, scenario.begin)


def _actuated(program: Program) -> Actuated:
    control = controller(program)
    assert isinstance(control, Actuated)
    return control


@dataclass(frozen=True, eq=False)
class _Retimer:
    control: Actuated
    lanes: SignalLanes
    bounds: Retiming
    timed: Program
    context: Context

    @property
    def durations(self) -> Floats:
        return np.array(self.timed.durations)

    def free(self, setting: Setting) -> Program:
        control, greens = self.control, self.durations
        if setting.own_cycle and control.cycle is None:
            greens = margins.at_own_cycle(self.bounds, self.timed, self.lanes)
        approaches = self._approaches(greens)
        busiest = max(approaches, key=lambda place: sum(lane.flow for lane in approaches[place]))
        maximums = [control.longest(k) for k in control.usual_order]
        for place in approaches if setting.factors else ():
            maximums[place] = setting.maximum(greens[place], approaches[place], busiest=place == busiest)
        step = self.context.scenario.step
        program = actuated_limits.with_greens(control, self.bounds, greens.tolist(), maximums, step)
        return self._with_gaps(setting, program, greens, approaches)

    def coordinated(self, setting: Setting, planned: ForceOffTiming) -> Program:
        """The other greens get their room from the main one, and return what they leave unused."""
        scenario, main, cycle = self.context.scenario, planned.main, self.timed.cycle
        wanted = (
            self.durations if setting.factors else self.bounds.at_cycle(cycle, self.bounds.program.durations)
        )
        today = np.array(self.bounds.program.durations)
        unit = actuated_limits.keyed_unit(self.control.program, scenario.step)
        approaches, room = self._approaches(wanted), np.zeros(len(wanted))
        for place in set(approaches) - {main}:
            if self.control.varies(self.control.usual_order[place]):
                room[place] = setting.maximum(wanted[place], approaches[place], busiest=False) - wanted[place]
        least = dict(zip(self.bounds.adjustable, self.bounds.minimum, strict=True)).get(main, np.inf)
        least = max(
            least, min(wanted[main] - scenario.step, margins.main_green(approaches.get(main, []), cycle))
        )
        # The last resort is the model's own greens, rounded down so that the main green keeps its minimum.
        tries = [(wanted + share * room, np.round) for share in margins.SHARES] + [(self.durations, np.floor)]
        for roomy, rounded in tries:
            greens = np.round(today + unit * rounded((roomy - today) / unit + 1e-6), 3)
            greens[main] = round(greens[main] + cycle - greens.sum(), 3)
            if greens[main] >= least - 1e-6:
                break
        # The main green ends when the model's does.
        shift = float((self.durations - greens)[: main + 1].sum())
        sequence = self.bounds.timed(greens.tolist(), self.timed.offset + shift)
        program, offset = actuated_limits.with_force_offs(
            self.control, planned, self.bounds, sequence, scenario.step
        )
        if "offsets" in self.context.vary:
            program = _placed(program, offset, scenario)
        elif offset_reference(program):
            moved = cabinet_offset(self.control.program) - cabinet_offset(program)
            program = actuated_limits.with_offset(program, program.offset + moved, scenario.begin)
        approaches.pop(main, None)
        return self._with_gaps(setting, program, greens, approaches)

    def _approaches(self, durations: Floats) -> dict[int, list[Approach]]:
        program, order = self.control.program, self.control.usual_order
        return {
            place: self.lanes.approaches(program, program.phases[order[place]], [place], durations)
            for place in self.bounds.adjustable
        }

    def _with_gaps(
        self, setting: Setting, program: Program, greens: Floats, approaches: dict[int, list[Approach]]
    ) -> Program:
        """A lane that several greens listen to takes the shortest of their gaps."""
        if not setting.new_gaps:
            return program
        gaps: dict[str, float] = {}
        for place, own in approaches.items():
            k = self.control.usual_order[place]
            ids = [self.lanes.lanes[i].id for i in self.lanes.detected(program, program.phases[k])]
            if ids and not self.control.by_delay and self.control.varies(k):
                present = parameter_value(
                    program, "max-gap", ids[int(np.argmax([lane.flow for lane in own]))]
                )
                gap = margins.worthwhile_gap(setting, self.lanes, own, present, [place], greens)
                gaps |= {lane: min(gap, gaps.get(lane, gap)) for lane in ids}
        return actuated_limits.with_gaps(program, gaps)


#: By SUMO's `type`. A signal of any other kind is retimed, or left alone, as under fixed-time control.
_KINDS: dict[str, KeepActuated | KeepDualRing] = {
    "actuated": KeepActuated(),
    "delay_based": KeepActuated(),
    "NEMA": KeepDualRing(),
}
