"""Fixed steps through rates that change between the rows.

The solver adapts its steps to each law, which would make a likelihood slow, and rough in its
parameters. So the steps are chosen for one model, and then stay.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nvmwf.core.exact.time_dependent.pieces import Pieces, pieces_of, roughness
from nvmwf.core.exact.time_dependent.radau import NODES
from nvmwf.core.models.base import Model
from nvmwf.core.models.typed import RateModel
from nvmwf.core.support.arrays import Floats, Ints
from nvmwf.core.support.errors import AccuracyError
from nvmwf.fitting.jumps import LOCATED, jump_times
from nvmwf.fitting.likelihood.timeline.stages import Gaps, Timeline, first_instants

_SNAPSHOTS = 9  # instants at which the rates' features are looked for
_INSET = 1e-9  # of a step: its last rates are taken so much before a jump at its end
_UNSEEN = 1e-3  # the events that a kink or a pulse may hide in one piece, over their spread
_MOST_CUTS = 200_000  # with more, the search for them would seem to hang


class Spacing(NamedTuple):
    """The gaps are cut at the `cuts` and the jumps, and each piece into equal `steps`."""

    cuts: Floats = np.empty(0)
    steps: int = 2

    @classmethod
    def of(cls, model: Model, gaps: Gaps, states: Ints | None = None) -> "Spacing":
        """Cut until the rates of a few states are smooth, and those of `states` nearly so."""
        assert isinstance(model, RateModel)
        pieces = pieces_of(model, gaps.end, begin=float(gaps.begin.min()))
        cuts = [pieces.begin]
        while states is not None and pieces.begin.size:
            pieces = pieces.chosen(_unseen_events(model, states, pieces) > _UNSEEN).halved()
            cuts.append(pieces.begin[1::2])
            if sum(map(len, cuts)) > _MOST_CUTS:
                raise AccuracyError(
                    "model: a kink or a jump passes through too many states to follow: "
                    "smooth it, as with tanh, or fit fewer rows"
                )
        return cls(np.concatenate(cuts))


def _unseen_events(model: RateModel, states: Ints, pieces: Pieces) -> Floats:
    length = (pieces.end - pieces.begin)[:, None]
    spread = 1 + np.sqrt(length * np.add(*model.rates_at(states, pieces.middle[:, None])))
    return np.asarray((length * roughness(model, states, pieces) / spread).max(axis=1))


@dataclass(frozen=True, eq=False)
class FixedSteps(Timeline):
    """Row i has the steps from `offset`[i] to `offset`[i + 1]. Step j has the instants from 3 j."""

    lengths: Floats
    offset: Ints

    @classmethod
    def of(
        cls, model: Model, gaps: Gaps, spacing: Spacing, backwards: bool = False
    ) -> "FixedSteps":
        """The nodes of steps that go `backwards` are mirrored in time."""
        cuts = np.union1d(spacing.cuts, jump_times(model, gaps.begin.min(), gaps.end.max()))
        first, last = cuts.searchsorted(gaps.begin, "right"), cuts.searchsorted(gaps.end)
        counts = (last - first + 1) * (gaps.end > gaps.begin)
        offset, row = np.append(0, np.cumsum(counts)), np.repeat(np.arange(counts.size), counts)
        cut = first[row] + np.arange(row.size) - offset[row]  # the one that follows each piece
        edges = np.concatenate([[-np.inf], cuts, [np.inf]])
        begin, end = (
            np.maximum(edges[cut], gaps.begin[row]),
            np.minimum(edges[cut + 1], gaps.end[row]),
        )

        lengths = (end - begin) / spacing.steps
        shares = (np.arange(spacing.steps)[:, None] + NODES).ravel()
        shares = spacing.steps - shares[::-1] if backwards else shares
        inset = np.maximum(10 * LOCATED * np.maximum(abs(begin), abs(end)), _INSET * lengths)
        inset = np.minimum(inset, lengths / 2)
        nodes = np.clip(begin + np.outer(shares, lengths), begin + inset, end - inset).T.ravel()

        of_row = np.zeros(counts.size, np.int64)
        of_row[gaps.stationary] = nodes.size + np.arange(gaps.stationary.size)
        instants = np.append(nodes, first_instants(model, gaps))
        return cls(model, instants, of_row, lengths.repeat(spacing.steps), offset * spacing.steps)

    def snapshots(self) -> list[Model]:
        if not self.instants.size:  # no row comes after a gap
            return [self.model.at_time(0.0)]
        order = self.instants.argsort()
        evenly = np.linspace(self.instants.min(), self.instants.max(), _SNAPSHOTS + 1)[1:]
        return [*map(self.snapshot, order[self.instants[order].searchsorted(evenly)].tolist())]
