"""A study cut into horizons. Each begins in the state that the one before has left."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.adapter.elements import resolve
from pp_drcc.adapter.linked_units import check_ramps_can_follow, check_states_of_charge, read_linked_rows
from pp_drcc.core.solvers.integer import takes_integers
from pp_drcc.studies.case_inputs import CaseInputs, whole_columns
from pp_drcc.studies.cases import Chunk, Plan
from pp_drcc.studies.records import Arrays
from pp_drcc.validation import Floats, InputError, duration, number

HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class Rolling:
    step: pd.Timedelta
    n_kept: int
    """The periods of a horizon, as `n_ahead` are those of its look-ahead."""
    n_ahead: int
    mip_gap: float


@dataclass(frozen=True)
class Task:
    """One horizon. The chunk's profiles also hold `n_earlier` times before its cases, and the look-ahead."""

    chunk: Chunk
    n_earlier: int
    rolling: Rolling
    state: Arrays

    @property
    def times(self) -> pd.DatetimeIndex:
        return next(iter(self.chunk.profiles.values())).index


def checked_rolling(planned: Plan, horizon: Any, lookahead: Any, mip_gap: Any) -> Rolling:
    times = planned.axes[-1]
    if not planned.profiles or not isinstance(times, pd.DatetimeIndex):
        raise InputError("horizon needs profiles indexed by time. Give them an index from pd.date_range.")
    if planned.options.get("joint") or any(planned.sweep.get("joint", ())):
        raise InputError("joint=True shares epsilon within one period only. Leave out joint or horizon.")
    if (gap := number("mip_gap", mip_gap, at_least=0)) >= 1:
        raise InputError(f"mip_gap is a fraction below 1; for {gap:g}%, write {gap / 100:g}.")
    kept, ahead = (
        duration("horizon", horizon),
        duration("lookahead", "0h" if lookahead is None else lookahead),
    )
    if not kept:
        raise InputError('horizon must be longer than 0, such as "24h".')
    step = _even_step(times) if len(times) > 1 else min(kept, _lone_step(times))
    for name, length in (("horizon", kept), ("lookahead", ahead)):
        if length % step:
            raise InputError(
                f"{name} must be a multiple of the profiles' step of {_minutes(step)}, "
                f"not {_minutes(length)}."
            )
    rolling = Rolling(step, kept // step, ahead // step, gap)
    if planned.change is None:
        _check_net(planned, rolling)
    return rolling


def _even_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    steps = pd.Series(times[1:] - times[:-1])
    if (steps <= pd.Timedelta(0)).any():
        at = int((steps <= pd.Timedelta(0)).argmax())
        raise InputError(
            f"The profiles go back from {times[at]} to {times[at + 1]}. Sort them with sort_index()."
        )
    step = steps.mode().min()
    if (steps != step).any():
        at = int((steps != step).argmax())
        zone = "" if times.tz else " If the clocks change there, give the index its time zone."
        raise InputError(
            f"horizon needs evenly spaced times, but {times[at + 1]} comes {_minutes(steps[at])} after "
            f"{times[at]}, not {_minutes(step)}. Fill the gap, or resample the profiles.{zone}"
        )
    return step


def _lone_step(times: pd.DatetimeIndex) -> pd.Timedelta:
    return pd.Timedelta(times.freq) if isinstance(times.freq, pd.offsets.Tick) else HOUR


def _minutes(length: pd.Timedelta) -> str:
    return f"{length.total_seconds() / 60:g} min"


def _check_net(planned: Plan, rolling: Rolling) -> None:
    """Refuse at once what would fail every horizon, or one far ahead."""
    net, times = planned.net, planned.axes[-1]
    first = next(replace(planned, chunk_size=1).chunks(set()))
    uncertain = [] if first.errors is None else resolve(net, first.errors.elements)
    rows = read_linked_rows(CaseInputs(first).net_at(0), uncertain)
    check_states_of_charge(rows, is_initial=np.ones(len(rows), dtype=bool))
    if rows.committable.any():
        check_can_commit(planned.options)

    def over_time(et: str, column: str) -> Floats:
        profile = planned.profiles.get((et, column))
        if profile is None:
            return np.broadcast_to(as_numbers(net[et][column].to_numpy()), (len(times), len(net[et])))
        return as_numbers(whole_columns(net[et][column], profile))

    check_ramps_can_follow(net, over_time, times, rolling.step / HOUR)


def check_can_commit(options: dict[str, Any]) -> None:
    if options.get("ac"):
        raise InputError(
            "Commitment is not available with ac=True. Commit the units in a DC study, then set "
            "committable=False and give its column `on` as a profile of in_service."
        )
    if isinstance(solver := options.get("solver"), str) and not takes_integers(solver):
        raise InputError(f"{solver} takes no integer variables, which commitment needs. Leave out solver=.")


def as_numbers(values: np.ndarray) -> Floats:
    """Blanks and text become NaN. Reading the net refuses the text where it matters."""
    if values.dtype.kind in "fiub":
        return values.astype(float)
    numbers = pd.to_numeric(pd.Series(values.ravel()), errors="coerce")
    return numbers.to_numpy(float, na_value=np.nan).reshape(values.shape)


def waves(planned: Plan, rolling: Rolling, store: Any) -> Iterator[Iterator[Task]]:
    """The first horizon of every point of the sweep, then the second, and so on. Save each in turn."""
    points = list(replace(planned, chunk_size=planned.n_times).chunks(set()))
    n_horizons, kept = math.ceil(planned.n_times / rolling.n_kept), usable(planned, store.done())

    def task(point: Chunk, position: int) -> Task:
        number, start = point.number * n_horizons + position, position * rolling.n_kept
        n_earlier = min(start, 1)
        rows = slice(start - n_earlier, start + rolling.n_kept + rolling.n_ahead)
        chunk = replace(
            point,
            number=number,
            first_case=point.first_case + start,
            size=min(rolling.n_kept, planned.n_times - start),
            profiles={key: table.iloc[rows] for key, table in point.profiles.items()},
            realised=None if point.realised is None else point.realised.iloc[rows],
        )
        return Task(chunk, n_earlier, rolling, store.table(number - 1, "state") if position else {})

    for position in range(n_horizons):
        if missing := [point for point in points if point.number * n_horizons + position not in kept]:
            yield (task(point, position) for point in missing)


def usable(planned: Plan, done: set[int]) -> set[int]:
    """The saved horizons that follow no missing one, whose new state they might not fit."""
    n_horizons, kept = math.ceil(planned.n_times / planned.chunk_size), set()
    for each in sorted(done):
        if each % n_horizons == 0 or each - 1 in kept:
            kept.add(each)
    return kept
