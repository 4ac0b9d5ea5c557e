"""Choosing each signal's controller settings from the delays that SUMO measures on its approaches.

One run tells about every signal, so each named setting is tried at all signals at once. The best of each
signal are then put together. That plan still has to beat the incumbent, since signals affect each other.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from sumo_queue.network.approaches import approach_shares
from sumo_queue.network.delay import edge_delays
from sumo_queue.scenario import Program
from sumo_queue.search import tuning
from sumo_queue.search.problem import Problem, Settings
from sumo_queue.search.selection import Candidate, Selection


class SettingsStage:
    def __init__(self, problem: Problem, last_run: int, rng: np.random.Generator) -> None:
        self.last_run, self._problem, self._rng = last_run, problem, rng
        self._settings: Settings = {}

    def predict(self, candidate: Candidate) -> float | None:
        return None

    def propose(self, selection: Selection, count: int) -> None:
        if not count:
            return
        if not self._settings:
            self._enter_each_setting(selection)
        elif all(c.runs for c in selection.candidates) and selection.challengers_beaten < 2 * tuning.PATIENCE:
            measured = self._measured(selection)
            for attempt in range(10 * count):
                count -= selection.enter(self._best_of_each(measured, selection, explore=attempt > 0))
                if count <= 0:
                    break

    def _enter_each_setting(self, selection: Selection) -> None:
        timed = [c for c in (selection.incumbent, *selection.candidates) if c.plan.programs]
        space, timing = next((c.space, c.timing) for c in timed if c.space and c.timing)
        self._settings = self._problem.settings(space, timing)
        # The likeliest settings are what one run would have given, so they too fall only to evidence.
        likeliest = self._problem.candidate("settings", space, timing, likeliest=True)
        if selection.incumbent is timed[0] and timed[0].space and selection.enter(likeliest):
            selection.incumbent = likeliest
        for name in dict.fromkeys(name for named in self._settings.values() for name in named):
            programs = {
                s: named.get(name) or next(iter(named.values())) for s, named in self._settings.items()
            }
            selection.enter(Candidate("settings", self._problem.plan(programs)))

    def _measured(self, selection: Selection) -> dict[str, dict[Program, tuple[float, float]]]:
        """For each signal and program, the mean log of its approaches' delay, and the standard error.

        A program's effect and a seed's are fitted together, by least squares.
        """
        problem, signals = self._problem, list(self._settings)
        network, present = problem.analytic.network, problem.context.scenario.control
        edges = list(dict.fromkeys(queue.lane.edge for queue in network.queues))
        shares = approach_shares(network, signals, edges)
        rows: dict[str, list[tuple[Program, int, float]]] = defaultdict(list)
        for candidate in selection.candidates:
            programs = {program.signal: program for program in candidate.plan.programs}
            for seed, run in candidate.runs.items():
                lost = edge_delays(network.roads, run.traffic) if run.traffic else {}
                for signal, delay in zip(
                    signals, shares @ [lost.get(edge, 0.0) for edge in edges], strict=True
                ):
                    program = programs.get(signal, present[signal].start)
                    if program in self._settings[signal].values() or program == present[signal].start:
                        rows[signal].append((program, seed, np.log1p(delay)))
        return {signal: _effects(rows[signal]) for signal in signals if rows[signal]}

    def _best_of_each(
        self, measured: dict[str, dict[Program, tuple[float, float]]], selection: Selection, *, explore: bool
    ) -> Candidate:
        """To explore, each delay is drawn from what the runs allow (Thompson sampling)."""
        programs = {signal: next(iter(named.values())) for signal, named in self._settings.items()}
        for signal, effects in measured.items():
            drawn = {
                one: mean + explore * error * self._rng.normal() for one, (mean, error) in effects.items()
            }
            programs[signal] = min(drawn, key=lambda one: drawn[one])
        return Candidate("settings", self._problem.plan(programs))


def _effects(rows: list[tuple[Program, int, float]]) -> dict[Program, tuple[float, float]]:
    programs, seeds = list(dict.fromkeys(row[0] for row in rows)), sorted({row[1] for row in rows})
    design = np.array(
        [[*(p == one for one in programs), *(s == one for one in seeds)] for p, s, _ in rows], float
    )
    observed = np.array([row[2] for row in rows])
    # A seed's effect is small, which a ridge on it says.
    ridge = np.diag([1e-9] * len(programs) + [1.0] * len(seeds))
    fitted = np.linalg.solve(design.T @ design + ridge, design.T @ observed)
    errors = tuning.SIGNAL_NOISE / np.sqrt(design.sum(axis=0))
    return {one: (float(fitted[k]), float(errors[k])) for k, one in enumerate(programs)}
