"""Take the time of day, with its zone, out of a date."""

import functools
import re
from typing import NamedTuple

from nvmwf.reading.dates import MONTH, WEEKDAY

_CLOCK = re.compile(
    r"(?:(?<=\d)[t_]|\bat |(?<![\d:.]))(?P<digits>\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?!\d)"
    r"|\d\d?(?= ?[ap]\.?m\b)|(?<=\dt)(?:\d\d){1,3}(?:\.\d+)?)"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
    rf"(?: ?(?!(?:{MONTH}|{WEEKDAY}|on)\b)(?P<zone>[a-z]{{1,5}})(?![a-z]))?"
    r"(?: ?(?P<sign>[-+−])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?![\d./-]))?"
    r"(?: \(?[a-z]{3,4}\)?$(?(sign)|(?!)))?",  # a name after an offset adds nothing
    re.ASCII,
)
_DIGITS = re.compile(r"(\d\d?)[:h]?(\d\d)?:?([\d.,]+)?")
# Hours ahead of UTC. They matter only if a column has several names, as around a summer.
ZONES = {
    **{"": 0, "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1},
    **{"cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}


class Clock(NamedTuple):
    seconds: float  # since midnight, less any offset that is written as a number
    zone: str  # a name that stands without such an offset


MIDNIGHT = Clock(0.0, "")


def split_clock(cell: str) -> tuple[str, Clock]:
    """Return the rest of a cell, in lower case, and its clock. An impossible clock stays in."""
    text = cell.lower()
    if (found := _CLOCK.search(text)) and (clock := _clock(*found.groups())):
        return f"{text[: found.start()]} {text[found.end() :]}", clock
    return text, MIDNIGHT


@functools.lru_cache(maxsize=24 * 3600)
def _clock(
    digits: str,
    half: str | None,
    zone: str | None,
    sign: str | None,
    hours: str | None,
    minutes: str | None,
) -> Clock | None:
    parts = _DIGITS.findall(digits)[0]
    hour, minute, second = (float(part.replace(",", ".") or 0) for part in parts)
    if half and hour <= 12:
        hour = hour % 12 + (12 if half == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    if minute >= 60 or second >= 61 or seconds > 24 * 3600:
        return None
    if not sign:
        return Clock(seconds, zone or "")
    offset = 3600 * int(hours or 0) + 60 * int(minutes or 0)
    if offset > 14 * 3600:  # no zone is further from UTC
        return None
    return Clock(seconds - offset if sign == "+" else seconds + offset, "")
