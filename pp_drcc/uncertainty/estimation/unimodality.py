"""Hartigan's dip test of the assumption that the errors have a single peak."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.uncertainty.errors import ForecastErrors, element_names
from pp_drcc.uncertainty.estimation.resampling import history
from pp_drcc.validation import Floats, Ints, listing

_LEVEL = 0.01
_MOST_ROWS = 50_000  # The table of the dip's quantiles ends at 72,000.


def check_unimodality(errors: Any) -> pd.DataFrame:
    """Test each error and their total for a second peak, and warn if one is found.

    `errors` is a `ForecastErrors` with samples, or an array or DataFrame in time order.

    Returns
    -------
    DataFrame
        A row per element, then "total". `dip` is the distance from the nearest unimodal distribution.
        `p_value` allows for autocorrelation, rounding and the number of rows in this table.
        `unimodal` is False where it is below 0.01; True means only that nothing speaks against it.
    """
    samples, _, _ = history(errors)
    total = samples.sum(axis=1)
    if np.ptp(total) <= 1e-12 * np.abs(samples).max():  # Errors that cancel leave only rounding dust.
        total = np.zeros(len(samples))
    rng = np.random.default_rng(0)
    dips, p_values = np.array([_dip_test(series, rng) for series in (*samples.T, total)]).T
    p_values = np.minimum(p_values * (len(dips) if samples.shape[1] > 1 else 1), 1)
    table = pd.DataFrame(
        {"dip": dips, "p_value": p_values, "unimodal": p_values >= _LEVEL},
        index=pd.Index([*_names(errors, samples.shape[1]), "total"], name="element"),
    )
    if not table["unimodal"].all():
        warnings.warn(
            f"The errors of {listing(table.index[~table['unimodal']])} have more than one peak (dip test, "
            f"p < {_LEVEL}), so the guarantee of Unimodal may not hold. Use ambiguity=Moments(), "
            "or fit each regime of the history on its own.",
            UserWarning,
            stacklevel=2,
        )
    return table


def _names(errors: Any, count: int) -> list[Any]:
    if isinstance(errors, ForecastErrors):
        return element_names(errors.elements)
    if isinstance(errors, pd.DataFrame | pd.Series):
        return list(pd.DataFrame(errors).columns)
    return [f"column {i}" for i in range(count)]


def _dip_test(series: Floats, rng: np.random.Generator) -> tuple[float, float]:
    from diptest import diptest

    if np.ptp(series) == 0:
        return 0.0, 1.0
    # A difference of two rounded numbers repeats only up to floating-point dust.
    scaled = np.round((series - series.min()) / np.ptp(series), 10)
    values, which, counts = np.unique(scaled, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - counts / 2)[which]
    thinned = scaled[:: _independent_step(ranks)]
    if len(thinned) < 4:
        return 0.0, 1.0
    dip, p_value = diptest(thinned + _resolution(values, counts) * rng.random(len(thinned)))
    return float(dip), float(p_value)


def _independent_step(ranks: Floats) -> int:
    """How far apart rows are nearly independent, which the test assumes."""
    centered = ranks - ranks.mean()
    memory = max(centered[1:] @ centered[:-1] / (centered @ centered), 0)
    return max(round((1 + memory) / (1 - memory)), 1 + len(ranks) // _MOST_ROWS)


def _resolution(values: Floats, counts: Ints) -> float:
    """The step that the data was rounded to, or 0. Unless it is undone, every step is a peak."""
    repeated = counts > 1
    if repeated.sum() < 3 or counts[repeated].sum() < counts.sum() / 2:
        return 0.0
    return float(np.median(np.diff(values[repeated])))
