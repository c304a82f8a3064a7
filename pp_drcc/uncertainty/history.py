"""A history by time: what was known on each day, which rows are outliers, and which resemble a forecast."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_drcc.progress import advance
from pp_drcc.validation import Bools, Floats, Ints

DAY = pd.Timedelta("1D").value
FEWEST_DAYS, FEWEST_ROWS = 28, 100
WINDOW_DAYS = 365

_SIMILAR_DAYS = 42  # worth of rows make a fit: errors persist, so a tail needs weeks of them
_MOST_CANDIDATES = 9_000  # a year of hours; rows closer together than that mostly repeat each other
# What counts as far as one standard deviation of the forecast: twelve hours half as far, a year 0.6 as far.
_CLOCK_WEIGHT, _AGE_WEIGHT = 0.25, 0.6
_GROSS = 4  # times the largest error of a bad day
_FAR_MORE = 10
_CHANCE = 0.2  # A correlation this weak is as likely to be chance, and counts half.


@dataclass(frozen=True, eq=False)
class History:
    """Complete rows in time order. Times are nanoseconds, and a day is a count of whole days in them."""

    times: Ints
    forecast: Floats
    actual: Floats
    delay: int

    @cached_property
    def errors(self) -> Floats:
        return self.actual - self.forecast

    @cached_property
    def days(self) -> Ints:
        """The days that have rows. Windows count these, so a gap does not empty them."""
        return np.unique(self.times // DAY)

    @cached_property
    def day_starts(self) -> Ints:
        """Each day's first row, then the number of rows."""
        return np.append(self.times.searchsorted(self.days * DAY), len(self.times))

    @cached_property
    def day_of_row(self) -> Ints:
        return np.repeat(np.arange(len(self.days)), np.diff(self.day_starts))

    def days_known(self, times: Ints | int) -> Ints:
        """How many of `days` had ended `delay` before each time."""
        return np.asarray(self.days.searchsorted((times - self.delay) // DAY))

    def is_enough(self, n_days: int) -> bool:
        return n_days >= FEWEST_DAYS and self.day_starts[n_days] >= FEWEST_ROWS

    @cached_property
    def is_outlier(self) -> Bools:
        """By row and column. A row is judged by the days up to its own, or up to the first fit."""
        size = np.abs(self.errors)
        worst = pd.DataFrame(np.maximum.reduceat(size, self.day_starts[:-1])).replace(0, np.nan)
        bad_day = worst.rolling(WINDOW_DAYS, min_periods=1).quantile(0.9, interpolation="lower").to_numpy()
        # What lasts for most of three weeks is a change, not a fault.
        lately = worst.rolling(21, min_periods=1).median().to_numpy()
        judged_on = self.day_of_row.clip(min=min(FEWEST_DAYS, len(self.days)) - 1)
        return size > _GROSS * np.fmax(bad_day, lately)[judged_on]

    @cached_property
    def is_sound(self) -> Bools:
        return np.asarray(~self.is_outlier.any(axis=1))

    @cached_property
    def daily_extremes(self) -> Floats:
        """Each day's largest -power and +power by column, forecast or actual."""
        reach = np.array([-np.minimum(self.forecast, self.actual), np.maximum(self.forecast, self.actual)])
        reach[:, ~self.is_sound] = -np.inf
        return np.maximum.reduceat(reach, self.day_starts[:-1], axis=1)

    def precursors(self, times: Ints) -> Ints:
        """The last row known at each time, and the last at its time of day; -1 where a gap leaves none."""
        whole_days = (self.delay // DAY + 1) * DAY
        latest = np.array([times - self.delay - 1, times - whole_days])
        rows = self.times.searchsorted(latest, side="right") - 1
        return np.where(latest - self.times[rows] <= DAY // 8, rows, -1)

    @cached_property
    def earlier_errors(self) -> Floats:
        """The errors of each row's `precursors`; 0 for a gap or an outlier."""
        rows = self.precursors(self.times)
        return np.where(((rows >= 0) & self.is_sound[rows])[..., None], self.errors[rows], 0.0)

    def replay(self) -> Iterator[tuple[Window, slice]]:
        """The rows that have enough history before them, in runs that share their window."""
        n_days, first = np.unique(self.days_known(self.times), return_index=True)
        for known, start, stop in zip(n_days, first, [*first[1:], len(self.times)], strict=True):
            advance("row", stop - start)
            if self.is_enough(known):
                yield Window(self, known), slice(start, stop)

    # Equal by content, so that the copies which a study's workers receive share one cached steering.
    @cached_property
    def _digest(self) -> bytes:
        parts = np.array([self.delay, len(self.times)]), self.times, self.forecast, self.actual
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, History) and self._digest == other._digest


class Window:
    """The last year of a history's first `n_days`, without outliers."""

    def __init__(self, history: History, n_days: int) -> None:
        self.n_days, first_day = n_days, max(n_days - WINDOW_DAYS, 0)
        rows = np.arange(history.day_starts[first_day], history.day_starts[n_days])
        self.rows = rows = rows[history.is_sound[rows]]
        if len(rows) > _MOST_CANDIDATES:
            # Multiples of the golden ratio thin the rows evenly without favouring any minute of the hour.
            rows = rows[rows * 0.6180339887 % 1 < _MOST_CANDIDATES / len(rows)]
        self.errors, forecast, times = history.errors[rows], history.forecast[rows], history.times[rows]
        self._history, self._earlier = history, history.earlier_errors[:, rows]
        share = min(1 / 3, _SIMILAR_DAYS / (n_days - first_day))
        self._count = min(len(rows), max(FEWEST_ROWS, round(share * len(rows))))

        self._center = forecast.mean(axis=0)
        self._spread = float(np.sqrt(forecast.var(axis=0).sum()))
        if self._spread <= 1e-9 * np.abs(self._center).max():
            self._spread = np.inf
        age = (n_days - history.day_of_row[rows] - times % DAY / DAY) / WINDOW_DAYS
        self._places = self._place(times, forecast)
        self._remoteness = (self._places**2).sum(axis=0) + (_AGE_WEIGHT * age) ** 2
        self._extremes = history.daily_extremes[:, first_day:n_days]

    def _place(self, times: Ints, forecast: Floats) -> Floats:
        angle = 2 * np.pi * (times % DAY / DAY)
        clock = _CLOCK_WEIGHT * np.array([np.cos(angle), np.sin(angle)])
        return np.vstack([clock, ((forecast - self._center) / self._spread).T])

    def bounds(self, forecast: Floats) -> Floats:
        """The least and the largest error of each column at each forecast: shape (2, times, columns)."""
        ranked, outward = np.sort(self._extremes, axis=1)[:, None], np.array([-forecast, forecast])
        record = ranked[:, :, -1]
        # A true limit is met on three days, or nearly met on ten. A mere record may fall by as much as it
        # leads them, and by far more once a forecast beyond it shows that the plant has changed.
        lead = np.minimum(_FAR_MORE * (record - ranked[:, :, -3]), record - ranked[:, :, -10])
        limit = record + lead + _FAR_MORE * (outward - record).clip(min=0)
        limit[0, (record[0] <= 0) & (forecast >= 0)] = 0.0
        return np.array([-limit[0] - forecast, limit[1] - forecast])

    def similar(self, times: Ints, forecast: Floats) -> tuple[Floats, Floats]:
        """The errors of the rows nearest in forecast, time of day and age, cut to `bounds`; and those.

        The errors have the shape (times, samples, columns), and are in time order. They are moved by as
        much as the errors last known at each time foretell.
        """
        distances = self._remoteness - (2 * self._place(times, forecast).T) @ self._places
        nearest = np.sort(np.argpartition(distances, self._count - 1, axis=1)[:, : self._count], axis=1)
        # With the samples on the last axis, sums over them are several times quicker.
        samples, bounds = self.errors.T.take(nearest, axis=1), self.bounds(forecast)
        for earlier, rows in zip(self._earlier, self._history.precursors(times), strict=True):
            now = np.where(rows >= 0, self._history.errors[rows].T, np.nan)
            samples += _regression_shift(samples, earlier.T.take(nearest, axis=1), now)
        return samples.transpose(1, 2, 0).clip(*bounds[:, :, None], order="K"), bounds


def _regression_shift(samples: Floats, then: Floats, now: Floats) -> Floats:
    """How each sample would differ had its precursor been `now` rather than `then`; 0 if `now` is NaN."""
    x, y = (each - each.mean(axis=-1, keepdims=True) for each in (then, samples))
    xx, xy, yy = (np.einsum("cts,cts->ct", *pair) for pair in ((x, x), (x, y), (y, y)))
    slope = xy**3 / np.maximum(xx * (xy**2 + _CHANCE**2 * xx * yy), 1e-300) * ~np.isnan(now)
    # A reading that is too recent to have been judged can do no more than the largest sound one.
    now = np.nan_to_num(now).clip(then.min(axis=-1), then.max(axis=-1))
    return slope[..., None] * (now[..., None] - then)
