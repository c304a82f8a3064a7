"""From a problem to a checked solution whose risks sum to epsilon, or to the reason why none was found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_drcc.core.cuts import Cuts
from pp_drcc.core.joint.bound import unavoidable_risk
from pp_drcc.core.joint.search import Point, ShareSearch, with_shares
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.problem import Problem
from pp_drcc.core.search import Round, Settings
from pp_drcc.core.soft_limits import Objective
from pp_drcc.core.solution import Infeasible, Schedule, Solution
from pp_drcc.core.solve import solve
from pp_drcc.core.solvers.base import SolverFailure
from pp_drcc.core.solvers.choice import methods

_FEWEST_ROUNDS, _ROUNDS_TO_EXPLAIN = 80, 3
_STEERING = 1e4
"""Hard limits may give during the search, at this multiple of the typical price."""


def solve_jointly(problem: Problem, settings: Settings, epsilon: float) -> Solution:
    # Every limit on its own at epsilon is necessary, so a failure here is a proof.
    # The search is local, so its start must not depend on earlier solves.
    settings = replace(settings, hints=Cuts.none())
    alone = solve([problem], settings).periods[0]
    problem, system = alone.problem, alone.problem.system
    if not system.is_uncertain.any():
        return alone
    least = 0.0 if settings.penalty else unavoidable_risk(problem, epsilon)
    objective = Objective.of([problem], settings.penalty or _STEERING * problem.price_scale)
    history = list(alone.history)
    # Once it is known that limits must give, a few rounds show which.
    rounds = _ROUNDS_TO_EXPLAIN if least > epsilon else max(settings.max_iterations, _FEWEST_ROUNDS)
    best, has_settled = _search(problem, settings, epsilon, objective, history, rounds)
    links = system.units.links
    waste = links.waste(best.monitor.policy.p)
    if (burning := waste.min(axis=0) > settings.tolerance_mw).any():
        sender = np.where(burning, waste.argmin(axis=0), links.sender)
        return solve_jointly(problem.with_senders(sender), settings, epsilon)
    solution = _checked(best, epsilon, objective, history, settings.tolerance_mw)
    if settings.penalty or not solution.breaches.total_mw:
        return replace(solution, has_settled=has_settled)
    if least > epsilon:
        reason = f"under any policy their risks sum to at least {least:.3g}, which is more than epsilon"
    else:
        end = "settled" if has_settled else "had not settled (raise max_iterations)"
        reason = f"no way of sharing epsilon among all of them was found by a local search, which {end}"
    relaxed = Schedule([solution], best.cost, best.raw, None, np.zeros(0))
    raise Infeasible(relaxed, f"Each limit alone can be kept, but {reason}. ", is_smallest=False)


def _checked(
    point: Point, epsilon: float, objective: Objective, history: list[Round], tolerance_mw: float
) -> Solution:
    """If the point's shares sum to more than epsilon, the largest are cut down, and their limits give."""
    if point.risk <= epsilon:
        return Solution.checked(point.monitor, point.answer, objective, history, tolerance_mw)
    problem, system = point.monitor.problem, point.monitor.system
    islands, quantities = problem.epsilons.reserve, problem.epsilons.quantity
    shares = np.sort(np.append(islands[:, system.is_uncertain], quantities[:, np.isfinite(system.rating)]))
    most = ((epsilon - (np.cumsum(shares) - shares)) / np.arange(len(shares), 0, -1)).max()
    monitor = Monitor(
        with_shares(problem, islands.clip(max=most), quantities.clip(max=most)), point.monitor.policy
    )
    return Solution.checked(
        monitor, point.answer, objective, history, tolerance_mw, monitor.after_outages(system.ratings)
    )


def _search(
    problem: Problem,
    settings: Settings,
    epsilon: float,
    objective: Objective,
    history: list[Round],
    rounds: int,
) -> tuple[Point, bool]:
    failures = []
    for method in methods(
        settings.solver, "linear", quadratic=bool(problem.system.units.costs.quadratic.any())
    ):
        try:
            return ShareSearch(problem, epsilon, method, settings, objective).run(history, rounds)
        except SolverFailure as failure:
            failures.append(str(failure))
    raise SolverFailure("; ".join(failures))
