"""Which buses are one node, which branches connect them, and which islands have a slack."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_drcc.adapter.branches import Branches, read_branches
from pp_drcc.adapter.table import Table
from pp_drcc.core.network.grid import Grid
from pp_drcc.validation import Bools, Floats, InputError, Ints

_NOT_MODELLED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "line_dc", "load_dc", "source_dc")
# Beyond this, the rounding of two angles is worth more power than a solve may miss.
_MOST_MW_PER_RAD = 1e10
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


@dataclass(frozen=True)
class Topology:
    """A node is a bus of `grid`. Where there is no supply, the node is -1."""

    grid: Grid
    bus_kv: Floats
    bus_in_service: Bools
    bus_node: Ints
    branches: Branches
    end_nodes: Ints
    """Of every branch's start and end. An open end has a node of its own."""
    is_open: Bools
    live: Ints
    """The position in `branches` of each branch of `grid`."""
    reference_degree: Floats


@dataclass(frozen=True)
class Wiring:
    """The topology but for its slacks. Points are buses, then star points, then the open ends of branches."""

    bus_kv: Floats
    bus_in_service: Bools
    branches: Branches
    ends: Ints
    is_open: Bools
    merged: Ints
    """For each point, the group that closed switches join it to."""
    component: Ints
    """Of each group."""


def read_wiring(net: Any) -> Wiring:
    for et in _NOT_MODELLED:
        table = Table(net, et)
        table.refuse(table.used, "is not modelled", "Take it out of service; a DC link can be a dcline.")
    buses = Table(net, "bus")
    bus_kv = buses.positive("vn_kv")
    branches, switches = read_branches(net, bus_kv), Table(net, "switch")

    ends = np.array([branches.start, branches.end])
    working = np.append(buses.used, np.ones(len(net["trafo3w"]), dtype=bool))
    open_ends = (~working[ends] & branches.in_service) | _switched_off(net, switches, branches)
    ends[open_ends] = len(working) + np.arange(open_ends.sum())
    n_points = len(working) + int(open_ends.sum())

    merged = np.arange(n_points)
    if switches.size:
        ideal = (switches.raw("et") == "b") & switches.flags("closed") & (switches.numbers("z_ohm", 0.0) == 0)
        pairs = np.array([switches.rows_in("bus"), switches.rows_in("element", where=ideal)])[:, ideal]
        merged = _components(pairs[:, working[pairs].all(axis=0)], n_points)
    component = _components(merged[ends[:, branches.in_service]], int(merged.max(initial=-1)) + 1)
    return Wiring(bus_kv, buses.used, branches, ends, open_ends.any(axis=0), merged, component)


def read_topology(net: Any, wiring: Wiring) -> Topology:
    branches, merged, component = wiring.branches, wiring.merged, wiring.component
    slack_bus, slack_degree = _slacks(net, wiring.bus_in_service)
    supplied, first = np.unique(component[merged[slack_bus]], return_index=True)
    is_supplied = np.isin(component, supplied)
    node = np.where(is_supplied, np.cumsum(is_supplied) - 1, -1)[merged]
    end_nodes = node[wiring.ends]
    live = np.flatnonzero(branches.in_service & (end_nodes[0] >= 0))
    grid = Grid(
        start=end_nodes[0, live],
        end=end_nodes[1, live],
        susceptance=_softened(branches.susceptance[live], end_nodes[:, live]),
        shift=branches.shift[live],
        island=np.searchsorted(supplied, component[is_supplied]),
        reference=node[slack_bus[first]],
    )
    buses = wiring.bus_kv, wiring.bus_in_service, node[: len(wiring.bus_kv)]
    return Topology(grid, *buses, branches, end_nodes, wiring.is_open, live, slack_degree[first])


def _softened(susceptance: Floats, ends: Ints) -> Floats:
    """Cap the stiffest branches, if they form no loop in which their ratio would decide the flows."""
    size = np.abs(susceptance)
    if size.max(initial=0) <= _MOST_MW_PER_RAD:
        return susceptance
    stiff, n_nodes = ends[:, size > 1e-4 * _MOST_MW_PER_RAD], int(ends.max()) + 1
    has_loop = stiff.shape[1] > n_nodes - (_components(stiff, n_nodes).max() + 1)
    return susceptance if has_loop else susceptance.clip(-_MOST_MW_PER_RAD, _MOST_MW_PER_RAD)


def _components(pairs: Ints, size: int) -> Ints:
    graph = sparse.csr_matrix((np.ones(pairs.shape[1]), (pairs[0], pairs[1])), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(int)


def _switched_off(net: Any, switches: Table, branches: Branches) -> Bools:
    """Whether an open switch sits at the start, and at the end, of each branch."""
    off = np.zeros((2, len(branches)), dtype=bool)
    if not switches.size:
        return off
    kinds, is_open, bus = switches.raw("et"), ~switches.flags("closed"), switches.rows_in("bus")
    switches.refuse(~np.isin(kinds, ["b", *_SWITCHED]), "has an unknown et", "Use 'b', 'l', 't' or 't3'.")
    ends = np.array([branches.start, branches.end])
    for kind, et in _SWITCHED.items():
        chosen = is_open & (kinds == kind)
        if chosen.any():
            own = np.flatnonzero(branches.et == et).reshape(3 if et == "trafo3w" else 1, -1)
            rows = own[:, switches.rows_in("element", et, where=chosen)[chosen]]
            hits = ends[:, rows] == bus[chosen]
            stray = chosen.copy()
            stray[chosen] = ~hits.any(axis=(0, 1))
            switches.refuse(stray, f"is at a bus that its {et} does not touch", "Correct its bus or element.")
            for end in (0, 1):
                off[end, rows[hits[end]]] = True
    return off


def _slacks(net: Any, bus_in_service: Bools) -> tuple[Ints, Floats]:
    """Slack buses and their angles in the order of net.bus, so that each island's first is its reference."""
    grids, gens = Table(net, "ext_grid"), Table(net, "gen")
    bus = np.concatenate([grids.rows_in("bus"), gens.rows_in("bus")])
    degree = np.append(grids.numbers("va_degree"), np.zeros(gens.size))
    active = np.flatnonzero(np.append(grids.used, gens.used & gens.flags("slack", False)))
    active = active[bus_in_service[bus[active]]]
    if not len(active):
        raise InputError("The net has no slack in service. Add an ext_grid, or set slack=True on a gen.")
    active = active[np.argsort(bus[active], kind="stable")]
    return bus[active], degree[active]
