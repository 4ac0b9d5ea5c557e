import csv
import re
from dataclasses import replace
from xml.etree import ElementTree

import builders
import pytest
import rings
from crossings import crossing, favouring_main, walkways

import sumo_queue as sq
from sumo_queue.report.figures.junction_drawing import junction_drawing
from sumo_queue.report.figures.timing_bars import ring_diagram
from sumo_queue.report.files.timing_sheets import write_sheets
from sumo_queue.report.timing_sheet import timing_sheets
from sumo_queue.signals.controllers.timetable import Switch, Timetable


def read(folder):
    with (folder / "timing-sheets.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file)), (folder / "timing-sheets.html").read_text(encoding="utf-8")


def written(config, plan=None):
    write_sheets(config.parent, sq.load(config), plan or sq.Plan(), "plan")
    return read(config.parent)


def column(rows, name):
    return [float(row[name]) if row[name] else None for row in rows]


def test_the_sheet_gives_the_times_that_sumo_shows(tmp_path):
    shown = f'<timedEvent type="SaveTLSSwitchTimes" source="C" dest="{tmp_path / "greens.xml"}"/>'
    phases = ["2 " + "r" * 16, "20 gGgrrrgGgrrrrGrG", "9 gGgrrrgGgrrrrrrr", "4 yyyrrryyyrrrrrrr"]
    phases += ["1 " + "r" * 16, "11 rrrgGgrrrgGgGrGr", "6 rrrgGgrrrgGgrrrr", "3 rrryyyrrryyyrrrr"]
    config = walkways(
        tmp_path, builders.CROSS_FLOWS, additional=builders.logic(*phases, offset=13) + shown, end=150
    )
    builders.plain_sumo(config, 1)
    switches = [row.attrib for row in ElementTree.parse(tmp_path / "greens.xml").iter("tlsSwitch")]
    rows, page = written(config)
    for row, lanes in zip(rows, [("NC_1", "CS_1"), ("WC_1", "CE_1")], strict=True):
        green = [s for s in switches if (s["fromLane"], s["toLane"]) == lanes][-1]
        assert float(row["green"]) == float(green["duration"])
        assert (float(row["offset"]) + float(row["start"]) - float(green["begin"])) % float(row["cycle"]) == 0
    assert [column(rows, name) for name in ("yellow", "red", "walk")] == [[4, 3], [1, 2], [20, 11]]
    assert column(rows, "pedestrian_clearance") == [9 + 4 + 1, 6 + 3 + 2]
    assert rows[0]["protected"] == "southbound: through | northbound: through"
    assert rows[0]["permitted"].startswith("southbound: left, right")
    assert re.findall(r"on the (\w+) side", rows[0]["crossings"]) == ["east", "west"]
    assert "2 s before the start of phase 1" in page


@pytest.mark.parametrize("options", [(), ("--lefthand",), ("--no-internal-links",)])
def test_arrows_follow_the_road_with_north_up(tmp_path, options):
    scenario = sq.load(crossing(tmp_path, *options))
    (sheet,) = timing_sheets(scenario, sq.Plan())
    drawn = zip(sheet.groups, junction_drawing(scenario.roads, sheet.groups).groups, strict=True)
    arrow = next(one for group, one in drawn if re.match("northbound.*through", group.name))
    points = [[tuple(map(float, p.split(","))) for p in line.split()] for line in arrow.lines.split("M")[1:]]
    (x, start), *_, (_, end) = min(points, key=lambda line: abs(line[0][0] - line[-1][0]))
    assert 100 > start > 50 > end > 0
    assert (x < 50) == ("--lefthand" in options)


def test_a_dual_ring_has_its_rings_barriers_and_settings(tmp_path):
    config = rings.scenario_with(tmp_path, rings.nema(**rings.PROGRAMS["lead-lag"]))
    rows, page = written(config)
    times = zip(*(column(rows, name) for name in ("min_green", "max_green", "yellow", "red")), strict=True)
    assert dict(zip(column(rows, "phase"), times, strict=True)) == rings.EIGHT
    assert (column(rows, "gap"), rows[0]["cycle"], rows[0]["offset"]) == ([2] * 8, "90.0", "17.0")
    (sheet,) = timing_sheets(sq.load(config), sq.Plan())
    diagram = ring_diagram(sheet.programs[0])
    assert diagram.barriers == (0, 54, 90)
    second = [(box.phase.number, box.start) for box in diagram.boxes if box.ring]
    assert second == [(6, 0), (5, 33), (7, 54), (8, 66)]
    assert "Rings and barriers" in page


def test_an_actuated_signal_has_its_gaps_and_force_offs(tmp_path):
    program = rings.actuated(**rings.FORCE_OFFS, max_gap=2.5)
    rows, _ = written(rings.scenario_with(tmp_path, program))
    assert [column(rows, name) for name in ("gap", "force_off", "split")] == [
        [2.5] * 3,
        [70, 13, 38],
        [None] * 3,
    ]
    assert rows[0]["offset_reference"] == "the force-off of phase 1"


def test_a_days_schedule_numbers_its_programs_and_warns_of_a_jump(cross):
    config = builders.write_config(cross, builders.CROSS_FLOWS, end=900)
    scenario = sq.load(config)

    def during(period, shift):
        return favouring_main(scenario, shift).programs[0].with_parameters({"sumo-queue.period": period})

    night = during("00:00-06:30", 0)
    switches = [Switch(23_400, during("transition", 4)), Switch(23_460, during("06:30-09:00", 9))]
    day = Timetable(night, (*switches, Switch(32_400, during("09:00-24:00", 0))))
    rows, page = written(config, sq.Plan([night], timetables=[day]))
    assert [(row["from"], row["period"], row["program"], row["green"]) for row in rows[::2]] == [
        ("0:00:00", "00:00-06:30", "1", "27.0"),
        ("6:30:00", "transition", "", "23.0"),
        ("6:31:00", "06:30-09:00", "2", "18.0"),
        ("9:00:00", "09:00-24:00", "1", "27.0"),
    ]
    assert "until 6:31:00" in page
    assert "Green, program 2" in page
    assert "Warning" not in page
    jump = Timetable(night, (Switch(10, replace(night, offset=30)),))
    assert "less safe than the present timing" in written(config, sq.Plan([night], timetables=[jump]))[1]


def test_a_long_program_is_set_smaller_and_a_short_one_gets_its_intergreens(cross):
    greens = ["r" * (k % 12) + "G" + "r" * (11 - k % 12) for k in range(24)]
    phases = [phase for state in greens for phase in (f"7 {state}", f"3 {state.replace('G', 'y')}")]
    rows, page = written(builders.write_config(cross, builders.CROSS_FLOWS, builders.logic(*phases)))
    assert (len(rows), page.count("<article"), 'style="zoom:0.' in page) == (24, 1, True)
    assert "Intergreens" not in page
    config = builders.write_config(cross, builders.CROSS_FLOWS)
    assert "Intergreens" in written(config)[1]
    (sheet,) = timing_sheets(sq.load(config), sq.Plan())
    number = {group.name: k for k, group in enumerate(sheet.groups)}
    north, east, south = (number[f"{heading}bound: through, right"] for heading in ("north", "east", "south"))
    assert sheet.programs[0].intergreens()[north, [east, south]] == pytest.approx(
        [3, float("nan")], nan_ok=True
    )


def test_a_fault_of_the_present_timing_is_on_its_sheet(cross):
    program = builders.logic(*builders.CROSS_PHASES[::2])
    _, page = written(builders.write_config(cross, builders.CROSS_FLOWS, program))
    assert re.search("Warning.</b> In the present timing, .* with no yellow", page)


def test_a_street_name_is_shown_and_never_run(tmp_path):
    builders.cross_net(tmp_path, road='name="=Main &lt;b&gt;"')
    rows, page = written(builders.write_config(tmp_path, builders.CROSS_FLOWS))
    assert "<h1>=Main &lt;b&gt; (signal C)</h1>" in page
    assert "Main <b>" not in page
    assert rows[0]["streets"] == "'=Main <b>"


def test_evaluate_writes_the_sheets_of_its_leading_plan(tmp_path):
    scenario = sq.load(crossing(tmp_path / "scenario"))
    plans = {"worse": favouring_main(scenario, -12), "better": favouring_main(scenario, 12)}
    sq.write_results(sq.evaluate(scenario, plans, replications=1, jobs=1), tmp_path / "out")
    rows, page = read(tmp_path / "out")
    assert column(rows, "green") == [15, 39]
    assert "Plan better is unproven: in the one replication" in page
    assert 'href="timing-sheets.html"' in (tmp_path / "out/report.html").read_text(encoding="utf-8")
