"""Which rows of a grid are the title, the names, the units, the data and the footer."""

from __future__ import annotations

import re
from dataclasses import dataclass
from statistics import median_high

from sigmaloop.errors import FormatError
from sigmaloop.formats.grid import Cell, Grid, Row
from sigmaloop.formats.marks import is_numeral
from sigmaloop.formats.numbers import is_failure, is_missing
from sigmaloop.formats.text import shown

SCALE = r"[afpnuµμmckKMGT]"
_BASE_UNIT = (
    r"V|A|F|H|S|s|m|W|J|K|C|N|Å|Ω|Ω|Pa|Hz|eV|dB[cm]?|[°º]\s?[CF]?|%"
    r"|(?i:ohms?|angstroms?|kelvin|celsius|hertz|percent|volts?|amps?|amperes?|farads?|watts?|sec|seconds?|met(?:er|re)s?|microns?|deg|degc|degrees?|rad"
    r"|sq|dec|ppm|lsb|bits?|counts?|ratio|a\.u\.|arb\.?|units?:?|unitless)"
)
_UNIT_FACTOR = rf"(?:{SCALE}?(?:{_BASE_UNIT})(?:\^?-?[1-4]|[²³])?)"
_UNIT = re.compile(rf"(?:{_UNIT_FACTOR}|1(?=/))(?:[/*·.-]{_UNIT_FACTOR}){{0,3}}")
_SUMMARY = re.compile(
    r"(?:mean|average|avg|median|(?:grand |sub)?totals?|sum|summe|mittelwert|count|std|sigma|variance|range"
    r"|st(?:d|andard)?\.? ?dev(?:iation)?|min|max|minimum|maximum|cpk?|[lu][sc]l|target"
    r"|(?:lo|hi|low|high|lower|upper)[ _]?(?:limit|spec))\.?:?",
    re.IGNORECASE,
)
_DATE = re.compile(r"[0-9]{1,4}[-./][0-9]{1,2}[-./][0-9]{1,4}")
_SAMPLE_ROWS = 400


@dataclass(frozen=True)
class Layout:
    header: Row
    units: Row | None
    body: list[Row]
    notes: list[str]


def is_unit(text: str) -> bool:
    return len(text) < 30 and _UNIT.fullmatch(text) is not None


def find_layout(grid: Grid) -> Layout:
    rows = grid.rows
    if not rows:
        raise FormatError("the file is empty")
    position = _header_position(grid)
    header, below = rows[position], rows[position + 1 :]
    skipped = {"above the names": rows[:position]}
    units = None
    if below and _is_unit_row(below[0]):
        units, below = below[0], below[1:]

    repeats = [_spelling(row) for row in (header, units) if row]
    skipped["as a comment"], skipped["as a repeated header"], body = [], [], []
    for row in below:
        if _is_comment(row):
            skipped["as a comment"].append(row)
        elif isinstance(row.cells[0], str) and not is_numeral(row.cells[0]) and _spelling(row) in repeats:
            skipped["as a repeated header"].append(row)
        else:
            body.append(row)

    start, end = 0, len(body)
    while end and (_is_summary(body[end - 1], header) or _is_footer(body[end - 1], header)):
        end -= 1
    while start < end and _is_summary(body[start], header):
        start += 1
    skipped["as limits, a summary or a footer"] = body[:start] + body[end:]
    notes = [_skip_note(grid, some, why) for why, some in skipped.items() if some]
    if len(header.cells) == 1 and body and body[-1].number - body[0].number >= len(body):
        notes.append(f"Skipped empty {grid.row_word}s; in a table of one column, write NaN for a missing value.")
    return Layout(header, units, body[start:end], notes)


def _skip_note(grid: Grid, rows: list[Row], why: str) -> str:
    listed = ", ".join(f"{row.number} ({shown(row.filled()[0])})" for row in rows[:4])
    more = f" and {len(rows) - 4} more" if len(rows) > 4 else ""
    return f"Skipped {grid.row_word} {listed}{more} {why}."


