"""The periods' problem with the cuts found so far, kept in one solver: Algorithm 1's step 1."""

from __future__ import annotations

import numpy as np

from pp_drcc.core.ac_period import AcPeriod
from pp_drcc.core.coupling import Couple
from pp_drcc.core.period import Period, PeriodAnswer, WorkingSet
from pp_drcc.core.problem import Problem
from pp_drcc.core.program import Answer
from pp_drcc.core.soft_limits import SoftProgram
from pp_drcc.core.solvers.base import Deadline, MasterInfeasible, SolverFailure
from pp_drcc.core.solvers.choice import LOCAL, Method
from pp_drcc.core.unbounded import StandInBounds


class Master:
    def __init__(
        self,
        problems: list[Problem],
        starts: list[WorkingSet],
        method: Method,
        deadline: Deadline,
        couple: Couple | None = None,
        *,
        sparse: bool = False,
    ) -> None:
        self.method, self.is_sparse = method, sparse
        mw = max(each.system.power_scale for each in problems)
        self.program = SoftProgram(mw, max(each.price_scale for each in problems))
        kind = AcPeriod if method == LOCAL else Period
        self.periods = [
            kind(self.program, problem, start, sparse=sparse)
            for problem, start in zip(problems, starts, strict=True)
        ]
        self.coupling = couple(self.periods) if couple else None
        self.solver, self.stand_ins = method.solver_of(self.program, deadline), StandInBounds()

    def solve(self) -> tuple[Answer, list[PeriodAnswer]]:
        while True:
            self.stand_ins.apply(self.periods)
            try:
                answer = self.solver.solve()
                return answer, [period.read(answer) for period in self.periods]
            except SolverFailure as failure:
                may_be_unbounded = not isinstance(failure, MasterInfeasible)
                was_bounded = may_be_unbounded and self.stand_ins.introduce(self.periods)
                if not was_bounded and not self._allow_overruns():
                    raise

    def _allow_overruns(self) -> bool:
        """Set-points are held within their limits until the master has no solution that way."""
        held = [np.flatnonzero(each.p.exist & ~each.overrun.exist[0]) for each in self.periods]
        if not self.program.objective.may_overrun or not any(map(len, held)):
            return False
        for period, units in zip(self.periods, held, strict=True):
            period.allow_overruns(units)
        return True
