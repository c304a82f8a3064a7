"""An operating point of the AC network, and how it moves with what is injected."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_drcc.core.network.ac.flow import Injections, Jacobian, mismatch, power_flow
from pp_drcc.core.network.ac.grid import Complexes, load_factor
from pp_drcc.core.network.ac.system import AcSystem
from pp_drcc.validation import Floats


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The units' active power, the sources' reactive power and the voltages, at the forecast."""

    ac: AcSystem
    p: Floats
    q: Floats
    voltage: Complexes

    @cached_property
    def injections(self) -> Injections:
        return self.ac.injections(self.p, self.q)

    def after(self, errors: Floats, response: Floats) -> Injections:
        """For each row of errors and of the units' response. A power flow finds the slacks' part."""
        others = np.where(np.isin(np.arange(len(self.p)), self.ac.slack), 0.0, response)
        return self.injections + self.ac.from_errors(errors) + self.ac.from_sources(others)

    def solved(self) -> OperatingPoint:
        """After a power flow, in which slacks and voltage holders make up the rest. NaN if that diverges."""
        ac = self.ac
        voltage = power_flow(ac.grid, self.injections, self.voltage)
        lacking, p = mismatch(ac.grid, self.injections, voltage), self.p.copy()
        p[ac.slack] += lacking.real[ac.grid.reference]
        return replace(
            self, p=p, q=self.q + ac.reactive_share * lacking.imag[ac.sources.node], voltage=voltage
        )

    @cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self.ac.grid, self.injections, self.voltage)

    @cached_property
    def flows(self) -> Complexes:
        return self.ac.grid.terminals.flows(self.voltage)

    @cached_property
    def flow_gradients(self) -> sparse.csr_array:
        """Each terminal's complex flow by (angles, magnitudes)."""
        return self.ac.grid.terminals.gradient_matrix(self.voltage)

    @cached_property
    def ports(self) -> sparse.csr_array:
        """The (P, Q) that enters the nodes per MW injected at each port: the nodes, the units, the errors.

        A slack's own port leads nowhere, since its output is whatever the rest leaves over.
        """
        ac, n, count = self.ac, self.ac.grid.n_nodes, len(self.p)
        node = np.concatenate([np.arange(n), ac.sources.node[:count], ac.errors.node])
        is_firm = np.concatenate([np.ones(n, dtype=bool), ac.sources.is_firm[:count], ac.errors.is_firm])
        power = np.append(np.ones(n + count), ac.error_power / ac.error_power.real)
        power[n + ac.slack] = 0
        factor = np.where(is_firm, 1 + 1j, load_factor(ac.grid.dependence, np.abs(self.voltage))[node])
        values = np.append(power.real * factor.real, power.imag * factor.imag)
        place = np.append(node, n + node), np.tile(np.arange(len(node)), 2)
        return sparse.csr_array((values, place), shape=(2 * n, len(node)))

    def moved_by(self, injections: Floats) -> Floats:
        """The change of (angles, magnitudes) for a vector, or each column, of MW at the ports."""
        return self.jacobian.solve((self.ports @ injections).T).T
