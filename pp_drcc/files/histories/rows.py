"""One file's chosen series as MW over time, without its blank rows and footers."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_drcc.files.histories import clock, units
from pp_drcc.files.histories.cells import Table, as_text
from pp_drcc.files.histories.numbers import decimal_mark, to_numbers
from pp_drcc.files.histories.sources import Source, stated_unit
from pp_drcc.files.histories.spelling import NUMBER, TIME_WORD, is_text
from pp_drcc.files.histories.time_columns import check_zone, time_columns
from pp_drcc.files.histories.times import read_times
from pp_drcc.validation import Bools, Floats, InputError, listing

_SUMMARY = re.compile(
    r"\W*(grand total|totals?|sum|summe|gesamt|mean|average|mittelwert|min(imum)?|max(imum)?|std)\b", re.I
)
_SENTINELS = {-999, -999.9, -9999, -99999, -999999, 999999}


@dataclass(frozen=True)
class _Rows:
    """Every row that is not blank."""

    values: Floats  # NaN for a gap, infinity for text
    labels: pd.DataFrame  # the cells of times and other text, indexed by row number


def read_rows(
    table: Table,
    sources: list[Source],
    notes: list[str],
    *,
    decimal: str | None,
    dayfirst: bool | None,
    timezone: str | None,
) -> tuple[pd.DataFrame, str | None]:
    """MW in time order, NaN for gaps, with a column per source in their order.

    Also whether the file stamps a row by its 'start' or 'end', if it says so. Ends are turned into starts.
    """
    header, timed = table.header, list(time_columns(table.header).values())
    scales = [units.scale(each.heading, f"{header.title}\n{stated_unit(each)}", notes) for each in sources]
    columns = sorted({each.column for each in sources})
    decimal = decimal or decimal_mark(table, columns)
    rows = _collect(table, columns, timed, decimal)
    numbers, has_number = rows.labels.index, np.asarray(np.isfinite(rows.values).any(axis=1))
    times, moment = None, None
    if timed:
        stamps, moment = read_times(rows.labels, header, dayfirst, timezone, notes)
        times = pd.DatetimeIndex(stamps, name="time")
        keep = _timed(times, rows.labels, has_number)
        if timezone and times.tz is None:
            check_zone(header, timezone, notes)
    else:
        keep = _above_footer(rows, has_number)
        # Without times, a row of gaps looks like a blank line.
        if keep.any() and (empty := numbers[keep][-1] - header.n_rows - keep.sum()):
            notes.append(f"Left out {empty} rows that are empty or hold only gaps.")
        for name, sample in zip(header.names, header.samples, strict=True):
            if TIME_WORD.search(name.lower()) and is_text(sample[0]):
                notes.append(f"Column {name!r} has no times like 2024-01-31 00:15; rows stay in file order.")
    if len(dropped := numbers[has_number & ~keep]):
        notes.append(f"Left out {len(dropped)} rows of totals or without a time (row {listing(dropped)}).")
    groups: dict[tuple[str, ...], list[int]] = {}
    for position, source in enumerate(sources):
        groups.setdefault(source.labels, []).append(position)
    frames = []
    for positions in groups.values():
        own_rows = sources[positions[0]].rows
        own = keep if own_rows is None else keep & numbers.isin(own_rows)
        values = rows.values[np.ix_(own, np.searchsorted(columns, [sources[p].column for p in positions]))]
        frame = pd.DataFrame(values, index=numbers[own], columns=positions, copy=False)
        for position in positions:
            _check_numbers(table, sources[position], frame[position], decimal, notes)
        if times is not None:
            frame = _in_order(table, frame, times[own], moment == "end", timezone, notes)
        step = clock.interval(frame.index) if timed else None
        for position in positions:
            if (factor := _to_mw(sources[position], *scales[position], step)) != 1:
                frame[position] *= factor
        frames.append(frame if timed else frame.reset_index(drop=True))
    return frames[0] if len(frames) == 1 else _side_by_side(frames), moment


def _to_mw(source: Source, factor: float, is_energy: bool, step: pd.Timedelta | None) -> float:
    if not is_energy:
        return factor
    if step is None:
        raise InputError(
            f"column {source.heading!r} holds energy, and without evenly spaced times like 2024-01-31 00:15 "
            "the length of a row is unknown. Give one resolution per file, or convert it to MW, header too."
        )
    return factor / (step / clock.HOUR)


def _side_by_side(frames: list[pd.DataFrame]) -> pd.DataFrame:
    for frame in frames[1:]:
        clock.check_resolutions(frames[0].index, frame.index, "some series", "others")
    joined = pd.concat([frame.set_axis(clock.occurrences(frame.index)) for frame in frames], axis=1)
    return joined.sort_index().droplevel([1, 2]).rename_axis("time").sort_index(axis=1)


def _collect(table: Table, columns: list[int], timed: list[int], decimal: str) -> _Rows:
    names, values, labels = table.header.names, [], []
    n_named = max(i for i in range(len(names)) if names[i] or i in timed) + 1
    # A totals row has its label in the first column, or in one of text.
    labelled = timed or [
        i for i, cells in enumerate(table.header.samples) if i == 0 or any(map(is_text, cells))
    ]
    for block in table.blocks(decimal, timed):
        block = block[block.notna().to_numpy().any(axis=1)]
        numbers = np.column_stack([to_numbers(block[i], decimal) for i in columns])
        for i in block.columns[n_named:]:
            spilt = block[i][block[i].notna().to_numpy() & np.isfinite(numbers).any(axis=1)]
            for row, cell in spilt.items() if table.separator else ():
                if NUMBER.fullmatch(str(cell).strip()):
                    raise InputError(
                        f"row {row} has more numbers than the header has names. Name every column, "
                        f"and put quotes around numbers that contain {table.separator!r}."
                    )
        values.append(numbers)
        labels.append(block[labelled].astype(object))
    return _Rows(np.concatenate(values), pd.concat(labels))


def _timed(times: pd.DatetimeIndex, cells: pd.DataFrame, has_number: Bools) -> Bools:
    """The rows with a time. Numbers beside an unreadable time are refused, unless they are a footer."""
    keep = times.notna()
    last = np.flatnonzero(keep).max(initial=-1)
    for position in np.flatnonzero(has_number & ~keep):
        filled = cells.iloc[position].dropna().astype(str)
        text = " ".join(filled).strip()
        is_summary = any(map(_SUMMARY.match, filled))
        if text and not is_summary and (position < last or text[0].isdigit() or last < 0):
            raise InputError(
                f"{text!r} in row {cells.index[position]} is not a time. Write it like 2024-01-31 00:15, "
                "or check dayfirst=."
            )
    if (has_number & ~keep).sum() > keep.sum():
        raise InputError(
            f"most rows have no time, such as row {cells.index[has_number & ~keep][0]}. Add them."
        )
    return keep


def _above_footer(rows: _Rows, has_number: Bools) -> Bools:
    end = len(has_number)
    while end:
        cells = [cell for cell in rows.labels.iloc[end - 1] if isinstance(cell, str)]
        is_note = not has_number[end - 1] and any(is_text(cell.strip()) for cell in cells)
        if not is_note and not any(map(_SUMMARY.match, cells)):
            break
        end -= 1
    if end > 5 and np.isfinite(last := rows.values[end - 1]).all() and last.any():
        body = rows.values[: end - 1]
        end -= np.allclose(body.sum(axis=0, where=np.isfinite(body)), last, rtol=1e-6)  # unlabelled totals
    return np.arange(len(has_number)) < end


def _check_numbers(table: Table, source: Source, values: pd.Series, decimal: str, notes: list[str]) -> None:
    if np.isinf(values).any():
        row = np.isinf(values).idxmax()
        raise InputError(
            f"{str(table.row(row)[source.column])[:40]!r} in row {row}, column {source.heading!r} is not a "
            f"finite number with decimal={decimal!r}. Correct it, or empty the cell to leave the row out."
        )
    for mark in {values.min(), values.max()} & _SENTINELS:
        notes.append(f"Column {source.name!r} holds {mark:g}, read as a value. If it marks gaps, empty them.")


def _in_order(
    table: Table,
    frame: pd.DataFrame,
    times: pd.DatetimeIndex,
    are_ends: bool,
    timezone: str | None,
    notes: list[str],
) -> pd.DataFrame:
    """`frame`, which is indexed by row number, by its `times` instead."""
    if (times[1:] < times[:-1]).sum() > (times[1:] > times[:-1]).sum():
        frame, times = frame[::-1].copy(), times[::-1]  # newest first, and so is a repeated hour
    if (repeats := times.duplicated() & ~clock.in_clock_change(times)).any():
        copies = frame.assign(time=times).duplicated().to_numpy() & repeats
        frame, times = frame[~copies].copy(), times[~copies]
        if (clashes := times.duplicated() & ~clock.in_clock_change(times)).any():
            raise _same_time(table, frame.index[times == times[clashes][0]], times[clashes][0])
        notes.append(f"Left out {copies.sum()} rows that repeat earlier ones.")
    local = clock.starts(times, timezone) if are_ends else clock.localized(times, timezone)
    if local.hasnans:
        if (skipped := local.isna() & frame.notna().any(axis=1).to_numpy()).any():
            raise InputError(
                f"{times[skipped][0]} in row {frame.index[skipped][0]} does not exist in {timezone}, as "
                "the clocks went forward. Pass the file's own timezone=. If it keeps no summer time, that "
                "is one like 'Etc/GMT-1' for UTC+1."
            )
        frame, local = frame[local.notna()].copy(), local.dropna()
    if timezone and not local.is_unique:
        twice = local[local.duplicated()][0]
        raise InputError(
            f"rows {listing(frame.index[local == twice])} have the same time, {twice}, but the clocks "
            f"did not go back then in {timezone}. Pass the file's own timezone=."
        )
    frame.index = local.rename("time")
    return frame if local.is_monotonic_increasing else frame.sort_index(kind="stable")


def _same_time(table: Table, numbers: pd.Index, time: pd.Timestamp) -> InputError:
    first, second = (as_text(table.row(number)) for number in numbers[:2])
    differing = [repr(name) for i, name in enumerate(table.header.names) if name and first[i] != second[i]]
    return InputError(
        f"rows {listing(numbers)} have the same time, {time}, and differ in {listing(differing, 8)}. Give "
        "one row per site and time, with its time of day. Of forecasts made at several times, keep one."
    )
