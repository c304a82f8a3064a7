"""What an AC problem knows beyond the DC one: admittances, reactive power and voltage limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_drcc.core.columns import sums
from pp_drcc.core.network.ac.flow import Injections
from pp_drcc.core.network.ac.grid import AcGrid, Complexes
from pp_drcc.validation import Bools, Floats, Ints


@dataclass(frozen=True)
class Feeders:
    """Elements that inject at a node. `is_firm` ones are spared the voltage dependence of its loads."""

    node: Ints
    is_firm: Bools

    def inject(self, power: np.ndarray, n_nodes: int) -> Injections:
        """The elements' complex powers, or each row of them, summed by node."""
        place = self.node + n_nodes * ~self.is_firm, np.arange(len(self.node))
        total = sparse.csr_array((np.ones(len(self.node)), place), shape=(2 * n_nodes, len(self.node)))
        return Injections(*np.split((total @ power.T).T.astype(complex), 2, axis=-1))


@dataclass(frozen=True)
class Sources(Feeders):
    """All whose reactive power is not given: the units, in their order, then fixed gens and xwards."""

    holds_voltage: Bools
    lower: Floats
    upper: Floats
    linear_cost: Floats
    quadratic_cost: Floats
    constant_cost: float

    def cost(self, q: Floats) -> float:
        return float((self.linear_cost + self.quadratic_cost * q) @ q) + self.constant_cost


@dataclass(frozen=True, eq=False)
class AcSystem:
    """Arrays with a leading axis of two hold the upper limit, then the lower one."""

    grid: AcGrid
    fixed: Injections
    sources: Sources
    errors: Feeders
    error_power: Complexes
    """Injected per MW of each error, in the sign of its element."""
    slack: Ints
    """The units that hold an angle and supply what the rest leave over: one per island, then any more."""
    slack_limit: Floats
    voltage_limit: Floats
    given_voltage: Floats
    """NaN where a node's magnitude is a decision or a result."""
    terminal_limit: Floats
    start_angle: Floats
    """From which to search, in radians: what phase shifts alone cause."""

    @cached_property
    def reactive_share(self) -> Floats:
        """Each source's part of the reactive power that holds its node's voltage: by range, as in runpp."""
        sources = self.sources
        span = np.where(sources.holds_voltage, (sources.upper - sources.lower).clip(1e-9, 1e9), 0.0)
        total = sums(sources.node, span, self.grid.n_nodes)[sources.node]
        return span / np.where(total > 0, total, 1.0)

    def from_sources(self, p: Floats, q: Floats | float = 0.0) -> Injections:
        """`p` is the units' active power, or has a row of it for each case."""
        power = np.zeros((*p.shape[:-1], len(self.sources.node)), dtype=complex) + 1j * q
        power[..., : p.shape[-1]] += p
        return self.sources.inject(power, self.grid.n_nodes)

    def from_errors(self, errors: Floats) -> Injections:
        return self.errors.inject(errors * self.error_power, self.grid.n_nodes)

    def injections(self, p: Floats, q: Floats) -> Injections:
        return self.fixed + self.from_sources(p, q)
