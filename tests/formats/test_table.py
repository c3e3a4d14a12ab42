import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmaloop.errors import FormatError
from sigmaloop.formats import grid, read_table

CLEAN = "lot,vth,r\nA,0.45,1234.5\nA,-0.5,\nB,4e-1,987\n"
COLUMNS = {"lot": ["A", "A", "B"], "vth": [0.45, -0.5, 0.4], "r": [1234.5, None, 987.0]}
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAME_TABLE = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned with spaces": "lot   vth    r\n A   0.45  1234.5\n A  -0.5   NaN\n B   4e-1\t987\n",
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": 'lot,vth,r\nA,"0,45","1234,5"\nA,"-0,5",\nB,"4,0E-01",987\n',
    "declared separator": "sep=;\n" + GERMAN,
    "thousands commas": CLEAN.replace("1234.5", '"1,234.50"'),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "title": "Wafer sort, week 12; final\n\n" + CLEAN,
    "preamble with numbers": "Temperature,25,\nProbe card:,7,3\n,,\n" + CLEAN,
    "comments": f"# one, two, three, four\n{HEADER}\n# retest\n{BODY}",
    "header as a comment": "# " + CLEAN,
    "group header": ",electrical,\n" + CLEAN,
    "units row": f"{HEADER}\n,V,Ω/sq\n{BODY}",
    "units in brackets": f"{HEADER}\n[-],[volt],[squares]\n{BODY}",
    "dashes for units": f"{HEADER}\n,-,-\n{BODY}",
    "units in the names": f"lot,vth (V),r[ohm]\n{BODY}",
    "limits rows": f"{HEADER}\nLSL,0.3,900\nUSL,0.6,1300\n{BODY}",
    "summary rows": CLEAN + "\nMean,0.1167,1110.75\nStd dev,0.53,175\nExported by the tester,,\n",
    "empty rows": CLEAN.replace("\n", "\n,,\n \n"),
    "margins": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "joined files": CLEAN.replace("\nB", f"\n\ufeff{HEADER}\nB"),
    "padding": CLEAN.replace(",", " ,\xa0"),
    "typed": CLEAN.replace("-0.5,", "−500m,#N/A").replace("0.45", '="0.45"'),
}


def read(text, **options):
    return read_table(text.encode() if isinstance(text, str) else text, source="t.csv", **options)


@pytest.mark.parametrize("kind", SAME_TABLE)
def test_the_same_table_however_it_is_saved(kind):
    assert read(SAME_TABLE[kind]).columns == COLUMNS


