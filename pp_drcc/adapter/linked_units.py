"""The columns that tie a unit's periods together: stored energy, ramps and commitment."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_drcc.adapter.elements import SIGNS, UNIT_TABLES, dispatched_rows
from pp_drcc.adapter.table import Table
from pp_drcc.adapter.units import NO_LIMIT_MW
from pp_drcc.core.columns import Columns
from pp_drcc.validation import Bools, Floats, InputError, Ints

Key = tuple[str, int]
RAMP_COLUMNS = ("ramp_up_mw_per_h", "ramp_down_mw_per_h")


@dataclass(frozen=True)
class LinkedRows(Columns):
    """Of one net. Arrays of two columns hold up, then down; for efficiency, charging, then discharging."""

    et: np.ndarray
    element: Ints
    ramp_mw_per_h: Floats
    committable: Bools
    initially_on: Bools
    least_hours: Floats
    start_up_cost: Floats
    no_load_cost: Floats
    constant_cost: Floats
    """Its cp0_eur, which a single solve pays in any case."""
    bounds_mwh: Floats
    """On +energy and -energy; infinite unless it is a store in service."""
    efficiency: Floats
    initial_mwh: Floats
    final_mwh: Floats

    @property
    def keys(self) -> list[Key]:
        return list(zip(self.et.tolist(), self.element.tolist(), strict=True))

    @classmethod
    def unlinked(cls, count: int) -> LinkedRows:
        zero, nan, never, pair = (
            np.zeros(count),
            np.full(count, np.nan),
            np.zeros(count, bool),
            np.ones((count, 2)),
        )
        names = np.full(count, ""), np.zeros(count, dtype=int)
        return cls(
            *names, np.inf * pair, never, ~never, 0 * pair, zero, zero, zero, np.inf * pair, pair, nan, nan
        )


def read_linked_rows(net: Any, uncertain: Sequence[Key]) -> LinkedRows:
    """Units out of service are among them, since their state goes on."""
    parts = [LinkedRows.unlinked(0)]
    for et in UNIT_TABLES:
        table = Table(net, et)
        if table.size and (
            et == "storage" or any(name in table.frame for name in (*RAMP_COLUMNS, "committable"))
        ):
            is_uncertain = np.isin(table.labels, [index for kind, index in uncertain if kind == et])
            parts.append(_linked_rows(net, table, is_uncertain))
    return LinkedRows.join(parts)


def _linked_rows(net: Any, table: Table, is_uncertain: Bools) -> LinkedRows:
    dispatched, committable = dispatched_rows(table), table.flags("committable", False)
    is_store = dispatched & (table.et == "storage")
    ramps = np.column_stack([table.not_negative(name, np.inf) for name in RAMP_COLUMNS])
    mend = "Set controllable=True and give its limits, or committable=False."
    table.refuse(
        committable & ~dispatched & (table.numbers("p_mw", 0.0) != 0), "is committable but fixed", mend
    )
    committable &= dispatched
    table.refuse(
        committable & is_uncertain, "is committable and has forecast errors", "Set committable=False."
    )
    table.refuse(is_store & is_uncertain, "is dispatched and has forecast errors", "Set controllable=False.")

    in_service = table.used
    found: dict[str, Any] = {"et": np.full(table.size, table.et), "element": table.labels}
    if committable.any():
        table.used = in_service & committable
        found |= _commitment(net, table, committable)
    if is_store.any():
        table.used = in_service & is_store
        found |= _storage(table)
    rows = replace(LinkedRows.unlinked(table.size), ramp_mw_per_h=ramps, **found)
    return rows[committable | is_store | (dispatched & np.isfinite(ramps).any(axis=1))]


def _commitment(net: Any, table: Table, committable: Bools) -> dict[str, np.ndarray]:
    for name in ("min_p_mw", "max_p_mw"):
        is_missing = np.abs(table.numbers(name, np.inf)) >= NO_LIMIT_MW
        table.refuse(is_missing, f"is committable but has no {name}", "Give its range while it is on.")
    values = {name: table.not_negative(name, 0.0) for name in ("min_up_h", "min_down_h", "start_up_cost")}
    values["no_load_cost"] = table.numbers("no_load_cost", 0.0)
    for name, each in values.items():
        table.refuse(np.isinf(each), f"has an infinite {name}", "Give a finite number.")
    return {
        "committable": committable,
        "initially_on": table.flags("initially_on", True) | ~committable,
        "least_hours": np.where(committable, [values["min_up_h"], values["min_down_h"]], 0.0).T,
        "start_up_cost": np.where(table.used, values["start_up_cost"], 0.0),
        "no_load_cost": np.where(table.used, values["no_load_cost"], 0.0),
        "constant_cost": np.where(table.used, _constant_costs(net, table), 0.0),
    }


def _constant_costs(net: Any, table: Table) -> Floats:
    constants = np.zeros(table.size)
    for costs in (Table(net, "poly_cost"), Table(net, "pwl_cost")):
        if costs.size and "cp0_eur" in costs.frame:
            rows = table.index.get_indexer(costs.raw("element").astype(int))
            own = (costs.raw("et") == table.et) & (rows >= 0)
            if "power_type" in costs.frame:
                own &= costs.raw("power_type") != "q"
            np.add.at(constants, rows[own], costs.numbers("cp0_eur", 0.0)[own])
    return constants


def _storage(table: Table) -> dict[str, np.ndarray]:
    most, least = table.not_negative("max_e_mwh", np.inf), table.not_negative("min_e_mwh", 0.0)
    table.refuse(np.isinf(most), "has no max_e_mwh", "Give its capacity.")
    table.refuse(least > most, "has min_e_mwh above max_e_mwh", "Correct one of them.")
    efficiency = np.array([table.numbers(f"{way}_efficiency", 1.0) for way in ("charge", "discharge")])
    for way, each in zip(("charge", "discharge"), efficiency, strict=True):
        wrong = table.used & ((each <= 0) | (each > 1))
        if wrong.any():
            value = each[wrong][0]
            hint = f" For {value:g}%, write {value / 100:g}." if 1 < value <= 100 else ""
            table.refuse(
                wrong, f"has a {way}_efficiency of {value:g}", f"Give a fraction above 0, up to 1.{hint}"
            )
    capacity = np.where(table.used, most, np.nan)
    return {
        "bounds_mwh": np.where(table.used, [most, -least], np.inf).T,
        "efficiency": np.where(table.used, efficiency, 1.0).T,
        "initial_mwh": table.numbers("soc_percent", np.nan) / 100 * capacity,
        "final_mwh": table.numbers("final_soc_percent", np.nan) / 100 * capacity,
    }


def check_states_of_charge(rows: LinkedRows, *, is_initial: Bools) -> None:
    """`is_initial` marks the stores that begin at their `soc_percent`, not where a horizon left them."""
    most, least = rows.bounds_mwh[:, 0], -rows.bounds_mwh[:, 1]
    for row in np.flatnonzero(np.isfinite(most)):
        name, energies = f"storage {rows.element[row]}", {"final_soc_percent": rows.final_mwh[row]}
        if is_initial[row]:
            if np.isnan(rows.initial_mwh[row]):
                raise InputError(
                    f"{name} has no soc_percent. Give its state of charge at the start, from 0 to 100."
                )
            energies["soc_percent"] = rows.initial_mwh[row]
        for column, energy in energies.items():
            if energy > most[row] * (1 + 1e-9) or energy < least[row] * (1 - 1e-9):
                lowest = 100 * least[row] / most[row]
                raise InputError(
                    f"{name} has a {column} of {100 * energy / most[row]:g}, outside the range that "
                    f"min_e_mwh and max_e_mwh leave. Give a value from {lowest:g} to 100."
                )


def check_ramps_can_follow(
    net: Any, over_time: Callable[[str, str], Floats], times: Sequence[Any], step_h: float
) -> None:
    """Refuse limits or fixed set-points that move faster than a unit can.

    `over_time(et, column)` gives one of the net's columns with a row for each time.
    """
    for et in UNIT_TABLES:
        if not len(net[et]) or not any(name in net[et] for name in RAMP_COLUMNS):
            continue

        def column(name: str, default: float, et: str = et) -> Floats:
            values = over_time(et, name) if name in net[et] else np.full((len(times), len(net[et])), np.nan)
            return np.where(np.isnan(values), default, values)

        is_fixed = (column("controllable", et == "gen") == 0) & (et != "ext_grid")
        set_point = column("p_mw", 0) * column("scaling", 1)
        lowest = np.where(is_fixed, set_point, column("min_p_mw", -np.inf))
        highest = np.where(is_fixed, set_point, column("max_p_mw", np.inf))
        runs = (column("in_service", 1) == 1) & (column("committable", 0) == 0)
        forced = (lowest[1:] - highest[:-1], lowest[:-1] - highest[1:])[:: int(SIGNS[et])]
        for name, change in zip(RAMP_COLUMNS, forced, strict=True):
            rate = column(name, np.inf)[1:]
            if (too_fast := runs[1:] & runs[:-1] & (change / step_h > rate + 1e-6)).any():
                at = time, row = tuple(np.argwhere(too_fast)[0])
                raise InputError(
                    f"{et} {net[et].index[row]} must move by {change[at]:g} MW at {times[time + 1]}, but its "
                    f"{name} is {rate[at]:g}. Raise that to {change[at] / step_h:g}, or smooth the profile."
                )
