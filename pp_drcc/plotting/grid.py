"""A solved net as a map, coloured by price or by risk."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.stored import read_policy
from pp_drcc.assessment.evaluation import Evaluation
from pp_drcc.plotting.net_map import ENDS, Key, NetMap
from pp_drcc.plotting.risks import draw_risks, risk_table
from pp_drcc.plotting.states import limit_states, overload_in_words, with_outage
from pp_drcc.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_grid(
    net: pandapowerNet, risk: Summary | Evaluation | pd.DataFrame | None = None, *, ax: Axes | None = None
) -> Axes:
    """A solved net, with its buses coloured by price or its branches and units by risk.

    The branch and voltage limits that bind or are broken are named. Buses stand at their geodata. If any in
    service has none, all are laid out from the graph.

    Parameters
    ----------
    risk
        A `Summary` or its `risks`, for the worst-case violation probability; or an `Evaluation`, for the
        share of samples violated. Either is coloured against epsilon. By default prices are shown instead.
    """
    uncertain = read_policy(net).model.uncertain
    risks = None if risk is None else risk_table(net, risk)
    chart, states = NetMap(net, ax), _tight_limits(net)
    broken, names = list(states.index[states.overload > 0]), _names(net, states)
    if risks is None:
        _draw_prices(chart)
        chart.mark(list(states.index[states.price > 0]), "binding limit")
        chart.mark(broken, "broken limit", is_broken=True)
    else:
        too_risky = draw_risks(chart, risks)
        # The broken come first, and are named with their overload.
        names = {
            key: names[key] if key in broken else too_risky.get(key) or names[key]
            for key in [*broken, *too_risky, *names]
        }
        broken += too_risky
    if uncertain:
        x, y = chart.places(uncertain).T
        # Where most buses have a plant, bold rings would hide the rest.
        style: dict[str, Any] = {"linewidths": chart.scale, "alpha": 1 if len(uncertain) <= 20 else 0.25}
        chart.ax.scatter(
            x, y, s=260 * chart.scale**2, c="none", edgecolors="k", label="forecast error", **style
        )
    chart.name(names, broken)
    meaning = (
        "share of samples violated" if isinstance(risk, Evaluation) else "worst-case violation probability"
    )
    return chart.finish("Nodal prices" if risks is None else f"Risk: {meaning}")


def _tight_limits(net: pandapowerNet) -> pd.DataFrame:
    """By (et, element): the broken first, then branches before buses, the worst or dearest leading."""
    kinds = dict.fromkeys([*(et for et, *_ in ENDS), "bus"])
    states = pd.concat({et: limit_states(net, et) for et in kinds if len(net[et])})
    states = states[states.any(axis=1)]
    is_bus = states.index.get_level_values(0) == "bus"
    return states.iloc[np.lexsort([-states.price, -states.overload, is_bus, states.overload == 0])]


def _names(net: pandapowerNet, states: pd.DataFrame) -> dict[Key, str]:
    outages = {}
    if "res_drcc_post_outage" in net:
        for row in net.res_drcc_post_outage.sort_values(["overload_mw", "shadow_price"]).itertuples():
            # A branch may be worse broken with nothing out.
            if row.overload_mw >= states.overload.get((row.et, row.element), 0) - 1e-6:
                outages[row.et, row.element] = row.outage_et, row.outage_element
    return {
        (et, element): with_outage(net, et, element, *outages.get((et, element), ()))
        + (f": {overload_in_words(net, et, overload)}" if overload else "")
        for (et, element), overload in states.overload.items()
    }


def _draw_prices(chart: NetMap) -> None:
    results = chart.net.res_bus.reindex(chart.net.bus.index)
    price = results.lam_p.where(results.va_degree.notna()).to_numpy(float)
    # A few buses behind a congested branch would otherwise take the whole colour range.
    tail = 1 if len(price) > 200 else 0
    low, high = np.nanpercentile(price, [tail, 100 - tail])
    if high - low < 1e-4 * max(abs(high), 1):
        low, high = low - 0.5, high + 0.5
    chart.colour_buses(price, "price per MW", vmin=low, vmax=high)
