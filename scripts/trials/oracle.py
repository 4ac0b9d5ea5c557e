"""Whether a program lowers a margin, judged from SUMO's own lights. It imports nothing of sumo_queue.

No vehicle runs. The detectors are switched by hand: all off, all on, and then at random.
"""

import math
import random
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import groupby, pairwise, permutations, product

import libsumo
import sumolib

#: Seconds of each of the three patterns of calls.
PATTERN = 700
GO, AMBER = "Gg", "yY"
WALKING_SPEED, RAIL = 1.07, 40.0


@dataclass
class Site:
    """One signal's links, as sumolib reads the network."""

    foes: set = field(default_factory=set)
    #: A turn, and the oncoming traffic that it crosses.
    oncoming: set = field(default_factory=set)
    crossings: set = field(default_factory=set)
    #: The links that no car may use, and the most seconds of clearance that their users could need.
    reserved: dict = field(default_factory=dict)


def read_sites(net_file):
    net = sumolib.net.readNet(str(net_file), withInternal=True, withPedestrianConnections=True)
    own = defaultdict(list)
    for edge in net.getEdges():
        for link in (link for links in edge.getOutgoing().values() for link in links):
            if link.getTLSID() and link.getTLLinkIndex() >= 0:
                own[link.getTLSID()].append(link)
    return defaultdict(Site, {signal: _site(links) for signal, links in own.items()})


def _site(links):
    site = Site()
    for link in links:
        index, start, end = link.getTLLinkIndex(), link.getFromLane(), link.getToLane()
        if crossing := next((x for x in (start, end) if x.getEdge().getFunction() == "crossing"), None):
            site.crossings.add(index)
            site.reserved[index] = crossing.getLength() / WALKING_SPEED
        elif not start.allows("passenger"):
            on_foot = math.dist(start.getShape()[-1], end.getShape()[0]) / WALKING_SPEED
            is_rail = not start.allows("bus") and (start.allows("tram") or start.allows("rail"))
            site.reserved[index] = RAIL if is_rail else on_foot * start.allows("bicycle")
    rows = {link: link.getJunctionIndex() for link in links}
    for a, b in permutations((link for link in links if rows[link] >= 0), 2):
        node, pair = a.getJunction(), (a.getTLLinkIndex(), b.getTLLinkIndex())
        if (
            node is b.getJunction()
            and node.hasFoes()
            and pair[0] != pair[1]
            and node.areFoes(rows[a], rows[b])
        ):
            site.foes |= {pair, pair[::-1]}
            facing = math.cos(_heading(a) - _heading(b)) < -0.8
            if facing and a.getDirection() != "s" == b.getDirection() and node.forbids(b, a):
                site.oncoming.add(pair)
    return site


def _heading(link):
    (x0, y0), (x1, y1) = link.getFromLane().getShape()[-2:]
    return math.atan2(y1 - y0, x1 - x0)


def lights(arguments, signal, seed=0, repeats=1):
    """Each state and its seconds, and those while every detector is on. None if SUMO refuses the files."""
    chance, shown = random.Random(seed), []
    try:
        libsumo.start(["sumo", *arguments, "--no-step-log", "--no-warnings", "--xml-validation=never"])
        step, lanes = libsumo.simulation.getDeltaT(), set(libsumo.trafficlight.getControlledLanes(signal))
        loops, areas = (
            [name for name in kind.getIDList() if kind.getLaneID(name) in lanes]
            for kind in (libsumo.inductionloop, libsumo.lanearea)
        )
        for share in (0, 1, *[None] * repeats):
            for tick in range(round(PATTERN / step)):
                if tick % round(7 / step) == 0:
                    busy = chance.random() ** 2 if share is None else share
                    for name in loops:
                        libsumo.inductionloop.overrideTimeSinceDetection(name, -1 + (chance.random() < busy))
                    for name in areas:
                        libsumo.lanearea.overrideVehicleNumber(name, int(chance.random() < busy))
                libsumo.simulationStep()
                shown.append(libsumo.trafficlight.getRedYellowGreenState(signal))
    except (libsumo.TraCIException, libsumo.FatalTraCIError):
        return None
    finally:
        libsumo.close()
    busy = shown[round(PATTERN / step) : 2 * round(PATTERN / step)]
    return [
        [(state, round(len(list(run)) * step, 3)) for state, run in groupby(part)] for part in (shown, busy)
    ]


