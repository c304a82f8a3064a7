"""What reliability costs, and how a solve converged."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import pandas as pd

from pp_drcc.assessment.calibration import Calibration
from pp_drcc.plotting.canvas import BLUE, GREY, LITERAL, axes, short
from pp_drcc.summary import Summary
from pp_drcc.validation import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_tradeoff(study: pd.DataFrame | Calibration, *, ax: Axes | None = None) -> Axes:
    """Total cost against out-of-sample joint reliability, from `compare` or `calibrate`.

    Bars show the confidence interval, or a calibration's lower bound. Sets without a solution are
    named in the legend.
    """
    if isinstance(study, Calibration):
        table = study.trials.set_index("set").rename(columns={"reliability": "reliability_mean"})
        table["reliability_upper"] = table.reliability_mean
    elif isinstance(study, pd.DataFrame):
        table = study
    else:
        raise InputError(
            f"plot_tradeoff takes what compare or calibrate returns, not {type(study).__name__}."
        )
    if not {"total_cost", "reliability_mean", "reliability_lower", "reliability_upper"} <= set(table):
        raise InputError(
            "The table lacks costs or reliabilities. Pass the whole result of compare with later_errors."
        )

    ax, entries = axes(ax), []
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
    if isinstance(study, Calibration):
        entries.append((ax.axvline(100 * study.target, color="black", linestyle="--", linewidth=1), "target"))
        entries.append((ax.plot(100 * study.reliability, study.total_cost, "k*", markersize=13)[0], "chosen"))
    # Some versions of matplotlib leave out a label that starts with an underscore, so set them afterwards.
    stand_ins = ["set"] * len(entries)
    legend = ax.legend(
        [line for line, _ in entries], stand_ins, fontsize="small", ncols=1 + len(entries) // 12
    )
    for text, (_, name) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=name, **LITERAL)
    ax.set(
        title="Cost against reliability", xlabel="joint reliability out of sample (%)", ylabel="total cost"
    )
    ax.ticklabel_format(useOffset=False)
    return ax


def plot_convergence(summary: Summary, *, ax: Axes | None = None) -> Axes:
    """The largest violation left after each iteration, with the first and last cost in the title."""
    if not isinstance(summary, Summary):
        raise InputError(f"plot_convergence takes what run_drcc_opf returns, not {type(summary).__name__}.")
    history, tolerance = summary.history, summary.tolerance_mw
    ax = axes(ax, height=3.8)
    violation = history.violation_mw.clip(lower=0)
    ax.plot(history.index, violation, "o-", color=BLUE, clip_on=False, label="largest violation")
    ax.axhline(tolerance, color=GREY, linestyle="--", label="tolerance")
    # Linear below the tolerance, so that the final 0 has a place.
    ax.set_yscale("symlog", linthresh=tolerance)
    ax.set(xlim=(0.5, len(history) + 0.5), ylim=(0, 300 * max(violation.max(), tolerance)))
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    title = f"Convergence: cost from {history.cost.iloc[0]:,.2f} to {history.cost.iloc[-1]:,.2f}"
    ax.set(title=title, xlabel="iteration", ylabel="violation (MW)")
    ax.legend(loc="upper right", ncols=2)
    return ax