def test_units_and_skipped_rows_are_reported():
    table = read("Run 7\nv(a),Width (nm),delay\nV,,ps\n1,496,12\nTotal,496,12\n")
    assert table.columns == {"v(a)": [1], "Width": [496], "delay": [12]}
    assert table.units == {"v(a)": "V", "Width": "nm", "delay": "ps"}
    assert table.numbers("WIDTH") == [496]
    assert all(word in " ".join(table.notes) for word in ("'Run 7'", "'Total'", "Width in nm"))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("vth\n0,45\n0,5\n", {"vth": [0.45, 0.5]}),
        ("Lot 7\ngate width\n1.5\n", {"gate width": [1.5]}),
        (",a\n0,0.5\n1,0.6\n", {"index": [0, 1], "a": [0.5, 0.6]}),
        ("a;b\n1,234;2,5\n", {"a": [1.234], "b": [2.5]}),
        ("a;b\n1;1,234\n", {"a": [1], "b": [1.234]}),
        ("a\tb\n1\t1.234\n", {"a": [1], "b": [1.234]}),
        ('a,b\n0.5,"1,234"\n0.25,987\n', {"a": [0.5, 0.25], "b": [1234, 987]}),
        ("a;b\n0,5;1.234\n0,25;1.000.000\n", {"a": [0.5, 0.25], "b": [1234, 1e6]}),
        ("name,y\nA,failed\nB,eval err\nC,2\n", {"name": ["A", "B", "C"], "y": [None, None, 2]}),
        ("lot,y\n1041,1\n1042,2\n1042B,3\n", {"lot": [1041, 1042, "1042B"], "y": [1, 2, 3]}),
        ("corner,y\nmin,1\ntyp,2\nmax,3\n", {"corner": ["min", "typ", "max"], "y": [1, 2, 3]}),
        ("id,y,error\n1,2\n", {"id": [1], "y": [2], "error": [None]}),
        ('y,note\n1,"two\nlines"\n2,x\n', {"y": [1, 2], "note": ["two\nlines", "x"]}),
        ("when,y\n01.02.2024,1\n02.02.2024,2\n", {"when": ["01.02.2024", "02.02.2024"], "y": [1, 2]}),
    ],
)
def test_small_tables(text, columns):
    assert read(text).columns == columns


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n3,4O\n5,6\n", r"t\.csv: line 3, cell B3, column 'b': '4O' is not a number"),
        ("a,b\n1,oops\n3,4\n5,6\n", "cell B2"),
        ("a,b\noops,2\n3,4\n5,6\n", "cell A2"),
        ("a,b\n1,2\nx,y\n3,4\n5,6\n", "cell A3"),
        ("a,b\n" + "1,OVER\n" * 5 + "1,2\n1,3\n1,4\n", "cell B2"),
        ("a,b\n1,<0.1\n2,<0.1\n", "cell B2"),
        ("a,b\n1,2M\n2,3M\n", "cell B2.*milli in SPICE and mega in Spectre"),
        ("a\tb\n1\t1,234\n", "cell B2.*thousands"),
        ("a;b\n1;1.234\n", "cell B2.*thousands"),
        ("a;b\n0,5;1.234\n", "cell B2.*thousands"),
        ('a,b\n1,1.25\n2,"1,234"\n', "cell B3.*thousands"),
        ("a,b\n0,5,0,6\n", "cell C2.*no name.*decimal comma"),
        ("a,b\n1,234,567\n", "cell C2"),
        ("a,b,c\n1,2,3\n4,5\n", "line 3 .* 2 cells for 3 names"),
        ("a,A\n1,2\n", "cell B1: the name 'A' is used twice"),
        ("1,2\n3,4\n", "no row of names"),
        ("a,b,c\nx,y,z\n1,2,3\n", "lines 1 and 2 could both be the row of names"),
        ('a,note\n1,"open\n2,x\n3,y\n', "line 2 opens a quotation mark"),
        ("a,b\n", "no rows of data"),
        ("", "empty"),
        ("ширина,b\n1,2\n".encode("cp1251"), "encoding option"),
        ("<html><table>", "HTML"),
    ],
)
def test_doubt_is_an_error_that_names_the_place(text, message):
    with pytest.raises(FormatError, match=message):
        read(text)


def test_options_settle_doubt():
    assert read("a;b\n1.234;2M\n", decimal=",", dialect="spectre").columns == {"a": [1234], "b": [2e6]}
    assert read("a;b\n1.234;2M\n", decimal=".", dialect="hspice").columns == {"a": [1.234], "b": [2e-3]}
    assert read("ширина,b\n1,2\n".encode("cp1251"), encoding="cp1251").columns == {"ширина": [1], "b": [2]}


def test_a_lenient_table_refuses_only_the_damaged_column():
    table = read("a,b\n1,2\n3,x\n", strict=False)
    assert table.numbers("a") == [1, 3]
    with pytest.raises(FormatError, match="cell B3"):
        table.numbers("b")


def test_one_wide_row_over_many_short_ones_passes_the_limit(monkeypatch):
    monkeypatch.setattr(grid, "MAX_CELLS", 1000)
    with pytest.raises(FormatError, match="limit of 1,000 cells"):
        read(",".join(f"c{index}" for index in range(100)) + "\n1" * 100)


VALUES = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False), st.integers(-(10**7), 10**7).map(lambda n: n / 1000)
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    rows=st.integers(1, 4).flatmap(
        lambda n: st.lists(st.lists(VALUES, min_size=n, max_size=n), min_size=1, max_size=5)
    ),
    separator=st.sampled_from(",;\t|"),
    comma=st.booleans(),
    style=st.sampled_from(["{!r}", "{:.3f}", "{:,.2f}", "{:.4E}"]),
    title=st.sampled_from(["", "Lot report\n", "Lot 7; wafer 3, site 2\n\n"]),
)
def test_a_saved_table_reads_back_or_is_called_ambiguous(rows, separator, comma, style, title):
    written = [[style.format(max(min(value, 1e200), -1e200)) for value in row] for row in rows]
    names = [f"p{index}" for index in range(len(rows[0]))]
    swap = str.maketrans(".,", ",." if comma else ".,")
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator).writerows(
        [names, *([cell.translate(swap) for cell in row] for row in written)]
    )
    expected = {name: [float(row[index].replace(",", "")) for row in written] for index, name in enumerate(names)}
    try:
        assert read(title + buffer.getvalue()).columns == expected
    except FormatError as error:
        assert "is ambiguous" in str(error)  # noqa: PT017
        assert read(title + buffer.getvalue(), decimal="," if comma else ".").columns == expected
