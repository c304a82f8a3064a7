"""A program as the functions and derivatives that an interior-point solver asks for."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pp_drcc.core.columns import sums
from pp_drcc.core.program import ABSENT, Answer, Program
from pp_drcc.core.solvers.base import MasterInfeasible
from pp_drcc.validation import Floats, Ints

_ROUNDING = 1e-10
_DAMPING = 1e-8
"""On the Hessian's diagonal. Two unlimited units at one node would make it singular. The optimum stays."""


class Pattern:
    """Where a list of entries falls in a matrix stored by columns. Those in an `ABSENT` row are left out."""

    def __init__(self, rows: Ints, columns: Ints, shape: tuple[int, int]) -> None:
        self.shape, beyond = shape, shape[0] * shape[1]
        keys = np.where(rows == ABSENT, beyond, columns * shape[0] + rows)
        keys, self._places = np.unique(keys, return_inverse=True)
        self.columns, self.rows = np.divmod(keys[keys < beyond], shape[0])
        self.column_starts = np.searchsorted(self.columns, np.arange(shape[1] + 1))

    def filled(self, values: list[Floats]) -> Floats:
        return sums(self._places, np.concatenate(values), len(self.rows))[: len(self.rows)]


class SmoothProgram:
    """It keeps only `rows`. A linear row with one free variable becomes a bound, which costs far less."""

    def __init__(self, program: Program) -> None:
        self.terms, self.n_rows, n = program.nonlinear, program.n_rows, program.n_columns
        self.linear, self.square = program.linear_objective, program.square_objective
        row, column, weight = program.matrix()
        self.matrix = sparse.csr_array((weight, (row, column)), shape=(self.n_rows, n))
        self.lower, self.upper = program.lower.copy(), program.upper.copy()
        self.rows = self._turn_rows_into_bounds(program)
        self.row_lower, self.row_upper = program.row_lower[self.rows], program.row_upper[self.rows]

        position = np.full(self.n_rows, ABSENT)
        position[self.rows] = np.arange(len(self.rows))
        self._entries = entries = self.matrix.tocoo()
        row, column = np.hstack(
            [(entries.row, entries.col), *(each.jacobian_places() for each in self.terms)]
        )
        self.jacobian_pattern = Pattern(position[row], column, (len(self.rows), n))
        pairs = np.hstack([(np.arange(n),) * 2, *(each.hessian_places() for each in self.terms)])
        self.hessian_pattern = Pattern(pairs.min(axis=0), pairs.max(axis=0), (n, n))

    def _turn_rows_into_bounds(self, program: Program) -> Ints:
        """Returns the rows that remain."""
        is_fixed = program.lower == program.upper
        constant = self.matrix @ np.where(is_fixed, program.lower, 0.0)
        free = self.matrix @ sparse.diags_array(1.0 - is_fixed, format="csr")
        free.eliminate_zeros()
        count = np.diff(free.indptr)
        for each in self.terms:
            count[each.rows] = 2
        room = np.array([program.row_lower - constant, program.row_upper - constant])

        single = np.flatnonzero((count == 1) & program.is_in_force)
        column, weight = free.indices[free.indptr[single]], free.data[free.indptr[single]]
        bounds = np.sort(room[:, single] / weight, axis=0)
        np.maximum.at(self.lower, column, bounds[0])
        np.minimum.at(self.upper, column, bounds[1])
        # For each variable's lower and upper bound: the row that sets it, and its weight there.
        self._setter, self._weight = np.full((2, len(is_fixed)), ABSENT), np.ones((2, len(is_fixed)))
        for side, tightest in enumerate((self.lower, self.upper)):
            sets = (bounds[side] == tightest[column]) & np.isfinite(bounds[side])
            self._setter[side, column[sets]], self._weight[side, column[sets]] = single[sets], weight[sets]

        gaps = np.concatenate([self.lower - self.upper, room[0, count == 0], -room[1, count == 0]])
        if gaps.max() > _ROUNDING:
            raise MasterInfeasible("two limits contradict each other")
        self.upper = np.where(self.upper - self.lower < _ROUNDING, self.lower, self.upper)
        return np.flatnonzero((count > 1) & program.is_in_force)

    def objective(self, x: Floats) -> float:
        return float((self.linear + self.square * x) @ x)

    def gradient(self, x: Floats) -> Floats:
        return self.linear + 2 * self.square * x

    def row_values(self, x: Floats) -> Floats:
        values = self.matrix @ x
        for each in self.terms:
            values += sums(each.rows.ravel(), each.values(x).ravel(), self.n_rows)
        return values[self.rows]

    def infeasibility(self, x: Floats) -> float:
        values = self.row_values(x)
        beyond = self.row_lower - values, values - self.row_upper, self.lower - x, x - self.upper
        return float(np.concatenate(beyond).max(initial=0))

    def jacobian(self, x: Floats) -> Floats:
        return self.jacobian_pattern.filled([self._entries.data, *(each.jacobian(x) for each in self.terms)])

    def hessian(self, x: Floats, objective_weight: Floats, row_weights: Floats) -> Floats:
        """The upper triangle of the weighted sum of the objective's and the rows' second derivatives."""
        weights = self._of_all_rows(row_weights)
        of_rows = (each.hessian(x, weights[each.rows]) for each in self.terms)
        return self.hessian_pattern.filled([2 * objective_weight * self.square + _DAMPING, *of_rows])

    def _of_all_rows(self, values: Floats) -> Floats:
        return sums(self.rows, values, self.n_rows)

    def reduced_answer(self, x: Floats, duals: Floats) -> Answer:
        """From the duals of `rows`. A row that became a bound has its dual in its variable's."""
        pattern = self.jacobian_pattern
        pull = sums(pattern.columns, self.jacobian(x) * duals[pattern.rows], len(x))
        return Answer(x, self._of_all_rows(duals), self.gradient(x) - pull)

    def restored(self, reduced: Answer) -> Answer:
        """The answer to the program itself."""
        pressed = (reduced.column_duals < 0).astype(int), np.arange(len(reduced.x))
        setter, moved = self._setter[pressed], reduced.column_duals / self._weight[pressed]
        by_row = setter != ABSENT
        row_duals = reduced.row_duals + sums(setter[by_row], moved[by_row], self.n_rows)
        return Answer(reduced.x, row_duals, np.where(by_row, 0.0, reduced.column_duals))
