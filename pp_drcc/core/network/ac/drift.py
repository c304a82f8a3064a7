"""How margins drift with the decisions, which cuts of one linearisation cannot see.

A limit's true need is its quantity at the power flow of its worst errors. Its gradient there, less the one
at the forecast, is what the master lacks. Times the limit's price, that is added to the master's objective,
so that the point at which the search settles is a true optimum, and its duals are true prices.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.core.limits import Limits
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.network.ac.flow import power_flows
from pp_drcc.core.network.ac.grid import Complexes
from pp_drcc.core.network.ac.network import AcNetwork
from pp_drcc.core.network.ac.problem import network_of
from pp_drcc.core.problem import System
from pp_drcc.validation import Floats

_CHORD_STEPS = 3
_BLOCK = 32


@dataclass(frozen=True)
class Drift:
    """Money per unit of each."""

    voltages: Floats
    """Angles, then magnitudes."""
    participation: Floats
    error_scale: Floats

    @classmethod
    def none(cls, system: System) -> Drift:
        sizes = 2 * network_of(system).ac.grid.n_nodes, len(system.units), len(system.error_bus)
        return cls(*map(np.zeros, sizes))


def drift(monitor: Monitor, limits: Limits, price: Floats) -> Drift:
    problem, system, network = monitor.problem, monitor.system, network_of(monitor.system)
    point, d = network.point, monitor.policy.participation
    total = Drift.none(system)
    for first in range(0, len(limits), _BLOCK):
        own = limits[first : first + _BLOCK]
        worst = problem.ambiguity.worst_errors(
            problem.errors, monitor.constraints(own)[1], own.epsilon(problem)
        )
        voltage = power_flows(point.jacobian, point.after(worst, system.response(d, worst)))
        voltage = np.where(np.isfinite(voltage), voltage, point.voltage)
        by_voltage, by_injection = _gradient_changes(network, own, voltage)

        weight = price[first : first + _BLOCK] * own.sign
        by_port = weight[:, None] * (by_injection @ point.ports)
        by_unit = by_port[:, system.units.bus]
        by_error = (
            by_port[:, system.error_bus] * system.error_sign
            - (by_unit * d) @ system.totals[system.unit_island]
        )
        total.voltages[:] += weight @ by_voltage
        total.participation[:] += (by_unit * system.response(np.ones(len(d)), worst)).sum(axis=0)
        total.error_scale[:] += (by_error * worst).sum(axis=0)
    return total


def _gradient_changes(network: AcNetwork, limits: Limits, voltage: Complexes) -> tuple[Floats, Floats]:
    """From the forecast to each limit's row of `voltage`: by the forecast's voltages, and by injections."""
    point, grid = network.point, network.ac.grid
    at_forecast = network.by_injection(network.picker(limits.quantity[:, None], np.ones((len(limits), 1))))
    there = np.broadcast_to(point.voltage, voltage.shape)
    direct = _flow_gradients(network, limits, voltage) - _flow_gradients(network, limits, there)
    change = np.zeros(at_forecast.shape)
    for _ in range(_CHORD_STEPS):
        factors = at_forecast + change
        by_voltage = (
            direct - grid.weighted_gradients(factors, voltage) + grid.weighted_gradients(factors, there)
        )
        change = point.jacobian.solve(by_voltage, transposed=True)
    return by_voltage, change


def _flow_gradients(network: AcNetwork, limits: Limits, voltage: Complexes) -> Floats:
    """A row for each limit, at its own row of voltages; 0 unless it is on a flow."""
    flow, n = network.quantities.flow, voltage.shape[1]
    case = np.flatnonzero(np.isin(limits.quantity, flow))
    position = limits.quantity[case] - network.quantities.first_flow
    ends = network.ac.grid.terminals[position % max(flow.shape[1], 1)]
    apart = replace(ends, near=ends.near + n * case, far=ends.far + n * case)
    along = (apart.gradients(voltage.ravel()) * network.direction.ravel()[position].conj()).real
    gradients = np.zeros((len(limits), 2 * n))
    np.add.at(gradients, (case, ends.places(n)), along)
    return gradients
