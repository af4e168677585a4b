"""Split a text file into lines, and those into cells."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence

from nvmwf.core.support.text import unicode_encoding
from nvmwf.fitting.reading.files.header import Rows

SPACES = " "  # any run of spaces and tabs
DELIMITERS = (",", ";", "\t", "|", SPACES)
COMMENT = "#"
_HASH = re.compile(r" *#(?!N/A|(DIV/0|VALUE|REF|NUM|NULL)!|NAME\?)")
_MATLAB_COMMENT = re.compile(r" *%(?!\d)")
_GAP = re.compile(r"\s{2,}|[^\S\xa0\u2007\u2009\u202f]")  # any space but a lone one that binds
# Between names that hold spaces themselves, as in "years BP  count" and "t [s] X".
_WIDE_GAP, _GAP_BEFORE_NO_UNIT = re.compile(r"\s{2,}|\t"), re.compile(r"(?<!\s)\s++(?![\[(])")
_LAST_COMMENT = re.compile(r" #([ a-z].*)?$")  # after the cells, but no label such as #1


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
    lines = io.StringIO(text.rstrip("\x1a\0").lstrip("\ufeff"), newline=None).readlines()
    # Elsewhere than in a file that begins with such a comment, a % begins a label.
    if _MATLAB_COMMENT.match(next(filter(str.strip, lines), "")):
        return [COMMENT + line.lstrip() if _MATLAB_COMMENT.match(line) else line for line in lines]
    return lines


def begins_with_hash(line: str) -> bool:
    """A spreadsheet's error value, such as #N/A, is a cell like any other."""
    return _HASH.match(line) is not None


def cells_of(line: str, delimiter: str) -> list[str]:
    """Split one line, whose quotes need not be closed."""
    line = _with_single_spaces(line) if delimiter == SPACES else line.rstrip("\n")
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell has outgrown the limit of the csv module
        return []


def is_blank(line: str) -> bool:
    """A spreadsheet saves an empty row as its delimiters."""
    return not line.strip().strip(' \t,;|"')


def word_cells(text: str) -> list[list[str]]:
    """Return each way to split a header at spaces."""
    return [cells_of(text, SPACES), _WIDE_GAP.split(text), _GAP_BEFORE_NO_UNIT.split(text)]


def comment_cells(line: str) -> list[list[str]]:
    """Return each way to split a comment as a header. Its sign may be the first column's name."""
    line = line.strip()
    ways = [cells_of(line, each) for each in DELIMITERS]
    for text in dict.fromkeys([line.lstrip(COMMENT).strip(), line.lstrip("#%").strip()]):
        ways += [*(cells_of(text, each) for each in DELIMITERS[:-1]), *word_cells(text)]
    return ways


def rows_of(
    lines: Sequence[str],
    delimiter: str,
    source: str,
    is_comment: Callable[[int], bool] | None,
    numeric: Sequence[int] = (),
) -> Rows:
    """Yield each row's first line, counted from 1, and its cells. A comment has no cells.

    A quoted cell can span lines, but none that has digits in all the `numeric` columns: that is
    a row which a stray quote has swallowed.
    """
    first = 1

    def without_comments() -> Iterator[str]:
        assert is_comment is not None
        for number, line in enumerate(lines, start=1):
            is_blanked = number == first and COMMENT in line and is_comment(number)
            yield "" if is_blanked else line

    text = without_comments() if is_comment else iter(lines)
    if delimiter == SPACES:
        text = map(_with_single_spaces, text)
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            last = reader.line_num
            if last > first and any(_is_data(x, delimiter, numeric) for x in lines[first:last]):
                raise csv.Error
            yield first, cells
            first = last + 1
    except csv.Error:  # also if a cell outgrows the limit of the csv module
        if delimiter in lines[first - 1] and (numeric or delimiter != SPACES):
            raise ValueError(
                f"{source}:{first}: a quote is not closed: close or remove it"
            ) from None


def _with_single_spaces(line: str) -> str:
    """A no-break space, as in 1 200, parts no cells unless the line has no other space."""
    cells = [] if line.isascii() else _GAP.split(line.strip())
    line = " ".join(cells if len(cells) > 1 else line.split())
    if COMMENT not in line:
        return line
    before, quote, end = line.rpartition('"')
    return before + quote + _LAST_COMMENT.sub("", end)


def _is_data(line: str, delimiter: str, numeric: Sequence[int]) -> bool:
    cells = line.split(None if delimiter == SPACES else delimiter)
    return bool(numeric) and all(n < len(cells) and re.search(r"\d", cells[n]) for n in numeric)
