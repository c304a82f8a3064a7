"""Two corrections to the linearised margins: each flow's worst direction, and the curvature."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_drcc.core.limits import Limits
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.network.ac.flow import power_flows
from pp_drcc.core.network.ac.grid import Complexes
from pp_drcc.core.network.ac.problem import network_of, with_network
from pp_drcc.core.problem import SIGN, Problem, System
from pp_drcc.uncertainty.sets.ambiguity import dot_rows
from pp_drcc.validation import Floats

_MOST_TURNS, _LEAST_TURN = 12, 1e-4
_NEAR_MARGINS, _NEAR_CURVATURES = 0.1, 2.0
"""A limit is near if its spare room is less than this much of its margin and of the curvature seen."""
_MOST_HALVINGS = 8
_BLOCK_ENTRIES = 500_000


def voltage_response(system: System, participation: Floats) -> Floats:
    """The change of (angles, magnitudes) per MW of each error, a column each, under the policy."""
    injections = np.zeros((system.network.n_buses, len(system.error_bus)))
    injections[system.error_bus, np.arange(len(system.error_bus))] = system.error_sign
    injections[system.units.bus] = -participation[:, None] * system.totals[system.unit_island]
    return network_of(system).point.moved_by(injections)


def aimed(problem: Problem, participation: Floats) -> Problem:
    """With each flow measured where the errors take it farthest from 0, forward and backward.

    Errors move a complex flow mostly along one axis, so its magnitude peaks at most once toward each end of
    that. Where it does not, the quantity lies along the axis, and has room to spare.
    """
    network, errors = network_of(problem.system), problem.errors
    flow, epsilon = network.point.flows, problem.epsilons.quantity[0, network.quantities.flow[0]]
    change = network.point.flow_gradients @ voltage_response(problem.system, participation)
    axis = np.exp(0.5j * np.angle((change @ errors.covariance * change).sum(axis=1)))
    # Of the axis's two ends, the one nearer to the last forward direction stays forward.
    axis[(axis.conj() * (SIGN @ network.direction)).real < 0] *= -1
    peaks = np.array([flow, flow])
    if change.size:
        peaks = np.array([_peak(problem, flow, change, way * axis, epsilon) for way in SIGN])
    direction = np.outer(SIGN, axis)
    lower_first = np.take_along_axis(peaks, np.argsort(np.abs(peaks), axis=0), axis=0)
    for peak in lower_first:
        direction[((peak * axis.conj()).real < 0).astype(int), np.arange(len(flow))] = np.exp(
            1j * np.angle(peak)
        )
    return with_network(problem, direction=direction)


def _peak(
    problem: Problem, flow: Complexes, change: Complexes, start: Complexes, epsilon: Floats
) -> Complexes:
    """The flow at its worst error along a direction, which is turned toward that flow until it stays."""
    limit = network_of(problem.system).ac.terminal_limit
    direction, peak, turning = start.copy(), flow.copy(), np.arange(len(flow))
    for turn in range(_MOST_TURNS):
        rows = (change[turning] * direction[turning, None].conj()).real
        worst = problem.ambiguity.worst_errors(problem.errors, rows, epsilon[turning])
        peak[turning] = flow[turning] + (change[turning] * worst).sum(axis=1)
        turned = np.exp(1j * np.angle(peak[turning]))
        moves = np.abs(turned - direction[turning]) > _LEAST_TURN
        direction[turning] = turned
        turning = turning[moves & ((turn == 0) | (np.abs(peak[turning]) > 0.7 * limit[turning]))]
        if not len(turning):
            break
    return peak


@dataclass(frozen=True)
class Confirmation:
    """True power flows at the worst errors of the limits that are `near`."""

    curvature: Floats
    near: Limits
    margin: Floats
    """Of every quantity in both directions, with its curvature."""
    has_diverged: bool


def confirmed(monitor: Monitor, watched: Limits) -> Confirmation:
    """Each power flow shows the curvature of all quantities, which can bring further limits near."""
    problem, system = monitor.problem, monitor.system
    margins = monitor.margins.copy()
    spare = system.rating - monitor.forecast - margins
    curvature, is_done = np.zeros(spare.shape), np.zeros(spare.shape, dtype=bool)
    if not system.is_uncertain.any():
        return Confirmation(curvature, watched, margins, has_diverged=False)
    totals = np.concatenate([system.totals[system.is_uncertain], -system.totals[system.is_uncertain]])
    epsilon = problem.epsilons.reserve[::-1, system.is_uncertain].ravel()
    extremes = problem.ambiguity.worst_errors(problem.errors, totals, epsilon)
    _, seen, has_diverged = _curvatures(monitor, extremes, np.zeros(len(extremes), dtype=int))
    while True:
        reach = _NEAR_MARGINS * np.abs(margins) + _NEAR_CURVATURES * seen
        # What the errors do not move needs no power flow.
        is_near = (spare < reach) & (reach > 1e-9 * system.power_scale)
        is_near[:, network_of(system).quantities.output] = system.is_uncertain
        is_near[watched.direction, watched.quantity] = True
        if not len(limits := Limits.where(is_near & ~is_done)):
            return Confirmation(curvature, Limits.where(is_done), margins + curvature, has_diverged)
        rows, at = monitor.constraints(limits)[1], (limits.direction, limits.quantity)
        worst = problem.ambiguity.worst_errors(problem.errors, rows, limits.epsilon(problem))
        own, largest, diverged = _curvatures(monitor, worst, limits.quantity)
        curvature[at], margins[at], is_done[at] = limits.sign * own, dot_rows(rows, worst), True
        seen, has_diverged = np.maximum(seen, largest), has_diverged or diverged


def _curvatures(monitor: Monitor, errors: Floats, quantity: np.ndarray) -> tuple[Floats, Floats, bool]:
    """What the linearisation misses of a quantity at each row of errors, and the most that it misses of all.

    Where a power flow diverges, that is extrapolated from a part of the errors, and the flag is True.
    """
    system, network = monitor.system, network_of(monitor.system)
    rows = system.error_rows(monitor.beta, slice(None))
    own, largest, has_diverged = np.zeros(len(errors)), np.zeros((2, len(rows))), False
    size = max(1, _BLOCK_ENTRIES // len(rows))
    for first in range(0, len(errors), size):
        cases = np.arange(first, min(first + size, len(errors)))
        for part in 0.5 ** np.arange(_MOST_HALVINGS):
            tried = part * errors[cases]
            injections = network.point.after(tried, system.response(monitor.policy.participation, tried))
            voltage = power_flows(network.point.jacobian, injections)
            converged = np.isfinite(voltage).all(axis=1)
            done, cases = cases[converged], cases[~converged]
            linear = network.value + tried[converged] @ rows.T
            missed = (network.true_values(injections[converged], voltage[converged]) - linear) / part**2
            own[done] = missed[np.arange(len(done)), quantity[done]]
            largest = np.maximum(largest, [missed.max(axis=0, initial=0), -missed.min(axis=0, initial=0)])
            if not len(cases):
                break
            has_diverged = True
    return own, largest, has_diverged
