"""What is known about the forecast errors, and which elements they belong to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from pp_drcc.validation import Bools, Floats, InputError, finite_array, semidefinite_matrix

Element = tuple[str, int] | str
"""`(et, index)`, or the element's name on the net."""

Steering = Callable[[Floats, Bools], Floats]
"""From each error's weight in a total, and whether it is capped at 0, to the band for that total."""


@dataclass(frozen=True, eq=False, repr=False)
class ForecastErrors:
    """Actual minus forecast power of some elements of a net, in MW (the paper's xi).

    The sign is the element's own: a positive error on a load is more consumption.
    Build one with `from_samples` or `from_moments`.

    Attributes
    ----------
    elements
        One `(et, index)` or name per error.
    mean_mw, covariance
        The paper's mu, and its Sigma - mu mu' in MW².
    samples
        A row per observation, in time order. None when only moments were given.
    """

    elements: tuple[Element, ...]
    mean_mw: Floats
    covariance: Floats
    samples: Floats | None = None
    _times: pd.DatetimeIndex | None = field(default=None, compare=False, kw_only=True)

    @classmethod
    def from_samples(cls, samples: Any, elements: Iterable[Element] | None = None) -> ForecastErrors:
        """From an array or DataFrame with a row per observation and a column per element.

        `elements` may be left out when a DataFrame's columns are names of elements.
        """
        if isinstance(samples, pd.Series):
            samples = samples.to_frame()
        values = sample_matrix(samples)
        if len(values) < 2:
            raise InputError("samples needs at least 2 rows, one per observation, to give a covariance.")
        labels = samples.columns if isinstance(samples, pd.DataFrame) else None
        named = checked_elements(elements, labels, values.shape[1], f"samples of shape {values.shape}")
        index = getattr(samples, "index", None)
        times = index if isinstance(index, pd.DatetimeIndex) and not index.hasnans else None
        return cls(named, *moments(values), values, _times=times)

    @classmethod
    def from_moments(
        cls, mean_mw: Any, covariance: Any, elements: Iterable[Element] | None = None
    ) -> ForecastErrors:
        """From the mean in MW and the covariance in MW² (not the raw second moment)."""
        labels = mean_mw.index if isinstance(mean_mw, pd.Series) else None
        if isinstance(covariance, pd.DataFrame):
            labels = covariance.columns if labels is None else labels
            if not (labels.equals(covariance.columns) and labels.equals(covariance.index)):
                raise InputError(
                    "mean_mw and the rows and columns of covariance are labelled differently. "
                    "Put them in one order, or pass plain arrays."
                )
        mean = finite_array("mean_mw", mean_mw, ndim=1)
        matrix = semidefinite_matrix("covariance", covariance, len(mean))
        return cls(
            checked_elements(elements, labels, len(mean), f"mean_mw of length {len(mean)}"), mean, matrix
        )

    @cached_property
    def std_mw(self) -> Floats:
        """The standard deviation of each error."""
        return np.sqrt(self.covariance.diagonal().clip(min=0))

    @cached_property
    def covariance_root(self) -> Floats:
        """A matrix L of full column rank with L L' = covariance."""
        return matrix_root(self.covariance)

    def _scaled(self, factors: Floats) -> Self:
        """Each error times its factor, which is not negative."""
        return replace(
            self,
            mean_mw=self.mean_mw * factors,
            covariance=self.covariance * np.outer(factors, factors),
            samples=None if self.samples is None else self.samples * factors,
        )

    def __repr__(self) -> str:
        source = "moments" if self.samples is None else f"{len(self.samples):,} samples"
        names = element_names(self.elements)
        table = pd.DataFrame({"mean_mw": self.mean_mw, "std_mw": self.std_mw}, index=names)
        return f"ForecastErrors from {source}\n{table.to_string(max_rows=12, float_format='{:.4g}'.format)}"


@dataclass(frozen=True, eq=False, repr=False)
class LocalErrors(ForecastErrors):
    """The errors of one time, from `AdaptiveErrors.at`. The samples are similar rows, not consecutive ones.

    Attributes
    ----------
    bounds_mw
        The least and the largest that each error can be.
    steering
        None leaves the set's margins as they are.
    """

    _: KW_ONLY
    bounds_mw: Floats
    steering: Steering | None

    @classmethod
    def of(
        cls,
        elements: tuple[Element, ...],
        samples: Floats,
        bounds_mw: Floats,
        steering: Steering | None = None,
    ) -> LocalErrors:
        return cls(elements, *moments(samples), samples, bounds_mw=bounds_mw, steering=steering)

    def _scaled(self, factors: Floats) -> Self:
        steering = self.steering
        return replace(
            super()._scaled(factors),
            bounds_mw=np.where(factors > 0, self.bounds_mw, 0.0) * factors,
            steering=steering and (lambda weights, capped: steering(weights * factors, capped)),
        )


