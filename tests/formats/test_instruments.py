"""Testers' and analysers' own files, logs, and tables with their counters and footers."""

import pytest

from sigmaloop.errors import FormatError
from sigmaloop.formats import read_results, read_table

DATALOG = """\
120,1,"ETS",2,9,"","","fab","T4","2","7",
140,1,"ldo.dll","ldo","1.0","","",
10,1.1,3,1.900,1.700,"V","vout",
10,1.2,1,90.0,10.0,"uA","iq",
10,2.1,1,90.0,10.0,"uA","iq",
100,1.1,"    ","P",1.801,
100,1.2,"    ","P",41.5,
100,2.1,"    ","P",43.5,
130,1,"05/06/2030  08:00:00","11","P",,,1,1,0,
100,1.1,"ALARM","F",9.99,
100,1.2,"    ","F",97.5,
130,2,"05/06/2030  08:00:01","12","F",,,7,-1,0,
100,1.1,"    ","P",1.7
"""
SWEEP = "SetupTitle, diode\nPrimitiveTest, I/V Sweep\nTestParameter, Port, SMU1, SMU3\nDataName, Vf, If\n"


def table(text, **options):
    return read_table(text.encode(), source="file", **options)


@pytest.mark.parametrize("separator", ",;\t")
def test_a_datalog_has_a_row_for_each_whole_die(separator):
    read = table(DATALOG.replace(",", separator))
    assert read.columns == {
        "die": [1, 2],
        "site": [1, 2],
        "bin": [1, 7],
        "vout": [1.801, None],
        "iq_1.2": [41.5, 97.5],
        "iq_2.1": [43.5, None],
    }
    assert (read.units["iq_1.2"], "cut short" in "".join(read.notes)) == ("uA", True)
    assert read_results(DATALOG.encode(), source="file", names=["vout"]).outputs == {"vout": [1.801, None]}


def test_a_plain_table_with_a_datalogs_numbers_is_none():
    rows = "".join(f"{die},1,0.5,P,{die / 10}\n" for die in (10, 100, 130))
    assert table("die,site,vt,result,id\n" + rows).columns["id"] == [1, 10, 13]


def test_an_analysers_export_is_one_sweep_or_a_row_for_each_device():
    def sweep(scale):
        return SWEEP + "".join(f"DataValue, {volts}, {scale * volts}E-3\n" for volts in (0.5, 0.75))

    one = table(sweep(2))
    assert (one.columns, "one sweep" in one.notes[1]) == ({"Vf": [0.5, 0.75], "If": [1e-3, 1.5e-3]}, True)
    several = table(sweep(2) + sweep(2.5) + sweep(3), pivot="auto")
    assert several.columns["If@Vf=0.5"] == [1e-3, 1.25e-3, 1.5e-3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DATALOG.replace("100,2.1", "100,3.1"), "line 8: test '3.1' is never defined"),
        (DATALOG.replace("100,2.1", "100,1.2"), "line 8: test '1.2' comes twice"),
        (SWEEP + "DataValue, 1, 2\nDataValue, 2\n", "line 6 does not have a value for each"),
        (SWEEP + "DataValue, 1, 2\nDataName, Vr, Ir\nDataValue, 1, 2\n", "line 6 names .* other columns"),
        (SWEEP + "DataValu, 1, 2\nDataValue, 2, 3\n", "line 5 begins with 'DataValu'"),
        ("a = 1\nb = 2\na = 3\nb = 4\na = 5\n", "cannot be paired"),
    ],
)
def test_broken_records_are_refused_with_their_line(text, message):
    with pytest.raises(FormatError, match=message):
        table(text)


def test_a_log_is_a_table_of_its_passes_but_a_tables_settings_are_not():
    log = "".join(f"pass {k}\nv(out) = {k}.5e-01\nGain = {k}0\n" for k in (1, 2, 3))
    assert table(log).columns == {"v(out)": [0.15, 0.25, 0.35], "gain": [10, 20, 30]}
    assert table("temp = 25\ntemp = 25\na,b\n1,2\n3,4\n").columns == {"a": [1, 3], "b": [2, 4]}


@pytest.mark.parametrize("footer", ["Trim:,3,4", "Map=,0F A1,2,3,4,5", "Registers,0F A1,C3\nDone:,today"])
def test_settings_below_the_dies_are_no_dies(footer):
    read = table("die,site,vt,id\n1,1,0.41,2.5\n2,2,0.43,2.25\n3,1,0.42,2.75\n" + f"{footer}\n" * 4)
    assert (read.columns["vt"], "footer" in read.notes[0]) == ([0.41, 0.43, 0.42], True)


@pytest.mark.parametrize("count", [lambda k: k + 1, lambda k: 500 + k + k // 5, lambda k: k % 12])
def test_a_counter_of_any_name_is_not_spread_over_a_sweeps_steps(count):
    rows = (f"{count(k)},{k // 3},{k % 3 / 2},{k % 3 + k * k % 7 / 50}\n" for k in range(24))
    assert list(table("rec,die,vg,i\n" + "".join(rows), pivot="auto").columns) == ["die"] + [
        f"i@vg={step}" for step in (0, 0.5, 1)
    ]
