"""Errors that depend on the forecast: a plant forecast at zero cannot fall, nor one at its size rise."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.uncertainty.errors import Element, ForecastErrors, sample_matrix
from pp_drcc.validation import Floats, InputError, finite_array, listing, whole_number


@dataclass(frozen=True)
class _Split:
    direction: Floats
    threshold: float
    below: _Split | ForecastErrors
    above: _Split | ForecastErrors


class ConditionalErrors:
    """A history sorted into groups of similar forecasts, each with its own `ForecastErrors`.

    The history is halved across the direction in which its forecasts spread most, and each half again,
    for as long as both parts keep `min_samples` rows. `run_study` takes this in place of `ForecastErrors`.

    Parameters
    ----------
    forecast, actual
        In MW: a row per observation in time order, and a column per element.
    elements
        As in `ForecastErrors.from_samples`.
    min_samples
        The fewest rows in a group. Smaller groups follow the forecast more closely, but know their
        errors less well.
    """

    def __init__(
        self, forecast: Any, actual: Any, elements: Iterable[Element] | None = None, *, min_samples: int = 500
    ) -> None:
        self._min_samples = whole_number("min_samples", min_samples, at_least=2)
        forecasts, actuals = history_matrix("forecast", forecast), history_matrix("actual", actual)
        tables = [
            pd.DataFrame(each) for each in (forecast, actual) if isinstance(each, pd.DataFrame | pd.Series)
        ]
        check_alike(*(tables if len(tables) == 2 else (forecasts, actuals)))
        if len(forecasts) < 2 * self._min_samples:
            raise InputError(
                f"{len(forecasts)} rows cannot make two groups of min_samples={min_samples}. "
                "Give more history, a smaller min_samples, or use ForecastErrors.from_samples."
            )
        self._labels = tables[0].columns if tables else None
        errors = actuals - forecasts
        named = pd.DataFrame(errors, tables[0].index, self._labels) if tables else errors
        self._pooled = ForecastErrors.from_samples(named, elements)
        self.elements = self._pooled.elements
        self._tree = self._grouped(forecasts, errors)

    def at(self, forecast_mw: Any) -> ForecastErrors:
        """The errors of this forecast's group. Give a value per element, or a row of `forecast`."""
        forecast = forecast_row(forecast_mw, self._labels, self.elements)
        node = self._tree
        while isinstance(node, _Split):
            node = node.below if forecast @ node.direction <= node.threshold else node.above
        return node

    def _grouped(self, forecasts: Floats, errors: Floats) -> _Split | ForecastErrors:
        centered = forecasts - forecasts.mean(axis=0)
        direction = np.linalg.eigh(centered.T @ centered)[1][:, -1]
        direction = direction * np.sign(direction[np.abs(direction).argmax()])
        position = forecasts @ direction
        ordered = np.sort(position)
        # Equal forecasts, such as solar's nights, stay together.
        counts = 1 + np.flatnonzero(np.diff(ordered) > 1e-9 * np.abs(ordered).max())
        counts = counts[np.minimum(counts, len(ordered) - counts) >= self._min_samples]
        if not len(counts):
            return ForecastErrors.from_samples(errors, self.elements)
        count = counts[np.abs(counts - len(ordered) / 2).argmin()]
        threshold = float(ordered[count - 1 : count + 1].mean())
        halves = (
            self._grouped(forecasts[rows], errors[rows])
            for rows in (position <= threshold, position > threshold)
        )
        return _Split(direction, threshold, *halves)

    def __repr__(self) -> str:
        sizes = _group_sizes(self._tree)
        return f"ConditionalErrors: {len(sizes)} groups of {min(sizes):,} to {max(sizes):,} samples"


def _group_sizes(node: _Split | ForecastErrors) -> list[int]:
    if isinstance(node, _Split):
        return _group_sizes(node.below) + _group_sizes(node.above)
    return [0 if node.samples is None else len(node.samples)]


def history_matrix(name: str, values: Any) -> Floats:
    try:
        return sample_matrix(values)
    except InputError as error:
        raise InputError(str(error).replace("samples", name, 1)) from None


def check_alike(forecast: pd.DataFrame | Floats, actual: pd.DataFrame | Floats) -> None:
    if forecast.shape != actual.shape:
        raise InputError(f"forecast has shape {forecast.shape} and actual {actual.shape}; give one shape.")
    if isinstance(forecast, pd.DataFrame) and isinstance(actual, pd.DataFrame):
        if not forecast.index.equals(actual.index):
            raise InputError("forecast and actual have different rows. Give both the same index.")
        if forecast.shape[1] > 1 and not forecast.columns.equals(actual.columns):
            raise InputError("forecast and actual have different columns. Give both the same, in one order.")


def forecast_row(forecast_mw: Any, labels: pd.Index | None, elements: tuple[Element, ...]) -> Floats:
    """One forecast, in the order of the history's columns, which have these `labels`."""
    if isinstance(forecast_mw, pd.Series) and labels is not None:
        if set(forecast_mw.index) != set(labels):
            raise InputError(
                f"forecast_mw is labelled {listing(forecast_mw.index)}, and the history "
                f"{listing(labels)}. Use the same labels, or pass plain values in that order."
            )
        forecast_mw = forecast_mw[labels]
    forecast = finite_array("forecast_mw", forecast_mw, ndim=1)
    if len(forecast) != len(elements):
        raise InputError(f"forecast_mw has {len(forecast)} values; give one for each of {listing(elements)}.")
    return forecast
