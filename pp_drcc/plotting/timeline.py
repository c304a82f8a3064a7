"""A study's cases along an axis, each as wide as it lasts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pp_drcc.plotting.canvas import LITERAL, date_axis, short
from pp_drcc.validation import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 12


class Timeline:
    """Sorted times run on a clock, with gaps where some are missing. Other cases stand side by side."""

    def __init__(self, index: pd.Index) -> None:
        from matplotlib.dates import date2num

        self.index, self.is_clock = index, isinstance(index, pd.DatetimeIndex)
        if self.is_clock:
            self.start = date2num(index.to_pydatetime())
            step = np.quantile(np.diff(self.start), 0.5, method="lower") if len(index) > 1 else 1 / 24
            self.end = np.minimum(self.start + step, np.append(self.start[1:], np.inf))
        else:
            half = 0.5 if index.name == "time" else 0.4
            self.start, self.end = np.arange(len(index)) - half, np.arange(len(index)) + half
        self.middle = (self.start + self.end) / 2
        self.before_gap = np.flatnonzero(self.start[1:] - self.end[:-1] > 1e-3 * (self.end - self.start)[:-1])

    def _steps(self, at_start: Any, at_end: Any) -> Floats:
        both = np.column_stack([at_start, at_end]).astype(float).ravel()
        return np.insert(both, 2 * self.before_gap + 2, np.nan)

    def band(self, ax: Axes, low: Any, high: Any, **style: Any) -> Any:
        x = self._steps(self.start, self.end)
        return ax.fill_between(x, self._steps(low, low), self._steps(high, high), linewidth=0, **style)

    def line(self, ax: Axes, values: Any, **style: Any) -> Any:
        style = {"linewidth": 1.2 if len(self.index) < 1000 else 0.4} | style
        return ax.plot(self._steps(self.start, self.end), self._steps(values, values), **style)[0]

    def at_ends(self, ax: Axes, values: Floats, **style: Any) -> Any:
        """A line through the values that hold when each period ends."""
        x, y = (np.insert(each, self.before_gap + 1, np.nan) for each in (self.end, values))
        return ax.plot(x, y, marker="." if len(values) <= 50 else "", **style)[0]

    def shade(self, ax: Axes, chosen: Bools, bottom: float = 0, **style: Any) -> Any:
        """The chosen cases, from `bottom`, a share of the panel's height, to its top."""
        top = np.where(chosen, 1.0, np.nan)
        return self.band(ax, bottom * top, top, transform=ax.get_xaxis_transform(), **style)

    def label(self, ax: Axes) -> None:
        ax.set_xlim(self.start[0], self.end[-1])
        if self.is_clock:
            date_axis(ax, self.index.tz)
            return
        ticks = np.arange(0, len(self.index), -(-len(self.index) // _MOST_TICKS))
        labels = [in_words(each) for each in self.index[ticks]]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 50 else {}
        ax.set_xticks(ticks, labels, **slant, **LITERAL)
        ax.set_xlabel(in_words(tuple(self.index.names)), **LITERAL)


def in_words(value: Any) -> str:
    values = value if isinstance(value, tuple) else (value,)
    return ", ".join(f"{each:g}" if isinstance(each, float) else short(each) for each in values)
