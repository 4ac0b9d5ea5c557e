import gzip
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pytest
from builders import CROSS_FLOWS, plain_sumo, retimed, rows_of, run_here, write_config
from crossings import walkways

from sumo_queue.errors import InputError
from sumo_queue.scenario import load
from sumo_queue.simulation import Day
from sumo_queue.simulation.days import SHIFT, write_day

ROUTE = '<route id="r" edges="WC CE"/>'
VEHICLES = "".join(f'<vehicle id="{k}" depart="{5 * k}" route="r"/>' for k in range(20))
OTHER = Day(spread=0.3)


def days(folder, routes, count, spread=0.1):
    (folder / "input-0.xml").write_text(f"<routes>{routes}</routes>")
    for seed in range(count):
        files = write_day(folder / "worker", {"route-files": ["input-0.xml"]}, (0, 3600), seed, spread)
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
