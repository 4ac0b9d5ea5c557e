"""Several scenarios on the same seeds: build against no-build, or one year against another."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sumo_queue.errors import InputError
from sumo_queue.network.corridors import named_corridors
from sumo_queue.scenario import Scenario
from sumo_queue.scenario.loading import check_scenario
from sumo_queue.sheets.names import read_names
from sumo_queue.simulation import lock_folder, seeds
from sumo_queue.simulation.store import check_folder, digest
from sumo_queue.studies.comparison import PRESENT, Comparison
from sumo_queue.studies.contenders import plan_names
from sumo_queue.studies.corridors import CorridorResult, Driven, shared_corridors
from sumo_queue.studies.evaluate import Evaluation, evaluate
from sumo_queue.studies.matching import Matching, match
from sumo_queue.studies.options import CompareOptions, EvaluateOptions, OptimizeOptions, takes
from sumo_queue.studies.presentation import Presentation
from sumo_queue.studies.scores import check_warmup

if TYPE_CHECKING:
    from sumo_queue.studies.optimize import Optimization

Scenarios = Scenario | Iterable[Scenario] | Mapping[str, Scenario]
#: What `convert` and `demand` call every scenario that they write.
_COMMON_NAMES = ("scenario", "counts")


@dataclass(frozen=True, eq=False)
class Alternative:
    """One scenario under the timing that it is compared with: its own, or the one that retiming chose."""

    name: str
    #: Its own study. An optimisation has the `plan`.
    result: Evaluation | Optimization = field(repr=False)
    #: The runs of that timing, which are the `present` of each.
    runs: Comparison = field(repr=False)
    other_days: Comparison | None = field(repr=False)
    #: For all but the base: what they have in common with it.
    matching: Matching | None = field(default=None, repr=False)
    corridors: tuple[CorridorResult, ...] = field(default=(), repr=False)

    @property
    def scenario(self) -> Scenario:
        return self.result.scenario

    @property
    def driven(self) -> Driven:
        return Driven(self.result.network, self.runs.present.measured, self.runs.since)


@dataclass(frozen=True, eq=False)
class ScenarioComparison:
    base: Alternative
    others: tuple[Alternative, ...]
    #: The base is the `present`, and the others are the `plans`, under their names.
    comparison: Comparison
    other_days: Comparison | None = field(repr=False)
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    presentation: Presentation = field(repr=False)


@takes(CompareOptions)
def compare(base: Scenarios, *others: Scenarios, options: CompareOptions) -> ScenarioComparison:
    """Run scenarios on the same seeds, and test each against the first, by junction and by movement.

    They may come one by one, in a list, or in a mapping that gives them their names. The options of a search
    apply only with `retime`. A corridor is named by the base's signals.
    """
    scenarios = _named(base, *others)
    if options.names is not None:
        given = read_names(options.names, *scenarios.values())
        scenarios = {name: replace(one, roads=given.given_to(one.roads)) for name, one in scenarios.items()}
    # Every argument is checked on every scenario before the first run is spent.
    named_corridors(next(iter(scenarios.values())).roads, options.corridor)
    _check_signal_ids(options, scenarios.values())
    warnings, retimed = [*options.earlier_defaults, *_idle_options(options)], set()
    for name, scenario in scenarios.items():
        with _naming(name):
            check_warmup(scenario, options.warmup)
            if options.retime and (reason := _why_not_retimed(scenario, options)):
                warnings.append(f"In {name}, the timing stays as it is. {reason}")
            elif options.retime:
                retimed.add(name)
    if options.corridor_weight != 1 and 0 < len(retimed) < len(scenarios):
        raise InputError("--corridor-weight needs every scenario retimed, or their objectives would differ.")

    found: list[Alternative] = []
    with nullcontext() if options.output is None else lock_folder(options.output):
        if options.output is not None:
            check_folder(
                Path(options.output), [path for one in scenarios.values() for path in one.inputs.paths]
            )
        for name, scenario in scenarios.items():
            own = _own_options(options, name, scenario, found[0] if found else None)
            with _naming(name):
                found.append(
                    _retimed(name, scenario, own) if name in retimed else _as_it_is(name, scenario, own)
                )

    first, rest = found[0], []
    for one in found:
        warnings += [
            f"In {one.name}: {text}" for text in one.result.warnings if text not in one.scenario.warnings
        ]
    for one in found[1:]:
        matching = match(first.scenario.roads, one.scenario.roads)
        known = [result.corridor for result in first.result.corridors]
        corridors, unlike = shared_corridors(known, first.driven, one.name, one.driven, matching.signals)
        warnings += [*_doubts(first, one, matching), *unlike]
        rest.append(replace(one, matching=matching, corridors=corridors))
    days = {one.name: one.other_days.present for one in rest if one.other_days}
    return ScenarioComparison(
        first,
        tuple(rest),
        first.runs.with_plans({one.name: one.runs.present for one in rest}),
        first.other_days and first.other_days.with_plans(days),
        _settings(found, options),
        tuple(warnings),
        first.result.presentation,
    )


def _named(*given: Scenarios) -> dict[str, Scenario]:
    """A scenario goes by its file's name, with as many of its folders as tell it from the others."""
    pairs: list[tuple[str | None, Any]] = []
    for item in given:
        if isinstance(item, Mapping):
            pairs += [(str(name), one) for name, one in item.items()]
        else:
            is_one = isinstance(item, str) or not isinstance(item, Iterable)
            pairs += [(None, one) for one in ([item] if is_one else item)]  # type: ignore[union-attr]
    paths = []
    for name, scenario in pairs:
        check_scenario(scenario)
        folder = next(iter(scenario.inputs.paths)).absolute().parent
        paths.append(folder if name is None and scenario.name in _COMMON_NAMES else folder / scenario.name)
    if len(pairs) < 2:
        raise InputError("compare needs the base scenario and at least one other.")
    names = [name or found for (name, _), found in zip(pairs, plan_names(paths), strict=True)]
    if len(set(names)) < len(names) or PRESENT in names[1:]:
        raise InputError(f"Give each scenario a name of its own, and only the base the name {PRESENT!r}.")
    return {name: scenario for name, (_, scenario) in zip(names, pairs, strict=True)}


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {name}: {error}") from error


