"""What `optimize` must keep of a signal's present program, and what it must say, from end to end."""

from itertools import pairwise

import builders
import pytest
import rings
from builders import logic
from random_signals import shown_by_sumo

import sumo_queue as sq
from sumo_queue.scenario.short_walks import short_walks, walk_warning
from sumo_queue.signals.retiming import in_running_order

PHASES = "splits,cycle,phases"
WALKWAYS = ("--sidewalks.guess", "--crossings.guess")


def flows(begin=0, end=300, **hourly):
    return "".join(
        f'<flow id="{a}{b}{begin}" from="{a}C" to="C{b}" begin="{begin}" end="{end}" vehsPerHour="{rate}" '
        'departLane="best" departSpeed="max"/>'
        for (a, b), rate in hourly.items()
    )


def optimized(folder, present, routes=None, end=300, **settings):
    """The scenario, and the one program of a safe plan that differs from it."""
    routes = routes or flows(WE=500, EW=400, NS=60, SN=60, WN=20, ES=20)
    scenario = sq.load(builders.write_config(folder, routes, present, end=end))
    plan = sq.optimize(scenario, budget=1, replications=0, jobs=1, **settings).plan
    assert sq.check(scenario, plan).safe and plan.programs != scenario.programs
    return scenario, plan.programs[0]


def intervals(program):
    return [f"{phase.duration:g} {phase.state}" for phase in program.phases]


def green(state, walks=""):
    """A green of `cross_net` with its change interval. With walks, those have 10 s to clear."""
    yellow, reds = state.lower().replace("g", "y"), "r" * len(walks)
    clearing = [f"10 {state}{reds}"] if walks else []
    return [f"20 {state}{walks}", *clearing, f"3 {yellow}{reds}", f"2 {'r' * len(state)}{reds}"]


def test_a_walks_head_start_and_clearance_and_an_exclusive_phase_stay(tmp_path):
    builders.cross_net(tmp_path, *WALKWAYS)
    head_start, exclusive = "6 rrrrrrrrrrrrGrGr", ["8 rrrrrrrrrrrrGGGG", "12 rrrrrrrrrrrrrrrr"]
    main, side = green("rrrgGgrrrgGg", "GrGr"), green("gGgrrrgGgrrr", "rGrG")
    _, program = optimized(tmp_path, logic(head_start, *main, *side, *exclusive), vary=PHASES)
    cycle = intervals(program) * 2
    first = cycle.index(head_start)
    assert cycle[first + 1].endswith(main[0][2:]) and cycle[first + 2 : first + 4] == main[1:3]
    assert side[1] in cycle and exclusive[0] in cycle


def test_a_bicycles_head_start_stays(tmp_path):
    builders.cross_net(tmp_path, road='bikeLaneWidth="1.5"')
    roads = sq.load(builders.write_config(tmp_path, flows(WE=1), end=9)).roads

    def state(arms, cars=True):
        def letter(link):
            lane = roads.lanes[link.from_lane]
            is_ahead = lane.reserved_for and link.direction == "s"
            if lane.edge[0] not in arms or not (cars or is_ahead):
                return "r"
            return "G" if link.direction == "s" else "g"

        return "".join(map(letter, sorted(roads.links, key=lambda link: link.link_index)))

    head_start = f"6 {state('WE', cars=False)}"
    _, program = optimized(tmp_path, logic(head_start, *green(state("WE")), *green(state("NS"))), vary=PHASES)
    assert head_start in intervals(program)


@pytest.mark.parametrize("lagging", [False, True])
def test_lefts_that_lose_their_arrow_end_with_the_main_greens_yellow(cross, lagging):
    arrow = ["8 rrrrrGrrrrrG", "3 rrrrryrrrrry", "2 rrrrrrrrrrrr"]
    main = (
        ["35 rrrGGgrrrGGg", "5 rrryygrrryyg"] if lagging else ["35 rrrGGgrrrGGg", "5 rrryyyrrryyy", arrow[2]]
    )
    present = [*main, *arrow] if lagging else [*arrow, *main]
    _, program = optimized(cross, logic(*present, *green("GGgrrrGGgrrr")), vary=PHASES)
    assert [one for one in intervals(program) if one.endswith("y")] == ["5 rrryyyrrryyy"]


