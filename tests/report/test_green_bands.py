import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import sumo_queue as sq
from sumo_queue.report.figures.green_bands import StopLine, bands, main_corridor
from sumo_queue.scenario import Phase, Program
from sumo_queue.studies.inspect import inspect

PROGRAMS = st.builds(
    lambda phases, offset: Program("", tuple(itertools.starmap(Phase, phases)), offset),
    st.lists(st.tuples(st.integers(1, 30), st.sampled_from("Ggyr")), min_size=1, max_size=5),
    st.integers(-100, 100),
)


def is_green(program, time):
    seconds = [phase.state for phase in program.phases for _ in range(phase.duration)]
    return seconds[int((time - program.offset) % len(seconds))] in "Gg"


@settings(derandomize=True, max_examples=50, deadline=None)
@given(PROGRAMS, PROGRAMS, st.integers(1, 90))
def test_a_band_holds_exactly_the_departures_that_meet_green(first, second, drive):
    stops = StopLine("a", 0, 0, 5, 1), StopLine("b", 0, 100, 5 + drive, 1)
    spans = bands({"a": first, "b": second}, stops, (1000, 1200))
    for time in np.arange(1000.5, 1200):
        expected = is_green(first, time) and is_green(second, time + drive)
        assert any(start < time < end for start, end in spans) == expected


def test_the_arterial_is_its_own_main_corridor(arterial):
    out, back = main_corridor(inspect(sq.load(arterial)).network)
    signals = [stop.signal for stop in out]
    assert sorted([signals, [stop.signal for stop in back]]) == [
        ["J1", "J2", "J3", "J4"],
        ["J4", "J3", "J2", "J1"],
    ]
    # The junctions are 100 m apart, and the limit is 50 km/h.
    assert np.allclose(np.diff([stop.distance for stop in out]), 100, atol=4)
    assert np.allclose(np.diff([stop.time for stop in out]), 7.2, atol=0.3)
