"""The limits that only an AC problem has: on each end of a branch, and on voltages."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pp_drcc.adapter.branches import BRANCH_TABLES, ROOT3
from pp_drcc.adapter.table import Table
from pp_drcc.adapter.transformers import SIDES
from pp_drcc.core.problem import SIGN
from pp_drcc.validation import Bools, Floats, InputError, Ints

if TYPE_CHECKING:
    from pp_drcc.adapter.model import NetModel

_NO_LIMIT_PU = 2.0, 0.0  # pandapower's own stand-ins


@dataclass(frozen=True)
class Ratings:
    """Of the start and the end of each live branch. Percentages are NaN where an end has no rating."""

    by_current: Bools
    limit: Floats
    percent_per_mva: Floats
    """Of the flow that the limit is on."""
    percent_per_current: Floats
    """As runpp reports loading. The current is in MVA at 1 pu."""


@dataclass(frozen=True)
class VoltageOwners:
    """Of each node's upper and lower limit: the bus or gen that sets it, and its bus's position, or -1."""

    et: np.ndarray
    element: Ints
    bus: Ints


def read_ratings(net: Any, model: NetModel, *, by_current: bool) -> Ratings:
    """An impedance's sn_mva is always an apparent power, since runpp knows no loading for it."""
    branches, bus_kv = model.branches, model.topology.bus_kv
    kv = np.append(bus_kv, np.nan)[np.minimum([branches.start, branches.end], len(bus_kv))]
    (power, current), percent = np.full((2, *kv.shape), np.nan), np.full(len(branches), np.nan)
    for et in set(BRANCH_TABLES) & set(branches.et):
        table, own = Table(net, et), branches.et == et
        rows = table.index.get_indexer(branches.element[own])
        power[:, own], current[:, own] = _rated(table, rows, branches.side[own], kv[:, own])
        percent[own] = 100.0 if et == "impedance" else table.numbers("max_loading_percent", np.nan)[rows]
    is_current = np.tile(by_current & (branches.et != "impedance"), (2, 1))
    rated = np.where(is_current, current, power)
    with np.errstate(divide="ignore", invalid="ignore"):
        limit = rated * percent / 100
        return Ratings(is_current, np.where(limit > 0, limit, np.inf), 100 / rated, 100 / current)


def _rated(table: Table, rows: Ints, winding: np.ndarray, kv: Floats) -> tuple[Floats, Floats]:
    """Both ends' rated apparent power, and their rated current in MVA at 1 pu."""

    def column(name: str) -> Floats:
        return table.numbers(name, np.nan)[rows]

    if table.et == "impedance":
        return column("sn_mva"), column("sn_mva")
    if table.et == "line":
        current = ROOT3 * kv * column("max_i_ka") * column("df") * column("parallel")
        return current[0], current
    if table.et == "trafo":
        power = column("sn_mva") * column("df") * column("parallel")
        return power, power * kv / [column("vn_hv_kv"), column("vn_lv_kv")]
    windings = [winding == side for side in SIDES["trafo3w"]]
    power = np.select(windings, [column(f"sn_{side}_mva") for side in SIDES["trafo3w"]])
    rated_kv = np.select(windings, [column(f"vn_{side}_kv") for side in SIDES["trafo3w"]])
    return np.where(np.isnan(kv), np.nan, power), power * kv / rated_kv


def read_voltage_limits(net: Any, model: NetModel, n_nodes: int) -> tuple[Floats, VoltageOwners]:
    """The tightest of each node's buses and gens: the upper limit, then the lower one."""
    limit, bus_node = np.outer(SIGN, np.full(n_nodes, np.inf)), model.topology.bus_node
    owners = VoltageOwners(np.full(limit.shape, "bus"), *np.full((2, *limit.shape), -1))
    tables = [(Table(net, "bus"), np.arange(len(bus_node)))]
    if gens := model.elements.get("gen"):
        tables.append((Table(net, "gen"), gens.bus))
    for table, bus in tables:
        node = bus_node[bus]
        table.used = table.used & (node >= 0)
        own = [table.not_negative(f"{way}_vm_pu", np.nan) for way in ("max", "min")]
        table.refuse(own[1] > own[0], "has min_vm_pu above max_vm_pu", "Correct one of them.")
        for side, sign in enumerate(SIGN):
            is_tighter = sign * own[side] < np.minimum(sign * limit[side, node], sign * _NO_LIMIT_PU[side])
            rows = np.flatnonzero(table.used & is_tighter)
            rows = rows[np.argsort(sign * own[side][rows], kind="stable")]
            rows = rows[np.unique(node[rows], return_index=True)[1]]
            at = side, node[rows]
            limit[at], owners.bus[at] = own[side][rows], bus[rows]
            owners.et[at], owners.element[at] = table.et, table.labels[rows]
    for clash in np.flatnonzero(limit[1] > limit[0]):
        upper, lower = (f"{owners.et[side, clash]} {owners.element[side, clash]}" for side in (0, 1))
        raise InputError(
            f"min_vm_pu of {lower} is above max_vm_pu of {upper}, and they have one voltage. "
            "Correct one of them."
        )
    return limit, owners
