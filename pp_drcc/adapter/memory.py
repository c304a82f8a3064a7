"""What one solve leaves for the next on the same net object. None of it is stored on the net."""

from __future__ import annotations

import weakref
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pp_drcc.core.cuts import Cuts
from pp_drcc.core.grid import Grid
from pp_drcc.core.outages import Outages
from pp_drcc.validation import Ints


@dataclass
class Memory:
    """The net is read afresh every time. Factors are reused only if what they came from is equal."""

    grid: Grid
    outages: Outages | None = None
    hints: Cuts = field(default_factory=Cuts.none)

    def outages_of(self, branches: Ints) -> Outages:
        if self.outages is None or not np.array_equal(self.outages.branches, branches):
            self.outages = Outages(self.grid, branches)
        return self.outages


_BY_NET: dict[int, Memory] = {}


def recall(net: Any, grid: Grid) -> Memory:
    if id(net) not in _BY_NET:
        weakref.finalize(net, _BY_NET.pop, id(net), None)
    elif _BY_NET[id(net)].grid.same_as(grid):
        return _BY_NET[id(net)]
    _BY_NET[id(net)] = Memory(grid)
    return _BY_NET[id(net)]
