"""An xlsx workbook to grids of cells, after a check that opening it is safe."""

from __future__ import annotations

import io
import math
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from xml.parsers import expat

from sigmaloop.errors import FormatError
from sigmaloop.formats.grid import Cell, Grid, Row, collect, trimmed
from sigmaloop.formats.layout import find_layout
from sigmaloop.formats.marks import is_numeral
from sigmaloop.formats.text import check_size, shown

MAX_UNPACKED_BYTES = 128 * 2**20
MAX_PARTS = 2_000
MAX_ELEMENTS = 3_000_000
MAX_HELD_ELEMENTS = 300_000
_LAST_ROW = 2**20


def read_sheet(data: bytes, sheet: str | None) -> Grid:
    """The named sheet, or else the only visible one that holds a table of numbers."""
    check_size(data)
    try:
        _inspect(data)
        grids = _load(data, sheet)
    except FormatError:
        raise
    except Exception as error:  # zipfile and openpyxl have no exception tree: damage raises nearly anything
        raise FormatError(f"the file is not a readable xlsx workbook ({shown(error)}); save it again") from error
    tables = [title for title, grid in grids.items() if _holds_table(grid)]
    if len(tables) > 1:
        raise FormatError(f"sheets {', '.join(map(shown, tables))} all hold tables; choose one with the sheet option")
    title = next(iter(tables or grids), None)
    if title is None:
        raise FormatError("the workbook has no visible worksheet; name one with the sheet option")
    if len(grids) > 1:
        grids[title].notes.append(f"Read sheet {shown(title)}; no other holds a table of numbers.")
    return grids[title]


def _holds_table(grid: Grid) -> bool:
    try:
        return any(is_numeral(cell) for row in find_layout(grid).body for cell in row.cells)
    except FormatError:
        # A table with a fault must not lose to a tidy one on another sheet.
        return sum(is_numeral(cell) for row in grid.rows for cell in row.cells) > 10


def _load(data: bytes, wanted: str | None) -> dict[str, Grid]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        try:
            if wanted is None:
                sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            elif not (sheets := [sheet for sheet in book.worksheets if sheet.title.lower() == wanted.lower()]):
                raise FormatError(
                    f"no sheet is named {shown(wanted)}; there are {', '.join(map(shown, book.sheetnames))}"
                )
            grids = {}
            for sheet in sheets:
                sheet.reset_dimensions()  # some writers state a size that is too small
                grids[sheet.title] = Grid(collect(_rows(sheet.iter_rows(values_only=True))), None)
            return grids
        finally:
            book.close()


def _rows(values: Iterable[Sequence[object]]) -> Iterator[Row]:
    for number, row in enumerate(values, 1):
        if number > _LAST_ROW:
            raise FormatError(f"the sheet goes past row {_LAST_ROW:,}, the last that a workbook can have")
        cells = [_cell(value) for value in row]
        yield Row(number, cells)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return float(value)
    return "" if value is None else trimmed(str(value))


def _inspect(data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if "[Content_Types].xml" not in archive.namelist():
            raise FormatError("the file is a zip archive or an .ods file, not xlsx; save it as .xlsx or CSV")
        # zipfile never unpacks more of a deflated part than its stated size.
        if len(parts) > MAX_PARTS or sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise FormatError(
                f"the workbook unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB "
                f"or {MAX_PARTS:,} parts; save the sheet as CSV"
            )
        census = _Census()
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise FormatError("the workbook is compressed in a way that xlsx does not allow; save it again")
            with archive.open(part) as stream:
                census.count(iter(lambda: stream.read(2**20), b""))


class _Census:
    """One streaming pass over the XML, for what openpyxl would choke on or pass over in silence."""

    def __init__(self) -> None:
        self.elements = 0
        self.outside_rows = 0
        self.in_row: int | None = None
        self.cell: dict[str, str] = {}
        self.tag = ""
        self.lacks_value = False

    def count(self, chunks: Iterable[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text
        parser.StartDoctypeDeclHandler = self._doctype
        self.in_row = None
        try:
            for chunk in chunks:
                parser.Parse(chunk)
        except expat.ExpatError:
            return  # a picture, or damage at which openpyxl stops too

    def _doctype(self, *_: object) -> None:
        raise FormatError("the workbook declares XML entities, which no spreadsheet does; save it again")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self.tag = name.rpartition(":")[2]
        self.elements += 1
        if self.in_row is not None:
            self.in_row += 1
            if self.tag == "c":
                self.cell, self.lacks_value = attributes, False
            elif self.tag == "f":
                self.lacks_value = self.cell.get("t") != "str"
        elif self.tag == "row":
            self.in_row = 0
        else:
            self.outside_rows += 1
        # openpyxl holds one row in memory at a time, and all that is outside the rows.
        if self.elements > MAX_ELEMENTS or self.outside_rows + (self.in_row or 0) > MAX_HELD_ELEMENTS:
            raise FormatError(
                f"the workbook passes the limit of {MAX_ELEMENTS:,} XML elements (about {MAX_ELEMENTS // 2:,} cells), "
                f"or of {MAX_HELD_ELEMENTS:,} for texts and styles; save the sheet as CSV"
            )

    def _text(self, text: str) -> None:
        if self.tag == "v" and text.strip():
            self.lacks_value = False

    def _end(self, name: str) -> None:
        tag = name.rpartition(":")[2]
        if tag == "row":
            self.in_row = None
        elif tag == "c" and self.lacks_value:
            raise FormatError(
                f"cell {shown(self.cell.get('r', '?'))} holds a formula with no saved value; "
                "open the workbook in a spreadsheet program and save it"
            )
