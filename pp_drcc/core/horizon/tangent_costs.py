"""Quadratic costs in a program with integers, where tangents stand in for each parabola."""

from __future__ import annotations

import numpy as np

from pp_drcc.core.horizon.commitment import Commitment
from pp_drcc.core.program import Answer, Variables
from pp_drcc.validation import Floats, Ints

_FIRST_TANGENTS = np.linspace(0, 1, 5)
_UNPAID_SHARE = 1e-3


class TangentCosts:
    """paid >= quadratic (2 at p - at² on). They lie below the parabola, so a bound on the cost stays one."""

    def __init__(self, commitment: Commitment) -> None:
        self.program, periods = commitment.program, commitment.variables.periods
        units, mw = [each.system.units for each in commitment.horizon.problems], self.program.mw
        square = np.concatenate([each.costs.quadratic for each in units])
        self.curved = np.flatnonzero(square)
        self.square = square[self.curved] * mw / self.program.price
        self.p = Variables(np.concatenate([each.p.columns for each in periods])[self.curved])
        on = [commitment.of_units(number).columns for number in range(len(periods))]
        self.on = Variables(np.concatenate(on)[self.curved])
        self.paid = self.program.variables(len(self.curved), lower=0, cost=1.0)

        upper, minus_lower = np.hstack([each.bounds for each in units])[:, self.curved] / mw
        upper, lower = np.nan_to_num(upper, posinf=10), -np.nan_to_num(minus_lower, posinf=10)
        for share in _FIRST_TANGENTS:
            self._cut(np.arange(len(self.curved)), lower + share * (upper - lower))

    def separate(self, answer: Answer) -> float:
        """Add tangents while much of the cost goes unpaid. Returns its worth in MW at a usual price."""
        on, p = np.where(self.on.exist, answer.value(self.on), 1.0), answer.value(self.p)
        at = p / on.clip(min=1e-6)
        unpaid = (self.square * at * p - answer.value(self.paid)) * (on > 1e-6)
        if unpaid.sum() <= _UNPAID_SHARE * self.square @ p**2 + 1e-7 * len(p):
            return 0.0
        self._cut(np.flatnonzero(unpaid > 0), at[unpaid > 0])
        return float(unpaid.max()) * self.program.mw

    def cut_at(self, p: list[Floats]) -> None:
        """Make the costs exact at each period's set-points."""
        self._cut(np.arange(len(self.curved)), np.concatenate(p)[self.curved] / self.program.mw)

    def _cut(self, which: Ints, at: Floats) -> None:
        square, on = self.square[which], self.on[which]
        tangent = self.p[which].times(2 * square * at) - on.times(square * at**2)
        self.program.at_most(tangent - self.paid[which].times(), np.where(on.exist, 0.0, square * at**2))
