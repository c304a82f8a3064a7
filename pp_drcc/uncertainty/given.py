"""The `errors` that a user passes: a table made into `ForecastErrors`, and doubts about what it holds."""

from __future__ import annotations

import warnings
import weakref
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.uncertainty.errors import ForecastErrors, LocalErrors, element_names
from pp_drcc.validation import InputError, listing

_FEWEST_ROWS = 30
_STANDBY_SHARE = 0.05  # of its mean output is as much as an idle plant draws

# Sets keep their estimates by the errors object, so a table that comes again must give the same one.
_OF_TABLE: dict[int, ForecastErrors] = {}


def as_errors(errors: Any) -> Any:
    """A DataFrame or Series of samples as `ForecastErrors`; anything else as it is."""
    if not isinstance(errors, pd.DataFrame | pd.Series):
        return errors
    if isinstance((table := pd.DataFrame(errors)).columns, pd.RangeIndex):
        raise InputError(
            "The columns of errors must say which elements they belong to. Label them with the elements' "
            'names, or with pairs such as ("sgen", 0).'
        )
    new, key = ForecastErrors.from_samples(table), id(errors)
    if key not in _OF_TABLE:
        weakref.finalize(errors, _OF_TABLE.pop, key, None)
    elif _are_same(_OF_TABLE[key], new):
        return _OF_TABLE[key]
    _OF_TABLE[key] = new
    return new


def _are_same(old: Any, new: Any) -> bool:
    return (
        old.elements == new.elements
        and np.array_equal(old.samples, new.samples)
        and pd.DatetimeIndex([] if old._times is None else old._times).equals(
            pd.DatetimeIndex([] if new._times is None else new._times)
        )
    )


def warn_of_doubts(errors: Any) -> None:
    """To be called by the function that the user called."""
    if not isinstance(errors, ForecastErrors) or isinstance(errors, LocalErrors) or errors.samples is None:
        return
    if len(errors.samples) < _FEWEST_ROWS:
        warnings.warn(
            f"The history has only {len(errors.samples)} rows, too few to show how large the errors can be, "
            "so the limits may fail far more often than epsilon. Give hundreds of rows, or better a year.",
            stacklevel=3,
        )
    # The moments spare a look at the samples of all but strongly biased errors.
    biased = np.flatnonzero((errors.mean_mw > 0.2 * errors.std_mw) & (errors.std_mw > 0))
    outputs = [i for i in biased if errors.samples[:, i].min() >= -_STANDBY_SHARE * errors.mean_mw[i]]
    if outputs:
        warnings.warn(
            f"The errors of {listing(element_names(errors.elements[i] for i in outputs))} hardly go below 0, "
            "so they look like outputs rather than errors. Give actual minus forecast, in MW.",
            stacklevel=3,
        )
