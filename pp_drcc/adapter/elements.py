"""Everything that injects or consumes at one bus, at its set-point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.adapter.table import Table
from pp_drcc.adapter.topology import Topology
from pp_drcc.uncertainty.errors import Element
from pp_drcc.validation import Bools, Floats, InputError, Ints, listing, suggestion

# The sign of a positive p_mw as an injection.
SIGNS = {
    **dict.fromkeys(["ext_grid", "gen", "sgen", "asymmetric_sgen"], 1.0),
    **dict.fromkeys(["load", "storage", "motor", "ward", "xward", "shunt", "asymmetric_load"], -1.0),
}
UNIT_TABLES = ("ext_grid", "gen", "sgen", "load", "storage")
UNCERTAIN_TABLES = tuple(et for et in SIGNS if et != "ext_grid")


@dataclass(frozen=True)
class Elements:
    """One table. Its `used` rows are in service and have supply; the others count as 0 MW."""

    table: Table
    bus: Ints
    node: Ints
    set_point: Floats
    """In the element's own sign, with `scaling`."""
    dispatched: Bools
    uncertain: Bools
    unsupplied_mw: float

    @property
    def sign(self) -> float:
        return SIGNS[self.table.et]


def read_elements(net: Any, topology: Topology, uncertain: Sequence[tuple[str, int]]) -> dict[str, Elements]:
    found = {}
    for et, sign in SIGNS.items():
        table = Table(net, et)
        if not table.size:
            continue
        bus = table.rows_in("bus")
        node, dispatched = topology.bus_node[bus], dispatched_rows(table)
        is_uncertain = np.zeros(table.size, dtype=bool)
        if with_errors := [index for kind, index in uncertain if kind == et]:
            is_uncertain = np.isin(table.labels, with_errors)
        in_service = table.used
        # Nothing reads the p_mw of a unit that is dispatched freely.
        table.used = in_service & (~dispatched | is_uncertain | (node < 0))
        power = _SET_POINTS.get(et, _scaled)(net, table, topology.bus_kv[bus]) * table.used
        unsupplied = float((-sign * power)[node < 0].clip(min=0).sum())
        table.used = in_service & (node >= 0)
        for stranded, fault in (
            (~in_service, "is out of service"),
            (node < 0, "has no connection to a slack"),
        ):
            if (is_uncertain & stranded).any():
                raise InputError(
                    f"{et} {listing(table.index[is_uncertain & stranded])} has forecast errors but {fault}. "
                    "Put it and its bus in service and connect it, or leave it out of the errors."
                )
        found[et] = Elements(
            table, bus, node, power * table.used, dispatched & table.used, is_uncertain, unsupplied
        )
    return found


def dispatched_rows(table: Table) -> Bools:
    if table.et not in UNIT_TABLES or table.et == "ext_grid":
        return np.full(table.size, table.et == "ext_grid")
    return table.flags("controllable", table.et == "gen")


def _scaled(net: Any, table: Table, bus_kv: Floats) -> Floats:
    return table.numbers("p_mw") * table.numbers("scaling")


def _three_phases(net: Any, table: Table, bus_kv: Floats) -> Floats:
    return sum(table.numbers(f"p_{phase}_mw") for phase in "abc") * table.numbers("scaling")


def _ward(net: Any, table: Table, bus_kv: Floats) -> Floats:
    return table.numbers("ps_mw") + table.numbers("pz_mw")


def _motor(net: Any, table: Table, bus_kv: Floats) -> Floats:
    shaft = table.numbers("pn_mech_mw") * table.numbers("loading_percent") * table.numbers("scaling")
    return shaft / table.positive("efficiency_percent")


def shunt_power(net: Any, table: Table, bus_kv: Floats, column: str = "p_mw") -> Floats:
    power, step = table.numbers(column) * table.numbers("step"), table.numbers("step")
    if (tabled := table.flags("step_dependency_table", False) & table.used).any():
        steps = Table(net, "shunt_characteristic_table")
        keys = zip(steps.numbers("id_characteristic"), steps.numbers("step"), strict=True)
        known = dict(zip(keys, steps.numbers(column), strict=True))
        wanted = zip(table.numbers("id_characteristic_table", np.nan), step, strict=True)
        power = np.where(tabled, [known.get(key, np.nan) for key in wanted], power)
        table.refuse(
            np.isnan(power), "is at a step that net.shunt_characteristic_table lacks", "Add the step."
        )
    rated_kv = table.numbers("vn_kv", bus_kv)
    table.refuse(rated_kv <= 0, "has vn_kv <= 0", "Give a positive number.")
    return power * (bus_kv / np.where(rated_kv > 0, rated_kv, np.inf)) ** 2


_SET_POINTS: dict[str, Callable[[Any, Table, Floats], Floats]] = {
    "ext_grid": lambda net, table, bus_kv: np.zeros(table.size),
    "asymmetric_load": _three_phases,
    "asymmetric_sgen": _three_phases,
    "ward": _ward,
    "xward": _ward,
    "motor": _motor,
    "shunt": shunt_power,
}


def resolve(net: Any, elements: Sequence[Element]) -> list[tuple[str, int]]:
    """Each element as (et, index), checked to exist and to be listed once."""
    by_name: dict[str, list[tuple[str, int]]] = {}
    if any(isinstance(element, str) for element in elements):
        for et in UNCERTAIN_TABLES:
            if len(net[et].index) and "name" in net[et]:
                names = net[et]["name"].to_numpy()
                named = ~pd.isna(names)
                for index, name in zip(net[et].index.to_numpy()[named].tolist(), names[named], strict=True):
                    by_name.setdefault(str(name), []).append((et, index))
    resolved: dict[tuple[str, int], None] = {}
    for element in elements:
        et, index = _by_name(element, by_name) if isinstance(element, str) else element
        if et not in UNCERTAIN_TABLES:
            raise InputError(f"Forecast errors cannot be on {et!r}. {suggestion(et, UNCERTAIN_TABLES)}")
        if index not in net[et].index:
            present = f"It has {listing(net[et].index)}." if len(net[et]) else "It is empty."
            raise InputError(f"The errors name {et} {index}, which is not in net.{et}. {present}")
        if (et, index) in resolved:
            raise InputError(
                f"{et} {index} is repeated in the errors. List it once, with the sum of its errors."
            )
        resolved[et, index] = None
    return list(resolved)


def _by_name(name: str, by_name: dict[str, list[tuple[str, int]]]) -> tuple[str, int]:
    matches, mend = by_name.get(name, []), 'pass elements=[("sgen", 0), ...] to say which is meant.'
    if len(matches) > 1:
        raise InputError(
            f"{listing(f'{et} {index}' for et, index in matches)} are all named {name!r}; {mend}"
        )
    if not matches:
        hint = f" {suggestion(name, by_name)}" if by_name else ""
        raise InputError(f"No sgen, load or other injection on the net is named {name!r}.{hint} Or {mend}")
    return matches[0]
