"""Random programs of every kind of controller, as the elements of an additional file."""

import copy
from xml.etree.ElementTree import Element, SubElement

#: By NEMA phase, the arm whose traffic it serves. Odd phases are left turns.
APPROACHES = {1: "E", 2: "W", 3: "S", 4: "N", 5: "W", 6: "E", 7: "N", 8: "S"}


def logic(kind, phases, parameters, offset=0):
    element = Element("tlLogic", id="C", type=kind, programID="today", offset=f"{offset:g}")
    for phase in phases:
        SubElement(element, "phase", {name: text(value) for name, value in phase.items()})
    for key, value in parameters.items():
        SubElement(element, "param", key=key, value=text(value))
    return element


def text(value):
    if isinstance(value, list | tuple):
        return " ".join(map(text, value))
    return value if isinstance(value, str) else f"{value:g}"


def greens(site, chance):
    """Sets of links that may go together, each with its letter, until every link is served."""
    junction, every, found = site.junction, range(site.links), []
    while unserved := [i for i in every if not any(i in green for green in found)]:
        green = {}
        for i in [chance.choice(unserved), *chance.sample(unserved, len(unserved)), *every]:
            foes = [j for j in green if (i, j) in junction.conflicts]
            gives_way = all((i, j) in junction.gives_way or j in junction.crossings for j in foes)
            if i not in green and not foes:
                green[i] = "G"
            elif i not in green and gives_way and i not in junction.crossings and chance.random() < 0.6:
                green[i] = "g"
        found.append(green)
    return found


class Sequences:
    """Greens with their change intervals: head starts, walks that end early, red-yellow and turns on red."""

    def __init__(self, site, chance):
        self.site, self.chance, self.greens = site, chance, greens(site, chance)
        self.fractions = chance.choice([[0], [0], [0, 0.5], [0, 0.3, 0.5, 0.87]])
        rights = [i for arm in "NESW" for i in site.turning(arm, "r")]
        self.on_red = dict.fromkeys(rights, "s") if chance.random() < 0.3 else {}
        self.red_yellow, self.head_starts = (chance.random() < 0.4 for _ in range(2))

    def phase(self, least, most, lights):
        state = "".join((self.on_red | lights).get(i, "r") for i in range(self.site.links))
        return {
            "duration": self.chance.randint(least, most) + self.chance.choice(self.fractions),
            "state": state,
        }

    def change(self, old, new):
        junction = self.site.junction
        kept = {i: letter for i, letter in old.items() if new.get(i) in (letter, "G")}
        cars = {i: letter for i, letter in old.items() if i not in junction.crossings}
        starting = [i for i in new if i not in kept]
        phases = [self.phase(2, 8, cars | kept)] if cars | kept != old else []
        phases += [self.phase(3, 4, dict.fromkeys(cars, "y") | kept), self.phase(0, 3, kept)]
        if self.head_starts and (early := {i: new[i] for i in starting if i in junction.protected_users}):
            kept |= early
            phases.append(self.phase(3, 6, kept))
        if self.red_yellow:
            phases.append(self.phase(1, 1, {i: "u" for i in starting if i not in junction.crossings} | kept))
        return [phase for phase in phases if phase["duration"]]

    def cycle(self, limits=dict):
        phases = []
        for green, following in zip(self.greens, [*self.greens[1:], self.greens[0]], strict=True):
            phases += [self.phase(5, 20, green) | limits(), *self.change(green, following)]
        return phases

    def limits(self):
        least = self.chance.randint(3, 10) + self.chance.choice(self.fractions)
        most = least + self.chance.randint(-2, 15) + self.chance.choice(self.fractions)
        return self.chance.choice([{"minDur": least, "maxDur": max(most, 1)}] * 6 + [{"maxDur": 22}, {}])

    def skipping(self):
        """Each green may go on to either of the next two."""
        count = len(self.greens)
        phases = [self.phase(5, 20, green) | self.limits() | {"next": []} for green in self.greens]
        for k, green in enumerate(self.greens):
            for to in dict.fromkeys(to % count for to in (k + 1, k + 2) if to % count != k):
                phases[k]["next"].append(len(phases))
                phases += self.change(green, self.greens[to])
                phases[-1]["next"] = to
        return phases


def shuffled(phases, chance):
    """The same cycle, written out of order and put right with `next`."""
    places = chance.sample(range(len(phases)), len(phases))
    return [phases[k] | {"next": places.index((k + 1) % len(phases))} for k in places]


def static(site, clock, chance):
    phases = Sequences(site, chance).cycle()
    phases = shuffled(phases, chance) if chance.random() < 0.3 else phases
    return [logic("static", phases, {}, chance.choice([0, 13, -7.5]))]


def actuated(site, clock, chance):
    made, parameters = Sequences(site, chance), {"max-gap": chance.choice([2, 3.1])}
    phases = made.skipping() if chance.random() < 0.35 and len(made.greens) > 1 else made.cycle(made.limits)
    if chance.random() < 0.3:
        parameters[f"linkMinDur:{chance.randrange(site.links)}"] = chance.choice([9, 12.5, 18])
    if chance.random() < 0.3:
        time, cycle = 0, round(sum(phase["duration"] for phase in phases))
        parameters |= {"coordinated": "true", "cycleTime": cycle}
        for phase in phases:
            time += phase["duration"]
            if "maxDur" in phase:
                phase["latestEnd"] = round(time)
        phases[0]["earliestEnd"] = phases[0]["latestEnd"] = round(phases[0]["duration"])
    return [logic("actuated", phases, parameters, chance.choice([0, 9, 31]))]


