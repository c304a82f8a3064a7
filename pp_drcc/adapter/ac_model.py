"""A pandapower net as the core's `AcSystem`, on the nodes, branches and units of its DC model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pp_drcc.adapter.ac_limits import Ratings, VoltageOwners, read_ratings, read_voltage_limits
from pp_drcc.adapter.admittances import power_flow_options, read_admittances, series
from pp_drcc.adapter.elements import UNIT_TABLES
from pp_drcc.adapter.reactive import (
    SourceRows,
    given_power,
    node_dependence,
    reactive_costs,
    reactive_per_mw,
    source_rows,
)
from pp_drcc.adapter.table import Table
from pp_drcc.adapter.topology import Topology
from pp_drcc.adapter.units import is_unit
from pp_drcc.core.network.ac.flow import Injections
from pp_drcc.core.network.ac.grid import AcGrid, Complexes, Terminals
from pp_drcc.core.network.ac.system import AcSystem, Feeders, Sources
from pp_drcc.validation import Floats, InputError, Ints, listing

if TYPE_CHECKING:
    from pp_drcc.adapter.model import NetModel


@dataclass(frozen=True)
class AcModel:
    system: AcSystem
    sources: SourceRows
    power: dict[str, tuple[Complexes, Complexes]]
    """`given_power` of each table."""
    ratings: Ratings
    voltage_owners: VoltageOwners
    flow_limit: str


def read_ac_model(net: Any, model: NetModel, flow_limit: str, *, one_slack: bool = False) -> AcModel:
    """With `one_slack`, an island's other ext_grids follow their set-points, as a DC plan means them to."""
    for et in ("svc", "ssc"):
        table = Table(net, et)
        table.refuse(table.used, "is not modelled with ac=True", "Take it out of service, or make it a gen.")
    topology, dc = model.topology, model.topology.grid
    power = {et: given_power(net, topology, each) for et, each in model.elements.items()}
    ward_node, ward_admittance, ward_sources = _extended_wards(model)
    n_nodes = dc.n_buses + len(ward_node)
    sources = SourceRows.join([*_sources(net, model, power), *ward_sources])
    holds_voltage = ~np.isnan(sources.vm_pu)

    ends = np.hstack([[dc.start, dc.end], [ward_node, np.arange(dc.n_buses, n_nodes)]])
    admittance = np.concatenate([read_admittances(net, topology), ward_admittance], axis=-1)
    ratings, of_wards = (
        read_ratings(net, model, by_current=flow_limit == "current"),
        ((0, 0), (0, len(ward_node))),
    )
    is_current = np.pad(ratings.by_current, of_wards).ravel()
    terminals = Terminals(
        ends.ravel(), ends[::-1].ravel(), admittance[:, 0].ravel(), admittance[:, 1].ravel(), is_current
    )

    fixed, shunt = Injections(*np.zeros((2, n_nodes), dtype=complex)), np.zeros(n_nodes, dtype=complex)
    for et, each in model.elements.items():
        own = each.table.used & ~is_unit(each)
        np.add.at(
            fixed.firm if et == "gen" else fixed.dependent, each.node[own], each.sign * power[et][0][own]
        )
        np.add.at(shunt, each.node[own], np.conj(power[et][1][own]))
    dependence = np.zeros((2, n_nodes), dtype=complex)
    if "load" in model.elements and power_flow_options(net).get("voltage_depend_loads", True):
        dependence = node_dependence(model.elements["load"], n_nodes)
    held = np.isin(np.arange(n_nodes), sources.node[holds_voltage])

    voltage_limit, owners = read_voltage_limits(net, model, n_nodes)
    slack, units = _slack_units(model, sources, one_slack), model.system.units
    angle, further = _unloaded_angles(net, topology), slack[dc.n_islands :]
    angle[units.bus[further]] = np.deg2rad(
        Table(net, "ext_grid").numbers("va_degree")[model.units.row[further]]
    )
    most_mvar, least_mvar = sources.limit.T
    system = AcSystem(
        grid=AcGrid(terminals, shunt, dependence, units.bus[slack], held),
        fixed=fixed,
        sources=Sources(
            sources.node, holds_voltage, holds_voltage, least_mvar, most_mvar, *reactive_costs(net, sources)
        ),
        errors=Feeders(
            model.system.error_bus, np.array([et == "gen" for et, _ in model.uncertain], dtype=bool)
        ),
        error_power=_error_powers(model, power),
        slack=slack,
        slack_limit=np.array([units.upper[slack], units.lower[slack]]),
        voltage_limit=voltage_limit,
        given_voltage=_given_voltages(sources, voltage_limit),
        terminal_limit=np.pad(ratings.limit, of_wards, constant_values=np.inf).ravel(),
        start_angle=np.append(angle, angle[ward_node]),
    )
    return AcModel(system, sources, power, ratings, owners, flow_limit)


