"""The public readers: choose the columns, join the files by time and leave out the gaps."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from pp_drcc.files.histories.cells import open_table
from pp_drcc.files.histories.columns import Names, choose
from pp_drcc.files.histories.rows import read_rows
from pp_drcc.files.histories.times import interval, zone_names
from pp_drcc.validation import InputError, listing

T = TypeVar("T")
PerFile: TypeAlias = T | Sequence[T | None] | None
File = str | os.PathLike[str]


def read_errors(
    path: File | Sequence[File],
    forecast: Names = None,
    actual: Names = None,
    *,
    decimal: PerFile[str] = None,
    dayfirst: PerFile[bool] = None,
    timezone: PerFile[str] = None,
    encoding: PerFile[str] = None,
    sheet: PerFile[str] = None,
) -> pd.DataFrame:
    """Read forecast errors, actual minus forecast in MW, from a CSV, TSV or xlsx file.

    Parameters
    ----------
    path
        One file, or ``[forecast_file, actual_file]``, which are joined by time.
    forecast, actual
        A column name, a list of names or ``{site: column}``; case and spaces do not matter. Not needed
        for ``<site>_forecast`` and ``<site>_actual`` columns, nor for a plain table of errors.
    decimal, dayfirst, timezone, encoding, sheet
        Needed only when a message asks: the decimal mark, whether 01/02/2024 is in February, the zone
        of times without a UTC offset, the text encoding, and the name of a workbook's sheet.
        For two files, each takes one value or a pair.

    Returns
    -------
    A column per site and, if the file has times, an index of them in order. Rows with a gap are left
    out, with a warning that counts them.
    """
    frames, notes = _read(path, forecast, actual, decimal, dayfirst, timezone, encoding, sheet)
    if len(frames) == 1 and len(frames[0]) >= 24 and frames[0].min().min() >= 0:
        notes.append(
            "Read as a table of errors, but no value is negative. If these are forecasts or actuals, "
            "name the columns with forecast= and actual=."
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return frames[0] if len(frames) == 1 else frames[1] - frames[0]


def read_history(
    path: File | Sequence[File],
    forecast: Names = None,
    actual: Names = None,
    *,
    decimal: PerFile[str] = None,
    dayfirst: PerFile[bool] = None,
    timezone: PerFile[str] = None,
    encoding: PerFile[str] = None,
    sheet: PerFile[str] = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read ``(forecast, actual)`` in MW, with the same rows and columns. Arguments as in `read_errors`."""
    frames, notes = _read(path, forecast, actual, decimal, dayfirst, timezone, encoding, sheet)
    if len(frames) == 1:
        raise InputError(
            f"Found no forecasts and actuals among the columns {listing(frames[0].columns)}. Name them "
            "with forecast= and actual=, or read a plain table of errors with read_errors."
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return frames[0], frames[1]


def _read(path: Any, forecast: Names, actual: Names, *options: Any) -> tuple[list[pd.DataFrame], list[str]]:
    """The forecasts and actuals, or the errors alone, and what to warn of."""
    given = list(path) if isinstance(path, list | tuple) else [path]
    if len(given) not in (1, 2) or not all(isinstance(each, str | os.PathLike) for each in given):
        raise InputError("path must be the path of a file, or a pair: [forecast_file, actual_file].")
    paths = [Path(os.path.expanduser(each)) for each in given]  # noqa: PTH111 (Path's fails on ~$book.xlsx)
    decimals, dayfirsts, timezones, encodings, sheets = _per_file(options, len(paths))
    tables, frames, notes = [], [], list[str]()
    for file, encoding, sheet in zip(paths, encodings, sheets, strict=True):
        with _about(file):
            tables.append(open_table(file, encoding, sheet))
    with _about(*paths):
        chosen = choose([table.header for table in tables], forecast, actual, notes)
    for i, table in enumerate(tables):
        roles = chosen if len(tables) == 1 else [chosen[i]]
        columns = sorted({column for sites in roles for column in sites.values()})
        with _about(paths[i]):
            frame = read_rows(
                table, columns, notes, decimal=decimals[i], dayfirst=dayfirsts[i], timezone=timezones[i]
            )
        for sites in roles:
            frames.append(frame[list(sites.values())])
            frames[-1].columns = list(sites)
        del frame
        if table.guessed_encoding and forecast is None and not all(map(str.isascii, chosen[0])):
            notes.append(
                f"Read {paths[i].name} as {table.guessed_encoding}. If the names {listing(chosen[0])} "
                "look wrong, pass encoding=."
            )
    with _about(*paths):
        zones = [zone_names(table.header) for table in tables]
        if all(zones) and zones[0].isdisjoint(zones[-1]) and None in timezones:
            raise InputError(
                f"their times are in {min(zones[0])} and {min(zones[1])}. Give both zones, such as "
                "timezone=('Europe/Berlin', 'Europe/Helsinki')."
            )
        return _without_gaps(_joined(frames, notes) if len(paths) == 2 else frames, notes), notes


@contextmanager
def _about(*paths: Path) -> Iterator[None]:
    """Put the file's name before a message."""
    try:
        yield
    except (InputError, OSError) as error:
        raise InputError(f"{' and '.join(path.name for path in paths)}: {error}") from None


def _per_file(options: tuple[Any, ...], n_files: int) -> list[list[Any]]:
    spread = [list(each) if isinstance(each, list | tuple) else [each] * n_files for each in options]
    if any(len(each) != n_files for each in spread):
        raise InputError("decimal, dayfirst, timezone, encoding and sheet take one value, or one per file.")
    for decimal, dayfirst, timezone in zip(*spread[:3], strict=True):
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
        if dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True or False, not {dayfirst!r}.")
        try:
            pd.Timestamp(0, tz=timezone)
        except (KeyError, ValueError, TypeError, OSError):
            raise InputError(f"timezone must be a name like 'Europe/Berlin', not {timezone!r}.") from None
    return spread


def _joined(frames: list[pd.DataFrame], notes: list[str]) -> list[pd.DataFrame]:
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
    if not first.isin(second).any():
        raise InputError(
            f"they have no time in common: the forecasts run from {first[0]} to {first[-1]}, the actuals "
            f"from {second[0]} to {second[-1]}. Download both for the same period."
        )
    steps = [interval(times) for times in (first, second)]
    if steps[0] and steps[1] and steps[0] != steps[1]:
        raise InputError(
            f"the forecasts come every {steps[0].total_seconds() / 60:g} minutes and the actuals every "
            f"{steps[1].total_seconds() / 60:g}. Download both at the same resolution."
        )
    # An hour that the clock repeats pairs up only if both files have it twice.
    keys = [
        pd.MultiIndex.from_arrays([times, times.duplicated(), times.duplicated(keep=False)])
        for times in (first, second)
    ]
    shared = [keys[0].isin(keys[1]), keys[1].isin(keys[0])]
    if not all(each.all() for each in shared):
        notes.append(
            f"Left out {(~shared[0]).sum()} forecast rows and {(~shared[1]).sum()} actual rows whose times "
            "are not in the other file."
        )
    return [frame[rows].set_axis(first[shared[0]]) for frame, rows in zip(frames, shared, strict=True)]


def _without_gaps(frames: list[pd.DataFrame], notes: list[str]) -> list[pd.DataFrame]:
    gaps = np.logical_or.reduce([frame.isna().to_numpy() for frame in frames])
    incomplete = gaps.any(axis=1)
    worst = f"most at {frames[0].columns[gaps.sum(axis=0).argmax()]!r}"
    if incomplete.all():
        raise InputError(f"every row has a gap, {worst}. Choose other columns with forecast= and actual=.")
    if not incomplete.any():
        return frames
    notes.append(f"Left out {incomplete.sum()} of {len(incomplete)} rows because of gaps, {worst}.")
    return [frame[~incomplete] for frame in frames]
