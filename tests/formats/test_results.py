"""The fixtures follow the layout of each simulator's files; only ngspice is run."""

import math
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmaloop.errors import FormatError
from sigmaloop.formats import read_result_files, read_results, write_points
from tests.support.programs import require_program

HSPICE_HEAD = "$DATA1 SOURCE='HSPICE' VERSION='R-2020.12 linux64' PARAM_COUNT=1\n.TITLE '* 2 stages, w = 3'\n"
SPECTRE_HEAD = (
    "Exported variables from results directory:  ./amp.raw\n\ndate       :  9:05:10 AM, Mon Jan 5, 2026\n"
    "design     :  * amp w=2\nsimulator  :  spectre\n\nMeasurement Name   :  tran1\nAnalysis Type      :  tran\n"
)
LTSPICE_HEAD = "Circuit: * rc=3 at 25\nOptions: numdgt=15\n\nDirect Newton iteration for .op point succeeded.\n"
LTSPICE_FOOT = (
    "\nDate: Mon Jan  5 09:05:10 2026\nTotal elapsed time: 0.2 seconds.\n\ntnom = 27\ntemp = 27\ntotiter = 21\n"
)

FILES = {
    "hspice, wrapped differently": (
        HSPICE_HEAD
        + " index  Delay  v(a,b)\n temper  alter#\n 1  1.5e-10\n -2.5m  25.0000  1\n 2  failed  3x  25.0\n 1\n",
        {"index": [1, 2], "delay": [1.5e-10, None], "v(a,b)": [-2.5e-3, 3e6], "temper": [25, 25], "alter#": [1, 1]},
    ),
    "hspice, long title": (".TITLE 'a title that\nruns on'\n a alter#\n 1. 1\n", {"a": [1], "alter#": [1]}),
    "xyce, odd names": ("3DB = 1e6\nX1:OUT = 0.5 for AT = 2\n", {"3db": [1e6], "x1:out": [0.5]}),
    "table under a simulator's name": (
        "LTspice results\nsimulator: spectre\na,b\n,2\n1,\n3,4\n",
        {"a": [None, 1, 3], "b": [2, None, 4]},
    ),
    "hspice, commas": (
        "$OPTION MEASFORM=3\n.TITLE ''\ndelay,gain,alter#\n1.5e-10,2M,1\n",
        {"delay": [1.5e-10], "gain": [2e-3], "alter#": [1]},
    ),
    "hspice, a line a measure": (
        HSPICE_HEAD + "delay = 1.5e-10  targ= 2e-9  trig= 1e-9\nalter# = 1\ndelay = failed\nalter# = 1\n",
        {"delay": [1.5e-10, None], "alter#": [1, 1]},
    ),
    "hspice, joined": (
        f"{HSPICE_HEAD} a alter#\n 0.5 1\n{HSPICE_HEAD} a alter#\n 0.25 2\n",
        {"a": [0.5, 0.25], "alter#": [1, 2]},
    ),
    "spectre table": (
        "$ Simulator = 'spectre'\n.title 'amp'\nbw  gain\nalter#\n2M failed\n1\n",
        {"bw": [2e6], "gain": [None], "alter#": [1]},
    ),
    "spectre measures": (
        SPECTRE_HEAD + "x1.Delay   =  1.5e-10 \nbw  =  2M \nnever  =  NaN \n",
        {"x1.delay": [1.5e-10], "bw": [2e6], "never": [None]},
    ),
    "spectre sweep": (
        SPECTRE_HEAD + "a  vdd @ 1.1  =  3\na  vdd @ 1.2  =  NaN\nb  vdd @ 1.2  =  5\n",
        {"a": [3, None], "b": [None, 5]},
    ),
    "spectre nested sweep": (
        SPECTRE_HEAD + "a   temp @ 25\n     vdd @ 1.1 = 3\na   temp @ 50\n     vdd @ 1.1 = 4\n",
        {"a": [3, 4]},
    ),
    "spectre tabular": (SPECTRE_HEAD + "temp  a\n25  3\n50  NaN\n", {"temp": [25, 50], "a": [3, None]}),
    "xyce": (
        "DELAY = 1.500000e-10      targ = 2.0e-09      trig = 1.85e-09\nGAIN = FAILED\nTHD: FAILED\n",
        {"delay": [1.5e-10], "gain": [None], "thd": [None]},
    ),
    "ltspice": (
        LTSPICE_HEAD + "N-Period=1\npeak: MAX(v(out))=1.25 FROM 0 TO 0.001\ncross: v(out)=0.5 AT 6.9e-007\n"
        "level: v(out)=0.63 at 0.001\nRise=2.2e-006 FROM 1e-007 TO 2.3e-006\nerror: peak-1=0.25\n"
        'gain: MAX(mag(v(out)))=(-3.5dB,-45°) FROM 1 TO 1e+006\nMeasurement "never" FAIL\'ed\n' + LTSPICE_FOOT,
        {"peak": [1.25], "cross": [6.9e-7], "level": [0.63], "rise": [2.2e-6], "error": [0.25], "gain": [-3.5]}
        | {"never": [None]},
    ),
    "ltspice stepped": (
        LTSPICE_HEAD + ".step r=1000 temp=27°C\n.step r=2000 temp=27°C\n.step r=3000 temp=27°C\n\n"
        "Measurement: Peak\n  step\tMAX(v(out))\tFROM\tTO\n     1\t1.5\t0\t1\n     2\tfailed\t0\t1\n"
        "     3\t2.5\t0\t1\n\n"
        "Measurement: gain\n  step\tv(out)\tat\n     2\t(-6dB,90°)\t1000\n\n"
        'Measurement "never" FAIL\'ed\n' + LTSPICE_FOOT,
        {"peak": [1.5, None, 2.5], "gain": [None, -6, None], "never": [None] * 3},
    ),
    "script": ("loading 2 models\nstep 1\nsolved\nLoss = 0.25 dB\nmode = TE\n", {"loss": [0.25]}),
    "table": ("temp = 25\nID;Delay;lot\n7;1,5e-10;A\n9;eval err;B\n", {"id": [7, 9], "delay": [1.5e-10, None]}),
    "json": (
        '[{"id": 7, "outputs": {"A": 1.5}}, {"id": 9, "error": "diverged", "host": "n4"}]\n',
        {"id": [7, 9], "a": [1.5, None]},
    ),
}


