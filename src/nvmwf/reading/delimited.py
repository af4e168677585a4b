"""The rows of a text file, for each delimiter that it might have."""

import csv
import re
from collections.abc import Iterator

from nvmwf.support.text import unicode_encoding

DELIMITERS = ",;\t|"
NOT_CLOSED = "a quote is not closed: close or remove it"


def text_lines(content: bytes, encoding: str | None, source: str) -> list[str]:
    """Split a file into lines. Stray bytes are kept, and matter only in a cell that is used."""
    chosen = encoding or unicode_encoding(content)
    keeps_bytes = not encoding and chosen == "utf-8-sig"
    try:
        text = content.decode(chosen, "surrogateescape" if keeps_bytes else "replace")
    except (LookupError, UnicodeError):
        raise ValueError(
            f"{source}: is not in the encoding {encoding}: check that option"
        ) from None
    return re.split(r"\r\n|\r|\n", text.rstrip("\x1a\0"))


def records(lines: list[str], delimiter: str, source: str) -> Iterator[tuple[range, list[str]]]:
    """Yield each row's lines, counted from 1, and its cells. A quoted cell can span lines."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            yield range(first, reader.line_num + 1), cells
            first = reader.line_num + 1
    except csv.Error:  # the cell has outgrown the csv module's limit
        if delimiter in lines[first - 1]:
            raise ValueError(f"{source}:{first}: {NOT_CLOSED}") from None


def is_row_of_data(line: str, delimiter: str, numeric: list[int]) -> bool:
    """Tell whether a line within a quoted cell has digits in all the `numeric` columns."""
    cells = line.split(delimiter)
    return all(n < len(cells) and re.search(r"\d", cells[n]) for n in numeric)
