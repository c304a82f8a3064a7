"""What the linearised margins miss, from true power flows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pp_drcc.core.limits import Limits
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.network.ac.flow import power_flows
from pp_drcc.core.network.ac.problem import network_of
from pp_drcc.core.problem import SIGN
from pp_drcc.uncertainty.sets.ambiguity import dot_rows
from pp_drcc.validation import Floats, Ints

_NEAR_MARGINS, _NEAR_CURVATURES = 0.1, 2.0
"""A limit is near if its spare room is less than this much of its margin and of the curvature seen."""
_MOST_CREDIT = 0.25
"""Of a margin. Where curvature takes off more, the linearisation's worst errors are not the true ones."""
_MAIN_AXES = _MIXED_AXES = 6
_ROUNDING_MW = 1e-7
_MOST_HALVINGS = 8
_BLOCK_ENTRIES = 500_000


@dataclass(frozen=True)
class Confirmation:
    """Arrays hold every quantity in both directions. Only the limits that are `near` have a curvature."""

    curvature: Floats
    near: Limits
    margin: Floats
    """With its curvature."""
    has_diverged: bool


def confirmed(monitor: Monitor, watched: Limits) -> Confirmation:
    """A power flow at each near limit's worst errors. Each shows all quantities, and can bring more near."""
    problem, system, margins = monitor.problem, monitor.system, monitor.margins.copy()
    spare = system.rating - monitor.forecast - margins
    curvature, is_done = np.zeros(spare.shape), np.zeros(spare.shape, dtype=bool)
    if not system.is_uncertain.any():
        return Confirmation(curvature, watched, margins, has_diverged=False)
    flows, output = _PowerFlows(monitor), network_of(system).quantities.output
    mean = np.outer(SIGN, flows.mean_miss(_axes(problem.errors.covariance)))
    while True:
        within = _NEAR_MARGINS * np.abs(margins) + _NEAR_CURVATURES * (flows.largest + 3 * mean.clip(min=0))
        # What the errors do not move needs no power flow.
        is_near = (spare < within) & (within > _ROUNDING_MW)
        is_near[:, output] = system.is_uncertain[system.network.quantity_island[output]]
        is_near[watched.direction, watched.quantity] = True
        if not len(limits := Limits.where(is_near & ~is_done)):
            return Confirmation(curvature, Limits.where(is_done), margins + curvature, flows.has_diverged)
        rows, at = monitor.constraints(limits)[1], (limits.direction, limits.quantity)
        worst = problem.ambiguity.worst_errors(problem.errors, rows, limits.epsilon(problem))
        margins[at], is_done[at] = dot_rows(rows, worst), True
        spread = np.sqrt(dot_rows(rows @ problem.errors.covariance, rows).clip(min=1e-300))
        missed = limits.sign * flows.own_miss(worst, limits.quantity)
        curvature[at] = np.maximum(missed, -_MOST_CREDIT * np.abs(margins[at]))
        if len(problem.errors.covariance) > 1:
            curvature[at] += _across(margins[at], missed, mean[at], np.abs(margins[at]) / spread)


def _across(margin: Floats, missed: Floats, mean: Floats, deviations: Floats) -> Floats:
    """The errors in other directions shift a convex quantity, such as losses, and widen its spread.

    `mean` is the shift from all directions. A square of normal errors has a spread of √2 times its mean.
    """
    deviations, margin = deviations.clip(1, 10), margin.clip(min=0)
    shift = (mean - missed / deviations**2).clip(min=0)
    return shift + np.hypot(margin, deviations * np.sqrt(2) * shift) - margin


def _axes(covariance: Floats) -> Floats:
    """Rows whose outer products sum to the covariance. Of many, the minor ones are mixed into a few."""
    variances, vectors = np.linalg.eigh(covariance)
    axes = (vectors * np.sqrt(variances.clip(min=0))).T[::-1]
    if len(axes) <= _MAIN_AXES + _MIXED_AXES:
        return axes
    signs = np.random.default_rng(0).choice(SIGN, (_MIXED_AXES, len(axes) - _MAIN_AXES))
    return np.vstack([axes[:_MAIN_AXES], signs @ axes[_MAIN_AXES:] / np.sqrt(_MIXED_AXES)])


class _PowerFlows:
    """`largest` is the most that the linearisation has missed of each quantity so far, in both directions."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.rows = monitor, monitor.system.error_rows(monitor.beta, slice(None))
        self.largest, self.has_diverged = np.zeros((2, len(self.rows))), False

    def mean_miss(self, axes: Floats) -> Floats:
        """Of every quantity, over errors with these axes."""
        return (
            np.sum([missed.sum(axis=0) for _, missed in self._misses(np.vstack([axes, -axes]))], axis=0) / 2
        )

    def own_miss(self, errors: Floats, quantity: Ints) -> Floats:
        """Of one quantity at each row of errors."""
        own = np.zeros(len(errors))
        for cases, missed in self._misses(errors):
            own[cases] = missed[np.arange(len(cases)), quantity[cases]]
        return own

    def _misses(self, errors: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Some rows at a time. Where a power flow diverges, the miss is extrapolated from smaller errors."""
        system, participation = self.monitor.system, self.monitor.policy.participation
        network, size = network_of(system), max(1, _BLOCK_ENTRIES // len(self.rows))
        for first in range(0, len(errors), size):
            cases = np.arange(first, min(first + size, len(errors)))
            for part in 0.5 ** np.arange(_MOST_HALVINGS):
                tried = part * errors[cases]
                injections = network.point.after(tried, system.response(participation, tried))
                voltage = power_flows(network.point.jacobian, injections)
                converged = np.asarray(np.isfinite(voltage).all(axis=1))
                linear = network.value + tried[converged] @ self.rows.T
                missed = (network.true_values(injections[converged], voltage[converged]) - linear) / part**2
                extremes = [missed.max(axis=0, initial=0), -missed.min(axis=0, initial=0)]
                self.largest = np.maximum(self.largest, extremes)
                yield cases[converged], missed
                if converged.all():
                    break
                cases, self.has_diverged = cases[~converged], True
