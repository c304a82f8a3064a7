"""Synthetic forecast errors with known moments, for examples and tests."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.validation import Floats, InputError, finite_array, number, whole_number


def synthetic_errors(
    n_samples: int = 10_000,
    *,
    mean_mw: Any = (-2.975, -2.975),
    std_mw: Any = 4.351,
    correlation: float = 0.5,
    skewness: float = -0.7,
    autocorrelation: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Synthetic errors in MW, in columns "wind_0", "wind_1", ... The arguments are population values.

    The errors are weighted sums of independent gamma variables, so each of them, their total and
    every other projection is unimodal. The default total has the moments that the paper's reserves imply.

    Parameters
    ----------
    n_samples
        The number of rows.
    mean_mw
        One mean per plant.
    std_mw
        One standard deviation for all plants, or one each.
    correlation
        Between any two plants.
    skewness
        Of each plant. A negative one puts the mode above the mean; 0 is Gaussian.
    autocorrelation
        Between consecutive rows, from 0 to below 1. It leaves the distribution of a row unchanged.
    seed
        The same seed gives the same errors.
    """
    n_samples = whole_number("n_samples", n_samples)
    mean, std = finite_array("mean_mw", mean_mw, ndim=1), finite_array("std_mw", std_mw, ndim=1)
    size = len(mean)
    if len(std) not in (1, size) or (std < 0).any():
        raise InputError(f"std_mw must be one number of at least 0, or one for each of the {size} means.")
    lowest = -1 / max(size - 1, 1)
    if not lowest < number("correlation", correlation) <= 1:
        raise InputError(
            f"correlation of {size} plants must be above {lowest:.3g} and at most 1, not {correlation}."
        )
    if number("autocorrelation", autocorrelation, at_least=0) >= 1:
        raise InputError(f"autocorrelation must be below 1, not {autocorrelation}.")
    rng = np.random.default_rng(whole_number("seed", seed, at_least=0))

    # The symmetric square root of the correlation matrix.
    own = math.sqrt(1 - correlation)
    mixing = own * np.eye(size) + (math.sqrt(1 + (size - 1) * correlation) - own) / size
    source_skewness = number("skewness", skewness) / (mixing[0] ** 3).sum()
    sources = _sources((n_samples, size), source_skewness, autocorrelation, rng)
    return pd.DataFrame(mean + std * (sources @ mixing), columns=[f"wind_{i}" for i in range(size)])


def _sources(size: tuple[int, int], skewness: float, memory: float, rng: np.random.Generator) -> Floats:
    """Independent stationary columns of mean 0 and variance 1, with autocorrelation memory^lag."""
    if abs(skewness) < 1e-6:
        values = rng.normal(size=size)
        values[1:] *= math.sqrt(1 - memory**2)
        for t in range(1, size[0] if memory else 0):
            values[t] += memory * values[t - 1]
        return values
    shape = 4 / skewness**2
    values = np.vstack([rng.gamma(shape, size=size[1]), rng.gamma(shape * (1 - memory), size=size)[1:]])
    if memory:
        # A beta share of a gamma variable plus a fresh gamma variable has the first one's distribution.
        kept = rng.beta(shape * memory, shape * (1 - memory), size=size)
        for t in range(1, size[0]):
            values[t] += kept[t] * values[t - 1]
    return (values - shape) * skewness / 2
