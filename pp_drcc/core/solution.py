"""What a search ends with, once it is checked."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_drcc.core.ac_period import AcAnswer
from pp_drcc.core.check import Breaches, check
from pp_drcc.core.coupling import Coupling
from pp_drcc.core.cuts import Cuts
from pp_drcc.core.limits import Limits
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.period import PeriodAnswer
from pp_drcc.core.prices import Prices, prices, uncertainty_costs
from pp_drcc.core.problem import SIGN, Policy, Problem
from pp_drcc.core.program import Answer
from pp_drcc.core.search import Round, Search
from pp_drcc.core.soft_limits import Objective
from pp_drcc.core.speed.start import next_hints
from pp_drcc.validation import Floats


@dataclass(frozen=True)
class Solution:
    """Of one period."""

    monitor: Monitor
    answer: PeriodAnswer
    breaches: Breaches
    penalty_cost: float
    history: list[Round]
    has_settled: bool = True
    """False if a local search ran out of steps while it was still gaining."""

    @classmethod
    def checked(
        cls,
        monitor: Monitor,
        answer: PeriodAnswer,
        objective: Objective,
        history: list[Round],
        tolerance_mw: float,
        known: Limits | None = None,
    ) -> Solution:
        """`known` are the limits after an outage that may be broken; by default, those with cuts."""
        breaches = check(monitor, answer.cuts if known is None else known, tolerance_mw)
        beyond = np.outer(SIGN, monitor.policy.p) - monitor.system.units.bounds
        penalty_cost = objective.penalty_cost(breaches.total_mw, beyond[breaches.room > 0].clip(min=0).sum())
        if isinstance(answer, AcAnswer) and breaches.total_mw:
            penalty_cost += objective.penalty_cost(0, answer.overrun_mw)
        return cls(monitor, answer, breaches, penalty_cost, history)

    @property
    def problem(self) -> Problem:
        return self.monitor.problem

    @property
    def policy(self) -> Policy:
        return self.monitor.policy

    @cached_property
    def prices(self) -> Prices:
        found = prices(self.monitor, self.answer)
        return self.answer.amended(found, self.monitor) if isinstance(self.answer, AcAnswer) else found

    @property
    def uncertainty_costs(self) -> Floats:
        found = uncertainty_costs(self.monitor, self.answer)
        return found + self.answer.drift.error_scale if isinstance(self.answer, AcAnswer) else found

    @property
    def hints(self) -> Cuts:
        return next_hints(self.monitor, self.answer.cuts, self.prices.binding)


@dataclass(frozen=True)
class Schedule:
    """Of all periods that were solved together."""

    periods: list[Solution]
    objective: float
    answer: Answer
    coupling: Coupling | None
    coupling_breaches: Floats
    search: Search | None = None
    """From which to go on, if its program is changed."""

    @property
    def broken_mw(self) -> float:
        return sum(each.breaches.total_mw for each in self.periods) + float(self.coupling_breaches.sum())


class Infeasible(Exception):
    """`relaxed` breaks the limits by the least total of MW that is possible, if it `is_smallest`."""

    def __init__(self, relaxed: Schedule, caveat: str = "", *, is_smallest: bool = True) -> None:
        self.relaxed, self.caveat, self.is_smallest = relaxed, caveat, is_smallest
