import datetime

import numpy as np
import pytest

from sumo_queue.errors import InputError
from sumo_queue.signals.sumo_time import given_time

FIVE = [61200, np.int64(61200), "61200.0", "17:00", " 17:00:00", "0:17:00:00", "5pm", "5:00 P.M."]


@pytest.mark.parametrize("value", [*FIVE, datetime.time(17), datetime.timedelta(hours=17)])
def test_every_spelling_of_five_in_the_afternoon(value):
    assert given_time(value, "begin") == 61200


def test_noon_and_midnight():
    assert [given_time(text, "end") for text in ("12am", "12:30pm", "24:00")] == [0, 45000, 86400]


@pytest.mark.parametrize("value", ["17:60", "17h", "13pm", "", "inf", None, True, [5]])
def test_anything_else_is_refused(value):
    with pytest.raises(InputError, match=r"begin .* is not a time"):
        given_time(value, "begin")
