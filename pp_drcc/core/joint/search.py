"""Finding the best shares is not a convex problem, so this is a local search in a trust region.

Each step solves the master problem with the shares as variables, and then measures the risks that its policy
really runs.
"""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.core.cuts import Cuts, tangent_fans
from pp_drcc.core.joint.sharing import Sharing
from pp_drcc.core.limits import Limits
from pp_drcc.core.master import Master
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.period import PeriodAnswer, WorkingSet
from pp_drcc.core.polish import polished
from pp_drcc.core.problem import SIGN, Epsilons, Policy, Problem
from pp_drcc.core.risk import NEGLIGIBLE_SHARE, island_risks, quantity_risks, unit_constraints
from pp_drcc.core.search import Round, Settings
from pp_drcc.core.soft_limits import Objective
from pp_drcc.core.solution import Infeasible, Solution
from pp_drcc.core.solve import solve
from pp_drcc.core.solvers.base import SolverFailure
from pp_drcc.core.solvers.choice import methods
from pp_drcc.uncertainty.sets.ambiguity import LARGEST_RISK
from pp_drcc.validation import Floats

_STEPS = 80
_TUNED_LIMITS = 150
_SPARE = 2e-5
"""The part of epsilon that steps leave unspent, to cover their own error."""


@dataclass(frozen=True)
class _Point:
    """A policy, and shares at which it holds all its limits (less what soft limits give)."""

    policy: Policy
    shares: Floats
    cost: float
    riskiest: Limits


def solve_jointly(problem: Problem, settings: Settings, epsilon: float) -> Solution:
    # Every limit on its own at epsilon is necessary, so a failure here is a proof.
    # The search is local, so its start must not depend on earlier solves.
    settings = replace(settings, hints=Cuts.none())
    alone = solve([problem], settings).periods[0]
    if not problem.system.is_uncertain.any():
        return alone
    search = _ShareSearch(alone, settings, epsilon)
    best, is_enough = search.run()
    links = alone.problem.system.units.links
    waste = links.waste(best.policy.p)
    if (burning := waste.min(axis=0) > settings.tolerance_mw).any():
        sender = np.where(burning, waste.argmin(axis=0), links.sender)
        return solve_jointly(alone.problem.with_senders(sender), settings, epsilon)
    if is_enough:
        return search.solution(best)
    try:
        return solve([search.problem_at(best.shares * epsilon / best.shares.sum())], settings).periods[0]
    except Infeasible as failure:
        caveat = "Each limit alone can be kept, but no way of sharing epsilon among all of them was found. "
        raise Infeasible(failure.relaxed, caveat) from None


