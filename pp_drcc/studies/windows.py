"""Runs of consecutive errors from a history, which show how errors persist."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.adapter.horizon import NetPeriod
from pp_drcc.adapter.plant_limits import capped_samples
from pp_drcc.core.horizon.error_paths import Windows, set_for_windows
from pp_drcc.studies.cases import Chunk, Errors
from pp_drcc.uncertainty.adaptive import AdaptiveErrors
from pp_drcc.uncertainty.conditional import ConditionalErrors
from pp_drcc.uncertainty.errors import ForecastErrors, LocalErrors
from pp_drcc.uncertainty.sets.ambiguity import required_samples
from pp_drcc.validation import Floats, Ints

_FEWEST_RUNS = 30
_MOST_ENTRIES = 4_000_000


def history_windows(
    chunk: Chunk, periods: list[NetPeriod], start: pd.Timestamp, step: pd.Timedelta, *, is_led: bool
) -> Windows | None:
    """`periods` begin with the one before the horizon or, unless `is_led`, with its first once more."""
    errors = chunk.errors
    if errors is None or isinstance(errors, LocalErrors):
        return None
    ambiguity = set_for_windows(chunk.options.get("ambiguity"), len(errors.elements))
    if ambiguity is None or (isinstance(errors, ForecastErrors) and errors.samples is None):
        return None
    length = len(periods) - (not is_led)
    count, run_at = _runs(errors, start, length, step)
    if count < max(_FEWEST_RUNS, length):
        warnings.warn(
            f"The history has only {count} unbroken runs of {length} times at the profiles' step. So "
            "errors are taken to persist in the worst way for energy and ramps. Give more at that step.",
            stacklevel=2,
        )
        return None

    def at(position: int) -> Floats:
        period = periods[position]
        return capped_samples(period.net, period.model.uncertain, run_at(max(position - (not is_led), 0)))

    return Windows(
        at, ambiguity, are_own=isinstance(errors, ForecastErrors) and chunk.plant_scale in (None, 1)
    )


def persistence(errors: Errors) -> list[Any]:
    """What the runs depend on beyond the errors' own fingerprint: the order and the times of the rows."""
    if isinstance(errors, ConditionalErrors):
        return [errors._pooled.samples, errors._pooled._times]
    return [errors._times] if isinstance(errors, ForecastErrors) else []


def _runs(
    errors: ForecastErrors | ConditionalErrors | AdaptiveErrors,
    start: pd.Timestamp,
    length: int,
    step: pd.Timedelta,
) -> tuple[int, Callable[[int], Floats]]:
    if isinstance(errors, AdaptiveErrors):
        stamps, samples = errors._known(start)
    else:
        history = errors._pooled if isinstance(errors, ConditionalErrors) else errors
        samples, times = required_samples(history, "A run of errors"), history._times
        # A history without times is taken to have the profiles' step.
        stamps = step.value * np.arange(len(samples)) if times is None else times.as_unit("ns").asi8
    rows = _run_rows(stamps, length, step)
    return len(rows), lambda position: samples[rows[:, position]]


def _run_rows(stamps: Ints, length: int, step: pd.Timedelta) -> Ints:
    stamps, rows = np.unique(stamps, return_index=True)
    starts = np.linspace(0, len(stamps) - 1, min(len(stamps), _MOST_ENTRIES // length)).round().astype(int)
    wanted = stamps[starts, None] + step.value * np.arange(length)
    found = stamps.searchsorted(wanted).clip(max=len(stamps) - 1)
    return rows[found[(stamps[found] == wanted).all(axis=1)]]
