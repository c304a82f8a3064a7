"""The voltages of a net solved with ac=True, with the margins kept for errors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.adapter.stored import read_policy
from pp_drcc.plotting.canvas import BINDING, BLUE, BROKEN, GREEN, LITERAL, axes, element_label, legend_beside
from pp_drcc.validation import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 30
_AT_LIMIT_PU = 1e-5


def plot_voltages(net: pandapowerNet, *, ax: Axes | None = None) -> Axes:
    """Each supplied bus's voltage at the forecast, the band that errors may take it through, and its limits.

    The buses are in the order of `net.bus`. Those whose band reaches or passes a limit stand out.
    """
    model = read_policy(net).model
    if model.ac is None:
        raise InputError("A DC result has no voltages. Solve the net with ac=True first.")
    node = model.topology.bus_node
    buses = net.res_bus.loc[net.bus.index[node >= 0]]
    x, vm = np.arange(len(buses)), buses.vm_pu.to_numpy()
    high, low = vm + buses.margin_up_pu.to_numpy(), vm - buses.margin_down_pu.to_numpy()
    upper, lower = model.ac.system.voltage_limit[:, node[node >= 0]]
    excess = np.maximum(high - upper, lower - low)
    broken = excess > _AT_LIMIT_PU
    at_limit = (excess > -_AT_LIMIT_PU) & ~broken

    ax, width = axes(ax, 9.0, 5.0), float(np.clip(300 / len(x), 0.5, 8))
    for chosen, colour, label in (
        (~at_limit & ~broken, GREEN, "margins"),
        (at_limit, BINDING, "margins at a limit"),
        (broken, BROKEN, "broken"),
    ):
        if chosen.any():
            ax.vlines(
                x[chosen], low[chosen], high[chosen], colour, linewidth=width, capstyle="butt", label=label
            )
    ax.plot(x, vm, "o", color=BLUE, markersize=max(0.7 * width, 1.5), label="at the forecast")
    if broken.any():
        ax.plot(x[broken], np.where(high > upper, high, low)[broken], "x", color=BROKEN)
    # Limits far from every band would squeeze the picture.
    ax.set_ylim(np.array([low.min(), high.max()]) + np.array([-0.2, 0.2]) * max(high.max() - low.min(), 0.01))
    for limit, label in ((upper, "limits"), (lower, "")):
        ax.stairs(
            np.where(np.isfinite(limit), limit, np.nan),
            np.arange(len(x) + 1) - 0.5,
            baseline=None,
            color="k",
            label=label,
        )

    if len(x) <= _MOST_LABELS:
        ax.set_xticks(x, [element_label(net, "bus", bus) for bus in buses.index], rotation=90, **LITERAL)
    else:
        ticks = x[:: 1 + len(x) // 12]
        ax.set_xticks(ticks, [str(bus) for bus in buses.index[ticks]])
        ax.set_xlabel("bus")
    ax.set(title="Voltages and their margins", ylabel="voltage (pu)")
    legend_beside(ax)
    return ax