def moments(samples: Floats) -> tuple[Floats, Floats]:
    """The mean and the covariance, read-only."""
    blocks = np.array_split(samples, 1 + samples.size // 1_000_000)
    # Measured from the first row, a constant column has exactly its value and no variance.
    mean = samples[0] + sum((block - samples[0]).sum(axis=0) for block in blocks) / len(samples)
    covariance = np.zeros((len(mean), len(mean)))
    for block in blocks:
        centered = block - mean
        covariance = covariance + centered.T @ centered / (len(samples) - 1)
    mean.flags.writeable = covariance.flags.writeable = False
    return mean, covariance


def element_names(elements: Iterable[Element]) -> list[str]:
    return [each if isinstance(each, str) else f"{each[0]} {each[1]}" for each in elements]


def named_elements(samples: Any) -> tuple[Element, ...] | None:
    """The elements that a DataFrame's columns or a Series' name stand for; None if nothing is labelled."""
    if isinstance(samples, pd.Series):
        samples = samples.to_frame()
    if not isinstance(samples, pd.DataFrame) or isinstance(samples.columns, pd.RangeIndex):
        return None
    return checked_elements(None, samples.columns, samples.shape[1], "the columns")


def matrix_root(matrix: Floats) -> Floats:
    """L of full column rank with L L' = `matrix`, which may be singular."""
    spread = np.sqrt(matrix.diagonal().clip(min=0))
    divisor = np.where(spread > 0, spread, np.inf)
    values, vectors = np.linalg.eigh(matrix / np.outer(divisor, divisor))
    kept = values > 1e-13 * len(values)
    return spread[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def sample_matrix(samples: Any, *, copy: bool = True) -> Floats:
    """`samples` as a read-only float array, a row per observation."""
    try:
        table = pd.DataFrame(samples, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"samples must be an array or DataFrame, a row per observation ({error}).") from None
    if table.empty:
        raise InputError(f"samples is empty (shape {table.shape}); give a row per observation.")
    for column, dtype in table.dtypes.items():
        if dtype.kind in "mMcb":
            raise InputError(
                f"samples column {column!r} holds {dtype}, not MW. Drop it or make it the index."
            )
    numeric = table.apply(pd.to_numeric, errors="coerce") if (table.dtypes == "O").any() else table
    try:
        is_plain = all(isinstance(dtype, np.dtype) for dtype in numeric.dtypes)
        values = numeric.to_numpy(dtype=float) if is_plain else numeric.to_numpy(dtype=float, na_value=np.nan)
        values = np.array(values, order="C") if copy else values.view()
    except (TypeError, ValueError) as error:
        raise InputError(f"samples must hold numbers only ({error}).") from None
    if not np.isfinite([values.min(), values.max()]).all():
        bad = ~np.isfinite(values)
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"samples has {table.iat[row, column]} in row {table.index[row]}, column {table.columns[column]} "
            f"({bad.any(axis=1).sum()} rows hold NaN, infinity or text). Fill those rows or drop them, "
            "for example with dropna()."
        )
    values.flags.writeable = False
    return values


def checked_elements(
    given: Any, labels: Iterable[Hashable] | None, count: int, source: str
) -> tuple[Element, ...]:
    example = 'elements=[("sgen", 0), ("load", 3)]'
    if given is None and labels is None:
        raise InputError(f"Say which element each error belongs to, as in {example}.")
    chosen = labels if given is None else given
    if isinstance(chosen, str | set | dict) or not isinstance(chosen, Iterable):
        raise InputError(f"elements must be a list, as in {example}, not {chosen!r}.")
    elements: list[Element] = []
    for each in chosen:
        if isinstance(each, np.ndarray):
            each = each.tolist()
        match each:
            case str():
                elements.append(str(each))
            case (str() as et, Integral() as index) if not isinstance(index, bool):
                elements.append((et, int(index)))
            case _:
                raise InputError(f"{each!r} is neither a name nor an (et, index) pair. Pass {example}.")
    if len(elements) != count:
        raise InputError(
            f"{len(elements)} elements do not fit {source}. Give one element per error; "
            "samples have a row per observation and a column per element."
        )
    for element, times in Counter(elements).items():
        if times > 1:
            raise InputError(f"Element {element!r} is repeated. List it once, with the sum of its errors.")
    return tuple(elements)
