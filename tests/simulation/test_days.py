import gzip
import random
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pytest
from builders import CROSS_FLOWS, plain_sumo, retimed, rows_of, run_here, write_config
from crossings import walkways

from sumo_queue.errors import InputError
from sumo_queue.scenario import load
from sumo_queue.simulation import Day
from sumo_queue.simulation import days as made_up
from sumo_queue.simulation.days import SHIFT, write_day

ROUTE = '<route id="r" edges="WC CE"/>'
VEHICLES = "".join(f'<vehicle id="{k}" depart="{5 * k}" route="r"/>' for k in range(20))
OTHER = Day(spread=0.3)


@pytest.fixture(scope="module")
def walkable(tmp_path_factory):
    """A folder whose junction has sidewalks and crossings."""
    return walkways(tmp_path_factory.mktemp("walkable"), "").parent


def days(folder, routes, count, spread=0.1):
    (folder / "input-0.xml").write_text(f"<routes>{routes}</routes>")
    for seed in range(count):
        files = write_day(folder / "worker", {"route-files": ["input-0.xml"]}, {}, (0, 3600), seed, spread)
        yield list(ElementTree.parse(folder / files["route-files"][0]).getroot())


def test_listed_trips_keep_their_mean_and_vary_as_stated(tmp_path):
    trips = "".join(f'<trip id="{k}" depart="{18 * k}" from="{"ab"[k % 2]}" to="c"/>' for k in range(200))
    counts = []
    for day in days(tmp_path, trips, 200):
        departs = [float(trip.get("depart")) for trip in day]
        usual = [18 * int(trip.get("id").partition("~")[0]) for trip in day]
        assert departs == sorted(departs)
        assert 0 <= min(departs) <= max(departs) < 3600
        assert np.abs(np.subtract(departs, usual)).max() <= SHIFT + 0.01
        assert len({trip.get("id") for trip in day}) == len(day)
        counts.append([sum(trip.get("from") == road for trip in day) for road in "ab"])
    assert np.mean(counts) == pytest.approx(100, rel=0.03)
    # Each road has Poisson's variance and that of two factors. The roads share one of them.
    (one, shared), (_, two) = np.cov(np.transpose(counts))
    assert (one + two) / 2 == pytest.approx(100 + 2 * 10**2, rel=0.2)
    assert shared == pytest.approx(10**2, rel=0.45)


def test_a_poisson_flow_gets_both_factors(tmp_path):
    flow = '<flow id="f" from="a" to="b" end="3600" period="exp(0.2)"/>'
    rates = [float(day[0].get("period")[4:-1]) / 0.2 for day in days(tmp_path, flow, 300)]
    assert (np.mean(rates), np.std(rates)) == pytest.approx((1, 0.1 * 2**0.5), abs=0.02)


@pytest.mark.parametrize(
    ("routes", "additional"),
    [
        (ROUTE + VEHICLES, None),
        (None, ROUTE + VEHICLES),
        ('<include href="more.xml.gz"/>', ROUTE),
        ('<interval begin="0" end="100"><flow id="f" from="WC" to="CE" vehsPerHour="720"/></interval>', None),
        (
            f'<routeDistribution id="d">{ROUTE}</routeDistribution>'
            '<flow id="f" route="d" end="100" period="0:0:5"/>',
            None,
        ),
        (
            '<interval begin="0" end="200"><flow id="f" route="r" number="20" period="5"/></interval>',
            ROUTE,
        ),
        (f"<routes>{ROUTE}<group>{VEHICLES}</group></routes>", None),
        ('<flow id="f" fromTaz="w" to="CE" end="100" number="20"/>', '<taz id="w" edges="WC"/>'),
        ('<flow id="f" from="WC" to="CE" end="20" probability="1"/>', None),
    ],
)
def test_every_form_of_demand_varies(cross, routes, additional):
    (cross / "more.xml.gz").write_bytes(gzip.compress(f"<routes>{VEHICLES}</routes>".encode()))
    scenario = load(write_config(cross, routes, additional, end=100))
    counts = [len(run_here(scenario, seed=seed, day=OTHER).trips.due) for seed in range(4)]
    assert len(run_here(scenario).trips.due) == 20
    assert len(set(counts)) > 2
    assert 10 < np.mean(counts) < 35


