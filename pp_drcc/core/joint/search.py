"""Finding the best shares is not a convex problem, so this is a local search.

It is Algorithm 1 with each limit's share as a variable of the master. A round measures the risks that its
policy really runs, and cuts where they exceed the shares. An island's shares are fixed within a round, since
they multiply the participation factors, and move between rounds as their prices say.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.core.cuts import Cuts
from pp_drcc.core.joint.budget import LEAST_LEVEL, Budget
from pp_drcc.core.limits import Limits
from pp_drcc.core.master import Master
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.period import PeriodAnswer, WorkingSet
from pp_drcc.core.polish import polished
from pp_drcc.core.prices import reserve_prices
from pp_drcc.core.problem import SIGN, Epsilons, Problem
from pp_drcc.core.program import Answer
from pp_drcc.core.risk import NEGLIGIBLE_SHARE, quantity_risks
from pp_drcc.core.search import Round, Settings
from pp_drcc.core.soft_limits import Objective
from pp_drcc.core.solvers.choice import Method
from pp_drcc.core.speed.working_set import admit_units
from pp_drcc.validation import Floats

_CUTS_PER_ROUND = 300
_FIRST_LEVELS = np.array([1, 0.2, 0.04])
"""Of a limit's risk: where it gets tangents, as far down as its share."""
_SPARSE_ABOVE_UNITS = 100
_SPARE = 1e-5
"""The part of epsilon that the master leaves unspent, to cover its own error."""
_ACCURACY = 2e-6
"""Of the cost."""


def with_shares(problem: Problem, islands: Floats, quantities: Floats) -> Problem:
    return replace(problem, epsilons=Epsilons(islands, islands, quantities))


@dataclass(frozen=True)
class Point:
    """A policy whose problem has shares at which it keeps every limit, less what soft limits give."""

    monitor: Monitor
    raw: Answer
    answer: PeriodAnswer
    risk: float
    """The sum of those shares."""
    cost: float
    """With the penalty for soft limits."""

    def merit(self, risk_price: float) -> float:
        return self.cost + risk_price * self.risk


