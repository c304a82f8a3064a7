"""Every constraint once more, from the policy alone, whatever the solver said."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_drcc.core.limits import Limits
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.network.outages import INTACT
from pp_drcc.core.problem import SIGN
from pp_drcc.core.solvers.base import SolverFailure
from pp_drcc.validation import Floats


@dataclass(frozen=True)
class Breaches:
    """The MW by which a policy breaks its limits; 0 within the tolerance."""

    room: Floats
    reserve: Floats
    limits: Limits
    """The worst direction, and the worst outage, of each overloaded rating."""
    overload: Floats

    @property
    def total_mw(self) -> float:
        return float(self.room.sum() + self.reserve.sum() + self.overload.sum())


def check(monitor: Monitor, known: Limits, tolerance_mw: float) -> Breaches:
    """What the policy breaks. Only `known` limits after an outage may be broken, and no equation at all."""
    problem, policy = monitor.problem, monitor.policy
    system, units, d = problem.system, problem.system.units, policy.participation
    imbalance = np.abs(system.by_island(policy.p) - system.demand).max()
    unshared = np.abs(system.by_island(d) - system.is_uncertain).max()
    created = -units.links.waste(policy.p).max(axis=0).min(initial=0)
    if not (max(imbalance, created) <= tolerance_mw and unshared <= 1e-9 and d.min() >= 0):
        raise SolverFailure(f"the solution leaves {max(imbalance, created):.3g} MW or its errors unbalanced")

    def beyond(excess: Floats) -> Floats:
        return np.where(excess > tolerance_mw, excess, 0.0)

    room = beyond(np.outer(SIGN, policy.p) + problem.room_need * d - units.bounds)
    reserve = beyond(problem.reserve_need * d - units.reserve_limit)

    allowed = system.ratings.copy()
    needs = monitor.forecast + monitor.margins
    if not (needs < np.inf).all():
        raise SolverFailure("a flow or a margin is not finite")
    over = np.flatnonzero(needs.max(axis=0) > system.rating)
    intact = Limits(over, np.full_like(over, INTACT), needs.argmax(axis=0)[over])
    after = known[known.outage != INTACT].distinct()
    limits = Limits.join([intact, after])
    overload = beyond(np.append(needs.max(axis=0)[over], monitor.needs(after)) - allowed[limits.rating])
    order = np.argsort(-overload, kind="stable")[: np.count_nonzero(overload)]
    gives_as = 2 * system.network.group[limits.quantity] + (limits.outage != INTACT)
    worst = order[np.unique(gives_as[order], return_index=True)[1]]
    limits, overload = limits[worst], overload[worst]

    allowed[limits.rating] += overload
    if len(system.outages) and len(monitor.violated(allowed + 2 * tolerance_mw, 1000)[0]):
        raise SolverFailure("a limit after an outage is violated")
    return Breaches(room, reserve, limits, overload)
