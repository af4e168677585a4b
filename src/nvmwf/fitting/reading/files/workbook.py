"""Find the one sheet of a workbook that has the columns."""

import io
import itertools
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError

from nvmwf.fitting.reading.column import folded
from nvmwf.fitting.reading.files import excel, ods
from nvmwf.fitting.reading.files.header import (
    Header,
    Names,
    Row,
    Rows,
    first_rows,
    header_by_position,
    named_headers,
    no_header,
)
from nvmwf.fitting.reading.files.merged import Merge, Sheet
from nvmwf.fitting.reading.files.table import MAX_BYTES, TOO_LARGE, Table, collect

_ZIP = b"PK\3\4"
SIGNATURES = (_ZIP, b"\xd0\xcf\x11\xe0")
_MAX_MARKUP = 10 * MAX_BYTES  # unpacked, a cell takes about ten times as much as in text
_DAMAGE = (
    *(CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError),
    *(ExpatError, ParseError, KeyError, OverflowError, OSError),
)

Sheets = Mapping[str, Callable[[], Sheet]]  # a sheet is loaded only when it is asked for


def read_workbook(content: bytes, names: Names, wanted: str | None, source: str) -> Table:
    try:
        return _read(_sheets(content, source), names, wanted, source)
    except _DAMAGE as error:
        problem = f"is no workbook that can be opened ({error})"
        raise ValueError(f"{source}: {problem}: save the table as CSV") from None


def _sheets(content: bytes, source: str) -> Sheets:
    if not content.startswith(_ZIP):
        return excel.sheets(content, None)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > _MAX_MARKUP:
        raise ValueError(f"{source}: unpacked, it exceeds {_MAX_MARKUP / 1e6:g} MB: {TOO_LARGE}")
    if ods.CONTENT in archive.namelist():
        return ods.sheets(archive)
    return excel.sheets(content, archive)


def _read(sheets: Sheets, names: Names, wanted: str | None, source: str) -> Table:
    chosen = [name for name in sheets if wanted is None or folded(name) == folded(wanted)]
    if not chosen:
        raise ValueError(f"{source}: no sheet is named {wanted}: use one of {', '.join(sheets)}")
    fitting: dict[str, tuple[Header, list[Row], Rows, list[Merge]]] = {}
    other_rows: list[Row] = []
    unread: dict[str, Exception] = {}
    for name in chosen:
        try:
            sheet = sheets[name]()
            head = first_rows(rows := sheet.filled_in())
        except (excel.MostlyEmpty, *_DAMAGE) as error:
            unread[name] = error
            continue
        if header := _header(head, names):
            fitting[name] = header, head, rows, sheet.merges
        other_rows += head
    if len(fitting) > 1:
        found = ", ".join(fitting)
        raise ValueError(f"{source}: the sheets {found} have these columns: give sheet")
    doubts = [
        f"the sheet {name} cannot be read ({error})"
        for name, error in unread.items()
        if not fitting or getattr(error, "filled", _MAX_MARKUP) >= 2 * len(names.required)
    ]
    if not fitting and doubts:
        has_stray_cells = isinstance(next(iter(unread.values())), excel.MostlyEmpty)
        remedy = "delete such cells, or " * has_stray_cells + "save the table as CSV"
        raise ValueError(f"{source}: {doubts[0]}: {remedy}")
    if not fitting:
        raise no_header(other_rows, names, source)
    ((name, (header, head, rows, merges)),) = fitting.items()
    every_row = itertools.chain(head, rows)
    width = len(header.cells)  # what stands to the right of the table is a note
    data = ((line, cells[:width]) for line, cells in every_row if line >= header.data_line)
    warnings = [f"took the sheet {name}, but {doubt}: give sheet" for doubt in doubts]
    above = (row.cells for row in head if header.line != row.line < header.data_line)
    title = " ".join(itertools.chain(*above))
    table = collect(data, header, names, source)
    blank = table.skipped_lines()
    return replace(table, blank=blank, merges=merges, title=title, warnings=warnings)


def _header(head: list[Row], names: Names) -> Header | None:
    width = max((len(row.cells) for row in head), default=0)
    padded = [Row(line, cells + [""] * (width - len(cells))) for line, cells in head]
    return next(named_headers(padded, names), None) or header_by_position(padded, names)
