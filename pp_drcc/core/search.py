"""The paper's Algorithm 1: solve, find what is violated, cut, repeat."""

from __future__ import annotations

import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.core.batching import Steps
from pp_drcc.core.cuts import Cuts, Watched, new_cuts
from pp_drcc.core.limits import Flows, Limits, ratings
from pp_drcc.core.master import LEAST_RELAXATION, Master, MasterSolution, Objective, Restriction
from pp_drcc.core.merit_order import ALWAYS_FREE_UP_TO, first_guess, reselected
from pp_drcc.core.polish import polished
from pp_drcc.core.problem import Policy, Problem
from pp_drcc.core.solvers import MasterUnbounded, Method, OutOfIterations, SolverFailure
from pp_drcc.validation import Floats, Ints

_LIMITS_PER_ROUND = 60
# After these the master only grows, which rules out cycles.
_DROPS_EACH, _DROPPING_ROUNDS = 2, 60
_DROP_ABOVE_CUTS = 150
_FARTHEST_REACH_MW = 1e8


class Unbounded(Exception):
    def __init__(self, units: Ints) -> None:
        self.units = units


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
class Optimum:
    """The last round, after which no limit is violated and no parked unit is worth freeing."""

    policy: Policy
    flows: Flows
    master: MasterSolution
    restriction: Restriction


