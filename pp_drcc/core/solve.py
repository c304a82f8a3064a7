"""From a problem to a checked solution, or to the reason why there is none."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pp_drcc.core.batching import BATCH_SOLVER, Steps
from pp_drcc.core.check import Breaches, check
from pp_drcc.core.cuts import Cuts
from pp_drcc.core.limits import Flows, ratings
from pp_drcc.core.master import LEAST_RELAXATION, Objective
from pp_drcc.core.prices import Prices, prices
from pp_drcc.core.problem import Policy, Problem
from pp_drcc.core.search import Optimum, Round, Search, Unbounded
from pp_drcc.core.solvers import MasterInfeasible, MasterUnbounded, OutOfIterations, SolverFailure, methods
from pp_drcc.validation import Bools

# Penalties, as multiples of the typical price, and what a set-point beyond its limit pays on top.
# They only steer the search: no verdict rests on their being large enough.
_STEERING = ((1e3, np.inf), (3e4, 0), (1e6, 0))
_IDLE_HINTS = 5  # limits that bound lately tend to bind again


@dataclass(frozen=True)
class Settings:
    solver: str | None
    cuts: str
    tolerance_mw: float
    max_iterations: int
    penalty: float | None = None
    """The price per MW of soft limits; None keeps them hard."""
    hints: Cuts = field(default_factory=Cuts.none)
    has_batch_mates: bool = False


@dataclass(frozen=True)
class Solution:
    problem: Problem
    policy: Policy
    flows: Flows
    prices: Prices
    breaches: Breaches
    penalty_cost: float
    history: list[Round]
    hints: Cuts
    """Where a similar problem should look first."""

    @property
    def objective(self) -> float:
        return (
            self.problem.generation_cost(self.policy)
            + self.problem.reserve_cost(self.policy)
            + self.penalty_cost
        )


class Infeasible(Exception):
    """`breaches` is a smallest relaxation, the least total of MW by which limits must give, for `policy`."""

    def __init__(self, breaches: Breaches, policy: Policy, caveat: str = "") -> None:
        self.breaches, self.policy, self.caveat = breaches, policy, caveat


def solve(problem: Problem, settings: Settings) -> Steps[Solution]:
    """Raises Infeasible, Unbounded or SolverFailure if there is no checked solution."""
    links = problem.system.units.links
    is_open = (links.sender == -1) & ((links.efficiency < 1) | (links.loss_mw > 0))

    def burning(policy: Policy) -> Bools:
        """A DC line with an open direction can burn power, which pays where prices are not positive."""
        return is_open & (links.waste(policy.p).min(axis=0) > settings.tolerance_mw)

    try:
        solution = yield from _solve_with_some_solver(problem, settings)
    except (Unbounded, Infeasible) as failure:
        suspects = burning(failure.policy) if isinstance(failure, Infeasible) else is_open
        if not suspects.any():
            raise
        return (yield from _best_direction(problem, settings, int(suspects.argmax())))
    if not (suspects := burning(solution.policy)).any():
        return solution
    settings = replace(settings, hints=solution.hints)
    return (yield from _best_direction(problem, settings, int(suspects.argmax()), solution.objective))


def _best_direction(
    problem: Problem, settings: Settings, link: int, bound: float = -np.inf
) -> Steps[Solution]:
    units, solutions, failures = problem.system.units, [], []
    for end in (0, 1):
        sender = units.links.sender.copy()
        sender[link] = end
        try:
            solutions.append((yield from solve(problem.with_senders(sender), settings)))
        except Infeasible as failure:
            failures.append(failure)
            continue
        if np.isclose(solutions[-1].objective, bound, rtol=1e-9):
            break
    if not solutions:
        raise min(failures, key=lambda failure: failure.breaches.total_mw)
    return min(solutions, key=lambda solution: solution.objective)


def _solve_with_some_solver(problem: Problem, settings: Settings) -> Steps[Solution]:
    failures = []
    history: list[Round] = []
    quadratic = bool(problem.system.units.costs.quadratic.any())
    for method in methods(settings.solver, settings.cuts, quadratic=quadratic):
        search = Search(problem, method, settings.tolerance_mw, settings.max_iterations, settings.hints)
        search.history = history
        try:
            if settings.penalty is None:
                is_batched = settings.has_batch_mates and method.solver == BATCH_SOLVER and not quadratic
                return (yield from _solve_hard(search, is_batched))
            soft = Objective.of(problem, settings.penalty)
            search.hold_set_points()
            return solution_of(problem, *(yield from _run(search, soft)), soft, history)
        except OutOfIterations:
            raise
        except SolverFailure as failure:
            failures.append(str(failure))
    raise SolverFailure("; ".join(failures))


def _solve_hard(search: Search, is_batched: bool) -> Steps[Solution]:
    # An infeasible master would spoil its whole batch.
    if search.restriction.free.all() and not is_batched:
        try:
            return _clean(search, *(yield from _run(search, Objective())))
        except (MasterInfeasible, MasterUnbounded):
            pass
    # With units parked, or no solution at all, the master stays solvable only if limits may give.
    # Dropping the costs altogether would let the search wander, so their weight fades instead.
    for factor, overrun_penalty in _STEERING:
        try:
            optimum, breaches = yield from _run(
                search, Objective(1, factor * search.problem.price_scale, overrun_penalty)
            )
        except (Unbounded, MasterInfeasible, MasterUnbounded):
            continue
        if not breaches.total_mw:
            return _clean(search, optimum, breaches)
        least_mw = yield from search.least_relaxation_mw()
        if least_mw >= breaches.total_mw * (1 - 1e-5) - search.tolerance_mw / 10:
            raise Infeasible(breaches, optimum.policy)
    optimum, breaches = yield from _run(search, LEAST_RELAXATION)
    if breaches.total_mw:
        raise Infeasible(breaches, optimum.policy)
    search.free_all_units()
    return _clean(search, *(yield from _run(search, Objective())))


def _run(search: Search, objective: Objective) -> Steps[tuple[Optimum, Breaches]]:
    optimum = yield from search.run(objective)
    return optimum, check(
        search.problem, optimum.policy, optimum.flows, optimum.restriction.cuts, search.tolerance_mw
    )


def _clean(search: Search, optimum: Optimum, breaches: Breaches) -> Solution:
    if breaches.total_mw:
        raise SolverFailure(f"{search.method.solver}'s solution breaks limits by {breaches.total_mw:.3g} MW")
    return solution_of(search.problem, optimum, breaches, Objective(), search.history)


def solution_of(
    problem: Problem, optimum: Optimum, breaches: Breaches, objective: Objective, history: list[Round]
) -> Solution:
    p, priced = optimum.policy.p, prices(problem, optimum)
    overrun = (np.array([p, -p]) - problem.system.units.reach)[breaches.room > 0].clip(min=0).sum()
    penalty_cost = objective.penalty_cost(breaches.total_mw, overrun)
    hints = optimum.restriction.cuts.distinct()
    if len(hints) > _IDLE_HINTS:
        is_kept = np.isin(hints.key, priced.binding.key)
        loading = optimum.flows.needs(hints, exact=False) / ratings(problem.system)[hints.rating]
        is_kept[np.argsort(-loading)[:_IDLE_HINTS]] = True
        hints = hints[is_kept]
    hints = replace(hints, beta=optimum.flows.beta_at(hints))
    return Solution(problem, optimum.policy, optimum.flows, priced, breaches, penalty_cost, history, hints)
