"""Any plans and controllers against the present timing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sumo_queue.errors import InputError
from sumo_queue.network import QueueNetwork, build_network
from sumo_queue.network.corridors import named_corridors
from sumo_queue.scenario import Plan, Scenario
from sumo_queue.scenario.breaks import timetable_breaks
from sumo_queue.scenario.loading import check_scenario
from sumo_queue.search.objectives import make_objective
from sumo_queue.search.objectives.limits import check_max_delay
from sumo_queue.simulation import Day, open_runner
from sumo_queue.simulation.store import digest
from sumo_queue.studies.check import present_warnings
from sumo_queue.studies.comparison import Comparison, compare, compare_other_days, monitor_warnings
from sumo_queue.studies.contenders import (
    Sources,
    contender_warnings,
    is_baseline,
    left_alone_by,
    named_sources,
    read_contender,
)
from sumo_queue.studies.corridors import CorridorResult, corridor_results
from sumo_queue.studies.options import EvaluateOptions, takes
from sumo_queue.studies.presentation import Presentation, presented
from sumo_queue.studies.scores import check_warmup
from sumo_queue.studies.validation import Validation, read_survey, validate

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Evaluation:
    scenario: Scenario = field(repr=False)
    comparison: Comparison
    network: QueueNetwork = field(repr=False)
    settings: Mapping[str, Any]
    #: Faults of the plans and the present timing, SUMO's errors, and what keeps a plan from being in force.
    warnings: tuple[str, ...] = ()
    #: The same test on made-up days, if any were asked for.
    other_days: Comparison | None = None
    corridors: tuple[CorridorResult, ...] = field(default=(), repr=False)
    #: The present timing against field observations, if any were given.
    validation: Validation | None = None
    presentation: Presentation = field(default_factory=Presentation)
    #: For a baseline or a controller, by its name: each signal that it leaves as it is, and why.
    left_alone: Mapping[str, Mapping[str, str]] = field(default_factory=dict, repr=False)

    def trips(self) -> pd.DataFrame:
        """A row for each trip that counts, under each plan and on each seed."""
        import pandas as pd

        if not self.comparison.present.trips:
            raise InputError("The trips were not kept. Call evaluate with trips=True.")
        tables = {
            (score.name, row.seed): table
            for score in self.comparison.scores
            for row, table in zip(score.replications, score.trips, strict=True)
        }
        return pd.concat(tables, names=["plan", "seed", None]).reset_index([0, 1]).reset_index(drop=True)


@takes(EvaluateOptions)
def evaluate(scenario: Scenario, plans: Sources = (), *, options: EvaluateOptions) -> Evaluation:
    """Compare plans, plan files and controllers with the scenario's own timing in paired SUMO replications.

    A mapping gives them their names. A controller is a class whose `choose(signal)` returns a position in
    `signal.greens`. The objective and the limits decide the verdict and the leading plan. A call with more
    replications, days or plans adds to the runs in `output`.
    """
    check_scenario(scenario)
    scenario, presentation = presented(
        scenario.with_walks(options.walks), options.units, options.title, options.names
    )
    goal = make_objective(options.objective, options.stop_penalty)
    day, seed = Day.of(options.scale, options.variation), options.seed
    check_max_delay(options.max_delay)
    warmup = check_warmup(scenario, options.warmup)
    ends = named_corridors(scenario.roads, options.corridor)
    survey = None if options.observed is None else read_survey(options.observed, scenario.roads)
    sources = named_sources(plans, options.baselines, options.controllers)
    given = {name: read_contender(scenario, name, s) for name, s in sources.items() if not is_baseline(s)}
    if sources:
        scenario.check_signals_act()
    warnings = [*options.earlier_defaults, *present_warnings(scenario), *(survey.warnings if survey else ())]
    for name, contender in given.items():
        warnings += contender_warnings(scenario, name, contender)
    settings = {
        "command": "evaluate",
        "replications": options.replications,
        "warmup": warmup,
        "seed": seed,
        "scale": day.scale,
        "variation": float(options.variation),
        "other_days": options.other_days,
    }
    with open_runner(scenario, settings=settings, **options.execution) as runner:
        for name in [name for name in sources if name not in given]:
            given[name] = sources[name](scenario, seed=seed, day=day, runner=runner)
            warnings += contender_warnings(scenario, name, given[name])
        contenders = {name: given[name] for name in sources}
        timetables = (t for one in given.values() if isinstance(one, Plan) for t in one.timetables)
        test: dict[str, Any] = {
            "seed": seed,
            "warmup": warmup,
            "objective": goal,
            "max_delay": options.max_delay,
            "breaks": timetable_breaks(timetables, scenario.clock),
            "day": day,
            "progress": options.progress,
        }
        comparison = compare(
            runner, scenario, contenders, replications=options.replications, trips=options.trips, **test
        )
        others = compare_other_days(runner, scenario, contenders, days=options.other_days, **test)
    # These are not the folder's, which can take other plans and be judged again by another objective.
    settings |= {
        "plans": {name: digest(one) for name, one in contenders.items()},
        "objective": goal.measure.name,
        "stop_penalty": options.stop_penalty,
        "max_delay": options.max_delay,
        "walks": options.walks,
    }
    network = build_network(scenario, comparison.measured)
    return Evaluation(
        scenario,
        comparison,
        network,
        settings,
        (*warnings, *runner.warnings, *monitor_warnings(comparison, others)),
        others,
        corridor_results(network, comparison, ends),
        validate(survey, scenario.roads, comparison.measured, comparison.since) if survey else None,
        presentation,
        {name: left for name, one in contenders.items() if (left := left_alone_by(scenario, one))},
    )
