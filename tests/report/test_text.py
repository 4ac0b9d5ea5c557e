import csv
import unicodedata

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sumo_queue.report.content import write_csv
from sumo_queue.text import number, printable, shorten


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.integers(0, 0x2100) | st.integers(0, 0x10FFFF)).map(lambda codes: "".join(map(chr, codes)))
)
def test_labels_are_short_and_hold_no_control_characters(text):
    assert len(shorten(text, 20)) <= 20
    assert not any(unicodedata.category(letter) in ("Cc", "Cf") for letter in printable(text))


def test_what_is_visible_is_kept():
    assert printable("Köln 東 $a$ [red]\x1b[2J\u202e") == "Köln 東 $a$ [red]\\x1b[2J\\u202e"
    assert shorten("x" * 100 + "_1") != shorten("x" * 100 + "_2")


@pytest.mark.parametrize(
    ("value", "text"), [(-0.01, "0.0"), (1234.56, "+1,234.6"), (-2, "-2.0"), (None, "n/a")]
)
def test_numbers(value, text):
    assert number(value, signed=True) == text


@pytest.mark.parametrize("separator", [",", ";"])
def test_no_text_becomes_a_formula(tmp_path, separator):
    ids = ["=1+1", "+A1", "-123#0_1", "@SUM(A1)", " =1", "\t=1", "a\r=1", "a;=1", 'a;"=1', 'a,"b"', "Köln"]
    write_csv(tmp_path / "t.csv", ["=id", "value"], [(name, -1.5) for name in ids])
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.reader(file, delimiter=separator))
    assert len(rows) == len(ids) + 1
    assert not [cell for row in rows for cell in row if cell.strip()[0] in "=+-@" and cell != "-1.5"]
    if separator == ",":
        assert [rows[3], *rows[-2:]] == [["'-123#0_1", "-1.5"], ['a,"b"', "-1.5"], ["Köln", "-1.5"]]
