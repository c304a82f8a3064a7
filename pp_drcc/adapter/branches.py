"""Lines, transformers, impedances and switches with impedance, as one list of branches."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_drcc.adapter.table import Table
from pp_drcc.adapter.transformers import SIDES, transformer_branches
from pp_drcc.core.columns import Columns
from pp_drcc.validation import Bools, Floats, Ints

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
ROOT3 = np.sqrt(3.0)
_SWITCH_R_OVER_X = 2.0  # rundcpp's default


@dataclass(frozen=True)
class Branches(Columns):
    """A row per table row, in service or not, and three per trafo3w. Ends are positions in net.bus.

    Star points are numbered on from the last bus.
    """

    et: np.ndarray
    element: Ints
    side: np.ndarray
    """A trafo3w's winding, and otherwise empty."""
    start: Ints
    end: Ints
    in_service: Bools
    susceptance: Floats
    shift: Floats
    limit: Floats
    loading_per_mw: Floats
    """Percent, as pandapower reckons it: by current."""


def read_branches(net: Any, bus_kv: Floats) -> Branches:
    readers = {
        "line": _lines,
        "trafo": _trafos,
        "trafo3w": _trafos3w,
        "impedance": _impedances,
        "switch": _switches,
    }
    tables = [Table(net, et) for et in readers]
    return Branches.join(
        [readers[table.et](net, table, bus_kv) for table in tables if table.size or table.et == "line"]
    )


def _rows(table: Table, start: Ints, end: Ints, *values: float | Floats, side: str = "") -> Branches:
    columns = (np.broadcast_to(np.asarray(each, dtype=float), table.size) for each in values)
    names = np.full(table.size, table.et), table.labels, np.full(table.size, side)
    return Branches(*names, start, end, table.used, *columns)


def _limit(table: Table, rated_mw: Floats) -> Floats:
    """As in rundcopp, a rating that is missing or 0 means no limit."""
    with np.errstate(invalid="ignore"):
        limit = table.not_negative("max_loading_percent", 0.0) / 100 * rated_mw
    return np.where(limit > 0, limit, np.inf)


def _inverse(table: Table, reactance: Floats, column: str) -> Floats:
    table.refuse(
        reactance == 0, "has no reactance", f"Give a non-zero {column}, or use a bus-bus switch instead."
    )
    return 1 / np.where(reactance == 0, np.inf, reactance)


def _lines(net: Any, table: Table, bus_kv: Floats) -> Branches:
    start, end, parallel = table.rows_in("from_bus"), table.rows_in("to_bus"), table.positive("parallel")
    ohm = table.numbers("x_ohm_per_km") * table.numbers("length_km") / parallel
    susceptance = bus_kv[start] ** 2 * _inverse(table, ohm, "x_ohm_per_km and length_km")
    rated_ka = table.not_negative("max_i_ka", np.nan) * table.not_negative("df") * parallel
    with np.errstate(divide="ignore"):
        loading = 100 / (ROOT3 * np.minimum(bus_kv[start], bus_kv[end]) * rated_ka)
    return _rows(table, start, end, susceptance, 0, _limit(table, ROOT3 * bus_kv[start] * rated_ka), loading)


def _trafos(net: Any, table: Table, bus_kv: Floats) -> Branches:
    hv, lv = table.rows_in("hv_bus"), table.rows_in("lv_bus")
    rated = table.positive("sn_mva") * table.positive("df") * table.positive("parallel")
    off_nominal = np.maximum(table.numbers("vn_hv_kv") / bus_kv[hv], table.numbers("vn_lv_kv") / bus_kv[lv])
    electrical = transformer_branches(net, table, [hv, lv], bus_kv)
    return _rows(table, hv, lv, *electrical, _limit(table, rated), 100 * off_nominal / rated)


def _trafos3w(net: Any, table: Table, bus_kv: Floats) -> Branches:
    buses = [table.rows_in(f"{side}_bus") for side in SIDES["trafo3w"]]
    susceptance, shift = (each.reshape(3, -1) for each in transformer_branches(net, table, buses, bus_kv))
    star, windings = len(bus_kv) + np.arange(table.size), []
    for i, (side, bus) in enumerate(zip(SIDES["trafo3w"], buses, strict=True)):
        rated = table.positive(f"sn_{side}_mva")
        loading = 100 * table.numbers(f"vn_{side}_kv") / bus_kv[bus] / rated
        start, end = (bus, star) if side == "hv" else (star, bus)
        windings.append(
            _rows(table, start, end, susceptance[i], shift[i], _limit(table, rated), loading, side=side)
        )
    return Branches.join(windings)


def _impedances(net: Any, table: Table, bus_kv: Floats) -> Branches:
    rated = table.positive("sn_mva")
    susceptance = rated * _inverse(table, table.numbers("xft_pu"), "xft_pu")
    return _rows(
        table, table.rows_in("from_bus"), table.rows_in("to_bus"), susceptance, 0, rated, 100 / rated
    )


def _switches(net: Any, table: Table, bus_kv: Floats) -> Branches:
    between_buses, ohm = table.raw("et") == "b", table.not_negative("z_ohm", 0.0)
    start, end = table.rows_in("bus"), table.rows_in("element", where=between_buses)
    susceptance = bus_kv[start] ** 2 * np.hypot(1, _SWITCH_R_OVER_X) / np.where(ohm > 0, ohm, np.inf)
    branches = _rows(table, start, end, susceptance, 0, np.inf, np.nan)
    return branches[between_buses & table.flags("closed") & (ohm > 0)]
