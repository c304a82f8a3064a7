"""The AC operating point of a solved net, from its result tables or, after a DC solve, its set-points."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from pp_drcc.adapter.ac_model import AcModel
from pp_drcc.adapter.model import NetModel
from pp_drcc.core.network.ac.grid import Complexes
from pp_drcc.core.network.ac.point import OperatingPoint
from pp_drcc.core.network.ac.problem import ac_system
from pp_drcc.core.problem import System
from pp_drcc.validation import Floats

_VOLTAGE_ROUNDING = 1e-7


def stored_system(net: Any, model: NetModel, ac: AcModel, p: Floats, tolerance_mw: float) -> System | None:
    """None unless a power flow on the net as it is now gives the same voltages and powers."""
    sources, q = ac.sources, np.zeros(len(ac.sources))
    is_written = sources.et != "xward"
    for et, side in set(zip(sources.et[is_written], sources.side[is_written], strict=True)):
        own = (sources.et == et) & (sources.side == side)
        written = net[f"res_{et}"].reindex(index=sources.element[own], columns=[f"q{side}_mvar"])
        q[own] = (-1 if side else sources.sign[own]) * written.to_numpy(float)[:, 0]
    voltage = _written_voltages(net, model, ac)
    given = ac.system.given_voltage
    start = np.where(np.isnan(given), voltage, given * np.exp(1j * np.angle(voltage)))
    if not (np.isfinite(q).all() and np.isfinite(start).all()):
        return None
    point, nodes = OperatingPoint(ac.system, p, q, start).solved(), model.topology.bus_node
    gaps = np.append(point.p - p, (point.q - q)[is_written])
    moved = (point.voltage - voltage)[nodes[nodes >= 0]]
    if not ((np.abs(gaps) <= tolerance_mw).all() and (np.abs(moved) <= _VOLTAGE_ROUNDING).all()):
        return None
    moves_reactive = bool(net["res_drcc"].epsilon_reactive.notna().all())
    return ac_system(model.system, replace(point, p=p), moves_reactive=moves_reactive)


def set_point_voltages(net: Any, model: NetModel, ac: AcModel) -> Complexes:
    """Where a power flow on a DC result starts: its angles, and the holders' vm_pu."""
    holders, voltage = ac.sources[ac.system.sources.holds_voltage], _written_voltages(net, model, ac)
    magnitude = np.full(len(voltage), holders.vm_pu.mean())
    magnitude[holders.node] = holders.vm_pu
    return magnitude * np.exp(1j * np.angle(voltage))


def _written_voltages(net: Any, model: NetModel, ac: AcModel) -> Complexes:
    """Nodes that are no bus, such as star points, are taken to inject nothing."""
    node, admittance = model.topology.bus_node, ac.system.grid.admittance
    vm, degree = (
        net["res_bus"].reindex(index=net["bus"].index, columns=["vm_pu", "va_degree"]).to_numpy(float).T
    )
    voltage = np.zeros(admittance.shape[0], dtype=complex)
    voltage[node[node >= 0]] = (vm * np.exp(1j * np.deg2rad(degree)))[node >= 0]
    if len(inner := np.setdiff1d(np.arange(len(voltage)), node)):
        voltage[inner] = splu(admittance[inner][:, inner].tocsc()).solve(-(admittance @ voltage)[inner])
    return voltage
