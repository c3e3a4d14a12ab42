"""Which row of a grid holds the names, and which rows the data."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import median_high

from sigmaloop.errors import FormatError
from sigmaloop.formats.blocks import Block, split_body
from sigmaloop.formats.grid import Grid, Row
from sigmaloop.formats.marks import is_numeral
from sigmaloop.formats.numbers import is_failure, is_missing
from sigmaloop.formats.rows import caption, is_comment, is_setting, is_setup, is_unit_row, spelling, summary_position
from sigmaloop.formats.text import shown

_DATE = re.compile(r"[0-9]{1,4}[-./][0-9]{1,2}[-./][0-9]{1,4}")
_SAMPLE_ROWS = 400


@dataclass(frozen=True)
class Layout:
    header: Row
    units: Row | None
    blocks: list[Block]
    notes: list[str]

    @cached_property
    def body(self) -> list[Row]:
        return [row for block in self.blocks for row in block.body]


def find_layout(grid: Grid) -> Layout:
    if not grid.rows:
        raise FormatError("the file is empty")
    position = _header_position(grid)
    position = _repeated_names(grid.rows[:_SAMPLE_ROWS], position) or position
    return layout_under(grid.rows[position], grid, grid.rows[:position], grid.rows[position + 1 :])


def layout_under(header: Row, grid: Grid, above: list[Row], below: list[Row]) -> Layout:
    found = split_body(above, header, below)
    notes = [_skip_note(grid, some, why) for why, some in found.skipped.items() if some]
    layout = Layout(header, found.units, found.blocks, notes)
    body = layout.body
    if len(header.cells) == 1 and body and body[-1].number - body[0].number >= len(body):
        notes.append(f"Skipped empty {grid.row_word}s; in a table of one column, write NaN for a missing value.")
    return layout


def _skip_note(grid: Grid, rows: list[Row], why: str) -> str:
    listed = ", ".join(f"{row.number} ({shown(row.filled()[0])})" for row in rows[:4])
    more = f" and {len(rows) - 4} more" if len(rows) > 4 else ""
    return f"Skipped {grid.row_word} {listed}{more} {why}."


def _header_position(grid: Grid) -> int:
    """The row of names: the nearest row of text above the first row of data that is wide enough to name it."""
    rows = grid.rows[:_SAMPLE_ROWS]
    numeric = [index for index, row in enumerate(rows) if any(map(is_numeral, row.cells)) and not is_comment(row)]
    if not numeric:
        return max(range(len(rows)), key=lambda index: len(rows[index].filled()))
    # The later half stands for the data, as a preamble may be longer than a short table.
    plain = [index for index in numeric if not _is_remark(rows[index])] or numeric
    late = [rows[index] for index in plain[len(plain) // 2 :]]
    width = median_high(len(row.filled()) for row in late)
    starts_with_number = all(is_numeral(row.filled()[0]) for row in late)

    def is_data(row: Row) -> bool:
        first = row.filled()[0]
        if is_numeral(first):
            return len(row.filled()) > 1 or width == 1
        return not starts_with_number and len(row.filled()) >= width and not str(first).endswith((":", "="))

    first_data = next((index for index in plain if is_data(rows[index])), numeric[0])
    texts = [index for index in range(first_data) if index not in numeric and not _is_failed_run(rows, index)]
    wide = [index for index in texts if 2 * len(rows[index].filled()) > width] or texts
    wide = [index for index in wide if not is_comment(rows[index])] or wide
    wide = [index for index in wide if not is_setup(rows[index])] or wide
    if not wide:
        raise FormatError(
            f"{grid.row_word} {rows[first_data].number} holds numbers, but no row of names stands above it, as in "
            "Spectre's mcdata and ngspice's wrdata. Give the names with the header option (--header gain,ugf), or "
            "add a row of names that are not numbers; ngspice writes one after `set wr_vecnames`"
        )
    if len(wide) == 1:
        return wide[0]
    upper, lower = rows[wide[-2]], rows[wide[-1]]
    if len(upper.filled()) >= len(lower.filled()) and is_unit_row(lower) and (width > 1 or not _is_prose(upper)):
        return wide[-2]
    if len(upper.filled()) > len(lower.filled()) and len(lower.filled()) < width and not _is_prose(upper):
        return wide[-2]
    if upper.number + 1 == lower.number and len(upper.filled()) == len(lower.filled()) > 2 and not _is_prose(upper):
        if spelling(upper) == spelling(lower):
            return wide[-2]
        raise FormatError(
            f"{grid.row_word}s {upper.number} and {lower.number} could both be the row of names "
            f"({shown(upper.filled()[-1])} or {shown(lower.filled()[-1])}); delete one, or put units in brackets"
        )
    return wide[-1]


def _repeated_names(rows: list[Row], guess: int) -> int | None:
    """A later row of text that opens several blocks of numbers. In a narrow table, a heading looks like data."""
    openers = [
        index
        for index, (row, below) in enumerate(pairwise(rows))
        if is_numeral(below.filled()[0]) and not any(is_numeral(cell) or is_missing(str(cell)) for cell in row.filled())
    ]
    if len(openers) < 2 or openers[0] <= guess or is_unit_row(first := rows[openers[0]]) or is_comment(first):
        return None
    is_wide = len(first.filled()) >= max(len(rows[guess].filled()), 2)
    return openers[0] if is_wide and spelling(first) == spelling(rows[openers[1]]) else None


def _is_remark(row: Row) -> bool:
    return summary_position(row) is not None or caption(row) is not None or is_setting(row)


def _is_failed_run(rows: list[Row], index: int) -> bool:
    """Whether a row with no numbers is data. Under a short title, "failed" is rather the name of a column."""
    cells = rows[index].filled()
    return index > 0 and len(rows[index - 1].filled()) >= len(cells) and any(is_failure(str(cell)) for cell in cells)


def _is_prose(row: Row) -> bool:
    cells = [str(cell) for cell in row.filled()]
    return any(_DATE.search(cell) or ":" in cell for cell in cells) or 2 * sum(" " in cell for cell in cells) > len(
        cells
    )
