"""Text to a grid of cells, whatever separates them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from sigmaloop.errors import FormatError
from sigmaloop.formats.ade import is_detail_header
from sigmaloop.formats.grid import Cell, Grid, Row, collect, trimmed
from sigmaloop.formats.layout import find_layout
from sigmaloop.formats.marks import is_numeral
from sigmaloop.formats.numbers import is_missing

# A tie goes to the earlier one: commas and spaces also occur inside numbers and names.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_DECLARED = re.compile(r'"?sep=([\t;|, ])"?[\t;|, ]*\n', re.IGNORECASE)
_ONLY_NUMBERS = re.compile(r"\s*[-+.0-9](?:[-+0-9.e,;|\s]|nan|inf)*+", re.IGNORECASE)
# A row of an instrument's records, which no row of names stands above.
_RECORD = re.compile(r'^"?(?:DataName"?([\t;|,])|100"?([\t;|,])[^\n]{1,60}\2"?[PF]"?\2)', re.MULTILINE)
_SAMPLE_CHARACTERS = 50_000
_SAMPLE_ROWS = 200
_LONGEST_LINE = 2**20


def read_grid(text: str, *, has_names: bool = True) -> Grid:
    has_names = has_names and not _ONLY_NUMBERS.fullmatch(text[:_SAMPLE_CHARACTERS])
    if declared := _DECLARED.match(text):
        separator, text = declared[1], text[declared.end() - 1 :]
    elif record := _RECORD.search(text):
        separator = record[1] or record[2]
    else:
        scores = [_score(text, separator, has_names) for separator in _SEPARATORS]
        if any(scores):
            separator = _SEPARATORS[scores.index(max(scores))]
        else:
            separator = max(_SEPARATORS[:-1], key=text[:_SAMPLE_CHARACTERS].count)
    return Grid(collect(_rows(text, separator)), separator)


def _lines(text: str, separator: str) -> Iterator[str]:
    for number, line in enumerate(io.StringIO(text), 1):
        if len(line) > _LONGEST_LINE:
            raise FormatError(f"line {number} is longer than the limit of {_LONGEST_LINE:,} characters")
        yield line.replace("\t", " ").strip() + "\n" if separator == " " else line


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(_lines(text, separator), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start and any(_swallows_rows(cell, separator, len(cells)) for cell in cells):
                raise FormatError(f"line {start} opens a quotation mark that is not closed in its cell")
            yield Row(start, [trimmed(cell) for cell in cells])
            start = reader.line_num + 1
    except csv.Error as error:
        raise FormatError(f"line {start} has a cell that never ends; look for an open quotation mark") from error


def _swallows_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a quoted cell runs over lines that are really rows of the table."""
    later_lines = [line.split(separator) for line in cell.split("\n")[1:]]
    return any(len(cells) >= width and any(is_numeral(part.strip()) for part in cells) for cells in later_lines)


def _is_value(cell: Cell) -> bool:
    return is_numeral(cell) or is_missing(str(cell))


def _score(text: str, separator: str, has_names: bool) -> int:
    """How many numbers near the top of the file this separator puts under a name."""
    rows = []
    characters = 0
    try:
        for row in islice((row for row in _rows(text, separator) if row.filled()), _SAMPLE_ROWS):
            rows.append(row)
            characters += sum(len(str(cell)) + 1 for cell in row.cells)
            if characters > _SAMPLE_CHARACTERS and len(rows) >= 30:
                break
        if not has_names:
            return sum(len(row.filled()) for row in rows if all(map(_is_value, row.filled())))
        if any(map(is_detail_header, rows)):
            return _SAMPLE_CHARACTERS
        layout = find_layout(Grid(rows, separator))
    except FormatError:
        return 0
    width = len(layout.header.cells)
    if width == 1 and re.search(r"[\t;|]|,\S", str(layout.header.cells[0])):
        return 0
    if width > 1 and any(len(row.cells) == 1 and not is_numeral(row.cells[0]) for row in layout.body[:1]):
        return 0  # a title taken for the names, over the true name of a single column
    fitting = (row for row in layout.body if len(row.filled()) <= width)
    if separator == " ":
        fitting = (row for row in fitting if len(row.cells) == width)
    return sum(is_numeral(cell) for row in fitting for cell in row.cells)
