"""Bounds on what the rates may do between the times at which a step looks at them."""

import numpy as np

from nvmwf.core.exact.time_dependent.pieces import Pieces, roughness
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats

SMOOTH = np.empty((0, 0))
_ENTRIES = 2**12  # of a table: with fewer, NumPy's overhead takes most of the time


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