def test_a_turn_is_judged_by_its_own_peak_hour(tmp_path):
    rings.ring_net(tmp_path)
    routes = flows(0, 3600, NE=260, SW=10, WE=30) + flows(3600, 7200, NE=10, SW=260, WE=30)
    present = ["30 GGgrrrGGgrrr", "3 yygrrryygrrr", "6 rrGrrrrrGrrr", "3 rryrrrrryrrr"]
    _, program = optimized(
        tmp_path, logic(*present, *green("rrrGGgrrrGGg")), routes, 7200, vary="splits,phases"
    )
    assert "rrGrrrrrGrrr" in [phase.state for phase in program.phases]


def test_a_green_that_is_cut_below_the_walk_beside_it_gets_a_warning(tmp_path):
    rings.ring_net(tmp_path)
    present = logic(*green("rrrGGgrrrGGg"), *green("GGgrrrGGgrrr"))
    scenario, program = optimized(tmp_path, present, flows(WE=600, EW=500, NS=20, SN=20))
    plan = sq.Plan([program])
    # Four lanes of 3.2 m, at 1.07 m/s.
    found = [(walk.approach, walk.present, walk.planned, walk.needed) for walk in short_walks(scenario, plan)]
    assert found == [(edge, 20, program.phases[3].duration, 12) for edge in ("NC", "SC")]
    assert "pedestrians need 12 s" in walk_warning(scenario, plan)
    assert "--walks all" in walk_warning(scenario, plan)
    advised = sq.optimize(scenario, walks="all", budget=1, replications=0, jobs=1).plan
    assert not walk_warning(scenario, advised) and advised.programs[0].phases[3].duration == 12
    assert sq.check(scenario, plan).safe and not sq.check(scenario, plan, walks="all").safe


def test_a_road_with_a_crossing_gets_no_such_warning(tmp_path):
    builders.cross_net(tmp_path, *WALKWAYS)
    scenario = sq.load(builders.write_config(tmp_path, flows(WE=1), end=9))
    (program,) = scenario.programs
    assert not short_walks(scenario, sq.Plan([program.with_durations(1 for _ in program.phases)]))


def test_actuated_designs_do_not_listen_to_loops_of_the_wrong_kind(cross):
    limits = 'minDur="5" maxDur="50"'
    phases = [f"20 GGgrrrGGgrrr {limits}", "3 yyyrrryyyrrr", f"20 rrrGGgrrrGGg {limits}", "3 rrryyyrrryyy"]
    present = logic(*phases, kind="actuated").replace("</tl", '<param key="NC_0" value="loop"/></tl')
    loop = '<inductionLoop id="loop" lane="NC_0" pos="-20" file="NUL"/>'
    scenario, program = optimized(cross, loop + present, control="actuated")
    run = builders.run_here(scenario, sq.Plan([program]))
    side = [end - start for (start, state), (end, _) in pairwise(run.lights.of("C")) if state[1] == "G"]
    assert program.kind == "delay_based" and not run.errors
    assert min(side[1:]) < program.phases[0].max_duration


OUT_OF_ORDER = ('30 GGgrrrGGgrrr next="2"', '30 rrrGGgrrrGGg next="3"', '3 yyyrrryyyrrr next="1"')
OUT_OF_ORDER += ('4 rrryyyrrryyy next="0"', '9 rrrrrrrrrrrr next="1"')


@pytest.mark.parametrize("begin", [0, 45, 72, 25_230])
def test_a_cycle_written_with_next_shows_the_same_lights_in_its_running_order(cross, begin):
    config = builders.write_config(cross, flows(WE=1), logic(*OUT_OF_ORDER), begin=begin, end=begin + 200)
    sq.Plan([in_running_order(sq.load(config).programs[0], begin)]).write(cross / "plan.xml")
    # The phase that is no part of the cycle can only show as the scenario begins.
    assert shown_by_sumo(config)[-8:] == shown_by_sumo(config, cross / "plan.xml")[-8:]


def test_a_cycle_written_with_next_is_retimed(cross):
    _, program = optimized(cross, logic(*OUT_OF_ORDER[:4]))
    side, _, main, _ = program.phases
    assert intervals(program)[1::2] == ["3 yyyrrryyyrrr", "4 rrryyyrrryyy"]
    assert main.duration > 30 == (main.duration + side.duration) / 2
