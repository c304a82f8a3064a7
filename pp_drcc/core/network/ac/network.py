"""The AC network, linearised at an operating point by one factorisation of its Jacobian."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_drcc.core.network.ac.flow import Injections, mismatch
from pp_drcc.core.network.ac.grid import Complexes, stacked
from pp_drcc.core.network.ac.point import OperatingPoint
from pp_drcc.core.network.ac.quantities import MW_PER_PU, Quantities
from pp_drcc.core.network.ac.system import AcSystem
from pp_drcc.core.network.base import Network
from pp_drcc.validation import Floats, Ints


@dataclass(frozen=True, eq=False)
class AcNetwork(Network):
    """Its buses are the point's `ports`, since a MW can act differently for two elements at one node."""

    point: OperatingPoint
    quantities: Quantities
    island: Ints
    reference: Ints
    direction: Complexes
    """Along which each terminal's flow is measured, forward and backward."""
    curvature: Floats
    """What a true power flow adds to each margin."""
    moves_reactive: bool
    """If False, errors leave the reactive quantities alone, so their limits hold at the forecast only."""
    has_diverged: bool = False
    """Whether a power flow for the curvature found no solution."""

    @property
    def ac(self) -> AcSystem:
        return self.point.ac

    @cached_property
    def quantity_island(self) -> Ints:
        return self.island[self.quantities.node]

    @cached_property
    def allowance(self) -> Floats:
        bounds = self.quantities.bounds
        rating = np.where(np.isfinite(bounds), self.quantities.rating, 0.0)
        return rating - bounds + self.curvature

    @cached_property
    def group(self) -> Ints:
        return self.quantities.group

    @cached_property
    def value(self) -> Floats:
        """Every quantity at the operating point."""
        kinds, point, value = self.quantities, self.point, np.zeros(self.quantities.count)
        value[kinds.voltage] = MW_PER_PU * np.abs(point.voltage)
        value[kinds.flow] = (point.flows * self.direction.conj()).real
        value[kinds.reactive], value[kinds.output] = point.q, point.p[self.ac.slack]
        return value

    def true_values(self, injections: Injections, voltage: Complexes) -> Floats:
        """A row of all quantities for each of several power flows."""
        kinds, grid = self.quantities, self.ac.grid
        values = self.value + (self._by_mismatch @ stacked(mismatch(grid, injections, voltage)).T).T
        values[:, kinds.voltage] = MW_PER_PU * np.abs(voltage)
        values[:, kinds.flow] = (grid.terminals.flows(voltage)[:, None] * self.direction.conj()).real
        return values

    @cached_property
    def _by_mismatch(self) -> sparse.csr_array:
        """Voltage holders and slacks supply what their nodes lack of (P, Q)."""
        kinds, ac = self.quantities, self.ac
        rows = np.append(kinds.reactive, kinds.output)
        columns = np.append(ac.grid.n_nodes + ac.sources.node, ac.grid.reference)
        shares = np.append(ac.reactive_share * self.moves_reactive, np.ones(len(kinds.output)))
        return sparse.csr_array((shares, (rows, columns)), shape=(kinds.count, 2 * ac.grid.n_nodes))

    @cached_property
    def _by_voltage(self) -> sparse.csr_array:
        """Every quantity by (angles, magnitudes)."""
        n, gradients = self.ac.grid.n_nodes, self.point.flow_gradients
        flows = [(sparse.diags_array(each.conj()) @ gradients).real for each in self.direction]
        supplied = self._by_mismatch[self.quantities.reactive[0] :] @ self.point.jacobian.matrix
        return sparse.vstack([MW_PER_PU * sparse.eye_array(n, 2 * n, k=n), *flows, supplied], format="csr")

    def values(self, injection: Floats) -> Floats:
        units = self.ac.grid.n_nodes + np.arange(len(self.point.p))
        change = np.zeros(self.n_buses)
        change[units] = injection[units] - self.point.p
        return self.value + self.transfer(change) if change.any() else self.value

    def transfer(self, injections: Floats) -> Floats:
        return self._by_voltage @ self.point.moved_by(injections) - self._by_mismatch @ (
            self.point.ports @ injections
        )

    def factors(self, terms: Ints, weights: Floats, buses: Ints) -> Floats:
        sums, ports = self.picker(terms, weights), self.point.ports[:, buses]
        factors = np.empty((len(terms), len(buses)))
        for first in range(0, len(terms), 32):
            factors[first : first + 32] = self.by_injection(sums[first : first + 32]) @ ports
        return factors

    def weighted_factors(self, weights: Floats) -> Floats:
        return (self.by_injection(sparse.csr_array(weights[None])) @ self.point.ports)[0]

    def picker(self, terms: Ints, weights: Floats) -> sparse.csr_array:
        """The matrix that sums each row of quantities `terms` by its `weights`."""
        place = np.indices(terms.shape)[0].ravel(), terms.ravel()
        return sparse.csr_array((weights.ravel(), place), shape=(len(terms), self.quantities.count))

    def by_injection(self, sums: sparse.csr_array) -> Floats:
        """Weighted sums of quantities by the (P, Q) that enters each node."""
        through_voltages = self.point.jacobian.solve((sums @ self._by_voltage).toarray(), transposed=True)
        return through_voltages - (sums @ self._by_mismatch).toarray()
