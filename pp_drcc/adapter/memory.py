"""What one solve leaves for the next on the same net object or sequence. Nothing is stored on the net."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from pp_drcc.core.cuts import Cuts
from pp_drcc.core.network.grid import Grid
from pp_drcc.core.network.outages import Outages
from pp_drcc.validation import Ints

T = TypeVar("T")


@dataclass
class Memory:
    """Factors are reused only if what they came from is equal."""

    grid: Grid
    outages: Outages | None = None
    hints: Cuts = field(default_factory=Cuts.none)

    def outages_of(self, branches: Ints) -> Outages:
        if self.outages is None or not np.array_equal(self.outages.branches, branches):
            self.outages = Outages(self.grid, branches)
        return self.outages


class NetSequence:
    """Nets that share the tables in which they agree. Their maker must never change a table in place."""

    def __init__(self) -> None:
        self._readings: dict[Callable[..., Any], tuple[dict[str, Any], Any]] = {}

    def read(self, reader: Callable[[Any], T], net: Any) -> T:
        """`reader(net)`, or its last result if every table that it looked at is still the same object."""
        if reader in self._readings:
            seen, result = self._readings[reader]
            if all(net.get(key) is table for key, table in seen.items()):
                return result
        watched = _Watched(net)
        self._readings[reader] = watched.seen, (result := reader(watched))
        return result


class _Watched(Mapping[str, Any]):
    """A net that notes what is asked of it, even in vain."""

    def __init__(self, net: Any) -> None:
        self._net = net
        self.seen: dict[str, Any] = {}

    def __getitem__(self, key: str) -> Any:
        self.seen[key] = self._net.get(key)
        return self._net[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._net)

    def __len__(self) -> int:
        return len(self._net)


_BY_OWNER: dict[int, Memory] = {}


def recall(owner: Any, grid: Grid) -> Memory:
    """The memory of a net, or of a `NetSequence`."""
    if id(owner) not in _BY_OWNER:
        weakref.finalize(owner, _BY_OWNER.pop, id(owner), None)
    elif _BY_OWNER[id(owner)].grid.same_as(grid):
        return _BY_OWNER[id(owner)]
    _BY_OWNER[id(owner)] = Memory(grid)
    return _BY_OWNER[id(owner)]
