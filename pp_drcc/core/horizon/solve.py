"""From a horizon to a checked schedule and a proven gap."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pp_drcc.core.horizon.choosing import Choice, Chooser
from pp_drcc.core.horizon.links import Links
from pp_drcc.core.horizon.problem import Horizon
from pp_drcc.core.network.grid import Grid
from pp_drcc.core.problem import Policy, Problem
from pp_drcc.core.search import Settings
from pp_drcc.core.solution import Infeasible, Schedule
from pp_drcc.core.solve import finished, solve_with_open_directions
from pp_drcc.core.solvers.base import Deadline, LimitReached, MasterInfeasible, SolverFailure
from pp_drcc.core.solvers.integer import takes_integers
from pp_drcc.validation import Floats

_EXPLAINING_PENALTY = 1e3  # times a usual price
_EXPLAINING_GAP = 0.01
_NEAR_CHOICES = 2


@dataclass(frozen=True)
class Outcome:
    horizon: Horizon
    """With the commitment that was chosen."""
    schedule: Schedule
    bound: float
    """No schedule has a lower objective."""
    stopped_by: str = ""
    """What ended the search before the gap was closed."""

    @property
    def policy(self) -> Policy:
        return self.horizon.policy([each.policy for each in self.schedule.periods])

    @property
    def gap(self) -> float:
        cost = self.schedule.objective
        dust = 1e-7 * sum(each.system.power_scale * each.price_scale for each in self.horizon.problems)
        return 0.0 if cost - self.bound <= dust else (cost - self.bound) / max(abs(cost), dust)


def solve_horizon(horizon: Horizon, settings: Settings, gap: float) -> Outcome:
    """Raises as `solve` does."""
    if horizon.switching.committable.any():
        return _choose_or_explain(horizon, settings, gap)
    relaxed = solve_with_open_directions(horizon.problems, settings, partial(Links, horizon))
    can_choose = isinstance(horizon.problems[0].system.network, Grid) and takes_integers(settings.solver)
    try:
        rounded = Outcome(*_without_burning(horizon, relaxed, settings, None), relaxed.objective)
    except Infeasible as failure:
        if not can_choose:
            failure.caveat = "Each store was held to the direction in which it leant; another may do. "
            raise
        return _choose_or_explain(horizon, settings, gap)
    return rounded if rounded.gap <= gap or not can_choose else _choose(horizon, settings, gap, rounded)


def _without_burning(
    horizon: Horizon, schedule: Schedule, settings: Settings, choice: Choice | None
) -> tuple[Horizon, Schedule]:
    """While their directions are open, stores and DC lines can burn power, as pays at prices below 0."""
    while True:
        charging = _store_directions(horizon, schedule, settings.tolerance_mw, choice)
        periods = zip(horizon.problems, schedule.periods, strict=True)
        problems = [
            _with_link_directions(problem, each.policy, settings.tolerance_mw) for problem, each in periods
        ]
        has_same_periods = problems == horizon.problems
        if has_same_periods and charging is horizon.charging:
            return horizon, schedule
        horizon = replace(horizon, problems=problems, charging=charging)
        if has_same_periods and schedule.search and isinstance(schedule.coupling, Links):
            schedule.coupling.storage.hold_directions(charging)
            with suppress(SolverFailure):  # Then other solvers get their turn.
                schedule = finished(schedule.search, problems)
                continue
        schedule = solve_with_open_directions(problems, settings, partial(Links, horizon))


def _store_directions(
    horizon: Horizon, schedule: Schedule, tolerance_mw: float, choice: Choice | None
) -> Floats:
    assert isinstance(schedule.coupling, Links)
    policy, is_open = horizon.policy([each.policy for each in schedule.periods]), np.isnan(horizon.charging)
    burns = is_open & (schedule.coupling.storage.burnt(schedule.answer, policy) > tolerance_mw)
    if not burns.any():
        return horizon.charging
    if choice is not None:
        return choice.charging
    # A store that may not burn in one period would do so in another, so all that lean one way are settled.
    leans = is_open & burns.any(axis=0) & (burns | (np.abs(policy.p) > tolerance_mw))
    return np.where(leans, policy.p < 0, horizon.charging)


def _with_link_directions(problem: Problem, policy: Policy, tolerance_mw: float) -> Problem:
    links = problem.system.units.links
    burns = (links.sender == -1) & (links.waste(policy.p).min(axis=0) > tolerance_mw)
    if not burns.any():
        return problem
    return problem.with_senders(np.where(burns, policy.p[links.ends].argmin(axis=0), links.sender))


def _choose_or_explain(horizon: Horizon, settings: Settings, gap: float) -> Outcome:
    try:
        return _choose(horizon, settings, gap)
    except MasterInfeasible:
        if settings.penalty is not None:
            raise
    penalty = _EXPLAINING_PENALTY * max(each.price_scale for each in horizon.problems)
    softened = _choose(horizon, replace(settings, penalty=penalty), max(gap, _EXPLAINING_GAP))
    if softened.schedule.broken_mw:
        raise Infeasible(softened.schedule)
    return softened


def _choose(horizon: Horizon, settings: Settings, gap: float, best: Outcome | None = None) -> Outcome:
    """Choose, dispatch that choice exactly, learn from it, and go round again until the gap is closed."""
    chooser, tried = Chooser(horizon, settings), list[Floats]()
    chooser.bound, start = best.bound if best else -np.inf, None
    try:
        for number in range(_NEAR_CHOICES + settings.max_iterations):
            is_near = number < _NEAR_CHOICES
            values = chooser.choose_near(gap, is_wide=number > 0) if is_near else chooser.choose(gap, start)
            is_new = not any(np.array_equal(values, each) for each in tried if values is not None)
            if values is not None and is_new and (found := _dispatched(chooser, values)):
                tried.append(values)
                if best is None or found.schedule.objective < best.schedule.objective:
                    best, start = found, values
            if best is not None:
                best = replace(best, bound=chooser.bound)
                if best.gap <= gap:
                    return best
                settings.deadline.seconds_left()
                # A choice that comes up again is priced exactly by now, so the bound will not rise.
                if not is_new and not is_near:
                    return best
        raise LimitReached(f"no commitment within max_iterations = {settings.max_iterations}; raise it")
    except (LimitReached, SolverFailure) as failure:
        if best is None:
            raise
        limit = "the time limit" if "time_limit" in str(failure) else "max_iterations"
        cause = limit if isinstance(failure, LimitReached) else f"a failure ({failure})"
        return replace(best, bound=chooser.bound, stopped_by=cause)


def _dispatched(chooser: Chooser, values: Floats) -> Outcome | None:
    """The exact optimum for a choice, and its prices. This is seen through even past the deadline."""
    with suppress(LimitReached):
        if not chooser.survives_cuts(values):
            return None
    choice = chooser.read(values)
    horizon, settings = (
        chooser.horizon.committed(choice.off),
        replace(chooser.settings, deadline=Deadline(), solver=None),
    )
    try:
        schedule = solve_with_open_directions(horizon.problems, settings, partial(Links, horizon))
        horizon, schedule = _without_burning(horizon, schedule, settings, choice)
    except Infeasible as failure:
        chooser.links.cut_at([each.policy for each in failure.relaxed.periods])
        chooser.exclude(values)
        return None
    chooser.links.cut_at([each.policy for each in schedule.periods])
    return Outcome(horizon, schedule, chooser.bound)
