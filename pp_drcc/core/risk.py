"""The worst-case probability, under the ambiguity set, with which each constraint is violated."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.core.limits import Limits
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.problem import SIGN, Policy, Problem, System
from pp_drcc.validation import Floats, Ints

# Outages that leave a limit with less risk than this share of its epsilon are not worth listing.
NEGLIGIBLE_SHARE = 0.1


@dataclass(frozen=True)
class UnitConstraints:
    """rows xi <= room, for each unit's finite limits and then for the reserves of those that take part."""

    side: Ints
    unit: Ints
    is_reserve: np.ndarray
    rows: Floats
    room: Floats


def unit_constraints(system: System, policy: Policy, reserves: Floats) -> UnitConstraints:
    d = policy.participation
    # Under soft limits, a unit cannot deliver more than it offers.
    reserves = np.where(d > 0, np.minimum(reserves, system.units.reserve_limit), np.inf)
    room = np.array([system.units.bounds - np.outer(SIGN, policy.p), reserves])
    kind, side, unit = np.nonzero(np.isfinite(room))
    rows = -(SIGN[side] * d[unit])[:, None] * system.totals[system.unit_island[unit]]
    return UnitConstraints(side, unit, kind == 1, rows, room[kind, side, unit])


def unit_risks(problem: Problem, constraints: UnitConstraints, slack_mw: float | Floats) -> Floats:
    room = constraints.room + slack_mw
    risks, moving = (room < 0).astype(float), constraints.rows.any(axis=1)
    if moving.any():
        risks[moving] = problem.ambiguity._risks(problem.errors, constraints.rows[moving], room[moving])
    return risks


def island_risks(problem: Problem, constraints: UnitConstraints, slack_mw: float | Floats) -> Floats:
    """An island's units all follow its total error, so they fail as two events: too low and too high."""
    risks = np.zeros((2, problem.system.network.n_islands))
    events = constraints.side, problem.system.unit_island[constraints.unit]
    np.maximum.at(risks, events, unit_risks(problem, constraints, slack_mw))
    return risks


def quantity_risks(problem: Problem, policy: Policy, allowed: Floats) -> tuple[Limits, Floats]:
    """Every limit with nothing out, then the worst outage of each that is not negligible."""
    system, epsilons = problem.system, problem.epsilons
    limits, monitor = Limits.intact(system), Monitor(problem, policy)
    if len(system.outages):
        stricter = replace(problem, epsilons=replace(epsilons, quantity=NEGLIGIBLE_SHARE * epsilons.quantity))
        limits = Limits.join([limits, Monitor(stricter, policy).after_outages(allowed)])
    risks = np.empty(len(limits))
    for block in monitor.blocks(len(limits)):
        value, rows = monitor.constraints(limits[block])
        risks[block] = problem.ambiguity._risks(problem.errors, rows, allowed[limits[block].rating] - value)
    order = np.argsort(-risks, kind="stable")
    worst = np.sort(order[np.unique((2 * limits.rating + limits.direction)[order], return_index=True)[1]])
    return limits[worst], risks[worst]
