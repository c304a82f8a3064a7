"""The grid as a map, coloured by price or by risk."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.elements import UNIT_TABLES
from pp_drcc.adapter.stored import read_policy
from pp_drcc.assessment.evaluation import Evaluation
from pp_drcc.plotting.canvas import GREY, axes
from pp_drcc.plotting.layout import bus_positions
from pp_drcc.summary import Summary
from pp_drcc.validation import Floats, InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENDS = (
    ("line", "from_bus", "to_bus"),
    ("impedance", "from_bus", "to_bus"),
    ("dcline", "from_bus", "to_bus"),
    ("trafo", "hv_bus", "lv_bus"),
    ("trafo3w", "hv_bus", "mv_bus"),
    ("trafo3w", "hv_bus", "lv_bus"),
    ("switch", "bus", "element"),
)
_FAINT_SHARE = 0.02  # Of the largest risk. Colouring less would bury the few branches that matter.
_MOST_LABELS = 40


def plot_grid(
    net: pandapowerNet, risk: Summary | Evaluation | pd.DataFrame | None = None, *, ax: Axes | None = None
) -> Axes:
    """A solved net, with its buses coloured by price or its branches and units by risk.

    Buses stand at their geodata. If any in service has none, all are laid out from the graph.

    Parameters
    ----------
    risk
        A `Summary` or its `risks`, for the worst-case violation probability; or an `Evaluation`, for the
        share of samples violated. An element shows its largest. By default prices are shown instead.
    """
    uncertain = read_policy(net).model.uncertain
    risks = None if risk is None else _risks(net, risk)
    edges = _edges(net)
    ends = edges[["start", "end"]].to_numpy(int)
    xy = bus_positions(net, ends)
    xy[~net.bus.in_service.to_numpy(bool)] = np.nan
    ax = axes(ax, 7.5, 6.0)
    scale = float(np.clip(np.sqrt(60 / len(xy)), 0.25, 1.0))
    _draw_edges(ax, xy[ends], colors=GREY, linewidths=1.3 * scale, zorder=1)
    if risks is None:
        _draw_prices(ax, net, xy, edges, scale)
    else:
        _draw_risks(ax, net, xy, edges, scale, *risks)
    if uncertain:
        x, y = xy[_buses(net, uncertain)].T
        ax.scatter(
            x, y, s=260 * scale**1.5, c="none", edgecolors="black", linewidths=scale, label="forecast error"
        )
    if len(xy) <= _MOST_LABELS:
        for bus, (x, y) in zip(net.bus.index, xy, strict=True):
            ax.annotate(str(bus), (x, y), (7, 6), textcoords="offset points", fontsize="x-small")
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize="small")
    return ax


def _risks(net: pandapowerNet, source: Any) -> tuple[pd.Series, str]:
    """The largest risk of each (et, element) in percent, and what it means."""
    table, meaning = (
        source.risks if isinstance(source, Summary) else source,
        "worst-case violation probability",
    )
    if isinstance(source, Evaluation):
        table, meaning = (
            source.constraints.assign(risk=1 - source.constraints.reliability),
            "samples violated",
        )
    if not isinstance(table, pd.DataFrame) or not {"et", "element", "risk"} <= set(table):
        raise InputError(
            "risk must be what run_drcc_opf or evaluate returns, or Summary.risks. Leave it out for prices."
        )
    largest = 100 * table.groupby(["et", "element"])["risk"].max()
    for et, element in largest.index:
        if et not in net or element not in net[et].index:
            raise InputError(
                f"The risks name {et} {element}, which this net lacks. Pass the net they belong to."
            )
    return largest, meaning


def _edges(net: pandapowerNet) -> pd.DataFrame:
    """A row per connection in service, with its ends as positions in net.bus."""
    parts, switch = [], net.switch
    is_open = ~switch.closed.to_numpy(bool)
    for et, start, end in _ENDS:
        table = (
            switch[(switch.et == "b") & ~is_open]
            if et == "switch"
            else net[et][net[et].in_service.astype(bool)]
        )
        if et in ("line", "trafo"):
            table = table[~table.index.isin(switch.element[(switch.et == et[0]) & is_open])]
        if len(table) or et == "line":
            at = {
                "start": net.bus.index.get_indexer(table[start]),
                "end": net.bus.index.get_indexer(table[end]),
            }
            prices = net[f"res_{et}"].filter(like="shadow_price").reindex(table.index).to_numpy(float)
            binds = (np.abs(prices) > 1e-6).any(axis=1)
            parts.append(pd.DataFrame({"et": et, "element": table.index, **at, "binds": binds}))
    return pd.concat(parts, ignore_index=True)


def _buses(net: pandapowerNet, elements: Any) -> np.ndarray:
    return net.bus.index.get_indexer(
        [element if et == "bus" else net[et].bus.at[element] for et, element in elements]
    )


def _draw_edges(ax: Axes, segments: Floats, **style: Any) -> None:
    from matplotlib.collections import LineCollection

    ax.add_collection(LineCollection(list(segments), capstyle="round", **style))


def _draw_prices(ax: Axes, net: pandapowerNet, xy: Floats, edges: pd.DataFrame, scale: float) -> None:
    results = net.res_bus.reindex(net.bus.index)
    price = results.lam_p.where(results.va_degree.notna()).to_numpy(float)
    # A few buses behind a congested branch would otherwise take the whole colour range.
    tail = 1 if len(price) > 200 else 0
    low, high = np.nanpercentile(price, [tail, 100 - tail])
    if high - low < 1e-4 * max(abs(high), 1):
        low, high = low - 0.5, high + 0.5
    points = ax.scatter(
        xy[:, 0], xy[:, 1], s=90 * scale**2, c=price, vmin=low, vmax=high, linewidths=0, zorder=2
    )
    beyond = int(np.nanmin(price) < low) + 2 * int(np.nanmax(price) > high)
    extend = ("neither", "min", "max", "both")[beyond]
    ax.figure.colorbar(points, ax=ax, label="price per MW", shrink=0.8, extend=extend)
    if edges.binds.any():
        segments = xy[edges.loc[edges.binds, ["start", "end"]].to_numpy(int)]
        order = 1.5 if scale == 1 else 3
        _draw_edges(ax, segments, colors="#D55E00", linewidths=3, zorder=order, label="binding limit")
    ax.set_title("Nodal prices")


def _draw_risks(
    ax: Axes,
    net: pandapowerNet,
    xy: Floats,
    edges: pd.DataFrame,
    scale: float,
    risks: pd.Series,
    meaning: str,
) -> None:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import ListedColormap, Normalize

    top = risks.max() if (risks > 0).any() else 1.0
    colors: dict[str, Any] = {
        "cmap": ListedColormap(colormaps["YlOrRd"](np.linspace(0.2, 1, 256))),
        "norm": Normalize(0, top),
    }
    risks = risks[risks > _FAINT_SHARE * top].sort_values()
    ax.scatter(xy[:, 0], xy[:, 1], s=20 * scale**2, c="#888888", linewidths=0, zorder=1.2)
    at_risk = edges.join(risks.rename("risk"), on=["et", "element"]).dropna().sort_values("risk")
    segments = xy[at_risk[["start", "end"]].to_numpy(int)]
    _draw_edges(
        ax, segments, array=at_risk.risk.to_numpy(float), linewidths=2 + 2 * scale, zorder=3, **colors
    )
    for tables, marker, label in ((["bus"], "D", "voltage at risk"), (UNIT_TABLES, "s", "unit at risk")):
        if len(own := risks[risks.index.get_level_values("et").isin(tables)]):
            x, y = xy[_buses(net, own.index)].T
            ax.scatter(
                x, y, s=20 + 50 * scale**2, c=own.to_numpy(), marker=marker, zorder=4, label=label, **colors
            )
    ax.figure.colorbar(ScalarMappable(**colors), ax=ax, label=f"{meaning} (%)", shrink=0.8)
    ax.set_title("Risk")