def read(text, **options):
    return read_results(text.encode(), source="run.out", **options)


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("utf-16-le", "\r\n"), ("cp1252", "\r\n")])
def test_each_format_is_told_by_its_content(kind, encoding, end):
    text, outputs = FILES[kind]
    assert read_results(text.replace("\n", end).encode(encoding), source="run.out").outputs == outputs


def test_sweep_parameters_and_phases_come_when_named():
    stepped = read(FILES["ltspice stepped"][0], names=["R", "temp", "gain.phase"])
    assert stepped.outputs == {"r": [1000, 2000, 3000], "temp": [27] * 3, "gain.phase": [None, 90, None]}
    assert read(FILES["spectre sweep"][0], names=["vdd", "b"]).outputs == {"vdd": [1.1, 1.2], "b": [None, 5]}


def test_an_absent_name_has_failed_in_a_log_and_is_a_mistake_in_a_table():
    assert read("a = 1\n", names=["A", "b"]).outputs == {"a": [1], "b": [None]}
    assert read("", names=["a"]).outputs == {"a": [None]}
    with pytest.raises(FormatError, match="there is no 'dealy'; the file has 'id', 'delay'"):
        read("id,delay\n1,2\n", names=["dealy"])


def test_ids_and_errors():
    results = read("id,y,error\n7,1.5,\n9,,failed\n12,2,ok\n", names=["y"])
    assert (results.ids, results.errors) == ([7, 9, 12], [None, "failed", None])
    assert read("id,y,error\n7,1.5,0.02\n", names=["y"]).errors is None
    assert read("id,y\n0.001,1\n", names=["y"]).ids is None
    assert read(HSPICE_HEAD + "index sigmaloop_id id alter#\n1 17.0000 2 1\n2 1.234e+03 3 1\n").ids == [17, 1234]


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        (HSPICE_HEAD + "a b alter#\n1 2 1\n3 4\n", None, "line 5: 5 values .* 3 names"),
        (HSPICE_HEAD + "a b alter#\n1.5 1\n2.5 1\n3.5 1\n", None, "out of step"),
        (HSPICE_HEAD + "a b alter#\n1e-3-2e-3 2 1\n", None, "line 4, 'a': '1e-3-2e-3' is not a number"),
        (HSPICE_HEAD + "a b alter#\n", None, "no values"),
        (HSPICE_HEAD + "sigmaloop_id a alter#\n1.235e+04 2 1\n", ["a"], "has been rounded"),
        (LTSPICE_HEAD + LTSPICE_FOOT, None, "found no results"),
        (LTSPICE_HEAD + "z: v(out)=(1,2) at 5\n", None, "complex"),
        ("BW = 2M\nGAIN = 3\n", None, "line 1, 'bw': '2M' is ambiguous"),
        ("a = 1\nb = 12 apples\n", ["b"], "line 2, 'b'"),
        ("a = 1\nb = 2\nb = 3\n", ["a", "b"], "cannot be paired"),
        ("id,y\n1,2\n,3\n", ["y"], "run 2 has no value for the point id"),
        ("id,y\n1,2\n2,3\n3,oops\n", None, "line 4, cell B4"),
        ('{"a": true}', None, "entry 1, 'a'"),
        pytest.param("[" + ",".join(f'{{"a{n}": 1}}' for n in range(3000)) + "]", None, "limit", id="many by many"),
        ("Segmentation fault\n", None, "run.out"),
    ],
)
def test_doubt_is_an_error_that_names_the_place(text, names, message):
    with pytest.raises(FormatError, match=message):
        read(text, names=names)


