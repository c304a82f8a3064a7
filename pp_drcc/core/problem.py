"""The optimisation's input and its decision, as arrays.

Power is injection in MW. An array with a leading axis of two holds up, then down: more or less
injection for a unit, forward or backward for a monitored quantity.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pp_drcc.core.columns import sums
from pp_drcc.core.network.base import Network
from pp_drcc.core.network.outages import Outages
from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet
from pp_drcc.uncertainty.sets.moment_sets import Moments
from pp_drcc.validation import Bools, Floats, Ints

SIGN = np.array([1.0, -1.0])
"""Up and down."""

NO_ERRORS = ForecastErrors((), np.zeros(0), np.zeros((0, 0)))


@dataclass(frozen=True)
class Costs:
    """A unit pays quadratic p² + linear p, plus the largest of its lines slope p + intercept, if any."""

    quadratic: Floats
    linear: Floats
    line_unit: Ints
    line_slope: Floats
    line_intercept: Floats
    constant: float

    def of(self, p: Floats) -> Floats:
        """Each unit's cost, without the constant."""
        piecewise = np.zeros(len(p))
        piecewise[self.line_unit] = -np.inf
        np.maximum.at(piecewise, self.line_unit, self.line_slope * p[self.line_unit] + self.line_intercept)
        return (self.quadratic * p + self.linear) * p + piecewise

    def slope(self, p: Floats, side: float | Floats) -> Floats:
        """Each unit's marginal cost just above p (side 1) or just below it (side -1)."""
        slopes = 2 * self.quadratic * p + self.linear
        if not len(self.line_unit):
            return slopes
        heights = self.line_slope * (p + 1e-7 * side)[self.line_unit] + self.line_intercept
        order = np.lexsort((heights, self.line_unit))
        unit = self.line_unit[order]
        highest = order[unit != np.append(unit[1:], -1)]
        slopes[self.line_unit[highest]] += self.line_slope[highest]
        return slopes


@dataclass(frozen=True)
class Links:
    """DC lines, each a pair of units. The receiving end gets `efficiency * sent - loss_mw`."""

    ends: Ints
    """The units at the from end and at the to end."""
    efficiency: Floats
    loss_mw: Floats
    sender: Ints
    """Which end sends: 0, 1, or -1 while that is open."""

    def waste(self, p: Floats) -> Floats:
        """The loss beyond the true one, if the from end sends and if the to end does."""
        return -self.efficiency * p[self.ends] - self.loss_mw - p[self.ends[::-1]]


@dataclass(frozen=True)
class Units:
    bus: Ints
    lower: Floats
    upper: Floats
    costs: Costs
    reserve_price: Floats
    reserve_limit: Floats
    links: Links

    def __len__(self) -> int:
        return len(self.bus)

    @cached_property
    def bounds(self) -> Floats:
        """The limits as bounds on +p and -p."""
        return np.array([self.upper, -self.lower])

    @cached_property
    def is_link_end(self) -> Bools:
        ends = np.zeros(len(self), dtype=bool)
        ends[self.links.ends] = True
        return ends


@dataclass(frozen=True)
class Epsilons:
    """The violation probability of every chance constraint, up and down."""

    reserve: Floats
    """By island, as is `unit`."""
    unit: Floats
    quantity: Floats


@dataclass(frozen=True)
class Policy:
    """The paper's P_G and d_G: a unit injects `p - participation * (its island's total error)`."""

    p: Floats
    participation: Floats


