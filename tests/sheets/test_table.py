import datetime
import struct
import zipfile

import openpyxl
import pytest

from sumo_queue.errors import InputError
from sumo_queue.sheets.table import Doubt, Doubts, read_sheets


def workbook(folder, cells):
    book = openpyxl.Workbook()
    for place, value in cells.items():
        book.active[place] = value
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_a_workbooks_values_as_text(tmp_path):
    cells = [
        7.0,
        1.125,
        datetime.time(7, 15),
        datetime.datetime(1900, 1, 1),
        datetime.date(2024, 3, 19),
        "#REF!",
    ]
    (sheet,) = read_sheets(
        workbook(tmp_path, dict(zip(("B2", "C2", "D2", "E2", "F2", "G2"), cells, strict=True)))
    )
    assert sheet.rows[1][1:] == ["7", "1.1250", "07:15:00", "24:00:00", "2024-03-19", "#REF!"]
    assert sheet.where(1, 27).endswith("book.xlsx, sheet Sheet, row 2, cell AB2")


def test_a_formula_with_no_stored_value(tmp_path):
    path = workbook(tmp_path, {"A1": 1, "C4": "=A1+1"})
    with pytest.raises(InputError, match=r"cell C4: a formula has no stored value\. Open the workbook"):
        read_sheets(path)
    with zipfile.ZipFile(path) as unsaved, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved:
        for name in unsaved.namelist():
            saved.writestr(
                name, unsaved.read(name).replace(b"<v />", b"<v>2</v>").replace(b"<v></v>", b"<v>2</v>")
            )
    assert read_sheets(tmp_path / "saved.xlsx")[0].cell(3, 2) == "2"


def test_a_stray_cell_far_away_is_refused_before_it_fills_the_memory(tmp_path):
    with pytest.raises(InputError, match="over the limit for a sheet"):
        read_sheets(workbook(tmp_path, {"A1": 1, "XFD1048576": 1}))


def test_an_open_document(tmp_path):
    def written(cell):
        with zipfile.ZipFile(path := tmp_path / "book.ods", "w") as book:
            book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
            table = f'<table:table table:name="a"><table:table-row>{cell}</table:table-row></table:table>'
            book.writestr("content.xml", f"<office:document-content>{table}</office:document-content>")
        return path

    stored = '<table:table-cell table:formula="of:=1+1" office:value-type="float" office:value="2"/>'
    assert read_sheets(written(stored))[0].rows == [["2"]]
    with pytest.raises(InputError, match="no stored value"):
        read_sheets(written('<table:table-cell table:formula="of:=1+1"/>'))


def old_workbook(text, value):
    """An Excel 97 file with two cells and #REF!, as the records of [MS-XLS] in a compound file."""

    def record(kind, data=b""):
        return struct.pack("<HH", kind, len(data)) + data

    def start(kind):
        return record(0x809, struct.pack("<HHHHII", 0x600, kind, 0, 0, 0, 0))

    def head(tab_at):
        return start(5) + record(0x85, struct.pack("<IHBB", tab_at, 0, 1, 0) + b"A") + record(0xA)

    cells = record(0x204, struct.pack("<HHHHB", 0, 0, 0, len(text), 0) + text.encode())
    cells += record(0x203, struct.pack("<HHHd", 0, 1, 0, value))
    cells += record(0x205, struct.pack("<HHHBB", 0, 2, 0, 0x17, 1))
    stream = (head(len(head(0))) + start(0x10) + cells + record(0xA)).ljust(4096, b"\0")
    free, last = 0xFFFFFFFF, 0xFFFFFFFE

    def entry(name, kind, child, first, size):
        name = f"{name}\0".encode("utf-16-le")
        return name.ljust(64, b"\0") + struct.pack(
            "<HBB3I36xIQ", len(name), kind, 1, free, free, child, first, size
        )

    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x9I", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, last, 0, last, 0
    )
    header += struct.pack("<109I", 0, *[free] * 108)
    sectors = struct.pack("<128I", 0xFFFFFFFD, last, *range(3, 10), last, *[free] * 118)
    directory = entry("Root Entry", 5, 1, last, 0) + entry("Workbook", 2, free, 2, 4096)
    return header + sectors + directory.ljust(512, b"\0") + stream


def test_an_old_workbook(tmp_path):
    (tmp_path / "old.xls").write_bytes(old_workbook("NBL", 12.0))
    assert read_sheets(tmp_path / "old.xls")[0].rows == [["NBL", "12", "#REF!"]]


def sheet_of(folder, text):
    (folder / "table.csv").write_text(text, encoding="utf-8")
    return read_sheets(folder / "table.csv")[0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ('a,b\n"1,200",3\n', 1200),
        ("a,b\n1.200,3\n", 1.2),
        ("a\tb\n1,200\t3\n", 1200),
        ("a;b\n1,200;0,5\n", 1.2),
        ("a;b\n1.200;0,5\n", 1200),
        ("a;b\n1,200;0.5\n", 1200),
        ("a;b\n1.200,5;3\n", 1200.5),
        ("a;b\n1\xa0200;3\n", 1200),
        ("a;b\n0,950;3\n", 0.95),
        ('a,b\n"-1,200,000.5",3\n', -1_200_000.5),
        ('a,b\n"1,20,0",3\n', None),
    ],
)
def test_a_number_is_read_as_the_rest_of_its_sheet_is_written(tmp_path, text, value):
    assert sheet_of(tmp_path, text).number(1, 0) == value


@pytest.mark.parametrize(
    "text", ["a;b\n1,200;3\n", "a\tb\n1.200\t3\n", 'a,b\n"1,200","0,5"\n', "a,b\n#REF!,3\n"]
)
def test_an_unclear_number_or_an_error_is_refused_by_its_cell(tmp_path, text):
    with pytest.raises(InputError, match=r"cell A2: '(1.200' may have thousands|#REF!' is a spreadsheet)"):
        sheet_of(tmp_path, text).number(1, 0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_odd_signs_are_not_taken_for_another_encoding(tmp_path, encoding):
    (tmp_path / "table.csv").write_text("Time,A→B,A→C,Ø2\n7:00,*,*,*\n", encoding=encoding)
    assert read_sheets(tmp_path / "table.csv")[0].rows[0] == ["Time", "A→B", "A→C", "Ø2"]


def test_doubts_are_raised_together_with_one_mapping():
    with pytest.raises(InputError) as refusal, Doubts() as doubts:
        doubts.add(Doubt("A1", "odd.", "Foo"))
        with doubts.noted():
            raise InputError("B2: wrong.")
        raise Doubt("C3", "odd.", "Bar")
    assert str(refusal.value).splitlines()[1:4] == ["A1: odd.", "B2: wrong.", "C3: odd."]
    assert str(refusal.value).endswith("\njunction,movement,network\n,Foo,none\n,Bar,none")
