"""A DC problem's units and errors, moved onto the AC network."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_drcc.core.network.ac.network import AcNetwork
from pp_drcc.core.network.ac.point import OperatingPoint
from pp_drcc.core.network.ac.quantities import Quantities
from pp_drcc.core.problem import SIGN, Policy, Problem, System
from pp_drcc.validation import Floats


@dataclass(frozen=True, eq=False)
class AcProblem(Problem):
    """The reactive power of the network's operating point adds its cost."""

    def generation_cost(self, policy: Policy) -> float:
        point = network_of(self.system).point
        return super().generation_cost(policy) + point.ac.sources.cost(point.q)


def network_of(system: System) -> AcNetwork:
    assert isinstance(system.network, AcNetwork)
    return system.network


def with_network(problem: Problem, **changes: Any) -> Problem:
    network = replace(network_of(problem.system), **changes)
    return replace(problem, system=replace(problem.system, network=network))


def ac_system(dc: System, point: OperatingPoint, *, moves_reactive: bool) -> System:
    """The units and errors of a DC system on the AC network. The slacks' limits become quantities."""
    ac, units, n = point.ac, dc.units, point.ac.grid.n_nodes
    near, far = np.split(ac.grid.terminals.near, 2)
    island = np.append(dc.network.island, np.zeros(n - dc.network.n_buses, dtype=int))
    island[far] = island[near]
    island = np.concatenate([island, dc.unit_island, island[ac.errors.node]])
    kinds, is_slack = Quantities(ac), np.isin(np.arange(len(units)), ac.slack)
    direction = np.outer(SIGN, np.ones(len(ac.grid.terminals), dtype=complex))
    curvature = np.zeros((2, kinds.count))
    network = AcNetwork(point, kinds, island, dc.network.reference, direction, curvature, moves_reactive)
    units = replace(
        units,
        bus=n + np.arange(len(units)),
        lower=np.where(is_slack, -np.inf, units.lower),
        upper=np.where(is_slack, np.inf, units.upper),
    )
    return replace(
        dc,
        network=network,
        units=units,
        fixed_injection=np.pad(dc.fixed_injection, (0, len(island) - dc.network.n_buses)),
        rating=kinds.rating,
        error_bus=n + len(units) + np.arange(len(dc.error_bus)),
    )


def with_losses(system: System, p: Floats) -> System:
    """With what `p` supplies beyond the demand drawn at the reference buses, so that it balances."""
    injection = system.fixed_injection.copy()
    injection[system.network.reference] -= system.by_island(p) - system.demand
    return replace(system, fixed_injection=injection)
