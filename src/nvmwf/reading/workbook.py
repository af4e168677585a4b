"""The sheets of an xlsx, xls or ods file, with their cells as text."""

import datetime as dt
import io
from collections.abc import Iterator, Sequence

from python_calamine import CalamineError, CalamineWorkbook

SIGNATURES = (b"PK\3\4", b"\xd0\xcf\x11\xe0")

Rows = Sequence[Sequence[object]]


def sheets(content: bytes, wanted: str | None, source: str) -> dict[str, Rows]:
    """Return the rows of the `wanted` sheet, or else of every sheet, by its name."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        chosen = [name for name in names if wanted is None or _same(name, wanted)]
        if not chosen:
            raise ValueError(f"{source}: no sheet is named {wanted}: use one of {', '.join(names)}")
        # With the empty area kept, a row has the number that a spreadsheet shows.
        return {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in chosen
        }
    except CalamineError as error:
        problem = f"is no workbook that can be opened ({error})"
        raise ValueError(f"{source}: {problem}: save the table as CSV") from None


def records(rows: Rows) -> Iterator[tuple[int, list[str]]]:
    for line, row in enumerate(rows, start=1):
        yield line, [*map(_text, row)]


def _same(name: str, wanted: str) -> bool:
    return name.strip().casefold() == wanted.strip().casefold()


def _text(cell: object) -> str:
    if isinstance(cell, dt.date):
        return cell.isoformat()
    if not isinstance(cell, float):
        return str(cell)
    if cell.is_integer():
        return str(int(cell))
    # Three digits after a point could be taken for thousands.
    text = repr(cell)
    return f"{text}0" if text[-4:-3] == "." else text
