from xml.etree import ElementTree

import builders
import openpyxl
import pytest

import sumo_queue as sq
from sumo_queue.report.movement_names import MovementNames
from sumo_queue.scenario.names import Names
from sumo_queue.scenario.roads import Movement
from sumo_queue.sheets.names import read_names
from sumo_queue.studies.presentation import presented

LEFT = Movement("C", "WC", "CN")
EXPECTED = Names({"C": "Café corner"}, {"WC": "Main St, west", "NC": "5th Ave"})


@pytest.fixture
def scenario(cross):
    return sq.load(builders.write_config(cross, builders.CROSS_FLOWS, end=60))


def named(scenario, names):
    return MovementNames(presented(scenario, "metric", None, names)[0].roads)


def test_without_names_a_road_is_called_by_its_heading_and_its_signal(scenario):
    names = named(scenario, None)
    assert names.movement(LEFT) == "eastbound left at signal C"
    assert [names.road("WC"), names.road("CN")] == [
        "eastbound, at signal C",
        "northbound, from signal C",
    ]


def test_a_signal_is_called_by_its_streets_unless_it_has_a_name(scenario):
    streets = {"WC": "Main St", "EC": "Main St", "NC": "Oak Ave"}
    assert named(scenario, streets).movement(LEFT) == "Main St eastbound left at Oak Ave"
    assert set(named(scenario, streets).signal("C").split(" & ")) == {"Main St", "Oak Ave"}
    assert (
        named(scenario, streets | {"C": "City Hall"}).movement(LEFT) == "Main St eastbound left at City Hall"
    )


def test_a_turn_bay_has_the_name_of_its_road(town):
    names = named(sq.load(town), {"x0y1_x1y1": "High St"})
    assert names.leg("x0y1_x1y1_pocket") == "High St eastbound"
    assert names.street("x1y1_x2y1") == ""


def test_approaches_with_one_heading_are_told_apart(tmp_path):
    ends = {"a": (-100, 80), "b": (-100, -80), "c": (-100, -70), "out": (100, 0)}
    nodes = '<node id="C" x="0" y="0" type="traffic_light"/>'
    nodes += "".join(f'<node id="{name}" x="{x}" y="{y}"/>' for name, (x, y) in ends.items())
    edges = "".join(f'<edge id="{name}" from="{name}" to="C"/>' for name in "abc")
    builders.netconvert(tmp_path, nodes, edges + '<edge id="out" from="C" to="out"/>')
    config = builders.write_config(tmp_path, '<trip id="t" depart="0" from="a" to="out"/>', end=60)
    names = MovementNames(sq.load(config).roads)
    assert list(map(names.leg, "abc")) == ["southeastbound", "northeastbound (b)", "northeastbound (c)"]


def test_a_scenario_carries_names_that_change_no_trip(tmp_path):
    builders.cross_net(tmp_path, centre='type="traffic_light" name="Old Cross"', road='name="Old St"')
    plain = builders.write_config(tmp_path, builders.CROSS_FLOWS, end=60)
    assert MovementNames(sq.load(plain).roads).movement(LEFT) == "Old St eastbound left at Old Cross"
    point = ElementTree.tostring(EXPECTED.element("test"), "unicode")
    config = builders.write_config(tmp_path, builders.CROSS_FLOWS, point, name="named", end=60)
    assert (
        MovementNames(sq.load(config).roads).movement(LEFT) == "Main St, west eastbound left at Café corner"
    )
    assert builders.plain_sumo(config, 1) == builders.plain_sumo(plain, 1)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('id,name\nC,Café corner\nWC,"Main St, west"\nNC,5th Ave\nEC,\n', "utf-8"),
        ("C;Café corner\r\nWC;Main St, west\r\n\r\nNC;5th Ave\r\n", "cp1252"),
        ("Name\tKind\tID\nCafé corner\tsignal\tC\nMain St, west\tedge\tWC\n5th Ave\tRoad\tNC\n", "utf-16"),
        (
            '# Ours\nSignal ID,edge_id,Street name\nC,,Café corner\n,WC,"Main St, west"\n,NC,5th Ave\n',
            "utf-8-sig",
        ),
    ],
)
def test_a_table_of_names_is_read_however_it_is_laid_out(scenario, tmp_path, text, encoding):
    (tmp_path / "names.csv").write_bytes(text.encode(encoding))
    assert read_names(tmp_path / "names.csv", scenario) == EXPECTED


def test_names_come_from_a_workbook(scenario, tmp_path):
    book = openpyxl.Workbook()
    for row in [("id", "name"), *EXPECTED.signals.items(), *EXPECTED.roads.items()]:
        book.active.append(row)
    book.save(tmp_path / "names.xlsx")
    assert read_names(tmp_path / "names.xlsx", scenario) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,name\nWCC,Main St\n", "row 2: the scenario has no signal or road 'WCC'. Did you mean 'WC'"),
        ("edge,name\nC,Main St\n", "the scenario has no road 'C'"),
        ("id,name\nC,One\nC,Two\n", "row 3: 'C' already has the name 'One'"),
        ("id,name\nWC,Main St, west\n", "row 2 has too many cells"),
        ("id,name,kind\nC,One,bridge\n", "must be signal or road"),
        ("id,name\n", "holds no names"),
    ],
)
def test_a_name_that_cannot_be_placed_is_refused(scenario, tmp_path, text, message):
    (tmp_path / "names.csv").write_text(text, encoding="utf-8")
    with pytest.raises(sq.InputError, match=message):
        read_names(tmp_path / "names.csv", scenario)


def test_an_id_of_both_a_signal_and_an_edge_needs_its_kind(tmp_path):
    builders.cross_net(tmp_path, centre='type="traffic_light" tl="WC"')
    scenario = sq.load(builders.write_config(tmp_path, builders.CROSS_FLOWS))
    with pytest.raises(sq.InputError, match="both a signal and an edge"):
        read_names({"WC": "Main St"}, scenario)
    (tmp_path / "names.csv").write_text("id,name,kind\nWC,Main St,road\nWC,Cross,signal\n", encoding="utf-8")
    assert read_names(tmp_path / "names.csv", scenario) == Names({"WC": "Cross"}, {"WC": "Main St"})


@pytest.mark.parametrize(
    "keywords",
    [
        {"units": "furlongs"},
        {"units": 3},
        {"title": 3},
        {"names": 3},
        {"names": {"C": 3}},
        {"names": "nowhere.csv"},
    ],
)
def test_a_wrong_choice_is_refused_before_any_run(scenario, tmp_path, keywords):
    with pytest.raises(sq.InputError):
        sq.evaluate(scenario, output=tmp_path / "out", **keywords)
    assert not (tmp_path / "out").exists()
