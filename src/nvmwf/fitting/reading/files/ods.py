"""The sheets of an OpenDocument file, at a cost that follows the cells that are filled.

calamine does not serve here: it knows no merged cells of this format, and loads the rectangles
around all sheets at once.
"""

import datetime as dt
import re
import zipfile
from collections.abc import Callable
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from nvmwf.fitting.reading.files.merged import Merge, Sheet
from nvmwf.fitting.reading.files.table import cell_text

CONTENT = "content.xml"
_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_ERROR = re.compile(r"#[^\W\d]\S*|Err:\d+")  # in any language: #N/A, #DIV/0!, #WERT!
_MOST_COLUMNS, _MOST_ROWS = 2**14, 2**20  # of a sheet in LibreOffice


class _Sheet:
    def __init__(self) -> None:
        self._rows: list[tuple[range, dict[int, str]]] = []
        self._merges: list[Merge] = []
        self._line = 1

    def add(self, row: Element) -> None:
        """A row or a cell stands for as many equal ones as it says."""
        column, texts = 0, dict[int, str]()
        for cell in row:
            repeats = min(int(cell.get(f"{_TABLE}number-columns-repeated", 1)), _MOST_COLUMNS)
            if text := _text(cell):
                texts |= dict.fromkeys(range(column, column + repeats), text)
                if (span := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    self._merges.append(Merge(self._line, self._line + span - 1, column))
            column += repeats
        repeats = min(int(row.get(f"{_TABLE}number-rows-repeated", 1)), _MOST_ROWS)
        if texts:
            self._rows.append((range(self._line, self._line + repeats), texts))
        self._line += repeats

    def rows(self) -> Sheet:
        filled = (
            (line, [texts.get(column, "") for column in range(max(texts) + 1)])
            for lines, texts in self._rows
            for line in lines
        )
        return Sheet(filled, self._merges)


def sheets(archive: zipfile.ZipFile) -> dict[str, Callable[[], Sheet]]:
    found: dict[str, Callable[[], Sheet]] = {}
    sheet = _Sheet()
    with archive.open(CONTENT) as markup:
        for _, element in ElementTree.iterparse(markup):
            if element.tag == f"{_TABLE}table-row":
                sheet.add(element)
                element.clear()
            elif element.tag == f"{_TABLE}table":
                found[element.get(f"{_TABLE}name", "")] = sheet.rows
                sheet = _Sheet()
    return found


def _text(cell: Element) -> str:
    """Return the value that a cell stores, which may have more digits than it shows."""
    shown = " ".join(map(_words, cell.findall(f"{_TEXT}p")))
    if _ERROR.fullmatch(shown):  # its value is stored as 0
        return shown
    if (number := cell.get(f"{_OFFICE}value")) is not None:
        return cell_text(float(number))
    if day := cell.get(f"{_OFFICE}date-value"):
        return day
    if found := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", "")):
        days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
        length = dt.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
        return cell_text(-length if found[1] else length)
    if truth := cell.get(f"{_OFFICE}boolean-value"):
        return truth.capitalize()
    return cell.get(f"{_OFFICE}string-value") or shown


def _words(element: Element) -> str:
    """An element without text stands for spaces, a tab or a new line."""
    parts = (f"{_words(part) or ' '}{part.tail or ''}" for part in element)
    return (element.text or "") + "".join(parts)
