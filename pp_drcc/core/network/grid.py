"""The DC network: one factorisation, from which flows and shift factors come on demand."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pp_drcc.core.columns import sums
from pp_drcc.core.network.base import AT_ONCE, Network
from pp_drcc.validation import Floats, InputError, Ints


@dataclass(frozen=True, eq=False)
class Grid(Network):
    """A branch carries `susceptance * (angle[start] - angle[end] - shift)` MW, with angles in radians.

    Its quantities are the branch flows. The angle of a reference bus is 0.
    """

    start: Ints
    end: Ints
    susceptance: Floats
    shift: Floats
    island: Ints
    reference: Ints

    def same_as(self, other: Grid) -> bool:
        return all(
            np.array_equal(getattr(self, each.name), getattr(other, each.name)) for each in fields(self)
        )

    def __getstate__(self) -> dict[str, object]:
        """A factorisation cannot be pickled; it is made again on demand."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def quantity_island(self) -> Ints:
        return self.island[self.start]

    @cached_property
    def incidence(self) -> sparse.csr_array:
        count = len(self.start)
        columns = np.column_stack([self.start, self.end]).ravel()
        layout = np.tile([1.0, -1.0], count), columns, np.arange(0, 2 * count + 1, 2)
        return sparse.csr_array(layout, shape=(count, self.n_buses))

    @cached_property
    def _factors(self) -> SuperLU:
        """The susceptance matrix, with each reference bus's row and column replaced by the identity's."""
        rows = np.concatenate([self.start, self.end, self.start, self.end])
        columns = np.concatenate([self.start, self.end, self.end, self.start])
        values = np.concatenate([self.susceptance] * 2 + [-self.susceptance] * 2)
        grounded = np.zeros(self.n_buses, dtype=bool)
        grounded[self.reference] = True
        kept = ~grounded[rows] & ~grounded[columns]
        rows, columns = (np.append(each[kept], self.reference).astype(np.int32) for each in (rows, columns))
        values = np.append(values[kept], np.ones(self.n_islands))
        matrix = sparse.csc_array((values, (rows, columns)), shape=(self.n_buses, self.n_buses))
        try:
            return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        except RuntimeError:
            raise InputError(
                "The net has no DC power flow: negative reactances cancel the positive ones exactly. "
                "Change one of the branches with a negative reactance."
            ) from None

    @property
    def fill(self) -> int:
        """The entries of its factorisation: the more meshed the grid, the more for each bus."""
        return int(self._factors.nnz)

    def _solve(self, injection: Floats) -> Floats:
        grounded = np.array(injection, dtype=float, order="F")
        grounded[self.reference] = 0
        return self._factors.solve(grounded)

    def leaving(self, flows: Floats) -> Floats:
        return sums(self.start, flows, self.n_buses) - sums(self.end, flows, self.n_buses)

    def power_flow(self, injection: Floats) -> tuple[Floats, Floats]:
        """Angles and flows, phase shifts included."""
        angles, flows = np.zeros(self.n_buses), -self.susceptance * self.shift
        # The second pass mends the rounding that very small reactances cause.
        for _ in range(2):
            step = self._solve(injection - self.leaving(flows))
            angles, flows = angles + step, flows + self.susceptance * (step[self.start] - step[self.end])
        return angles, flows

    def values(self, injection: Floats) -> Floats:
        return self.power_flow(injection)[1]

    def transfer(self, injections: Floats) -> Floats:
        angles = self._solve(injections)
        return ((angles[self.start] - angles[self.end]).T * self.susceptance).T

    def factors(self, terms: Ints, weights: Floats, buses: Ints) -> Floats:
        factors = np.empty((len(terms), len(buses)))
        for first in range(0, len(terms), AT_ONCE):
            block = slice(first, first + AT_ONCE)
            pull = np.zeros((self.n_buses, len(terms[block])))
            each, size = np.arange(pull.shape[1])[:, None], weights[block] * self.susceptance[terms[block]]
            np.add.at(pull, (self.start[terms[block]], each), size)
            np.add.at(pull, (self.end[terms[block]], each), -size)
            factors[block] = self._solve(pull)[buses].T
        return factors

    def weighted_factors(self, weights: Floats) -> Floats:
        return self._solve(self.leaving(self.susceptance * weights))
