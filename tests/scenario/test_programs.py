"""Which program is active, checked against what SUMO itself shows."""

import libsumo
import pytest
from builders import CROSS_FLOWS, CROSS_PHASES, logic, plain_sumo, retimed, rows_of, run_here, write_config

from sumo_queue.errors import InputError
from sumo_queue.scenario import Plan, load, read_plan, signal_rules

SHORT = ("10 GGgrrrGGgrrr", *CROSS_PHASES[1:])
WAUT = """<WAUT id="day" refTime="0" startProg="0"><wautSwitch time="50" to="mine"/>
    <wautSwitch time="900" to="0"/></WAUT><wautJunction wautID="day" junctionID="C"/>"""


def state_at(program, time):
    position = (time - program.offset) % program.cycle
    for phase in program.phases:
        if (position := position - phase.duration) < 0:
            return phase.state


@pytest.mark.parametrize(
    "additional",
    [
        "",
        logic(*SHORT, offset="begin"),
        logic(*SHORT, offset=-17),
        logic("0:00:12 GGgrrrGGgrrr", *CROSS_PHASES[1:], offset="0:00:10"),
        logic(*SHORT).replace(' offset="0"', ""),
        logic(*SHORT, name="z") + logic(*CROSS_PHASES, name="a", offset=4),
        '<tlLogic id="C" programID="0" offset="21"/>',
        logic(*SHORT) + '<tlLogic id="C" programID="0" offset="21"/>',
        logic(*SHORT, offset=20) + '<tlLogic id="C" programID="mine"><param key="a" value="b"/></tlLogic>',
        logic(*SHORT) + WAUT,
        '<tlLogic id="C" type="static" programID="off"/>',
    ],
)
def test_the_active_program_shows_what_sumo_shows(cross, additional):
    config = write_config(cross, CROSS_FLOWS, additional, begin=101, end=300)
    (program,) = load(config).programs
    libsumo.start(["sumo", "-c", str(config), "--no-step-log"])
    try:
        for now in range(101, 230):
            libsumo.simulationStep()
            assert libsumo.trafficlight.getRedYellowGreenState("C") == state_at(program, now)
    finally:
        libsumo.close()


def test_a_plan_of_ours_is_the_next_runs_input(cross):
    program = logic('27 GGgrrrGGgrrr minDur="9" name="a &amp; &lt;b&gt;"', *CROSS_PHASES[1:], kind="actuated")
    config = write_config(cross, CROSS_FLOWS, program, end=150)
    files = [cross / "test.add.xml"]
    first = load(config)
    plan = retimed(first)
    for generation in range(3):
        scenario = load(config, additional=files)
        assert signal_rules(scenario)[0].minimum == (9, 4)
        files.append(cross / f"plan{generation}.xml")
        (Plan(scenario.programs) if generation else plan).write(files[-1])
        assert read_plan(files[-1], scenario) == plan
    assert plan.programs[0].phases[0].name == "a & <b>"
    Plan().write(cross / "empty.xml")
    assert read_plan(cross / "empty.xml", first) == Plan()
    loaded = plain_sumo(config, 1, "-a", ",".join(map(str, [*files, cross / "empty.xml"])))
    assert rows_of(loaded) == rows_of(run_here(first, plan))


ACTUATED = logic(
    '27 GGgrrrGGgrrr minDur="5" maxDur="40"', CROSS_PHASES[1], '27 rrrGGgrrrGGg minDur="5" maxDur="40"',
    CROSS_PHASES[3], kind="actuated",
).replace("</", '<param key="max-gap" value="1.5"/></')  # fmt: skip

LOOP = '<inductionLoop id="loop" lane="WC_0" pos="-30" period="900" file="NUL"/>'


@pytest.mark.parametrize(
    ("present", "plan"),
    [
        (None, '<tlLogic id="C" programID="0" offset="21.00"/>'),
        (None, ACTUATED),
        (ACTUATED, '<tlLogic id="C" programID="mine" offset="35"/>'),
        (None, '<tlLogic id="C" type="static" programID="off"/>'),
        (None, logic(*SHORT) + WAUT),
        (None, logic(*SHORT) + WAUT.replace('refTime="0"', 'period="70"').replace("900", "65")),
        (logic(*SHORT) + WAUT, logic("40 GGgrrrGGgrrr", *CROSS_PHASES[1:], name="plan")),
        (logic(*SHORT) + WAUT, '<tlLogic id="C" programID="mine" offset="9"/>'),
        (None, LOOP + ACTUATED.replace('maxDur="40"', 'maxDur="40" earlyTarget="z:loop > 2"')),
        (None, logic("20.5 GGgrrrGGgrrr", "3.3 yyyrrryyyrrr", *CROSS_PHASES[2:], offset=0.4)),
        (None, logic(*CROSS_PHASES[:3], '3 rrryyyrrryyy next="0"', "9 rrrrrrrrrrrr", offset=30)),
    ],
)
def test_anyones_plan_file_runs_as_sumo_would_load_it(cross, present, plan):
    config = write_config(cross, CROSS_FLOWS, present or "", begin=20, end=200)
    (cross / "plan.xml").write_text(f"<additional>{plan}</additional>", encoding="utf-16")
    scenario = load(config)
    read = read_plan(cross / "plan.xml", scenario)
    run = rows_of(run_here(scenario, read))
    assert run != rows_of(run_here(scenario))
    read.write(cross / "again.xml")
    for file in ("plan.xml", "again.xml"):
        assert run == rows_of(plain_sumo(config, 1, "-a", f"test.add.xml,{file}"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (logic(*SHORT, signal="c"), "no signal 'c'. Did you mean 'C'"),
        (logic("27,5 GGgrrrGGgrrr"), "line 2: duration='27,5'"),
        (logic("0 GGgrrrGGgrrr"), "above zero"),
        (logic("9 GGgrrr"), "6 letters, and need 12"),
        (logic(*SHORT, "9 GGg"), "differ in length"),
        (logic("9 GGgrrrGGgrrx"), "only hold the letters"),
        (logic(*SHORT) * 2, "already has a program"),
        (logic(), "no program 'mine'"),
        (logic(*SHORT) + WAUT.replace("mine", "peak"), "'peak', which is not its program"),
        (logic(*SHORT).replace("</", '<param key="sumo-queue.format" value="2"/></'), "newer"),
        ('<vType id="car"/>', "not a plan"),
    ],
)
def test_a_mistake_in_a_plan_is_named(cross, text, message):
    (cross / "plan.xml").write_text(f"<additional>{text}</additional>")
    with pytest.raises(InputError, match=message):
        read_plan(cross / "plan.xml", load(write_config(cross, CROSS_FLOWS)))
