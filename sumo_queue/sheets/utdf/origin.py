"""The mark by which a converted program finds its way back into the UTDF file.

    <param key="sumo-queue.utdf" value="controller=12 timing=5f0c1a9e"/>

`timing` is a hash of the program as it was converted, so a signal that no plan has changed keeps its rows.
"""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass

from sumo_queue.signals.program import Program
from sumo_queue.signals.sumo_time import time_text

#: The copy of the model, which lies beside the converted scenario's signals.
MODEL_COPY = "scenario.utdf.csv"
_KEY = "sumo-queue.utdf"


@dataclass(frozen=True)
class Origin:
    controller: str
    timing: str


def marked(program: Program, controller: str) -> Program:
    return program.with_parameters({_KEY: f"controller={controller} timing={timing_hash(program)}"})


def origin(program: Program) -> Origin | None:
    found = re.fullmatch(r"controller=(\w+) timing=(\w+)", program.parameter(_KEY))
    return Origin(found[1], found[2]) if found else None


def timing_hash(program: Program) -> str:
    times = [program.offset]
    for p in program.phases:
        times += [time or 0.0 for time in (p.duration, p.max_duration, p.latest_end, p.passage)]
    settings = sorted(pair for pair in program.parameters if pair[0].startswith(("ring", "max-gap")))
    text = repr((program.kind, [*map(time_text, times)], [p.state for p in program.phases], settings))
    return hashlib.sha256(text.encode()).hexdigest()[:12]
