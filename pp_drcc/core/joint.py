"""A joint guarantee: share epsilon among all the ways of failing, where it saves the most.

Any shares that sum to epsilon give the guarantee, by Boole's inequality. Finding the best is not a convex
problem, so this is a local search in a trust region. Each step solves the master problem with the shares as
variables, and then measures the risks that its policy really runs.

Shares are laid out as (up or down, islands and then branches).
"""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.core.batching import finished
from pp_drcc.core.check import check
from pp_drcc.core.cuts import Cuts, Watched, rows_at, tangent_fans
from pp_drcc.core.limits import Flows, Limits, ratings
from pp_drcc.core.master import Master, MasterSolution, Objective, Restriction
from pp_drcc.core.polish import polished
from pp_drcc.core.problem import Epsilons, Policy, Problem
from pp_drcc.core.program import Linear
from pp_drcc.core.risk import NEGLIGIBLE_SHARE, branch_risks, island_risks, unit_constraints
from pp_drcc.core.search import Optimum, Round
from pp_drcc.core.solve import Infeasible, Settings, Solution, solution_of, solve
from pp_drcc.core.solvers import SolverFailure, methods
from pp_drcc.uncertainty.sets.ambiguity import LARGEST_RISK
from pp_drcc.validation import Floats

_STEPS = 80
_TUNED_LIMITS = 150
_SPARE = 2e-5
"""The part of epsilon that steps leave unspent, to cover their own error."""
_LEVELS = np.array([0, 1, -1, 0.4, -0.4, 0.15, -0.15, 0.05, -0.05, 0.01, -0.01])
"""The logarithm of the factors by which a step may change a share, in units of the trust radius."""


@dataclass(frozen=True)
class _Point:
    """A policy, and shares at which it holds all its limits (less what soft limits give)."""

    policy: Policy
    shares: Floats
    cost: float
    riskiest: Limits


def solve_jointly(problem: Problem, settings: Settings, epsilon: float) -> Solution:
    # Every limit on its own at epsilon is necessary, so a failure here is a proof.
    # The search is local, so its start must depend neither on earlier solves nor on a study's other hours.
    settings = replace(settings, hints=Cuts.none(), has_batch_mates=False)
    alone = finished(solve(problem, settings))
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
        return finished(solve(search.problem_at(best.shares * epsilon / best.shares.sum()), settings))
    except Infeasible as failure:
        caveat = "Each limit alone can be kept, but no way of sharing epsilon among all of them was found. "
        raise Infeasible(failure.breaches, failure.policy, caveat) from None


class _ShareSearch:
    def __init__(self, alone: Solution, settings: Settings, epsilon: float) -> None:
        self.alone, self.problem, self.system = alone, alone.problem, alone.problem.system
        self.settings, self.epsilon, self.history = settings, epsilon, list(alone.history)
        self.objective = Objective.of(self.problem, settings.penalty)
        self.is_event = np.tile(
            np.append(self.system.is_uncertain, np.isfinite(self.system.branch_limit)), (2, 1)
        )
        self.limits = Limits.join([alone.prices.binding, alone.breaches.limits]).distinct()
        self.unloaded_flow = self.system.grid.power_flow(self.system.fixed_injection)[1]

    def problem_at(self, shares: Floats) -> Problem:
        levels = np.where(self.is_event, shares.clip(max=LARGEST_RISK), self.epsilon)
        islands, branches = np.split(levels, [self.system.grid.n_islands], axis=1)
        return replace(self.problem, epsilons=Epsilons(islands, islands, branches))

    def run(self) -> tuple[_Point, bool]:
        """The cheapest point within epsilon and True; failing that, the one that came nearest."""
        breaches, overload = self.alone.breaches, np.zeros(2 * len(self.system.branch_limit))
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
            restriction, master, planned, risk_price, solver = self._step(point, radius)
            policy = polished(self.problem_at(planned), master)
            slacks = master.overload, master.shortfall, master.reserve_shortfall
            penalty = self.objective.penalty_cost(master.broken_mw, master.overrun_mw)
            trial = self._measure(policy, planned, *slacks, penalty)
            points.append(trial)
            sizes = len(restriction.watched), len(restriction.cuts), len(policy.p)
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
        problem = self.problem_at(point.shares)
        restriction, master, *_ = self._step(point, 0.3)
        optimum = Optimum(point.policy, Flows(problem, point.policy), master, restriction)
        breaches = check(problem, point.policy, optimum.flows, restriction.cuts, self.settings.tolerance_mw)
        if breaches.total_mw and self.settings.penalty is None:
            raise SolverFailure(f"the shared risks leave limits broken by {breaches.total_mw:.3g} MW")
        return solution_of(problem, optimum, breaches, self.objective, self.history)

    def _watch(self, limits: Limits) -> bool:
        """Make these limits part of every later step. True if any is new."""
        before, self.limits = len(self.limits), Limits.join([self.limits, limits]).distinct()
        return len(self.limits) > before

    def _measure(
        self, policy: Policy, planned: Floats, overload: Floats, room: Floats, reserve: Floats, penalty: float
    ) -> _Point:
        """Reserves are bought for their planned share; every other event gets the risk that it runs."""
        system, problem, slack = self.system, self.problem_at(planned), self.settings.tolerance_mw / 2
        limits, risks = branch_risks(problem, policy, ratings(system) + overload + slack)
        # Outages that screening cleared may still run this much.
        branches = NEGLIGIBLE_SHARE * problem.epsilons.branch * bool(len(system.outages))
        np.maximum.at(branches, (limits.direction, limits.branch), risks)
        units = unit_constraints(system, policy, np.full_like(room, np.inf))
        given = np.where(units.is_reserve, reserve[units.side, units.unit], room[units.side, units.unit])
        islands = np.maximum(problem.epsilons.reserve, island_risks(problem, units, given + slack))
        shares = (
            np.hstack([islands, branches]).clip(min=1e-4 * self.epsilon / self.is_event.sum()) * self.is_event
        )
        cost = problem.generation_cost(policy) + self.problem_at(shares).reserve_cost(policy) + penalty
        return _Point(policy, shares, cost, limits[np.argsort(-risks, kind="stable")[:_TUNED_LIMITS]])

    def _step(self, point: _Point, radius: float) -> tuple[Restriction, MasterSolution, Floats, float, str]:
        system, problem, limits = self.system, self.problem_at(point.shares), self.limits
        beta = Flows(problem, point.policy).beta_at(limits)
        cuts = tangent_fans(problem, limits, beta, np.full(len(limits), radius / 4))
        watched = Watched.of(
            system, limits[np.unique(limits.flow_key, return_index=True)[1]], self.unloaded_flow
        )
        reach = 10 * (np.abs(point.policy.p).max() + system.power_scale)
        restriction = Restriction.of_all_units(system, cuts, watched, reach)
        failures = []
        quadratic = bool(system.units.costs.quadratic.any())
        for method in methods(self.settings.solver, "linear", quadratic=quadratic):
            posed = problem
            if quadratic and method.solver == "HIGHS":
                # Its quadratic method fails on these degenerate problems; its simplex method does not.
                points = point.policy.p[:, None] + radius * system.power_scale * _LEVELS
                posed = problem.with_units(costs=system.units.costs.by_tangents(points))
            master = _SharingMaster(posed, restriction, self.objective)
            master.share_epsilon(point, limits, beta, radius, self.epsilon * (1 - _SPARE))
            try:
                return restriction, finished(master.solve(method.solver)), *master.shares(), method.solver
            except SolverFailure as failure:
                failures.append(str(failure))
        raise SolverFailure("; ".join(failures))


