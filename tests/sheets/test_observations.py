import pytest

import sumo_queue as sq
from sumo_queue.sheets.observations import read_observations
from sumo_queue.studies.validation import read_survey


def saved(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "field.csv"
    path.write_text(text, encoding)
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("from,to,travel_time\na,b,90\n", "utf-8"),
        ("Survey of 3 May\n\nFrom;To;Travel time (s)\na;b;89,5\n\na;b;90,5\n", "utf-8-sig"),
        ("TO\tFROM\tTravel Time [min]\r\nb\ta\t1.5\r\n", "utf-16"),
        ("from,to,travel time (mm:ss)\na,b,1:30\na,b,0:01:30\n", "utf-8"),
    ],
)
def test_one_route_however_it_was_typed(tmp_path, text, encoding):
    found = read_observations(saved(tmp_path, text, encoding))
    assert [(time.start, time.end, time.seconds) for time in found.times] == [("a", "b", 90)]
    assert found.warnings == ()


def test_queues_in_feet_and_a_column_that_is_not_used(tmp_path):
    found = read_observations(saved(tmp_path, "signal,direction,queue_ft,weather\nJ1,EB,100,dry\n"))
    assert [(queue.signal, queue.approach, queue.metres) for queue in found.queues] == [("J1", "EB", 30.48)]
    assert "weather" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,to,speed\n2,20,30\n", "needs the columns from, to and travel_time"),
        ("from,to,travel_time\n", "has no observations"),
        ("from,to,travel_time\n2,20,\n", "row 2 has no travel time"),
        ("from,to,travel_time\n2,,50\n", "row 2: a travel_time needs"),
        ("from,to,travel_time\n2,20,-5\n", "cell C2: '-5' is not a travel time"),
        ("from,to,travel_time\n2,20,02:35:00\n", "under an hour"),
        ("from,to,travel_time,travel_time_min\n2,20,60,1\n", "second column"),
        ("from,to,travel_time\n2,nowhere,50\n", "'nowhere' is neither an edge nor a signal"),
        ("from,to,travel_time\n20,2,50\n", "no road leads"),
        ("from,to,travel_time\nJ1,20,50\n", "two edges, or between two different signals"),
        ("signal,direction,queue\nJ9,EB,50\n", "no signal 'J9'"),
        ("signal,direction,queue\nJ1,up,50\n", "no approach 'up'. It has .*EB"),
    ],
)
def test_what_cannot_be_used_is_an_error(tmp_path, arterial, text, cause):
    with pytest.raises(sq.InputError, match=cause):
        read_survey(saved(tmp_path, text), sq.load(arterial).roads)


def test_thousands_are_read_and_every_bad_cell_is_named_at_once(tmp_path):
    found = read_observations(saved(tmp_path, 'from,to,travel_time\na,b,"1,200"\n'))
    assert found.times[0].seconds == 1200
    with pytest.raises(sq.InputError, match=r"(?s)cell C2: '#REF!'.*cell C3: '1,200' may have thousands"):
        read_observations(saved(tmp_path, "from;to;travel_time\na;b;#REF!\na;b;1,200\n"))
