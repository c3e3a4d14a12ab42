"""`name = value` lines: ngspice logs, Xyce measure files, and whatever a script prints in that form."""

from __future__ import annotations

import math
import re
from collections.abc import Collection

from sigmaloop.formats.numbers import is_failure, is_missing, is_number
from sigmaloop.formats.reading import Reading, as_runs, stacked
from sigmaloop.formats.text import numbered_lines, shown

NGSPICE_SIGNS = re.compile(
    r"^(?:Doing analysis at TEMP|No\. of Data Rows|\*\* ngspice|ngspice-\S+ done|Note: .*[Cc]ompatibility mode"
    r"|[ \t]*Measurements for \w+ Analysis|Total analysis time)",
    re.MULTILINE,
)
# Statistics lines have spaces in their names, all but the one for the stack.
_ASSIGNMENT = re.compile(
    r"(?!Stack = \d+ bytes)([0-9]{0,9}[A-Za-z_@][^\s=;\"']{0,999})\s*(?:=\s*(.*)|:\s*((?i:failed)))"
)
_QUALIFIER = re.compile(r"\s(?:[A-Za-z]+\s*=|(?:at|AT|for)\s)")
_FAILED_MEASURE = re.compile(r"\.?meas(?:ure)?\s+\w+\s+([^\s=]+)\s.*failed!", re.IGNORECASE)
_NUMERIC = re.compile(r"[-+−.]{0,2}[0-9]")
_NUMBER_CELL = re.compile(r'(?:^|[,;|\t])[ "]?[-+]?\.?[0-9]')
_SAMPLE_CHARACTERS = 200_000
_NEW_ANALYSIS = "Doing analysis at"


def assigned_names(text: str) -> list[str]:
    """The name on each line that assigns what may be a number, or a failure."""
    found = (assignment(line) for _, line in numbered_lines(text))
    return [name for name, value in filter(None, found) if _NUMERIC.match(value) or is_failure(value)]


def is_log(text: str) -> bool:
    """For a file that may also be a table, above which each setting would stand once."""
    top = text[:_SAMPLE_CHARACTERS]
    names = assigned_names(top)
    repeats = len(names) - len(set(names))
    rows = sum("=" not in line and bool(_NUMBER_CELL.search(line)) for _, line in numbered_lines(top))
    return repeats > 0 and (bool(NGSPICE_SIGNS.search(top)) or len(names) > 2 * rows)


def assignment(line: str) -> tuple[str, str] | None:
    """The lower-case name and the value on a line, without what follows (`targ=`, `at=`, `from=`)."""
    parts = _ASSIGNMENT.fullmatch(line)
    if parts is None:
        return None
    return parts[1].lower(), _QUALIFIER.split(parts[2] or parts[3] or "", maxsplit=1)[0].strip()


def read_assignments(text: str, dialect: str | None, only: Collection[str] = ()) -> Reading:
    """only: if given, other names are passed over, and so do not begin a new run by coming again."""
    is_ngspice = bool(NGSPICE_SIGNS.search(text))
    kind, dialect = ("ngspice", dialect or "ngspice") if is_ngspice else ("name = value", dialect)
    analyses = [Reading(kind, dialect, lists_failures=False)]
    for number, line in numbered_lines(text):
        reading = analyses[-1]
        if line.startswith(_NEW_ANALYSIS) and (reading.outputs or reading.extras):
            analyses.append(Reading(kind, dialect, lists_failures=False))
        elif line.endswith("failed!") and (failed := _FAILED_MEASURE.match(line)):
            if not only or failed[1].lower() in only:
                reading.add(failed[1].lower(), "failed", number)
        elif (found := assignment(line)) and (not only or found[0] in only):
            name, value = found
            if not is_number(value) and not is_missing(value):
                # Logs hold settings and complex numbers too: a fault only for a caller who names it.
                reading.extras.setdefault(name, [None])
                reading.value(name, value, number)
                if _NUMERIC.match(value):
                    reading.notes.append(f"Skipped line {number}: {shown(value)} is not one real number.")
                    if not is_ngspice:
                        reading.outputs.setdefault(name, [])
                continue
            reading.add(name, value, number)
            if is_ngspice:
                _drop_echo(reading, name)
    return stacked(as_runs(analyses))


def _drop_echo(reading: Reading, name: str) -> None:
    """`meas` followed by `print` shows one value twice, to different numbers of digits."""
    match reading.outputs[name]:
        case [float(first), float(second)] if math.isclose(first, second, rel_tol=1e-5):
            reading.outputs[name] = [second]
        case [None, None]:
            reading.outputs[name] = [None]