def _header_position(grid: Grid) -> int:
    """The row of names: the nearest row of text above the first row of data that is wide enough to name it."""
    rows = grid.rows[:_SAMPLE_ROWS]
    numeric = [index for index, row in enumerate(rows) if any(map(is_numeral, row.cells)) and not _is_comment(row)]
    if not numeric:
        return max(range(len(rows)), key=lambda index: len(rows[index].filled()))
    # The later half stands for the data, as a preamble may be longer than a short table.
    late = [rows[index] for index in numeric[len(numeric) // 2 :]]
    width = median_high(len(row.filled()) for row in late)
    starts_with_number = all(is_numeral(row.filled()[0]) for row in late)

    def is_data(row: Row) -> bool:
        first = row.filled()[0]
        if is_numeral(first):
            return len(row.filled()) > 1 or width == 1
        return not starts_with_number and len(row.filled()) >= width and not str(first).endswith((":", "="))

    first_data = next((index for index in numeric if is_data(rows[index])), numeric[0])
    texts = [index for index in range(first_data) if index not in numeric and not _is_failed_run(rows, index)]
    wide = [index for index in texts if 2 * len(rows[index].filled()) > width] or texts
    wide = [index for index in wide if not _is_comment(rows[index])] or wide
    if not wide:
        raise FormatError(
            f"{grid.row_word} {rows[first_data].number} holds numbers, but no row of names stands above it; "
            "add one, with no name that is itself a number"
        )
    if len(wide) == 1:
        return wide[0]
    upper, lower = rows[wide[-2]], rows[wide[-1]]
    if len(upper.filled()) >= len(lower.filled()) and _is_unit_row(lower) and (width > 1 or not _is_prose(upper)):
        return wide[-2]
    if len(upper.filled()) > len(lower.filled()) and len(lower.filled()) < width and not _is_prose(upper):
        return wide[-2]
    if upper.number + 1 == lower.number and len(upper.filled()) == len(lower.filled()) > 2 and not _is_prose(upper):
        if _spelling(upper) == _spelling(lower):
            return wide[-2]
        raise FormatError(
            f"{grid.row_word}s {upper.number} and {lower.number} could both be the row of names "
            f"({shown(upper.filled()[-1])} or {shown(lower.filled()[-1])}); delete one, or put units in brackets"
        )
    return wide[-1]


def _spelling(row: Row) -> list[str]:
    return [str(cell).lower() for cell in row.filled()]


def _is_failed_run(rows: list[Row], index: int) -> bool:
    """Whether a row with no numbers is data. Under a short title, "failed" is rather the name of a column."""
    cells = rows[index].filled()
    return index > 0 and len(rows[index - 1].filled()) >= len(cells) and any(is_failure(str(cell)) for cell in cells)


def _is_prose(row: Row) -> bool:
    cells = [str(cell) for cell in row.filled()]
    return any(_DATE.search(cell) or ":" in cell for cell in cells) or 2 * sum(" " in cell for cell in cells) > len(
        cells
    )


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    if not isinstance(first, str) or not first.startswith(("#", "//")) or is_failure(first):
        return False
    # "#3" labels a row, "#####" is a number too wide for its column, and "#" alone names a column.
    return len(row.filled()) == 1 or re.match(r"(?:#+|//)\s", first) is not None


def _is_unit_row(row: Row) -> bool:
    cells = [str(cell) for cell in row.filled()]
    if any(map(is_numeral, row.cells)) or any(map(is_failure, cells)):
        return False
    stated = [cell for cell in cells if not is_missing(cell)]
    if not stated:
        return all(cell in "-–—" for cell in cells)  # a dash stands for no unit
    units = sum(is_unit(cell) or cell[0] + cell[-1] in ("()", "[]") or not re.search(r"\w", cell) for cell in stated)
    # A lone "A" in the first column is the label of a row with no values.
    return 2 * units >= len(stated) and (stated != row.cells[:1] or len(row.cells) == 1)


def _is_summary(row: Row, header: Row) -> bool:
    for index, cell in enumerate(row.cells):
        if isinstance(cell, float) or is_numeral(cell):
            return False
        if _SUMMARY.fullmatch(cell):
            return not re.search("corner|case|model", str(header.at(index)), re.IGNORECASE)
    return False


def _is_footer(row: Row, header: Row) -> bool:
    cells: list[Cell] = row.filled()
    only_text = not any(is_numeral(cell) or is_missing(str(cell)) for cell in cells)
    return only_text and len(cells) == 1 < len(header.filled()) and (row.cells[0] != "" or header.cells[0] == "")