def delay_based(site, clock, chance):
    made = Sequences(site, chance)
    phases = made.cycle(made.limits)
    if chance.random() < 0.3:
        chance.choice(phases)["next"] = chance.randrange(len(phases))
    return [logic("delay_based", phases, {"minTimeloss": chance.choice([1, 3])}, chance.choice([0, 9]))]


def nema(site, clock, chance):
    """Eight phases with leading or lagging lefts, or a side street in one phase or split into two."""
    lefts = [chance.choice([pair, pair, pair[::-1]]) for pair in ([1, 2], [5, 6], [3, 4], [7, 8])]
    side = chance.choice([lefts[2:], lefts[2:], [[0, 4], [0, 8]], [[4, 8], [4, 8]]])
    sides, filters, tenths = [lefts[:2], side], chance.random() < 0.4, chance.choice([[0], [0, 0.5, 0.3]])
    phases = {}
    for rings in sides:
        length = chance.randint(36, 50)
        for ring in rings:
            first = chance.randint(17, length - 17)
            for number, split in zip(ring, (first, length - first) if ring[0] else (0, length), strict=True):
                if number and number not in phases:
                    yellow, red = (chance.randint(*span) + chance.choice(tenths) for span in ((3, 4), (0, 2)))
                    state = _ring_state(
                        site, number, ring, split_phasing=rings[0] == rings[1], filters=filters
                    )
                    phases[number] = {
                        **{"name": number, "duration": 99, "state": state, "minDur": chance.randint(4, 9)},
                        **{"maxDur": split - yellow - red, "vehext": 2, "yellow": yellow, "red": red},
                    }

    def listed(numbers):
        return ",".join(map(str, numbers))

    parameters = {
        "ring1": listed(sides[0][0] + sides[1][0]),
        "ring2": listed(sides[0][1] + sides[1][1]),
        "barrier2Phases": listed(ring[-1] for ring in sides[0]),
        "barrierPhases": listed(ring[-1] for ring in sides[1]),
        "maxRecall": listed(n for n in phases if chance.random() < 0.1),
    }
    if chance.random() < 0.7:
        parameters["minRecall"] = listed(n for n in phases if chance.random() < 0.3)
    if chance.random() < 0.4:
        return [logic("NEMA", phases.values(), parameters)]
    ring = filter(None, sides[0][0] + sides[1][0])
    cycle = round(sum(phases[n]["maxDur"] + phases[n]["yellow"] + phases[n]["red"] for n in ring))
    parameters |= {"coordinate-mode": "true", "total-cycle-length": cycle}
    parameters |= {"controllerType": chance.choice(["TS2", "Type170"])}
    parameters |= {"fixForceOff": chance.choice(["false", "true"])}
    return [logic("NEMA", phases.values(), parameters, chance.randrange(cycle))]


def _ring_state(site, number, ring, *, split_phasing, filters):
    arm = APPROACHES[number]
    if number % 2:
        lights = dict.fromkeys(site.turning(arm, "l"), "G")
    else:
        lights = dict.fromkeys(site.turning(arm, "slr" if split_phasing else "sr"), "G")
        if not split_phasing and (filters or 0 in ring):
            lights |= dict.fromkeys(site.turning(arm, "l"), "g")
    return "".join(lights.get(i, "r") for i in range(site.links))


def waut(site, clock, chance):
    """Two or three timings of one signal, and switches between them by any of SUMO's procedures."""
    kind = chance.choice([static] * 4 + [actuated] + [nema] * (site.links == 16))
    (first,) = kind(site, clock, chance)
    programs = [copy.deepcopy(first) for _ in range(chance.randint(2, 3))]
    for name, program in zip(("today", "b", "c"), programs, strict=False):
        program.attrib |= {"programID": name, "offset": str(chance.randrange(60))}
        SubElement(program, "param", key="GSP", value=str(chance.randrange(25)))
        if kind is static:
            program[0].set("duration", text(float(program[0].get("duration")) + chance.randint(0, 15)))
    element = Element("WAUT", id="day", startProg="today", refTime=str(chance.choice([0, 0, 20])))
    period = chance.choice([0, 0, 250])
    times = chance.sample(range(1, period or int(clock.end)), chance.randint(1, 4))
    if period:
        element.set("period", str(period))
    for time in sorted(times) if chance.random() < 0.7 else times:
        SubElement(element, "wautSwitch", time=str(time), to=chance.choice(programs).get("programID"))
    junction = Element("wautJunction", wautID="day", junctionID="C")
    if chance.random() < 0.5:
        junction.attrib |= {"procedure": "GSP", "synchron": chance.choice(["true", "false"])}
    return [*programs, element, junction]


KINDS = {"static": static, "actuated": actuated, "delay_based": delay_based, "NEMA": nema, "WAUT": waut}
