"""What a Synchro model's cabinets hold survives the conversion, and a retiming."""

import csv
import re
from collections import Counter
from itertools import pairwise
from xml.etree import ElementTree

import pytest
import sumolib
from builders import cross_net
from utdf_check import bay_length
from utdf_files import File, notes, program, unpack

import sumo_queue as sq
from sumo_queue.report import sheet_files
from sumo_queue.scenario.installation import run_tool
from sumo_queue.signals.conversion import settings_of
from sumo_queue.signals.kinds.dual_ring import DualRing
from sumo_queue.signals.plan import Plan

#: The greens of phases 1 and 5 are their minimum, and their change intervals are not whole steps.
TIGHT = {1: (111, 0, 9.2), 2: (112, 9.2, 46.8), 5: (121, 0, 9.2), 6: (122, 9.2, 46.8)}
TIGHT |= {4: (212, 56, 34), 8: (222, 56, 34)}
THREE_BARRIERS = {1: (111, 0, 14), 5: (121, 0, 14), 2: (211, 14, 42), 6: (221, 14, 42)}
THREE_BARRIERS |= {4: (311, 56, 34), 8: (321, 56, 34)}
LAGGING = TIGHT | {2: (111, 0, 40), 1: (112, 40, 16)}
TRAM = TIGHT | {4: (212, 56, 22), 8: (222, 56, 22), 12: (311, 78, 12), 16: (321, 78, 12)}
#: A single-point interchange. R goes from ramp to ramp, and R2 is the right turn, with its bay under R.
RAMPS = """\
[Nodes]
Node Data
INTID,TYPE,X,Y
1,0,0,0
2,1,-900,0
3,1,900,0
4,1,400,-700
5,1,400,700

[Links]
Link Data
RECORDNAME,INTID,EB,WB,NW,NE
Up ID,1,2,3,4,
Lanes,1,2,2,2,
Speed,1,35,35,35,
Up ID,2,,1,,
Lanes,2,,2,,
Speed,2,,35,,
Up ID,3,1,,,
Lanes,3,2,,,
Speed,3,35,,,
Up ID,5,,,,1
Lanes,5,,,,1
Speed,5,,,,35

[Lanes]
Lane Group Data
RECORDNAME,INTID,EBT,WBT,NWL,NWR,NWR2
Up Node,1,2,3,4,4,4
Dest Node,1,3,2,2,5,3
Lanes,1,2,2,1,0,1
Shared,1,0,0,2,0,
Storage,1,,,,250,
StLanes,1,,,,1,
Phase1,1,2,2,4,,
PermPhase1,1,,,,,4
Allow RTOR,1,1,1,1,1,1
Volume,1,500,500,100,30,150

[Timeplans]
Timing Plan Settings
RECORDNAME,INTID,DATA
Control Type,1,1

[Phases]
Phasing Data
RECORDNAME,INTID,D2,D4
BRP,1,112,212
MaxGreen,1,40,20
Yellow,1,4,4
AllRed,1,2,2
"""


def sheet_rows(scenario, plan, folder):
    sheet_files.write_sheets(folder, scenario, plan)
    with (folder / "timing-sheets.csv").open(encoding="utf-8") as file:
        return {int(row["phase"]): row for row in csv.DictReader(file) if row["signal"] == "1"}


@pytest.mark.parametrize(
    ("control", "phases", "point"),
    [(3, TIGHT, 0), (3, LAGGING, 1), (3, TRAM, 3), (3, THREE_BARRIERS, 1), (0, TIGHT, 2)],
    ids=["tight", "lagging", "tram", "one sequence", "pretimed"],
)
def test_a_sheet_has_the_files_values_and_not_sumos_workarounds(tmp_path, control, phases, point):
    file = File().plan(1, "Control Type", control).plan(1, "Referenced To", point).phases(1, phases, 7)
    starts, ends = ([phases[n][1] + k * phases[n][2] + 7 for n in (2, 6)] for k in (0, 1))
    offset = [max(starts), min(ends) - 5.2, min(ends), min(starts)][point]
    scenario = sq.load(unpack(file.plan(1, "Offset", round(offset, 1)).convert(tmp_path), tmp_path / "out"))
    rows = sheet_rows(scenario, Plan(), tmp_path)
    assert {n: float(row["split"]) for n, row in rows.items()} == {n: one[2] for n, one in phases.items()}
    assert {(row["yellow"], row["red"]) for row in rows.values()} == {("3.4", "1.8")}
    assert float(rows[1]["offset"]) == pytest.approx(offset)
    recalls = {n: row["recall"] for n, row in rows.items() if row["recall"]}
    assert recalls == ({2: "coordinated", 6: "coordinated"} if control else {})


