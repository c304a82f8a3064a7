"""The panels of `plot_study`. Each draws one run of cases and returns its legend's entries."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_drcc.plotting.canvas import BLUE, BROKEN, DARK, GREEN, SKY
from pp_drcc.plotting.timeline import Timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Entries = list[tuple[Any, str]]
# Without the orange and red that stand for limits.
_LAYERS = (
    "#4477AA",
    "#66CCEE",
    "#228833",
    "#CCBB44",
    "#AA3377",
    "#44AA99",
    "#332288",
    "#DDAACC",
    "#8C6D4F",
    "#99CC77",
)
_SPIKE = 20


@dataclass(frozen=True)
class Run:
    """Tables with a row for each case of `timeline`, NaN where it has no solution."""

    timeline: Timeline
    cases: pd.DataFrame
    injection: pd.DataFrame
    energy: pd.DataFrame
    prices: pd.DataFrame


def draw_dispatch(ax: Axes, run: Run) -> Entries:
    timeline, entries = run.timeline, []
    above = below = np.zeros(len(run.cases))
    for (name, mw), colour in zip(run.injection.items(), cycle(_LAYERS)):
        given, taken = mw.clip(lower=0).to_numpy(), mw.clip(upper=0).to_numpy()
        entries.append((timeline.band(ax, above, above + given, facecolor=colour), name))
        if (taken < 0).any():
            timeline.band(ax, below + taken, below, facecolor=colour)
        above, below = above + given, below + taken
    entries.append((timeline.line(ax, above + below, color="black"), "demand"))
    if (broken := ((run.cases.status == "solved") & ~run.cases.limits_held).to_numpy()).any():
        entries.append((timeline.shade(ax, broken, 0.96, facecolor=BROKEN), "soft limits broken"))
    ax.margins(y=0.08)
    return entries[::-1]


def draw_reserve(ax: Axes, run: Run) -> Entries:
    """Up reserve meets a deficit, so it lies below zero."""
    timeline, cases = run.timeline, run.cases
    band = timeline.band(ax, -cases.reserve_up_mw, cases.reserve_down_mw, facecolor=BLUE, alpha=0.3)
    entries = [(band, "covered by reserve")]
    ax.axhline(0, color="white", linewidth=0.8)
    ax.margins(y=0.12)
    # Without any reserve, the axis would magnify rounding errors.
    ax.update_datalim([(timeline.start[0], -0.01), (timeline.start[0], 0.01)])
    if "error_mw" in cases:
        entries.append((timeline.line(ax, cases.error_mw, color=DARK), "realised error"))
        if (missed := (cases.reliability < 1).to_numpy()).any():
            size = 5 if len(cases) < 1000 else 2
            (marks,) = ax.plot(
                timeline.middle[missed], cases.error_mw[missed], "x", color=BROKEN, markersize=size
            )
            entries.append((marks, "a limit was violated"))
    return entries


def draw_energy(ax: Axes, run: Run) -> Entries:
    """A store has the colour of its layer in the dispatch, if it has a layer of its own."""
    own = dict(zip(run.injection, cycle(_LAYERS)))
    ax.update_datalim([(run.timeline.start[0], 0)])
    return [
        (run.timeline.at_ends(ax, mwh.to_numpy(float), color=own.get(name, colour)), name)
        for (name, mwh), colour in zip(run.energy.items(), cycle(_LAYERS))
    ]


def draw_prices(ax: Axes, run: Run) -> Entries:
    prices = run.prices
    spread = run.timeline.band(ax, prices["min"], prices["max"], facecolor=SKY, alpha=0.5)
    median = run.timeline.line(ax, prices["median"], color=BLUE)
    # A soft limit's penalty would flatten every other price.
    usual = prices["median"].abs()[lambda each: each > 1e-3].quantile(0.25)
    if prices.abs().max().max() > _SPIKE * usual:
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)))
        ax.yaxis.set_major_formatter("{x:,g}")
        ax.locator_params(axis="y", numticks=6)
    else:
        ax.update_datalim([(run.timeline.start[0], 0)])
    return [(median, "median bus"), (spread, "all buses")]


def draw_cost(ax: Axes, run: Run) -> Entries:
    cases, band = run.cases, run.timeline.band
    return [
        (band(ax, 0 * cases.total_cost, cases.generation_cost, facecolor="#999999"), "generation"),
        (
            band(ax, cases.generation_cost, cases.generation_cost + cases.reserve_cost, facecolor=GREEN),
            "reserve",
        ),
        (run.timeline.line(ax, cases.total_cost, color="black"), "total"),
    ]


def draw_reliability(ax: Axes, run: Run) -> Entries:
    (marks,) = ax.plot(run.timeline.middle, 100 * run.cases.reliability, "o", color=BLUE)
    ax.margins(y=0.15)
    return [(marks, "all limits held")]
