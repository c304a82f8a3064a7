"""Any solver that cvxpy knows, from cold in each round. It is the way to second-order cones.

cvxpy's compile time grows with the number of expressions, not their size. So all variables are one vector
here, all equations one matrix, and so are all inequalities.
"""

from __future__ import annotations

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from pp_drcc.core.program import Answer, Program
from pp_drcc.core.solvers.base import MasterInfeasible, MasterUnbounded, Solver, SolverFailure
from pp_drcc.validation import Ints

# Tighter than the defaults, since the result is checked in MW whatever the solver says of it.
_SETTINGS: dict[str, dict[str, Any]] = {
    "CLARABEL": {
        "tol_feas": 1e-10,
        "tol_gap_abs": 1e-10,
        "tol_gap_rel": 1e-10,
        "direct_solve_method": "qdldl",
    },
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 200_000},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 200_000},
}
_TIME_LIMITS = {"CLARABEL": "time_limit", "SCS": "time_limit_secs", "OSQP": "time_limit"}


class ThroughCvxpy(Solver):
    def solve(self) -> Answer:
        program = self.program
        row, column, weight = program.matrix()
        matrix = sparse.csr_array((weight, (row, column)), shape=(program.n_rows, program.n_columns))
        # An interior-point method has no use for a variable without room, such as a hard limit's slack.
        moving = program.lower < program.upper
        idle_rows, idle_columns = _idle_definitions(program, matrix)
        moving[idle_columns], moving[0] = False, True
        fixed = np.where(program.lower == program.upper, program.lower, 0.0) * ~moving
        count = int(moving.sum())

        # Bounds are rows like any other, after the program's own.
        rows = sparse.csr_array(sparse.vstack([matrix[:, moving], sparse.identity(count)]))
        lower = np.append(program.row_lower - matrix @ fixed, program.lower[moving])
        upper = np.append(program.row_upper - matrix @ fixed, program.upper[moving])
        lower[idle_rows], upper[idle_rows] = -np.inf, np.inf
        cones = [np.concatenate(each) for each in zip(*program.cones, strict=True)] or np.zeros((4, 0), int)
        cone, inner, offset, rest = (each[upper[cones[0]] < np.inf] for each in cones)
        is_equation = lower == upper
        equal = np.flatnonzero(is_equation)
        below = np.setdiff1d(np.flatnonzero((upper < np.inf) & ~is_equation), cone)
        above = np.flatnonzero((lower > -np.inf) & ~is_equation)

        x, square = cp.Variable(count), program.square_objective[moving]
        objective = program.linear_objective[moving] @ x
        if square.any():
            objective += cp.QuadForm(x, cp.psd_wrap(sparse.diags(square, format="csc")))
        sides = sparse.vstack([-rows[below], rows[above]]), np.append(upper[below], -lower[above])
        constraints: dict[str, cp.Constraint] = {"equal": cp.Zero(rows[equal] @ x - upper[equal])}
        if len(sides[1]):
            constraints["sides"] = cp.NonNeg(sides[0] @ x + sides[1])
        if len(cone):
            stacked = sparse.vstack([-rows[cone], rows[inner], 0 * rows[inner]])
            parts = stacked @ x + np.concatenate([upper[cone], offset + (matrix @ fixed)[inner], rest])
            parts = cp.reshape(parts, (3, len(cone)), order="C")
            constraints["cones"] = cp.SOC(parts[0], parts[1:])
        self._call(cp.Problem(cp.Minimize(objective), list(constraints.values())))

        duals, values = np.zeros(len(upper)), fixed
        duals[equal], values[moving] = -constraints["equal"].dual_value, x.value
        if "sides" in constraints:
            duals[below] -= constraints["sides"].dual_value[: len(below)]
            duals[above] += constraints["sides"].dual_value[len(below) :]
        if "cones" in constraints:
            on_limit, on_norm = constraints["cones"].dual_value
            duals[cone], duals[inner] = -np.ravel(on_limit), np.reshape(on_norm, (2, -1))[0]
        duals, defining = duals[: program.n_rows], matrix[idle_rows]
        values[idle_columns] = (program.row_upper[idle_rows] - defining @ values) / defining[
            :, idle_columns
        ].diagonal()
        slope = program.linear_objective + 2 * program.square_objective * values
        return Answer(values, duals, slope - matrix.T @ duals)

    def _call(self, problem: cp.Problem) -> None:
        settings, left = dict(_SETTINGS.get(self.name, {})), self.deadline.seconds_left()
        if left < np.inf and self.name in _TIME_LIMITS:
            settings[_TIME_LIMITS[self.name]] = left
        try:
            with warnings.catch_warnings():
                # cvxpy warns of inaccurate and ambiguous answers; the status below deals with both.
                warnings.simplefilter("ignore", UserWarning)
                problem.solve(solver=self.name, **settings)
        except (cp.SolverError, ValueError) as error:
            raise SolverFailure(f"{self.name} gave no answer ({str(error).rstrip('.')})") from error
        finally:
            self.deadline.seconds_left()
        if "unbounded" in problem.status:
            raise MasterUnbounded(f"{self.name} reports {problem.status}")
        if "infeasible" in problem.status:
            raise MasterInfeasible(f"{self.name} reports {problem.status}")
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverFailure(f"{self.name} reports {problem.status}")
        if any(each.dual_value is None for each in problem.constraints):
            raise SolverFailure(f"{self.name} returns no duals, from which prices come")


def _idle_definitions(program: Program, matrix: sparse.csr_array) -> tuple[Ints, Ints]:
    """Equations that only define a free variable, and those variables. Dropped cuts leave such dense rows."""
    matters = program.is_in_force.copy()
    for limits, inner, *_ in program.cones:
        matters[inner] = matters[limits]
    entries = matrix.tocoo()
    row, column = (each[matters[entries.row] & (entries.data != 0)] for each in (entries.row, entries.col))
    is_free = np.isinf(program.lower) & np.isinf(program.upper) & (program.linear_objective == 0)
    is_free &= (program.square_objective == 0) & (np.bincount(column, minlength=len(is_free)) == 1)
    is_free[0] = False
    own = is_free[column] & (program.row_lower == program.row_upper)[row]
    rows, first = np.unique(row[own], return_index=True)
    return rows, column[own][first]
