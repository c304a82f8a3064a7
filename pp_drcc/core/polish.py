"""A solver's answer without its dust: factors that sum to 1, units within their limits, an exact balance."""

from __future__ import annotations

import numpy as np

from pp_drcc.core.period import PeriodAnswer
from pp_drcc.core.problem import Policy, Problem, System
from pp_drcc.core.solvers.base import SolverFailure
from pp_drcc.validation import Floats

_DUST = 1e-8


def polished(problem: Problem, answer: PeriodAnswer) -> Policy:
    system, units = problem.system, problem.system.units
    p, d = answer.policy.p.copy(), answer.policy.participation
    if not (np.isfinite(p).all() and np.isfinite(d).all()):
        raise SolverFailure("the solver returned NaN")

    bounds = units.bounds + answer.shortfall
    room = np.array([bounds.sum(axis=0), *(units.reserve_limit + answer.reserve_shortfall)])
    need = np.array([problem.room_need.sum(axis=0), *problem.reserve_need])
    most = np.divide(room, need, out=np.ones_like(room), where=need > 0).min(axis=0) * system.can_balance
    d = _settled(system, np.where(d > _DUST, d, 0.0), np.zeros(len(d)), most, system.is_uncertain, 1.0)
    d /= np.where(system.is_uncertain, system.by_island(d), 1)[system.unit_island]

    links = units.links
    sender, each = links.waste(p).argmin(axis=0), np.arange(len(links.sender))
    waste = links.waste(p)[sender, each]
    p[links.ends[1 - sender, each]] += np.where(np.abs(waste) < 1e-6 * system.power_scale, waste, 0)

    upper, minus_lower = np.where(units.is_link_end, [p, -p], bounds - problem.room_need * d)
    return Policy(_settled(system, p, -minus_lower, upper, system.demand, system.power_scale), d)


def _settled(
    system: System, values: Floats, lower: Floats, upper: Floats, totals: np.ndarray, size: float
) -> Floats:
    """`values` moved within their bounds, and then as little as gives each island its total."""
    values, island = np.minimum(np.maximum(values, lower), upper), system.unit_island
    missing = (totals - system.by_island(values))[island]
    up, down = (upper - values).clip(0, size), (values - lower).clip(0, size)
    # Units strictly between their bounds take it if they can, so that the others stay exactly at theirs.
    weight = np.minimum(up, down)
    weight = np.where(
        system.by_island(weight)[island] > np.abs(missing), weight, np.where(missing > 0, up, down)
    )
    moved = missing * weight / np.maximum(system.by_island(weight)[island], np.abs(missing) + 1e-300)
    return np.maximum(values + moved, np.minimum(lower, values))
