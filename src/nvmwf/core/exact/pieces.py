"""Cut the time into pieces on which both rates are smooth, by interval arithmetic.

A rule that only samples a rate never sees a pulse between its points. A piece on which a rate
cannot be shown to be smooth is halved, down to neighbouring floats, so that no pulse is missed.

The number of pieces also tells how long the solver will take, cheaply enough for planning.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nvmwf.core.models.base import Model
from nvmwf.core.models.enclosure import Enclosure
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Bools, Floats, Ints
from nvmwf.core.support.checks import AccuracyError

_ROUGHNESS = 1e-12  # of the sum of the rates, below which it cannot show in a result
_NO_EVENT = 1e-15  # an expected number of events that cannot show either
_EARLIEST = 1e-100  # share of the first time: a rate may be infinite at 0, so pieces begin there
_LEFT_OUT = 2e-9  # the share of the events that may come before: t^(g - 1) needs g > 0.09
_FIRST_RATIO = 256.0  # of the ends of the pieces that are tried first towards such a singularity
_UNRESOLVED = 1e-7  # the share of the events that the rounding of t may leave in doubt
_MOST_PIECES = 500_000  # with more, the search alone would seem to hang
_SIGN_HALVINGS, _SIGN_PIECES = 30, 1000  # of the search for a rate that is briefly negative
_FEW = 32  # pieces, for which NumPy's overhead takes most of the time
_CHUNK = 2**15  # bounds that stay in the processor's cache

SMOOTH = np.empty((0, 0))
_ENTRIES = 2**12  # of a table: with fewer, NumPy's overhead takes most of the time

MOST_HOURS = 4.0  # with more, the solver would seem to hang
_OVERHEAD_STATES = 500  # that take as long as Python does
_A_PIECE, _A_TIME = 3e-6, 4e-7  # seconds for each state: in a smooth piece, and at an observed time
_START_PIECES = 10  # take as long as the law's spreading from one state
_MOVING_KINK = 6.0  # the factor by which a kink that passes from state to state slows the steps
_PROBED_STATES, _PROBED_PIECES = 33, 100  # in which such a kink is looked for


class Pieces(NamedTuple):
    """Rising stretches of time. A jump lies in a gap between two neighbouring floats."""

    begin: Floats
    end: Floats

    def chosen(self, which: Bools | slice) -> "Pieces":
        return Pieces(self.begin[which], self.end[which])

    @property
    def middle(self) -> Floats:
        """Geometric if the ends lie far apart, which finds the scale of a power of t sooner."""
        far = (self.begin > 0) & (self.end > 4 * self.begin)
        return np.where(far, np.sqrt(self.begin) * np.sqrt(self.end), (self.begin + self.end) / 2)

    def halved(self) -> "Pieces":
        """Return both halves of each piece, but for those between neighbouring floats."""
        middle = self.middle
        edges = np.column_stack([self.begin, middle, self.end])
        edges = edges[(self.begin < middle) & (middle < self.end)]
        return Pieces(edges[:, :2].ravel(), edges[:, 1:].ravel())

    def between(self, begin: float, end: float) -> list[tuple[float, float]]:
        """Return what lies between two times."""
        overlapping = self.chosen(
            slice(self.end.searchsorted(begin, "right"), self.begin.searchsorted(end))
        )
        spans = zip(overlapping.begin.tolist(), overlapping.end.tolist(), strict=True)
        return [(max(first, begin), min(last, end)) for first, last in spans if begin < end]

    def cut_only_at_jumps(self) -> "Pieces":
        touching = np.flatnonzero(self.end[:-1] == self.begin[1:])
        return Pieces(np.delete(self.begin, touching + 1), np.delete(self.end, touching))

    def cut_at(self, times: Floats) -> "Pieces":
        inside = times[
            np.searchsorted(self.begin, times) > np.searchsorted(self.end, times, "right")
        ]
        return Pieces(np.sort(np.append(self.begin, inside)), np.sort(np.append(self.end, inside)))


def pieces_of(model: RateModel, times: Floats, begin: float = 0.0) -> Pieces:
    """Return the smooth pieces of a few states. This checks those states' rates too."""
    return _probed_pieces(model, (times[times > 0].min(initial=times.max()), times.max()), begin)


