"""Quadratic costs on the warm simplex method, exactly.

Tangents stand in for each parabola. The linear program's basis then says which limits bind, and with those
as equations, one linear system gives the quadratic optimum and its duals. If that point keeps the other
limits and its duals have the right signs, it is the optimum. If not, more tangents lead to a better basis.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_drcc.core.columns import sums
from pp_drcc.core.program import Answer, Program, Variables
from pp_drcc.core.solvers.base import Deadline, SolverFailure
from pp_drcc.core.solvers.highs import Highs
from pp_drcc.validation import Bools, Floats, Ints

_FIRST_TANGENTS = np.linspace(0, 1, 5)
_FAR = 10.0  # where the first tangents end if a variable has no bound
_MOST_STEPS = 100
_DENSE_UP_TO = 80
_PRIMAL_TOLERANCE, _DUAL_TOLERANCE, _GAP_TOLERANCE = 2e-9, 1e-7, 2e-9


class QuadraticHighs(Highs):
    def __init__(self, program: Program, name: str, deadline: Deadline) -> None:
        super().__init__(program, name, deadline)
        self._curved = np.zeros(0, dtype=int)
        self._paid = np.zeros(0, dtype=int)
        """The column that is at least each of a curved column's tangents."""
        self._tangents = np.zeros(0, dtype=int)

    def solve(self) -> Answer:
        self._add_first_tangents()
        program = self.program
        for _ in range(_MOST_STEPS):
            linear = super().solve()
            if not program.cost_weight or not len(self._curved):
                return linear
            at = linear.x[self._curved]
            gap = program.square_cost[self._curved] * at**2 - linear.x[self._paid]
            loose = np.flatnonzero(gap > _GAP_TOLERANCE)
            if self.may_be_rough:
                self._add_tangents(loose, at[loose])
                return linear
            basic, binding = self.basis()
            basic[self._paid], binding[self._tangents] = False, False
            quadratic, is_optimal = _optimum_on_face(
                program, linear, basic, binding, self._tangents, self._paid
            )
            if is_optimal:
                return quadratic
            if not len(loose):
                return linear
            better = quadratic.x[self._curved].clip(program.lower[self._curved], program.upper[self._curved])
            # Two tangents meet half-way, so these put a corner at the better point.
            self._add_tangents(loose, at[loose])
            moved = np.flatnonzero(program.square_cost[self._curved] * (better - at) ** 2 > _GAP_TOLERANCE)
            step = (better - at)[moved].clip(-_FAR, _FAR)
            for share in (0.9, 1.1):
                self._add_tangents(moved, at[moved] + share * step)
        raise SolverFailure("HIGHS's tangents do not close in on the quadratic costs")

    def _add_first_tangents(self) -> None:
        program = self.program
        if len(new := np.setdiff1d(np.flatnonzero(program.square_cost), self._curved, assume_unique=True)):
            which = len(self._curved) + np.arange(len(new))
            self._curved = np.append(self._curved, new)
            self._paid = np.append(self._paid, program.variables(len(new), lower=0, cost=1.0).columns)
            lower, upper = program.lower[new], program.upper[new]
            lower = np.where(lower > -np.inf, lower, np.minimum(upper, 0) - _FAR)
            upper = np.where(upper < np.inf, upper, np.maximum(lower, 0) + _FAR)
            points = lower + np.outer(_FIRST_TANGENTS, upper - lower)
            self._add_tangents(np.tile(which, len(points)), points.ravel())

    def _add_tangents(self, which: Ints, at: Floats) -> None:
        """paid >= square_cost (2 at x - at²)"""
        x, paid = Variables(self._curved[which]), Variables(self._paid[which])
        square = self.program.square_cost[x.columns]
        rows = self.program.at_most(x.times(2 * square * at) - paid.times(), square * at**2)
        self._tangents = np.append(self._tangents, rows)


def _optimum_on_face(
    program: Program, linear: Answer, moving: Bools, binding: Bools, ignored: Ints, paid: Ints
) -> tuple[Answer, bool]:
    """The optimum if only `moving` columns move and `binding` rows stay, and whether it is the true one."""
    row, column, weight = program.matrix()
    cost, square, x = program.linear_objective, program.square_objective, linear.x.copy()
    n_moving, size = int(moving.sum()), int(moving.sum() + binding.sum())
    inside = binding[row] & moving[column]
    i, j = n_moving + (np.cumsum(binding) - 1)[row[inside]], (np.cumsum(moving) - 1)[column[inside]]
    each = np.arange(n_moving)
    values = np.concatenate([2 * square[moving], weight[inside], weight[inside]])
    right = np.append(-(cost + 2 * square * x)[moving], np.zeros(size - n_moving))
    try:
        step = _solved(np.concatenate([each, i, j]), np.concatenate([each, j, i]), values, right)
    except (RuntimeError, np.linalg.LinAlgError):
        return linear, False
    x[moving] += step[:n_moving]
    duals = np.zeros(program.n_rows)
    duals[binding] = -step[n_moving:]
    reduced = cost + 2 * square * x - sums(column, weight * duals[row], len(x))

    activity = sums(row, weight * x[column], len(duals))
    activity[ignored] = program.row_upper[ignored]
    touched = np.ones(len(x), dtype=bool)
    touched[paid] = False
    is_optimal = _is_complementary(
        x[touched], reduced[touched], program.lower[touched], program.upper[touched]
    ) and _is_complementary(activity, duals, program.row_lower, program.row_upper)
    return Answer(x, duals, reduced), is_optimal


def _solved(rows: Ints, columns: Ints, values: Floats, right: Floats) -> Floats:
    """A square system, with one step of refinement. A small one is quicker dense."""
    if (size := len(right)) <= _DENSE_UP_TO:
        matrix = sums(rows * size + columns, values, size * size).reshape(size, size)
        solve: Callable[[Floats], Floats] = partial(np.linalg.solve, matrix)
    else:
        matrix = sparse.csc_array((values, (rows, columns)), shape=(size, size))
        solve = splu(matrix).solve
    step = solve(right)
    return step + solve(right - matrix @ step)


def _is_complementary(value: Floats, dual: Floats, lower: Floats, upper: Floats) -> bool:
    """Each value is within its bounds, and at the one that its dual presses it to."""
    above, below = value - lower, upper - value
    keeps = np.minimum(above, below) >= -_PRIMAL_TOLERANCE
    rests = np.where(dual > 0, above, below) <= 10 * _PRIMAL_TOLERANCE
    return bool((keeps & (rests | (np.abs(dual) <= _DUAL_TOLERANCE))).all())