def test_the_coordinated_phases_are_always_called_in_sumo(tmp_path):
    assert DualRing(program(File().phases(1, TIGHT).convert(tmp_path), "1")).always_called >= {2, 6}


@pytest.mark.parametrize(
    ("control", "phases"), [(3, TIGHT), (0, TIGHT), (3, THREE_BARRIERS)], ids=["NEMA", "pretimed", "sequence"]
)
def test_new_splits_keep_each_minimum_split_and_the_offset(tmp_path, control, phases):
    file = File().plan(1, "Control Type", control).phases(1, phases).plan(2, "Lock Timings", 1)
    file.set("Phases", 1, "MinSplit", D4=30, D8=30)
    file.set("Lanes", 1, "Volume", NBL=0, NBT=10, NBR=0, SBL=0, SBT=10, SBR=0, EBT=1300, WBT=1300)
    scenario = sq.load(unpack(file.convert(tmp_path), tmp_path / "out"), end=200)
    (new,) = sq.optimize(scenario, control="keep", budget=1, replications=0, jobs=1).proposal.programs
    was, now = settings_of(scenario.programs[0]), settings_of(new)
    assert 30 <= now.phase(4).split == now.phase(8).split <= 34
    assert (now.offset, now.cycle) == (was.offset, was.cycle)


def test_only_the_turn_along_the_kerb_goes_on_red_and_has_the_bay(tmp_path):
    result = File(RAMPS).convert(tmp_path)
    net = sumolib.net.readNet(str(unpack(result, tmp_path / "out").with_name("scenario.net.xml")))
    links = {
        link.getTo().getToNode().getID(): link
        for ways in net.getEdge("4_1").getOutgoing().values()
        for link in ways
    }
    states = [phase.state for phase in program(result, "1").phases]
    on_red = {
        to for to, link in links.items() if any(state[link.getTLLinkIndex()] == "s" for state in states)
    }
    assert on_red == {"3"}
    assert bay_length(links["3"].getFromLane()) == pytest.approx(76.2, abs=1)


def test_no_turn_on_red_where_synchro_gives_it_no_flow(tmp_path):
    usual = program(File().convert(tmp_path), "1").phases[0].state
    barred = (
        program(File().set("Lanes", 1, "SatFlowRTOR", WBT=12, WBR=0).convert(tmp_path), "1").phases[0].state
    )
    assert barred.count("s") == usual.count("s") - 1


def test_turns_on_red_give_way_in_the_users_own_network(tmp_path):
    cross_net(tmp_path, road='numLanes="2" speed="13"')
    (tmp_path / "mapping.csv").write_text("junction,movement,network\n1,,C\n2,,none\n3,,none\n")
    file = File().set("Lanes", 1, "Volume", NBR=400, SBR=400)
    result = file.convert(tmp_path, net=tmp_path / "test.net.xml", mapping=tmp_path / "mapping.csv")
    scenario = sq.load(unpack(result, tmp_path / "out"), end=300)
    junction, states = scenario.junctions["C"], [phase.state for phase in scenario.programs[0].phases]
    on_red = {link for state in states for link, letter in enumerate(state) if letter == "s"}
    assert on_red == {link.link_index for link in scenario.roads.links if link.direction == "r"}
    met = {
        (turn, foe)
        for state in states
        for turn, foe in junction.conflicts
        if state[turn] + state[foe] == "sG"
    }
    assert met and met <= junction.gives_way
    assert "now gives way" in notes(result, "C")


def test_a_volume_with_a_thousands_mark(tmp_path):
    result = File().set("Lanes", 1, "Volume", EBT="1,200").convert(tmp_path)
    assert {str(movement): volume for movement, (_, volume) in result.movements.items()}["1 EBT"] == 1200


@pytest.mark.parametrize(
    ("file", "said"),
    [
        (File().set("Phases", 1, "MaxGreen", D4=22), "Phase 4 has a MaxGreen of 22 s, .* 28.3 s"),
        (File().set("Phases", 1, "Yellow", D1=4.2), "Phase 1 has a MaxGreen of 13 s, .* 12 s"),
        (File().set("Phases", 1, "MinGreen", D5=12), "Phase 5 has a MinGreen of 12 s, but only 9 s"),
        (File().plan(1, "Offset", 25), "Offset is 25 s, but Start and End say 0 s"),
    ],
)
def test_a_cell_that_was_edited_alone_is_named_with_both_values(tmp_path, file, said):
    (warning,) = file.convert(tmp_path).warnings
    assert re.match(f"Signal '1': .*{said}", warning)


