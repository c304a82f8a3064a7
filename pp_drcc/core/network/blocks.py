"""How a program sees a linear network: a balance for each island, and an equation for each watched quantity.

A period holds two such blocks. One leads from set-points to values at the forecast, and the other from
participation factors to betas.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_drcc.core.columns import sums
from pp_drcc.core.limits import Limits, combine
from pp_drcc.core.network.grid import Grid
from pp_drcc.core.problem import System
from pp_drcc.core.program import ABSENT, Answer, Linear, Program, Variables
from pp_drcc.validation import Floats, Ints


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
    def __init__(self, program: Program, system: System, injection: Floats) -> None:
        """`injection` is what each bus injects until units are connected."""
        self.program, self.system, network = program, system, system.network
        self.balance = program.equal(Linear(), -sums(network.island, injection, network.n_islands))
        self.watched: list[tuple[Watched, Ints]] = []

    def connect(self, units: Ints, injections: Variables, before: Floats) -> None:
        island = self.system.unit_island[units]
        self.program.extend(self.balance, injections.times(rows=island))
        self.program.shift(self.balance, sums(island, before, len(self.balance)))

    def prices(self, answer: Answer) -> Floats:
        network = self.system.network
        on_quantities = np.zeros(len(network.quantity_island))
        for watched, rows in self.watched:
            np.add.at(on_quantities, watched.terms, watched.weights * answer.dual(rows)[:, None])
        return answer.dual(self.balance)[network.island] + network.weighted_factors(on_quantities)


class ShiftFactors(_LinearBlock):
    """A dense row for each watched quantity. It suits any network, and is the quickest while few bind."""

    def __init__(self, program: Program, system: System, injection: Floats, values: Floats) -> None:
        """`values` are the quantities at `injection`."""
        super().__init__(program, system, injection)
        self.values = values
        self.injections, self.before = Variables.absent(len(system.units)), np.zeros(len(system.units))

    def connect(self, units: Ints, injections: Variables, before: Floats) -> None:
        super().connect(units, injections, before)
        self.injections.put(units, injections)
        self.before[units] = before
        for watched, rows in self.watched:
            self.program.extend(rows, injections.weighted_by(watched.factors[:, units]))
            self.program.shift(rows, watched.factors[:, units] @ before)

    def watch(self, watched: Watched, variables: Variables) -> None:
        units = np.flatnonzero(self.injections.exist)
        moved = self.injections[units].weighted_by(watched.factors[:, units])
        others = combine(self.values, watched.terms, watched.weights) - watched.factors @ self.before
        self.watched.append((watched, self.program.equal(moved - variables.times(), -others)))


class Angles(_LinearBlock):
    """A DC grid by its bus angles: a row for each bus, but all are short. It pays when many limits bind."""

    def __init__(self, program: Program, system: System, injection: Floats, shifted: Floats) -> None:
        """`shifted` are the flows that phase shifts cause at equal angles."""
        super().__init__(program, system, injection)
        assert isinstance(system.network, Grid)
        self.grid, self.shifted = system.network, shifted
        self.susceptance = self.grid.susceptance / np.median(np.abs(self.grid.susceptance))
        buses = np.setdiff1d(np.arange(self.grid.n_buses), self.grid.reference)
        self.angles, self.nodal = Variables.absent(self.grid.n_buses), np.full(self.grid.n_buses, ABSENT)
        self.angles.put(buses, program.variables(len(buses)))
        self.nodal[buses] = program.equal(Linear(), (self.grid.leaving(shifted) - injection)[buses])
        every = np.arange(len(shifted))
        arriving = self._flows(every, 1.0, self.grid.end) - self._flows(every, 1.0, self.grid.start)
        program.extend(self.nodal, arriving)

    def _flows(self, branches: Ints, weights: float | Floats, rows: Ints) -> Linear:
        start, end = self.angles[self.grid.start[branches]], self.angles[self.grid.end[branches]]
        size = weights * self.susceptance[branches]
        return start.times(size, rows) - end.times(size, rows)

    def connect(self, units: Ints, injections: Variables, before: Floats) -> None:
        super().connect(units, injections, before)
        bus, exists = self.system.units.bus[units], self.nodal != ABSENT
        self.program.extend(self.nodal, injections.times(rows=bus))
        self.program.shift(self.nodal[exists], sums(bus, before, len(exists))[exists])

    def watch(self, watched: Watched, variables: Variables) -> None:
        rows = np.indices(watched.terms.shape)[0].ravel()
        flows = self._flows(watched.terms.ravel(), watched.weights.ravel(), rows)
        shifted = combine(self.shifted, watched.terms, watched.weights)
        self.watched.append((watched, self.program.equal(flows - variables.times(), -shifted)))
