"""Risk on a map, in colours that say how it stands against epsilon."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.adapter.elements import UNIT_TABLES
from pp_drcc.assessment.evaluation import Evaluation
from pp_drcc.plotting.canvas import BINDING, BLUE, BROKEN, DARK, SKY
from pp_drcc.plotting.net_map import Key, NetMap, check_elements
from pp_drcc.plotting.states import with_outage
from pp_drcc.summary import Summary
from pp_drcc.validation import InputError

# In multiples of epsilon. Below the first, an element stays grey. A limit that binds is never exactly at 1.
_STEPS = np.array([0.02, 0.5, 0.95, 1.05, 2])
_COLOURS = (SKY, BLUE, BINDING, BROKEN, "#5C0410")
_WORDS = ("under ε/2", "under ε", "at ε", "over ε", "over 2ε")


def risk_table(net: Any, source: Any) -> pd.DataFrame:
    """The limits with their `risk`, and its `ratio` to their own epsilon: NaN for one that has none."""
    table = source.risks if isinstance(source, Summary) else source
    if isinstance(source, Evaluation):
        table = source.constraints.assign(risk=1 - source.constraints.reliability)
    if not isinstance(table, pd.DataFrame) or not {"et", "element", "risk"} <= set(table):
        raise InputError(
            "risk must be what run_drcc_opf or evaluate returns, or Summary.risks. Leave it out for prices."
        )
    check_elements(net, zip(table.et, table.element, strict=True), "risks")
    table = table.assign(**{name: table.get(name, "") for name in ("limit", "outage_et", "outage_element")})
    given, limit = net.res_drcc.iloc[0], table.limit.astype(str).str
    kinds = {
        "voltage": limit.endswith("_vm_pu"),
        "reactive": limit.endswith("_mvar"),
        "reserve": limit.contains("reserve"),
        "unit": table.et.isin([*UNIT_TABLES, "dcline"]),
        "branch": table.et.notna(),
    }
    levels = [float(given.get(f"epsilon_{kind}", given.epsilon)) for kind in kinds]
    return table.assign(ratio=table.risk / np.select(list(kinds.values()), levels))


def draw_risks(chart: NetMap, table: pd.DataFrame) -> dict[Key, str]:
    """Returns the names of those that pass their epsilon, worst first."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import BoundaryNorm, ListedColormap

    ax, scale, percent = chart.ax, chart.scale, 100 * float(chart.net.res_drcc.epsilon.iloc[0])
    steps = percent * np.append(_STEPS, 4)
    colours: dict[str, Any] = {"cmap": ListedColormap(_COLOURS), "norm": BoundaryNorm(steps, len(_COLOURS))}
    shown = (
        table[table.ratio > _STEPS[0]].sort_values("ratio").drop_duplicates(["et", "element"], keep="last")
    )
    shown = shown.set_index(["et", "element"])
    level = (percent * shown.ratio).rename("level")

    chart.dot_buses()
    edges = chart.edges.assign(level=level.reindex(chart.edges.index)).dropna().sort_values("level")
    chart.draw_branches(
        edges, array=edges.level.to_numpy(float), linewidths=2 + 2 * scale, zorder=3, **colours
    )
    kind = level.index.get_level_values("et")
    for chosen, marker, label in (
        (kind.isin(UNIT_TABLES), "s", "unit at risk"),
        (kind.isin(["trafo", "trafo3w"]), "o", "transformer at risk"),
        (kind == "bus", "D", "voltage at risk"),
    ):
        if len(own := level[chosen]):
            style: dict[str, Any] = {
                "s": 12 + 50 * scale**2,
                "marker": marker,
                "zorder": 4,
                "edgecolors": "white",
                "linewidths": 0.5,
            }
            x, y = chart.places(own.index).T
            ax.scatter(x, y, c=own.to_numpy(), **style, **colours)
            ax.scatter([], [], c="#888888", label=label, **style)
    if len(free := table[table.ratio.isna() & (table.risk > percent / 100)]):
        x, y = chart.places(zip(free.et, free.element, strict=True)).T
        ax.scatter(x, y, s=12 + 30 * scale**2, c=DARK, marker="+", zorder=4, label="reactive limit, no ε")

    bar = ax.figure.colorbar(ScalarMappable(**colours), ax=ax, shrink=0.8)
    bar.set_ticks(list((steps[1:] + steps[:-1]) / 2), labels=_WORDS)
    bar.ax.tick_params(which="both", length=0)
    is_alike = np.allclose(100 * shown.risk, level)
    bar.set_label(f"ε = {percent:g}%" if is_alike else "each limit's own ε")
    return {
        (row.et, row.element): with_outage(chart.net, row.et, row.element, row.outage_et, row.outage_element)
        + (": 50% or more" if row.risk == 1 else f": {row.risk:.1%}")
        for row in shown[shown.ratio >= _STEPS[3]][::-1].reset_index().itertuples()
    }
