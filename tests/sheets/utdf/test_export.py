"""A plan, back in the user's UTDF file."""

from dataclasses import replace

import pytest
from utdf_files import MODEL, File, program, unpack

import sumo_queue as sq
from sumo_queue.sheets.utdf.export import exported
from sumo_queue.signals.conversion import settings_of
from sumo_queue.signals.kinds.dual_ring import DualRing

TIMING_ROWS = {"Cycle Length", "Offset", "BRP", "MaxGreen", "VehExt", "MinGap", "Start", "End", "Yield"}
TIMING_ROWS |= {"LocalStart", "LocalYield"}
#: Other splits and another cycle, with phase 1 lagging.
OTHER = {
    1: (112, 44, 16),
    2: (111, 0, 44),
    5: (121, 0, 12),
    6: (122, 12, 48),
    4: (212, 60, 40),
    8: (222, 60, 40),
}
BEFORE = {
    1: (111, 0, 18),
    2: (112, 18, 38),
    5: (121, 0, 14),
    6: (122, 14, 42),
    4: (212, 56, 34),
    8: (222, 56, 34),
}
TRAM = {
    12: (411, 78, 12),
    16: (421, 78, 12),
    2: (112, 0, 50),
    5: (121, 0, 14),
    6: (122, 14, 36),
    4: (212, 50, 28),
}


def scenario_of(data, folder):
    folder.mkdir(exist_ok=True)
    (folder / "model.csv").write_bytes(data)
    return sq.load(unpack(sq.convert(folder / "model.csv"), folder / "out"))


def as_plan(scenario, other):
    """Another program's timing, under the scenario's own mark."""
    mark = dict(scenario.programs[0].parameters)["sumo-queue.utdf"]
    return sq.Plan([other.with_parameters({"sumo-queue.utdf": mark})])


@pytest.mark.parametrize("control", [0, 1, 3])
def test_the_export_of_a_timing_is_the_file_that_has_that_timing(tmp_path, control):
    before = File().plan(1, "Control Type", control).phases(1, BEFORE, 72)
    after = File().plan(1, "Control Type", control).plan(1, "Cycle Length", 100)
    # A controller that runs free has no clock: its first phase stays where the file drew it.
    start = 72 if control == 1 else 25
    after.phases(1, OTHER, start).plan(1, "Offset", start + 12)
    scenario = scenario_of(before.text().encode(), tmp_path / "before")
    data, notes = exported(scenario, as_plan(scenario, program(after.convert(tmp_path), "1")))
    assert (data.decode(), notes) == (after.text(), [])


def test_phases_that_sumo_left_out_keep_their_time(tmp_path):
    scenario = scenario_of(File().phases(2, TRAM).text().encode(), tmp_path)
    moved = replace(scenario.programs[1], offset=scenario.programs[1].offset + 5)
    data, _ = exported(scenario, sq.Plan([moved]))
    assert data.decode() == File().phases(2, TRAM, 5).plan(2, "Offset", 19).text()


@pytest.mark.parametrize(
    "save",
    [
        lambda file: "".join(f"{line},,,\r\n" for line in file.text().splitlines()).encode("utf-8-sig"),
        lambda file: file.text(delimiter=";").replace(".", ",").replace("Oak", "Chêne").encode("cp1252"),
        lambda file: file.text(delimiter="\t", quoting=1).replace("Oak ", "Oak\n").encode("utf-16"),
    ],
    ids=["Excel", "semicolons", "UTF-16"],
)
def test_every_other_byte_stays(tmp_path, save):
    scenario = scenario_of(save(File().phases(1, BEFORE, 72)), tmp_path)
    assert exported(scenario, sq.Plan())[0] == exported(scenario, sq.Plan(scenario.programs))[0]
    assert exported(scenario, sq.Plan())[0] == save(File().phases(1, BEFORE, 72))
    moved = replace(scenario.programs[0], offset=scenario.programs[0].offset + 2.5)
    assert exported(scenario, sq.Plan([moved]))[0] == save(
        File().phases(1, BEFORE, 74.5).plan(1, "Offset", 2.5)
    )


def test_what_the_file_cannot_hold_is_said(tmp_path):
    scenario = scenario_of(MODEL.encode(), tmp_path)
    one_green = sq.scenario.Program("1", scenario.programs[0].phases[:1])
    data, notes = exported(scenario, sq.Plan([one_green]))
    assert data == MODEL.encode()
    assert "keeps the old timing of signal '1'" in notes[0]
    (tmp_path / "out" / "scenario.utdf.csv").unlink()
    assert exported(scenario, sq.Plan())[0] is None


def test_an_optimised_plan_converts_back_to_itself(tmp_path):
    config = unpack(File().convert(tmp_path), tmp_path / "scenario")
    result = sq.optimize(
        sq.load(config, end=300),
        control="keep",
        vary="splits,offsets,cycle,phases",
        budget=2,
        replications=0,
        jobs=1,
    )
    assert result.plan.programs
    sq.write_results(result, tmp_path / "retimed")
    new = File((tmp_path / "retimed" / "plan.utdf.csv").read_text(encoding="utf-8"))
    assert {a[0] for a, b in zip(File().rows, new.rows, strict=True) if a != b} <= TIMING_ROWS
    again = new.convert(tmp_path)
    for planned in result.plan.programs:
        node, back = planned.signal, program(again, planned.signal)
        assert settings_of(back) == settings_of(planned)
        assert (back.offset, DualRing(back).rings) == (planned.offset, DualRing(planned).rings)
        cycle, offset = (new.get("Timeplans", node, row)["DATA"] for row in ("Cycle Length", "Offset"))
        rows = {
            row: new.get("Phases", node, row)
            for row in (*TIMING_ROWS - {"Cycle Length", "Offset"}, "Yellow", "AllRed")
        }
        for phase, start in rows["Start"].items():
            green, change = rows["MaxGreen"][phase], rows["Yellow"][phase] + rows["AllRed"][phase]
            wanted = {"Yield": start + green, "End": start + green + change, "LocalStart": start - offset}
            for row, time in wanted.items():
                assert (rows[row][phase] - time + 1) % cycle == pytest.approx(1)
