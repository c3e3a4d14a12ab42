"""What users' tools read and write: tables, simulators' results and outgoing points. Pure Python."""

from sigmaloop.formats.numbers import DIALECTS, parse_number
from sigmaloop.formats.points import POINT_FORMATS, csv_text, write_points
from sigmaloop.formats.reading import POINT_ID, Results
from sigmaloop.formats.results import read_result_files, read_results
from sigmaloop.formats.table import Table, read_table
from sigmaloop.formats.text import decode, read_file

__all__ = [
    "DIALECTS",
    "POINT_FORMATS",
    "POINT_ID",
    "Results",
    "Table",
    "csv_text",
    "decode",
    "parse_number",
    "read_file",
    "read_result_files",
    "read_results",
    "read_table",
    "write_points",
]
