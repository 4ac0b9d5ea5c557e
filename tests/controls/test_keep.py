from dataclasses import replace
from itertools import pairwise

import builders
import numpy as np
import pytest
import rings
from random_signals import shortest_intervals, shown_by_sumo

import sumo_queue as sq
from sumo_queue.controls import CONTROLS
from sumo_queue.controls.context import Context
from sumo_queue.network import build_network
from sumo_queue.scenario import signal_rules
from sumo_queue.search.space import Space
from sumo_queue.signals.kinds import controller

KEEP = CONTROLS["keep"]
EVERYTHING = ("splits", "offsets", "cycle")
CONTROLLERS = {name: rings.nema(**given) for name, given in rings.PROGRAMS.items()} | {
    "splits that do not add up": rings.nema(
        **rings.COORDINATED | {"total_cycle_length": 80}, ignore_errors="true"
    ),
    "side street coordinated": rings.nema(**rings.COORDINATED, barrierPhases="2,6", barrier2Phases="4,8"),
    "gaps": rings.actuated(max_gap=2.5, jam_threshold=30),
    "delay-based": rings.actuated("delay_based"),
    "skipping greens": rings.actuated(main='next="0 1"'),
    "semi-actuated": rings.actuated().replace('minDur="8" maxDur="50"', ""),
    "force-offs": rings.actuated(**rings.FORCE_OFFS),
}


def alternatives(config, vary, seed=0, cycles=(70, 110)):
    """The scenario, a random stand-in, and the programs that the control makes of it."""
    scenario = sq.load(config)
    network = build_network(scenario, [builders.run_here(sq.load(config, end=90), measure=True)])
    (rule,) = signal_rules(scenario, rule=KEEP.rule)
    assert rule.reason is None
    space = Space(network.signals, [rule], vary, cycles, scenario.step)
    timed = space.programs(space.random(np.random.default_rng(seed)))["C"]
    return scenario, timed, KEEP.settings(rule, timed, Context(scenario, network, vary, 4.0))


def shown_under(config, program):
    sq.Plan([program]).write(config.with_name("plan.xml"))
    return shown_by_sumo(config, config.with_name("plan.xml"))


def all_but_timing(program):
    phases = [
        replace(
            p,
            duration=0,
            max_duration=None,
            passage=None,
            earliest_end=p.earliest_end is None,
            latest_end=p.latest_end is None,
        )
        for p in program.phases
    ]
    kept = [
        pair for pair in program.parameters if not pair[0].startswith(("max-gap", "cycleTime", "total-cycle"))
    ]
    return replace(program, phases=tuple(phases), parameters=tuple(kept), offset=0)


@pytest.mark.parametrize(("seed", "name"), list(enumerate(CONTROLLERS)))
def test_only_timing_settings_change_and_sumo_shows_every_clearance(tmp_path, seed, name):
    config = rings.scenario_with(tmp_path, CONTROLLERS[name], end=400)
    scenario, timed, offered = alternatives(config, EVERYTHING, seed)
    (present,) = scenario.programs
    for program in offered.values():
        assert all_but_timing(program) == all_but_timing(present)
        assert controller(program).cycle == (controller(present).cycle and timed.cycle)
        assert not scenario.safety("C").faults(program)
    # SUMO refuses rings that do not agree.
    program = list(offered.values())[seed % len(offered)]
    assert program != present
    before, after = (
        shortest_intervals(shown[1:]) for shown in (shown_by_sumo(config), shown_under(config, program))
    )
    for key, seconds in after.items():
        if key[0] == "yellow":
            assert seconds == before.get(key, seconds)
        elif key[0] == "green":
            assert seconds >= scenario.safety("C").needed.green[key[1]]
        elif key in scenario.junctions["C"].conflicts:
            assert seconds >= min(before.get(key, 4), 4)


@pytest.mark.parametrize(
    ("name", "step"), [("TS2", 1), ("TS2", 0.5), ("Type170", 0.5), ("lead-lag", 1), ("shared", 0.5)]
)
def test_a_dual_rings_through_greens_end_when_the_models_do(tmp_path, name, step):
    given = rings.PROGRAMS[name] | {"maxRecall": "1,3,4,5,6,7,8"}
    config = rings.scenario_with(tmp_path, rings.nema(**given), end=450, scale=0.3, step_length=step)
    _, timed, offered = alternatives(config, EVERYTHING, seed=len(name))
    shown = shown_under(config, offered["the model's greens"])
    ends = timed.offset + np.cumsum([phase.duration for phase in timed.phases])
    for link in (1, 4, 10):
        theirs = [t for (_, a), (t, b) in pairwise(shown) if a[link] + b[link] == "Gy"][-1]
        after = [*timed.phases[1:], timed.phases[0]]
        ours = [
            t
            for t, a, b in zip(ends, timed.phases, after, strict=True)
            if a.state[link] + b.state[link] == "Gy"
        ]
        # Splits and offsets are each rounded to whole seconds.
        assert (ours[0] - theirs + 1) % timed.cycle <= 2


@pytest.mark.parametrize("windows", [(70, 70, 13, 38), (70, 70, 13, None), (28, 32, 45, 70)])
def test_a_coordinated_actuated_green_ends_when_the_models_does(tmp_path, windows):
    earliest, latest, left, side = windows
    given = rings.FORCE_OFFS | {
        "main": f'earliestEnd="{earliest}" latestEnd="{latest}"',
        "left": f'latestEnd="{left}"',
    }
    given["side"] = f'latestEnd="{side}"' if side else ""
    config = rings.scenario_with(tmp_path, rings.actuated(**given), end=700)
    _, timed, offered = alternatives(config, EVERYTHING, seed=earliest)
    ends = [
        t
        for (_, a), (t, b) in pairwise(shown_under(config, offered["roomy splits"]))
        if a[10] + b[10] == "Gy"
    ]
    early = (timed.offset + timed.phases[0].duration - np.array(ends[2:])) % timed.cycle
    assert len(early) > 2
    assert early.max() <= 3 * (latest - earliest)


@pytest.mark.parametrize("name", ["TS2", "force-offs"])
def test_what_may_not_vary_stays(tmp_path, name):
    config = rings.scenario_with(tmp_path, CONTROLLERS[name], end=200)
    scenario, _, offered = alternatives(config, ("splits",))
    (present,) = scenario.programs
    assert {(controller(p).cycle, p.offset) for p in offered.values()} == {
        (controller(present).cycle, present.offset)
    }
    (shifted,) = alternatives(config, ("offsets",))[2].values()
    assert shifted.offset != present.offset
    assert replace(shifted, offset=present.offset) == present


@pytest.mark.parametrize(
    ("logic", "reason"),
    [
        (rings.nema(ring2="5,6,0,4", barrierPhases="4,4"), "two places"),
        (rings.nema(**rings.COORDINATED | {"total_cycle_length": 40}, ignore_errors="true"), "do not fit"),
        (
            builders.logic('30 GGgrrrGGgrrr minDur="30" maxDur="30"', "3 yyyrrryyyrrr", kind="actuated"),
            "fixed length",
        ),
    ],
    ids=["shared phase", "short cycle", "fixed greens"],
)
def test_what_cannot_be_mapped_is_left_alone_with_a_reason(tmp_path, logic, reason):
    (rule,) = signal_rules(sq.load(rings.scenario_with(tmp_path, logic)), rule=KEEP.rule)
    assert reason in rule.reason
