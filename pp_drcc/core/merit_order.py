"""Which units the master problem needs. On a large net most of them just sit at a limit."""

from __future__ import annotations

import numpy as np

from pp_drcc.core.master import MasterSolution, Objective, Restriction
from pp_drcc.core.problem import Policy, Problem
from pp_drcc.validation import Bools, Floats, Ints

_ALWAYS_FREE_UP_TO = 600
_FIRST_FREE = 100


def first_guess(problem: Problem) -> tuple[Policy, Bools]:
    """A policy that ignores the branches, and the units worth optimising from the start."""
    system, units = problem.system, problem.system.units
    far = np.abs(system.demand).sum() + system.power_scale
    lower = np.where(np.isinf(units.lower), np.minimum(0, units.upper), units.lower)
    upper = np.where(np.isinf(units.upper), np.maximum(far, lower), units.upper)
    lower, upper = (np.where(units.is_link_end, 0, each) for each in (lower, upper))
    n_steps = 8 if units.costs.quadratic.any() or len(units.costs.line_unit) else 1
    step = (upper - lower) / n_steps
    slopes = np.array([units.costs.slope(lower + (i + 0.5) * step, 1) for i in range(n_steps)])

    p, d = lower.copy(), np.zeros(len(units))
    free = np.full(len(units), len(units) <= _ALWAYS_FREE_UP_TO)
    for island in range(system.grid.n_islands):
        own = np.flatnonzero(system.unit_island == island)
        order = np.argsort(slopes[:, own].ravel(), kind="stable")
        unit = own[order % len(own)]
        missing = system.demand[island] - lower[own].sum() - (np.cumsum(step[unit]) - step[unit])
        np.add.at(p, unit, missing.clip(0, step[unit]))
        price = slopes[:, own].ravel()[order[max(np.count_nonzero(missing > 0) - 1, 0)]]
        distance = np.abs(slopes[:, own] - price).min(axis=0)
        free[own[np.argsort(np.where(step[own] > 0, distance, np.inf), kind="stable")[:_FIRST_FREE]]] = True

        able = system.can_balance[own]
        room, own = problem.room_need[:, own[able]], own[able]
        displaced = np.where(p[own] > lower[own], room[0], room[1])
        order = np.argsort(problem.participation_cost[own] + displaced * distance[able], kind="stable")
        share = ((upper - lower)[own] / np.maximum(room.sum(axis=0), 1e-9)).clip(max=1)[order]
        d[own[order]] = (1 - (np.cumsum(share) - share)).clip(0, share)
        free[own[order[: _FIRST_FREE // 4]]] = True

    at_limit = np.isclose(p, units.lower, 0, 1e-9) | np.isclose(p, units.upper, 0, 1e-9)
    free |= ~at_limit | (d > 0) | units.is_link_end
    return Policy(p, d), free


def worth_freeing(problem: Problem, restriction: Restriction, master: MasterSolution, objective: Objective) -> Ints:
    """The parked units whose reduced cost is negative, the most promising first."""
    if restriction.free.all():
        return np.zeros(0, dtype=int)
    system, units, factors = problem.system, problem.system.units, restriction.watched.factors
    energy_price = master.demand_price[system.unit_island] - master.flow_price @ factors
    share_price = master.participation_price[system.unit_island] - master.beta_price @ factors

    at_upper = np.isclose(restriction.parked, units.upper, 0, 1e-9)
    inward: Floats = np.where(at_upper, -1.0, 1.0)
    slope = objective.cost_weight * units.costs.slope(restriction.parked, inward)
    moving_in = inward * (slope - energy_price)
    is_fixed = units.upper == units.lower
    beyond = objective.penalty + objective.overrun_penalty - np.where(is_fixed, np.abs(moving_in), moving_in)
    moving_in = np.where(is_fixed, objective.penalty, moving_in)

    # To take part, a unit must step back from its limit, or pay the penalty for not doing so.
    room = np.where(at_upper, problem.room_need[0], problem.room_need[1])
    making_room = np.multiply(room, moving_in.clip(0, objective.penalty), out=np.zeros(len(room)), where=room > 0)
    taking_part = objective.cost_weight * problem.participation_cost + making_room - share_price
    per_mw = np.where(system.can_balance, taking_part / np.maximum(problem.room_need.sum(axis=0), 1e-3), 0)

    reduced = np.where(restriction.free, 0, np.minimum(np.minimum(moving_in, beyond), per_mw))
    wanted = np.flatnonzero(reduced < -1e-7 * objective.price_scale(problem))
    size = (units.upper - units.lower)[wanted].clip(1e-3, 10 * system.power_scale)
    return wanted[np.argsort(reduced[wanted] * size, kind="stable")]
