"""Which solver to call, with which settings, and what its answer means."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import cvxpy as cp

from pp_drcc.validation import InputError, suggestion

# Tighter than the defaults, since the result is checked in MW whatever the solver says of it.
_SETTINGS: dict[str, dict[str, Any]] = {
    "HIGHS": {
        "presolve": "off",
        "simplex_scale_strategy": 0,
        "primal_feasibility_tolerance": 1e-9,
        "dual_feasibility_tolerance": 1e-8,
        "small_matrix_value": 1e-12,
    },
    # Its active-set method reports an error where it misses a tolerance, so this one is wider.
    "HIGHS quadratic": {"small_matrix_value": 1e-12, "qp_iteration_limit": 20_000},
    "CLARABEL": {
        "tol_feas": 1e-10,
        "tol_gap_abs": 1e-10,
        "tol_gap_rel": 1e-10,
        "direct_solve_method": "qdldl",
    },
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iters": 200_000},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 200_000},
}
_WITHOUT_CONES = {
    "HIGHS",
    "OSQP",
    "SCIPY",
    "GLPK",
    "GLPK_MI",
    "GLOP",
    "PDLP",
    "CBC",
    "PIQP",
    "PROXQP",
    "DAQP",
}


class SolverFailure(Exception):
    """No checked solution was reached, and nothing says that none exists."""


class OutOfIterations(SolverFailure):
    pass


class MasterInfeasible(SolverFailure):
    pass


class MasterUnbounded(SolverFailure):
    pass


@dataclass(frozen=True)
class Method:
    solver: str
    conic: bool


@cache
def _installed() -> list[str]:
    return list(cp.installed_solvers())


def check_choice(solver: Any, cuts: Any) -> None:
    if not isinstance(cuts, str) or cuts not in ("auto", "soc", "linear"):
        raise InputError(f"cuts must be 'auto', 'soc' or 'linear', not {cuts!r}.")
    if solver is None:
        return
    if not isinstance(solver, str) or solver.upper() not in _installed():
        raise InputError(
            f"Solver {solver!r} is not an installed cvxpy solver. {suggestion(solver, _installed())}"
        )
    if cuts == "soc" and solver.upper() in _WITHOUT_CONES:
        raise InputError(f"{solver} takes no second-order cones. Use cuts='linear', or solver='CLARABEL'.")


def methods(solver: str | None, cuts: str, *, quadratic: bool) -> list[Method]:
    """What to try, in order. A solver that the user names is the only one."""
    if solver is not None:
        names = [solver.upper()]
    elif cuts == "soc":
        names = ["CLARABEL", "SCS"]
    else:
        names = ["CLARABEL", "HIGHS", "SCS"] if quadratic else ["HIGHS", "CLARABEL", "SCS"]
    return [Method(name, cuts == "soc" or (cuts == "auto" and name not in _WITHOUT_CONES)) for name in names]


def takes_bounds(solver: str) -> bool:
    """Whether bounds on variables are cheaper for it than rows."""
    return solver == "HIGHS"


def call_solver(problem: cp.Problem, solver: str, *, quadratic: bool) -> None:
    settings = (quadratic and _SETTINGS.get(f"{solver} quadratic")) or _SETTINGS.get(solver, {})
    try:
        with warnings.catch_warnings():
            # cvxpy warns of inaccurate and ambiguous answers; the status below deals with both.
            warnings.simplefilter("ignore", UserWarning)
            problem.solve(solver=solver, **settings)
    except (cp.SolverError, ValueError) as error:
        raise SolverFailure(f"{solver} gave no answer") from error
    if "unbounded" in problem.status:
        raise MasterUnbounded(f"{solver} reports {problem.status}")
    if "infeasible" in problem.status:
        raise MasterInfeasible(f"{solver} reports {problem.status}")
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverFailure(f"{solver} reports {problem.status}")
