"""Errors that follow the data: for each time, those of similar hours that were known by then."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.uncertainty.conditional import check_alike, forecast_row, history_matrix
from pp_drcc.uncertainty.errors import Element, ForecastErrors, LocalErrors, checked_elements, element_names
from pp_drcc.uncertainty.history import FEWEST_DAYS, FEWEST_ROWS, History, Window
from pp_drcc.uncertainty.steering import Total, band, steered
from pp_drcc.validation import Bools, Floats, InputError, Ints, duration, flag, listing


class AdaptiveErrors:
    """A history that gives each time its own errors, from what was known `delay` earlier.

    They are the errors of the last year's rows that are nearest in forecast, time of day and age.
    `run_study` and `backtest` take this in place of `ForecastErrors`; `at` serves a single solve.

    Parameters
    ----------
    forecast, actual
        In MW: a Series, or a DataFrame with a column per element, indexed by time. Gaps may be missing
        rows or NaN.
    delay
        How long before a time its errors must be settled, such as "24h" for the day ahead.
    steer
        Whether the margins follow the misses so far, so that in the long run the total error passes each
        in at most a share epsilon of the times. That promise is empirical. False keeps the ambiguity
        set's own margins, and its robust promise for errors like the similar rows'.
    elements
        As in `ForecastErrors.from_samples`.

    Attributes
    ----------
    outliers
        The rows of errors that are too large to be believed, and are left out of every fit.
    """

    def __init__(
        self,
        forecast: pd.DataFrame | pd.Series,
        actual: pd.DataFrame | pd.Series,
        delay: str | timedelta = "24h",
        steer: bool = True,
        *,
        elements: Iterable[Element] | None = None,
    ) -> None:
        self.delay, self.steer = duration("delay", delay), flag("steer", steer)
        self._forecast, actuals = _by_time("forecast", forecast), _by_time("actual", actual)
        if (self._forecast.index.tz is None) != (actuals.index.tz is None):
            raise InputError("Only one of forecast and actual has a time zone. Give both one.")
        forecasts = self._forecast
        if not forecasts.index.equals(actuals.index):
            if forecasts.index.has_duplicates or actuals.index.has_duplicates:
                raise InputError(
                    "forecast and actual repeat an hour and have different rows. Give them a zone."
                )
            actuals = actuals.reindex(forecasts.index)
        check_alike(forecasts, actuals)
        labels = [each if isinstance(each, tuple) else str(each) for each in forecasts.columns]
        self.elements = checked_elements(elements, labels, len(labels), f"{len(labels)} columns")

        complete = forecasts.notna().all(axis=1).to_numpy() & actuals.notna().all(axis=1).to_numpy()
        if not complete.any():
            raise InputError("No time has both a forecast and an actual in every column. Check their times.")
        self._times = forecasts.index[complete]
        self._history = history = History(
            self._times.as_unit("ns").asi8,
            history_matrix("forecast", forecasts[complete]),
            history_matrix("actual", actuals[complete]),
            self.delay.value,
        )
        errors = pd.DataFrame(history.errors, self._times, forecasts.columns)
        self.outliers = errors[~history.is_sound]
        if len(self.outliers):
            row, position = np.argwhere(history.is_outlier)[0]
            warnings.warn(
                f"Gross outliers are left out of every fit: {len(self.outliers)} of {len(errors):,} rows, "
                f"the first an error of {errors.iat[row, position]:,.6g} MW at {errors.index[row]} in column "
                f"{labels[position]!r}. AdaptiveErrors.outliers lists them.",
                stacklevel=2,
            )

    def at(self, time: Any, forecast_mw: Any = None) -> ForecastErrors:
        """The errors for `run_drcc_opf` at one time, in the history or after it.

        `forecast_mw` has a value per element. It may be left out if `forecast` has a row for that time.
        """
        stamp = self._stamp(time)
        window = self._window(stamp)
        if forecast_mw is None:
            rows = self._forecast[self._forecast.index == stamp].dropna()
            if len(rows) != 1:
                raise InputError(f"forecast has {len(rows)} complete rows for {stamp}. Pass forecast_mw.")
            forecast_mw = rows.iloc[0]
        forecast = forecast_row(forecast_mw, self._forecast.columns, self.elements)
        samples, bounds = window.similar(np.array([stamp.value]), forecast[None])
        steering = _Steering(self._history, stamp.value, forecast) if self.steer else None
        return LocalErrors.of(self.elements, samples[0], bounds[:, 0], steering)

    def _known(self, time: Any) -> tuple[Ints, Floats]:
        """The times, in nanoseconds, and the errors of the year of sound rows that is known at `time`."""
        rows = self._window(self._stamp(time)).rows
        return self._history.times[rows], self._history.errors[rows]

    def _stamp(self, time: Any) -> pd.Timestamp:
        try:
            stamp = pd.Timestamp(time) if isinstance(time, str | date | np.datetime64) else pd.NaT
        except ValueError:
            stamp = pd.NaT
        if pd.isna(stamp):
            raise InputError(f"AdaptiveErrors needs a time such as '2024-03-01 12:00', not {time!r}.")
        if (stamp.tz is None) != (self._times.tz is None):
            raise InputError(f"Only one of the time {stamp} and the history has a time zone. Give both one.")
        return stamp.as_unit("ns")

    def _window(self, stamp: pd.Timestamp) -> Window:
        history = self._history
        n_days = int(history.days_known(stamp.value))
        if not history.is_enough(n_days):
            raise InputError(
                f"There is not enough history for {stamp}: {n_days} days with "
                f"{history.day_starts[n_days]} rows were known {self.delay} earlier, and a fit needs "
                f"{FEWEST_DAYS} days and {FEWEST_ROWS} rows. Start later, or give earlier history."
            )
        return Window(history, n_days)

    def __repr__(self) -> str:
        return (
            f"AdaptiveErrors of {listing(element_names(self.elements))}: {len(self._times):,} rows "
            f"from {self._times[0]} to {self._times[-1]}, {len(self.outliers)} of them outliers; "
            f"delay {self.delay}, {'steered' if self.steer else 'not steered'}"
        )


@dataclass(frozen=True, eq=False)
class _Steering:
    """The band at one time. It waits for the net, which says what total the units must balance."""

    history: History
    time: int
    forecast: Floats

    def __call__(self, weights: Floats, capped: Bools) -> Floats:
        total = Total(tuple(weights.tolist()), tuple(capped.tolist()))
        n_days = int(self.history.days_known(self.time))
        stretch = steered(self.history, total).log_stretches[n_days]
        return band(Window(self.history, n_days), np.array([self.time]), self.forecast[None], total, stretch)[
            0
        ]


def _by_time(name: str, values: Any) -> pd.DataFrame:
    """A sorted copy."""
    if not isinstance(values, pd.DataFrame | pd.Series) or not isinstance(values.index, pd.DatetimeIndex):
        raise InputError(
            f"{name} must be a DataFrame or Series indexed by time, as read_history returns. "
            "Convert the index with pd.to_datetime; without times, use ConditionalErrors."
        )
    if values.index.hasnans:
        raise InputError(f"{name} has a row without a time. Give it one, or drop it.")
    table = pd.DataFrame(values).sort_index(kind="stable").copy()
    repeated = table.index[table.index.duplicated()]
    # Local times without a zone repeat one hour a year.
    is_clock_change = (
        repeated.tz is None and repeated.floor("h").unique().year.is_unique and repeated.is_unique
    )
    if len(repeated) and not is_clock_change:
        raise InputError(f"{name} repeats {listing(repeated)}. Give one row for each time.")
    return table
