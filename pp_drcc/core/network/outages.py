"""Flows after an outage, as weighted sums of the flows before it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_drcc.core.network.grid import Grid
from pp_drcc.validation import Bools, Floats, InputError, Ints

INTACT = -1
"""In place of an outage's number: the grid with nothing out."""

_BLOCK_ENTRIES = 400_000
_KEPT_ENTRIES = 40_000_000


@dataclass(frozen=True, eq=False)
class Outages:
    """Row k of `branches` holds the branches that outage k removes, padded with -1."""

    grid: Grid
    branches: Ints
    _kept: dict[int, Floats] = field(default_factory=dict, repr=False)
    _largest: dict[int, Floats] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.branches)

    @property
    def _step(self) -> int:
        return max(8, _BLOCK_ENTRIES // max(len(self.grid.start), 1))

    def blocks(self) -> Iterator[tuple[Ints, Floats]]:
        """Outage numbers and their distribution factors, shaped (branch, outage, removed branch)."""
        for first in range(0, len(self), self._step):
            numbers = np.arange(first, min(first + self._step, len(self)))
            factors = self._kept[first] if first in self._kept else self._factors(numbers)
            if first * len(self.grid.start) < _KEPT_ENTRIES:
                self._kept[first] = factors
            yield numbers, factors

    def largest_factors(self, first: int, factors: Floats) -> Floats:
        """For each branch, the most that it takes over of an outage in the block that starts at `first`."""
        if first not in self._largest:
            self._largest[first] = np.abs(factors).sum(axis=2).max(axis=1)
        return self._largest[first]

    def terms(self, branch: Ints, outage: Ints) -> tuple[Ints, Floats]:
        """Each branch's flow under its outage, as a row of branches and a row of their weights."""
        if not len(self):
            return branch[:, None], np.ones((len(branch), 1))
        weights = np.zeros((len(branch), 1 + self.branches.shape[1]))
        weights[:, 0] = 1
        terms = np.repeat(branch[:, None], weights.shape[1], axis=1)
        firsts = np.where(outage == INTACT, -1, outage - outage % self._step)
        for first in np.unique(firsts[firsts >= 0]):
            here = firsts == first
            if first in self._kept:
                factors, position = self._kept[first], outage[here] - first
            else:
                numbers, position = np.unique(outage[here], return_inverse=True)
                factors = self._factors(numbers)
            weights[here, 1:], terms[here, 1:] = factors[branch[here], position], self.branches[outage[here]]
        return terms, weights

    def _factors(self, numbers: Ints) -> Floats:
        removed = self.branches[numbers]
        each, width = np.arange(len(numbers))[:, None], removed.shape[1]
        across = self.grid.transfer(self.grid.incidence[removed.ravel() % len(self.grid.start)].T.toarray())
        across = across.reshape(-1, *removed.shape) * (removed >= 0)
        bypassing = np.eye(width) - across[removed, each] * (removed >= 0)[:, :, None]
        if (np.abs(np.linalg.det(bypassing)) < 1e-13).any():
            raise InputError(
                "After one of the outages, negative reactances cancel the positive ones exactly."
            )
        factors = np.einsum("lki,kij->lkj", across, np.linalg.inv(bypassing))
        outage, slot = np.nonzero(removed >= 0)
        factors[removed[outage, slot], outage] = -np.eye(width)[slot]
        return factors


def splits_grid(grid: Grid, branches: Ints) -> Bools:
    """Whether removing each row of branches (padded with -1) leaves more islands than before."""
    if not len(branches):
        return np.zeros(0, dtype=bool)
    ends = list(map(tuple, np.sort([grid.start, grid.end], axis=0).T.tolist()))
    circuits = Counter(ends)
    blocks = nx.biconnected_components(nx.Graph(list(circuits)))
    bridges = {pair for block in blocks if circuits[pair := tuple(sorted(block))] == 1 and len(pair) == 2}
    splits = np.array([ends[branch] in bridges for branch in branches[:, 0].tolist()])
    for outage in np.flatnonzero((branches[:, 1:] >= 0).any(axis=1)):
        left = np.setdiff1d(np.arange(len(ends)), branches[outage])
        links = np.ones(len(left)), (grid.start[left], grid.end[left])
        graph = sparse.csr_matrix(links, shape=(grid.n_buses, grid.n_buses))
        splits[outage] = connected_components(graph, directed=False)[0] > grid.n_islands
    return splits
