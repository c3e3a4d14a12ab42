import datetime
import io
import random
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from sigmaloop.errors import FormatError
from sigmaloop.formats import read_results, read_table

ROWS = [["vth", "r"], [0.45, 1.234], [-0.5, 987]]
COLUMNS = {"vth": [0.45, -0.5], "r": [1.234, 987]}
SHEET = "xl/worksheets/sheet1.xml"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def edited(data, old, new):
    """The workbook with a change in the XML of its first sheet."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, 1, 1) as copy:
        assert old in source.read(SHEET)
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new, 1) if name == SHEET else source.read(name))
    return buffer.getvalue()


def read(data, **options):
    return read_table(data, source="t.xlsx", **options).columns


def test_a_sheet_as_people_lay_it_out():
    rows = [["Wafer sort"], [], [None, "vth", "r"], [None, "V", "ohm"], [None, "0,45", 1.234], [], [None, -0.5, " 987"]]
    rows[4] += [None, "check this one"]
    data = workbook(About=[["Measured on the new prober"]], Data=rows)
    assert read(data) == COLUMNS
    assert read_results(data, source="results").outputs == COLUMNS


def test_several_tables_need_a_choice():
    data = workbook(Before=[["a"], [1]], After=ROWS)
    with pytest.raises(FormatError, match="'Before', 'After'"):
        read(data)
    assert read(data, sheet="after") == COLUMNS


def test_a_formula_needs_its_saved_value():
    data = workbook(Data=[*ROWS[:2], ["=-1/2", 987]])
    with pytest.raises(FormatError, match="'A3' holds a formula"):
        read(data)
    assert read(edited(data, b"</f><v />", b"</f><v>-0.5</v>")) == COLUMNS


@pytest.mark.parametrize("value", [datetime.datetime(2024, 5, 1), True])
def test_a_number_that_the_spreadsheet_took_for_something_else_is_refused(value):
    with pytest.raises(FormatError, match="row 4, cell B4, column 'r'"):
        read(workbook(Data=[*ROWS, [0.4, value]]))


def test_a_size_stated_too_small_loses_no_rows():
    assert read(edited(workbook(Data=ROWS), b'ref="A1:B3"', b'ref="A1:A2"')) == COLUMNS


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<sheetData>", lambda: b" " * 2**27 + b"<sheetData>", "limit of 128 MiB"),
        (b"</row>", lambda: b"<c/>" * 400_000 + b"</row>", "XML elements"),
        (b"<worksheet", lambda: b'<!DOCTYPE x [<!ENTITY a "aaaa">]><worksheet', "XML entities"),
        (b'<row r="3"', lambda: b'<row r="999999999999"', "past row"),
        (b"</sheetData>", lambda: b'<row><c r="XFD9"/></row>' * 400 + b"</sheetData>", "5,000,000 cells"),
    ],
    ids=["unpacked size", "one endless row", "entities", "far row", "far columns"],
)
def test_small_files_that_would_fill_the_memory_are_refused(old, new, message):
    with pytest.raises(FormatError, match=message):
        read(edited(workbook(Data=ROWS), old, new()))


def test_a_damaged_workbook_is_refused_or_read_right():
    data, rng = workbook(Data=ROWS), random.Random(0)
    refused = 0
    for _ in range(60):
        at = rng.randrange(4, len(data))
        try:
            assert read(data[:at] + rng.choice([b"", rng.randbytes(1) + data[at + 1 :]])) == COLUMNS
        except FormatError:
            refused += 1
    assert refused > 30


def test_the_readers_load_no_heavy_library():
    script = "import sys, sigmaloop.formats; print({'openpyxl', 'numpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"
