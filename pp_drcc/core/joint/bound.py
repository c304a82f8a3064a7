"""Risks that no policy avoids. Where they sum to more than epsilon, no search is needed.

Each limit gets the flow and the beta that suit it best, whatever the others need. Every risk is proved by a
lower bound on the margin, which holds for any set: c'x <= margin(c) for each worst error x.
"""

from __future__ import annotations

import numpy as np

from pp_drcc.core.columns import sums
from pp_drcc.core.problem import SIGN, Problem
from pp_drcc.uncertainty.sets.ambiguity import LARGEST_RISK, dot_rows
from pp_drcc.validation import Floats, Ints

_MOST_QUANTITIES = 400
_VALUES = np.array([-1, -0.4, -0.1, 0.1, 0.4, 1])
"""Fractions of the rating that split a quantity's range. Within a piece, each direction gets its best end."""
_PROVED_SHARE = 0.95


def unavoidable_risk(problem: Problem, epsilon: float) -> float:
    """A bound below the sum of the risks. It is worked out in full only if it may exceed epsilon."""
    system, errors = problem.system, problem.errors
    of_islands = float(_of_islands(problem).sum())
    limited = np.flatnonzero(np.isfinite(system.rating))
    w, totals, rating = system.error_factors[limited], system.totals_of(limited), system.rating[limited]
    spread = totals @ errors.covariance
    beta = dot_rows(w, spread) / np.maximum(dot_rows(totals, spread), 1e-300)
    rows = w - beta[:, None] * totals
    order = np.argsort(-dot_rows(rows @ errors.covariance, rows) / rating**2, kind="stable")[
        :_MOST_QUANTITIES
    ]
    if not len(order):
        return of_islands
    return of_islands + float(
        _of_quantities(problem, limited[order], beta[order], epsilon - of_islands).sum()
    )


def _of_islands(problem: Problem) -> Floats:
    """The total error may not pass what all units together can add or shed."""
    system, units, ambiguity = problem.system, problem.system.units, problem.ambiguity
    by_limits = np.array([system.by_island(each) for each in units.bounds]) - np.outer(SIGN, system.demand)
    by_offers = np.array([sums(system.unit_island, each, len(system.demand)) for each in units.reserve_limit])
    rows, room = np.concatenate([-system.totals, system.totals]), np.minimum(by_limits, by_offers).ravel()
    level = np.clip(_PROVED_SHARE * ambiguity._risks(problem.errors, rows, room), 1e-12, LARGEST_RISK)
    return np.where(problem.total_margins(level).ravel() > room + 1e-6, level, 0.0)


def _of_quantities(problem: Problem, quantities: Ints, beta: Floats, enough: float) -> Floats:
    """Of each quantity's two directions together; zeros if their sum cannot be `enough`."""
    system, units = problem.system, problem.system.units
    factors = system.network.factors(quantities[:, None], np.ones((len(quantities), 1)), units.bus)
    factors[np.abs(factors) < 1e-12] = 0
    betas = np.array([factors.min(axis=1, initial=0), factors.max(axis=1, initial=0)])
    with np.errstate(invalid="ignore"):
        moved = np.nan_to_num([factors * units.lower, factors * units.upper], posinf=1e30, neginf=-1e30)
    unloaded, rating = system.values(np.zeros(len(units)))[quantities], system.rating[quantities]
    least, most = unloaded + moved.min(axis=0).sum(axis=1), unloaded + moved.max(axis=0).sum(axis=1)
    values = np.outer(_VALUES, rating).clip(least, most)

    # By direction, by piece of the range, by quantity.
    room = np.array([rating - values[:-1], rating + values[1:]])
    sign, which = np.broadcast_to(SIGN[:, None, None], room.shape).ravel(), np.indices(room.shape)[2].ravel()
    w, totals = system.error_factors[quantities[which]], system.totals_of(quantities[which])
    w, along, beta = sign[:, None] * w, -sign[:, None] * totals, beta.clip(*betas)[which]

    def least_sum(risks: Floats) -> Floats:
        return risks.reshape(room.shape).sum(axis=0).min(axis=0)

    rows = w + beta[:, None] * along
    level = np.clip(
        _PROVED_SHARE * problem.ambiguity._risks(problem.errors, rows, room.ravel()), 0, LARGEST_RISK
    )
    if least_sum(level).sum() <= enough:
        return np.zeros(len(quantities))
    margins = _least_margins(problem, w, along, beta, betas[:, which], level.clip(min=1e-12))
    return least_sum(np.where(margins > room.ravel() + 1e-6, level, 0.0))


def _least_margins(
    problem: Problem, w: Floats, along: Floats, beta: Floats, betas: Floats, level: Floats
) -> Floats:
    """A bound below margin(w + b along) for any b within `betas`, from a tangent on each side of `beta`."""
    covariance, rows = problem.errors.covariance, w + beta[:, None] * along
    step = 0.2 * np.sqrt(
        np.abs(dot_rows(rows @ covariance, rows)) / np.maximum(dot_rows(along @ covariance, along), 1e-300)
    )
    worst = [
        problem.ambiguity.worst_errors(problem.errors, rows + way * step[:, None] * along, level)
        for way in SIGN
    ]
    offset, slope = (
        np.array([dot_rows(w, each) for each in worst]),
        np.array([dot_rows(along, each) for each in worst]),
    )
    apart = slope[0] - slope[1]
    corner = ((offset[1] - offset[0]) / np.where(apart > 0, apart, np.inf)).clip(*betas)
    return np.min([(offset + slope * each).max(axis=0) for each in (*betas, corner)], axis=0)
