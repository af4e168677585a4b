"""The smallest possible bins of a lattice: a cell for each value, and one for each gap."""

from typing import NamedTuple

import numpy as np

from nvmwf.core.lattices.table import Lattice
from nvmwf.core.statistics.bins import StateAxis
from nvmwf.core.statistics.density_curve import Branches
from nvmwf.core.statistics.support import support_of
from nvmwf.core.support.arrays import Columns, Floats, Ints


class Cells(NamedTuple):
    values: Floats  # of the observable, in each row of the lattice
    branches: Branches | None
    borders: Floats  # on the axis
    cell_of_row: Ints
    apart: Ints  # the cells of the atoms and of the gaps, which no bin joins with another
    atoms: Columns  # the `position` of each, its value as `atom`, and whether it is `absorbed`

    @classmethod
    def of(cls, axis: StateAxis, lattice: Lattice, chances: Floats) -> "Cells":
        """`chances` are each row's largest probability at any time."""
        values, moves = lattice.values(axis.observable), lattice.up + lattice.down > 0
        of_rows = axis.positions(lattice.count, lattice.agents)
        positions, ranks = np.unique(of_rows, return_inverse=True)
        support = support_of(values, lattice.count, moves, chances, ranks, axis.observable.in_paper)
        borders = support.borders(positions, axis.borders(positions))
        cell_of_rank = np.searchsorted(borders, positions) - 1

        is_trap, ends = np.bincount(ranks, moves) == 0, ranks[[0, -1]]
        single = np.union1d(np.flatnonzero(support.atoms), ends[is_trap[ends]])
        atoms = {
            "position": positions[single],
            "atom": np.array([np.median(values[ranks == rank]) for rank in single]),
            "absorbed": is_trap[single],
        }
        apart = np.append(cell_of_rank[single], cell_of_rank[:-1][support.gaps] + 1)
        return cls(values, support.branches, borders, cell_of_rank[ranks], apart, atoms)

    @property
    def fixed(self) -> Floats:
        """The borders that every histogram has."""
        return np.asarray(self.borders[np.union1d(self.apart, self.apart + 1)])

    def with_fixed(self, borders: Floats) -> Floats:
        """Put the atoms and the gaps among the `borders` of another lattice."""
        is_apart = np.isin(np.searchsorted(self.borders, borders) - 1, self.apart)
        return np.union1d(borders[~is_apart], self.fixed)

    def masses(self, law: Floats) -> Floats:
        return np.asarray(np.bincount(self.cell_of_row, law, self.borders.size - 1))

    def atom_columns(self, edges: Floats) -> Columns:
        """Mark the bins of the atoms with their value, and those in which all states absorb."""
        rows = np.searchsorted(edges, self.atoms["position"]) - 1
        absorbed, value = np.zeros(edges.size - 1, bool), np.full(edges.size - 1, np.nan)
        absorbed[rows], value[rows] = self.atoms["absorbed"], self.atoms["atom"]
        return {"absorbed": absorbed, "atom": value}
