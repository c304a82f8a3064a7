"""A solved net's units and branches, as bars. Of a large net, the rows that matter most."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.branches import BRANCH_TABLES
from pp_drcc.adapter.stored import read_policy
from pp_drcc.plotting.canvas import BLUE, GREEN, GREY, LITERAL, ORANGE, axes, element_label
from pp_drcc.validation import InputError, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_dispatch(net: pandapowerNet, *, max_units: int = 25, ax: Axes | None = None) -> Axes:
    """Each unit's injection at the forecast, with its reserve bands and its limits.

    At most `max_units` are shown: those with the most reserve, then the largest.
    """
    stored, most = read_policy(net), whole_number("max_units", max_units)
    names, units = stored.model.units, stored.model.system.units
    p, (up, down) = stored.policy.p, stored.reserves
    order = np.lexsort([-np.abs(p), -(up + down).round(4)])
    order = order[~units.is_link_end[order]]
    shown = order[:most]
    ax, y = (
        _rows(ax, [element_label(net, names.et[i], names.element[i]) for i in shown]),
        np.arange(len(shown)),
    )
    p, up, down = p[shown], up[shown], down[shown]
    ax.barh(y, p, height=0.8, color=GREY, label="dispatch")
    ax.barh(y, down, left=p - down, height=0.45, color=BLUE, label="down reserve")
    ax.barh(y, up, left=p, height=0.45, color=ORANGE, label="up reserve")
    # A slack's far-off limit would squeeze every bar.
    limits = np.array([units.lower[shown], units.upper[shown]])
    near = np.abs(limits) <= 2 * max(np.abs([p + up, p - down]).max(initial=0), 1e-9)
    ax.plot(limits[near], np.array([y, y])[near], "k|", markersize=11, label="limits")
    part = f": {len(shown)} of {len(order):,} units, most reserve first" if len(order) > most else ""
    return _finish(ax, f"Dispatch and reserves{part}", "injection (MW)")


def plot_loading(net: pandapowerNet, *, max_branches: int = 20, ax: Axes | None = None) -> Axes:
    """Branch loading at the forecast and with the margin kept for errors, in the intact grid.

    At most `max_branches` are shown: those nearest to their limits.
    """
    model, most = read_policy(net).model, whole_number("max_branches", max_branches)
    branches = model.branches
    table = pd.DataFrame({"et": branches.et, "element": branches.element})
    table["limit"] = model.limit_percent
    table["per_mw"] = branches.loading_per_mw
    table = table[table.et.isin(BRANCH_TABLES)].groupby(["et", "element"], as_index=False).min()
    if table.empty:
        raise InputError("The net has no line, transformer or impedance in service, so no loading to plot.")
    for et, own in table.groupby("et"):
        result = net[f"res_{et}"].loc[own.element]
        loading = (
            np.hypot(result.p_from_mw, result.q_from_mvar) * own.per_mw.to_numpy()
            if et == "impedance"
            else result.loading_percent
        )
        table.loc[own.index, "loading"] = loading.to_numpy()
        table.loc[own.index, "with_margin"] = result.loading_with_margin_percent.to_numpy()
    table["use"] = (table.with_margin / table.limit).round(6)
    shown = table.sort_values(["use", "with_margin"], ascending=False).head(most)

    labels = [element_label(net, et, element) for et, element in zip(shown.et, shown.element, strict=True)]
    ax, y = _rows(ax, labels), np.arange(len(shown))
    ax.barh(y, shown.loading, height=0.8, color=GREY, label="at the forecast")
    ax.barh(
        y, shown.with_margin - shown.loading, left=shown.loading, height=0.45, color=GREEN, label="margin"
    )
    ax.plot(shown.limit, y, "k|", markersize=11, label="limit")
    part = f": the {len(shown)} of {len(table):,} nearest to their limits" if len(table) > most else ""
    return _finish(ax, f"Branch loading{part}", "loading (%)")


def _rows(ax: Axes | None, labels: list[str]) -> Axes:
    ax = axes(ax, 6.2 + 0.1 * max(map(len, labels), default=0), 1.8 + 0.24 * len(labels))
    ax.set_yticks(range(len(labels)), labels, **LITERAL)
    # The empty rows at the foot hold the legend.
    ax.set_ylim(len(labels) + 0.4 + len(labels) / 30, -0.6)
    ax.use_sticky_edges = False
    return ax


def _finish(ax: Axes, title: str, label: str) -> Axes:
    ax.set(title=title, xlabel=label)
    ax.legend(loc="lower center", ncols=4, frameon=False, fontsize="small", borderaxespad=0, columnspacing=1)
    return ax
