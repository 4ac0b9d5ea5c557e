"""NEMA junctions for tests: a crossing with left-turn lanes, and programs written as a city would."""

import builders

#: The links of `ring_net` are N, E, S, W, each right, straight and left. By phase, those that it protects.
PROTECTS = {1: (5,), 2: (9, 10), 3: (8,), 4: (0, 1), 5: (11,), 6: (3, 4), 7: (2,), 8: (6, 7)}
#: The same with walkways, whose crossings run with the through phases.
WALKS = PROTECTS | {2: (10, 14), 4: (1, 15), 6: (4, 12), 8: (7, 13)}
#: The left turn that may filter in a through phase.
FILTERS = {2: 11, 4: 2, 6: 5, 8: 8}
#: Minimum green, maximum green, yellow and red. Both rings add up to 90 s, and agree at the barrier.
EIGHT = {
    1: (5, 10.5, 3, 1.5),
    2: (10, 32.5, 4.5, 2),
    3: (5, 9, 3.5, 1.5),
    4: (7, 16.5, 3.5, 2),
    5: (6, 16, 3.5, 1.5),
    6: (12, 27.5, 4, 1.5),
    7: (5, 7.5, 3, 1.5),
    8: (7, 18, 4, 2),
}
#: Vehicles an hour, by route.
VOLUMES = {"WE": 520, "EW": 380, "NS": 150, "SN": 110, "WN": 130, "ES": 50, "NE": 40, "SW": 60}


def ring_net(folder, *, walkways=False):
    turns = {"N": "WSE", "E": "NWS", "S": "ENW", "W": "SEN"}
    connections = "".join(
        f'<connection from="{arm}C" to="C{to}" fromLane="{lane}" toLane="{lane}"/>'
        for arm, exits in turns.items()
        for to, lane in zip(exits, (1, 1, 2) if walkways else (0, 0, 1), strict=True)
    )
    road = 'numLanes="2" speed="13.89"' + ' sidewalkWidth="2"' * walkways
    builders.cross_net(folder, *["--crossings.guess"] * walkways, road=road, connections=connections)


def flows(end, scale=1.0):
    return "".join(
        f'<flow id="{a}{b}" from="{a}C" to="C{b}" end="{end}" period="exp({scale * hourly / 3600:.5f})" '
        'departLane="best" departSpeed="max"/>'
        for (a, b), hourly in VOLUMES.items()
    )


def nema(times=EIGHT, *, protects=PROTECTS, links=12, permitted=False, name="city", offset=0, **parameters):
    """A <tlLogic>. In a parameter's name, _ stands for -. `permitted` lets turns filter and go on red."""
    usual = {"ring1": "1,2,3,4", "ring2": "5,6,7,8", "barrierPhases": "4,8", "barrier2Phases": "2,6"}
    lines = [
        f'<param key="{key.replace("_", "-")}" value="{value}"/>'
        for key, value in (usual | parameters).items()
    ]
    for number, (least, most, yellow, red) in times.items():
        lights = dict.fromkeys((0, 3, 6, 9), "s") | {FILTERS.get(number): "g"} if permitted else {}
        lights |= dict.fromkeys(protects[number], "G")
        state = "".join(lights.get(link, "r") for link in range(links))
        lines.append(
            f'<phase duration="99" minDur="{least}" maxDur="{most}" vehext="2" yellow="{yellow}" '
            f'red="{red}" name="{number}" state="{state}"/>'
        )
    return f'<tlLogic id="C" type="NEMA" programID="{name}" offset="{offset}">{"".join(lines)}</tlLogic>'


COORDINATED = {"coordinate_mode": "true", "total_cycle_length": 90, "offset": 17}
#: The side street's two approaches share phase 4, which is in both rings, as at a T junction.
SHARED = {
    "times": {1: EIGHT[1], 2: EIGHT[2], 6: (12, 48.5, 4, 1.5), 4: (7, 30.5, 3.5, 2)},
    "protects": PROTECTS | {4: (0, 1, 2)},
    "ring1": "1,2,0,4",
    "ring2": "0,6,0,4",
    "barrierPhases": "4,4",
}
PROGRAMS = {
    "free": {},
    "skipping": {"minRecall": "2,6", "permitted": True},
    "TS2": COORDINATED | {"minRecall": "2,6"},
    "Type170": COORDINATED | {"controllerType": "Type 170", "fixForceOff": "true"},
    "lead-lag": COORDINATED | {"ring2": "6,5,7,8", "barrier2Phases": "2,5"},
    "lag-lag": {"ring1": "2,1,4,3", "ring2": "6,5,8,7", "barrierPhases": "3,7", "barrier2Phases": "1,5"},
    "crossings": COORDINATED | {"protects": WALKS, "links": 16, "permitted": True},
    "shared": COORDINATED | SHARED,
}


def actuated(kind="actuated", main="", left="", side="", offset=0, **parameters):
    """Three greens for `ring_net`, each with the attributes given for it."""
    phases = [
        *(f'30 rrrGGgrrrGGg minDur="8" maxDur="50" {main}', "3 rrryygrrryyg"),
        *(f'6 rrrrrGrrrrrG minDur="4" maxDur="15" {left}', "3 rrrrryrrrrry", "2 rrrrrrrrrrrr"),
        *(f'20 GGgrrrGGgrrr minDur="5" maxDur="30" {side}', "3 yyyrrryyyrrr", "2 rrrrrrrrrrrr"),
    ]
    lines = "".join(f'<param key="{key.replace("_", "-")}" value="{v}"/>' for key, v in parameters.items())
    return builders.logic(*phases, kind=kind, offset=offset).replace("</tlLogic>", f"{lines}</tlLogic>")


FORCE_OFFS = {
    "main": 'earliestEnd="70" latestEnd="70"',
    "left": 'latestEnd="13"',
    "side": 'latestEnd="38"',
    "coordinated": "true",
    "cycleTime": 70,
    "offset": 9,
}


def scenario_with(folder, logic, end=600, scale=1.0, **options):
    """The config of `ring_net` under a program. It has walkways if the states have room for them."""
    ring_net(folder, walkways=len(logic.split('state="')[1].split('"')[0]) > 12)
    return builders.write_config(folder, flows(end, scale), logic, end=end, **options)
