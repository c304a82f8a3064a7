"""Ipopt, for programs with nonlinear rows. It finds a local optimum, and goes on from its last one.

casadi serves only to reach Ipopt. The derivatives are NumPy's, so there are no expressions to build.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from pp_drcc.core.program import Answer, Program
from pp_drcc.core.solvers.base import Deadline, MasterInfeasible, MasterUnbounded, Solver, SolverFailure
from pp_drcc.core.solvers.smooth import Pattern, SmoothProgram
from pp_drcc.validation import Floats, import_extra

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_iter": 5,
    "bound_relax_factor": 0.0,
    "max_iter": 300,
    "expect_infeasible_problem": "yes",
}
# Measured on PGLib's cases: these save MUMPS a quarter of its time.
_QUICK = {
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
_CAREFUL = {"mu_strategy": "adaptive"}
_FAILURES = {"Infeasible_Problem_Detected": MasterInfeasible, "Diverging_Iterates": MasterUnbounded}


class Ipopt(Solver):
    """It leaves each answer in the program's `start` and `start_dual`, where others may update it."""

    def __init__(self, program: Program, name: str, deadline: Deadline) -> None:
        super().__init__(program, name, deadline)
        self._first_start = program.start.copy()
        self._bound_duals: Floats | None = None

    def solve(self) -> Answer:
        program, smooth = self.program, SmoothProgram(self.program)

        def padded(values: Floats) -> Floats:
            return np.pad(values, (0, program.n_columns - len(values)))

        if self._bound_duals is not None:
            last = Answer(program.start, program.start_dual, padded(self._bound_duals))
            with suppress(SolverFailure):
                return self._solve_from(smooth, last, _QUICK | _warm_options(smooth.infeasibility(last.x)))
        first = Answer(padded(self._first_start), np.zeros(program.n_rows), np.zeros(program.n_columns))
        try:
            return self._solve_from(smooth, first, _QUICK)
        except (MasterInfeasible, MasterUnbounded):
            raise
        except SolverFailure:
            return self._solve_from(smooth, first, _CAREFUL)

    def _solve_from(self, smooth: SmoothProgram, start: Answer, options: dict[str, Any]) -> Answer:
        options = _OPTIONS | options | {"max_wall_time": min(self.deadline.seconds_left(), 1e20)}
        status, x, duals = _call(smooth, start, options)
        if status not in ("Solve_Succeeded", "Solved_To_Acceptable_Level"):
            self.deadline.seconds_left()
            raise _FAILURES.get(status, SolverFailure)(f"Ipopt ends with {status}")
        reduced = smooth.reduced_answer(x, duals)
        self.program.start[:], self.program.start_dual[:] = x, reduced.row_duals
        self._bound_duals = reduced.column_duals
        return smooth.restored(reduced)


def _warm_options(infeasibility: float) -> dict[str, Any]:
    """The more the last answer now violates, the farther from the bounds the search has to begin."""
    mu = float(np.clip(1e-2 * infeasibility, 1e-9, 1e-3))
    pushes = {f"warm_start_{name}_push": mu for name in ("bound", "slack_bound", "mult_bound")}
    return {"warm_start_init_point": "yes", "mu_init": mu, "max_iter": 150, **pushes}


def _call(smooth: SmoothProgram, start: Answer, options: dict[str, Any]) -> tuple[str, Floats, Floats]:
    """Ipopt's status, its point, and the duals of the rows that it was given."""
    casadi, function = import_extra("casadi", "ac"), _function_type()
    dense, n, m = casadi.Sparsity.dense, len(smooth.lower), len(smooth.rows)
    interruptions: list[BaseException] = []

    def sparsity(pattern: Pattern) -> Any:
        return casadi.Sparsity(*pattern.shape, pattern.column_starts.tolist(), pattern.rows.tolist())

    point, objective = {"x": dense(n), "p": dense(0)}, (dense(1), smooth.objective)
    rows = dense(m), smooth.row_values
    # casadi holds no reference to these, so they must outlive the call.
    problem = function(point, {"f": objective, "g": rows}, interruptions)
    derivatives = {
        "grad_f": function(point, {"f": objective, "grad": (dense(n), smooth.gradient)}, interruptions),
        "jac_g": function(
            point, {"g": rows, "jac": (sparsity(smooth.jacobian_pattern), smooth.jacobian)}, interruptions
        ),
        "hess_lag": function(
            point | {"lam_f": dense(1), "lam_g": dense(m)},
            {"hess": (sparsity(smooth.hessian_pattern), smooth.hessian)},
            interruptions,
        ),
    }
    quiet = {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
    solver = casadi.nlpsol("program", "ipopt", problem, derivatives | quiet | {"ipopt": options})
    with np.errstate(all="ignore"):
        found = solver(
            x0=start.x,
            lam_x0=-start.column_duals,
            lam_g0=-start.row_duals[smooth.rows],
            lbx=smooth.lower,
            ubx=smooth.upper,
            lbg=smooth.row_lower,
            ubg=smooth.row_upper,
        )
    if interruptions:
        raise interruptions[0]
    return solver.stats()["return_status"], found["x"].full().ravel(), -found["lam_g"].full().ravel()


@cache
def _function_type() -> Any:
    """The class of casadi functions that call NumPy. It can be defined only once casadi is imported."""
    casadi = import_extra("casadi", "ac")

    class Function(casadi.Callback):  # type: ignore[name-defined]
        def __init__(
            self,
            inputs: dict[str, Any],
            outputs: dict[str, tuple[Any, Callable[..., Any]]],
            interruptions: list[BaseException],
        ) -> None:
            super().__init__()
            self.inputs, self.outputs = list(inputs.items()), list(outputs.items())
            self.interruptions = interruptions
            self.construct("function", {})

        def get_n_in(self) -> int:
            return len(self.inputs)

        def get_n_out(self) -> int:
            return len(self.outputs)

        def get_name_in(self, number: int) -> str:
            return self.inputs[number][0]

        def get_name_out(self, number: int) -> str:
            return self.outputs[number][0]

        def get_sparsity_in(self, number: int) -> Any:
            return self.inputs[number][1]

        def get_sparsity_out(self, number: int) -> Any:
            return self.outputs[number][1][0]

        def has_eval_buffer(self) -> bool:
            return True

        def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
            """Ipopt would swallow an exception, such as Ctrl-C. It is kept, and NaN makes Ipopt give up."""
            for result, (_, (_, compute)) in zip(results, self.outputs, strict=True):
                if result is not None:
                    try:
                        given = (np.frombuffer(each or b"") for each in (arguments[0], *arguments[2:]))
                        np.frombuffer(result)[:] = np.nan if self.interruptions else compute(*given)
                    except BaseException as error:
                        self.interruptions.append(error)
            return 0

    return Function