@functools.lru_cache(maxsize=4)
def _probed_pieces(model: RateModel, span: tuple[float, float], begin: float) -> Pieces:
    states = np.unique([0, 1, model.agents // 2, model.agents - 1, model.agents])
    return merged(model, states, smooth_pieces(model, states, np.array(span), 3, begin))


def smooth_pieces(
    model: RateModel, states: Ints, times: Floats, halvings: int = 1, begin: float = 0.0
) -> Pieces:
    """Cover all `times` from `begin`. Refuse a rate in `states` that is negative or not integrable.

    While few pieces are rough, they are cut by so many `halvings` at once, which is quicker.
    """
    rates, last = _Rates(model, states), float(times.max())
    first, found = times[times > 0].min(initial=last), []
    edges = np.unique([begin, last]) if begin else rates.first_edges(first, last)
    pending = Pieces(edges[:-1], edges[1:])
    while pending.begin.size:
        smooth = rates.are_smooth(pending)
        found.append(pending.chosen(smooth))
        rough = pending.chosen(~smooth)
        rates.check_sign(rough)  # which ends the search where a rate is undefined for good
        pending = rough
        for _ in range(halvings if rough.begin.size < _FEW else 1):
            pending = pending.halved()
        if pending.begin.size + sum(each.begin.size for each in found) > _MOST_PIECES:
            raise AccuracyError(
                f"times: the rates change over {_MOST_PIECES} times by t = {last:g}, which would "
                "take too long to follow: lower the last time"
            )
    pieces = Pieces(*np.sort(np.hstack([np.empty((2, 0)), *found])))
    if rates.checked_least(pieces) < 0:
        rates.search_negative(pieces)
    return pieces


def merged(model: RateModel, states: Ints, pieces: Pieces) -> Pieces:
    """Join neighbours that are smooth together: halving leaves many small pieces beside a jump."""
    rates = _Rates(model, states)
    while (may_join := rates.are_smooth(Pieces(pieces.begin[:-1], pieces.end[1:]))).any():
        first = np.flatnonzero(may_join)
        first = first[first % 2 == np.bincount(first % 2).argmax()]  # so that no two pairs overlap
        pieces = Pieces(np.delete(pieces.begin, first + 1), np.delete(pieces.end, first))
    return pieces


def roughness(model: RateModel, states: Ints, pieces: Pieces) -> Floats:
    """Bound how far the rates are from smooth: a row for each piece, a column for each state."""
    parts = [_Rates(model, states[n : n + _CHUNK]) for n in range(0, states.size, _CHUNK)]
    return np.hstack([each.roughness(pieces) for each in parts])


class _Rates(NamedTuple):
    """Both rates of a model in some of its states, judged on pieces of time."""

    model: RateModel
    states: Ints

    def first_edges(self, first: float, last: float) -> Floats:
        """Approach t = 0 in geometric steps if the rates are not smooth there."""
        earliest = _EARLIEST * first
        _, up, down = next(self._bounds(Pieces(np.zeros(1), np.array([earliest]))))
        if not (up.roughness.any() or down.roughness.any()) or not last:
            return np.unique([0.0, last])
        # What came before must be negligible, or the integral over time is not to be had.
        probes = np.array([earliest, first])
        _, up, down = next(self._bounds(Pieces(probes, probes)))
        before, later = (up.largest + down.largest) * probes[:, None]
        if (lost := ~(before <= _LEFT_OUT * np.fmax(later, 1.0)) | np.isinf(before)).any():
            self.model.rates_at(self.states, _LEFT_OUT * first)  # it may be undefined instead
            raise self._not_integrable(0.0, int(lost.argmax()))
        return np.geomspace(earliest, last, 2 + int(math.log(last / earliest, _FIRST_RATIO)))

    def are_smooth(self, pieces: Pieces) -> Bools:
        def judge(part: Pieces, up: Enclosure, down: Enclosure) -> Bools:
            allowed = _NO_EVENT / (part.end - part.begin)[:, None] + _ROUGHNESS * _least(up, down)
            bounded = np.isfinite(up.largest + down.largest)
            return np.asarray((bounded & (up.roughness + down.roughness <= allowed)).all(axis=1))

        return self._judged(pieces, judge)

    def roughness(self, pieces: Pieces) -> Floats:
        def judge(_: Pieces, up: Enclosure, down: Enclosure) -> Floats:
            return np.maximum(up.roughness + down.roughness - _ROUGHNESS * _least(up, down), 0.0)

        with np.errstate(all="ignore"):
            return np.vstack([*itertools.starmap(judge, self._bounds(pieces))])

    def check_sign(self, pieces: Pieces) -> None:
        """Let the model refuse a rate that is negative or undefined in the middle of a piece."""
        for part in self._chunks(pieces):
            self.model.rates_at(self.states, part.middle[:, None])

    def search_negative(self, pieces: Pieces) -> None:
        def may_be_negative(_: Pieces, up: Enclosure, down: Enclosure) -> Bools:
            return np.asarray((np.minimum(up.low, down.low) < 0).any(axis=1))

        # Bounds are too wide where terms cancel, so a rate that touches 0 stays in doubt for ever.
        most = 2 * pieces.begin.size + _SIGN_PIECES
        for _ in range(_SIGN_HALVINGS):
            pieces = pieces.chosen(self._judged(pieces, may_be_negative))
            self.check_sign(pieces)
            if not 0 < pieces.begin.size <= most:
                break
            pieces = pieces.halved()

    def checked_least(self, pieces: Pieces) -> float:
        """Bound the rates from below. Refuse one whose change between two floats would show."""
        (events, doubt, time), least = np.zeros((3, self.states.size)), 0.0
        for part, up, down in self._bounds(pieces):
            least = min(least, up.low.min(), down.low.min())
            events += (part.end - part.begin) @ (up.largest + down.largest)
            by_piece = np.spacing(part.end)[:, None] * (up.width + down.width)
            time = np.where(by_piece.max(axis=0) > doubt, part.end[by_piece.argmax(axis=0)], time)
            doubt = np.maximum(doubt, by_piece.max(axis=0))
        if (unresolved := doubt > _UNRESOLVED * np.maximum(events, 1.0)).any():
            raise self._not_integrable(time[unresolved][0], int(unresolved.argmax()))
        return least

    def _judged(self, pieces: Pieces, judge: Callable[..., Bools]) -> Bools:
        with np.errstate(all="ignore"):
            return np.concatenate(
                [np.empty(0, bool), *itertools.starmap(judge, self._bounds(pieces))]
            )

    def _chunks(self, pieces: Pieces) -> Iterator[Pieces]:
        size = max(_CHUNK // self.states.size, 1)
        return (pieces.chosen(slice(n, n + size)) for n in range(0, pieces.begin.size, size))

    def _bounds(self, pieces: Pieces) -> Iterator[tuple[Pieces, Enclosure, Enclosure]]:
        for part in self._chunks(pieces):
            up, down = self.model.enclosures_in_time(self.states, *part)
            yield part, up.only(self.states < self.model.agents), down.only(self.states > 0)

    def _not_integrable(self, time: float, column: int) -> ValueError:
        return ValueError(
            f"model: the rates at X = {self.states[column]} cannot be integrated near "
            f"t = {time:g}, where they grow too fast: bound them with min(...), "
            "or end the times earlier"
        )


def _least(up: Enclosure, down: Enclosure) -> Floats:
    return np.asarray(np.maximum(up.low + down.low, 0.0))


class Roughness:
    """Most states are smooth over a whole piece, which is found once for some pieces ahead."""

    def __init__(self, model: RateModel, pieces: Pieces) -> None:
        self._model, self._pieces = model, pieces
        self._known_pieces, self._known_rows = range(0), range(0)
        self._is_rough = np.empty((0, 0), bool)

    def of_steps(self, rows: slice, edges: Floats) -> Floats:
        """Return a row for each step and a column for each state, or `SMOOTH` if all are smooth."""
        piece = int(self._pieces.end.searchsorted(edges[-1]))
        has_rows = rows.start in self._known_rows and rows.stop - 1 in self._known_rows
        if not (has_rows and piece in self._known_pieces):
            self._look_ahead(rows, piece)
        is_rough = self._is_rough[
            piece - self._known_pieces.start, rows.start - self._known_rows.start :
        ]
        if not (rough := np.flatnonzero(is_rough[: rows.stop - rows.start])).size:
            return SMOOTH
        found = np.zeros((edges.size - 1, rows.stop - rows.start))
        found[:, rough] = roughness(self._model, rows.start + rough, Pieces(edges[:-1], edges[1:]))
        return found

    def _look_ahead(self, rows: slice, piece: int) -> None:
        margin = rows.stop - rows.start
        states = range(max(rows.start - margin, 0), min(rows.stop + margin, self._model.agents + 1))
        pieces = range(piece, piece + 1 + _ENTRIES // len(states))
        chosen = self._pieces.chosen(slice(pieces.start, pieces.stop))
        self._is_rough = roughness(self._model, np.arange(states.start, states.stop), chosen) > 0
        self._known_pieces, self._known_rows = pieces, states


def exact_seconds(model: RateModel, times: Floats) -> float:
    to_last = _seconds_a_state(model, times[times > 0].min(initial=times.max()), times.max())
    return (to_last + _A_TIME * times.size) * (model.agents + _OVERHEAD_STATES)


@functools.lru_cache(maxsize=2048)  # a study asks several times for each of its sets
def _seconds_a_state(model: RateModel, first: float, last: float) -> float:
    pieces = pieces_of(model, np.array([first, last]))
    per_state = _A_PIECE * (pieces.begin.size + _START_PIECES)
    states = np.linspace(0, model.agents, _PROBED_STATES).astype(np.int64)
    some = pieces.chosen(slice(None, None, 1 + pieces.begin.size // _PROBED_PIECES))
    if some.begin.size and roughness(model, states, some).any():
        per_state *= _MOVING_KINK
    return per_state


def check_agents(model: Model) -> None:
    if model.agents > model.most_states():
        raise AccuracyError(
            f"agents: beyond {model.most_states():.0e} states, t has to be in one factor that both "
            "rates share: write them so, or lower agents"
        )


def checked_seconds(model: RateModel, times: Floats, max_hours: float) -> float:
    """Estimate the time of the exact solution, and refuse more than `max_hours`."""
    check_agents(model)
    seconds = exact_seconds(model, times)
    if (hours := seconds / 3600) > min(max_hours, MOST_HOURS):
        insist = f", or raise max_hours to {math.ceil(hours)}" * (hours <= MOST_HOURS)
        raise AccuracyError(
            f"times: following the rates would take the exact solution about {hours:.2g} hours: "
            f"lower agents, ask for fewer or earlier times{insist}"
        )
    return seconds
