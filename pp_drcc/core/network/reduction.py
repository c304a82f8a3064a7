"""A speed device: Kron's reduction of a DC grid, as far as it keeps the equations short."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from pp_drcc.core.network.grid import Grid
from pp_drcc.validation import Bools

_MOST_NEIGHBOURS = 6
_LEAST_GAIN = 0.03


@dataclass(frozen=True)
class ReducedGrid:
    """For changes of injection at any bus, with angles at the kept buses alone:

    susceptance @ angles = gathering @ injection
    flows = by_angle @ angles + by_injection @ injection
    """

    susceptance: sparse.csr_array
    gathering: sparse.csr_array
    by_angle: sparse.csr_array
    by_injection: sparse.csr_array


_KNOWN: WeakKeyDictionary[Grid, ReducedGrid] = WeakKeyDictionary()


def reduced(grid: Grid) -> ReducedGrid:
    if grid not in _KNOWN:
        _KNOWN[grid] = _reduced(grid)
    return _KNOWN[grid]


def _reduced(grid: Grid) -> ReducedGrid:
    """Susceptances are divided by their median, which makes angles about as large as flows."""
    to_flows = _diagonal(grid.susceptance / np.median(np.abs(grid.susceptance))) @ grid.incidence
    # All angles are `spread @ kept angles + local @ injection`.
    spread = _diagonal(np.ones(grid.n_buses))[:, np.setdiff1d(np.arange(grid.n_buses), grid.reference)]
    local = sparse.csr_array((grid.n_buses, grid.n_buses))
    matrix = sparse.csr_array(spread.T @ grid.incidence.T @ to_flows @ spread)
    while matrix.shape[0] and (leaving := _few_neighbours(matrix)).mean() > _LEAST_GAIN:
        gone, kept = np.flatnonzero(leaving), np.flatnonzero(~leaving)
        inverse, identity = _diagonal(1 / matrix.diagonal()[gone]), _diagonal(np.ones(len(leaving)))
        step = identity[:, kept] - identity[:, gone] @ inverse @ matrix[gone][:, kept]
        local = local + spread[:, gone] @ inverse @ spread[:, gone].T
        spread, matrix = spread @ step, sparse.csr_array(matrix[kept] @ step)
    parts = matrix, spread.T, to_flows @ spread, to_flows @ local
    return ReducedGrid(*map(sparse.csr_array, parts))


def _few_neighbours(matrix: sparse.csr_array) -> Bools:
    """Buses with few neighbours, no two of them adjacent, and none whose reactances nearly cancel."""
    count, size = np.diff(matrix.indptr), np.abs(matrix.diagonal())
    is_fit = (count <= _MOST_NEIGHBOURS + 1) & (size > 0.1 * abs(matrix).sum(axis=1))
    rank = np.where(is_fit, count + np.random.default_rng(0).random(len(count)), np.inf)
    return is_fit & (rank == np.minimum.reduceat(rank[matrix.indices], matrix.indptr[:-1]))


def _diagonal(values: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(values))