def test_timetables_riders_and_ignored_trips_stay_as_they_are(tmp_path):
    routes = """<route id="line" edges="WC CE"><stop busStop="s" duration="1"/></route>
        <flow id="bus" route="line" begin="0" end="60" period="20"/>
        <vehicle id="taxi" depart="triggered"><route edges="NC CS"/></vehicle>
        <person id="p" depart="1"><ride from="NC" to="CS" lines="taxi"/></person>"""
    routes += "".join(
        f'<trip id="{k}" depart="{k}" from="SC" to="CN" personNumber="3"/>' for k in range(5, 40)
    )
    routes += '<trip id="unsorted" depart="2" from="EC" to="CW"/>'
    scenario = load(walkways(tmp_path, routes, additional='<busStop id="s" lane="CE_1"/>', end=150))
    for day in (Day(), OTHER):
        table = run_here(scenario, day=day).trip_table().set_index("id")
        named = table[~table.index.str[0].str.isdigit()]
        assert dict(named.due) == {"bus.0": 0, "bus.1": 20, "bus.2": 40, "taxi": 1}
        assert Counter(table.drop(named.index).people).keys() == {3}
    assert table.index.str.contains("~").any()


def random_demand(chance, prefix):
    """Trips, flows, people and containers, in and out of order, with all that ties one to another."""
    parts, time = [], 0
    for k in range(chance.randint(3, 9)):
        name, time = f"{prefix}{k}", max(0, time + chance.randint(-25, 40))
        rate = chance.choice(['number="2"', 'period="25"', 'vehsPerHour="150"'])
        flow = f'<flow id="{name}" from="NC" to="CS"'
        forms = [
            f'<trip id="{name}" depart="{time}" from="WC" to="CE" type="either"/>',
            f'<trip id="{name}" depart="0:{time // 60}:{time % 60}" from="EC" to="CW"/>',
            f'<trip id="{name}" depart="begin" from="SC" to="CN"/>',
            f'<vehicle id="{name}" depart="{time}" route="some"/>',
            f'<vehicle id="{name}" depart="{time}"><routeDistribution><route edges="WC CN"/>'
            "</routeDistribution></vehicle>",
            f'<vehicle id="{name}" depart="{time + 60}" line="bus" route="r"/>',
            f'{flow} begin="{time}" end="{time + 50}" {rate}/>',
            f'{flow} end="90" {rate}/>',
            f'<interval begin="{time}" end="{time + 45}">{flow} number="4" period="20"/></interval>',
            f'<person id="{name}" depart="{time}"><walk from="WC" to="CE"/></person>',
            f'<personFlow id="{name}" begin="{time}" number="2" period="9">'
            '<walk from="WC" to="CN"/></personFlow>',
            f'<container id="{name}" depart="{time}"><tranship from="WC" to="CE"/></container>',
            f'<vehicle id="{name}" depart="triggered" route="r"/>'
            f'<person id="{name}p" depart="{time}"><ride from="WC" to="CE" lines="{name}"/></person>',
        ]
        parts.append(chance.choice(forms))
    return parts


@pytest.mark.parametrize("seed", range(12))
def test_a_day_without_chance_has_the_trips_of_plain_sumo_whatever_the_form(walkable, monkeypatch, seed):
    """And what is said to be ignored is what plain SUMO leaves out."""
    chance = random.Random(seed)
    routes, included = random_demand(chance, "a"), random_demand(chance, "b")
    (walkable / "more.xml.gz").write_bytes(gzip.compress(f"<routes>{''.join(included)}</routes>".encode()))
    routes.insert(chance.randrange(len(routes)), '<include href="more.xml.gz"/>')
    additional = f"""{ROUTE}<routeDistribution id="some"><route refId="r"/></routeDistribution>
        <vTypeDistribution id="either"><vType id="car"/><vType id="van" length="7"/></vTypeDistribution>"""
    additional += '<trip id="always" depart="99" from="WC" to="CE"/>'
    additional += "".join(random_demand(chance, "c"))
    options = {"begin": chance.choice([0, 0, 60]), "end": 500, "route_steps": chance.choice([None, None, 0])}
    config = write_config(walkable, "".join(routes), additional, **options)
    monkeypatch.setattr(made_up, "_trips", lambda trip, *_: [(trip.time, trip.text(trip.attributes))])
    monkeypatch.setattr(made_up, "_flow", made_up._trips)
    scenario = load(config)
    usual, day = (run_here(scenario, day=day) for day in (Day(), OTHER))
    ran = sorted(row["id"] for row in plain_sumo(config, 1) if float(row["depart"]) >= 0)
    assert sorted(usual.trip_table()["id"]) == sorted(day.trip_table()["id"]) == ran
    assert sorted(day.persons.due) == sorted(usual.persons.due)
    whole = run_here(
        load(write_config(walkable, "".join(routes), additional, **options | {"route_steps": 0}))
    )
    if len(whole.trips.due) > len(ran):
        assert "out of departure order" in " ".join(scenario.warnings)


