"""What the optimiser may move: dispatched elements, and the two ends of each DC line."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_drcc.adapter.costs import read_costs
from pp_drcc.adapter.elements import UNIT_TABLES, Elements
from pp_drcc.adapter.table import Table
from pp_drcc.adapter.topology import Topology
from pp_drcc.core.columns import Columns
from pp_drcc.core.problem import Links, Units
from pp_drcc.validation import Floats, Ints

NO_LIMIT_MW = 1e9  # pandapower's own stand-in


@dataclass(frozen=True)
class UnitRows(Columns):
    """Where each unit comes from. Arrays of two columns hold up, then down."""

    et: np.ndarray
    element: Ints
    row: Ints
    sign: Floats
    node: Ints
    bounds: Floats
    limit_name: np.ndarray
    """The input column behind each of `bounds`."""
    reserve_price: Floats
    """NaN where the default applies."""
    reserve_limit: Floats


def read_units(
    net: Any, topology: Topology, elements: dict[str, Elements], reserve_cost_factor: float
) -> tuple[Units, UnitRows]:
    parts = [_unit_rows(elements[et]) for et in UNIT_TABLES if et in elements]
    n_single = sum(len(part) for part in parts)
    ends, links = _dc_lines(Table(net, "dcline"), topology, n_single)
    rows = UnitRows.join(parts + ends)

    # A DC line's cost is on its from end, and those come first.
    paying = rows[: n_single + len(links.sender)]
    position = {key: i for i, key in enumerate(zip(paying.et.tolist(), paying.element.tolist(), strict=True))}
    fixed_mw = {}
    if gens := elements.get("gen"):
        fixed = gens.table.used & ~is_unit(gens)
        fixed_mw = {
            ("gen", int(i)): mw for i, mw in zip(gens.table.labels[fixed], gens.set_point[fixed], strict=True)
        }
    costs, base_price = read_costs(net, position, len(rows), fixed_mw)
    price = np.where(np.isnan(rows.reserve_price.T), reserve_cost_factor * base_price, rows.reserve_price.T)
    return Units(
        rows.node, -rows.bounds[:, 1], rows.bounds[:, 0], costs, price, rows.reserve_limit.T, links
    ), rows


def is_unit(elements: Elements) -> np.ndarray:
    """A fixed slack gen is a unit too, with no room: its island must have something to blame."""
    table = elements.table
    return elements.dispatched | (table.used & table.flags("slack", False) if table.et == "gen" else False)


def _unit_rows(elements: Elements) -> UnitRows:
    table, supplied, chosen = elements.table, elements.table.used, is_unit(elements)
    table.used = elements.dispatched
    most, least = table.numbers("max_p_mw", np.inf), table.numbers("min_p_mw", -np.inf)
    table.refuse(least > most, "has min_p_mw above max_p_mw", "Correct one of them.")
    most, least = (
        np.where(most >= NO_LIMIT_MW, np.inf, most),
        np.where(least <= -NO_LIMIT_MW, -np.inf, least),
    )
    table.refuse(
        (least == np.inf) | (most == -np.inf), "has an infinite limit of the wrong sign", "Correct it."
    )

    # An uncertain element can be curtailed from its forecast toward 0, and a fixed one not at all.
    forecast, curtailable = elements.set_point, elements.uncertain & elements.dispatched
    capped = curtailable & np.where(forecast >= 0, [[True], [False]], [[False], [True]])
    bounds, at_forecast = np.array([most, -least]), np.array([forecast, -forecast])
    bounds = np.where(curtailable & ~capped & np.isinf(bounds), 0.0, bounds)
    by_forecast = (capped & (at_forecast <= bounds)) | ~elements.dispatched
    bounds = np.where(by_forecast, at_forecast, bounds)
    mend = "Widen min_p_mw and max_p_mw, or set controllable=False."
    table.refuse(
        bounds.sum(axis=0) < 0, "is uncertain, and no curtailment brings its p_mw within its limits", mend
    )
    names = np.where(by_forecast, "p_mw", [["max_p_mw"], ["min_p_mw"]])

    offer = np.where(elements.uncertain | ~elements.dispatched, 0.0, np.inf)
    price = np.array([table.not_negative(f"reserve_{way}_cost_per_mw", np.nan) for way in ("up", "down")])
    table.refuse(
        np.isinf(price).any(axis=0), "has an infinite reserve price", "Set its reserve limits to 0 instead."
    )
    limit = np.array([table.not_negative(f"max_reserve_{way}_mw", offer) for way in ("up", "down")])
    table.used = supplied
    order = slice(None, None, int(elements.sign))
    identity = (
        np.full(table.size, table.et),
        table.labels,
        np.arange(table.size),
        np.full(table.size, elements.sign),
    )
    return UnitRows(*identity, elements.node, bounds[order].T, names[order].T, price.T, limit.T)[chosen]


def _dc_lines(table: Table, topology: Topology, first_unit: int) -> tuple[list[UnitRows], Links]:
    if not table.size:
        return [], Links(np.zeros((2, 0), dtype=int), np.zeros(0), np.zeros(0), np.zeros(0, dtype=int))
    nodes = topology.bus_node[[table.rows_in("from_bus"), table.rows_in("to_bus")]]
    mend = "Give that side a slack, or take the dcline out of service."
    table.refuse((nodes[0] < 0) != (nodes[1] < 0), "has one end without supply", mend)
    table.used = table.used & (nodes[0] >= 0)
    efficiency, loss = 1 - table.not_negative("loss_percent") / 100, table.not_negative("loss_mw")
    table.refuse(efficiency <= 0, "loses all that it carries", "Give a loss_percent below 100.")
    most = table.numbers("max_p_mw", np.inf)
    # Each end sends up to max_p_mw, unless min_p_from_mw gives the range at the from end instead.
    least = table.numbers("min_p_from_mw", np.nan)
    is_ranged, unlimited = ~np.isnan(least), np.full(table.size, np.inf)
    table.refuse(least > most, "has min_p_from_mw above max_p_mw", "Correct one of them.")
    mend = "Raise max_p_mw, or take it out of service."
    table.refuse(~is_ranged & (most < loss), "cannot carry its own loss_mw", mend)
    from_end = np.column_stack([np.where(is_ranged, -least, np.inf), most])
    to_end = np.column_stack([unlimited, np.where(is_ranged, np.inf, most)])
    identity = np.full(table.size, "dcline"), table.labels, np.arange(table.size), -np.ones(table.size)
    names, nothing = np.tile(["min_p_from_mw", "max_p_mw"], (table.size, 1)), np.zeros((table.size, 2))
    ends = [
        UnitRows(*identity, node, np.where(bounds >= NO_LIMIT_MW, np.inf, bounds), names, nothing, nothing)[
            table.used
        ]
        for node, bounds in zip(nodes, (from_end, to_end), strict=True)
    ]
    count = len(ends[0])
    units = first_unit + np.arange(2 * count).reshape(2, count)
    sender = np.where(least >= 0, 0, -1)
    return ends, Links(units, efficiency[table.used], loss[table.used], sender[table.used])
