"""A pandapower net as the core's `System`, with the labels that lead back to its tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from pp_drcc.adapter.ac_model import AcModel
from pp_drcc.adapter.branches import Branches
from pp_drcc.adapter.contingencies import Contingencies, read_contingencies
from pp_drcc.adapter.elements import Elements, read_elements, resolve
from pp_drcc.adapter.memory import Memory, NetSequence, recall
from pp_drcc.adapter.topology import Topology, read_topology, read_wiring
from pp_drcc.adapter.units import UnitRows, is_unit, read_units
from pp_drcc.core.problem import System
from pp_drcc.uncertainty.errors import Element
from pp_drcc.validation import Floats, InputError, listing


@dataclass(frozen=True)
class NetModel:
    system: System
    topology: Topology
    elements: dict[str, Elements]
    units: UnitRows
    uncertain: list[tuple[str, int]]
    contingencies: Contingencies
    memory: Memory
    ac: AcModel | None = None
    """With ac=True. `system` is the DC one even then; a problem has its own."""

    @cached_property
    def branches(self) -> Branches:
        """The grid's branches, in its order."""
        return self.topology.branches[self.topology.live]

    @cached_property
    def limit_percent(self) -> Floats:
        """The loading at which each of `branches` reaches its limit, or NaN."""
        with np.errstate(invalid="ignore"):
            if self.ac:
                percent = np.fmin(*(self.ac.ratings.limit * self.ac.ratings.percent_per_mva))
            else:
                percent = self.branches.limit * self.branches.loading_per_mw
        return np.where(np.isfinite(percent), percent, np.nan)

    @property
    def unsupplied_load_mw(self) -> float:
        return sum(each.unsupplied_mw for each in self.elements.values())


def check_net(net: Any) -> None:
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net must be a pandapower net, not {type(net).__name__}.")


def checked_buses(net: Any, buses: Any) -> list[int]:
    """One index of net.bus or several, as a list."""
    listed = list(buses) if isinstance(buses, Iterable) and not isinstance(buses, str) else [buses]
    if not listed:
        raise InputError("buses is empty; give at least one index of net.bus.")
    for bus in listed:
        if isinstance(bus, bool) or not isinstance(bus, int | np.integer) or bus not in net.bus.index:
            raise InputError(f"bus must be an index of net.bus ({listing(net.bus.index)}), not {bus!r}.")
    return [int(bus) for bus in listed]


def read_model(
    net: Any,
    uncertain: Sequence[Element],
    contingencies: Any = None,
    emergency_factor: float = 1.0,
    reserve_cost_factor: float = 0.0,
    sequence: NetSequence | None = None,
) -> NetModel:
    keys = resolve(net, uncertain)
    topology = read_topology(net, sequence.read(read_wiring, net) if sequence else read_wiring(net))
    memory = recall(sequence or net, topology.grid)
    topology = replace(topology, grid=memory.grid)
    elements = read_elements(net, topology, keys)
    units, unit_rows = read_units(net, topology, elements, reserve_cost_factor)
    outages = read_contingencies(net, topology, contingencies)

    fixed_injection = np.zeros(topology.grid.n_buses)
    for each in elements.values():
        fixed = each.table.used & ~is_unit(each)
        fixed_injection += np.bincount(
            each.node[fixed], each.sign * each.set_point[fixed], len(fixed_injection)
        )
    system = System(
        network=topology.grid,
        units=units,
        fixed_injection=fixed_injection,
        rating=topology.branches.limit[topology.live],
        outages=memory.outages_of(outages.secured.removed),
        emergency_factor=emergency_factor,
        error_bus=np.array(
            [elements[et].node[elements[et].table.index.get_loc(i)] for et, i in keys], dtype=int
        ),
        error_sign=np.array([elements[et].sign for et, _ in keys]),
    )
    return NetModel(system, topology, elements, unit_rows, keys, outages, memory)
