"""How a program sees a linear network: a balance for each island, and an equation for each watched quantity.

A period holds two such blocks. One leads from set-points to values at the forecast, and the other from
participation factors to betas.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from pp_drcc.core.columns import sums
from pp_drcc.core.limits import Limits, combine
from pp_drcc.core.network.grid import Grid
from pp_drcc.core.network.reduction import reduced
from pp_drcc.core.problem import System
from pp_drcc.core.program import Answer, Linear, Program, Variables
from pp_drcc.validation import Floats, Ints

Factors: TypeAlias = Floats | sparse.csr_array


@dataclass(frozen=True, eq=False)
class Watched:
    """Quantities that enter the program together, each a weighted sum of the network's own."""

    system: System
    terms: Ints
    weights: Floats

    @classmethod
    def of(cls, system: System, limits: Limits) -> Watched:
        return cls(system, *system.outages.terms(limits.quantity, limits.outage))

    @cached_property
    def factors(self) -> Floats:
        """Their shift factors at every unit."""
        factors = self.system.network.factors(self.terms, self.weights, self.system.units.bus)
        factors[np.abs(factors) < 1e-12] = 0
        return factors


class NetworkBlock(ABC):
    """Injections and quantities are in the program's units."""

    @abstractmethod
    def connect(self, units: Ints, injections: Variables, before: Floats) -> None:
        """From now on these units inject variables, in place of what they did `before`."""

    @abstractmethod
    def watch(self, watched: Watched, variables: Variables) -> None:
        """Make `variables` equal to these quantities."""

    @abstractmethod
    def prices(self, answer: Answer) -> Floats:
        """The objective's change per unit more of demand at each bus."""


class _LinearBlock(NetworkBlock):
    def __init__(self, program: Program, system: System, injection: Floats, values: Floats) -> None:
        """Until units are connected, each bus has its `injection`, and the quantities have their `values`."""
        self.program, self.system, self.values, network = program, system, values, system.network
        self.injections, self.before = Variables.absent(len(system.units)), np.zeros(len(system.units))
        self.balance = program.equal(Linear(), -sums(network.island, injection, network.n_islands))
        self._watched: list[tuple[Watched, Ints]] = []
        self._tied: list[tuple[Ints, Factors]] = []

    def connect(self, units: Ints, injections: Variables, before: Floats) -> None:
        self.injections.put(units, injections)
        self.before[units] = before
        island = self.system.unit_island[units]
        self.program.extend(self.balance, injections.times(rows=island))
        self.program.shift(self.balance, sums(island, before, len(self.balance)))
        for rows, factors in self._tied:
            own = factors[:, units]
            self.program.extend(rows, injections.weighted_by(own))
            self.program.shift(rows, own @ before)

    def _tie(self, factors: Factors, others: Linear, constant: Floats) -> Ints:
        """factors @ (the change of every unit's injection) + others = constant"""
        units = np.flatnonzero(self.injections.exist)
        moved = self.injections[units].weighted_by(factors[:, units])
        self._tied.append((self.program.equal(moved + others, constant + factors @ self.before), factors))
        return self._tied[-1][0]

    def _define(self, watched: Watched, factors: Factors, others: Linear) -> None:
        values = combine(self.values, watched.terms, watched.weights)
        self._watched.append((watched, self._tie(factors, others, -values)))

    def prices(self, answer: Answer) -> Floats:
        network = self.system.network
        on_quantities = np.zeros(len(self.values))
        for watched, rows in self._watched:
            np.add.at(on_quantities, watched.terms, watched.weights * answer.dual(rows)[:, None])
        return answer.dual(self.balance)[network.island] + network.weighted_factors(on_quantities)


class ShiftFactors(_LinearBlock):
    """A dense row for each watched quantity. It suits any network, and is the quickest while few bind."""

    def watch(self, watched: Watched, variables: Variables) -> None:
        self._define(watched, watched.factors, -variables.times())

    def rewatch(self, watched: Watched, variables: Variables) -> tuple[Ints, Ints]:
        """Watch these alone from now on, on their system's network. Returns the old rows and the new ones."""
        old = np.concatenate([np.zeros(0, dtype=int), *(rows for _, rows in self._watched)])
        self.program.remove(old)
        self.system, self._watched, self._tied = watched.system, [], []
        self.watch(watched, variables)
        return old, self._watched[0][1]


class Angles(_LinearBlock):
    """A DC grid by the angles of its main buses: more rows, but short ones. It pays when many limits bind."""

    def __init__(self, program: Program, system: System, injection: Floats, values: Floats) -> None:
        super().__init__(program, system, injection, values)
        assert isinstance(system.network, Grid)
        grid, buses = reduced(system.network), system.units.bus
        self.by_angle, self.by_unit = grid.by_angle, grid.by_injection[:, buses]
        count = grid.susceptance.shape[0]
        self.angles = program.variables(count)
        self._tie(grid.gathering[:, buses], -self.angles.weighted_by(grid.susceptance), np.zeros(count))

    def watch(self, watched: Watched, variables: Variables) -> None:
        count, width = watched.terms.shape
        layout = watched.weights.ravel(), watched.terms.ravel(), width * np.arange(count + 1)
        summing = sparse.csr_array(layout, shape=(count, len(self.values)))
        through_angles = self.angles.weighted_by(summing @ self.by_angle)
        self._define(watched, summing @ self.by_unit, through_angles - variables.times())
