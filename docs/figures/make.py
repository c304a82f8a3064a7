"""Draws the manual's figures from synthetic errors: `python docs/figures/make.py [folder]`."""

import sys
from pathlib import Path

import numpy as np
import pandapower as pp
from matplotlib.figure import Figure

import pp_drcc
from pp_drcc import plotting
from pp_drcc.plotting.canvas import BROKEN, GREEN, GREY

EPSILON = 0.05


def overview() -> Figure:
    """For the README: where a plan runs its risk, and the room that its branches keep for errors."""
    net = pp_drcc.networks.case30_wind()
    errors = pp_drcc.ForecastErrors.from_samples(pp_drcc.networks.synthetic_errors(2_000, seed=0))
    summary = pp_drcc.run_drcc_opf(net, errors, epsilon=EPSILON)
    figure = Figure((11, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(4, 3))
    plotting.plot_grid(net, summary, ax=left)
    plotting.plot_loading(net, max_branches=8, ax=right)
    return figure


def concepts() -> Figure:
    """A wind plant behind one line is curtailed until its planned flow and the margin just fit."""
    net, limit = pp.create_empty_network(), 100.0
    pp.create_buses(net, 2, 110)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 0, limit / 110 / 3**0.5, max_loading_percent=100)
    pp.create_sgen(net, 0, limit, name="wind_0", controllable=True, min_p_mw=0, max_p_mw=limit)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 1), "ext_grid", 50)
    history = pp_drcc.networks.synthetic_errors(20_000, mean_mw=[0], std_mw=8, skewness=0.8, seed=0)
    pp_drcc.run_drcc_opf(net, pp_drcc.ForecastErrors.from_samples(history), epsilon=EPSILON)
    forecast, margin = net.res_line.loc[0, ["p_from_mw", "margin_forward_mw"]]
    flows = forecast + history.wind_0.to_numpy()

    figure = Figure((7.5, 3.6), layout="constrained")
    ax = figure.subplots()
    bins = np.arange(55, 125)
    top = ax.hist(flows[flows <= limit], bins, color=GREY)[0].max()
    ax.hist(flows[flows > limit], bins, color=BROKEN)
    for x, name, style in ((forecast, "flow at the forecast", "--"), (limit, "limit", "-")):
        ax.vlines(x, 0, 1.25 * top, "black", style)
        ax.text(x, 1.28 * top, name, ha="center")
    arrow = {"arrowstyle": "<|-|>", "color": GREEN, "linewidth": 2, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", (forecast, 1.08 * top), (forecast + margin, 1.08 * top), arrowprops=arrow)
    ax.text(forecast + margin / 2, 1.12 * top, "margin", color=GREEN, ha="center", weight="bold")
    pointer = {"arrowstyle": "-", "color": "#666666", "relpos": (0.7, 0)}
    ax.annotate(
        "forecast errors\nspread the flow", (forecast - 10, 0.4 * top), (56, 0.8 * top), arrowprops=pointer
    )
    passed = (flows > limit).mean()
    tail = f"passed with a probability\nof at most ε = {EPSILON:.0%}\n({passed:.1%} of these errors)"
    pointer |= {"color": BROKEN, "relpos": (0.3, 0)}
    ax.annotate(tail, (limit + 2, 0.04 * top), (limit + 2.5, 0.4 * top), color=BROKEN, arrowprops=pointer)
    ax.set(
        xlabel="flow on a line (MW), with synthetic errors", yticks=[], xlim=(55, 124), ylim=(0, 1.4 * top)
    )
    ax.spines[["left", "top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for make in (overview, concepts):
        make().savefig(folder / f"{make.__name__}.png", dpi=110)
