"""How far the true mean and covariance may be from those of a history."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pp_drcc.uncertainty.estimation import resampling
from pp_drcc.uncertainty.sets.regions import Ellipsoid
from pp_drcc.validation import Floats, InputError, probability, whole_number

_ROWS_PER_ERROR = 5
_FEWEST_BLOCKS = 4
_MOST_CHUNKS = 512
_BATCH = 100


def estimate_moment_bounds(
    samples: Any, confidence: float = 0.95, *, block_length: int | None = None, seed: int = 0
) -> tuple[Ellipsoid, Floats]:
    """A region for the true mean in MW, and a matrix in MW² that bounds the true covariance.

    Both hold together with about the probability `confidence`, if the history is stationary.
    The bound is in the semidefinite order, so it covers the variance of every projection.

    Parameters
    ----------
    samples
        A `ForecastErrors` with samples, or an array or DataFrame with a row per observation in time order.
    confidence
        A fraction, at most 0.999.
    block_length
        Consecutive rows resampled together. By default it follows the autocorrelation.
    seed
        The same seed gives the same bounds.
    """
    from scipy.special import ndtri, stdtrit

    values, mean, covariance = resampling.history(samples)
    if probability("confidence", confidence) > 0.999:
        raise InputError(f"Resampling cannot resolve a confidence of {confidence}. Ask for at most 0.999.")
    rng = np.random.default_rng(whole_number("seed", seed, at_least=0))
    white = _whiten(values - mean, covariance)
    n, rank = white.shape
    # Squares count too: calm and stormy spells persist even where the errors' signs do not.
    length = resampling.chosen_block_length(block_length, np.hstack([values, (values - mean) ** 2]))
    if block_length is None and length > 1:
        # The length that best estimates a variance underestimates it. Coverage is better with longer blocks.
        length = max(length, min(2 * length, n // 10))
    if rank == 0:
        return Ellipsoid(mean, covariance), covariance.copy()
    n_errors = int((covariance.diagonal() > 0).sum())
    # Few rows make a covariance singular by themselves, so then its rank says nothing.
    needed = max(_ROWS_PER_ERROR * ((rank if rank < n - 1 else n_errors) + 1), _FEWEST_BLOCKS * length)
    too_short = (
        f"{n} rows, in blocks of {length}, are too short a history for the moments of {n_errors} errors"
    )
    if n < needed:
        raise InputError(f"{too_short}. Give at least {needed} rows, or combine plants into fewer errors.")

    tail = (1 - confidence) / 2  # Half the risk for the mean, half for the covariance.
    statistics = _resampled_statistics(white, length, max(1000, math.ceil(10 / tail)), rng)
    distance, log_shortfall = np.quantile(statistics, 1 - tail, axis=0, method="higher")
    if not np.isfinite(distance):
        raise InputError(
            f"{too_short}: some error, or mix of errors, varies in only a few rows. "
            "Give a longer history, or combine plants into fewer errors."
        )
    # The bootstrap takes its own spread as exact, though it rests on few blocks: widen as Student's t does.
    blocks = n / length
    widening = stdtrit(blocks - 1, 1 - tail) / ndtri(1 - tail) * math.sqrt(blocks / (blocks - 1))
    factor = math.exp(widening * max(log_shortfall, 0))
    return Ellipsoid(mean, (widening * distance) ** 2 * covariance), factor * covariance


def _whiten(centered: Floats, covariance: Floats) -> Floats:
    """Uncorrelated coordinates of unit variance, one for each direction in which the errors vary."""
    std = np.sqrt(covariance.diagonal())
    std = np.where(std > 0, std, 1)
    variances, axes = np.linalg.eigh(covariance / np.outer(std, std))
    keep = variances > 1e-10
    return (centered / std) @ (axes[:, keep] / np.sqrt(variances[keep]))


def _resampled_statistics(white: Floats, length: int, n_resamples: int, rng: np.random.Generator) -> Floats:
    """For each resample: its mean's distance in its own metric, and -log of its least variance."""
    n, rank = white.shape
    # Sums over short chunks stand in for rows, so a resample's cost does not grow with the history.
    chunks = np.array_split(np.column_stack([np.ones(n), white]), min(n, _MOST_CHUNKS))
    sums = np.array([(chunk.T @ chunk).ravel() for chunk in chunks])
    chunks_per_block = math.ceil(length * len(chunks) / n)
    statistics = []
    for _ in range(math.ceil(n_resamples / _BATCH)):
        drawn = resampling.block_indices(len(chunks), chunks_per_block, _BATCH, rng)
        times = np.array([np.bincount(each, minlength=len(chunks)) for each in drawn], dtype=float)
        moments = (times @ sums).reshape(_BATCH, rank + 1, rank + 1)
        moments = moments / moments[:, :1, :1]
        means = moments[:, 1:, :1]
        covariances = moments[:, 1:, 1:] - means * means.transpose(0, 2, 1)
        least = np.linalg.eigvalsh(covariances)[:, 0]
        regular = least > 1e-9
        means, batch = means[regular], np.full((_BATCH, 2), np.inf)
        batch[regular, 0] = np.sqrt((means * np.linalg.solve(covariances[regular], means)).sum(axis=(1, 2)))
        batch[regular, 1] = -np.log(least[regular])
        statistics.append(batch)
    return np.vstack(statistics)
