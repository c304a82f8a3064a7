"""A master problem in which the shares are variables, and sum to a budget."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.core.columns import Columns
from pp_drcc.core.cuts import rows_at, tangents
from pp_drcc.core.limits import Limits
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.period import Period
from pp_drcc.core.problem import Problem
from pp_drcc.core.program import Answer, Linear, Variables
from pp_drcc.validation import Floats

LEAST_LEVEL = 1e-5
"""Of epsilon. A tangent at a smaller share would be too steep for the solver."""
_STEPS = np.array([0, 0.01, 0.05, 0.15, 0.4, 1])
"""The logarithm of the factors by which an island's share may move in a round, in units of its radius."""
_DROP_ABOVE_CUTS, _KEPT_PER_LIMIT = 500, 6


@dataclass(frozen=True)
class _Tangents(Columns):
    """What a cut adds to its margin is `slope * share + shift`."""

    slope: Floats
    shift: Floats


class Budget:
    """The program counts shares as fractions of epsilon."""

    def __init__(self, period: Period, epsilon: float) -> None:
        self.period, self.program, self.epsilon = period, period.program, epsilon
        system = period.system
        self.share = Variables.absent((2, len(system.rating)))
        self.row = self.program.at_most(Linear(), np.ones(1))
        self.tangents = _Tangents(np.zeros(0), np.zeros(0))
        # An island's share moves by the sum of these, which are bounded pieces of a convex cost.
        shape = 2, len(_STEPS) - 1, 2, system.network.n_islands
        moves = self.program.variables(int(np.prod(shape)), 0, 0)
        self.program.extend(self.row, moves.times(rows=np.zeros(len(moves.columns), dtype=int)))
        self.moves = Variables(moves.columns.reshape(shape))

    def allow(self, total: float) -> None:
        """The most that the limits' shares and the moves of the islands' shares may sum to."""
        within_reach = self.program.lower[self.moves.columns].sum() / 2
        self.program.row_upper[self.row] = max(total / self.epsilon, within_reach)

    def add_tangents(self, limits: Limits, beta: Floats, level: Floats) -> None:
        """Cuts that touch each limit's margin as a function of beta and of its share, at `level`."""
        period, problem = self.period, self.period.problem
        at = limits.direction, limits.quantity
        is_new = np.zeros(self.share.columns.shape, dtype=bool)
        is_new[at] = ~self.share[at].exist
        self.share.put(np.nonzero(is_new), new := self.program.variables(int(is_new.sum()), 0, 1))
        self.program.extend(self.row, new.times(rows=np.zeros(len(new.columns), dtype=int)))

        cuts, rows = tangents(problem, limits, beta, level), rows_at(period.system, limits, beta)[0]
        slope = (cuts.margins(beta) - problem.ambiguity.margins(problem.errors, rows, 0.999 * level)) / 0.001
        slope = np.where(slope < -1e-9 * period.mw, slope / level, 0.0)
        period.add_cuts(cuts)
        added = period.cut_rows[-len(cuts) :]
        self.program.extend(added, self.share[at].times(slope * self.epsilon / period.mw))
        self.program.shift(added, slope * level / period.mw)
        self.tangents = _Tangents.join([self.tangents, _Tangents(slope, -slope * level)])

    def margins(self, monitor: Monitor, shares: Floats) -> Floats:
        """What each cut takes its limit's margin to be, under this policy and at these shares."""
        cuts, own = self.period.cuts, self.tangents
        return (
            cuts.margins(monitor.beta_at(cuts))
            + own.slope * shares[cuts.direction, cuts.quantity]
            + own.shift
        )

    def lower_tangents(self, monitor: Monitor, shares: Floats) -> None:
        """Lower those that lie above the margin here, which is not convex in beta and the share at once."""
        cuts, problem = self.period.cuts, self.period.problem
        if not len(cuts):
            return
        _, first, limit_of = np.unique(cuts.key, return_index=True, return_inverse=True)
        level = shares[cuts.direction, cuts.quantity][first]
        true = problem.ambiguity.margins(problem.errors, monitor.constraints(cuts[first])[1], level)
        excess = np.maximum(self.margins(monitor, shares) - true[limit_of], 0)
        self.program.shift(self.period.cut_rows, excess / self.period.mw)
        self.tangents = replace(self.tangents, shift=self.tangents.shift - excess)

    def drop_idle_tangents(self, monitor: Monitor, shares: Floats, price: Floats) -> None:
        """Keep those with a price, and the highest few of each limit."""
        if len(key := self.period.cuts.key) > _DROP_ABOVE_CUTS:
            order = np.lexsort((-self.margins(monitor, shares), key))
            rank = np.arange(len(key)) - np.searchsorted(key[order], key[order])
            dropped = (rank[np.argsort(order)] >= _KEPT_PER_LIMIT) & (price <= 1e-7 * self.program.price)
            self.period.drop_cuts(dropped)
            self.tangents = self.tangents[~dropped]

    def hold_reserves(self, problem: Problem) -> None:
        """Make the period's reserves those of `problem`, which differs in its shares."""
        period, program = self.period, self.program
        change = (problem.reserve_need - period.problem.reserve_need) / period.mw
        for rows in (period.room_rows, period.reserve_rows):
            for side in (0, 1):
                program.extend(rows[side], period.d.times(change[side]))
        balancing = period.d.exist
        program.cost[period.d.columns[balancing]] = problem.participation_cost[balancing] / (
            period.mw * program.price
        )
        period.problem = problem

    def offer_moves(self, price: Floats, radius: Floats) -> None:
        """Let each island's shares move within `radius`, with reserves at this `price` per MW."""
        problem, program = self.period.problem, self.program
        now, is_uncertain = problem.epsilons.reserve, self.period.system.is_uncertain
        for moves, way in zip(self.moves.columns, (1, -1), strict=True):
            levels = (now * np.exp(way * _STEPS[:, None, None] * radius)).clip(
                LEAST_LEVEL * self.epsilon, self.epsilon
            )
            needs = np.array([problem.total_margins(each).clip(min=0) for each in levels])
            width = np.diff(levels, axis=0) / self.epsilon * is_uncertain
            program.lower[moves], program.upper[moves] = np.minimum(width, 0), np.maximum(width, 0)
            rise = price * np.diff(needs, axis=0) / (program.mw * program.price)
            program.cost[moves] = rise / np.where(width != 0, width, np.inf)

    def read(self, answer: Answer) -> tuple[Floats, Floats, float]:
        """The limits' shares, the moves of the islands' shares, and the price of risk."""
        shares, moves = answer.value(self.share).clip(min=0), answer.value(self.moves).sum(axis=(0, 1))
        price = -answer.dual(self.row)[0] * self.program.mw * self.program.price
        return self.epsilon * shares, self.epsilon * moves, float(price / self.epsilon)