def test_a_passenger_starts_in_a_vehicle_that_is_read_ahead_and_a_fleet_keeps_its_size(walkable):
    routes = f"""{ROUTE}<vType id="taxi" vClass="taxi"><param key="has.taxi.device" value="true"/></vType>
        <vehicle id="bus" depart="80" line="1" route="r"/>
        <person id="p" depart="triggered"><ride to="CE" lines="bus"/></person>
        <flow id="cab" type="taxi" route="r" begin="0" end="9" number="9"/>{VEHICLES}"""
    run = run_here(load(write_config(walkable, routes, end=200)), day=OTHER)
    assert len(run.persons.due) == 1
    assert run.trip_table()["id"].str.startswith("cab").sum() == 9


def test_all_else_in_the_files_still_acts_on_another_day(cross):
    """A speed sign and a calibrator beside the demand, a type from a later file, and a default namespace."""
    (cross / "slow.xml").write_text('<steps><step time="0" speed="3"/></steps>')
    (cross / "late.xml").write_text('<routes xmlns="urn:x"><vType id="late" length="9"/></routes>')
    additional = f"""{ROUTE}<route id="down" edges="NC CS"/>
        <variableSpeedSign id="v" lanes="CE_0" file="slow.xml"/>
        <calibrator id="c" edge="NC" pos="9">
            <flow begin="0" end="200" route="down" vehsPerHour="360"/>
        </calibrator>{VEHICLES}"""
    trips = "".join(f'<trip id="t{k}" depart="{k}" from="SC" to="CN" type="late"/>' for k in range(20, 40))
    routes = f'<trip id="first" depart="15" from="EC" to="CW"/>{trips}'
    config = write_config(cross, routes, additional, end=200, route_steps=5)
    table = run_here(
        load(config, routes=[cross / "test.rou.xml", cross / "late.xml"]), day=OTHER
    ).trip_table()
    listed = table[table["id"].str[0].str.isdigit() & table.finished]
    assert (listed.duration > 150 / 3).all() and len(listed)
    assert table["id"].str.startswith("c").sum() == pytest.approx(20, abs=3)
    assert "late" in set(table.type)


def test_a_day_can_start_from_a_saved_state(cross):
    demand = (
        ROUTE + CROSS_FLOWS + "".join(f'<vehicle id="{k}" depart="{9 * k}" route="r"/>' for k in range(30))
    )
    plain_sumo(write_config(cross, demand, end=51), 1, "--save-state.times=50", "--save-state.files=s.xml")
    scenario = load(write_config(cross, demand, end=250, load_state="s.xml"))
    usual, other = (len(run_here(scenario, day=day).trips.due) for day in (Day(), Day(spread=0.05)))
    assert other == pytest.approx(usual, rel=0.35)


def test_a_seed_is_the_same_day_under_any_plan(cross):
    scenario = load(write_config(cross, ROUTE + VEHICLES, end=100))
    present, other = (run_here(scenario, plan, day=OTHER) for plan in (None, retimed(scenario)))
    assert sorted(present.trips.due) == sorted(other.trips.due) != list(range(0, 100, 5))


def test_a_scale_multiplies_the_scenarios_own(cross):
    config = write_config(cross, CROSS_FLOWS, end=100, scale=0.5)
    assert rows_of(run_here(load(config), day=Day.of(3))) == rows_of(plain_sumo(config, 1, "--scale=1.5"))


@pytest.mark.parametrize("values", [(0, 0), ("2", 0), (float("nan"), 0), (True, 0), (1, -1), (1, None)])
def test_a_useless_scale_or_variation_is_refused(values):
    with pytest.raises(InputError, match="must be"):
        Day.of(*values)
