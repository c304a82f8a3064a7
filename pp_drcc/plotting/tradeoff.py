"""What reliability costs."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, Any

import pandas as pd

from pp_drcc.assessment.calibration import Calibration
from pp_drcc.plotting.canvas import axes, legend_beside, short
from pp_drcc.validation import InputError, probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_tradeoff(
    study: pd.DataFrame | Calibration, *, target: float | None = None, ax: Axes | None = None
) -> Axes:
    """Total cost against out-of-sample joint reliability, from `compare` or `calibrate`.

    Bars show the confidence interval, or a calibration's lower bound. Sets without a solution are
    named in the legend. `target` is the reliability to mark: by default the calibration's, or
    1 - epsilon of the comparison.
    """
    if isinstance(study, Calibration):
        table = study.trials.set_index("set").rename(columns={"reliability": "reliability_mean"})
        table["reliability_upper"] = table.reliability_mean
        own_target: float | None = study.target
    elif isinstance(study, pd.DataFrame):
        table, own_target = study, 1 - study.attrs["epsilon"] if "epsilon" in study.attrs else None
    else:
        raise InputError(
            f"plot_tradeoff takes what compare or calibrate returns, not {type(study).__name__}."
        )
    if not {"total_cost", "reliability_mean", "reliability_lower", "reliability_upper"} <= set(table):
        raise InputError(
            "The table lacks costs or reliabilities. Pass the whole result of compare with later_errors."
        )
    target = own_target if target is None else probability("target", target)

    ax, entries = axes(ax, 8.0), []
    for (name, rows), marker in zip(table.groupby(level=0, sort=False), cycle("osD^vP<>X*x+d")):
        rows = rows.dropna(subset=["reliability_mean"])
        x, lower, upper = (
            100 * rows[f"reliability_{end}"].to_numpy(float) for end in ("mean", "lower", "upper")
        )
        (line,) = ax.plot(
            x, rows.total_cost.to_numpy(float), marker=marker, markerfacecolor="none", linewidth=1
        )
        ax.hlines(rows.total_cost, lower, upper, color=line.get_color(), alpha=0.35, linewidth=3)
        entries.append((line, short(name) + ("" if len(rows) else " (no solution)")))
    if target is not None:
        _draw_target(ax, 100 * target)
    if isinstance(study, Calibration):
        entries.append((ax.plot(100 * study.reliability, study.total_cost, "k*", markersize=13)[0], "chosen"))
    legend_beside(ax, entries)
    ax.set(xlabel="joint reliability out of sample (%)", ylabel="total cost")
    ax.set_title("Cost against reliability", pad=18)
    ax.ticklabel_format(useOffset=False)
    return ax


def _draw_target(ax: Axes, percent: float) -> None:
    ax.axvline(percent, color="black", linestyle="--", linewidth=1)
    place: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
    ax.annotate(f"target {percent:g}%", (percent, 1), (0, 3), ha="center", fontsize="small", **place)
