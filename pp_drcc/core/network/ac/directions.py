"""The directions in the complex plane along which each flow is limited."""

from __future__ import annotations

import numpy as np

from pp_drcc.core.network.ac.grid import Complexes
from pp_drcc.core.network.ac.problem import network_of, with_network
from pp_drcc.core.problem import SIGN, Problem, System
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet
from pp_drcc.uncertainty.sets.bounded import Bounded
from pp_drcc.validation import Floats, Ints

_MOST_TURNS, _LEAST_TURN = 12, 1e-4
_NEAR = 0.7  # of a flow's limit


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
    near, ambiguity = _NEAR * network_of(problem.system).ac.terminal_limit, problem.ambiguity
    direction, peak = start.copy(), flow.copy()

    def settle(turning: Ints, ambiguity: AmbiguitySet) -> None:
        for turn in range(_MOST_TURNS):
            if not len(turning):
                break
            rows = (change[turning] * direction[turning, None].conj()).real
            worst = ambiguity.worst_errors(problem.errors, rows, epsilon[turning])
            peak[turning] = flow[turning] + (change[turning] * worst).sum(axis=1)
            turned = np.exp(1j * np.angle(peak[turning]))
            moves = np.abs(turned - direction[turning]) > _LEAST_TURN
            direction[turning] = turned
            turning = turning[moves & ((turn == 0) | (np.abs(peak[turning]) > near[turning]))]

    if isinstance(ambiguity, Bounded):
        # Bounds take long to work out, and matter only to a flow that is near its limit without them.
        settle(np.arange(len(flow)), ambiguity.base)
        settle(np.flatnonzero(np.abs(peak) > near), ambiguity)
    else:
        settle(np.arange(len(flow)), ambiguity)
    return peak
