"""How large a plant each bus can take, as a map."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.model import check_net
from pp_drcc.plotting.canvas import BROKEN, element_label
from pp_drcc.plotting.net_map import NetMap, check_elements
from pp_drcc.validation import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_LINEAR_RANGE = 30


def plot_hosting_capacity(net: pandapowerNet, table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The buses of `table`, coloured by the size of plant that each can take, and the limits that stop them.

    `table` is what `hosting_capacities` returns for this net. The net need not be solved.
    """
    check_net(net)
    if not (
        isinstance(table, pd.DataFrame) and len(table) and "capacity_mw" in table and table.index.is_unique
    ):
        raise InputError("table must be what hosting_capacities returns: a row per bus, with capacity_mw.")
    stops = table.reindex(columns=["et", "element"]).dropna()
    counts = Counter((et, int(element)) for et, element in zip(stops.et, stops.element, strict=True) if et)
    check_elements(net, [*(("bus", bus) for bus in table.index), *counts], "capacities")

    chart = NetMap(net, ax)
    capacity = table.capacity_mw.reindex(net.bus.index).to_numpy(float, na_value=np.nan)
    chart.dot_buses()
    if len(found := capacity[np.isfinite(capacity)]):
        # A substation can take a hundred times more than the end of its feeder.
        is_wide = 0 < _WIDEST_LINEAR_RANGE * found.min() < found.max()
        colours = {"norm": "log"} if is_wide else {"vmin": 0, "vmax": found.max() or 1}
        size = 130 if len(table) > 40 else 130 / chart.scale**1.5
        chart.colour_buses(capacity, "hosting capacity (MW)", size=size, **colours)
    if len(missing := table.index[table.capacity_mw.isna()]):
        x, y = chart.places(("bus", bus) for bus in missing).T
        chart.ax.scatter(x, y, c=BROKEN, marker="x", zorder=4, label="no size found")
    chart.mark(list(counts), "stopping limit")
    chart.name(
        {
            key: f"{element_label(net, *key)} stops {count} {'bus' if count == 1 else 'buses'}"
            for key, count in counts.most_common()
        }
    )
    return chart.finish("Hosting capacity of each bus on its own")