def _check_signal_ids(options: CompareOptions, scenarios: Iterable[Scenario]) -> None:
    known = {signal for scenario in scenarios for signal in scenario.control}
    for signal in (*(options.signals or ()), *(options.skip or ())):
        if signal not in known:
            raise InputError(f"None of the scenarios has a signal '{signal}'.")


def _idle_options(options: CompareOptions) -> list[str]:
    idle = [] if options.retime else sorted(options.given - {"retime", *EvaluateOptions.keywords()})
    return [f"--{name.replace('_', '-')} has no effect without --retime." for name in idle]


def _why_not_retimed(scenario: Scenario, options: CompareOptions) -> str:
    """An alternative with a roundabout in place of its signal is still to be compared."""
    # A search loads the compiled models, which a plain comparison need not wait for.
    from sumo_queue.studies.outcomes import NothingToRetime
    from sumo_queue.studies.problem import Question

    try:
        Question(scenario, _with_own_signals(options, scenario))
    except NothingToRetime as error:
        return str(error)
    return ""


def _with_own_signals(options: CompareOptions, scenario: Scenario) -> CompareOptions:
    def own(ids: list[str] | None) -> list[str] | None:
        return ids and [signal for signal in ids if signal in scenario.control]

    return replace(options, signals=own(options.signals), skip=own(options.skip))


def _own_options(
    options: CompareOptions, name: str, scenario: Scenario, base: Alternative | None
) -> CompareOptions:
    def progress(stage: str, done: int, total: int) -> None:
        assert options.progress
        options.progress(f"{stage} ({name})", done, total)

    own = replace(_with_own_signals(options, scenario), names=None)
    if callable(options.progress):
        own = replace(own, progress=progress)
    if base is None:
        return own
    periods = options.periods
    if periods is not None and not isinstance(base.result, Evaluation):
        # Movements are compared period by period, so the base's breaks hold for all, even with "auto".
        periods = [period.begin for period in base.result.periods[1:]] or None
    ends = named_corridors(base.scenario.roads, options.corridor)
    corridor = [pair for pair in ends if scenario.control.keys() >= set(pair)] or None
    return replace(
        own, corridor=corridor, periods=periods, output=_inner_folder(options, f"scenario-{digest(name)}")
    )


def _inner_folder(options: CompareOptions, name: str) -> Path | None:
    """A store holds one scenario, so the others have theirs inside the base's."""
    return None if options.output is None else Path(options.output, "runs", name)


def _as_it_is(name: str, scenario: Scenario, options: CompareOptions) -> Alternative:
    result = evaluate(scenario, **options.shared_with(EvaluateOptions))
    return Alternative(name, result, result.comparison, result.other_days)


def _retimed(name: str, scenario: Scenario, options: CompareOptions) -> Alternative:
    """The runs that prove a plan are those of the comparison too, so they are not made twice."""
    from sumo_queue.studies.optimize import optimize

    result = optimize(scenario, **options.shared_with(OptimizeOptions))
    proof: Evaluation | Optimization = result
    assert result.comparison
    is_new = result.whole_day == result.whole_proposal
    if list(result.comparison.seeds) != seeds(options.seed, "comparison", options.replications):
        # The search's winner failed on the shared seeds, and the runner-up was proven on others.
        if result.proposal_by_period:
            raise InputError("The plan was proven on other seeds than the rest. Compare with another --seed.")
        again = replace(options, output=_inner_folder(options, "runner-up"))
        proof = evaluate(scenario, [result.plan], **again.shared_with(EvaluateOptions))

    def in_use(comparison: Comparison) -> Comparison:
        return comparison.with_present(comparison.plans[0] if is_new else comparison.present)

    assert proof.comparison
    return Alternative(name, result, in_use(proof.comparison), proof.other_days and in_use(proof.other_days))


def _doubts(base: Alternative, other: Alternative, matching: Matching) -> Iterator[str]:
    for signal in matching.moved:
        yield (
            f"Signal '{signal}' stands elsewhere in {other.name} than in {base.name}. The two are compared "
            "as one junction, since they have the same id."
        )
    spans = [(one.scenario.begin, one.scenario.end) for one in (base, other)]
    if spans[0] != spans[1]:
        was, now = (f"from {begin:g} s" + ("" if end is None else f" to {end:g} s") for begin, end in spans)
        yield f"{other.name} runs {now}, and {base.name} {was}, so their totals cover different times."


def _settings(found: list[Alternative], options: CompareOptions) -> dict[str, Any]:
    own = found[0].result.settings
    shared = {name: value for name, value in own.items() if name not in ("command", "plans", "signals")}
    return {"scenarios": [one.name for one in found], "retime": options.retime, **shared}
