"""Checks that what was read is what it is taken for."""

from __future__ import annotations

import re

import pandas as pd

from pp_drcc.files.histories import names
from pp_drcc.files.histories.header import Header
from pp_drcc.files.histories.pairing import ASK
from pp_drcc.files.histories.sources import SITE_WORD
from pp_drcc.files.histories.spelling import is_text, words
from pp_drcc.files.histories.time_columns import time_columns
from pp_drcc.validation import InputError, listing

# Errors persist, so a day of them may keep one sign. Two weeks of hours do not.
_HALF_DAY, _TWO_WEEKS = 12, 336
_LARGE_MW = 100
_STANDBY = 0.03  # a plant at rest draws up to this share of its peak
_HOUR_NAME = re.compile(r"(?i)(h|he|hr|hour|hora|ora|stunde)?[ _]?[0-2]?\d(:[0-5]\d.*|h)?")


def check_layout(header: Header) -> None:
    """Refuse a row per day with a column per hour, whose hours would pass for sites."""
    hours = [name for name in header.names if _HOUR_NAME.fullmatch(name)]
    timed = time_columns(header)
    if len(hours) >= 23 and list(timed) == ["date"] and ":" not in "".join(header.samples[timed["date"]]):
        raise InputError(
            f"it has a row per day and a column per hour ({listing(hours, 3)}). Give a row per time, for "
            "example with pandas.melt."
        )


def check_errors(errors: pd.DataFrame, headings: list[str], notes: list[str]) -> None:
    """Refuse a plain table that holds output, demand or other quantities, and warn where that is unclear."""
    if other := [repr(name) for name in headings if names.says_other_quantity(name)]:
        raise InputError(
            f"the columns {listing(other)} are not power, so this is no plain table of errors. {ASK} "
            "If they are errors in MW, end their headers with '[MW]'."
        )
    levels, doubtful = [], []
    # A few stray values must neither hide output nor dwarf errors.
    lows, highs = errors.quantile(0.01, interpolation="lower"), errors.quantile(0.99, interpolation="higher")
    for name, low, high in zip(headings, lows, highs, strict=True):
        near, far = (low, high) if high > -low else (-high, -low)
        if far == 0 or near < -_STANDBY * far:
            continue
        is_steady = low < high and near > far / 2
        is_named = names.says_level(name)
        is_plain = (
            (is_named and len(errors) >= _HALF_DAY)
            or (is_steady and len(errors) >= 2 * _HALF_DAY)
            or (high > -low and len(errors) >= _TWO_WEEKS)
        )
        if is_plain and low < high and not names.says_error(name):
            levels.append(repr(name))
        elif is_named or len(errors) >= _HALF_DAY or (is_steady and near >= _LARGE_MW and len(errors) > 2):
            doubtful.append(repr(name))
    if levels:
        raise InputError(
            f"the columns {listing(levels)} keep to one side of zero, like output or demand and unlike "
            f"forecast errors. {ASK} If they do hold errors, put 'error' in their headers."
        )
    if doubtful:
        finding = "no value is negative" if (errors >= 0).all(axis=None) else "one sign prevails"
        notes.append(
            f"Read as a table of errors, but {finding} in {listing(doubtful)}. If these are forecasts "
            "or actuals, name the columns with forecast= and actual=."
        )


def check_pairs(forecast: pd.DataFrame, actual: pd.DataFrame, notes: list[str]) -> None:
    """Warn of a pair that cannot be a forecast and its outcome."""
    if len(forecast) < _HALF_DAY:
        return
    for site in forecast:
        sizes = forecast[site].abs().mean(), actual[site].abs().mean()
        if max(sizes) > 3 * min(sizes):
            notes.append(
                f"The forecast for {site!r} averages {sizes[0]:.4g} MW in size and the actual "
                f"{sizes[1]:.4g}. Check that the columns belong together, and their units."
            )
        elif sizes[0] and forecast[site].equals(actual[site]):
            notes.append(f"The forecast for {site!r} equals the actual in every row. Check that it is one.")


def check_sites(first: Header, second: Header, notes: list[str]) -> None:
    """Warn of two files whose rows are labelled with different sites."""
    theirs = dict(zip(second.names, second.samples, strict=True))
    for name, cells in zip(first.names, first.samples, strict=True):
        if (
            SITE_WORD.search(words(name))
            and name in theirs
            and is_text(cells[0])
            and cells[0] not in theirs[name]
        ):
            notes.append(
                f"{name!r} starts with {cells[0]!r} in the forecast file and {theirs[name][0]!r} in the "
                "actual file. Check that they are for the same site."
            )


def check_alignment(forecast: pd.DataFrame, actual: pd.DataFrame, notes: list[str]) -> None:
    """Warn of two files that fit much better when one is moved, as an unstated zone or hour-ending does."""
    if len(forecast) < 6 * _HALF_DAY:
        return
    planned, measured = forecast.sum(axis=1), actual.sum(axis=1)
    spread = {rows: (measured.shift(-rows) - planned).std() for rows in range(-8, 9)}
    best = min(spread, key=spread.__getitem__)
    if spread[best] < 0.8 * spread[0] and spread[0] > 1e-6 * measured.std():
        notes.append(
            f"The forecasts fit the actuals of {abs(best)} rows {'later' if best > 0 else 'earlier'} much "
            "better. Check the files' time zones, and whether one stamps its rows by their end."
        )
