"""Results for other programs: the contents of result.json, history.csv and replications.csv."""

from __future__ import annotations

import json
import math
import platform
from collections.abc import Mapping
from dataclasses import asdict, astuple, fields
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sumo_queue.report.periods import periods_record
from sumo_queue.report.protection import unprotected_turns
from sumo_queue.report.reserves import reserves_record
from sumo_queue.report.tables import write_csv
from sumo_queue.scenario.short_walks import short_walks
from sumo_queue.studies.scores import Replication

if TYPE_CHECKING:
    from sumo_queue.report.findings import Finding
    from sumo_queue.report.study import Study
    from sumo_queue.signals.program import Program
    from sumo_queue.studies.calibrate import Calibration
    from sumo_queue.studies.comparison import Comparison, PlanScore
    from sumo_queue.studies.evaluate import Evaluation
    from sumo_queue.studies.optimize import Optimization
    from sumo_queue.studies.predict.result import Prediction

#: The version of result.json, and of the tables beside it.
FORMAT = 1


def versions() -> dict[str, str]:
    packages = {
        "sumo-queue": "sumo-queue",
        "sumo": "libsumo",
        "numpy": "numpy",
        "scipy": "scipy",
        "numba": "numba",
    }
    return {name: version(package) for name, package in packages.items()} | {
        "python": platform.python_version()
    }


def to_json(record: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII, which any reader and any terminal takes. What is not a number is null."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, np.generic):
            value = value.item()
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain(record), indent=2, default=str) + "\n"


def study_record(command: str, study: Study, finding: Finding) -> dict[str, Any]:
    """What `optimize` and `evaluate` both have."""
    return record_head(command, study.result, finding) | {
        "title": study.presentation.title or None,
        "sumo_runs": 0,
        "comparison": study.comparison and _comparison(study.comparison),
        "other_days": study.other_days and _comparison(study.other_days),
        "short_walks": [
            asdict(walk) | {"needed": walk.needed} for walk in short_walks(study.scenario, study.plan)
        ],
        "warnings": list(dict.fromkeys((*study.scenario.warnings, *study.result.warnings))),
    }


def search_record(result: Optimization) -> dict[str, Any]:
    """What only `optimize` has."""

    def timing(program: Program) -> dict[str, Any]:
        return {
            "kind": program.kind,
            "offset": program.offset,
            "durations": [p.duration for p in program.phases],
        }

    present = {program.signal: timing(program) for program in result.scenario.programs}
    proposed = {program.signal: timing(program) for program in result.proposal.programs}
    return {
        "sumo_runs": result.sumo_runs,
        "unprotected_turns": [
            turn.record()
            for turn in unprotected_turns(result.scenario, result.network, result.whole_proposal)
        ],
        "kept_present": result.whole_day != result.whole_proposal,
        "set_aside": result.set_aside,
        "cycle_curve": result.cycle_curve and asdict(result.cycle_curve),
        "periods": periods_record(result),
        "signals": [
            asdict(outcome)
            | {"present": present.get(outcome.signal), "proposed": proposed.get(outcome.signal)}
            for outcome in result.outcomes
        ],
    }


def write_history(path: Path, result: Optimization) -> None:
    """A row a run, with the plan it ran: each adjustable signal's offset and its phases' durations."""
    figures = [
        "run",
        "step",
        "kind",
        "seed",
        "trip_time",
        "delay",
        "teleports",
        "unfinished",
        "predicted",
        "best",
        "objective",
        "incumbent",
    ]
    present = [rule.program for rule in result.rules if rule.reason is None]
    tried = [{program.signal: program for program in trial.plan.programs} for trial in result.history]
    # A plan with other phases may have more of them.
    counts = [max(len(plan.get(p.signal, p).phases) for plan in tried) for p in present]
    header = [
        f"{name}:{p.signal}"
        for p, count in zip(present, counts, strict=True)
        for name in ("offset", *(f"phase{k}" for k in range(count)))
    ]
    rows = []
    for trial, plan in zip(result.history, tried, strict=True):
        timing: list[object] = []
        for program, count in zip((plan.get(p.signal, p) for p in present), counts, strict=True):
            durations = [phase.duration for phase in program.phases]
            timing += [program.offset, *durations, *[""] * (count - len(durations))]
        rows.append([*(getattr(trial, figure) for figure in figures), *timing])
    write_csv(path, [*figures, *header], rows)


def write_replications(path: Path, comparison: Comparison) -> None:
    rows = [(score.name, *astuple(row)) for score in comparison.scores for row in score.replications]
    write_csv(path, ["plan", *(field.name for field in fields(Replication))], rows)


def record_head(
    command: str, result: Optimization | Evaluation | Calibration | Prediction, finding: Finding
) -> dict[str, Any]:
    scenario = result.scenario
    return {
        "format": FORMAT,
        "command": command,
        "finding": " ".join((finding.sentence, *finding.notes)),
        "scenario": {"name": scenario.name, "begin": scenario.begin, "end": scenario.end},
        "versions": versions(),
        "settings": result.settings,
        "warnings": scenario.warnings,
    }


def _comparison(comparison: Comparison) -> dict[str, Any]:
    def figures(score: PlanScore) -> dict[str, Any]:
        means = {field.name: score.mean(field.name) for field in fields(Replication) if field.name != "seed"}
        means |= {total: score.mean(total) for total in ("vehicle_hours", "fuel_litres")}
        tests = {"trip_time_change": score.trip_time_change, "delay_change": score.delay_change}
        tests["objective_change"] = score.objective_change
        verdict: dict[str, Any] = (
            {"verdict": score.objective_change.verdict} if score.objective_change else {}
        )
        verdict |= {"meets_max_delay": not comparison.excess(score)} if comparison.max_delay else {}
        tested: dict[str, Any] = {name: asdict(test) for name, test in tests.items() if test}
        tested |= {f"{figure}_change": asdict(test) for figure, test in score.people_changes.items()}
        if score is not comparison.present:
            tested["losses"] = comparison.losses(score.name)
        seen = {
            "faults": [asdict(f) | {"problem": f.problem} for f in score.faults],
            "errors": score.errors,
            "reserves": reserves_record(score.movements),
        }
        return {
            "name": score.name,
            **verdict,
            **means,
            "percentiles": score.percentiles,
            **tested,
            **seen,
        }

    return {
        "replications": len(comparison.seeds),
        "warmup": comparison.warmup,
        "objective": comparison.measure.name,
        "present": figures(comparison.present),
        "plans": [figures(score) for score in comparison.plans],
    }
