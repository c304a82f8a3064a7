"""One file's chosen columns as MW over time, without its blank rows and footers."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_drcc.files.histories import units
from pp_drcc.files.histories.cells import Table
from pp_drcc.files.histories.numbers import decimal_mark, to_numbers
from pp_drcc.files.histories.spelling import NUMBER, is_text
from pp_drcc.files.histories.times import TIME_WORD, in_clock_change, interval, read_times, time_columns
from pp_drcc.validation import Bools, Floats, InputError, listing

_SUMMARY = re.compile(
    r"\W*(grand total|totals?|sum|summe|gesamt|mean|average|mittelwert|min(imum)?|max(imum)?|std)\b", re.I
)
_SENTINELS = (-999, -999.9, -9999, -99999)


@dataclass(frozen=True)
class _Rows:
    """Every row that is not blank."""

    values: Floats  # NaN for a gap, infinity for text
    labels: pd.DataFrame  # the cells of times and other text, indexed by row number


def read_rows(
    table: Table,
    columns: list[int],
    notes: list[str],
    *,
    decimal: str | None,
    dayfirst: bool | None,
    timezone: str | None,
) -> pd.DataFrame:
    """MW in time order, NaN for gaps, with a column per entry of `columns` and labelled by it."""
    names, parts = table.header.names, time_columns(table.header)
    scales = [units.scale(names[i], table.header.title) for i in columns]
    decimal = decimal or decimal_mark(table, columns)
    rows = _collect(table, columns, list(parts.values()), decimal)
    numbers, has_number = rows.labels.index, np.asarray(np.isfinite(rows.values).any(axis=1))
    if parts:
        cells = pd.DataFrame({part: rows.labels[i] for part, i in parts.items()})
        headers = {part: names[i] for part, i in parts.items()}
        times = pd.DatetimeIndex(read_times(cells, headers, dayfirst), name="time")
        keep = _timed(times, cells, has_number)
    else:
        keep = _above_footer(rows, has_number)
        # Without times, a row of gaps looks like a blank line.
        if keep.any() and (empty := numbers[keep][-1] - table.header.n_rows - keep.sum()):
            notes.append(f"Left out {empty} rows that are empty or hold only gaps.")
        for name, sample in zip(names, table.header.samples, strict=True):
            if TIME_WORD.search(name.lower()) and is_text(sample[0]):
                notes.append(f"Column {name!r} has no times like 2024-01-31 00:15; rows stay in file order.")
    if len(dropped := numbers[has_number & ~keep]):
        notes.append(f"Left out {len(dropped)} rows of totals or without a time (row {listing(dropped)}).")
    _check_numbers(table, columns, rows, keep, decimal, notes)
    frame = pd.DataFrame(rows.values if keep.all() else rows.values[keep], columns=columns, copy=False)
    if parts:
        frame.index = times[keep]
        frame = _in_order(frame, numbers[keep], timezone, notes)
    step = interval(frame.index) if parts else None
    for column, (factor, is_energy) in zip(columns, scales, strict=True):
        if is_energy:
            if step is None:
                raise InputError(
                    f"column {names[column]!r} holds energy, and without evenly spaced times the length of "
                    "a row is unknown. Give one resolution per file, or convert it to MW, header too."
                )
            factor /= step / pd.Timedelta(hours=1)
        if factor != 1:
            frame[column] *= factor
    return frame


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


def _check_numbers(
    table: Table, columns: list[int], rows: _Rows, keep: Bools, decimal: str, notes: list[str]
) -> None:
    for j, column in enumerate(columns):
        values, name = rows.values[keep, j], table.header.names[column]
        if np.isinf(values).any():
            row = rows.labels.index[keep][np.isinf(values).argmax()]
            cell = next(block.at[row, column] for block in table.blocks(None, []) if row in block.index)
            raise InputError(
                f"{str(cell)[:40]!r} in row {row}, column {name!r} is not a finite number with "
                f"decimal={decimal!r}. Correct it, or empty the cell to leave the row out."
            )
        if np.isnan(values).all():
            raise InputError(
                f"column {name!r} has no numbers. Remove it, or choose others with forecast= and actual=."
            )
        if (lowest := np.nanmin(values)) in _SENTINELS:
            notes.append(f"Column {name!r} holds {lowest:g}, read as a value. If it marks gaps, empty them.")


def _in_order(frame: pd.DataFrame, numbers: pd.Index, timezone: str | None, notes: list[str]) -> pd.DataFrame:
    times = frame.index
    if (times[1:] < times[:-1]).sum() > (
        times[1:] > times[:-1]
    ).sum():  # newest first, and so is a repeated hour
        frame, numbers, times = frame[::-1].copy(), numbers[::-1], times[::-1]
    repeats = times.duplicated() & ~in_clock_change(times)
    if repeats.any():
        copies = frame.reset_index().duplicated().to_numpy() & repeats
        frame, numbers, times = frame[~copies].copy(), numbers[~copies], times[~copies]
        if (clashes := times.duplicated() & ~in_clock_change(times)).any():
            time = times[clashes][0]
            raise InputError(
                f"rows {listing(numbers[times == time])} have the same time, {time}, and different values. "
                "Give one row per time, with its time of day, and each site its own columns."
            )
        notes.append(f"Left out {copies.sum()} rows that repeat earlier ones.")
    if timezone is not None:
        if times.tz is None:
            local = times.tz_localize(timezone, ambiguous=~times.duplicated(), nonexistent="NaT")
            if (skipped := local.isna() & frame.notna().any(axis=1).to_numpy()).any():
                raise InputError(
                    f"{times[skipped][0]} in row {numbers[skipped][0]} does not exist in {timezone}, as the "
                    "clocks went forward. Pass a timezone= without summer time, like 'Etc/GMT-1' for UTC+1."
                )
            frame = frame.set_axis(local)[local.notna()]
        frame = frame.tz_convert(timezone)
    return frame if frame.index.is_monotonic_increasing else frame.sort_index(kind="stable")
