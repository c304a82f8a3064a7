"""The paper's Algorithm 1: solve, find what is violated, cut, repeat."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

from pp_drcc.core.coupling import Couple
from pp_drcc.core.cuts import Cuts
from pp_drcc.core.master import Master
from pp_drcc.core.period import PeriodAnswer
from pp_drcc.core.problem import Problem
from pp_drcc.core.program import Answer
from pp_drcc.core.separation import Separation, Trial
from pp_drcc.core.soft_limits import Objective
from pp_drcc.core.solvers.base import Deadline, LimitReached
from pp_drcc.core.solvers.choice import Method
from pp_drcc.core.speed.sparse_form import in_best_form
from pp_drcc.core.speed.start import first_working_set
from pp_drcc.core.speed.working_set import admit_all_units, admit_units
from pp_drcc.progress import advance

_MANY_VIOLATIONS = 10


@dataclass(frozen=True)
class Settings:
    solver: str | None
    cuts: str
    tolerance_mw: float
    max_iterations: int
    penalty: float | None = None
    """The price per MW of soft limits; None keeps them hard."""
    deadline: Deadline = field(default_factory=Deadline)
    hints: Cuts = field(default_factory=Cuts.none)


@dataclass(frozen=True)
class Round:
    """One line of the iteration history."""

    cost: float
    violation_mw: float
    branches: int
    cuts: int
    units: int
    solver: str
    seconds: float


class Search:
    """Cuts and admitted units carry over from one objective to the next."""

    def __init__(
        self, problems: list[Problem], couple: Couple | None, method: Method, settings: Settings
    ) -> None:
        self.method, self.settings = method, settings
        self.history: list[Round] = []
        hints, tolerance = settings.hints, settings.tolerance_mw
        firsts = [first_working_set(each, hints, tolerance, conic=method.conic) for each in problems]
        self.master = Master(problems, [start for start, _ in firsts], method, settings.deadline, couple)
        self._separations = [Separation(method, tolerance, monitor) for _, monitor in firsts]

    def run(self, objective: Objective) -> tuple[Answer, list[Trial]]:
        """The last round, after which no limit is violated and no unit is worth admitting."""
        self.master.program.aim_at(objective)
        trials: list[Trial] = []
        for _ in range(self.settings.max_iterations):
            answer, answers = self._solve_master(trials)  # step 1
            trials = self._find_violations(answers)  # step 2
            was_cut = self._add_cuts(answer, trials)  # step 3
            if not (self._admit_units(answers) or was_cut or self._is_provisional(answers)):
                return answer, trials
        raise LimitReached(
            f"no checked solution after max_iterations = {self.settings.max_iterations} "
            f"(a limit is still violated by {self.history[-1].violation_mw:.3g} MW); raise max_iterations"
        )

    @property
    def least_relaxation(self) -> Objective:
        """The simplex method's tolerance is absolute, and would add up over a large net's variables."""
        return Objective.least_relaxation(self.master.program.price * (100 if self.method.is_warm else 1))

    def least_relaxation_mw(self) -> float:
        """A lower bound on the MW by which limits must give: their least with the cuts so far."""
        program, objective = self.master.program, self.least_relaxation
        program.aim_at(objective)
        while True:
            answer, answers = self.master.solve()
            broken_mw = (
                float(program.penalty[: len(answer.x)] @ answer.x)
                * program.mw
                * program.price
                / objective.penalty
            )
            if broken_mw <= self.settings.tolerance_mw or not self._admit_units(answers):
                return broken_mw

    def admit_all_units(self) -> None:
        for period in self.master.periods:
            admit_all_units(period)

    def _solve_master(self, before: list[Trial]) -> tuple[Answer, list[PeriodAnswer]]:
        self._began, self.master = time.perf_counter(), in_best_form(self.master)
        self.master.solver.may_be_rough = self._is_far_from_the_end(before)
        advance("round")
        return self.master.solve()

    def _is_far_from_the_end(self, before: list[Trial]) -> bool:
        """Going by the round `before`. Tangents may then stand in for quadratic costs."""
        program = self.master.program
        if not (self.method.is_warm and program.square_cost.any()):
            return False
        if self.master.coupling:
            return not before or self.history[-1].violation_mw > 1e-5 * program.mw
        are_many = sum(len(each.violated) for each in before) >= _MANY_VIOLATIONS
        return are_many and any(each.violation_mw > 0.01 * program.mw for each in before)

    def _find_violations(self, answers: list[PeriodAnswer]) -> list[Trial]:
        periods = zip(self._separations, self.master.periods, answers, strict=True)
        return [separation.find_violations(period, answer) for separation, period, answer in periods]

    def _add_cuts(self, answer: Answer, trials: list[Trial]) -> bool:
        """For the periods and what couples them. True if there were any."""
        coupling, policies = self.master.coupling, [each.monitor.policy for each in trials]
        coupled_mw = coupling.separate(answer, policies, self.settings.tolerance_mw) if coupling else 0.0
        self._record(trials, max(coupled_mw, *(each.violation_mw for each in trials)))
        periods = zip(self._separations, self.master.periods, trials, strict=True)
        were_cut = [separation.add_cuts(period, trial) for separation, period, trial in periods]
        return any(were_cut) or coupled_mw > 0

    def _admit_units(self, answers: list[PeriodAnswer]) -> bool:
        return sum(admit_units(*each) for each in zip(self.master.periods, answers, strict=True)) > 0

    def _is_provisional(self, answers: list[PeriodAnswer]) -> bool:
        """Whether the optimum was a rough one, or held back by stand-ins for limits that units lack."""
        return self.master.solver.may_be_rough or self.master.stand_ins.widen(self.master.periods, answers)

    def _record(self, trials: list[Trial], violation_mw: float) -> None:
        periods = self.master.periods
        self.history.append(
            Round(
                cost=sum(each.monitor.problem.cost(each.monitor.policy) for each in trials),
                violation_mw=violation_mw,
                branches=sum(len(each.watched) for each in periods),
                cuts=sum(len(each.cuts) for each in periods),
                units=sum(int(each.p.exist.sum()) for each in periods),
                solver=self.method.solver,
                seconds=time.perf_counter() - self._began,
            )
        )
