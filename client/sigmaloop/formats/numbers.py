"""Numbers as simulators and people write them, and the words that stand for no number."""

from __future__ import annotations

import math
import re

from sigmaloop.errors import FormatError
from sigmaloop.formats.text import shown

_AGREED = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "k": 3, "K": 3, "G": 9, "T": 12}
_ANY_CASE = {"meg": 6, "n": -9, "u": -6, "g": 9, "t": 12}
_SPICE = {"f": -15, "p": -12, "m": -3, "k": 3} | _ANY_CASE
_SI = _AGREED | {"a": -18, "M": 6, "P": 15}
_SPICE_EXTRAS = {
    "spice": {},
    "ngspice": {"a": -18},
    "hspice": {"a": -18, "x": 6},
    "xyce": {"x": 6},
    "ltspice": {},
}
DIALECTS = (*_SPICE_EXTRAS, "spectre", "si")

_MIL = 25.4e-6
_DISPUTED = {
    "M": "milli in SPICE and mega in Spectre",
    "P": "pico in SPICE and peta in Spectre",
    "F": "femto in SPICE and farads elsewhere",
    "a": "atto in some simulators and nothing in others",
    "A": "atto in some simulators and amperes in others",
    "x": "mega in some simulators and nothing in others",
    "X": "mega in some simulators and nothing in others",
    "mil": "25.4e-6 in some simulators and milli in others",
}

_LONGEST = 400
_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?")
_PARTS = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+))(?:(?:[eE]|[dD](?=[+-]))([+-]?[0-9]{1,4}))?( ?)(\D*)")
# Alone these are units beyond doubt; A, F, H, S and m are units only after a scale factor.
_UNIT = r"V|s|Hz|[Oo]hms?|Ω|W|dB[cm]?|°C?|deg"
_BARE_UNIT = re.compile(_UNIT)
_SCALED_UNIT = re.compile(rf"((?i:meg)|[A-Za-z])(?:{_UNIT}|[AFHSm])")
_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "‑": "-", "µ": "u", "μ": "u", "\u2126": "Ω", "\xa0": " ", "\u202f": " "}
    | {"\u2009": " ", "’": "'"}
    | {chr(0xFEE0 + ord(character)): character for character in "0123456789+-.,eE"}
)

_FAILED = re.compile(
    r"fail(?:ed|'ed)?!?|(?:eval|sim|netl) ?err(?:or)?|[+-]?(?:nan(?:\(ind\))?|inf(?:inity)?|∞)|#?n/a"
    r"|[+-]?1\.#(?:inf|ind|qnan)\S*|#(?:div/0|value|num|ref|null|wert|zahl)!|#name\?|#nv",
    re.IGNORECASE,
)
_BLANK = frozenset({"", "-", "--", "---", "–", "—", ".", "?", "na", "n.a.", "<na>", "null", "none", "nil", "\\n"})


class AmbiguousNumberError(FormatError):
    """The text is surely meant as a number, but could be more than one."""


def is_failure(text: str) -> bool:
    """Whether this is a tool's word for a value that it could not compute."""
    return _FAILED.fullmatch(text) is not None


def is_missing(text: str) -> bool:
    return text.lower() in _BLANK or is_failure(text)


def plain_characters(text: str) -> str:
    """The text with typographic minus signs, spaces and digits, and both letters mu, made ASCII."""
    return text if text.isascii() else text.translate(_LOOKALIKES)


def check_dialect(dialect: str | None) -> None:
    if dialect is not None and dialect not in DIALECTS:
        raise FormatError(f"unknown dialect {shown(dialect)}; choose from {', '.join(DIALECTS)}")


def parse_number(text: str, *, dialect: str | None = None) -> float:
    """A finite number with a decimal point, and perhaps a scale factor and a unit: `1.5e-9`, `1.5n`, `1.5 ns`, `3%`.

    Scale factors on which simulators disagree (`M`, `P`, `F`, `a`, `x`, `mil`) need a `dialect`.
    """
    check_dialect(dialect)
    if len(text) > _LONGEST:
        raise FormatError(f"{shown(text)} is not a number")
    value = float(text) if _PLAIN.fullmatch(text) else _scaled_number(text, dialect)
    if not math.isfinite(value):
        raise AmbiguousNumberError(f"{shown(text)} is too large a number")
    return value


def _scaled_number(text: str, dialect: str | None) -> float:
    parts = _PARTS.fullmatch(plain_characters(text).strip())
    if parts is None:
        raise FormatError(f"{shown(text)} is not a number")
    mantissa, exponent, space, tail = parts.groups()

    def scaled(power: int) -> float:
        # Moving the exponent rounds once, so `1.1n` is the very same float as `1.1e-9`.
        return float(f"{mantissa}e{int(exponent or 0) + power}")

    if not tail or _BARE_UNIT.fullmatch(tail):
        return scaled(0)
    if tail == "%":
        return scaled(-2)
    with_unit = _SCALED_UNIT.fullmatch(tail)
    if space and not with_unit and tail not in ("f", "p", "n", "u", "k"):
        raise AmbiguousNumberError(f"in {shown(text)}, {shown(tail)} may be a unit or a scale; write the number alone")
    suffix = with_unit[1] if with_unit else tail
    if suffix.lower() == "mil":
        suffix = "mil"
        if dialect in _SPICE_EXTRAS:
            return scaled(0) * _MIL
    # No SPICE number has a space in it, so `5 MHz` is SI wherever it stands.
    power = _power(suffix, "si" if space else dialect)
    if power is not None:
        return scaled(power)
    if suffix in _DISPUTED:
        raise AmbiguousNumberError(
            f"{shown(text)} is ambiguous: {suffix} means {_DISPUTED[suffix]}; "
            f"write an exponent, or set the dialect option ({', '.join(DIALECTS)})"
        )
    raise FormatError(f"{shown(text)} is not a number")


def _power(suffix: str, dialect: str | None) -> int | None:
    if dialect in _SPICE_EXTRAS:
        return (_SPICE | _SPICE_EXTRAS[dialect]).get(suffix.lower())
    return (_SI if dialect else _AGREED).get(suffix, _ANY_CASE.get(suffix.lower()))


def is_number(text: str) -> bool:
    """Whether some dialect would read this as a number."""
    try:
        parse_number(text)
    except FormatError as error:
        return isinstance(error, AmbiguousNumberError) and " " not in text
    return True


def last_digit_power(text: str) -> int:
    """The power of ten of a number's last written digit: 1 for `1.234e+04`, which may have been 12,335 to 12,345."""
    parts = _PARTS.fullmatch(text)
    if parts is None:
        return 0
    mantissa, exponent, _, suffix = parts.groups()
    return int(exponent or 0) + (_power(suffix, "hspice") or 0) - len(mantissa.partition(".")[2])
