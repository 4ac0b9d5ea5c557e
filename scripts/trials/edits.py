"""One random change to a plan, of the sorts that people make in a text editor."""

import copy
from xml.etree.ElementTree import SubElement

TIMES = ("duration", "minDur", "maxDur", "yellow", "red", "earliestEnd", "latestEnd")
PARAMETERS = {
    "minRecall": ["", "2,6", "4"],
    "maxRecall": ["1,5", "3,4,7,8"],
    "ring1": ["2,1,3,4", "1,2,4,3", "3,4,1,2", "0,2,3,4"],
    "ring2": ["6,5,7,8", "5,6,8,7", "5,6,0,8"],
    "barrierPhases": ["3,7", "4,7", "2,6"],
    "barrier2Phases": ["1,5", "2,5", "1,6"],
    "coordinate-mode": ["true", "false"],
    "controllerType": ["Type170", "TS2", "TS1"],
    "total-cycle-length": ["70", "95"],
    "ignore-errors": ["true"],
    "coordinated": ["true", "false"],
    "cycleTime": ["40", "75"],
    "max-gap": ["0.1", "wide"],
    "linkMinDur:1": ["2", "14"],
    "linkMaxDur:1": ["2"],
    "NC_0": ["nowhere"],
    "GSP": ["3", "17"],
}


def edited(elements, chance):
    """A copy under other ids, so that it loads after the original, with one change."""
    elements = copy.deepcopy(elements)
    for element in (part for whole in elements for part in whole.iter()):
        for name in {"programID", "startProg", "to", "wautID"} & set(element.attrib):
            element.set(name, f"new-{element.get(name)}")
        if element.tag == "WAUT":
            element.set("id", f"new-{element.get('id')}")
        if element.tag == "wautSwitch":
            # Just after the original's, which goes on switching.
            element.set("time", f"{element.get('time')}.001")
    logic = chance.choice([element for element in elements if element.tag == "tlLogic"])
    switches = [switch for element in elements for switch in element.iter("wautSwitch")]
    if switches and chance.random() < 0.3:
        chance.choice(switches).set("time", str(chance.randrange(1, 400)))
    else:
        chance.choice(EDITS)(logic, chance.choice(logic.findall("phase")), chance)
    return elements


def change_a_time(logic, phase, chance):
    name = chance.choice([name for name in TIMES if name in phase.attrib] * 3 + list(TIMES))
    seconds = float(phase.get(name, phase.get("duration")))
    phase.set(
        name, f"{max(0, chance.choice([seconds - 1, seconds - 0.5, seconds / 2, seconds + 3, 0.4, 0])):g}"
    )


def drop_a_time(logic, phase, chance):
    phase.attrib.pop(chance.choice(TIMES[1:]), None)


def change_a_letter(logic, phase, chance):
    state = list(phase.get("state"))
    state[chance.randrange(len(state))] = chance.choice("GgrysuoOYR")
    phase.set("state", "".join(state))


def drop_a_phase(logic, phase, chance):
    logic.remove(phase)


def swap_two_phases(logic, phase, chance):
    other = chance.choice(logic.findall("phase"))
    phase.attrib, other.attrib = other.attrib, phase.attrib


def change_what_follows(logic, phase, chance):
    places = chance.sample(range(len(logic.findall("phase"))), chance.randint(1, 2))
    phase.set("next", " ".join(map(str, places)))


def change_the_kind(logic, phase, chance):
    logic.set("type", chance.choice(["static", "actuated", "delay_based", "NEMA"]))


def change_the_offset(logic, phase, chance):
    logic.set("offset", f"{chance.randrange(200) / 2:g}")


def change_a_parameter(logic, phase, chance):
    own = [param.get("key") for param in logic.findall("param") if param.get("key") in PARAMETERS]
    key = chance.choice(own * 3 + list(PARAMETERS))
    SubElement(logic, "param", key=key, value=chance.choice(PARAMETERS[key]))


EDITS = [
    *[change_a_time] * 4,
    *[change_a_letter, change_a_parameter] * 2,
    *(drop_a_time, drop_a_phase, swap_two_phases, change_what_follows, change_the_kind, change_the_offset),
]
