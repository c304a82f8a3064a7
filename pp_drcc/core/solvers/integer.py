"""A program with binary variables, on HiGHS or on a solver that cvxpy knows. Square costs are ignored."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import MI_SOLVERS
from highspy import HighsModelStatus, SolutionStatus
from scipy import sparse

from pp_drcc.core.program import Program
from pp_drcc.core.solvers.base import Deadline, MasterInfeasible, SolverFailure
from pp_drcc.core.solvers.highs import Highs
from pp_drcc.validation import Floats, Ints

_OPTIONS: dict[str, Any] = {"output_flag": False, "mip_abs_gap": 1e-9}
# Where each solver takes its options, and their names for the gap and the time limit.
_NAMED = {
    "SCIPY": ("scipy_options", "mip_rel_gap", "time_limit"),
    "SCIP": ("scip_params", "limits/gap", "limits/time"),
    "GUROBI": (None, "MIPGap", "TimeLimit"),
    "CPLEX": ("cplex_params", "mip.tolerances.mipgap", "timelimit"),
    "MOSEK": ("mosek_params", "MSK_DPAR_MIO_TOL_REL_GAP", "MSK_DPAR_OPTIMIZER_MAX_TIME"),
}
_USUAL_GAP = 1e-4  # at which the others stop by default


@dataclass(frozen=True)
class Goal:
    """When to stop. Other solvers than HiGHS heed only the gap."""

    gap: float
    target: float
    """A cost that is good enough."""
    cutoff: float = np.inf
    """A cost above which answers are of no use."""
    start: Floats | None = None


@dataclass(frozen=True)
class IntegerAnswer:
    values: Floats
    """Of the binary variables, in the program's order."""
    bound: float


class _ColdHighs(Highs):
    def loaded(self) -> Any:
        """HiGHS with the whole program, and without the options that suit a warm simplex method."""
        self._update()
        self.highs.resetOptions()
        return self.highs


def takes_integers(solver: str | None) -> bool:
    return solver is None or solver.upper() in ("HIGHS", *MI_SOLVERS)


def solve_integers(
    program: Program, constant: float, solver: str, deadline: Deadline, goal: Goal
) -> IntegerAnswer:
    """At the deadline, the best answer so far."""
    binaries = np.flatnonzero(program.is_integer)
    if solver != "HIGHS":
        return _through_cvxpy(program, binaries, constant, solver, deadline, goal.gap)
    highs = _ColdHighs(program, solver, deadline).loaded()
    limits = {"mip_rel_gap": goal.gap, "objective_target": goal.target, "objective_bound": goal.cutoff}
    for option, value in (_OPTIONS | limits | {"time_limit": deadline.seconds_left()}).items():
        highs.setOptionValue(option, value)
    highs.changeObjectiveOffset(constant)
    if goal.start is not None:
        highs.setSolution(len(binaries), binaries.astype(np.int32), goal.start)
    highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if info.primal_solution_status == SolutionStatus.kSolutionStatusFeasible:
        return IntegerAnswer(np.array(highs.getSolution().col_value)[binaries].round(), info.mip_dual_bound)
    if status == HighsModelStatus.kTimeLimit:
        raise deadline.passed()
    # The relaxation has an optimum, so it cannot be unbounded.
    has_none = status in (
        HighsModelStatus.kInfeasible,
        HighsModelStatus.kUnboundedOrInfeasible,
        HighsModelStatus.kObjectiveBound,
    )
    raise (MasterInfeasible if has_none else SolverFailure)(
        f"HIGHS reports {highs.modelStatusToString(status)}"
    )


def _through_cvxpy(
    program: Program, binaries: Ints, constant: float, solver: str, deadline: Deadline, gap: float
) -> IntegerAnswer:
    row, column, weight = program.matrix()
    matrix = sparse.csr_array((weight, (row, column)), shape=(program.n_rows, program.n_columns))
    rows = sparse.csr_array(sparse.vstack([matrix, sparse.identity(program.n_columns)]))
    lower, upper = np.append(program.row_lower, program.lower), np.append(program.row_upper, program.upper)
    x, whole, one = cp.Variable(program.n_columns), cp.Variable(len(binaries), boolean=True), cp.Variable()
    constraints = [
        rows[lower > -np.inf] @ x >= lower[lower > -np.inf],
        rows[upper < np.inf] @ x <= upper[upper < np.inf],
        x[binaries] == whole,
        one
        == 1,  # cvxpy would keep a plain constant from the solver, whose gap is relative to the whole cost
    ]
    problem = cp.Problem(cp.Minimize(program.linear_objective @ x + constant * one), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of answers cut short, which the status shows too
            problem.solve(solver=solver, **_settings(solver, gap, deadline.seconds_left()))
    except (cp.SolverError, ValueError) as error:
        deadline.seconds_left()
        raise SolverFailure(f"{solver} gave no answer ({str(error).rstrip('.')})") from error
    if whole.value is None:
        deadline.seconds_left()
        failure = MasterInfeasible if "infeasible" in problem.status else SolverFailure
        raise failure(f"{solver} reports {problem.status}")
    proven = (gap if solver in _NAMED else _USUAL_GAP) if problem.status == cp.OPTIMAL else np.inf
    return IntegerAnswer(whole.value.round(), problem.value - proven * max(abs(problem.value), 1e-12))


def _settings(solver: str, gap: float, seconds: float) -> dict[str, Any]:
    if solver not in _NAMED:
        return {}
    group, gap_name, time_name = _NAMED[solver]
    settings = {gap_name: gap} | ({time_name: seconds} if seconds < np.inf else {})
    return {group: settings} if group else settings