class _ShareSearch:
    def __init__(self, alone: Solution, settings: Settings, epsilon: float) -> None:
        self.alone, self.problem, self.system = alone, alone.problem, alone.problem.system
        self.settings, self.epsilon, self.history = settings, epsilon, list(alone.history)
        self.objective = Objective.of([self.problem], settings.penalty)
        self.is_event = np.tile(np.append(self.system.is_uncertain, np.isfinite(self.system.rating)), (2, 1))
        self.limits = Limits.join([alone.prices.binding, alone.breaches.limits]).distinct()

    def problem_at(self, shares: Floats) -> Problem:
        levels = np.where(self.is_event, shares.clip(max=LARGEST_RISK), self.epsilon)
        islands, quantities = np.split(levels, [self.system.network.n_islands], axis=1)
        return replace(self.problem, epsilons=Epsilons(islands, islands, quantities))

    def run(self) -> tuple[_Point, bool]:
        """The cheapest point within epsilon and True; failing that, the one that came nearest."""
        breaches, overload = self.alone.breaches, np.zeros(2 * len(self.system.rating))
        overload[breaches.limits.rating] = breaches.overload
        point = self._measure(
            self.alone.policy,
            np.where(self.is_event, self.epsilon, 0.0),
            overload,
            breaches.room,
            breaches.reserve,
            self.alone.penalty_cost,
        )
        self._watch(point.riskiest)
        points, radius, budget = [point], 1.0, self.epsilon * (1 - _SPARE)
        for _ in range(_STEPS):
            began = time.perf_counter()
            answer, planned, risk_price, solver = self._step(point, radius)
            policy = polished(self.problem_at(planned), answer)
            slacks = answer.overload, answer.shortfall, answer.reserve_shortfall
            overrun_mw = (np.outer(SIGN, policy.p) - self.system.units.bounds).clip(min=0).sum()
            penalty = self.objective.penalty_cost(answer.broken_mw, overrun_mw)
            trial = self._measure(policy, planned, *slacks, penalty)
            points.append(trial)
            sizes = len(np.unique(answer.cuts.value_key)), len(answer.cuts), len(policy.p)
            self.history.append(Round(trial.cost, 0.0, *sizes, solver, time.perf_counter() - began))

            before, promised, reached = (
                cost + 1.5 * risk_price * max(shares.sum() - budget, 0)
                for cost, shares in (
                    (point.cost, point.shares),
                    (trial.cost, planned),
                    (trial.cost, trial.shares),
                )
            )
            was_blind = self._watch(trial.riskiest[:10])
            if reached < before:
                point = trial
            if before - reached > 0.6 * (before - promised) > 0:
                radius = min(2 * radius, 2.0)
            elif before - reached < 0.25 * abs(before - promised) and not was_blind:
                radius /= 3
            is_settled = abs(before - promised) <= 1e-6 * abs(before) and not was_blind
            if radius < 1e-4 or (
                is_settled and (point.shares.sum() <= self.epsilon or planned.sum() > self.epsilon)
            ):
                break
        within = [each for each in points if each.shares.sum() <= self.epsilon]
        return (min(within, key=lambda each: each.cost), True) if within else (point, False)

    def solution(self, point: _Point) -> Solution:
        """Prices come from one more step, so they allow for the shares moving too."""
        monitor, answer = Monitor(self.problem_at(point.shares), point.policy), self._step(point, 0.3)[0]
        solution = Solution.checked(monitor, answer, self.objective, self.history, self.settings.tolerance_mw)
        if solution.breaches.total_mw and self.settings.penalty is None:
            raise SolverFailure(
                f"the shared risks leave limits broken by {solution.breaches.total_mw:.3g} MW"
            )
        return solution

    def _watch(self, limits: Limits) -> bool:
        """Make these limits part of every later step. True if any is new."""
        before, self.limits = len(self.limits), Limits.join([self.limits, limits]).distinct()
        return len(self.limits) > before

    def _measure(
        self, policy: Policy, planned: Floats, overload: Floats, room: Floats, reserve: Floats, penalty: float
    ) -> _Point:
        """Reserves are bought for their planned share; every other event gets the risk that it runs."""
        system, problem, slack = self.system, self.problem_at(planned), self.settings.tolerance_mw / 2
        limits, risks = quantity_risks(problem, policy, system.ratings + overload + slack)
        # Outages that screening cleared may still run this much.
        quantities = NEGLIGIBLE_SHARE * problem.epsilons.quantity * bool(len(system.outages))
        np.maximum.at(quantities, (limits.direction, limits.quantity), risks)
        units = unit_constraints(system, policy, np.full_like(room, np.inf))
        given = np.where(units.is_reserve, reserve[units.side, units.unit], room[units.side, units.unit])
        islands = np.maximum(problem.epsilons.reserve, island_risks(problem, units, given + slack))
        shares = (
            np.hstack([islands, quantities]).clip(min=1e-4 * self.epsilon / self.is_event.sum())
            * self.is_event
        )
        cost = problem.generation_cost(policy) + self.problem_at(shares).reserve_cost(policy) + penalty
        return _Point(policy, shares, cost, limits[np.argsort(-risks, kind="stable")[:_TUNED_LIMITS]])

    def _step(self, point: _Point, radius: float) -> tuple[PeriodAnswer, Floats, float, str]:
        problem, limits, failures = self.problem_at(point.shares), self.limits, []
        beta = Monitor(problem, point.policy).beta_at(limits)
        start = WorkingSet.of_all_units(
            problem, tangent_fans(problem, limits, beta, np.full(len(limits), radius / 4))
        )
        quadratic = bool(self.system.units.costs.quadratic.any())
        for method in methods(self.settings.solver, "linear", quadratic=quadratic):
            master = Master([problem], [start], method, self.settings.deadline)
            master.program.aim_at(self.objective)
            master.stand_ins.bound_mw = 10 * (np.abs(point.policy.p).max() + self.system.power_scale)
            period = master.periods[0]
            if self.objective.may_overrun:
                period.allow_overruns(np.arange(len(period.units)))
            sharing = Sharing(period, point.shares, limits, radius)
            sharing.move_margins(beta)
            sharing.move_reserves(point.policy.participation)
            sharing.keep_within(self.epsilon * (1 - _SPARE), point.cost)
            try:
                answer, (own,) = master.solve()
                return own, *sharing.planned(answer), method.solver
            except SolverFailure as failure:
                failures.append(str(failure))
        raise SolverFailure("; ".join(failures))
