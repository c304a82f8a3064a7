"""From a problem to a checked solution, or to the reason why there is none."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_drcc.core.coupling import Couple
from pp_drcc.core.network.ac.problem import AcProblem, network_of
from pp_drcc.core.problem import Problem
from pp_drcc.core.search import Round, Search, Settings
from pp_drcc.core.soft_limits import Objective
from pp_drcc.core.solution import Infeasible, Schedule, Solution
from pp_drcc.core.solvers.base import MasterInfeasible, MasterUnbounded, SolverFailure
from pp_drcc.core.solvers.choice import LOCAL, methods
from pp_drcc.core.unbounded import Unbounded

# Penalties, as multiples of the typical price, and what a set-point beyond its limit pays on top.
# They only steer the search: no verdict rests on their being large enough.
_STEERING = ((1e3, np.inf), (3e4, 0), (1e6, 0))
_LOCAL_PENALTY = 1e4


def solve(problems: list[Problem], settings: Settings, couple: Couple | None = None) -> Schedule:
    """Solve a problem for each period, all in one program.

    Raises Infeasible, Unbounded, SolverFailure or LimitReached if there is no checked solution.
    """
    try:
        schedule = solve_with_open_directions(problems, settings, couple)
    except (Unbounded, Infeasible) as failure:
        relaxed = failure.relaxed if isinstance(failure, Infeasible) else None
        if (link := _burning_link(problems, relaxed, settings)) is None:
            raise
        return _best_direction(problems, settings, couple, link, -np.inf)
    if (link := _burning_link(problems, schedule, settings)) is None:
        return schedule
    settings = replace(settings, hints=schedule.periods[link[0]].hints)
    return _best_direction(problems, settings, couple, link, schedule.objective)


def _burning_link(
    problems: list[Problem], schedule: Schedule | None, settings: Settings
) -> tuple[int, int] | None:
    """A period and a DC line in it. With an open direction it can burn power, as pays at prices below 0."""
    for number, problem in enumerate(problems):
        links = problem.system.units.links
        suspects = (links.sender == -1) & ((links.efficiency < 1) | (links.loss_mw > 0))
        if schedule and suspects.any():
            suspects &= links.waste(schedule.periods[number].policy.p).min(axis=0) > settings.tolerance_mw
        if suspects.any():
            return number, int(suspects.argmax())
    return None


def _best_direction(
    problems: list[Problem], settings: Settings, couple: Couple | None, link: tuple[int, int], bound: float
) -> Schedule:
    (number, line), schedules, failures = link, [], []
    for end in (0, 1):
        sender, directed = problems[number].system.units.links.sender.copy(), problems.copy()
        sender[line] = end
        directed[number] = problems[number].with_senders(sender)
        try:
            schedules.append(solve(directed, settings, couple))
        except Infeasible as failure:
            failures.append(failure)
            continue
        if np.isclose(schedules[-1].objective, bound, rtol=1e-9):
            break
    if not schedules:
        raise min(failures, key=lambda failure: failure.relaxed.broken_mw)
    return min(schedules, key=lambda schedule: schedule.objective)


def solve_with_open_directions(
    problems: list[Problem], settings: Settings, couple: Couple | None
) -> Schedule:
    """With the first solver that succeeds. A DC line whose direction is open may burn power."""
    if isinstance(problems[0], AcProblem):
        return finished(Search(problems, couple, LOCAL, settings), problems)
    failures = []
    history: list[Round] = []
    quadratic = any(each.system.units.costs.quadratic.any() for each in problems)
    for method in methods(settings.solver, settings.cuts, quadratic=quadratic):
        search = Search(problems, couple, method, settings)
        search.history = history
        try:
            return finished(search, problems)
        except SolverFailure as failure:
            failures.append(str(failure))
    raise SolverFailure("; ".join(failures))


def finished(search: Search, problems: list[Problem]) -> Schedule:
    """Run a search to its end, from wherever it stands."""
    if search.method == LOCAL:
        return _solve_locally(search, problems)
    if search.settings.penalty is None:
        return _solve_hard(search)
    return _checked_run(search, Objective.of(problems, search.settings.penalty))


def _solve_hard(search: Search) -> Schedule:
    price, tolerance_mw = search.master.program.price, search.settings.tolerance_mw
    # A penalty costs the warm simplex method nothing, and spares it the proof that a master is infeasible.
    starts_soft = search.method.is_warm and not search.master.coupling
    if not starts_soft and all(period.p.exist.all() for period in search.master.periods):
        search.admit_all_units()
        try:
            return _hard_run(search)
        except (MasterInfeasible, MasterUnbounded):
            pass
    # With units parked, or no solution at all, the master stays solvable only if limits may give.
    # Dropping the costs altogether would let the search wander, so their weight fades instead.
    for factor, overrun_penalty in _STEERING:
        try:
            schedule = _checked_run(search, Objective(1, factor * price, overrun_penalty))
        except (Unbounded, MasterInfeasible, MasterUnbounded):
            continue
        if not schedule.broken_mw:
            return schedule
        if search.least_relaxation_mw() >= schedule.broken_mw * (1 - 1e-5) - tolerance_mw / 10:
            raise Infeasible(schedule)
    schedule = _checked_run(search, search.least_relaxation)
    if schedule.broken_mw and search.least_relaxation_mw() > tolerance_mw / 2:
        raise Infeasible(schedule)
    search.admit_all_units()
    return _hard_run(search)


def _solve_locally(search: Search, problems: list[Problem]) -> Schedule:
    """No bound proves a relaxation the least here, so the verdict rests on a high penalty."""
    if search.settings.penalty is not None:
        return _confirmed(_relaxed_run(search, Objective.of(problems, search.settings.penalty)))
    try:
        schedule = _hard_run(search)
    except SolverFailure:
        schedule = _relaxed_run(search, Objective(1, _LOCAL_PENALTY * search.master.program.price, 0))
    if schedule.broken_mw:
        raise Infeasible(schedule, "The AC search is local, so a solution far from its path may exist. ")
    return _confirmed(schedule)


def _relaxed_run(search: Search, objective: Objective) -> Schedule:
    try:
        return _checked_run(search, objective)
    except MasterInfeasible:
        raise SolverFailure(
            "a local search finds no AC power flow at the forecast, even beyond the limits. The net may be "
            "loaded past voltage collapse; see whether runpp converges on it"
        ) from None


def _confirmed(schedule: Schedule) -> Schedule:
    if any(network_of(each.problem.system).has_diverged for each in schedule.periods):
        raise SolverFailure(
            "at errors that the policy must withstand, the power flow has no solution (voltage collapse). "
            "Tighter voltage limits, smaller errors or a larger epsilon may avoid that"
        )
    return schedule


def _hard_run(search: Search) -> Schedule:
    if (schedule := _checked_run(search, Objective())).broken_mw:
        raise SolverFailure(f"{search.method.solver}'s solution breaks limits by {schedule.broken_mw:.3g} MW")
    return schedule


def _checked_run(search: Search, objective: Objective) -> Schedule:
    answer, trials = search.run(objective)
    coupling, tolerance_mw = search.master.coupling, search.settings.tolerance_mw
    periods = [
        Solution.checked(each.monitor, each.answer, objective, search.history, tolerance_mw)
        for each in trials
    ]
    breaches = (
        coupling.check(answer, [each.policy for each in periods], tolerance_mw) if coupling else np.zeros(0)
    )
    cost = sum(each.problem.cost(each.policy) + each.penalty_cost for each in periods)
    return Schedule(
        periods, cost + objective.penalty_cost(float(breaches.sum()), 0), answer, coupling, breaches, search
    )
