"""Settings with which SUMO's dual ring misbehaves. Each is shown in plain SUMO, and then given to `check`."""

from itertools import pairwise

import builders
import rings
from random_signals import shown_by_sumo

import sumo_queue as sq

#: The side street's approaches run one after the other, and both rings hold both phases.
SPLIT = {
    "protects": rings.PROTECTS | {3: (0, 1, 2), 4: (6, 7, 8)},
    "ring2": "5,6,3,4",
    "barrierPhases": "4,4",
    "minRecall": "2,3,6",
    **rings.COORDINATED,
}
MAIN = {number: rings.EIGHT[number] for number in (1, 2, 5, 6)}


def checked(folder, today, plan, scale=1.0):
    """What `check` says of a plan, and the lights that SUMO shows under it."""
    config = rings.scenario_with(folder, today, end=900, scale=scale)
    (path := folder / "plan.xml").write_text(f"<additional>{plan}</additional>")
    return sq.check(sq.load(config), path), shown_by_sumo(config, path)


def test_a_split_with_no_room_for_a_late_start_is_never_served(tmp_path):
    tight = rings.nema(
        rings.EIGHT | {3: (5, 5, 3.5, 1.5), 4: (7, 20.5, 3.5, 2)}, name="new", **rings.COORDINATED
    )
    result, shown = checked(tmp_path, rings.nema(**rings.COORDINATED), tight)
    assert not any(state[8] == "G" for time, state in shown if time > 180)
    assert [fault.kind for fault in result.faults] == ["service"] and "link 8" in str(result.faults[0])

    kept, _ = checked(tmp_path, tight.replace('"new"', '"city"'), tight)
    assert kept.safe and any("passes over" in note and "link 8" in note for note in kept.notes)


def test_coordinated_phases_need_a_recall(tmp_path):
    today, plan = (
        rings.nema(name=name, minRecall=recall, **rings.COORDINATED)
        for name, recall in (("city", "2,4,6,8"), ("new", "4,8"))
    )
    result, shown = checked(tmp_path, today, plan, scale=0.02)
    ends = {time % 90 for (_, old), (time, new) in pairwise(shown) if old[1] + new[1] == "Gy"}
    assert len(ends) > 3, "in step, the side street would end at the same point of each cycle"
    assert [fault.kind for fault in result.faults] == ["unverified"] and "minRecall" in str(result.faults[0])

    kept, _ = checked(tmp_path, plan.replace('"new"', '"city"'), plan)
    assert kept.safe and any("cannot be verified" in note and "minRecall" in note for note in kept.notes)


def test_split_phasing_is_unverified_only_if_the_rings_can_part(tmp_path):
    roomy, tight = ({3: (5, most, 3.5, 1.5), 4: (7, 25.5 - most, 3.5, 2)} for most in (9, 6))
    today = rings.nema(MAIN | roomy, **SPLIT)
    for times, parts in ((roomy, False), (tight, True)):
        result, shown = checked(tmp_path, today, rings.nema(MAIN | times, name="new", **SPLIT))
        assert any(state[1] == state[8] == "G" for _, state in shown) == parts
        assert ("unverified" in {fault.kind for fault in result.faults}) == parts != result.safe


def test_a_longer_yellow_may_use_the_wait_at_a_barrier(tmp_path):
    times = rings.EIGHT | {4: (7, 16, 3, 0), 8: (7, 18, 4, 2)}
    result, _ = checked(tmp_path, rings.nema(times), rings.nema(times | {4: (7, 16, 4, 1)}, name="new"))
    assert result.safe


def test_a_switch_that_comes_while_another_waits_for_its_point_is_unverified(cross):
    def plan(second):
        programs = "".join(builders.logic(*builders.CROSS_PHASES, name=name) for name in "abc")
        switches = f'<wautSwitch time="70" to="b"/><wautSwitch time="{second}" to="c"/>'
        junction = '<wautJunction wautID="day" junctionID="C" procedure="GSP"/>'
        text = f'{programs}<WAUT id="day" startProg="a">{switches}</WAUT>{junction}'
        (path := cross / "plan.xml").write_text(f"<additional>{text}</additional>")
        return path

    scenario = sq.load(builders.write_config(cross, builders.CROSS_FLOWS, end=400))
    assert sq.check(scenario, plan(160)).safe
    (fault,) = sq.check(scenario, plan(90)).faults
    assert fault.kind == "unverified" and "at 90 s" in str(fault)
