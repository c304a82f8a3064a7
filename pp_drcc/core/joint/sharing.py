"""One step of the search for shares: a master problem in which they are variables."""

from __future__ import annotations

import numpy as np

from pp_drcc.core.cuts import rows_at
from pp_drcc.core.limits import Limits
from pp_drcc.core.period import Period
from pp_drcc.core.program import Answer, Linear
from pp_drcc.uncertainty.sets.ambiguity import LARGEST_RISK
from pp_drcc.validation import Floats

_LEVELS = np.array([0, 1, -1, 0.4, -0.4, 0.15, -0.15, 0.05, -0.05, 0.01, -0.01])
"""The logarithm of the factors by which a step may change a share, in units of the trust radius."""


class Sharing:
    """Each event's share is a blend of a few levels, and its margin the same blend of their margins."""

    def __init__(self, period: Period, shares: Floats, limits: Limits, radius: float) -> None:
        """The shares of `limits` and of the islands may move; the others stay."""
        self.period, self.program, self.now, self.limits = period, period.program, shares, limits
        self.n_islands = n_islands = period.system.network.n_islands
        self.is_tuned = np.zeros(shares.shape, dtype=bool)
        self.is_tuned[:, :n_islands] = period.system.is_uncertain
        self.is_tuned[limits.direction, n_islands + limits.quantity] = True
        self.event = np.cumsum(self.is_tuned).reshape(shares.shape) - 1
        self.levels = (np.exp(radius * _LEVELS)[:, None] * shares[self.is_tuned]).clip(1e-300, LARGEST_RISK)
        count = self.levels.shape[1]
        self.blend = [self.program.variables(count, lower=0) for _ in _LEVELS]
        self.program.equal(sum((each.times() for each in self.blend), Linear()), np.ones(count))

    def move_margins(self, beta: Floats) -> None:
        """Each cut rises by what its limit's margin at `beta` does."""
        period, problem, limits, cuts = self.period, self.period.problem, self.limits, self.period.cuts
        rows, event = rows_at(period.system, limits, beta)[0], self._event_of(limits)
        every = np.tile(rows, (len(_LEVELS), 1)), self.levels[:, event].ravel()
        margins = problem.ambiguity.margins(problem.errors, *every).reshape(len(_LEVELS), -1)
        rise = (margins - margins[0]) / period.mw
        # Differences of equal margins leave rounding, which would only trouble the solver.
        rise[np.abs(rise) < 1e-11] = 0
        limit_of = np.searchsorted(limits.key, cuts.key)
        for blend, own in zip(self.blend, rise, strict=True):
            self.program.extend(period.cut_rows, blend[event[limit_of]].times(own[limit_of]))

    def move_reserves(self, participation: Floats) -> None:
        """Each unit's reserve, and its cost, rise by what they would at this `participation`."""
        period, system = self.period, self.period.system
        event = self.event[:, system.unit_island]
        islands = np.where(system.is_uncertain, self.levels[:, self.event[:, : self.n_islands]], 0.05)
        needs = np.array([period.problem.total_margins(each).clip(min=0) for each in islands])
        rises = (needs - needs[0])[:, :, system.unit_island] * participation / period.mw
        for blend, rise in zip(self.blend, rises, strict=True):
            columns, cost = blend.columns[event], system.units.reserve_price * rise / self.program.price
            np.add.at(self.program.cost, columns, cost)
            for rows in (period.room_rows, period.reserve_rows):
                self.program.extend(rows.ravel(), blend[event.ravel()].times(rise.ravel()))

    def keep_within(self, budget: float, cost: float) -> None:
        """Overspending has a price that dwarfs the whole `cost`, but lets a start far from epsilon move."""
        program, self.budget = self.program, budget
        overspent = program.variables(1, lower=0, cost=100 * (abs(cost) / (program.mw * program.price) + 1))
        spent = (
            each.weighted_by(level[None] / budget)
            for each, level in zip(self.blend, self.levels, strict=True)
        )
        left = 1 - self.now[~self.is_tuned].sum() / budget
        self.budget_row = program.at_most(sum(spent, -overspent.times()), np.array([left]))

    def planned(self, answer: Answer) -> tuple[Floats, float]:
        """The shares, and the price of risk."""
        shares, weights = self.now.copy(), np.array([answer.value(each) for each in self.blend]).clip(min=0)
        shares[self.is_tuned] = (weights * self.levels).sum(axis=0) / weights.sum(axis=0)
        return shares, float(
            -self.program.mw * self.program.price * answer.dual(self.budget_row)[0] / self.budget
        )

    def _event_of(self, limits: Limits) -> np.ndarray:
        return self.event[limits.direction, self.n_islands + limits.quantity]