class Margins:
    """What some lights show: `least` and `most` seconds by name, and the `events` that happen at all."""

    def __init__(self, recorded, site):
        self.site, self.events = site, set()
        self.least, self.most = defaultdict(lambda: math.inf), defaultdict(float)
        shown, busy = recorded
        links = range(len(shown[0][0]))
        for state in {state for state, _ in shown}:
            self.events |= {("letter", i, state[i]) for i in links}
            self.events |= {("beside", i, j, state[i], state[j]) for i, j in site.foes}
        for i in links:
            self._of_link(i, shown, busy)
        self._of_changes(shown)

    def note(self, name, seconds):
        self.least[name], self.most[name] = min(self.least[name], seconds), max(self.most[name], seconds)

    def _of_link(self, i, shown, busy):
        """The first and the last run are cut off by the recording."""
        goes = groupby(busy, lambda x: x[0][i] in "GgsoO")
        self.most["red", i] = max((sum(s for _, s in run) for on, run in goes if not on), default=0.0)
        runs = [(letter, sum(s for _, s in run)) for letter, run in groupby(shown, lambda x: x[0][i])]
        for (before, _), (letter, seconds), (after, _) in zip(runs, runs[1:], runs[2:], strict=False):
            self.events.add(("sequence", i, before, letter, after))
            if letter in AMBER + "u":
                self.note(("any " + letter.lower(), i), seconds)
            if before in GO and letter not in GO:
                for name in (("yellow", i), ("yellow", i, before)):
                    self.note(name, seconds if letter in AMBER else 0.0)
            if after in GO and letter not in GO + AMBER:
                self.note(("red-yellow", i), seconds if letter == "u" else 0.0)
        greens = [(on, sum(s for _, s in run)) for on, run in groupby(runs, lambda x: x[0] in GO)]
        for seconds in (seconds for on, seconds in greens[1:-1] if on):
            self.note(("green", i), seconds)

    def _of_changes(self, shown):
        site, time, ended, began, last_stage = self.site, 0.0, {}, {}, -math.inf
        for (old, seconds), (new, _) in pairwise(shown):
            time += seconds
            drives = any(x in GO and i not in site.crossings for i, x in enumerate(old))
            if drives and seconds > 4 and not set(old) & set(AMBER + "u"):
                last_stage = time
            # A stage may also be made of many short phases.
            long_greens = (at for k, at in began.items() if old[k] in GO and k not in site.crossings)
            last_stage = max([last_stage, *(at for at in long_greens if time - at > 4)])
            changed = [i for i in range(len(old)) if old[i] != new[i]]
            ended |= {i: time for i in changed if old[i] in GO and new[i] not in GO}
            began |= {i: time for i in changed if old[i] not in GO and new[i] in GO}
            for j, i in product(changed, range(len(old))):
                if (
                    (j, i) in site.oncoming
                    and old[j] == "g"
                    and new[j] not in GO
                    and {old[i], new[i]} <= set(GO)
                ):
                    self.events.add(("yellow trap", j, i))
                if (i, j) not in site.foes or new[j] not in GO or (old[j] in GO and new[j] == "g"):
                    continue
                if new[i] not in GO and i in ended:
                    self.note(("intergreen", i, j), time - ended[i])
                    self.note(("first foe", i), time - ended[i])
                    if ended[i] >= last_stage and ended[i] + 20 > time:
                        self.note(("clearance", i, j), time - ended[i])
                elif new[i] in GO and old[j] not in GO and i in site.reserved and i in began:
                    self.note(("head start", i, j), time - began[i])


def lowered(today, plan, *, responds):
    """Each margin of today's that the plan lowers. A controller that `responds` shows its minimum greens."""
    site = today.site
    for name, seconds in list(today.least.items()):
        kind, i = name[:2]
        floor = {
            "yellow": seconds,
            "red-yellow": seconds,
            "green": min(seconds, 5.0 if responds else 4.0),
            "first foe": min(seconds, site.reserved.get(i, 0.0)),
            "head start": min(seconds, 7.0),
        }.get(kind, 0.0)
        if floor < math.inf and plan.least[name] < floor - 0.001:
            yield f"{name}: {plan.least[name]:g} s, not {floor:g} s"
    for i, j in site.foes:
        # A foe that does not follow today is owed the green's least clearance, or else just its yellow.
        clearances = (today.least["clearance", i, k] for own, k in site.foes if own == i)
        yellow = min(today.least["yellow", i, green] for green in GO)
        owed = (today.least["clearance", i, j], min(clearances), yellow, 0.0)
        floor = min(next(seconds for seconds in owed if seconds < math.inf), today.least["intergreen", i, j])
        if plan.least["intergreen", i, j] < floor - 0.001:
            yield f"intergreen from {i} to {j}: {plan.least['intergreen', i, j]:g} s, not {floor:g} s"
    for (kind, i, *_), seconds in list(plan.most.items()):
        now = today.most[kind, i]
        if seconds > {"any y": max(now + 3, 6), "any u": now + 2, "red": max(2 * now, 300)}.get(
            kind, math.inf
        ):
            yield f"{kind} of {i}: {seconds:g} s, and {now:g} s today"
    yield from (str(event) for event in sorted(plan.events - today.events) if _is_harmful(event, today))
    for i in {event[1] for event in today.events if event[0] == "letter" and event[2] in GO}:
        if plan.events.isdisjoint(("letter", i, letter) for letter in GO):
            yield f"{i} gets no green"


def _is_harmful(event, today):
    """Of something that today's lights never show."""
    kind, i, *rest = event
    if kind == "letter":
        return rest[0] in "soOY"
    if kind == "sequence":
        before, letter, after = rest
        has_foe = any(own == i for own, _ in today.site.foes)
        seen = {one[2:4] for one in today.events if one[:2] == (kind, i)}
        is_odd = (before + letter in ("ry", "ur", "Gu", "gu")) or (before + letter == "Gg" and has_foe)
        return (is_odd and (before, letter) not in seen) or (letter in AMBER and before == after in GO)
    if kind == "beside":
        j, own, other = rest
        pairs = {a + b for a, b in product(GO, GO) if (kind, i, j, a, b) in today.events}
        if own + other in ("GG", "Gg"):
            return "GG" not in pairs and not (other == "g" and "gg" in pairs)
        return other in GO and own != "r" and not pairs
    return True
