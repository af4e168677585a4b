"""Look along the date of a jump, whose likelihood may have a maximum in every gap between rows."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from nvmwf.fitting.search.maximize import Optimum, maximize
from nvmwf.fitting.search.region import Region
from nvmwf.fitting.search.surface import Surface

_FIRST_DATES, _DATES_A_GAP, _MOST_DATES = 16, 3, 300  # that are tried
_RISE = 1.2  # times the root of their distance: how far the likelihood may rise between two dates
_HOPELESS = 30.0  # so far below the start, a bound on the likelihood will do
_MOST_PEAKS = 3
_CLOSE = 0.3  # what a search within one gap may gain over the best date that was tried there
# Stretches in each of which the jump is fitted anew. Near an end few rows fix it, so they shorten.
_EDGES = (1 - np.cos(np.linspace(0, np.pi, 11))) / 2
_COARSE, _RIVAL = 0.05, 5.0  # the precision of such a fit, and how far below the best it may be


def along_date(
    surface: Surface, here: Optimum, region: Region, axis: int, in_full: bool
) -> list[Optimum]:
    """Return places to search from. Far off the jump may be another, so `in_full` fits it anew."""
    samples = _samples(surface, here, region, axis)
    values = np.array([-np.inf, *(each.value for each in samples), -np.inf])
    is_peak = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
    found = _best([x for x in itertools.compress(samples, is_peak) if x is not here])
    if not in_full:
        return found

    rows, least = region.kinks[axis], values.max() - _CLOSE
    close = (x for x in samples if x.value > least and x.point[axis] not in rows and x is not here)
    by_gap = {rows.searchsorted(x.point[axis]): x for x in sorted(close, key=lambda x: x.value)}
    return [*found, *_best([*by_gap.values()]), *_best([*_rivals(surface, here, region, axis)])]


def _rivals(surface: Surface, here: Optimum, region: Region, axis: int) -> Iterator[Optimum]:
    """Yield the best date of each stretch that comes close to `here` with a jump of its own."""
    low, high = region.low[axis], region.high[axis]
    for begin, end in itertools.pairwise(low + (high - low) * _EDGES):
        if begin <= here.point[axis] <= end:
            continue
        held = region.holding(axis, (begin + end) / 2)
        middle = maximize(surface, held.nearest(here.point), held, _COARSE)
        if middle.value > here.value - _RIVAL:
            stretch = region.beyond(axis, begin, 1).beyond(axis, end, -1)
            top = max(_samples(surface, middle, stretch, axis), key=lambda each: each.value)
            top = maximize(surface, top.point, region.holding(axis, top.point[axis]), _COARSE)
            if top.value > here.value - 2 * _CLOSE:
                yield top


def _samples(surface: Surface, here: Optimum, region: Region, axis: int) -> list[Optimum]:
    """Try some rising dates, and ever more of them where the likelihood could be highest."""
    low, high, rows = region.low[axis], region.high[axis], region.kinks[axis]
    places = np.append(rows, np.linspace(rows[:-1], rows[1:], _DATES_A_GAP, endpoint=False))
    places = np.union1d(places[(low < places) & (places < high)], [low, here.point[axis], high])
    found = {int(places.searchsorted(here.point[axis])): here}
    first = 2 + _FIRST_DATES * places.size // (_DATES_A_GAP * rows.size)
    wanted = np.linspace(0, places.size - 1, first).astype(np.int64).tolist()
    while (fresh := sorted({*wanted} - found.keys())) and len(found) < _MOST_DATES:
        for n in fresh:
            point = here.point.copy()
            point[axis] = places[n]
            value = float(surface(point, here.value - _HOPELESS).sum())
            found[n] = here._replace(point=point, value=value)
        best = max(each.value for each in found.values())
        wanted = [
            (a + b) // 2
            for a, b in itertools.pairwise(sorted(found))
            if max(found[a].value, found[b].value) + _RISE * math.sqrt(b - a) > best
        ]
    return [found[n] for n in sorted(found)]


def _best(samples: list[Optimum]) -> list[Optimum]:
    ranked = sorted(samples, key=lambda each: -each.value)[:_MOST_PEAKS]
    return [each for each in ranked if each.value > ranked[0].value - _HOPELESS]
