import csv
import io
import json

import pytest

from sigmaloop.errors import FormatError
from sigmaloop.formats import csv_text, read_results, write_points

IDS, NAMES, ROWS = [17, 18], ["vth", "tox"], [[0.1 + 0.2, 7.9e-09], [-0.5, 1e22]]
LINES = ["sigmaloop_id vth tox", "17 0.30000000000000004 7.9e-09", "18 -0.5 1e+22"]


@pytest.mark.parametrize(
    ("format", "lines"),
    [
        ("hspice", [".DATA sigmaloop_points", *LINES, ".ENDDATA"]),
        ("xyce", [".DATA sigmaloop_points", *(f"+ {line}" for line in LINES), ".ENDDATA"]),
        ("spectre", ["sigmaloop_points paramset {", *LINES, "}"]),
        ("csv", ["id,vth,tox", *(line.replace(" ", ",") for line in LINES[1:])]),
    ],
)
def test_tables_of_points(format, lines):
    assert write_points(IDS, NAMES, ROWS, format).splitlines() == lines


def test_json_has_the_shape_of_an_ask():
    points = json.loads(write_points(IDS, NAMES, ROWS, "json"))["points"]
    assert points[1] == {"id": 18, "inputs": {"vth": -0.5, "tox": 1e22}}


@pytest.mark.parametrize("format", ["hspice", "xyce", "spectre"])
def test_long_rows_are_continued(format):
    names, row = [f"dvth{index}" for index in range(1000)], [index / 7 for index in range(1000)]
    text = write_points([1], names, [row], format)
    assert max(map(len, text.splitlines())) <= 1024
    words = [word for word in text.split() if word not in ("+", "\\")]
    assert words[-2003:-1] == ["sigmaloop_id", *names, "1", *map(repr, row)]


def test_awkward_names_come_back_from_csv():
    names = ["Id", "=cmd|calc", "a,b", '"q"']
    results = read_results(write_points([5], names, [[1, 2, 3, 4]], "csv").encode(), source="points", names=names)
    assert (results.ids, list(results.outputs.values())) == ([5], [[1], [2], [3], [4]])


@pytest.mark.parametrize(
    ("names", "rows", "format", "message"),
    [
        (["a\n.control", "b"], ROWS, "hspice", "cannot be a parameter"),
        (["vth", "VTH"], ROWS, "xyce", "same name"),
        (NAMES, ROWS, "ngspice", "one point a file"),
        (NAMES, [[1, 2], [3, float("nan")]], "csv", "point 18 needs a finite value"),
        (NAMES, ROWS, "eldo", "unknown format"),
    ],
)
def test_what_a_form_cannot_hold_is_refused(names, rows, format, message):
    with pytest.raises(FormatError, match=message):
        write_points(IDS, names, rows, format)


def test_text_never_becomes_a_formula():
    text = csv_text([["=1+1", " @x", "-a", "ok;=1", -2.5, None]])
    assert next(csv.reader(io.StringIO(text))) == ["'=1+1", "' @x", "'-a", "ok;'=1", "-2.5", ""]
