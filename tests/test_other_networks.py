"""Any scenario that SUMO runs, we run."""

import builders
import networkx as nx
import pytest
import rings
from builders import CROSS_FLOWS, CROSS_PHASES, logic, write_config
from random_networks import random_scenario
from random_signals import shown_by_sumo

import sumo_queue as sq
from sumo_queue.baselines import actuated, webster
from sumo_queue.controls import CONTROLS
from sumo_queue.scenario import signal_rules
from sumo_queue.simulation.monitor import long_waits, monitor

EVERYTHING = "splits,offsets,cycle,phases,groups"
SEARCHES = {
    "default": {},
    "keep": {"vary": "splits,offsets,cycle"},
    "fixed": {"control": "fixed", "vary": EVERYTHING},
    "actuated": {"control": "actuated", "vary": EVERYTHING},
    "papers": {"model": "transient-joint"},
}
ARMS = (("W", -99, 0), ("E", 99, 0), ("N", 0, 99), ("S", 0, -99), ("T", -70, -70), ("D", 70, 70))


def plan_of(scenario, job):
    if job in SEARCHES:
        return sq.optimize(scenario, budget=1, replications=0, jobs=1, **SEARCHES[job]).plan
    return webster(scenario) if job == "webster" else actuated(scenario, job)


def assert_is_sound(config, plan):
    """It passes `check` as a file, and in SUMO it trips no monitor and keeps nobody at red for minutes."""
    scenario, path = sq.load(config), config.with_name("plan.add.xml")
    plan.write(path)
    assert sq.check(scenario, path).faults == ()
    run = builders.run_here(scenario, plan, movements=True)
    assert monitor(scenario, plan, run) == () and not run.errors
    for program in plan.programs:
        # netconvert leaves some links of a joined NEMA signal without any green.
        served = scenario.safety(program.signal).service(scenario.control[program.signal]).ever
        waits = long_waits(scenario, run, program.signal)
        assert all(seconds <= 180 for link, seconds in waits.items() if served[link])


@pytest.mark.parametrize(("seed", "job"), list(enumerate([*SEARCHES, "webster", "skipping", "delay"])))
def test_every_method_gives_a_sound_plan_on_a_random_network(tmp_path, seed, job):
    config, drawn = random_scenario(tmp_path, seed)
    plan = plan_of(sq.load(config), job)
    assert plan.programs, drawn
    assert_is_sound(config, plan)


def fixed_time_version(config):
    (rule,) = signal_rules(sq.load(config))
    assert rule.reason is None
    return sq.Plan([rule.retiming.program])


@pytest.mark.parametrize("name", ["TS2", "lead-lag", "shared"])
def test_a_dual_rings_fixed_time_version_shows_what_it_does_on_maximum_recall(tmp_path, name):
    settings = rings.PROGRAMS[name]
    recall = ",".join(map(str, settings.get("times", rings.EIGHT)))
    program = rings.nema(**settings, maxRecall=recall)
    config = rings.scenario_with(tmp_path, program, end=270, scale=0.1, step_length=0.5)
    fixed_time_version(config).write(tmp_path / "plan.xml")
    today, fixed = shown_by_sumo(config), shown_by_sumo(config, tmp_path / "plan.xml")

    def greens(shown, link):
        """Seconds of the last cycle."""
        return {t for t in range(180, 270) if [state for at, state in shown if at <= t][-1][link] == "G"}

    # Where the rings' change intervals differ, they wait for each other at a barrier.
    assert all(len(greens(today, link) ^ greens(fixed, link)) <= 3 for link in range(12))


@pytest.mark.parametrize("name", rings.PROGRAMS)
def test_every_dual_ring_has_a_safe_fixed_time_version(tmp_path, name):
    config = rings.scenario_with(tmp_path, rings.nema(**rings.PROGRAMS[name]))
    plan = fixed_time_version(config)
    assert sq.check(sq.load(config), plan).safe
    assert plan.programs[0].cycle == 90


def test_a_fixed_time_search_of_a_dual_ring_can_start_from_an_earlier_one(tmp_path):
    config = rings.scenario_with(tmp_path, rings.nema(**rings.COORDINATED), end=100)
    start = fixed_time_version(config)
    result = sq.optimize(sq.load(config), control="fixed", start=start, budget=3, replications=0, jobs=1)
    assert result.history[1].plan == start


def test_a_controller_that_chooses_its_phases_runs_them_all_under_fixed_time(cross):
    resting = ('27 GGgrrrGGgrrr minDur="5" maxDur="50" next="0 1"', *CROSS_PHASES[1:])
    (program,) = fixed_time_version(
        write_config(cross, CROSS_FLOWS, logic(*resting, kind="actuated"))
    ).programs
    assert [f"{phase.duration:g} {phase.state}" for phase in program.phases] == list(CROSS_PHASES)


