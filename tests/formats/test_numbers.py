import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmaloop.errors import FormatError
from sigmaloop.formats import DIALECTS, decode, parse_number

FUZZ = settings(max_examples=300, derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.1n", 1.1e-9),
        ("3f", 3e-15),
        ("2.2µ", 2.2e-6),
        ("2.2μ", 2.2e-6),
        ("-4.7m", -4.7e-3),
        ("4.7K", 4.7e3),
        ("1.5MEG", 1.5e6),
        ("2G", 2e9),
        ("1e3p", 1e-9),
        ("1.5D-03", 1.5e-3),
        ("−0.25", -0.25),
        ("12 ns", 12e-9),
        ("10pF", 10e-12),
        ("5 MHz", 5e6),
        ("0.45V", 0.45),
        ("12.5%", 0.125),
    ],
)
def test_numbers_that_every_tool_reads_alike(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("2M", {"hspice": 2e-3, "ngspice": 2e-3, "spectre": 2e6, "si": 2e6}),
        ("2P", {"spice": 2e-12, "spectre": 2e15}),
        ("2x", {"hspice": 2e6, "xyce": 2e6}),
        ("2a", {"hspice": 2e-18, "spectre": 2e-18}),
        ("2mil", {"ngspice": 50.8e-6}),
        ("2MHz", {"ltspice": 2e-3, "si": 2e6}),
    ],
)
def test_disputed_suffixes_need_a_dialect(text, readings):
    with pytest.raises(FormatError, match=r"ambiguous.*dialect"):
        parse_number(text)
    assert {dialect: parse_number(text, dialect=dialect) for dialect in readings} == readings


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1_000", "0x10", "1e", "1.2.3", "10²", "5 m", "1k5", "٣"])
def test_other_text_is_no_number(text):
    with pytest.raises(FormatError):
        parse_number(text)


@FUZZ
@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from([None, *DIALECTS]))
def test_every_float_reads_back(value, dialect):
    assert parse_number(repr(value), dialect=dialect) == value == parse_number(f"{value:.16E}", dialect=dialect)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_the_bytes_tell_the_encoding(encoding, end):
    assert decode(f"width µm{end}25 °C{end}".encode(encoding)) == "width µm\n25 °C\n"


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("a = 1\n".encode("utf-16")[:-1], {}, "cut short"),
        (b"a = 1\nb = \0\0 and the rest of it", {}, "line 2 holds a NUL"),
        (b"\xd0\xcf\x11\xe0", {}, "xls"),
        (b"a", {"encoding": "klingon"}, "unknown encoding"),
        (b"a", {"encoding": "zlib"}, "unknown encoding"),
    ],
)
def test_what_is_not_text_is_refused(data, options, message):
    with pytest.raises(FormatError, match=message):
        decode(data, **options)
