"""Any plans and controllers against the present timing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sumo_queue.network import QueueNetwork, build_network
from sumo_queue.network.corridors import Named, named_corridors
from sumo_queue.scenario import Plan, Scenario
from sumo_queue.scenario.breaks import timetable_breaks
from sumo_queue.search.objectives import make_objective
from sumo_queue.search.objectives.delay_limit import check_max_delay
from sumo_queue.simulation import Day, open_runner
from sumo_queue.simulation.seeding import check_seed
from sumo_queue.simulation.store import digest
from sumo_queue.studies.arguments import check_count, check_scenario, check_warmup
from sumo_queue.studies.check import present_warnings
from sumo_queue.studies.comparison import Comparison, compare, compare_other_days, monitor_warnings
from sumo_queue.studies.contenders import (
    Sources,
    contender_warnings,
    is_baseline,
    named_sources,
    read_contender,
)
from sumo_queue.studies.corridors import CorridorResult, corridor_results
from sumo_queue.studies.presentation import NamesSource, Presentation, presented
from sumo_queue.studies.progress import Progress
from sumo_queue.studies.validation import Validation, read_survey, validate
from sumo_queue.writing import StrPath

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


def evaluate(
    scenario: Scenario,
    plans: Sources = (),
    *,
    baselines: str | Iterable[str] = (),
    objective: str | Callable[[pd.DataFrame], float] = "trip-time",
    stop_penalty: float = 0.0,
    max_delay: float | None = None,
    replications: int = 50,
    warmup: float = 0.0,
    scale: float = 1.0,
    variation: float = 0.0,
    other_days: int = 0,
    corridor: Named | None = None,
    observed: StrPath | None = None,
    units: str = "metric",
    title: str | None = None,
    names: NamesSource = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    sumo: StrPath | None = None,
    output: StrPath | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Compare plans, plan files and controllers with the scenario's own timing in paired SUMO replications.

    A mapping gives them their names. A controller is a class whose `choose(signal)` returns a position in
    `signal.greens`. `warmup` leaves out the vehicles due in the first seconds. `objective` and `max_delay`
    are as in `optimize`, and decide the verdict and the leading plan. Finished runs are kept in `output`,
    where the same call resumes, and one with more replications, days or plans adds to them.
    """
    check_scenario(scenario)
    scenario, presentation = presented(scenario, units, title, names)
    goal, day = make_objective(objective, stop_penalty), Day.of(scale, variation)
    check_max_delay(max_delay)
    check_count(replications, "replications", 1)
    check_count(other_days, "other days", 0)
    check_seed(seed)
    warmup = check_warmup(scenario, warmup)
    ends = named_corridors(scenario.roads, corridor)
    survey = None if observed is None else read_survey(observed, scenario.roads)
    sources = named_sources(plans, baselines)
    given = {name: read_contender(scenario, name, s) for name, s in sources.items() if not is_baseline(s)}
    if sources:
        scenario.check_signals_act()
    warnings = [*present_warnings(scenario), *(survey.warnings if survey else ())]
    for name, contender in given.items():
        warnings += contender_warnings(scenario, name, sources[name], contender)
    settings = {
        "command": "evaluate",
        "replications": int(replications),
        "warmup": warmup,
        "seed": int(seed),
        "scale": day.scale,
        "variation": float(variation),
        "other_days": int(other_days),
    }
    with open_runner(
        scenario, jobs=jobs, scheduler=scheduler, sumo=sumo, folder=output, settings=settings
    ) as runner:
        for name in [name for name in sources if name not in given]:
            given[name] = sources[name](scenario, seed=seed, day=day, runner=runner)
            warnings += contender_warnings(scenario, name, sources[name], given[name])
        contenders = {name: given[name] for name in sources}
        timetables = (t for one in given.values() if isinstance(one, Plan) for t in one.timetables)
        test: dict[str, Any] = {
            "seed": seed,
            "warmup": warmup,
            "objective": goal,
            "max_delay": max_delay,
            "breaks": timetable_breaks(timetables, scenario.clock),
            "day": day,
            "progress": progress,
        }
        comparison = compare(runner, scenario, contenders, replications=replications, **test)
        others = compare_other_days(runner, scenario, contenders, days=other_days, **test)
    # These are not the folder's, which can take other plans and be judged again by another objective.
    settings |= {
        "plans": {name: digest(one) for name, one in contenders.items()},
        "objective": goal.measure.name,
        "stop_penalty": stop_penalty,
        "max_delay": max_delay,
    }
    network = build_network(scenario, comparison.measured)
    return Evaluation(
        scenario,
        comparison,
        network,
        settings,
        (*warnings, *monitor_warnings(comparison, others)),
        others,
        corridor_results(network, comparison, ends),
        validate(survey, scenario.roads, comparison.measured, comparison.since) if survey else None,
        presentation,
    )
