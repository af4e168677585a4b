"""The sheets of an xlsx or xls file, as calamine reads them.

calamine takes memory for the whole rectangle around a sheet's cells, and aborts the process if it
gets none. So the size of that rectangle is first looked up in the sheet's markup.
"""

import functools
import io
import posixpath
import re
import string
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable
from xml.etree import ElementTree

from python_calamine import CalamineSheet, CalamineWorkbook

from nvmwf.fitting.reading.files.header import Rows
from nvmwf.fitting.reading.files.merged import Merge, Sheet
from nvmwf.fitting.reading.files.table import UNCALCULATED, cell_text

_MOST_CELLS = 3e7  # a gigabyte; the columns A to Z of a full sheet are just within it
_LEAST_FILLED = 0.05  # of a larger rectangle
_LETTERS = 26
_BEYOND_Z = re.compile(rb"""r=["'][A-Z]{2}""")
_FILLED_CELL = re.compile(rb"""r=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>(?!\s*</)""")
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_WORKBOOK = "xl/workbook.xml"


class MostlyEmpty(Exception):
    """A sheet has a stray cell so far out that it cannot be loaded."""

    def __init__(self, corner: str, filled: int) -> None:
        super().__init__(f"its {filled} cells are spread as far as {corner}")
        self.filled = filled


def sheets(content: bytes, archive: zipfile.ZipFile | None) -> dict[str, Callable[[], Sheet]]:
    """An xls file is no `archive`, and its sheets are small enough."""
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    files = {name.lower(): name for name in archive.namelist()} if archive else {}
    # A binary workbook has no markup.
    members = _members(archive, files) if archive and _WORKBOOK in files else {}

    def rows(name: str) -> Sheet:
        formulas = []
        if archive and name in members:
            _check_extent(markup := archive.read(members[name]))
            formulas = _uncalculated(markup, archive.read(files[_WORKBOOK]))
        sheet = book.get_sheet_by_name(name)
        ranges = sheet.merged_cell_ranges or []
        merges = [Merge(first[0] + 1, last[0] + 1, first[1]) for first, last in ranges]
        return Sheet(_marked(_filled_rows(sheet), formulas), merges)

    return {name: functools.partial(rows, name) for name in book.sheet_names}


def _filled_rows(sheet: CalamineSheet) -> Rows:
    if sheet.start is None:
        return
    margin = [""] * sheet.start[1]  # calamine leaves out empty columns at the left, but no row
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        if cells.count("") < len(cells):
            while cells[-1] == "":
                cells.pop()
            yield line, [*margin, *map(cell_text, cells)]


def _uncalculated(markup: bytes, workbook: bytes) -> list[str]:
    """Return the addresses of the formulas that no spreadsheet has calculated.

    A library that writes a formula stores no value. Or it stores 0 for all, and asks in the
    `workbook` for a calculation when the file is opened.
    """
    if not _FORMULA.search(markup):
        return []
    values = {}
    for _, element in ElementTree.iterparse(io.BytesIO(markup)):
        if element.tag.endswith("}row"):
            for cell in element.iterfind("{*}c[@r]"):
                if cell.find("{*}f") is not None and cell.get("t", "n") == "n":
                    values[cell.attrib["r"]] = cell.findtext("{*}v", "")
            element.clear()
    if _TO_BE_CALCULATED.search(workbook) and set(values.values()) <= {"", "0"}:
        return list(values)
    return [address for address, value in values.items() if not value]


def _marked(rows: Rows, formulas: Iterable[str]) -> Rows:
    columns = defaultdict(list)
    for address in formulas:
        letters = address.rstrip(string.digits)
        columns[int(address.removeprefix(letters))].append(_column_number(letters.encode()) - 1)
    if not columns:
        yield from rows
        return
    filled = dict(rows)
    for line in sorted({*filled, *columns}):  # a row may hold nothing but formulas
        cells = filled.get(line, [])
        for column in columns[line]:
            cells += [""] * (column + 1 - len(cells))
            cells[column] = UNCALCULATED
        yield line, cells


def _column_number(letters: bytes) -> int:
    return functools.reduce(lambda total, x: total * _LETTERS + x - ord("A") + 1, letters, 0)


def _members(archive: zipfile.ZipFile, files: dict[str, str]) -> dict[str, str]:
    """Return the file that holds each sheet. The `files` are listed by their lower case."""
    links = ElementTree.fromstring(archive.read(files["xl/_rels/workbook.xml.rels"]))
    paths = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    members = {}
    for sheet in ElementTree.fromstring(archive.read(files[_WORKBOOK])).iterfind("*/{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if member := files.get(posixpath.normpath(paths.get(link, "/"))[1:].lower()):
            members[sheet.get("name", "")] = member
    return members


def _check_extent(markup: bytes) -> None:
    if not _BEYOND_Z.search(markup) or not (cells := _FILLED_CELL.findall(markup)):
        return
    letters = max({column for column, _ in cells}, key=lambda column: (len(column), column))
    height = max(int(line) for _, line in cells)
    if _column_number(letters) * height > max(_MOST_CELLS, len(cells) / _LEAST_FILLED):
        raise MostlyEmpty(f"{letters.decode()}{height}", len(cells))
