"""The paper's Algorithm 1: solve, find what is violated, cut, repeat."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

from pp_drcc.core.ac_period import AcPeriod
from pp_drcc.core.coupling import Couple
from pp_drcc.core.cuts import Cuts, new_cuts
from pp_drcc.core.idle_cuts import IdleCuts
from pp_drcc.core.limits import Limits
from pp_drcc.core.master import Master
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.period import Period, PeriodAnswer
from pp_drcc.core.polish import polished
from pp_drcc.core.problem import Problem
from pp_drcc.core.program import Answer
from pp_drcc.core.soft_limits import Objective
from pp_drcc.core.solvers.base import Deadline, LimitReached, SolverFailure
from pp_drcc.core.solvers.choice import Method
from pp_drcc.core.sparse_form import in_best_form
from pp_drcc.core.start import LIMITS_PER_ROUND, first_working_set
from pp_drcc.core.working_set import admit_all_units, admit_units
from pp_drcc.validation import Floats

_EARLY_VIOLATIONS = 10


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


@dataclass(frozen=True)
class Trial:
    """One period of a master's optimum, and the limits that its policy violates."""

    answer: PeriodAnswer
    monitor: Monitor
    allowed: Floats
    """The ratings, with what soft limits give and half of the tolerance."""
    violated: Limits
    violation_mw: float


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
        self._monitors = [monitor for _, monitor in firsts]

    def run(self, objective: Objective) -> tuple[Answer, list[Trial]]:
        """The last round, after which no limit is violated and no unit is worth admitting."""
        self.master.program.aim_at(objective)
        idle_cuts = [IdleCuts() for _ in self.master.periods]
        is_early = False
        for _ in range(self.settings.max_iterations):
            began = time.perf_counter()
            self.master = master = in_best_form(self.master)
            master.solver.may_be_rough = is_early
            answer, answers = master.solve()  # step 1
            trials = [self._separate(number, each) for number, each in enumerate(answers)]  # step 2
            violation_mw = max(
                self._separate_coupling(answer, trials), *(each.violation_mw for each in trials)
            )
            self._record(trials, violation_mw, began)
            cut = [self._cut(*each) for each in zip(master.periods, trials, idle_cuts, strict=True)]  # step 3
            has_grown = self._admit_units(answers) or violation_mw > 0 or any(cut)
            if not has_grown and not is_early and not master.stand_ins.widen(master.periods, answers):
                return answer, trials
            is_early = (
                sum(len(each.violated) for each in trials) >= _EARLY_VIOLATIONS
                and violation_mw > 0.01 * master.program.mw
            )
        raise LimitReached(
            f"no checked solution after max_iterations = {self.settings.max_iterations} "
            f"(a limit is still violated by {self.history[-1].violation_mw:.3g} MW); raise max_iterations"
        )

    def least_relaxation_mw(self) -> float:
        """A lower bound on the MW by which limits must give: their least with the cuts so far."""
        program = self.master.program
        program.aim_at(Objective.least_relaxation(program.price))
        while True:
            answer, answers = self.master.solve()
            broken_mw = float(program.penalty[: len(answer.x)] @ answer.x) * program.mw
            if broken_mw <= self.settings.tolerance_mw or not self._admit_units(answers):
                return broken_mw

    def admit_all_units(self) -> None:
        for period in self.master.periods:
            admit_all_units(period)

    def _admit_units(self, answers: list[PeriodAnswer]) -> bool:
        return sum(admit_units(*each) for each in zip(self.master.periods, answers, strict=True)) > 0

    def _separate(self, number: int, answer: PeriodAnswer) -> Trial:
        period = self.master.periods[number]
        if isinstance(period, AcPeriod):
            monitor, answer = period.relinearised(answer)
        else:
            monitor = Monitor(period.problem, polished(period.problem, answer), self._monitors[number])
        self._monitors[number] = monitor
        allowed = period.system.ratings + answer.overload + self.settings.tolerance_mw / 2
        violated, excess = monitor.violated(allowed, max(LIMITS_PER_ROUND, len(period.watched) // 2))
        return Trial(answer, monitor, allowed, violated, float(excess.max(initial=0)))

    def _separate_coupling(self, answer: Answer, trials: list[Trial]) -> float:
        if self.master.coupling is None:
            return 0.0
        policies = [each.monitor.policy for each in trials]
        return self.master.coupling.separate(answer, policies, self.settings.tolerance_mw)

    def _cut(self, period: Period, trial: Trial, idle: IdleCuts) -> bool:
        """True if the period needs another round."""
        if isinstance(period, AcPeriod):
            return period.revise_cuts(trial.monitor, trial.answer, trial.violated, self.settings.tolerance_mw)
        if not len(trial.violated):
            return False
        cuts, monitor = period.cuts, trial.monitor
        spare = (
            trial.allowed[cuts.rating] - monitor.constraints(cuts)[0] - cuts.margins(monitor.beta_at(cuts))
        )
        if (missed_mw := -spare.min(initial=0)) > 0:
            self._back_off(period, missed_mw)
        idle.drop(period, spare, trial.answer.cut_price)
        beta = monitor.beta_at(trial.violated)
        period.add_cuts(new_cuts(period.problem, trial.violated, beta, period.cuts, conic=self.method.conic))
        return True

    def _back_off(self, period: Period, missed_mw: float) -> None:
        """Where the solver broke its own cuts, another cut will not help; a little distance does."""
        backoff_mw = 2 * (period.backoff_mw + missed_mw) + self.settings.tolerance_mw
        if backoff_mw > 1e-4 * period.mw + 10 * self.settings.tolerance_mw:
            raise SolverFailure(f"{self.method.solver} misses its own constraints by {missed_mw:.3g} MW")
        period.back_off(backoff_mw)

    def _record(self, trials: list[Trial], violation_mw: float, began: float) -> None:
        periods, cost = (
            self.master.periods,
            sum(each.monitor.problem.cost(each.monitor.policy) for each in trials),
        )
        sizes = zip(
            *((len(each.watched), len(each.cuts), int(each.p.exist.sum())) for each in periods), strict=True
        )
        watched, cuts, units = map(sum, sizes)
        seconds = time.perf_counter() - began
        self.history.append(Round(cost, violation_mw, watched, cuts, units, self.method.solver, seconds))
