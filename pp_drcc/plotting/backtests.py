"""A backtest's band against the errors that came, and how well it covered each month."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_drcc.assessment.backtesting import COLUMNS, is_covered
from pp_drcc.plotting.canvas import BLUE, BROKEN, DARK, GREY, axes, date_axis, legend_beside, panels
from pp_drcc.validation import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_backtest(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The band and the errors over time, and below them the share of each month that was covered.

    `table` is what `backtest` returns, or some of its rows. Errors far beyond the band stand at the edge.
    """
    is_table = isinstance(table, pd.DataFrame) and isinstance(table.index, pd.DatetimeIndex)
    if not (is_table and len(table) and set(COLUMNS) <= set(table)):
        raise InputError("plot_backtest takes what backtest returns, or at least one of its rows.")
    ax, covered = axes(ax, width=11, height=5.5), is_covered(table).to_numpy()
    times = table.index.tz_localize(None)
    error, lower, upper = table[list(COLUMNS)].to_numpy().T

    steps = np.diff(times.asi8, prepend=times.asi8[0])
    before_gap = np.flatnonzero(steps > 4 * np.median(steps))
    low, high = (np.insert(each, before_gap, np.nan) for each in (lower, upper))
    with_gaps = np.insert(times.to_numpy(), before_gap, times.to_numpy()[before_gap])
    ax.fill_between(with_gaps, low, high, color=BLUE, alpha=0.3, linewidth=0.3, label="band")
    edges = lower.min() - 0.5 * (spread := upper.max() - lower.min()), upper.max() + 0.5 * spread
    size = float(np.clip(100 / np.sqrt(len(table)), 0.8, 3))
    for chosen, marker, color, scale, label in (
        (covered, "o", DARK, 1, "error"),
        (~covered & (error == error.clip(*edges)), "o", BROKEN, 2, "missed"),
        (error != error.clip(*edges), "x", BROKEN, 6 / size, "missed, off the scale"),
    ):
        if chosen.any():
            shown = error.clip(*edges)[chosen]
            ax.plot(
                times[chosen], shown, marker, label=label, color=color, ms=scale * size, mew=marker == "x"
            )
    title = f"{covered.mean():.1%} covered by a band of {(upper - lower).mean():,.2f} MW on average"
    ax.set(title=title, ylabel="actual minus forecast (MW)")
    legend_beside(ax)
    _draw_months(panels(ax, (3, 1))[1][0], times, covered, table.attrs.get("epsilon"))
    return ax


def _draw_months(ax: Axes, times: pd.DatetimeIndex, covered: np.ndarray, epsilon: float | None) -> None:
    rows = pd.DataFrame({"time": times, "percent": 100.0 * covered})
    months = rows.groupby(times.to_period("M")).agg({"time": ["min", "max"], "percent": "mean"})
    (first, last, percent), promise = (months[each] for each in months), 100 * (1 - 2 * (epsilon or 0))
    ax.bar(first, percent, last - first, align="edge", color=GREY, edgecolor="#777777", linewidth=0.6)
    if epsilon:
        ax.axhline(promise, color="black", linestyle="--", linewidth=1)
    least = min(percent.min(), promise)
    ax.set(ylabel="covered by\nmonth (%)", ylim=(max(least - 0.4 * (100 - least) - 0.5, 0), 100))
    date_axis(ax)
