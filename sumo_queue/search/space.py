"""The fixed-time plans that a search may choose from, as the points of a box."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sumo_queue.network.timing import Floats, SignalTable, Timing
from sumo_queue.scenario import Plan, Program, SignalRule
from sumo_queue.search.variables import VARIABLES
from sumo_queue.search.variables.cycle import Cycle
from sumo_queue.search.variables.retimed import Grouping, Retimed

#: Seconds. A radius that no plan needs, for a search without a trust region.
ANYWHERE = 1e3


class Space:
    """A point holds the values of each kind of variable in turn. Every point is a safe plan."""

    def __init__(
        self,
        table: SignalTable,
        rules: Sequence[SignalRule],
        vary: Collection[str],
        cycle_range: tuple[float, float],
        step: float,
        grouping: Grouping | None = None,
    ) -> None:
        self.rules, self.vary = tuple(rules), frozenset(vary)
        own = {rule.program.signal: rule.retiming for rule in rules}
        self.table = SignalTable(
            tuple(own[p.signal].program if p.signal in own else p for p in table.programs)
        )
        self.present = self.table.timing()
        grouping = grouping or Grouping.common(len(rules))
        self.retimed = Retimed(self.table, list(own.values()), step, cycle_range, grouping)
        self.variables = {name: kind(self.retimed) for name, kind in VARIABLES.items() if name in self.vary}
        ends = np.cumsum([0, *(len(variable.values(self.present)) for variable in self.variables.values())])
        #: Where a point keeps each variable's values.
        self.parts = {name: slice(*ends[k : k + 2]) for k, name in enumerate(self.variables)}

    @property
    def cycle(self) -> Cycle | None:
        """The cycle as a variable, if it is one."""
        return next((variable for variable in self.variables.values() if isinstance(variable, Cycle)), None)

    def changed(self, rules: Sequence[SignalRule] = (), grouping: Grouping | None = None) -> Space:
        """The space with other phases, or with other groups."""
        old = self.retimed
        return Space(
            self.table, rules or self.rules, self.vary, old.cycle_range, old.step, grouping or old.grouping
        )

    def point(self, timing: Timing) -> Floats:
        """The point of a timing, or the nearest."""
        return np.concatenate([[], *(variable.values(timing) for variable in self.variables.values())])

    def timing(self, point: Floats) -> Timing:
        return self._timings(point)[-1]

    def rounded(self, point: Floats) -> Timing:
        timing = self.present
        for name, variable in self.variables.items():
            timing = variable.rounded(point[self.parts[name]], timing)
        return timing

    def pull_back(self, point: Floats, gradient: Timing) -> Floats:
        """The chain rule from a gradient in the timing to one in the point."""
        by_point = np.zeros(len(point))
        for name, timing in reversed(list(zip(self.variables, self._timings(point), strict=False))):
            part = self.parts[name]
            by_point[part], gradient = self.variables[name].gradient(point[part], timing, gradient)
        return by_point

    def bounds(self, centre: Floats, radius: float = ANYWHERE) -> tuple[Floats, Floats]:
        lower, upper = centre.copy(), centre.copy()
        for name, part in self.parts.items():
            lower[part], upper[part] = self.variables[name].bounds(centre[part], radius)
        return lower, upper

    def random(self, rng: np.random.Generator) -> Timing:
        timing = self.present
        for variable in self.variables.values():
            timing = variable.rounded(variable.random(timing, rng), timing)
        return timing

    def around_present(self, rng: np.random.Generator) -> Timing:
        """The present timing with its greens scaled by about ±25% and, if they vary, offsets moved ±5 s."""
        timing, retimed = self.table.timing(), self.retimed
        timing.durations[retimed.greens] *= rng.lognormal(0, 0.25, len(retimed.greens))
        timing.offsets[retimed.signals] += rng.normal(0, 5, len(retimed.signals))
        return self.rounded(self.point(timing))

    def at_cycles(self, point: Floats, cycles: Floats) -> Floats:
        """The point at other cycles, with splits and offsets as near to the same shares as can be."""
        assert self.cycle is not None
        timing, retimed, cycles = self.timing(point), self.retimed, self.cycle.whole(cycles)
        stretch = (cycles / point[self.parts["cycle"]])[retimed.grouping.group]
        durations, offsets = timing.durations.copy(), timing.offsets.copy()
        durations[retimed.greens] *= stretch[retimed.of]
        offsets[retimed.signals] *= stretch
        moved = self.point(Timing(durations, offsets))
        moved[self.parts["cycle"]] = cycles
        return moved

    def programs(self, timing: Timing) -> dict[str, Program]:
        """By signal, the fixed-time programs of the retimed signals."""
        durations = np.split(timing.durations, self.table.first_phase[1:-1])
        return {
            rule.program.signal: rule.retiming.timed(durations[k].tolist(), timing.offsets[k])
            for rule, k in zip(self.rules, self.retimed.signals, strict=True)
        }

    def plan(self, timing: Timing) -> Plan:
        return Plan(self.programs(timing).values())

    def point_of(self, programs: Mapping[str, Program]) -> Floats:
        """The point nearest to programs that have this space's phases."""
        return self.point(self.table.timing(Plan(programs.values())))

    def _timings(self, point: Floats) -> list[Timing]:
        """Before each variable applies, and after the last."""
        timings = [self.present]
        for name, variable in self.variables.items():
            timings.append(variable.apply(point[self.parts[name]], timings[-1]))
        return timings