class _SharingMaster(Master):
    """Each event's share is a blend of a few levels, and its margin the same blend of their margins."""

    def share_epsilon(
        self, point: _Point, limits: Limits, beta: Floats, radius: float, budget: float
    ) -> None:
        problem, system, program, cuts = self.problem, self.system, self.program, self.restriction.cuts
        n_islands, self.now, self.budget = system.grid.n_islands, point.shares, budget
        self.is_tuned = np.zeros(self.now.shape, dtype=bool)
        self.is_tuned[:, :n_islands] = system.is_uncertain
        self.is_tuned[limits.direction, n_islands + limits.branch] = True
        event = np.cumsum(self.is_tuned).reshape(self.now.shape) - 1
        self.levels = (np.exp(radius * _LEVELS)[:, None, None] * self.now).clip(1e-300, LARGEST_RISK)

        rows, limit_of = rows_at(system, limits, beta)[0], np.searchsorted(limits.key, cuts.key)
        margins = np.array(
            [
                problem.ambiguity.margins(
                    problem.errors, rows, each[limits.direction, n_islands + limits.branch]
                )
                for each in self.levels
            ]
        )
        islands = np.where(system.is_uncertain, self.levels[:, :, :n_islands], budget)
        needs = np.array([problem.total_margins(each).clip(min=0) for each in islands])[
            :, :, system.unit_island
        ]
        margins, needs = (
            (margins - margins[0]) / self.mw,
            (needs - needs[0]) * point.policy.participation / self.mw,
        )

        # Differences of equal margins leave rounding, which would only trouble the solver.
        margins[np.abs(margins) < 1e-11] = 0
        self.blend, count = [], int(self.is_tuned.sum())
        total, spent = Linear(), Linear()
        for level, margin, need in zip(self.levels, margins, needs, strict=True):
            cost = np.zeros(self.now.shape)
            cost[:, :n_islands] = [
                system.by_island(row) for row in self.weight * self.units.reserve_price * need
            ]
            blend = program.variables(np.ones(count, dtype=bool), lower=0, cost=cost[self.is_tuned])
            program.extend(
                "tangents", blend(event[cuts.direction, n_islands + cuts.branch], margin[limit_of])
            )
            for name, (side, unit) in self.unit_rows.items():
                program.extend(name, blend(event[side, system.unit_island[unit]], need[side, unit]))
            total, spent = total + blend(), spent + blend.weighted_by(level[self.is_tuned][None] / budget)
            self.blend.append(blend)
        program.equal("blend", total, np.ones(count))
        # Overspending has a price that dwarfs all costs, but lets a start far from epsilon move.
        dear = 100 * (abs(point.cost) / (self.mw * self.price) + 1)
        overspent = program.variables(np.ones(1, dtype=bool), lower=0, cost=dear)
        program.at_most(
            "budget", spent - overspent(), np.array([1 - self.now[~self.is_tuned].sum() / budget])
        )

    def shares(self) -> tuple[Floats, float]:
        """The planned shares, and the price of risk."""
        shares, weights = (
            self.now.copy(),
            np.array([self.program.value(each) for each in self.blend]).clip(min=0),
        )
        shares[self.is_tuned] = (weights * self.levels[:, self.is_tuned]).sum(axis=0) / weights.sum(axis=0)
        return shares, float(self.mw * self.price * self.program.dual("budget")[0] / self.budget)
