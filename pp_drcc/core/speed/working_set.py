"""A speed device: which units the master needs. On a large net, most of them just sit at a limit."""

from __future__ import annotations

import numpy as np

from pp_drcc.core.cuts import Cuts
from pp_drcc.core.period import Period, PeriodAnswer, WorkingSet
from pp_drcc.core.problem import SIGN, Policy, Problem
from pp_drcc.validation import Bools, Floats, Ints

ALWAYS_FREE_UP_TO = 150
_FIRST_FREE = 100
_FIRST_BALANCING = 30


def merit_order(problem: Problem) -> tuple[Policy, WorkingSet]:
    """A policy that ignores the network, and the units to let move, and to let balance, from the start."""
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
    for island in range(system.network.n_islands):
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
    free |= balancing | ~at_limit | units.is_link_end
    return Policy(p, d), WorkingSet(Cuts.none(), free, balancing, np.where(free, 0.0, p))


def admit_units(period: Period, answer: PeriodAnswer) -> bool:
    """Let in the set-points, factors and overruns whose reduced cost is negative. True if there are any."""
    system, units, objective = period.system, period.units, period.program.objective
    free, balancing, least_gain = period.p.exist, period.d.exist, 1e-7 * period.program.price
    gain = (
        (answer.bound_price + answer.room_price).max(axis=0) - objective.penalty - objective.overrun_penalty
    )
    to_overrun = np.flatnonzero(free & ~period.overrun.exist[0] & (gain > least_gain))
    if len(to_overrun):
        period.allow_overruns(to_overrun)
    if free.all() and (balancing == system.can_balance).all():
        return bool(len(to_overrun))

    def best(reduced: Floats, outside: Bools, most: int) -> Ints:
        wanted = np.flatnonzero(outside & (reduced < -least_gain))
        size = (units.upper - units.lower)[wanted].clip(1e-3, 10 * system.power_scale)
        return wanted[np.argsort(reduced[wanted] * size, kind="stable")[:most]]

    moving, taking_part = _reduced_costs(period, answer)
    to_balance = best(
        taking_part, system.can_balance & ~balancing, max(_FIRST_BALANCING, balancing.sum() // 2)
    )
    to_free = np.union1d(
        best(moving, ~free, max(_FIRST_FREE // 2, free.sum() // 4)), to_balance[~free[to_balance]]
    )
    admit(period, to_free, to_balance)
    return bool(len(to_overrun) or len(to_free) or len(to_balance))


def admit(period: Period, to_free: Ints, to_balance: Ints) -> None:
    if len(to_free):
        period.add_set_points(to_free)
    if len(to_balance):
        period.add_participation(to_balance)


def admit_all_units(period: Period) -> None:
    admit(
        period, np.flatnonzero(~period.p.exist), np.flatnonzero(period.system.can_balance & ~period.d.exist)
    )


def _reduced_costs(period: Period, answer: PeriodAnswer) -> tuple[Floats, Floats]:
    """Per MW: of moving each unit from its limit, and of its taking part in balancing."""
    problem, units, objective, p = period.problem, period.units, period.program.objective, answer.policy.p

    # What each unit would gain per MW past its upper limit, and past its lower one.
    slopes = objective.cost_weight * np.array([units.costs.slope(p, -1), units.costs.slope(p, 1)])
    pull = SIGN[:, None] * (answer.bus_price[units.bus] - slopes)
    at_limit = units.bounds - np.outer(SIGN, p) < 1e-7 * period.system.power_scale
    inward = np.where(at_limit & ~at_limit[::-1], pull, np.inf).min(axis=0)
    outward = objective.penalty + objective.overrun_penalty - (pull * at_limit).max(axis=0)

    # To take part, a unit must step back from its limit, or pay the penalty for not doing so.
    need = problem.room_need
    stepping_back = np.where(at_limit.all(axis=0), objective.penalty, pull.clip(0, objective.penalty))
    making_room = (np.where(at_limit & (need > 0), stepping_back, 0) * need).sum(axis=0)
    taking_part = objective.cost_weight * problem.participation_cost + making_room
    taking_part -= answer.participation_price[units.bus]
    return np.minimum(inward, outward), taking_part / np.maximum(need.sum(axis=0), 1e-3)