def _unloaded_angles(net: Any, topology: Topology) -> Floats:
    grid = topology.grid
    angle, circulating = grid.power_flow(np.zeros(grid.n_buses))
    if (
        np.abs(circulating).max(initial=0) > 1e-6
        and power_flow_options(net).get("calculate_voltage_angles") is False
    ):
        raise InputError(
            "net.user_pf_options sets calculate_voltage_angles=False, so runpp would ignore phase shifts "
            "that drive flows on this net. Remove that option."
        )
    return angle + np.deg2rad(topology.reference_degree)[grid.island]


def _sources(net: Any, model: NetModel, power: dict[str, tuple[Complexes, Complexes]]) -> list[SourceRows]:
    """The units, in their order, and then the fixed gens."""
    units, fixed = [], []
    for et in filter(model.elements.__contains__, UNIT_TABLES):
        elements, table = model.elements[et], Table(net, et)
        table.used = elements.table.used if et == "gen" else is_unit(elements)
        rows = source_rows(table, elements.node, power[et][0].imag, elements.sign)
        if et == "gen":
            rows.may_choose_voltage[:] = elements.dispatched
        units.append(rows[is_unit(elements)])
        fixed.append(rows[table.used & ~is_unit(elements)])
    if len(lines := model.units.row[model.system.units.links.ends[0]]):
        table = Table(net, "dcline")
        table.used = np.isin(np.arange(table.size), lines)
        for side in ("from", "to"):
            node = model.topology.bus_node[table.rows_in(f"{side}_bus")]
            units.append(source_rows(table, node, np.zeros(table.size), 1.0, f"_{side}")[lines])
    return units + fixed


def _extended_wards(model: NetModel) -> tuple[Ints, Complexes, list[SourceRows]]:
    """Each xward's node, its branch, and the source that holds the voltage behind that branch."""
    if (wards := model.elements.get("xward")) is None:
        return np.zeros(0, dtype=int), series(np.zeros(0, dtype=complex)), []
    table, used = wards.table, wards.table.used
    ohm = table.numbers("r_ohm") + 1j * table.numbers("x_ohm")
    table.refuse(ohm == 0, "has no impedance", "Give r_ohm or x_ohm, or make it a ward.")
    count = int(used.sum())
    source = SourceRows(
        *(
            np.full(count, "xward"),
            table.labels[used],
            np.flatnonzero(used),
            np.full(count, ""),
            -np.ones(count),
        ),
        node=model.topology.grid.n_buses + np.arange(count),
        limit=np.tile([np.inf, -np.inf], (count, 1)),
        q_mvar=np.zeros(count),
        vm_pu=table.positive("vm_pu")[used],
        may_choose_voltage=np.zeros(count, dtype=bool),
    )
    return wards.node[used], series(model.topology.bus_kv[wards.bus[used]] ** 2 / ohm[used]), [source]


def _given_voltages(sources: SourceRows, limit: Floats) -> Floats:
    """A voltage is chosen only where an upper limit stops it: higher is nearly always cheaper."""
    given, holders = np.full(limit.shape[1], np.nan), sources[~np.isnan(sources.vm_pu)]
    unlimited = holders[np.isinf(limit[0, holders.node])]
    given[unlimited.node[::-1]] = unlimited.vm_pu[::-1]
    fixed = holders[~holders.may_choose_voltage]
    given[fixed.node] = fixed.vm_pu
    for node in fixed.node[~np.isclose(given[fixed.node], fixed.vm_pu)]:
        rivals = fixed[fixed.node == node]
        names = listing(f"{et} {element}" for et, element in zip(rivals.et, rivals.element, strict=True))
        raise InputError(f"{names} hold one voltage at different vm_pu. Give them the same.")
    return given


def _error_powers(model: NetModel, power: dict[str, tuple[Complexes, Complexes]]) -> Complexes:
    ratios = {et: reactive_per_mw(each, np.add(*power[et])) for et, each in model.elements.items()}
    own = [1 + 1j * ratios[et][model.elements[et].table.index.get_loc(i)] for et, i in model.uncertain]
    return np.array(own, dtype=complex) * model.system.error_sign


def _slack_units(model: NetModel, sources: SourceRows, one_slack: bool) -> Ints:
    """The first ext_grid or slack gen at each island's reference node, then the others that hold an angle.

    As in runpp, those are the ext_grids at other nodes. One that is controllable is a generator instead.
    """
    units, is_slack = model.units, model.units.et == "ext_grid"
    if gens := model.elements.get("gen"):
        is_slack[units.et == "gen"] = gens.table.flags("slack", False)[units.row[units.et == "gen"]]
    reference = model.topology.grid.reference
    first = np.array([np.argmax(is_slack & (units.node == node)) for node in reference])
    is_stiff = (
        (units.et == "ext_grid") & ~sources.may_choose_voltage[: len(units)] & ~np.isin(units.node, reference)
    )
    further = np.flatnonzero(is_stiff & (not one_slack))
    return np.append(first, further[np.unique(units.node[further], return_index=True)[1]])
