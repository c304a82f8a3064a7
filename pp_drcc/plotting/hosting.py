"""How large a plant each bus can take, as a map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.model import check_net
from pp_drcc.plotting.canvas import BROKEN, DARK
from pp_drcc.plotting.net_map import Key, NetMap, check_elements
from pp_drcc.plotting.states import with_outage
from pp_drcc.validation import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_LINEAR_RANGE = 30
_OPTIONAL = {
    "et": "",
    "element": -1,
    "outage_et": "",
    "outage_element": -1,
    "status": "",
    "ignores_voltage_limits": False,
}


def plot_hosting_capacity(net: pandapowerNet, table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The buses of `table`, coloured by the size of plant that each can take, and the limits that stop them.

    `table` is what `hosting_capacities` returns for this net. The net need not be solved.
    """
    check_net(net)
    if not (
        isinstance(table, pd.DataFrame) and len(table) and "capacity_mw" in table and table.index.is_unique
    ):
        raise InputError("table must be what hosting_capacities returns: a row per bus, with capacity_mw.")
    check_elements(net, (("bus", bus) for bus in table.index), "capacities")
    table = table.assign(**{name: table.get(name, value) for name, value in _OPTIONAL.items()})
    stops, is_unlimited = _stopping_limits(net, table), table.status == "unlimited"

    chart = NetMap(net, ax)
    chart.dot_buses()
    _draw_capacities(chart, table.capacity_mw[~is_unlimited].dropna())
    for chosen, colour, marker, label in (
        (table.capacity_mw.isna(), BROKEN, "x", "no size found"),
        (is_unlimited, DARK, "^", "nothing stops the plant"),
    ):
        if chosen.any():
            x, y = chart.places(("bus", bus) for bus in table.index[chosen]).T
            chart.ax.scatter(x, y, c=colour, marker=marker, zorder=4, label=label)
    chart.mark(list(stops), "stopping limit")
    chart.name(stops)
    caution = "\nvoltage limits were not checked" if table.ignores_voltage_limits.any() else ""
    return chart.finish(f"Hosting capacity of each bus on its own{caution}")


def _draw_capacities(chart: NetMap, mw: pd.Series) -> None:
    if mw.empty:
        return
    # A substation can take a hundred times more than the end of its feeder.
    is_wide = 0 < _WIDEST_LINEAR_RANGE * mw.min() < mw.max()
    colours: dict[str, Any] = {"norm": "log"} if is_wide else {"vmin": 0, "vmax": mw.max() or 1}
    size = 130 if len(mw) > 40 else 130 / chart.scale**1.5
    values = mw.reindex(chart.net.bus.index).to_numpy(float)
    chart.colour_buses(values, "hosting capacity (MW)", size=size, **colours)


def _stopping_limits(net: pandapowerNet, table: pd.DataFrame) -> dict[Key, str]:
    """In words, led by the one that stops most buses. The new plant's own limits have no place on the net."""
    stopped = table[
        (table.et.fillna("") != "") & ~((table.et == "sgen") & ~table.element.isin(net.sgen.index))
    ]
    names = {}
    for (et, element), rows in sorted(stopped.groupby(["et", "element"]), key=lambda each: -len(each[1])):
        key, first = (et, int(element)), rows.iloc[0]
        check_elements(net, [key], "capacities")
        outage = (
            (first.outage_et, first.outage_element)
            if len(rows.groupby(["outage_et", "outage_element"])) == 1
            else ()
        )
        names[key] = (
            with_outage(net, et, int(element), *outage)
            + f": stops {len(rows)} {'bus' if len(rows) == 1 else 'buses'}"
        )
    return names
