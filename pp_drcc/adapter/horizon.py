"""Consecutive nets as the core's `Horizon`, and what it breaks in the net's own words."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_drcc.adapter.linked_units import (
    RAMP_COLUMNS,
    Key,
    LinkedRows,
    check_states_of_charge,
    read_linked_rows,
)
from pp_drcc.adapter.model import NetModel
from pp_drcc.core.horizon.error_paths import Windows, error_paths
from pp_drcc.core.horizon.problem import Horizon, State, Stores, Switching
from pp_drcc.core.problem import Problem
from pp_drcc.core.program import ABSENT
from pp_drcc.validation import Floats, Ints

_LIMITS = (*RAMP_COLUMNS, "max_e_mwh", "min_e_mwh", "final energy")


@dataclass(frozen=True)
class NetPeriod:
    net: Any
    model: NetModel
    problem: Problem

    def positions(self, keys: Sequence[Key]) -> Ints:
        """Among the period's units."""
        units = self.model.units
        known = {key: i for i, key in enumerate(zip(units.et.tolist(), units.element.tolist(), strict=True))}
        return np.array([known.get(key, ABSENT) for key in keys], dtype=int)


@dataclass(frozen=True)
class Carried:
    """The state of the linked units that `keys` name."""

    keys: list[Key]
    state: State

    def arrays(self) -> dict[str, np.ndarray]:
        names = (
            np.array([et for et, _ in self.keys], dtype=str),
            np.array([i for _, i in self.keys], dtype=int),
        )
        return {"et": names[0], "element": names[1], **vars(self.state)}

    @classmethod
    def of(cls, arrays: dict[str, np.ndarray]) -> Carried:
        """No arrays stand for a study's start."""
        if not arrays:
            return cls([], State(np.zeros(0, dtype=bool), *np.zeros((4, 0))))
        keys = list(zip(arrays["et"].tolist(), arrays["element"].tolist(), strict=True))
        return cls(keys, State(*(arrays[name] for name in State.__dataclass_fields__)))

    def idled(self, n_periods: int) -> Carried:
        """After periods without a plan: stores keep their energy, and units stay on or off."""
        state = self.state
        held, p = state.held_periods + n_periods, np.full(len(state), np.nan)
        return Carried(self.keys, replace(state, held_periods=held, p=p, participation=np.zeros(len(state))))


def read_horizon(
    earlier: NetPeriod,
    periods: list[NetPeriod],
    step_h: float,
    carried: Carried,
    windows: Callable[[], Windows | None],
) -> tuple[list[Key], Horizon]:
    """`earlier` is the period before them, or their first again. `windows` is called if needed."""
    read = [read_linked_rows(each.net, each.model.uncertain) for each in periods]
    keys = list(dict.fromkeys(carried.keys + [key for each in read for key in each.keys]))
    rows = [_aligned(each, keys) for each in read]
    over_time = LinkedRows(*(np.array([vars(each)[name] for each in rows]) for name in vars(rows[0])))
    unit = np.array([each.positions(keys) for each in (earlier, *periods)])
    is_there = unit[1:] != ABSENT

    # What does not vary is taken from the first period in which the unit is in service.
    first = LinkedRows(
        *(each[is_there.argmax(axis=0), np.arange(len(keys))] for each in vars(over_time).values())
    )
    before = _state_before(first, carried)
    bounds = np.where(is_there[:, None], over_time.bounds_mwh.swapaxes(1, 2), np.inf)
    stores = Stores(bounds, over_time.efficiency.swapaxes(1, 2), _final_energy(over_time, bounds, before))
    committable = over_time.committable & is_there
    constant = committable * over_time.constant_cost
    switching = Switching(
        committable,
        running_cost=constant + committable * over_time.no_load_cost,
        start_up_cost=committable * over_time.start_up_cost / step_h,
        least_periods=np.ceil(first.least_hours.T / step_h - 1e-9),
    )
    problems = [
        _less_constant(each.problem, cost) for each, cost in zip(periods, constant.sum(axis=1), strict=True)
    ]
    needs_windows = np.isfinite(bounds).any() or np.isfinite(over_time.ramp_mw_per_h).any()
    return keys, Horizon(
        problems=problems,
        step_h=step_h,
        unit=unit[1:],
        ramp_mw=step_h * over_time.ramp_mw_per_h.swapaxes(1, 2),
        stores=stores,
        switching=switching,
        before=before,
        errors=error_paths([earlier.problem, *problems], unit, windows() if needs_windows else None),
        off=np.zeros(is_there.shape, dtype=bool),
        charging=np.full(is_there.shape, np.nan),
    )


def _aligned(rows: LinkedRows, keys: list[Key]) -> LinkedRows:
    known = {key: i for i, key in enumerate(rows.keys)}
    return LinkedRows.join([rows, LinkedRows.unlinked(1)])[
        np.array([known.get(key, -1) for key in keys], dtype=int)
    ]


def _state_before(first: LinkedRows, carried: Carried) -> State:
    count, new = len(first) - len(carried.keys), slice(len(carried.keys), None)
    unknown = np.full(count, np.nan)
    begun = State(first.initially_on[new], np.full(count, np.inf), unknown, np.zeros(count), unknown)
    state = State.join([carried.state, begun])
    is_initial = np.isnan(state.energy_mwh)
    check_states_of_charge(first, is_initial=is_initial)
    return replace(state, energy_mwh=np.where(is_initial, first.initial_mwh, state.energy_mwh))


def _final_energy(over_time: LinkedRows, bounds: Floats, before: State) -> Floats:
    """For a store that is in service at some time: what is asked for last, or else what it began with."""
    in_service = np.isfinite(bounds[:, 0])
    last = len(bounds) - 1 - in_service[::-1].argmax(axis=0), np.arange(len(before))
    asked, begun = over_time.final_mwh[last], np.minimum(before.energy_mwh, bounds[:, 0][last])
    return np.where(in_service.any(axis=0), np.where(np.isnan(asked), begun, asked), np.nan)


def _less_constant(problem: Problem, cost: float) -> Problem:
    costs = problem.system.units.costs
    return problem.with_units(costs=replace(costs, constant=costs.constant - cost)) if cost else problem


def linked_limit(keys: Sequence[Key], kind: int, unit: int) -> str:
    """One place in a period's breaches, named as every other limit is."""
    return f"{keys[unit][0]} {keys[unit][1]} ({_LIMITS[kind]})"


def linked_breaches_in_words(keys: Sequence[Key], breaches: Floats, step_h: float) -> list[str]:
    """Of one period."""
    return [
        f"{linked_limit(keys, kind, unit)} by "
        + (f"{mw:.4g} MW" if _LIMITS[kind] in RAMP_COLUMNS else f"{mw * step_h:.4g} MWh")
        for kind, unit, mw in zip(*np.nonzero(breaches), breaches[breaches != 0], strict=True)
    ]