class Search:
    """Cuts and freed units carry over from one objective to the next."""

    def __init__(
        self, problem: Problem, method: Method, tolerance_mw: float, max_iterations: int, hints: Cuts
    ) -> None:
        self.problem, self.method = problem, method
        self.tolerance_mw, self.max_iterations = tolerance_mw, max_iterations
        self.history: list[Round] = []
        system = problem.system
        self.ratings = ratings(system)
        self.unloaded_flow = system.grid.power_flow(system.fixed_injection)[1]

        # Hints say only where to look. Their cuts are made anew, so they cannot be stale.
        hints = hints[(hints.branch < len(system.branch_limit)) & (hints.outage < len(system.outages))]
        hints = hints[np.isfinite(self.ratings[hints.rating])]
        nothing = Watched.of(system, Limits.none(), self.unloaded_flow)
        self.flows: Flows | None = None
        if len(hints) and len(system.units) <= ALWAYS_FREE_UP_TO:
            self.restriction = Restriction.of_all_units(system, Cuts.none(), nothing)
        else:
            guess, free, balancing = first_guess(problem)
            self.restriction = Restriction(Cuts.none(), nothing, free, balancing, guess.p)
        if len(hints):
            self._add(hints, hints.beta)
        else:
            self.flows = Flows(problem, guess)
            limits, _ = self.flows.violated(self.ratings + tolerance_mw, _LIMITS_PER_ROUND)
            self._add(limits, self.flows.beta_at(limits))

    def free_all_units(self) -> None:
        everyone = np.ones_like(self.restriction.free)
        self.restriction = replace(self.restriction, free=everyone, balancing=self.problem.system.can_balance)

    def hold_set_points(self) -> None:
        """For an objective under which overruns are dear. They are let in once a master needs them."""
        self.restriction = replace(self.restriction, holds_set_points=True)

    def least_relaxation_mw(self) -> Steps[float]:
        """A lower bound on the MW by which limits must give: their least with the cuts so far."""
        objective, restriction = LEAST_RELAXATION, self.restriction
        while True:
            master = yield from Master(self.problem, restriction, objective).solve(self.method.solver)
            wider = reselected(self.problem, restriction, master, objective, may_park=False)
            if wider is None or master.broken_mw <= self.tolerance_mw:
                return master.broken_mw
            restriction = wider

    def run(self, objective: Objective) -> Steps[Optimum]:
        parked_times, dropped = np.zeros(len(self.restriction.free)), Counter[int]()
        for iteration in range(self.max_iterations):
            began = time.perf_counter()
            master = yield from self._solve_master(objective)
            restriction = self.restriction
            policy = polished(self.problem, master)
            self.flows = flows = Flows(self.problem, policy, self.flows)
            allowed = self.ratings + master.overload + self.tolerance_mw / 2
            limits, excess = flows.violated(allowed, max(_LIMITS_PER_ROUND, len(restriction.watched) // 2))
            wider = reselected(
                self.problem, restriction, master, objective, may_park=parked_times < _DROPS_EACH
            )
            cost = self.problem.generation_cost(policy) + self.problem.reserve_cost(policy)
            sizes = len(restriction.watched), len(restriction.cuts), int(restriction.free.sum())
            violation = float(excess.max(initial=0))
            self.history.append(
                Round(cost, violation, *sizes, self.method.solver, time.perf_counter() - began)
            )

            if not len(limits) and wider is None:
                if not self._widen_reach(master, objective):
                    return Optimum(policy, flows, master, self.restriction)
                continue
            self.restriction = wider or restriction
            parked_times += (restriction.free & ~self.restriction.free) | (
                restriction.balancing & ~self.restriction.balancing
            )
            cuts = restriction.cuts
            spare = allowed[cuts.rating] - flows.constraints(cuts)[0] - cuts.margins(flows.beta_at(cuts))
            self._back_off(-spare.min(initial=0))
            if len(cuts) > _DROP_ABOVE_CUTS and iteration < _DROPPING_ROUNDS:
                self._drop_idle_cuts(spare, master.cut_price, dropped)
            self._add(limits, flows.beta_at(limits))
        raise OutOfIterations(
            f"no checked solution after max_iterations = {self.max_iterations} "
            f"(a limit is still violated by {self.history[-1].violation_mw:.3g} MW); raise max_iterations"
        )

    def _solve_master(self, objective: Objective) -> Steps[MasterSolution]:
        if self.restriction.holds_set_points:
            with suppress(SolverFailure):
                if not (master := (yield from self._solve_bounded(objective))).overrun_pays:
                    return master
            self.restriction = replace(self.restriction, holds_set_points=False)
        return (yield from self._solve_bounded(objective))

    def _solve_bounded(self, objective: Objective) -> Steps[MasterSolution]:
        try:
            return (yield from Master(self.problem, self.restriction, objective).solve(self.method.solver))
        except SolverFailure as failure:
            system = self.problem.system
            may_be_unbounded = np.isinf(system.units.reach).any() and self.restriction.reach_mw == np.inf
            if not may_be_unbounded or type(failure) not in (MasterUnbounded, SolverFailure):
                raise
        limits = np.abs(system.units.reach[np.isfinite(system.units.reach)])
        reach = 10 * (np.abs(system.fixed_injection).sum() + limits.sum() + system.power_scale)
        self.restriction = replace(self.restriction, reach_mw=reach)
        return (yield from Master(self.problem, self.restriction, objective).solve(self.method.solver))

    def _widen_reach(self, master: MasterSolution, objective: Objective) -> bool:
        """Move the stand-in limits out if they hold a unit back. If they always do, there is no optimum."""
        system, reach, p = self.problem.system, self.restriction.reach_mw, master.policy.p
        if reach == np.inf:
            return False
        held = np.isinf(system.units.reach) & (np.array([p, -p]) > 0.999 * reach)
        price = master.demand_price[system.unit_island] - master.flow_price @ self.restriction.watched.factors
        gain = (
            np.abs(objective.cost_weight * system.units.costs.slope(p, 1) - price) / self.problem.price_scale
        )
        if not (held.any(axis=0) & (gain > 1e-6)).any():
            return False
        if reach >= _FARTHEST_REACH_MW:
            raise Unbounded(np.flatnonzero(np.abs(p) > 0.01 * reach))
        self.restriction = replace(self.restriction, reach_mw=min(100 * reach, _FARTHEST_REACH_MW))
        return True

    def _back_off(self, missed_mw: float) -> None:
        """Where the solver broke its own cuts, another cut will not help; a little distance does."""
        if missed_mw > 0:
            backoff = 2 * (self.restriction.backoff_mw + missed_mw) + self.tolerance_mw
            if backoff > 1e-4 * self.problem.system.power_scale + 10 * self.tolerance_mw:
                raise SolverFailure(f"{self.method.solver} misses its own constraints by {missed_mw:.3g} MW")
            self.restriction = replace(self.restriction, backoff_mw=backoff)

    def _drop_idle_cuts(self, spare: Floats, price: Floats, dropped: Counter[int]) -> None:
        """Keep the cuts with a price, and the tightest few of each limit that is near its rating."""
        cuts = self.restriction.cuts
        order = np.lexsort((spare, cuts.key))
        cuts, spare, price = cuts[order], spare[order], price[order]
        first = np.searchsorted(cuts.key, cuts.key)
        is_needed = spare[first] < 0.05 * self.ratings[cuts.rating]
        is_needed |= np.array([dropped[key] >= _DROPS_EACH for key in cuts.key.tolist()])
        kept = (is_needed & (np.arange(len(cuts)) - first < 5)) | (price > 1e-7 * price.max())
        dropped.update(np.setdiff1d(cuts.key, cuts.key[kept]).tolist())
        self.restriction = replace(self.restriction, cuts=cuts[kept])

    def _add(self, limits: Limits, beta: Floats) -> None:
        cuts, watched = self.restriction.cuts, self.restriction.watched
        cuts = Cuts.join([cuts, new_cuts(self.problem, limits, beta, cuts, conic=self.method.conic)])
        keys, first = np.unique(cuts.flow_key, return_index=True)
        if not np.array_equal(keys, watched.key):
            unseen = cuts[first[~np.isin(keys, watched.key)]]
            added = Watched.of(self.problem.system, unseen, self.unloaded_flow)
            watched = Watched.join([watched[np.isin(watched.key, keys)], added])
            watched = watched[np.argsort(watched.key)]
        self.restriction = replace(self.restriction, cuts=cuts, watched=watched)
