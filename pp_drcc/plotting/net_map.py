"""A net's buses and branches in their places: the ground that every map draws on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_drcc.plotting.canvas import BINDING, BROKEN, DARK, GREY, LITERAL, axes, legend_below
from pp_drcc.plotting.layout import bus_positions
from pp_drcc.validation import Floats, InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Key = tuple[str, int]

ENDS = (
    ("line", "from_bus", "to_bus"),
    ("impedance", "from_bus", "to_bus"),
    ("dcline", "from_bus", "to_bus"),
    ("trafo", "hv_bus", "lv_bus"),
    ("trafo3w", "hv_bus", "mv_bus"),
    ("trafo3w", "hv_bus", "lv_bus"),
    ("switch", "bus", "element"),
)
_MOST_NUMBERED_BUSES = 40
_LINES_PER_INCH = 4.5
_LEADER = {"arrowstyle": "-", "linestyle": ":", "linewidth": 0.9, "relpos": (1, 0.5)}


class NetMap:
    """Draws the branches in grey. `scale` shrinks what is drawn on a large net."""

    def __init__(self, net: Any, ax: Axes | None) -> None:
        self.net, self.edges = net, _edges(net)
        ends = self.edges.to_numpy(int)
        self.xy = bus_positions(net, ends)
        self.xy[~net.bus.in_service.to_numpy(bool)] = np.nan
        self.scale = float(np.clip(np.sqrt(60 / len(self.xy)), 0.25, 1.0))
        self.ax = axes(ax, 9.5, 6.0)
        self.draw_branches(self.edges, colors=GREY, linewidths=1.3 * self.scale, zorder=1)

    def draw_branches(self, edges: pd.DataFrame, **style: Any) -> None:
        from matplotlib.collections import LineCollection

        segments = self.xy[edges[["start", "end"]].to_numpy(int)]
        self.ax.add_collection(LineCollection(list(segments), capstyle="round", **style))

    def dot_buses(self) -> None:
        x, y = self.xy.T
        self.ax.scatter(x, y, s=20 * self.scale**2, c="#888888", linewidths=0, zorder=1.2)

    def colour_buses(self, values: Floats, label: str, *, size: float = 90, **style: Any) -> None:
        x, y = self.xy.T
        points = self.ax.scatter(x, y, s=size * self.scale**2, c=values, linewidths=0, zorder=2, **style)
        low, high = points.get_clim()
        extend = ("neither", "min", "max", "both")[(values < low).any() + 2 * (values > high).any()]
        self.ax.figure.colorbar(points, ax=self.ax, label=label, shrink=0.8, extend=extend, format="{x:,g}")

    def places(self, keys: Iterable[Key]) -> Floats:
        """The middle of each branch, and the bus of anything else."""
        rows = []
        for et, element in keys:
            table = self.net[et]
            columns = next((ends for kind, *ends in ENDS if kind == et), ["bus"])
            buses = [element] if et == "bus" else [table.at[element, column] for column in columns]
            rows.append(self.xy[self.net.bus.index.get_indexer(buses)].mean(axis=0))
        return np.reshape(rows, (-1, 2))

    def mark(self, keys: list[Key], label: str, *, is_broken: bool = False) -> None:
        """Branches become thick lines. Each limit also gets a marker, since a transformer has no length."""
        if not keys:
            return
        colour, marker = (BROKEN, "X") if is_broken else (BINDING, "D")
        edges = self.edges[self.edges.index.isin(keys)]
        if len(edges):
            order = 1.5 if self.scale == 1 else 3
            self.draw_branches(edges, colors=colour, linewidths=1 + 3 * self.scale, zorder=order, label=label)
        # The marker of a bus's limit leaves its colour in sight.
        style: dict[str, Any] = {"marker": marker, "zorder": 5, "label": None if len(edges) else label}
        is_bus = np.array([et == "bus" for et, _ in keys])
        x, y = self.places(keys).T
        self.ax.scatter(
            x,
            y,
            s=np.where(is_bus, 30 + 150 * self.scale**2, 15 + 45 * self.scale**2),
            facecolors=["none" if each else colour for each in is_bus],
            edgecolors=[colour if each else "black" for each in is_bus],
            linewidths=[1.5 if each else 0.5 for each in is_bus],
            **style,
        )

    def name(self, names: Mapping[Key, str], broken: Iterable[Key] = ()) -> None:
        """As many as fit, in a column beside the map where they hide nothing, with a line to each."""
        lines = 1 + max((name.count("\n") for name in names.values()), default=0)
        room = _LINES_PER_INCH * self.ax.bbox.height / self.ax.figure.dpi
        keys, red = list(names)[: max(int(room / lines), 1)], set(broken)
        places = self.places(keys)
        step = min(0.13, 0.92 / max(len(keys), 1))
        for slot, i in enumerate(np.argsort(-places[:, 1], kind="stable")):
            self.ax.annotate(
                names[keys[i]],
                tuple(places[i]),
                (0, 0.52 + step * ((len(keys) - 1) / 2 - slot)),
                textcoords="axes fraction",
                arrowprops={"color": BROKEN if keys[i] in red else BINDING, **_LEADER},
                color=BROKEN if keys[i] in red else DARK,
                ha="right",
                va="center",
                fontsize="small",
                **LITERAL,
            )
        if len(names) > len(keys):
            more = f"and {len(names) - len(keys):,} more"
            self.ax.text(0, 0, more, transform=self.ax.transAxes, ha="right", fontsize="small")

    def finish(self, title: str) -> Axes:
        ax = self.ax
        if len(self.xy) <= _MOST_NUMBERED_BUSES:
            for bus, (x, y) in zip(self.net.bus.index, self.xy, strict=True):
                ax.annotate(str(bus), (x, y), (7, 6), textcoords="offset points", fontsize="x-small")
        ax.autoscale_view()
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_axis_off()
        ax.set_title(title)
        legend_below(ax, 0)
        return ax


def check_elements(net: Any, keys: Iterable[Key], source: str) -> None:
    for et, element in keys:
        if et not in net or element not in net[et].index:
            raise InputError(
                f"The {source} name {et} {element}, which this net lacks. Pass the net they belong to."
            )


def _edges(net: Any) -> pd.DataFrame:
    """A row per connection in service, by (et, element), with its ends as positions in net.bus."""
    parts, switch = [], net.switch
    is_open = ~switch.closed.to_numpy(bool)
    for et, start, end in ENDS:
        table = net[et]
        table = (
            table[(table.et == "b") & ~is_open] if et == "switch" else table[table.in_service.astype(bool)]
        )
        if et in ("line", "trafo"):
            table = table[~table.index.isin(switch.element[(switch.et == et[0]) & is_open])]
        ends = {
            "start": net.bus.index.get_indexer(table[start]),
            "end": net.bus.index.get_indexer(table[end]),
        }
        parts.append(pd.DataFrame({"et": et, "element": table.index.to_numpy(int), **ends}))
    return pd.concat(parts).set_index(["et", "element"])