def test_a_yellow_that_always_shows_is_no_change_interval(cross):
    warning_light = [phase[:-1] + "y" for phase in CROSS_PHASES]
    (rule,) = signal_rules(sq.load(write_config(cross, CROSS_FLOWS, logic(*warning_light))))
    assert rule.adjustable == (0, 2)


@pytest.mark.parametrize(
    ("program", "vary", "flag", "remedy"),
    [
        (logic("50 GGgGGgGGgGGg", "3 " + "y" * 12, "9 " + "r" * 12), "splits", "--vary cycle", "cycle"),
        (
            logic(*(phase.replace("27", "4") for phase in CROSS_PHASES)),
            "splits",
            "splits,cycle",
            "splits,cycle",
        ),
        (
            logic(*CROSS_PHASES, kind="actuated").replace('"27"', '"27" minDur="5" maxDur="50"'),
            "offsets,cycle",
            "runs free.*--vary splits",
            "splits",
        ),
    ],
    ids=["one green", "least greens", "free running"],
)
def test_a_refusal_names_a_flag_that_works(cross, program, vary, flag, remedy):
    scenario = sq.load(write_config(cross, CROSS_FLOWS, program, end=100))
    with pytest.raises(sq.InputError, match=flag):
        sq.optimize(scenario, vary=vary)
    assert sq.optimize(scenario, vary=remedy, budget=1, replications=0, jobs=1).outcomes[0].changed


def test_greens_that_wait_for_a_script_are_named_and_get_a_usual_length(cross):
    config = write_config(
        cross, CROSS_FLOWS, logic(*(p.replace("27", "9000") for p in CROSS_PHASES)), end=200
    )
    scenario = sq.load(config)
    result = sq.optimize(scenario, budget=1, replications=0, jobs=1)
    assert any("The cycle stays at 18006 s" in warning for warning in result.warnings)
    assert plan_of(scenario, "keep").programs[0].cycle <= 120
    assert max(phase.longest for phase in actuated(scenario, "tuned").programs[0].phases) == 50


def test_kept_maximums_leave_nobody_at_red_for_minutes(tmp_path):
    """Every approach is overloaded, and asks for the longest green."""
    config = rings.scenario_with(tmp_path, rings.actuated(), end=200, scale=6)
    (program,) = plan_of(sq.load(config), "default").programs
    longest = [phase.longest for phase in program.phases]
    assert sum(longest) - min(longest[0], longest[2], longest[5]) <= 180


def test_a_trams_green_is_never_skipped(tmp_path):
    nodes = '<node id="C" x="0" y="0" type="traffic_light"/>'
    nodes += "".join(f'<node id="{n}" x="{x}" y="{y}"/>' for n, x, y in ARMS)
    edges = "".join(
        f'<edge id="{a}{b}" from="{a}" to="{b}" {"allow" if a + b in "TCD" else "disallow"}="tram"/>'
        for a, b in ("WC", "EC", "NC", "CS", "TC", "CD")
    )
    builders.netconvert(tmp_path, nodes, edges, "--tls.layout=incoming")
    scenario = sq.load(write_config(tmp_path, '<flow id="w" from="WC" to="CS" end="99" period="5"/>'))
    (program,) = actuated(scenario, "skipping").programs
    (tram,) = scenario.junctions["C"].slow
    without_tram = nx.DiGraph(
        (k, to) for k, phase in enumerate(program.phases) for to in phase.next if phase.state[tram] == "r"
    )
    assert any(len(phase.next) > 1 for phase in program.phases)
    assert nx.is_directed_acyclic_graph(without_tram)


def test_a_baseline_says_why_it_leaves_a_signal_alone(town, tmp_path):
    trips = '<flow id="f" from="xmy2_x0y2" to="x1y2_x1y3" end="60" period="5"/>'
    (tmp_path / "few.rou.xml").write_text(f"<routes>{trips}</routes>", encoding="utf-8")
    scenario = sq.load(town, routes=tmp_path / "few.rou.xml", end=100)
    assert list(webster(scenario).left_alone.values()) == ["no vehicle passes it"] * 6


def test_a_kept_controller_says_what_changed_or_why_nothing_could(cross, monkeypatch):
    program = logic(*CROSS_PHASES, kind="actuated").replace('"27"', '"27" minDur="5" maxDur="50"')
    scenario = sq.load(write_config(cross, CROSS_FLOWS, program, end=100))
    result = sq.optimize(scenario, budget=1, replications=0, jobs=1)
    moved = max(abs(phase.max_duration - 50) for phase in result.plan.programs[0].phases[::2])
    assert result.outcomes[0].note == f"maximum greens moved by up to {moved:g} s, other gaps"

    short_yellows = scenario.programs[0].with_durations([27, 1, 27, 1])
    monkeypatch.setattr(CONTROLS["keep"], "settings", lambda *_: {"hasty": short_yellows})
    (outcome,) = sq.optimize(scenario, budget=1, replications=0, jobs=1).outcomes
    assert outcome.note.startswith("left alone, as with every new setting the yellow of")
