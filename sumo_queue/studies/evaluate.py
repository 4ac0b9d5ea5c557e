"""Any plans against the present timing."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_queue.network import QueueNetwork, build_network
from sumo_queue.scenario import Scenario, read_plan
from sumo_queue.search.objectives import make_objective
from sumo_queue.search.objectives.delay_limit import check_max_delay
from sumo_queue.search.periods.breaks import timetable_breaks
from sumo_queue.signals.plan import Plan
from sumo_queue.simulation import Day, open_runner
from sumo_queue.simulation.store import digest
from sumo_queue.studies.arguments import check_count, check_scenario, check_warmup
from sumo_queue.studies.check import plan_warnings, present_warnings
from sumo_queue.studies.comparison import PRESENT, Comparison, compare, compare_other_days, monitor_warnings
from sumo_queue.studies.presentation import NamesSource, Presentation, presented
from sumo_queue.studies.progress import Progress

if TYPE_CHECKING:
    import pandas as pd

PlanSource = Plan | str | PathLike[str]


@dataclass(frozen=True, eq=False)
class Evaluation:
    scenario: Scenario = field(repr=False)
    comparison: Comparison
    network: QueueNetwork = field(repr=False)
    settings: Mapping[str, Any]
    #: Faults of the plans and of the present timing, and whatever keeps a plan from being in force.
    warnings: tuple[str, ...] = ()
    #: The same test on made-up days, if any were asked for.
    other_days: Comparison | None = None
    presentation: Presentation = field(default_factory=Presentation)


def evaluate(
    scenario: Scenario,
    plans: PlanSource | Iterable[PlanSource] | Mapping[str, PlanSource] = (),
    *,
    objective: str | Callable[[pd.DataFrame], float] = "trip-time",
    stop_penalty: float = 0.0,
    max_delay: float | None = None,
    replications: int = 50,
    warmup: float = 0.0,
    scale: float = 1.0,
    variation: float = 0.0,
    other_days: int = 0,
    units: str = "metric",
    title: str | None = None,
    names: NamesSource = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    sumo: str | PathLike[str] | None = None,
    output: str | PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Compare plans, or plan files, with the scenario's own timing in paired SUMO replications.

    A mapping gives the plans their names. `warmup` leaves out the vehicles due in the first seconds.
    `objective` and `max_delay` are as in `optimize`, and decide the verdict and the leading plan.
    Finished runs are kept in `output`, from which the same call resumes.
    """
    check_scenario(scenario)
    scenario, presentation = presented(scenario, units, title, names)
    goal, day = make_objective(objective, stop_penalty), Day.of(scale, variation)
    check_max_delay(max_delay)
    check_count(replications, "replications", 1)
    check_count(other_days, "other days", 0)
    warmup = check_warmup(scenario, warmup)
    named: Mapping[Any, PlanSource]
    if isinstance(plans, Mapping):
        named = plans
    else:
        sources = [plans] if isinstance(plans, Plan | str | PathLike) else list(plans)
        named = dict(zip(plan_names(sources), sources, strict=True))
    read = {str(name): p if isinstance(p, Plan) else read_plan(p, scenario) for name, p in named.items()}
    if read:
        scenario.check_signals_act()
    warnings = [*present_warnings(scenario)]
    warnings += [
        text for name, plan in read.items() for text in plan_warnings(scenario, plan, f"Plan {name}")
    ]
    settings = {
        "command": "evaluate",
        "plans": {name: digest(plan) for name, plan in read.items()},
        "replications": int(replications),
        "warmup": float(warmup),
        "seed": seed,
        "scale": day.scale,
        "variation": float(variation),
        "other_days": int(other_days),
    }
    test: dict[str, Any] = {
        "seed": seed,
        "warmup": warmup,
        "objective": goal,
        "breaks": timetable_breaks((t for plan in read.values() for t in plan.timetables), scenario.clock),
        "day": day,
        "progress": progress,
    }
    with open_runner(
        scenario, jobs=jobs, scheduler=scheduler, sumo=sumo, folder=output, settings=settings
    ) as runner:
        comparison = compare(runner, scenario, read, replications=replications, max_delay=max_delay, **test)
        others = compare_other_days(runner, scenario, read, days=other_days, **test)
    warnings += monitor_warnings(comparison, others)
    # These change no run, so the same folder can be judged again by another objective.
    settings = {
        **settings,
        "objective": goal.measure.name,
        "stop_penalty": stop_penalty,
        "max_delay": max_delay,
    }
    network = build_network(scenario, comparison.measured)
    return Evaluation(scenario, comparison, network, settings, tuple(warnings), others, presentation)


def plan_names(sources: Sequence[PlanSource]) -> list[str]:
    """Distinct names: each file's own, with as many of its folders as tell it from the others."""
    paths = [
        (f"plan {k}",) if isinstance(source, Plan) else Path(source).absolute().parts
        for k, source in enumerate(sources, 1)
    ]
    seen = Counter([PRESENT])
    names = []
    for path in paths:
        depth = 1
        while any(other != path and other[-depth:] == path[-depth:] for other in paths):
            depth += 1
        name = "/".join(path[-depth:])
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names