def test_bad_cells_are_named_at_once_and_can_be_skipped(tmp_path):
    file = File().set("Lanes", 2, "Volume", WBT="7OO").set("Phases", 2, "Yellow", D4="3..5")
    file.set("Phases", 2, "MinGreen", D6=-5).plan(2, "Offset", "#REF!")
    with pytest.raises(sq.InputError, match="--skip-bad") as refusal:
        file.convert(tmp_path)
    assert sorted(re.findall("'(.*?)'(?:,| is a spread)", str(refusal.value))) == [
        "#REF!",
        "-5",
        "3..5",
        "7OO",
    ]
    result = file.convert(tmp_path, skip_bad=True)
    assert [one.signal for one in result.plan.programs] == ["1"]
    assert (len(result.warnings), "bad cells" in notes(result, "2")) == (4, True)
    with pytest.raises(sq.InputError, match="X at node 1 is 'east'"):
        file.set("Nodes", 1, None, X="east").convert(tmp_path, skip_bad=True)


def test_every_row_that_is_not_used_is_listed(tmp_path):
    file = File().set("Lanes", 1, "Invented", NBT=3).set("Phases", 1, "ActGreen", D2=40)
    file.set("Phases", 2, "DualEntry", D4=1).set("Nodes", 1, None, Z=12).set("Lanes", 1, "BusStops", NBT=0)
    assert file.convert(tmp_path).unused == (
        "In [Nodes]: Z.",
        "In [Lanes]: Invented.",
        "DualEntry, at 1 node: phases that start with the other ring's, uncalled.",
        "Synchro's own results in [Phases]: ActGreen.",
    )


@pytest.mark.parametrize(("speed", "flows"), [(35, (1425, 1425, 1350, 1500)), (45, (1850, 1600, 1770, 1583))])
def test_saturated_lanes_discharge_at_the_files_saturation_flows(tmp_path, speed, flows):
    lanes, greens = (
        {"EBT": 2, "WBT": 2, "WBL": 1, "NBT": 1},
        {"EBT": 32.5, "WBT": 36.3, "WBL": 13, "NBT": 28.3},
    )
    file = File().plan(1, "Control Type", 0).set("Links", 1, "Speed", EB=speed, WB=speed)
    file.set(
        "Lanes", 1, "SatFlow", **{name: flow * lanes[name] for name, flow in zip(lanes, flows, strict=True)}
    )
    file.set("Lanes", 1, "Storage", WBL="", WBR="", EBL="", NBL="").set(
        "Lanes", 1, "Allow RTOR", NBR=0, EBR=0
    )
    volumes = dict.fromkeys(file.get("Lanes", 1, "Volume"), 0) | {
        "EBT": 1300,
        "WBT": 1400,
        "WBL": 280,
        "NBT": 600,
    }
    file.set("Lanes", 1, "Volume", **volumes).set("Lanes", 1, "PHF", **dict.fromkeys(lanes, 0.8))
    for node in (2, 3):
        file.set("Nodes", node, None, TYPE=1)
    file.rows = [
        row
        for k, row in enumerate(file.rows)
        if k < file.section("Lanes")[1].start or row[1:2] not in (["2"], ["3"])
    ]
    result = file.convert(tmp_path)
    config = unpack(result, tmp_path / "out")
    options = ["--vehroute-output", "routes.xml", "--vehroute-output.exit-times", "--max-depart-delay", "60"]
    run_tool("sumo", ["-c", config.name, "-e", "1300", *options], config.parent)
    passed = Counter(
        pair
        for route in ElementTree.parse(config.with_name("routes.xml")).iter("route")
        for pair, time in zip(
            pairwise(route.get("edges").split()), route.get("exitTimes").split(), strict=False
        )
        if 270 < float(time) <= 270 + 10 * 90
    )
    movements = {movement.label: found for movement, found in result.movements.items()}
    assert movements["EBT"][1] == 1300 / 0.8
    for name, flow in zip(lanes, flows, strict=True):
        assert passed[movements[name][0]] / (10 * greens[name] * lanes[name]) * 3600 == pytest.approx(
            flow, rel=0.05
        )
