"""Clock changes, the length of a row, and series that are laid side by side in time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_drcc.validation import Bools, InputError

HOUR = pd.Timedelta(hours=1)


def through_clock_changes(
    hours: pd.Series, length: pd.Series, days: pd.Series, timezone: str | None, notes: list[str]
) -> pd.Series:
    """The hour on the clock, for periods of `length` hours that start `hours` into their day's count.

    Some files number periods by the clock, and skip or repeat a number. Others count on to 23 or 25 hours.
    """
    counted = (hours + length).groupby(days).transform("max").round(3)
    on_clock, is_placed = hours.copy(), pd.Series(False, index=days.index)
    for day, day_length, midnight in _changes(days, timezone):
        rows = hours[days == day].dropna()
        step, seen = length[days == day].iloc[0], rows.value_counts()
        is_placed[rows.index] = True
        if np.isclose(len(seen) * step, day_length):  # a number for every period, whichever is skipped
            rows = (rows.rank(method="dense") - 1) * step
        elif seen.nunique() != 1 or counted[rows.index[0]] == 24 or np.ptp(rows) > (len(seen) - 0.5) * step:
            continue
        on_clock[rows.index] = (
            (midnight + pd.to_timedelta(rows, unit="h")).dt.tz_localize(None) - day
        ) / HOUR
    may_be_short = (days.dt.day_of_week == 6) & days.dt.month.isin([3, 4, 9, 10]) & (days < days.max())
    is_short, is_long = (counted == 23) & may_be_short & ~is_placed, (counted == 25) & ~is_placed
    if (guessed := is_short | is_long).any():
        notes.append(
            f"The periods of {days[guessed].iloc[0]:%Y-%m-%d} count through a clock change, which was put at "
            "02:00. Pass the timezone= whose clocks changed on that day, such as 'Europe/London'."
        )
    return on_clock + 1.0 * (is_short & (hours >= 2)) - 1.0 * (is_long & (hours >= 3))


def _changes(days: pd.Series, timezone: str | None) -> list[tuple[pd.Timestamp, float, pd.Timestamp]]:
    """Those of `days` on which the clocks change, with their length in hours and their first moment."""
    dates = pd.DatetimeIndex(days.dropna().unique())
    start, end = (
        each.tz_localize(timezone, ambiguous=np.ones(len(dates), dtype=bool), nonexistent="shift_forward")
        for each in (dates, dates + 24 * HOUR)
    )
    return [each for each in zip(dates, (end - start) / HOUR, start, strict=True) if each[1] != 24]


def localized(times: pd.DatetimeIndex, timezone: str | None) -> pd.DatetimeIndex:
    """`times` in `timezone`, NaT where the clock skipped them. A repeated hour comes first in summer time."""
    if timezone is None:
        return times
    if times.tz is not None:
        return times.tz_convert(timezone)
    return times.tz_localize(timezone, ambiguous=~times.duplicated(), nonexistent="NaT")


def starts(ends: pd.DatetimeIndex, timezone: str | None) -> pd.DatetimeIndex:
    """The starts of the rows that end at `ends`, in `timezone`."""
    length = pd.TimedeltaIndex(row_lengths(ends, ahead=False)[ends].fillna(HOUR).clip(upper=HOUR).to_numpy())
    if step := interval(ends):
        length = min(step, HOUR)
    # At a clock change, some give the time that the clock showed, and others the start plus the length.
    shown = localized(ends, timezone)
    if not shown.hasnans and shown.is_unique:
        return shown - length
    return localized(ends - length, timezone)


def row_lengths(times: pd.DatetimeIndex, *, ahead: bool = True) -> pd.Series:
    """The length of each row by its time: the shorter of two steps, so that a missing row does no harm."""
    distinct = times.unique().sort_values()
    before = distinct.to_series().diff()
    return pd.concat([before, before.shift(-1 if ahead else 1)], axis=1).min(axis=1).bfill()


def occurrences(times: pd.DatetimeIndex) -> pd.MultiIndex:
    """Keys to match rows by. An hour that the clock repeats matches only one that is there twice as well."""
    return pd.MultiIndex.from_arrays([times, times.duplicated(), times.duplicated(keep=False)])


def in_clock_change(times: pd.DatetimeIndex) -> Bools:
    """Which times fall in an hour that occurs twice, at night in a month when clocks go back."""
    twice = times.duplicated(keep=False)
    if times.tz is not None or not twice.any():
        return np.zeros(len(times), dtype=bool)
    repeated = pd.Series(times[twice])
    season = repeated.groupby([repeated.dt.year, repeated.dt.month > 6])
    twice[twice] = (
        (season.transform("max") - season.transform("min") <= HOUR)
        & (repeated.groupby(repeated).transform("size") == 2)
        & repeated.dt.month.isin([3, 4, 9, 10, 11])
        & repeated.dt.hour.isin([23, 0, 1, 2, 3])
        & (repeated.dt.day_of_week >= 3)
    )
    return twice


def interval(times: pd.DatetimeIndex) -> pd.Timedelta | None:
    """The length of a row, or None where it changes or cannot be told. Missing rows do no harm."""
    steps = pd.Series(times.unique().sort_values()).diff().dropna()
    if steps.empty:
        return None
    step = steps.min()
    is_coarser = (steps > step) & (steps <= HOUR) & (steps == steps.shift()) & (steps == steps.shift(2))
    return None if is_coarser.any() or steps.mode()[0] != step else step


def check_resolutions(first: pd.DatetimeIndex, second: pd.DatetimeIndex, *names: str) -> None:
    """Refuse to match rows of unlike length, whether all along or for two hours on end."""
    steps, since = [interval(first), interval(second)], ""
    if None in steps or steps[0] == steps[1]:
        lengths = pd.concat([row_lengths(first), row_lengths(second)], axis=1, join="inner").dropna()
        longer = lengths.max(axis=1)
        unlike = (lengths[0] != lengths[1]) & (longer <= HOUR)
        if not unlike.any():
            return
        lasting = longer[unlike].groupby((~unlike).cumsum()).transform("sum") >= 2 * HOUR
        if not lasting.any():
            return
        steps, since = list(lengths.loc[lasting.idxmax()]), f"from {lasting.idxmax()}, "
    minutes = [step / pd.Timedelta(minutes=1) for step in pd.TimedeltaIndex(steps)]
    raise InputError(
        f"{since}{names[0]} come every {minutes[0]:g} minutes and {names[1]} every {minutes[1]:g}. "
        "Download both at the same resolution."
    )
