"""A horizon's input and the state that it hands on, as arrays.

A *linked* unit is one that stores energy, has a ramp limit or can be switched off. Arrays have an axis for
the periods first and one for the linked units last. An axis of two in between holds up, then down.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_drcc.core.columns import Columns
from pp_drcc.core.horizon.error_paths import ErrorPath
from pp_drcc.core.problem import Policy, Problem
from pp_drcc.core.program import ABSENT
from pp_drcc.validation import Bools, Floats, Ints


@dataclass(frozen=True)
class State(Columns):
    """Of each linked unit at the end of a period."""

    on: Bools
    held_periods: Floats
    """For how long it has been on, or off."""
    p: Floats
    """NaN if it is off or nothing is known, and then no ramp counts from it."""
    participation: Floats
    energy_mwh: Floats


@dataclass(frozen=True)
class Stores:
    """`bounds_mwh` is infinite for a unit that is no store, or is out of service."""

    bounds_mwh: Floats
    """On +energy and -energy."""
    efficiency: Floats
    """Of charging, then of discharging."""
    final_mwh: Floats
    """The least energy at the end; NaN for a unit that is no store."""

    def gain(self, p: Floats) -> Floats:
        """The MW that go into each store while it injects `p`."""
        return np.minimum(-p * self.efficiency[:, 0], -p / self.efficiency[:, 1])


@dataclass(frozen=True)
class Switching:
    """Costs are in money per hour, like a period's own."""

    committable: Bools
    running_cost: Floats
    """Paid while on. The periods' own costs leave it out."""
    start_up_cost: Floats
    """Spread over the period of the start."""
    least_periods: Floats
    """On after a start, and off after a stop. It has no axis for the periods."""


@dataclass(frozen=True, eq=False)
class Horizon:
    problems: list[Problem]
    step_h: float
    unit: Ints
    """Each linked unit's position among a period's units; `ABSENT` while it is out of service."""
    ramp_mw: Floats
    """The most by which its injection may differ from that of the period before."""
    stores: Stores
    switching: Switching
    before: State
    errors: list[ErrorPath]
    """What each linked unit balances."""
    off: Bools
    """Where a unit in service has been switched off."""
    charging: Floats
    """1 where a store may only charge, 0 where it may only discharge, and NaN while that is open."""

    def linked(self, per_unit: list[np.ndarray]) -> Floats:
        """The linked units' values out of each period's, with 0 for those out of service."""
        found = zip(per_unit, self.unit, strict=True)
        return np.array([np.where(unit == ABSENT, 0.0, values[..., unit]) for values, unit in found])

    def policy(self, policies: list[Policy]) -> Policy:
        """The linked units' part of each period's policy."""
        p, d = [each.p for each in policies], [each.participation for each in policies]
        return Policy(self.linked(p), self.linked(d))

    @cached_property
    def on(self) -> Bools:
        return (self.unit != ABSENT) & ~self.off

    @cached_property
    def starts(self) -> Bools:
        return self.on & ~np.vstack([self.before.on, self.on[:-1]])

    @cached_property
    def bounds(self) -> Floats:
        """On +p and -p."""
        return self.linked([each.system.units.bounds for each in self.problems])

    @cached_property
    def room_need(self) -> Floats:
        return self.linked([each.room_need for each in self.problems])

    def energy_mwh(self, p: Floats) -> Floats:
        """At each period's end."""
        return self.before.energy_mwh + self.step_h * np.cumsum(self.stores.gain(p), axis=0)

    def state_after(self, policy: Policy, n_periods: int) -> State:
        on, held, last = self.before.on, self.before.held_periods, n_periods - 1
        for now in self.on[:n_periods]:
            on, held = now, np.where(now == on, held + 1, 1)
        p = np.where(on, policy.p[last], np.nan)
        return State(on, held, p, policy.participation[last], self.energy_mwh(policy.p)[last])

    def committed(self, off: Bools) -> Horizon:
        """With this commitment as a given: each period is an ordinary problem that counts its own costs."""
        fixed, costs = replace(self, off=off), self.switching
        paid = (fixed.on * costs.running_cost + fixed.starts * costs.start_up_cost).sum(axis=1)
        periods = zip(self.problems, self.unit, off, paid, strict=True)
        problems = [_switched_off(problem, unit[is_off], cost) for problem, unit, is_off, cost in periods]
        return replace(fixed, problems=problems)


def _switched_off(problem: Problem, off: Ints, further_cost: float) -> Problem:
    units = problem.system.units
    costs, on = units.costs, ~np.isin(np.arange(len(units)), off)
    kept = on[costs.line_unit]
    return problem.with_units(
        lower=np.where(on, units.lower, 0.0),
        upper=np.where(on, units.upper, 0.0),
        costs=replace(
            costs,
            quadratic=costs.quadratic * on,
            line_unit=costs.line_unit[kept],
            line_slope=costs.line_slope[kept],
            line_intercept=costs.line_intercept[kept],
            constant=costs.constant + further_cost,
        ),
    )
