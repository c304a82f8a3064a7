"""Reactive power in the net's tables: set-points, limits and costs, and the loads' voltage dependence."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_drcc.adapter.elements import Elements, shunt_power
from pp_drcc.adapter.table import Table
from pp_drcc.adapter.topology import Topology
from pp_drcc.core.columns import Columns
from pp_drcc.core.network.ac.grid import Complexes
from pp_drcc.validation import Bools, Floats, Ints

VOLTAGE_HOLDERS = ("ext_grid", "gen", "dcline")
_NO_LIMIT_MVAR = 1e9  # pandapower's own stand-in


@dataclass(frozen=True)
class SourceRows(Columns):
    """Where each source of reactive power comes from. Limits are on its injection: upper, then lower."""

    et: np.ndarray
    element: Ints
    row: Ints
    side: np.ndarray
    """A dcline's end, as "_from" or "_to", and otherwise empty."""
    sign: Floats
    node: Ints
    limit: Floats
    q_mvar: Floats
    """What its table has it inject."""
    vm_pu: Floats
    """The voltage set-point in its table, or NaN if it holds none."""
    may_choose_voltage: Bools


def given_power(net: Any, topology: Topology, elements: Elements) -> tuple[Complexes, Complexes]:
    """In the elements' own sign and at 1 pu: the part that is a power, and the part that is an admittance."""
    table, p, nothing = elements.table, elements.set_point, np.zeros(elements.table.size, dtype=complex)
    if table.et in ("ward", "xward"):
        parts = [table.numbers(f"p{kind}_mw") + 1j * table.numbers(f"q{kind}_mvar") for kind in "sz"]
        return parts[0] * table.used, parts[1] * table.used
    if table.et == "shunt":
        return nothing, p + 1j * table.used * shunt_power(net, table, topology.bus_kv[elements.bus], "q_mvar")
    if table.et == "motor":
        cos_phi = table.positive("cos_phi")
        table.refuse(cos_phi > 1, "has cos_phi above 1", "Correct it.")
        q = np.abs(p) * np.tan(np.arccos(cos_phi.clip(max=1)))
    elif table.et.startswith("asymmetric"):
        q = sum(table.numbers(f"q_{phase}_mvar") for phase in "abc") * table.numbers("scaling")
    elif table.et in VOLTAGE_HOLDERS:
        q = np.zeros(table.size)
    else:
        q = table.numbers("q_mvar") * table.numbers("scaling")
    return p + 1j * q * table.used, nothing


def source_rows(table: Table, node: Ints, given_mvar: Floats, sign: float, side: str = "") -> SourceRows:
    """Every row of a table as a source. Only its used rows are checked."""
    et, holds_voltage = table.et, table.et in VOLTAGE_HOLDERS
    mend = "Give min_q_mvar and max_q_mvar instead, and set reactive_capability_curve=False."
    table.refuse(
        table.flags("reactive_capability_curve", False), "has a capability curve, which is not modelled", mend
    )
    limit = np.array([table.numbers(f"{way}_q{side}_mvar", np.nan) for way in ("max", "min")])
    table.refuse(limit[1] > limit[0], f"has min_q{side}_mvar above max_q{side}_mvar", "Correct one of them.")
    keeps_given = np.isnan(limit).all(axis=0) & (not holds_voltage)
    limit = np.where(np.abs(limit) < _NO_LIMIT_MVAR, limit, [[np.inf], [-np.inf]])
    limit = sign * np.where(keeps_given, given_mvar, limit)[:: int(sign)]
    vm_pu = table.positive(f"vm{side}_pu") if holds_voltage else np.full(table.size, np.nan)
    may_choose = table.flags("controllable", et != "ext_grid")
    names = np.full(table.size, et), table.labels, np.arange(table.size), np.full(table.size, side)
    return SourceRows(*names, np.full(table.size, sign), node, limit.T, sign * given_mvar, vm_pu, may_choose)


def reactive_costs(net: Any, sources: SourceRows) -> tuple[Floats, Floats, float]:
    """Linear and quadratic in each source's injection, and the constant. A dcline pays at its from end."""
    keys = zip(sources.et.tolist(), sources.element.tolist(), sources.side.tolist(), strict=True)
    position = {(et, element): i for i, (et, element, side) in enumerate(keys) if side != "_to"}

    def payers(table: Table) -> Ints:
        keys = zip(table.raw("et").tolist(), table.numbers("element").astype(int).tolist(), strict=True)
        found = np.array([position.get(key, -1) for key in keys], dtype=int)
        table.used = found >= 0
        return found[table.used]

    poly, piecewise = Table(net, "poly_cost"), Table(net, "pwl_cost")
    if "power_type" in piecewise.frame:
        payers(piecewise)
        mend = "Give cq1_eur_per_mvar and cq2_eur_per_mvar2 in net.poly_cost instead."
        piecewise.refuse(
            piecewise.raw("power_type") == "q", "prices reactive power, which is not modelled", mend
        )
    linear, quadratic = np.zeros((2, len(sources)))
    paying = payers(poly)
    linear[paying] = poly.numbers("cq1_eur_per_mvar", 0.0)[poly.used] * sources.sign[paying]
    quadratic[paying] = poly.not_negative("cq2_eur_per_mvar2", 0.0)[poly.used]
    return linear, quadratic, float(poly.numbers("cq0_eur", 0.0)[poly.used].sum())


def load_dependence(table: Table) -> Complexes:
    """Each load's shares of constant current and of constant impedance: real for P, imaginary for Q."""

    def shares(part: str) -> Floats:
        # Before pandapower 3.2, one column served both.
        names = [f"const_{kind}_{part}_percent" for kind in "iz"]
        names = [name if name in table.frame else name.replace(f"_{part}_", "_") for name in names]
        percent = np.array([table.numbers(name, 0.0) for name in names])
        table.refuse(percent.sum(axis=0) > 100, f"has {' + '.join(names)} above 100", "Lower one of them.")
        return percent / 100

    return shares("p") + 1j * shares("q")


def node_dependence(loads: Elements, n_nodes: int) -> Complexes:
    """As in runpp: the plain mean over a bus's loads, and of buses that switches join, one counts."""
    table, dependence = loads.table, np.zeros((2, n_nodes), dtype=complex)
    shares = load_dependence(table)
    if shares[:, table.used].any():
        buses = table.raw("bus")
        for bus in set(buses.tolist()):  # in runpp's order
            if len(own := np.flatnonzero((buses == bus) & table.used)):
                dependence[:, loads.node[own[0]]] = shares[:, own].mean(axis=1)
    return dependence


def reactive_per_mw(elements: Elements, power: Complexes) -> Floats:
    """The Mvar that come with each MW of an element's error."""
    table = elements.table
    follows = table.flags("constant_power_factor", False) & elements.uncertain
    if table.et == "gen":
        table.refuse(follows, "holds its voltage, not a power factor", "Set constant_power_factor=False.")
    mend = "Give it active power, or set constant_power_factor=False."
    table.refuse(follows & (power.real == 0) & (power.imag != 0), "has a power factor of 0", mend)
    return np.where(follows, power.imag / np.where(power.real == 0, np.inf, power.real), 0.0)
