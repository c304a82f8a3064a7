"""Which units the master problem needs. On a large net most of them just sit at a limit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_drcc.core.master import MasterSolution, Objective, Restriction
from pp_drcc.core.problem import SIGN, Policy, Problem
from pp_drcc.validation import Bools, Floats, Ints

ALWAYS_FREE_UP_TO = 150
_FIRST_FREE = 100
_FIRST_BALANCING = 30


def first_guess(problem: Problem) -> tuple[Policy, Bools, Bools]:
    """A policy that ignores the branches, and the units to let move, and to let balance, from the start."""
    system, units = problem.system, problem.system.units
    far = np.abs(system.demand).sum() + system.power_scale
    lower = np.where(np.isinf(units.lower), np.minimum(0, units.upper), units.lower)
    upper = np.where(np.isinf(units.upper), np.maximum(far, lower), units.upper)
    lower, upper = (np.where(units.is_link_end, 0, each) for each in (lower, upper))
    n_steps = 8 if units.costs.quadratic.any() or len(units.costs.line_unit) else 1
    step = (upper - lower) / n_steps
    slopes = np.array([units.costs.slope(lower + (i + 0.5) * step, 1) for i in range(n_steps)])

    p, d = lower.copy(), np.zeros(len(units))
    free = np.full(len(units), len(units) <= ALWAYS_FREE_UP_TO)
    balancing = free & system.can_balance
    for island in range(system.grid.n_islands):
        own = np.flatnonzero(system.unit_island == island)
        order = np.argsort(slopes[:, own].T.ravel(), kind="stable")
        unit = own[order // n_steps]
        missing = system.demand[island] - lower[own].sum() - (np.cumsum(step[unit]) - step[unit])
        np.add.at(p, unit, missing.clip(0, step[unit]))
        price = slopes[:, own].T.ravel()[order[max(int(np.sum(missing > 0)) - 1, 0)]]
        distance = np.abs(slopes[:, own] - price).min(axis=0)
        free[own[np.argsort(np.where(step[own] > 0, distance, np.inf), kind="stable")[:_FIRST_FREE]]] = True

        able = system.can_balance[own]
        room, own = problem.room_need[:, own[able]], own[able]
        displaced = np.where(p[own] > lower[own], room[0], room[1])
        order = np.argsort(problem.participation_cost[own] + displaced * distance[able], kind="stable")
        share = ((upper - lower)[own] / np.maximum(room.sum(axis=0), 1e-9)).clip(max=1)[order]
        d[own[order]] = (1 - (np.cumsum(share) - share)).clip(0, share)
        balancing[own[order[:_FIRST_BALANCING]]] = True

    at_limit = np.isclose(p, units.lower, 0, 1e-9) | np.isclose(p, units.upper, 0, 1e-9)
    balancing |= d > 0
    return Policy(p, d), free | balancing | ~at_limit | units.is_link_end, balancing


def reselected(
    problem: Problem,
    restriction: Restriction,
    master: MasterSolution,
    objective: Objective,
    *,
    may_park: Bools | bool,
) -> Restriction | None:
    """The restriction with the units whose reduced cost is negative brought in; None if there are none.

    Those that `may_park` and whose reduced cost is far above 0 leave at the same time.
    """
    system, units, p = problem.system, problem.system.units, master.policy.p
    if restriction.free.all() and (restriction.balancing == system.can_balance).all():
        return None
    factors, scale = restriction.watched.factors, objective.price_scale(problem)
    energy_price = master.demand_price[system.unit_island] - master.flow_price @ factors
    share_price = master.participation_price[system.unit_island] - master.beta_price @ factors

    # What each unit would gain per MW past its upper limit, and past its lower one.
    slopes = objective.cost_weight * np.array([units.costs.slope(p, -1), units.costs.slope(p, 1)])
    pull = SIGN[:, None] * (energy_price - slopes)
    at_limit = units.reach - np.outer(SIGN, p) < 1e-7 * system.power_scale
    inward = np.where(at_limit & ~at_limit[::-1], pull, np.inf).min(axis=0)
    outward = objective.penalty + objective.overrun_penalty - (pull * at_limit).max(axis=0)
    moving = np.minimum(inward, outward)

    # To take part, a unit must step back from its limit, or pay the penalty for not doing so.
    stepping_back = np.where(at_limit.all(axis=0), objective.penalty, pull.clip(0, objective.penalty))
    making_room = (np.where(at_limit & (problem.room_need > 0), stepping_back, 0) * problem.room_need).sum(
        axis=0
    )
    taking_part = objective.cost_weight * problem.participation_cost + making_room - share_price
    taking_part /= np.maximum(problem.room_need.sum(axis=0), 1e-3)

    def best(reduced: Floats, outside: Bools, most: int) -> Ints:
        wanted = np.flatnonzero(outside & (reduced < -1e-7 * scale))
        size = (units.upper - units.lower)[wanted].clip(1e-3, 10 * system.power_scale)
        return wanted[np.argsort(reduced[wanted] * size, kind="stable")[:most]]

    free, balancing = restriction.free.copy(), restriction.balancing.copy()
    to_free = best(moving, ~free, max(_FIRST_FREE, free.sum() // 2))
    to_balance = best(
        taking_part, system.can_balance & ~balancing, max(_FIRST_BALANCING, balancing.sum() // 2)
    )
    if not len(to_free) and not len(to_balance):
        return None
    if free.sum() > 2 * _FIRST_FREE:
        balancing &= (
            (master.policy.participation > 1e-9) | (taking_part < 0.1 * scale) | ~np.asarray(may_park)
        )
        is_inside = (units.reach - np.outer(SIGN, p) > -1e-7 * system.power_scale).all(axis=0)
        free &= (
            ~(at_limit.any(axis=0) & is_inside & may_park & (moving > 0.2 * scale))
            | balancing
            | units.is_link_end
        )
    free[to_free] = free[to_balance] = balancing[to_balance] = True
    parked = np.where(at_limit[0], units.upper, units.lower)
    return replace(restriction, free=free, balancing=balancing, parked=parked)
