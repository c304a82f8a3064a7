"""Match the rows of two files by time, and leave out what is incomplete."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_drcc.files.histories import clock
from pp_drcc.files.histories.header import Header
from pp_drcc.files.histories.pairing import ASK
from pp_drcc.files.histories.time_columns import zone_names
from pp_drcc.validation import InputError, listing


def check_zones(headers: list[Header], timezones: list[str | None]) -> None:
    """Refuse local times of different zones, unless each file was given its own."""
    zones = [zone_names(header) for header in headers]
    if all(zones) and zones[0].isdisjoint(zones[-1]) and (None in timezones or len(set(timezones)) == 1):
        raise InputError(
            f"their times are in {min(zones[0])} and {min(zones[1])}. Give both zones, such as "
            "timezone=('Europe/Berlin', 'Europe/Helsinki')."
        )


def joined(frames: list[pd.DataFrame], moments: list[str | None], notes: list[str]) -> list[pd.DataFrame]:
    first, second = (frame.index for frame in frames)
    for role, times in (("forecast", first), ("actual", second)):
        if not isinstance(times, pd.DatetimeIndex):
            raise InputError(f"the {role} file has no dates to join by. Add a column like 2024-01-31 00:15.")
    if (first.tz is None) != (second.tz is None):
        raise InputError(
            f"only the {'actual' if first.tz is None else 'forecast'} file states its time zone. "
            "Give the other's with timezone=, such as 'Europe/Berlin' or 'UTC'."
        )
    if first.tz is not None:
        second = second.tz_convert(first.tz)
    if set(moments) == {"end", None}:
        first, second = _both_by_start(first, second, moments.index(None), notes)
    if not first.isin(second).any():
        raise InputError(
            f"they have no time in common: the forecasts run from {first[0]} to {first[-1]}, the actuals "
            f"from {second[0]} to {second[-1]}. Download both for the same period."
        )
    clock.check_resolutions(first, second, "the forecasts", "the actuals")
    keys = [clock.occurrences(times) for times in (first, second)]
    shared = [keys[0].isin(keys[1]), keys[1].isin(keys[0])]
    if not all(each.all() for each in shared):
        notes.append(
            f"Left out {(~shared[0]).sum()} forecast rows and {(~shared[1]).sum()} actual rows whose times "
            "are not in the other file."
        )
    return [frame[rows].set_axis(first[shared[0]]) for frame, rows in zip(frames, shared, strict=True)]


def _both_by_start(
    first: pd.DatetimeIndex, second: pd.DatetimeIndex, unsaid: int, notes: list[str]
) -> list[pd.DatetimeIndex]:
    """One file gave the ends of its rows. The other does so too if it spans the same stamps."""
    times = [first, second]
    moved = clock.starts(times[unsaid], None)
    gives_ends = moved[[0, -1]].equals(times[1 - unsaid][[0, -1]])
    if gives_ends:
        times[unsaid] = moved
    notes.append(
        f"The {('actual', 'forecast')[unsaid]} file stamps each row by its end. The other does not say, and "
        f"was taken to give the {'end' if gives_ends else 'start'}. Put 'start' or 'end' in the name of its "
        "column of times to settle it."
    )
    return times


def without_empty_sites(frames: list[pd.DataFrame], may_drop: bool, notes: list[str]) -> list[pd.DataFrame]:
    is_empty = np.logical_or.reduce([frame.isna().all().to_numpy() for frame in frames])
    empty = listing(map(repr, frames[0].columns[is_empty]))
    if not empty:
        return frames
    if is_empty.all() or not may_drop:
        raise InputError(f"a column for {empty} has no numbers. Remove it, or choose others. {ASK}")
    notes.append(f"Left out the sites {empty}, whose forecast or actual has no numbers.")
    return [frame.loc[:, ~is_empty] for frame in frames]


def without_gaps(frames: list[pd.DataFrame], notes: list[str]) -> list[pd.DataFrame]:
    gaps = np.logical_or.reduce([frame.isna().to_numpy() for frame in frames])
    incomplete = gaps.any(axis=1)
    worst = f"most at {frames[0].columns[gaps.sum(axis=0).argmax()]!r}"
    if incomplete.all():
        raise InputError(f"every row has a gap, {worst}. Choose other columns with forecast= and actual=.")
    if not incomplete.any():
        return frames
    notes.append(f"Left out {incomplete.sum()} of {len(incomplete)} rows because of gaps, {worst}.")
    return [frame[~incomplete] for frame in frames]
