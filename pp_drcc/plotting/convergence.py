"""How a solve converged."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pp_drcc.plotting.canvas import BLUE, GREY, axes
from pp_drcc.summary import Summary
from pp_drcc.validation import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
