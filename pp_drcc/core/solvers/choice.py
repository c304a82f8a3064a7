"""Which solvers to try, and with which kind of cut."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC, SOLVER_MAP_QP

from pp_drcc.core.program import Program
from pp_drcc.core.solvers.base import Deadline, Solver
from pp_drcc.core.solvers.ipopt import Ipopt
from pp_drcc.core.solvers.quadratic import QuadraticHighs
from pp_drcc.core.solvers.through_cvxpy import ThroughCvxpy
from pp_drcc.validation import InputError, suggestion


@dataclass(frozen=True)
class Method:
    solver: str
    conic: bool

    @property
    def is_warm(self) -> bool:
        """Whether it goes on from its last basis."""
        return self.solver == "HIGHS"

    def solver_of(self, program: Program, deadline: Deadline) -> Solver:
        if self == LOCAL:
            return Ipopt(program, self.solver, deadline)
        return (QuadraticHighs if self.is_warm else ThroughCvxpy)(program, self.solver, deadline)


LOCAL = Method("IPOPT (local)", conic=False)
"""The one method for nonlinear rows."""


@cache
def _installed() -> list[str]:
    return list(cp.installed_solvers())


def _takes_cones(solver: str) -> bool:
    return solver in SOLVER_MAP_CONIC and cp.SOC in SOLVER_MAP_CONIC[solver].SUPPORTED_CONSTRAINTS


def check_choice(solver: Any, cuts: Any) -> None:
    if not isinstance(cuts, str) or cuts not in ("auto", "soc", "linear"):
        raise InputError(f"cuts must be 'auto', 'soc' or 'linear', not {cuts!r}.")
    if solver is None:
        return
    if not isinstance(solver, str) or solver.upper() not in _installed():
        raise InputError(
            f"Solver {solver!r} is not an installed cvxpy solver. {suggestion(solver, _installed())}"
        )
    if cuts == "soc" and not _takes_cones(solver.upper()):
        raise InputError(f"{solver} takes no second-order cones. Use cuts='linear', or solver='CLARABEL'.")


def methods(solver: str | None, cuts: str, *, quadratic: bool) -> list[Method]:
    """What to try, in order. A solver that the user names is the only one."""
    if solver is None:
        names = ["CLARABEL", "SCS"] if cuts == "soc" else ["HIGHS", "CLARABEL", "SCS"]
    else:
        names = [solver.upper()]
        if quadratic and names[0] not in (*SOLVER_MAP_QP, "HIGHS") and not _takes_cones(names[0]):
            raise InputError(f"{solver} takes no quadratic costs, which this net has. Leave out solver=.")
    return [Method(name, cuts != "linear" and _takes_cones(name)) for name in names]
