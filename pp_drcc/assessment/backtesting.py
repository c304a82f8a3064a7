"""The band that adaptive errors would have kept through their own history. No net is needed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_drcc.progress import progress_bar
from pp_drcc.uncertainty.adaptive import AdaptiveErrors
from pp_drcc.uncertainty.errors import LocalErrors
from pp_drcc.uncertainty.history import FEWEST_DAYS, FEWEST_ROWS
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, fitted
from pp_drcc.uncertainty.sets.unimodal import Unimodal
from pp_drcc.uncertainty.steering import LEVELS, Total, at_level, steered
from pp_drcc.validation import Floats, InputError, probability

COLUMNS = ("error_mw", "lower_mw", "upper_mw")


def backtest(
    errors: AdaptiveErrors, epsilon: float = 0.025, ambiguity: AmbiguitySet | None = None
) -> pd.DataFrame:
    """Replay the history, and keep a band for each time's total error from what was known before it.

    Parameters
    ----------
    errors
        The history of forecasts and actuals.
    epsilon
        The share of times in which the error may pass each end of the band.
    ambiguity
        As in `run_drcc_opf`. With steering, every set gives the same band.

    Returns
    -------
    DataFrame
        By time, from the first that has enough history: `error_mw`, the sum of the columns' errors, and
        the band's `lower_mw` and `upper_mw`. Outliers are kept, and count as misses.
    """
    if not isinstance(errors, AdaptiveErrors):
        raise InputError(f"errors must be AdaptiveErrors(forecast, actual), not a {type(errors).__name__}.")
    if not isinstance(ambiguity, AmbiguitySet | None):
        raise InputError(f"ambiguity must be a set such as Unimodal(), with brackets; got {ambiguity!r}.")
    epsilon = probability("epsilon", epsilon, below=0.5)
    history, size = errors._history, len(errors.elements)
    total = Total((1.0,) * size, (False,) * size)
    if errors.steer and epsilon < LEVELS[0]:
        raise InputError(
            f"Misses as rare as epsilon = {epsilon:g} are too few to steer by. "
            f"Ask for at least {LEVELS[0]:g}, or pass steer=False."
        )
    with progress_bar("backtest", "row", len(history.times)):
        if errors.steer:
            band = at_level(steered(history, total).bands, np.array([epsilon]))[..., 0]
        else:
            band = _own_band(errors, ambiguity or Unimodal(), epsilon, total)
    values = np.column_stack([total.of(history.errors), band])
    table = pd.DataFrame(values, errors._times.rename("time"), COLUMNS).dropna()
    table.attrs["epsilon"] = epsilon
    if table.empty:
        raise InputError(
            f"There is not enough history: it has {len(history.days)} days with {len(history.times):,} rows, "
            f"and the first band needs {FEWEST_DAYS} days and {FEWEST_ROWS} rows, known {errors.delay} "
            "earlier. Give a longer one."
        )
    return table


def is_covered(table: pd.DataFrame) -> pd.Series:
    return table.error_mw.between(table.lower_mw, table.upper_mw)


def _own_band(errors: AdaptiveErrors, ambiguity: AmbiguitySet, epsilon: float, total: Total) -> Floats:
    history, outward = errors._history, np.array([-1.0, 1.0])
    band, totals = np.full((len(history.times), 2), np.nan), np.outer(outward, total.weights)
    for window, rows in history.replay():
        samples, bounds = window.similar(history.times[rows], history.forecast[rows])
        local = (LocalErrors.of(errors.elements, each, bounds[:, i]) for i, each in enumerate(samples))
        margins = np.array([fitted(ambiguity, each).margins(each, totals, epsilon) for each in local])
        band[rows] = outward * np.minimum(margins, outward * total.range_of(bounds))
    return band
