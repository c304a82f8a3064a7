"""Algorithm 1's steps 2 and 3 for one period: find the limits that a policy violates, and cut it off."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.core.ac_period import AcPeriod
from pp_drcc.core.cuts import new_cuts
from pp_drcc.core.limits import Limits
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.period import Period, PeriodAnswer
from pp_drcc.core.polish import polished
from pp_drcc.core.solvers.base import SolverFailure
from pp_drcc.core.solvers.choice import Method
from pp_drcc.core.speed.idle_cuts import IdleCuts
from pp_drcc.core.speed.start import LIMITS_PER_ROUND
from pp_drcc.validation import Floats


@dataclass(frozen=True)
class Trial:
    """One period of a master's optimum, and the limits that its policy violates."""

    answer: PeriodAnswer
    monitor: Monitor
    allowed: Floats
    """The ratings, with what soft limits give and half of the tolerance."""
    violated: Limits
    violation_mw: float

    def clears(self, answer: PeriodAnswer, tolerance_mw: float) -> bool:
        """Whether it violates nothing, and `answer` differs from its own by no more than rounding."""
        old, new = (
            np.concatenate([each.policy.p, each.overload, each.shortfall, each.reserve_shortfall], axis=None)
            for each in (self.answer, answer)
        )
        shares = np.abs(answer.policy.participation - self.answer.policy.participation).max()
        return not len(self.violated) and np.abs(new - old).max() < 1e-3 * tolerance_mw and shares < 1e-12


class Separation:
    """`monitor` is the period's latest, whose margins help to screen the next."""

    def __init__(self, method: Method, tolerance_mw: float, monitor: Monitor | None) -> None:
        self.method, self.tolerance_mw, self.monitor = method, tolerance_mw, monitor
        self.idle_cuts = IdleCuts()
        self._last: Trial | None = None

    def find_violations(self, period: Period, answer: PeriodAnswer) -> Trial:
        # Of many periods, most stay as they are in the later rounds.
        if self._last and not isinstance(period, AcPeriod) and self._last.clears(answer, self.tolerance_mw):
            return replace(self._last, answer=answer)
        if isinstance(period, AcPeriod):
            monitor, answer = period.relinearised(answer)
        else:
            monitor = Monitor(period.problem, polished(period.problem, answer), self.monitor)
        self.monitor, allowed = monitor, period.system.ratings + answer.overload + self.tolerance_mw / 2
        violated, excess = monitor.violated(allowed, max(LIMITS_PER_ROUND, len(period.watched) // 2))
        self._last = Trial(answer, monitor, allowed, violated, float(excess.max(initial=0)))
        return self._last

    def add_cuts(self, period: Period, trial: Trial) -> bool:
        """True if the period needs another round."""
        monitor, violated = trial.monitor, trial.violated
        if isinstance(period, AcPeriod):
            return period.revise_cuts(monitor, trial.answer, violated, self.tolerance_mw) or len(violated) > 0
        if not len(violated):
            return False
        cuts = period.cuts
        needs = monitor.constraints(cuts)[0] + cuts.margins(monitor.beta_at(cuts))
        spare = trial.allowed[cuts.rating] - needs
        if (missed_mw := -spare.min(initial=0)) > 0:
            self._back_off(period, missed_mw)
        self.idle_cuts.drop(period, spare, trial.answer.cut_price)
        beta = monitor.beta_at(violated)
        period.add_cuts(new_cuts(period.problem, violated, beta, period.cuts, conic=self.method.conic))
        return True

    def _back_off(self, period: Period, missed_mw: float) -> None:
        """Where the solver broke its own cuts, another cut will not help; a little distance does."""
        backoff_mw = 2 * (period.backoff_mw + missed_mw) + self.tolerance_mw
        if backoff_mw > 1e-4 * period.mw + 10 * self.tolerance_mw:
            raise SolverFailure(f"{self.method.solver} misses its own constraints by {missed_mw:.3g} MW")
        period.back_off(backoff_mw)
