"""Converted controllers, held to their files in plain SUMO."""

import json

import pytest
from utdf_check import Converted, greens, timing_errors
from utdf_files import File, notes, program, unpack

from sumo_queue import InputError, load
from sumo_queue.signals.cabinet import cabinet_phases, lock_reason
from sumo_queue.signals.conversion import settings_of
from sumo_queue.signals.kinds.dual_ring import DualRing

LEAD_LAG = {
    1: (112, 40, 16),
    2: (111, 0, 40),
    5: (121, 0, 14),
    6: (122, 14, 42),
    4: (212, 56, 34),
    8: (222, 56, 34),
}
SPLIT_SIDES = {
    1: (111, 0, 14),
    2: (112, 14, 36),
    5: (121, 0, 16),
    6: (122, 16, 34),
    4: (211, 50, 22),
    8: (212, 72, 18),
}
ONE_RING = {5: (111, 0, 14), 2: (112, 14, 24), 6: (113, 38, 30), 4: (211, 68, 22)}
#: Phase 5's green is its minimum, after a yellow that does not fall on a step.
TIGHT = {
    1: (111, 0.1, 14),
    2: (112, 14.1, 42),
    5: (121, 0.1, 9.2),
    6: (122, 9.3, 46.8),
    4: (212, 56.1, 34),
    8: (222, 56.1, 34),
}
THREE_BARRIERS = {
    1: (111, 0, 14),
    5: (121, 0, 14),
    2: (211, 14, 42),
    6: (221, 14, 42),
    4: (311, 56, 34),
    8: (321, 56, 34),
}
FRACTIONAL = {5: (121, 0, 12.3), 6: (122, 12.3, 30.4), 2: (112, 0, 42.7), 4: (212, 42.7, 30.5)}
TRAM = {
    2: (112, 0, 50),
    5: (121, 0, 14),
    6: (122, 14, 36),
    4: (212, 50, 28),
    12: (411, 78, 12),
    16: (421, 78, 12),
}


def in_sumo(file, folder):
    result = file.convert(folder)
    unpack(result, folder / "out")
    movements = [
        {"junction": m.junction, "movement": m.label, "edges": edges}
        for m, (edges, _) in result.movements.items()
    ]
    (folder / "out" / "result.json").write_text(json.dumps({"junctions": [], "movements": movements}))
    return result, Converted(folder / "model.csv", folder / "out")


def changed(result):
    return [junction.id for junction in result.junctions if junction.changed]


@pytest.mark.parametrize(
    ("file", "kinds", "listed"),
    [
        (File(), ["NEMA", "NEMA"], []),
        (File().phases(1, LEAD_LAG, 31).phases(2, ONE_RING, 7), ["NEMA", "NEMA"], []),
        (File().phases(1, SPLIT_SIDES, 77).plan(1, "Reference Phase", 4), ["NEMA", "NEMA"], []),
        (File().phases(1, TIGHT), ["NEMA", "NEMA"], []),
        (File().phases(1, THREE_BARRIERS, 20), ["actuated", "NEMA"], ["1"]),
        (
            File().plan(2, "Cycle Length", 73.2).plan(2, "Control Type", 0).phases(2, FRACTIONAL, 54.5),
            ["NEMA", "static"],
            [],
        ),
    ],
    ids=["dual ring", "lead-lag and one ring", "split sides", "tight", "three barriers", "pretimed"],
)
def test_every_cycle_and_yellow_is_within_a_step_of_the_file(tmp_path, file, kinds, listed):
    result, converted = in_sumo(file, tmp_path)
    assert timing_errors(converted) == (["1", "2"], [], {})
    assert [one.kind for one in result.plan.programs] == kinds
    assert changed(result) == listed


def test_no_plan_cuts_a_pretimed_phase_under_its_minimum(tmp_path):
    file = File().plan(2, "Control Type", 0).set("Phases", 2, "MinGreen", D5=8)
    scenario = load(unpack(file.convert(tmp_path), tmp_path / "out"))
    present = scenario.programs[1]
    durations = [phase.duration for phase in present.phases]
    assert present.phases[0].name == "2+5"
    for green, is_safe in ((8, True), (7, False)):
        assert (not scenario.safety("2").faults(present.with_durations([green, *durations[1:]]))) == is_safe


def test_an_overlap_keeps_its_green_between_two_phases(tmp_path):
    file = File().phases(2, ONE_RING).set("Lanes", 2, "Phase1", EBT=5).set("Lanes", 2, "Phase2", EBT=2)
    result, converted = in_sumo(file.plan(2, "Control Type", 0), tmp_path)
    link = converted.connections(("2", "EBT"))[0].getTLLinkIndex()
    assert greens(converted.run("signals.add.xml", "--end", "200")["2"], link, "G")[0] == (90, 122.5)
    assert "keeps its green across phases 5 and 2" in notes(
        file.plan(2, "Control Type", 3).convert(tmp_path), "2"
    )
    assert not changed(result)