@dataclass(frozen=True, eq=False)
class System:
    """The physical side of a problem: all that a replay of errors needs."""

    network: Network
    units: Units
    fixed_injection: Floats
    rating: Floats
    """Of each of the network's quantities; infinite where there is no limit."""
    outages: Outages
    emergency_factor: float
    error_bus: Ints
    error_sign: Floats
    """1 where a positive error injects more, -1 where it consumes more."""

    @cached_property
    def unit_island(self) -> Ints:
        return self.network.island[self.units.bus]

    @cached_property
    def ratings(self) -> Floats:
        """Each quantity's normal and emergency rating in turn."""
        return np.outer(self.rating, [1, self.emergency_factor]).ravel()

    @cached_property
    def demand(self) -> Floats:
        return -sums(self.network.island, self.fixed_injection, self.network.n_islands)

    @cached_property
    def totals(self) -> Floats:
        """A row per island that sums its errors to its surplus."""
        return (
            self.network.island[self.error_bus] == np.arange(self.network.n_islands)[:, None]
        ) * self.error_sign

    @cached_property
    def is_uncertain(self) -> Bools:
        """Whether each island has errors to balance."""
        return np.any(self.totals, axis=1)

    @cached_property
    def error_factors(self) -> Floats:
        """w: each quantity's change per MW of each error, if the reference bus absorbed it."""
        factors = self.network.bus_factors(self.error_bus)
        factors *= self.error_sign
        return factors

    @cached_property
    def can_balance(self) -> Bools:
        units = self.units
        able = (units.reserve_limit > 0).any(axis=0) & (units.upper > units.lower)
        # An island without any such unit still needs factors; its limits then show what is missing.
        helpless = self.by_island(able) == 0
        return (able | helpless[self.unit_island]) & ~units.is_link_end & self.is_uncertain[self.unit_island]

    @cached_property
    def power_scale(self) -> float:
        """A size in MW that makes the solver's numbers about 1."""
        total = np.abs(self.fixed_injection).sum()
        return float(np.clip(total / 10, 1e-3, 100)) if total > 0 else 1.0

    @property
    def n_decisions(self) -> int:
        """Set-points and factors, less one of each per island for its balance, plus its two reserves."""
        set_points = np.count_nonzero(self.units.upper > self.units.lower) - len(self.units.links.sender)
        return max(
            1, int(set_points - self.network.n_islands + self.can_balance.sum() + self.is_uncertain.sum())
        )

    def by_island(self, per_unit: np.ndarray) -> Floats:
        return sums(self.unit_island, per_unit, self.network.n_islands)

    def by_bus(self, per_unit: Floats) -> Floats:
        return sums(self.units.bus, per_unit, self.network.n_buses)

    def values(self, p: Floats) -> Floats:
        """Each quantity at the forecast."""
        return self.network.values(self.fixed_injection + self.by_bus(p))

    def beta(self, participation: Floats) -> Floats:
        """Each quantity's change per MW that the units inject by their participation factors."""
        return self.network.transfer(self.by_bus(participation))

    def response(self, participation: Floats, errors: Floats) -> Floats:
        """What each unit adds to its set-point, for each row of errors."""
        return -(errors @ self.totals.T)[:, self.unit_island] * participation

    def error_rows(self, beta: Floats, quantities: Ints | slice) -> Floats:
        """a = w - beta 1: each quantity's change per MW of each error, under the policy."""
        return self.error_factors[quantities] - beta[quantities, None] * self.totals_of(quantities)

    def totals_of(self, quantities: Ints | slice) -> Floats:
        """The row of `totals` for each quantity's island."""
        return self.totals[self.network.quantity_island[quantities]]


@dataclass(frozen=True, eq=False)
class Problem:
    system: System
    errors: ForecastErrors
    ambiguity: AmbiguitySet
    epsilons: Epsilons

    def total_margins(self, epsilon: Floats) -> Floats:
        """What the units of each island must be ready to add, and to shed. A bias can make it negative."""
        return self.ambiguity._total_margins(self.errors, self._total_rows, epsilon.ravel()).reshape(2, -1)

    @cached_property
    def _total_rows(self) -> Floats:
        return np.concatenate([-self.system.totals, self.system.totals])

    @cached_property
    def reserve_need(self) -> Floats:
        """Each unit's reserve per unit of participation."""
        return self.total_margins(self.epsilons.reserve).clip(min=0)[:, self.system.unit_island]

    @cached_property
    def room_need(self) -> Floats:
        """The distance that each unit keeps from its limits, per unit of participation."""
        if np.array_equal(self.epsilons.unit, self.epsilons.reserve):
            return self.reserve_need
        return self.total_margins(self.epsilons.unit).clip(min=0)[:, self.system.unit_island]

    @cached_property
    def steepest_margin(self) -> Floats:
        """For each quantity, a bound on how much its margins change per unit of its beta."""
        strictest = np.full(len(self._total_rows), self.epsilons.quantity.min(initial=0.25))
        margins = self.ambiguity._bounds(self.errors, self._total_rows, strictest)
        return margins.reshape(2, -1).max(axis=0)[self.system.network.quantity_island]

    @cached_property
    def participation_cost(self) -> Floats:
        return (self.system.units.reserve_price * self.reserve_need).sum(axis=0)

    @cached_property
    def price_scale(self) -> float:
        """A typical price per MW."""
        units = self.system.units
        slopes = np.abs(units.costs.slope(np.clip(self.system.power_scale, units.lower, units.upper), 1))
        return float(slopes[slopes > 0].mean()) if slopes.any() else 1.0

    def generation_cost(self, policy: Policy) -> float:
        costs = self.system.units.costs
        return float(costs.of(policy.p).sum() + costs.constant)

    def reserve_cost(self, policy: Policy) -> float:
        return float(self.participation_cost @ policy.participation)

    def cost(self, policy: Policy) -> float:
        return self.generation_cost(policy) + self.reserve_cost(policy)

    def with_units(self, **changes: Any) -> Problem:
        return replace(self, system=replace(self.system, units=replace(self.system.units, **changes)))

    def with_senders(self, sender: Ints) -> Problem:
        return self.with_units(links=replace(self.system.units.links, sender=sender))

    def without_uncertainty(self) -> Problem:
        system = replace(self.system, error_bus=np.zeros(0, dtype=int), error_sign=np.zeros(0))
        return replace(self, system=system, errors=NO_ERRORS, ambiguity=Moments())