def test_one_file_a_step_in_numeric_order_with_the_ids_from_the_res_file(tmp_path):
    for step in range(12):
        (tmp_path / f"x.cir.mt{step}").write_text(f"A = {step}.5\n" + ("" if step == 3 else "B = 1\n"))
        (tmp_path / f"x.cir.ma{step}").write_text(f"GAIN = {-step}\n")
    steps = "".join(f"{step}   {100 + step:.8e}\n" for step in range(12))
    (tmp_path / "x.cir.res").write_text(f"STEP   SIGMALOOP_ID\n{steps}End of Xyce(TM) Parameter Sweep\n")
    results = read_result_files(tmp_path.iterdir(), names=["a", "b", "gain"])
    assert results.ids == list(range(100, 112))
    assert results.outputs["a"] == [step + 0.5 for step in range(12)]
    assert results.outputs["b"] == [1, 1, 1, None, *[1] * 8]
    assert results.outputs["gain"] == [-step for step in range(12)]
    for lost in tmp_path.glob("*5"):
        lost.unlink()
    with pytest.raises(FormatError, match=r"12 runs.*have 11"):
        read_result_files(tmp_path.iterdir())


RC = "rc = 3 test\n.include point.inc\nV1 in 0 pulse(0 1 0 1p 1p 1 2)\nR1 in out {r}\nC1 out 0 {c}\n"


def ngspice(folder, rest):
    (folder / "point.inc").write_text(write_points([4321], ["r", "c"], [[1e3, 1e-11]], "ngspice"))
    (folder / "rc.cir").write_text(RC + rest + ".end\n")
    command = [require_program("ngspice"), "-b", "rc.cir"]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout


def test_a_point_goes_through_ngspice_and_comes_back_with_its_id(tmp_path):
    measures = [
        "Delay trig v(in) val=0.5 rise=1 targ v(out) val=0.5 rise=1",
        "a_name_long_enough_to_touch_the_sign max v(out)",
        "never when v(out)=5",
        "twice param='never*2'",
        "sigmaloop_point param='sigmaloop_id'",
    ]
    results = read(ngspice(tmp_path, ".tran 0.05n 200n\n" + "".join(f".meas tran {line}\n" for line in measures)))
    assert results.ids == [4321]
    assert results.outputs == {
        "delay": [pytest.approx(1e-8 * math.log(2), rel=1e-3, abs=0)],
        "a_name_long_enough_to_touch_the_sign": [pytest.approx(1)],
        "never": [None],
        "twice": [None],
        "sigmaloop_point": [4321],
    }


def test_a_failed_measure_in_an_ngspice_loop_shifts_no_other(tmp_path):
    loop = "foreach ohms 1k 100 1k\nalter r1 $ohms\ntran 0.01n 5n\nmeas tran half when v(out)=0.5\n"
    loop += "meas tran peak max v(out)\nprint peak\nend\nrusage all\n"
    outputs = read(ngspice(tmp_path, f".control\n{loop}.endc\n")).outputs
    assert outputs == {
        "half": [None, pytest.approx(1e-9 * math.log(2), rel=1e-2, abs=0), None],
        "peak": pytest.approx([1 - math.exp(-0.5), 1 - math.exp(-5), 1 - math.exp(-0.5)], rel=1e-3),
    }


FUZZ = settings(max_examples=500, derandomize=True, deadline=None, database=None)
SCRAPS = st.sampled_from(
    [*"\n\t ,;=:@()\"'#$.-e0{[°\0", "", "failed", "alter#", "1e999", "9" * 5000, "Measurement: x\n"]
)


@FUZZ
@given(
    st.sampled_from(list(FILES)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), SCRAPS | st.text(max_size=3)), min_size=1, max_size=4),
    st.sampled_from([None, ["a", "delay"]]),
)
def test_a_damaged_file_gives_finite_numbers_or_a_clear_error(kind, edits, names):
    text = FILES[kind][0]
    for share, length, scrap in edits:
        at = int(share * len(text))
        text = text[:at] + scrap + text[at + length :]
    try:
        outputs = read(text, names=names).outputs
    except FormatError as error:
        assert str(error).startswith("run.out: ")  # noqa: PT017
    else:
        assert all(value is None or math.isfinite(value) for column in outputs.values() for value in column)


@FUZZ
@given(st.binary(max_size=60) | st.lists(SCRAPS, max_size=25).map(lambda scraps: "".join(scraps).encode()))
def test_noise_gives_results_or_a_clear_error(data):
    try:
        assert read_results(data, source="noise").outputs
    except FormatError as error:
        assert str(error).startswith("noise: ")  # noqa: PT017


@settings(FUZZ, max_examples=150)
@given(
    st.lists(st.lists(st.none() | st.floats(-1e30, 1e30), min_size=3, max_size=3), min_size=1, max_size=5),
    st.integers(1, 6),
    st.integers(1, 6),
)
def test_a_measure_table_reads_back_however_it_wraps(rows, name_width, value_width):
    def wrapped(words, width):
        return "".join(" ".join(words[at : at + width]) + "\n" for at in range(0, len(words), width))

    text = HSPICE_HEAD + wrapped(["a", "b", "c", "alter#"], name_width)
    for row in rows:
        text += wrapped([*("failed" if value is None else repr(value) for value in row), "1"], value_width)
    assert read(text, names="abc").outputs == {name: [row[index] for row in rows] for index, name in enumerate("abc")}
