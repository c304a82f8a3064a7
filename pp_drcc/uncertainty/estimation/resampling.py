"""The circular block bootstrap, for histories whose rows depend on their neighbours."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pp_drcc.uncertainty.errors import ForecastErrors, sample_matrix
from pp_drcc.validation import Floats, InputError, Ints, finite_array, whole_number


def history(errors: Any) -> tuple[Floats, Floats, Floats]:
    """The samples, mean and covariance of a `ForecastErrors`, an array or a DataFrame."""
    if not isinstance(errors, ForecastErrors):
        values = sample_matrix(errors)
        errors = ForecastErrors.from_samples(values, [str(i) for i in range(values.shape[1])])
    if errors.samples is None:
        raise InputError(
            "This needs samples, but errors holds only moments. Use ForecastErrors.from_samples."
        )
    return errors.samples, errors.mean_mw, errors.covariance


def block_length(series: Any) -> int:
    """How many consecutive rows to resample together: 1 for independent rows, at most a quarter of all.

    `series` is 1-D or has a column per series, in time order; the most persistent column decides.
    This is Politis and White's rule, with a search long enough to see a daily cycle and slow drift.
    """
    values = finite_array("series", series, ndim=1 if np.ndim(series) < 2 else 2)
    n = len(values)
    columns = np.ascontiguousarray(values.reshape(n, -1).T)
    columns = columns[np.ptp(columns, axis=1) > 0]
    if n < 8 or not len(columns):
        return 1
    longest = min(math.ceil(3 * math.sqrt(n)), n // 4)
    quiet_run = min(24, n // 4)
    correlations = _autocorrelations(columns, 2 * longest + quiet_run)
    # Noise stays below this at every lag of every column, with high probability.
    noise = math.sqrt(2 * math.log(n * len(columns)) / n)
    best = 1.0
    for correlation in correlations:
        significant = np.r_[0, 1 + np.flatnonzero(np.abs(correlation) > noise)]
        memory = min(significant[np.argmax(np.diff(significant, append=np.inf) > quiet_run)], longest)
        if memory:
            lags = np.arange(1, 2 * memory + 1)
            tapered = np.minimum(1, 2 - lags / memory) * correlation[: 2 * memory]
            bias, variance = 2 * lags @ tapered, max(1 + 2 * tapered.sum(), 1 / n)
            best = max(best, memory + 1, (1.5 * n * (bias / variance) ** 2) ** (1 / 3))
    return min(math.ceil(best), longest)


def chosen_block_length(given: int | None, series: Floats) -> int:
    """The user's `block_length`, checked, or else the automatic one."""
    if given is None:
        return block_length(series)
    if whole_number("block_length", given) > len(series):
        raise InputError(f"block_length is {given}, but there are only {len(series)} rows. Shorten it.")
    return int(given)


def block_indices(
    n_rows: int, length: int, n_resamples: int, rng: np.random.Generator, *, size: int | None = None
) -> Ints:
    """Row numbers of shape (n_resamples, size): runs of `length` rows that wrap round the end.

    `size` defaults to `n_rows`. `series[indices].mean(axis=1)` is the bootstrap of a mean.
    """
    size = n_rows if size is None else size
    length = min(length, size, n_rows)
    starts = rng.integers(n_rows, size=(n_resamples, math.ceil(size / length), 1))
    indices = (starts + np.arange(length)).reshape(n_resamples, -1)[:, :size]
    indices[indices >= n_rows] -= n_rows
    return indices


def _autocorrelations(columns: Floats, n_lags: int) -> Floats:
    """Lags 1 to `n_lags` of each row of `columns`."""
    from scipy import fft

    centered = columns - columns.mean(axis=1, keepdims=True)
    centered /= np.abs(centered).max(axis=1, keepdims=True)
    padded = fft.next_fast_len(columns.shape[1] + n_lags, real=True)
    covariances = fft.irfft(np.abs(fft.rfft(centered, padded)) ** 2, padded)
    return covariances[:, 1 : n_lags + 1] / covariances[:, :1]
