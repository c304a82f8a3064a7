"""A policy replayed through true AC power flows: runpp's equations, solved for many samples at once."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_drcc.adapter.ac_model import read_ac_model
from pp_drcc.adapter.ac_stored import set_point_voltages
from pp_drcc.adapter.branches import BRANCH_TABLES
from pp_drcc.adapter.model import NetModel
from pp_drcc.adapter.stored import StoredPolicy
from pp_drcc.core.columns import sums
from pp_drcc.core.network.ac.flow import Injections, Jacobian, mismatch, power_flow, power_flows
from pp_drcc.core.network.ac.grid import AcGrid, Complexes
from pp_drcc.core.network.ac.point import OperatingPoint
from pp_drcc.core.network.ac.problem import network_of
from pp_drcc.progress import advance
from pp_drcc.validation import Bools, Floats, InputError, Ints

DUST_MW = 1e-5
"""What the solvers' tolerances leave at a limit."""
_BLOCK_ENTRIES = 200_000

Outage = tuple[str, int] | None


@dataclass(frozen=True)
class Replayed:
    """A row per sample, with NaN where the power flow did not converge."""

    converged: Bools
    loading: Floats
    """In percent, of each row of the branch tables."""
    voltage: Floats
    slack_mw: Floats
    reactive_held: Bools

    @classmethod
    def without_convergence(cls, count: int, net: Any, n_slacks: int) -> Replayed:
        widths = sum(len(net[et]) for et in BRANCH_TABLES), len(net.bus), n_slacks
        loading, voltage, slack_mw = (np.full((count, width), np.nan) for width in widths)
        return cls(np.zeros(count, dtype=bool), loading, voltage, slack_mw, np.zeros(count, dtype=bool))


class Replay(ABC):
    slacks: Ints
    """The units that take the losses."""

    @abstractmethod
    def run(self, samples: Floats, outage: Outage = None) -> Replayed: ...


def element_rows(net: Any, model: NetModel) -> tuple[list[tuple[str, int]], Ints]:
    """The rows of the branch tables, and which of them each live branch belongs to; -1 for a switch."""
    keys = [(et, int(index)) for et in BRANCH_TABLES for index in net[et].index]
    position, branches = {key: i for i, key in enumerate(keys)}, model.branches
    return keys, np.array(
        [position.get(key, -1) for key in zip(branches.et, branches.element, strict=True)], dtype=int
    )


class NewtonReplay(Replay):
    """Raises InputError for a net that the AC model refuses."""

    def __init__(self, net: Any, stored: StoredPolicy) -> None:
        self.net, self.stored, model = net, stored, stored.model
        self.ac = ac = model.ac or read_ac_model(net, model, "current", one_slack=True)
        self.slacks, self.element = ac.system.slack, element_rows(net, model)[1]
        if model.ac:
            self.point = network_of(stored.system).point
        else:
            self.point = OperatingPoint(
                ac.system, stored.policy.p, ac.sources.q_mvar, set_point_voltages(net, model, ac)
            )
            holders = ac.sources[ac.system.sources.holds_voltage]
            if not np.allclose(np.abs(self.point.voltage[holders.node]), holders.vm_pu):
                raise InputError("Two elements hold one voltage at different vm_pu.")

    def run(self, samples: Floats, outage: Outage = None) -> Replayed:
        grid, point, branches = self.ac.system.grid, self.point, self.stored.model.branches
        if outage:
            grid = grid.without(np.flatnonzero((branches.et == outage[0]) & (branches.element == outage[1])))
        forecast = power_flow(grid, point.injections, point.voltage)
        jacobian = Jacobian(
            grid, point.injections, forecast if np.isfinite(forecast).all() else point.voltage
        )
        found = Replayed.without_convergence(len(samples), self.net, len(self.slacks))
        size = max(1, _BLOCK_ENTRIES // grid.n_nodes)
        for first in range(0, len(samples), size):
            block = samples[first : first + size]
            injections = point.after(
                block, self.stored.system.response(self.stored.policy.participation, block)
            )
            voltage = power_flows(jacobian, injections)
            own = np.flatnonzero(np.isfinite(voltage).all(axis=1))
            self._record(found, first + own, grid, injections[own], voltage[own])
            advance("flow", len(block))
        return found

    def _record(
        self, found: Replayed, rows: Ints, grid: AcGrid, injections: Injections, voltage: Complexes
    ) -> None:
        node, count = self.stored.model.topology.bus_node, len(self.element)
        found.converged[rows] = True
        found.voltage[rows] = np.where(node >= 0, np.abs(voltage[:, node]), np.nan)
        flows = np.abs(grid.terminals.flows(voltage)).reshape(len(rows), 2, len(grid.terminals) // 2)[
            ..., :count
        ]
        by_branch = np.fmax.reduce(flows * self.ac.ratings.percent_per_mva, axis=1)
        loading = np.zeros((found.loading.shape[1], len(rows)))
        np.maximum.at(loading, self.element[self.element >= 0], by_branch.T[self.element >= 0])
        found.loading[rows] = loading.T

        lacking, sources = mismatch(grid, injections, voltage), self.ac.system.sources
        found.slack_mw[rows] = self.point.p[self.slacks] + lacking.real[:, grid.reference]
        holders = np.flatnonzero(sources.holds_voltage)
        held, up, down = (
            sums(sources.node[holders], each[holders], grid.n_nodes)
            for each in (self.point.q, sources.upper, sources.lower)
        )
        is_beyond = (held + lacking.imag > up + DUST_MW) | (held + lacking.imag < down - DUST_MW)
        found.reactive_held[rows] = ~is_beyond[:, grid.holds_voltage].any(axis=1)
