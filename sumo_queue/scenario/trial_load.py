"""Whether SUMO loads a plan on top of a scenario, asked of SUMO itself.

No list of ours could hold all that it refuses: ids that are taken, detectors of the wrong kind or off their
lane, parameters that are not numbers. It runs one step with no vehicles, on private copies.
"""

from __future__ import annotations

import re
import tempfile
from dataclasses import replace
from pathlib import Path

from sumo_queue.errors import InputError, SumoQueueError
from sumo_queue.scenario.inputs import Inputs, copy_inputs, stamp
from sumo_queue.scenario.installation import run_tool
from sumo_queue.scenario.loading import Scenario
from sumo_queue.scenario.xml import Reader
from sumo_queue.signals.plan import Plan
from sumo_queue.signals.sumo_time import time_text

_ERROR = re.compile(r"Error: (.*(?:\n .*)*)")


def load_errors(scenario: Scenario, plan: Plan | Path) -> list[str]:
    """The errors that SUMO gives with the plan and not without it, whether or not it goes on after them."""
    with tempfile.TemporaryDirectory(prefix="sumo-queue-") as scratch:
        if isinstance(plan, Plan):
            plan.write(path := Path(scratch, "plan.add.xml"))
        else:
            path = plan.absolute()
        errors, loaded = _load(scenario, _with_plan(scenario.inputs, path), Path(scratch, "with"))
        if not errors:
            return []
        own, loads_alone = _load(scenario, scenario.inputs, Path(scratch, "without"))
    if not (loaded or loads_alone):
        raise InputError(f"SUMO cannot load the scenario, even without the plan: {own[0]}")
    advice = " Give the plan's program a programID of its own."
    new = (error for error in errors if error not in own)
    return [error + advice if error.startswith("Another logic") else error for error in new]


def _with_plan(inputs: Inputs, path: Path) -> Inputs:
    reader = Reader()
    for _ in reader.read(path):
        pass
    return replace(
        inputs,
        files={**inputs.files, "additional-files": (*inputs.files.get("additional-files", ()), path)},
        paths={**inputs.paths, **{part: stamp(part) for part in reader.paths}},
        rewritten=inputs.rewritten | set(reader.paths),
    )


def _load(scenario: Scenario, inputs: Inputs, folder: Path) -> tuple[list[str], bool]:
    """SUMO's errors, and whether it came to the end of its step."""
    folder.mkdir()
    needed = {
        option: paths for option, paths in inputs.files.items() if option not in ("route-files", "load-state")
    }
    copy = copy_inputs(replace(inputs, files=needed), folder)
    options = {
        **inputs.options,
        **{option: ",".join(names) for option, names in copy.files.items()},
        "begin": time_text(scenario.begin),
        "end": time_text(scenario.begin + scenario.step),
        "error-log": "errors.txt",
        "no-warnings": "true",
        "xml-validation": "never",
    }
    failure = ""
    try:
        run_tool("sumo", [f"--{option}={value}" for option, value in options.items()], folder)
    except SumoQueueError as error:
        failure = str(error)
        if not failure.startswith("sumo failed"):
            raise
    log = folder / "errors.txt"
    text = log.read_text(encoding="utf-8", errors="replace") if log.exists() else failure
    for option, names in copy.files.items():
        for name, original in zip(names, needed[option], strict=True):
            text = text.replace(name, original.name)
    errors = [" ".join(error.split()) for error in _ERROR.findall(text)]
    return list(dict.fromkeys(errors)) or ([failure] if failure else []), not failure
