"""A solved net's units and branches, as bars. Of a large net, the rows that matter most."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.adapter.stored import read_policy
from pp_drcc.plotting.canvas import (
    BINDING,
    BLUE,
    BROKEN,
    GREEN,
    GREY,
    LITERAL,
    SKY,
    amount,
    axes,
    element_label,
    legend_below,
)
from pp_drcc.plotting.loadings import worst_loadings
from pp_drcc.plotting.states import overload_in_words, with_outage
from pp_drcc.validation import Floats, whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_dispatch(net: pandapowerNet, *, max_units: int = 25, ax: Axes | None = None) -> Axes:
    """Each unit's injection at the forecast, with its reserve bands and its limits.

    At most `max_units` are shown: those that break a soft limit, those with most reserve, then the largest.
    """
    stored, most = read_policy(net), whole_number("max_units", max_units)
    names, units = stored.model.units, stored.model.system.units
    keys = list(zip(names.et, names.element, strict=True))
    p, (up, down), shortfall = stored.policy.p, stored.reserves, _shortfall(net, keys)
    order = np.lexsort([-np.abs(p), -(up + down).round(4), -shortfall.sum(axis=0)])
    order = order[~units.is_link_end[order]]
    shown = order[:most]
    ax, y = _rows(ax, [element_label(net, *keys[i]) for i in shown]), np.arange(len(shown))
    p, up, down, shortfall = p[shown], up[shown], down[shown], shortfall[:, shown]
    ax.barh(y, p, height=0.8, color=GREY, label="dispatch")
    ax.barh(y, down, left=p - down, height=0.45, color=BLUE, label="down reserve")
    ax.barh(y, up, left=p, height=0.45, color=SKY, label="up reserve")
    # A slack's far-off limit would squeeze every bar.
    limits, reach = np.array([units.upper[shown], units.lower[shown]]), np.array([p + up, p - down])
    near = np.abs(limits) <= 2 * max(np.abs(reach).max(initial=0), 1e-9)
    ax.plot(limits[near], np.array([y, y])[near], "k|", markersize=11, label="limits")
    side, row = np.nonzero(
        (np.abs(limits - reach) <= 10 * stored.tolerance_mw)
        & (shortfall == 0)
        & (up + down > stored.tolerance_mw)
    )
    _mark_binding(ax, row, limits[side, row])
    side, row = np.nonzero(shortfall)
    _mark_broken(ax, row, np.array([reach[0] - shortfall[0], reach[1]])[side, row], shortfall[side, row])
    for unit, mw in enumerate(shortfall.sum(axis=0)):
        if mw:
            _note(ax, unit, f"{amount(mw)} MW short")
    part = f": {len(shown)} of {len(order):,} units" if len(order) > most else ""
    return _finish(ax, f"Dispatch and reserves{part}", "injection (MW)")


def plot_loading(net: pandapowerNet, *, max_branches: int = 20, ax: Axes | None = None) -> Axes:
    """Branch loading at the forecast and with the margin kept for errors, against the limits.

    After a solve with contingencies, a branch is shown in its worst outage, with its emergency rating.
    At most `max_branches` are shown: those nearest to their limits.
    """
    table, most = worst_loadings(net, read_policy(net)), whole_number("max_branches", max_branches)
    shown = table.head(most).reset_index(drop=True)
    labels = [
        with_outage(net, row.et, row.element, row.outage_et, row.outage_element) for row in shown.itertuples()
    ]
    ax, y = _rows(ax, labels), shown.index
    ax.barh(y, shown.loading, height=0.8, color=GREY, label="at the forecast")
    ax.barh(y, shown.need - shown.loading, left=shown.loading, height=0.45, color=GREEN, label="margin")
    ax.plot(shown.limit, y, "k|", markersize=11, label="limit")
    if len(after := shown[shown.outage_et != ""]):
        ax.plot(after.intact, after.index, "ko", markersize=4, markerfacecolor="white", label="nothing out")
    if len(bare := shown[shown.with_margin.isna()]):
        ax.plot(bare.loading, bare.index, color=GREEN, marker=5, linestyle="", label="margin not shown")
    binding, broken = shown[shown.price > 0], shown[shown.overload > 0]
    _mark_binding(ax, binding.index, binding.limit)
    _mark_broken(ax, broken.index, broken.limit, broken.need - broken.limit)
    for row in broken.itertuples():
        _note(ax, row.Index, overload_in_words(net, row.et, row.overload))
    state = " in the worst outage" if (table.outage_et != "").any() else ""
    part = f"\nthe {len(shown)} of {len(table):,} nearest to their limits" if len(table) > most else ""
    return _finish(ax, f"Branch loading{state}{part}", "loading (%)")


def _shortfall(net: Any, keys: list[tuple[str, int]]) -> Floats:
    """Up and down. The ends of a DC line have none."""
    columns = ["shortfall_up_mw", "shortfall_down_mw"]
    tables = {et: net[f"res_{et}"].reindex(columns=columns, fill_value=0.0) for et in dict(keys)}
    return np.array([[tables[et].at[element, column] for et, element in keys] for column in columns])


def _rows(ax: Axes | None, labels: list[str]) -> Axes:
    lines = [label.splitlines() for label in labels]
    longest = max((len(line) for each in lines for line in each), default=0)
    is_tall = any(len(each) > 1 for each in lines)
    ax = axes(ax, 6.2 + 0.08 * longest, 2.0 + (0.34 if is_tall else 0.24) * len(labels))
    ax.set_yticks(range(len(labels)), labels, fontsize="small" if is_tall else None, **LITERAL)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.use_sticky_edges = False
    return ax


def _mark_binding(ax: Axes, rows: Any, limits: Any) -> None:
    if len(rows):
        ax.plot(limits, rows, "D", color=BINDING, markeredgecolor="black", markersize=6, label="binding")


def _mark_broken(ax: Axes, rows: Any, starts: Any, widths: Any) -> None:
    if len(rows):
        style: dict[str, Any] = {"facecolor": BROKEN, "edgecolor": "white", "hatch": "///", "linewidth": 0}
        ax.barh(rows, widths, left=starts, height=0.8, label="broken", **style)


def _note(ax: Axes, row: int, text: str) -> None:
    place = ax.get_yaxis_transform()
    ax.text(1.01, row, text, transform=place, va="center", color=BROKEN, fontsize="small")


def _finish(ax: Axes, title: str, label: str) -> Axes:
    ax.set(title=title, xlabel=label)
    legend_below(ax)
    return ax
