"""Hold `check` to SUMO's lights, on random edits of real scenarios' programs.

    python scripts/edit_trial.py SCENARIO.sumocfg ... --edits 50

Each edit changes one attribute, letter or phase of one signal. An oracle that shares no code with `check`
says whether it lowers a margin. The trial fails if `check` passes one that does. The oracle knows nothing of
sidewalks, so the plans are checked with `--walks none`.
"""

import argparse
import copy
import random
import sys
import tempfile
from collections import Counter
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from trials import edits, oracle

import sumo_queue as sq
from sumo_queue.scenario.in_force import faults


def repeat_a_phase(logic, phase, chance):
    logic.insert(chance.randrange(len(logic) + 1), copy.copy(phase))


def stretch_a_phase(logic, phase, chance):
    factor = chance.choice([0.3, 0.7, 1.3, 2, 5, 20])
    for name in {"duration", "minDur", "maxDur"} & set(phase.attrib):
        phase.set(name, str(round(float(phase.get(name)) * factor) or 1))


def change_a_light(logic, phase, chance):
    """One link shows another letter wherever it shows this phase's, or it copies another link's lights."""
    link, other = (chance.randrange(len(phase.get("state"))) for _ in range(2))
    old, new = phase.get("state")[link], chance.choice("GgrysuY??")
    for one in logic.findall("phase"):
        state = list(one.get("state"))
        if new == "?" or state[link] == old:
            state[link] = state[other] if new == "?" else new
        one.set("state", "".join(state))


EDITS = [*edits.EDITS, repeat_a_phase, *[stretch_a_phase, change_a_light] * 3]


class Trial:
    """One scenario's signals, and what SUMO shows of them today."""

    def __init__(self, config, folder):
        self.scenario = sq.load(config, needs_demand=False).with_walks("none")
        self.sites = oracle.read_sites(self.scenario.inputs.files["net-file"][0])
        self.folder, self._today, self._watched = folder, {}, Counter()

    def lights(self, signal, *plan, repeats=1):
        files = self.scenario.inputs.files
        added = ",".join(map(str, [*files.get("additional-files", ()), *plan]))
        arguments = [f"--net-file={files['net-file'][0]}", *[f"--additional-files={added}"] * bool(added)]
        arguments += [f"--begin={self.scenario.begin}", f"--step-length={self.scenario.step}"]
        # Some edits crash SUMO.
        with ProcessPoolExecutor(1) as pool, suppress(BrokenProcessPool):
            return pool.submit(oracle.lights, arguments, signal, repeats=repeats).result()
        return None

    def lowered(self, signal, path, repeats=30):
        """What the oracle holds against a plan file at a signal. None if SUMO does not load it."""
        responds = self.scenario.control[signal].start.kind != "static"
        if self._watched[signal] < repeats:
            today = self.lights(signal, repeats=repeats * responds)
            self._today[signal], self._watched[signal] = oracle.Margins(today, self.sites[signal]), repeats
        if not (shown := self.lights(signal, path)):
            return None
        plan = oracle.Margins(shown, self.sites[signal])
        return list(oracle.lowered(self._today[signal], plan, responds=responds))

    def edit(self, chance):
        """The verdicts of `check` and of the oracle on one edit, and the first reason of each."""
        program = chance.choice([one for one in self.scenario.programs if not one.kind.startswith("rail")])
        (logic,) = sq.Plan([program]).elements()
        present = ElementTree.tostring(logic, "unicode")
        while (text := ElementTree.tostring(logic, "unicode")) == present:
            chance.choice(EDITS)(logic, chance.choice(logic.findall("phase")), chance)
        (path := self.folder / "plan.add.xml").write_text(f"<additional>{text}</additional>")
        try:
            found = faults(self.scenario, sq.read_plan(path, self.scenario))
        except sq.InputError:
            return "unloadable", "", ""
        kinds = {fault.kind for fault in found}
        if "unloadable" in kinds:
            return "unloadable", "", ""
        if (lowered := self.lowered(program.signal, path)) is None:
            if found or not sq.check(self.scenario, path, walks="none").safe:
                return "unloadable", "", ""
            lowered = ["SUMO stops"]
        elif lowered and not found:
            # It may be a rare event that today's controller shows too, if it is watched for longer.
            lowered = self.lowered(program.signal, path, repeats=200)
        verdict = "unverified" if kinds == {"unverified"} else "fault" if kinds else "passed"
        edited = [part for part in text.split("<") if part not in present.split("<")]
        reasons = f"{found[0] if found else program.signal} {lowered[:1]} {edited[:2]}"
        return verdict, "lowers a margin" if lowered else "harmless", reasons


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("configs", type=Path, nargs="+", help="copies, since detectors write beside them")
    parser.add_argument("--edits", type=int, default=50, help="of each scenario")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first edit")
    parser.add_argument(
        "--verbose", action="store_true", help="also list the harmless edits that are refused"
    )
    args = parser.parse_args()
    tally = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for config in args.configs:
            trial, name = Trial(config, Path(scratch)), config.parent.name
            for seed in range(args.first, args.first + args.edits):
                verdict, truth, reasons = trial.edit(random.Random(f"{name} {seed}"))
                tally[verdict, truth] += 1
                is_wrong = truth and (verdict == "passed") != (truth == "harmless")
                if is_wrong and (verdict == "passed" or args.verbose):
                    print(f"{name} {seed}: {verdict}, {truth}: {reasons}", flush=True)
    for (verdict, truth), count in sorted(tally.items()):
        print(f"{verdict:12} {truth:16} {count:6}")
    loaded = tally.total() - tally["unloadable", ""]
    unverified = tally["unverified", "harmless"] + tally["unverified", "lowers a margin"]
    refused = tally["unverified", "harmless"] + tally["fault", "harmless"]
    harmless = refused + tally["passed", "harmless"]
    print(f"Unverified: {unverified / loaded:.0%} of the {loaded} edits that load.")
    print(f"Refused: {refused / max(harmless, 1):.0%} of the {harmless} harmless ones.")
    return 1 if tally["passed", "lowers a margin"] else 0


if __name__ == "__main__":
    sys.exit(main())
