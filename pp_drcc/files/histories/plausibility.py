"""Checks that what was read is what it is taken for."""

from __future__ import annotations

import re

import pandas as pd

from pp_drcc.files.histories import names
from pp_drcc.files.histories.header import Header
from pp_drcc.files.histories.pairing import ASK
from pp_drcc.files.histories.spelling import TIME, mostly
from pp_drcc.validation import InputError, listing

# Errors persist, so a day of them may keep one sign. Two weeks of hours do not.
_FEW_ROWS, _MANY_ROWS = 12, 336
_STANDBY = 0.03  # a plant at rest draws up to this share of its peak
_HOUR_NAME = re.compile(r"(?i)(h|he|hr|hour|hora|ora|stunde)?[ _]?[0-2]?\d(:[0-5]\d.*|h)?")


def check_layout(header: Header) -> None:
    """Refuse a row per day with a column per hour, whose hours would pass for sites."""
    hours = [name for name in header.names if _HOUR_NAME.fullmatch(name)]
    dates = [cells for cells in header.samples if mostly(TIME.match, cells)]
    if len(hours) >= 23 and dates and not any(":" in cell for cells in header.samples for cell in cells):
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
    for name, low, high in zip(headings, errors.min(), errors.max(), strict=True):
        near, far = (low, high) if high > -low else (-high, -low)
        if far == 0 or near < -_STANDBY * far:
            continue
        is_long = len(errors) >= _MANY_ROWS and high > -low
        is_far_from_zero = len(errors) >= _FEW_ROWS and near > far / 2
        is_named = names.says_level(name)
        is_plain = is_long or is_far_from_zero or (is_named and len(errors) >= _FEW_ROWS)
        if is_plain and low < high and not names.says_error(name):
            levels.append(repr(name))
        elif is_named or len(errors) >= _FEW_ROWS:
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
    if len(forecast) < _FEW_ROWS:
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
