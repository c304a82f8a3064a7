"""Changes to a working copy of the user's net, so that pandapower's own functions read it as we do."""

from __future__ import annotations

from typing import Any

from pp_drcc.adapter.table import Table
from pp_drcc.adapter.transformers import SIDES, own_characteristics


def fill_flags(net: Any) -> None:
    """Call this before creating a gen or an sgen, which would turn the other rows' NaN into True."""
    for et in ("gen", "sgen"):
        table = Table(net, et)
        net[et].index = table.labels
        for column, default in (("controllable", et == "gen"), ("reactive_capability_curve", False)):
            if column in table.frame:
                net[et][column] = table.flags(column, default)


def separate_characteristics(net: Any) -> None:
    """Give each transformer a characteristic of its own. pandapower confuses the steps of a shared one."""
    tables = [Table(net, et) for et in SIDES]
    ids, steps = own_characteristics(net, tables)
    if len(steps):
        net["trafo_characteristic_table"] = steps
        for table, own in zip(tables, ids, strict=True):
            net[table.et] = table.frame.assign(id_characteristic_table=own, tap_dependency_table=own >= 0)
