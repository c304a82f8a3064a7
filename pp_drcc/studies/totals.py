"""A study's cases, summed over time."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.studies.rolling import HOUR

# The columns of `cases` that are per hour, under the name of their sum over time.
_SUMS = {
    "energy_mwh": "supplied_mw",
    "curtailed_mwh": "curtailed_mw",
    "spilled_mwh": "spilled_mw",
    "losses_mwh": "losses_mw",
    "unsupplied_load_mwh": "unsupplied_load_mw",
    "reserve_up_mwh": "reserve_up_mw",
    "reserve_down_mwh": "reserve_down_mw",
    **{name: name for name in ("total_cost", "generation_cost", "reserve_cost", "start_up_cost")},
    "penalty_cost": "penalty_cost",
}
_ONLY_WHERE_USED = {"spilled_mw", "losses_mw", "start_up_cost"}


def step_hours(times: pd.Index, net: Any = None) -> float | None:
    """The commonest step between the times, or None if they do not tell. SimBench numbers its own."""
    stamps = net.get("profiles") if net is not None else None
    if isinstance(times, pd.DatetimeIndex):
        if len(times) == 1:
            return pd.Timedelta(times.freq) / HOUR if isinstance(times.freq, pd.offsets.Tick) else None
        return float(times.sort_values().to_series().diff().mode().min() / HOUR)
    if isinstance(stamps, dict) and "time" in stamps.get("load", ()) and times.dtype.kind == "i":
        first = pd.to_datetime(stamps["load"]["time"].iloc[:2], dayfirst=True, errors="coerce")
        rows = times.sort_values().to_series().diff().mode().min() if len(times) > 1 else 1
        if len(first) == 2 and first.notna().all():
            return float(rows * ((first.iloc[1] - first.iloc[0]) / HOUR))
    return None


def totals_by_point(
    cases: pd.DataFrame, supplied_mw: pd.Series, axes: list[pd.Index], step_h: float | None
) -> pd.DataFrame:
    """`cases` and `supplied_mw` are indexed by the number of the case."""
    has_times = axes[-1].name == "time"
    swept, n_times = (axes[:-1], len(axes[-1])) if has_times else (axes, 1)
    if step_h is None and has_times:
        warnings.warn(
            "The profiles' index does not say how long a step is, so each counts as one hour. "
            'Say it with totals(step="15min"), or step="1h".',
            stacklevel=3,
        )
    hours = step_h or 1.0
    index = pd.MultiIndex.from_product(swept) if len(swept) > 1 else (swept or [pd.Index(["total"])])[0]
    solved = cases[cases.status == "solved"].assign(supplied_mw=supplied_mw)
    point, points = solved.index.to_numpy(int) // n_times, range(len(index))

    def hours_with(condition: Any) -> np.ndarray:
        return hours * np.bincount(point[np.asarray(condition, dtype=bool)], minlength=len(index))

    solved_hours = hours_with(np.ones(len(solved)))
    table = {"solved_hours": solved_hours, "unsolved_hours": hours * n_times - solved_hours}
    for name, column in _SUMS.items():
        if column in solved or column not in _ONLY_WHERE_USED:
            values = solved.reindex(columns=[column])[column].astype(float)
            # A sum is unknown if any of its cases lacks the figure, as those saved by release 0.1.0 may.
            sums = np.bincount(point, values.to_numpy(), len(index))
            table[name] = np.where(solved_hours > 0, hours * sums, np.nan)
    table["congested_hours"] = hours_with(solved.congested_branches > 0)
    if "binding_voltages" in solved:
        table["voltage_limited_hours"] = hours_with(solved.binding_voltages > 0)
    table["broken_hours"] = hours_with(~solved.limits_held)
    reliability = solved.reindex(columns=["reliability"]).reliability.astype(float)
    table["reliability"] = reliability.groupby(point).mean().reindex(points).to_numpy()
    return pd.DataFrame(table, index)