class ShareSearch:
    def __init__(
        self, problem: Problem, epsilon: float, method: Method, settings: Settings, objective: Objective
    ) -> None:
        self.system, self.epsilon, self.settings, self.objective = (
            problem.system,
            epsilon,
            settings,
            objective,
        )
        system, is_limited = self.system, np.isfinite(self.system.rating)
        self.floor = 1e-4 * epsilon / (2 * is_limited.sum() + 2)
        self.shares = np.full((2, len(is_limited)), epsilon)
        self.islands = np.full((2, system.network.n_islands), epsilon / (4 * system.is_uncertain.sum()))
        self.radius, self._last_move = np.ones_like(self.islands), np.zeros_like(self.islands)
        # At the smallest shares, every unit that may ever need room gets its rows.
        strictest = with_shares(problem, np.full_like(self.islands, LEAST_LEVEL * epsilon), self.shares)
        start, sparse = WorkingSet.of_all_units(problem, Cuts.none()), len(system.units) > _SPARSE_ABOVE_UNITS
        self.master = Master(
            [strictest], [start], method, settings.deadline, sparse=sparse and method.is_warm
        )
        self.master.program.aim_at(objective)
        self.period = self.master.periods[0]
        self.budget = Budget(self.period, epsilon)

    def run(self, history: list[Round], rounds: int) -> tuple[Point, bool]:
        """The cheapest point within epsilon, or else the last one, and whether the search settled."""
        best = centre = last = None
        unplanned, period = 0.0, self.period
        self.budget.hold_reserves(with_shares(period.problem, self.islands, self.shares))
        for _ in range(rounds):
            began, held = time.perf_counter(), self.islands[:, self.system.is_uncertain].sum()
            self.budget.allow(self.epsilon * (1 - _SPARE) - held - unplanned)
            answer, (own,) = self.master.solve()
            planned, moves, risk_price = self.budget.read(answer)
            point, limits, risks = self._measure(answer, own)
            sizes = len(period.watched), len(period.cuts), len(period.units)
            history.append(
                Round(point.cost, 0.0, *sizes, self.master.method.solver, time.perf_counter() - began)
            )

            if point.risk <= self.epsilon and (best is None or point.cost < best.cost):
                best = point
            merit = point.merit(risk_price)
            near = _ACCURACY * (abs(point.cost) + period.mw * period.program.price)
            is_steady = last is not None and abs(merit - last.merit(risk_price)) <= near
            within_reach = merit - risk_price * self.epsilon * (1 - 2 * _SPARE)
            if is_steady and best and best.cost <= within_reach + near:
                return best, True
            if last and self._is_hopeless(point, last, best):
                return point, True

            self.budget.drop_idle_tangents(point.monitor, planned, own.cut_price)
            if centre is None or merit < centre.merit(risk_price):
                centre = point
                self.budget.lower_tangents(point.monitor, self.shares)
            # The next round should meet most of what is cut now.
            excess = self._cut(point.monitor, limits, risks, planned)
            unplanned = point.risk - held - planned.sum() - excess + min(0.1 * excess, 0.2 * self.epsilon)
            self._move_islands(point, moves, is_steady)
            admit_units(period, own)
            last = point
        return best or point, False

    def _is_hopeless(self, point: Point, last: Point, best: Point | None) -> bool:
        """Hard limits have given by about as much in two rounds that spent about all of epsilon."""
        if self.settings.penalty or (best and best.answer.broken_mw <= self.settings.tolerance_mw):
            return False
        is_spent = max(abs(each.risk / self.epsilon - 1) for each in (point, last)) < 0.1
        before, now = last.answer.broken_mw, point.answer.broken_mw
        return is_spent and self.settings.tolerance_mw < before <= now < 1.05 * before

    def _measure(self, raw: Answer, answer: PeriodAnswer) -> tuple[Point, Limits, Floats]:
        """Reserves are bought for their share; every other limit gets the risk that it runs."""
        system, problem = self.system, self.period.problem
        policy = polished(problem, answer)
        allowed = system.ratings + answer.overload + self.settings.tolerance_mw / 2
        limits, risks = quantity_risks(problem, policy, allowed)
        # Outages that screening cleared may still run this much.
        self.shares = np.maximum(NEGLIGIBLE_SHARE * self.shares * bool(len(system.outages)), self.floor)
        # A risk beyond epsilon rules the point out, however large it is.
        risks = np.minimum(risks, self.epsilon)
        np.maximum.at(self.shares, (limits.direction, limits.quantity), risks)
        risk = self.shares[:, np.isfinite(system.rating)].sum() + self.islands[:, system.is_uncertain].sum()
        overrun_mw = (np.outer(SIGN, policy.p) - system.units.bounds).clip(min=0).sum()
        cost = problem.cost(policy) + self.objective.penalty_cost(answer.broken_mw, overrun_mw)
        monitor = Monitor(with_shares(problem, self.islands, self.shares), policy)
        return Point(monitor, raw, answer, float(risk), cost), limits, risks

    def _cut(self, monitor: Monitor, limits: Limits, risks: Floats, planned: Floats) -> float:
        """Add tangents where risks exceed their planned shares most. Returns the sum of all such excesses."""
        share = planned[limits.direction, limits.quantity]
        excess = np.where(risks > LEAST_LEVEL * self.epsilon, risks - share, 0.0)
        worst = np.argsort(-excess, kind="stable")[:_CUTS_PER_ROUND]
        worst = worst[excess[worst] > 1e-7 * self.epsilon]
        if len(worst):
            levels = np.outer(risks[worst], _FIRST_LEVELS)
            which, step = np.nonzero(levels >= np.maximum(share[worst], LEAST_LEVEL * self.epsilon)[:, None])
            cut = limits[worst[which]]
            self.budget.add_tangents(cut, monitor.beta_at(cut), levels[which, step])
        by_event = np.zeros_like(planned)
        np.maximum.at(
            by_event, (limits.direction, limits.quantity), np.where(excess > 1e-7 * self.epsilon, excess, 0)
        )
        return float(by_event.sum())

    def _move_islands(self, point: Point, moves: Floats, is_steady: bool) -> None:
        """A share that turns back takes smaller steps. At the end all do, so as to land on epsilon."""
        turn = np.sign(moves * self._last_move)
        self.radius = np.clip(
            self.radius * np.select([is_steady, turn < 0, turn > 0], [0.1, 0.4, 1.3], 1), 1e-5, 1
        )
        self.islands, self._last_move = self.islands + moves, moves
        self.budget.hold_reserves(with_shares(self.period.problem, self.islands, self.shares))
        for_reserve, for_room = reserve_prices(point.monitor, point.answer)
        self.budget.offer_moves(for_reserve + for_room, self.radius)