def test_phases_that_no_vehicle_calls_give_their_time_to_the_main_street(tmp_path):
    result = File().phases(2, TRAM).convert(tmp_path)
    rings = DualRing(program(result, "2"))
    assert [rings.split(number) for number in (2, 5, 6, 4)] == pytest.approx([62, 14, 48, 28])
    assert settings_of(rings.program).splits()[2].end % 90_000 == 50_000
    assert changed(result) == ["2"]
    assert "phases 12 and 16" in notes(result, "2")


def test_unequal_clearances_at_a_barrier_are_listed_and_none_is_shortened(tmp_path):
    result = File().set("Phases", 2, "AllRed", D2=3.3).convert(tmp_path)
    assert DualRing(program(result, "2")).change_time(6) == pytest.approx(7.2)
    assert cabinet_phases(program(result, "2"))[6].red == 1.3
    assert "phase 6's yellow starts 2 s early" in notes(result, "2")
    assert changed(result) == ["2"]


@pytest.mark.parametrize(("code", "offset"), [(0, 0), (3, 86), (1, 32.3), (2, 38), (4, 20.3)])
def test_each_reference_point_gives_the_same_lights_without_start_and_end(tmp_path, code, offset):
    file = File().plan(1, "Referenced To", code).plan(1, "Offset", offset)
    file.rows = [row for row in file.rows if row[:1] not in (["Start"], ["End"])]
    # SUMO's own offset is the start of the first coordinated green, which is phase 6's.
    assert program(file.convert(tmp_path), "1").offset == 86


def test_locks_walks_recalls_and_free_control_go_with_the_program(tmp_path):
    file = File().plan(1, "Lock Timings", 1).plan(2, "Control Type", 1).set("Phases", 2, "Recall", D4=2, D2=1)
    result = file.convert(tmp_path)
    free = DualRing(program(result, "2"))
    assert (free.cycle, free.minimum(4), free.on_recall, free.on_maximum_recall) == (None, 22, {2, 4, 6}, {6})
    assert cabinet_phases(program(result, "1"))[4].pedestrian_green == 24
    assert [bool(lock_reason(one)) for one in result.plan.programs] == [True, False]
    assert not any(map(lock_reason, file.convert(tmp_path, unlock=True).plan.programs))


def test_a_permitted_left_lane_is_served_though_sumo_does_not_detect_it(tmp_path):
    result = File().convert(tmp_path)
    assert 8 in DualRing(program(result, "1")).on_recall
    assert "recall is on for phase 8" in notes(result, "1")


def test_one_controller_runs_two_nodes(tmp_path):
    file = File().plan(1, "Node 1", 2)
    first = file.section("Timeplans")[1].start
    file.rows = [row for k, row in enumerate(file.rows) if k < first or row[1:2] != ["2"]]
    result, converted = in_sumo(file, tmp_path)
    assert [one.signal for one in result.plan.programs] == ["1"]
    assert converted.connections(("2", "WBT"))[0].getTLSID() == "1"
    assert timing_errors(converted) == (["1"], [], {})


def test_a_signal_with_no_timed_phase_and_crossing_arrows_are_listed(tmp_path):
    file = File().phases(2, {}).set("Lanes", 1, "Phase1", NBL=8)
    result = file.convert(tmp_path)
    assert changed(result) == ["1", "2"]
    assert "Phase 8 protects Oak Street left to Mill Road, which crosses" in notes(result, "1")
    assert "no timed phase" in notes(result, "2")


@pytest.mark.parametrize(
    ("file", "said"),
    [
        (File().set("Phases", 1, "Yellow", D2="x"), r"cell D\d+: Yellow of D2 at node 1 is 'x'"),
        (File().set("Phases", 1, "AllRed", D2=""), "AllRed of D2 at node 1 is missing"),
        (File().set("Phases", 1, "BRP", D2=111), "the same as phase 1's"),
        (File().set("Phases", 1, "End", D1=75), "no green before its yellow"),
        (File().set("Phases", 1, "End", D4=80), "is 90 s, and its splits take 98 s"),
        (File().plan(1, "Control Type", 7), "from 0 to 3"),
        (File().plan(1, "Node 1", 2), "and so does controller 1"),
    ],
)
def test_timings_that_make_no_sense_are_refused_with_the_cell(tmp_path, file, said):
    with pytest.raises(InputError, match=said):
        file.convert(tmp_path)
