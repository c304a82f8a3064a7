"""The cuts that stand in for the monitored quantities' chance constraints in the master problem."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.core.limits import Limits, combine
from pp_drcc.core.problem import Problem, System
from pp_drcc.uncertainty.sets.ambiguity import dot_rows, lengths, unit_rows
from pp_drcc.validation import Floats

# Tangents around the current beta, in units of the distance to the nearest earlier one. The next
# solution tends to land close by, so these save rounds at the price of a few short rows.
_FAN = np.array([0, 0.02, -0.02, 0.1, -0.1, 0.4, -0.4])
# Some more, so close that their corners are on the margin: a problem that is solved again ends there.
_CLOSE_FAN = np.append(_FAN, [1e-4, -1e-4, 3e-4, -3e-4])
_FIRST_SPACING = 0.5
_FANNED_AT_ONCE = 50


@dataclass(frozen=True)
class Cuts(Limits):
    """sign value + offset + slope beta + |(root_offset + root_slope beta, root_rest)| <= rating.

    That is the paper's cone along a = w - beta 1. Without the norm it is the cone's tangent.
    """

    beta: Floats
    """Where the cut touches the margin."""
    offset: Floats
    slope: Floats
    root_offset: Floats
    root_slope: Floats
    root_rest: Floats

    @classmethod
    def none(cls) -> Cuts:
        return cls(*np.zeros((3, 0), dtype=int), *np.zeros((6, 0)))

    @property
    def is_cone(self) -> np.ndarray:
        return self.root_slope != 0

    def margins(self, beta: Floats) -> Floats:
        return (
            self.offset
            + self.slope * beta
            + np.hypot(self.root_offset + self.root_slope * beta, self.root_rest)
        )


def rows_at(system: System, limits: Limits, beta: Floats) -> tuple[Floats, Floats]:
    """Each limit's row a at `beta`, and the row's change per unit of beta."""
    w = combine(system.error_factors, *system.outages.terms(limits.quantity, limits.outage))
    along = -limits.sign[:, None] * system.totals_of(limits.quantity)
    return limits.sign[:, None] * w + beta[:, None] * along, along


def new_cuts(problem: Problem, limits: Limits, beta: Floats, earlier: Cuts | None, *, conic: bool) -> Cuts:
    """Cuts that touch each limit's margin at its `beta`: step 3 of the paper's Algorithm 1.

    `earlier` is None where `beta` comes from the optimum of a similar problem.
    """
    if not len(limits):
        return Cuts.none()
    if conic and (cones := _cones(problem, limits, beta)) is not None:
        return cones
    if earlier is None:
        spacing = np.full(len(limits), _FIRST_SPACING * (len(limits) < _FANNED_AT_ONCE))
        return tangent_fans(problem, limits, beta, spacing, _CLOSE_FAN)
    earlier = earlier[np.isin(earlier.key, limits.key)]
    same = limits.key[:, None] == earlier.key
    spacing = np.abs(beta[:, None] - earlier.beta).min(axis=1, where=same, initial=_FIRST_SPACING)
    # Most first violations of a large round never bind, and are not worth a fan.
    return tangent_fans(problem, limits, beta, spacing * (same.any(axis=1) | (len(limits) < _FANNED_AT_ONCE)))


def tangent_fans(
    problem: Problem, limits: Limits, beta: Floats, spacing: Floats, rays: Floats = _FAN
) -> Cuts:
    """Each limit's tangent at `beta`, and some more around it unless its `spacing` is 0."""
    limit, ray = np.nonzero((spacing[:, None] > 0) | (rays == 0))
    at = beta[limit] + spacing[limit] * rays[ray]
    fan = tangents(problem, limits[limit], at, limits.epsilon(problem)[limit])
    # Where the margin is straight, the side tangents repeat the middle one.
    middle = fan[np.flatnonzero(ray == 0)[limit]]
    gain = fan.margins(fan.beta) - middle.margins(fan.beta)
    return fan[(gain > 1e-9 * problem.system.power_scale) | (ray == 0)]


def tangents(problem: Problem, limits: Limits, beta: Floats, epsilon: Floats) -> Cuts:
    rows, along = rows_at(problem.system, limits, beta)
    worst = problem.ambiguity.worst_errors(problem.errors, rows, epsilon)
    return _linear(limits, beta, rows, along, worst)


def _linear(limits: Limits, beta: Floats, rows: Floats, along: Floats, point: Floats) -> Cuts:
    slope, zero = dot_rows(along, point), np.zeros(len(limits))
    offset = dot_rows(rows, point) - slope * beta
    return Cuts(limits.quantity, limits.outage, limits.direction, beta, offset, slope, zero, zero, zero)


def _cones(problem: Problem, limits: Limits, beta: Floats) -> Cuts | None:
    rows, along = rows_at(problem.system, limits, beta)
    cones = problem.ambiguity._cones(problem.errors, rows, limits.epsilon(problem))
    if cones is None:
        return None
    cuts = _linear(limits, beta, rows, along, cones.linear)
    # However many errors there are, the norm has one part that moves with beta and one that does not.
    at_zero, moving = cones.root(rows - beta[:, None] * along), cones.root(along)
    axis = unit_rows(moving)
    parallel = dot_rows(at_zero, axis)
    rest, slope = lengths(at_zero - parallel[:, None] * axis), lengths(moving)
    return replace(
        cuts,
        offset=cuts.offset + rest * (slope == 0),
        root_offset=parallel,
        root_slope=slope,
        root_rest=rest * (slope != 0),
    )
