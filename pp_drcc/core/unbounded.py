"""Stand-ins for the limits that units lack. Until branches have cuts, a master may be unbounded without."""

from __future__ import annotations

import numpy as np

from pp_drcc.core.period import Period, PeriodAnswer
from pp_drcc.core.problem import SIGN
from pp_drcc.validation import Ints

_FARTHEST_MW = 1e8


class Unbounded(Exception):
    def __init__(self, units: Ints, period: int = 0) -> None:
        self.units, self.period = units, period


class StandInBounds:
    def __init__(self) -> None:
        self.bound_mw = np.inf

    def introduce(self, periods: list[Period]) -> bool:
        """False if they are there already, or no unit needs them."""
        if self.bound_mw < np.inf or all(np.isfinite(each.units.bounds).all() for each in periods):
            return False
        self.bound_mw = 10 * max(
            np.abs(each.system.fixed_injection).sum()
            + np.abs(each.units.bounds[np.isfinite(each.units.bounds)]).sum()
            + each.system.power_scale
            for each in periods
        )
        return True

    def apply(self, periods: list[Period]) -> None:
        for period in periods if self.bound_mw < np.inf else ():
            above, below = np.isinf(period.units.bounds) & period.p.exist
            period.program.upper[period.p.columns[above]] = self.bound_mw / period.mw
            period.program.lower[period.p.columns[below]] = -self.bound_mw / period.mw

    def widen(self, periods: list[Period], answers: list[PeriodAnswer]) -> bool:
        """Move them out if they hold a unit back. If they always do, there is no optimum."""
        if self.bound_mw == np.inf:
            return False
        for number, (period, answer) in enumerate(zip(periods, answers, strict=True)):
            p = answer.policy.p
            held = np.isinf(period.units.bounds) & (np.outer(SIGN, p) > 0.999 * self.bound_mw)
            if (held & (answer.bound_price > 1e-6 * period.program.price)).any():
                if self.bound_mw >= _FARTHEST_MW:
                    raise Unbounded(np.flatnonzero(np.abs(p) > 0.01 * self.bound_mw), number)
                self.bound_mw = min(100 * self.bound_mw, _FARTHEST_MW)
                return True
        return False
