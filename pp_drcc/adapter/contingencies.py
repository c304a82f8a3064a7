"""The outages that the user asks for, and which of them can be secured."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from pp_drcc.adapter.branches import BRANCH_TABLES
from pp_drcc.adapter.topology import Topology
from pp_drcc.core.columns import Columns
from pp_drcc.core.network.outages import splits_grid
from pp_drcc.validation import InputError, Ints, suggestion

SECURED, SPLITS, ALREADY_OUT = "secured", "splits the grid", "already out"


@dataclass(frozen=True)
class Contingencies(Columns):
    et: np.ndarray
    element: Ints
    status: np.ndarray
    removed: Ints
    """The branches of the grid that each one removes, padded with -1."""

    @property
    def secured(self) -> Contingencies:
        return self[self.status == SECURED]

    @property
    def splitting(self) -> Contingencies:
        return self[self.status == SPLITS]


def read_contingencies(net: Any, topology: Topology, request: Any) -> Contingencies:
    keys = _requested(net, request)
    closed: dict[tuple[str, int], list[int]] = {}
    if keys:
        live = topology.branches[topology.live]
        for branch in np.flatnonzero(~topology.is_open[topology.live]).tolist():
            closed.setdefault((str(live.et[branch]), int(live.element[branch])), []).append(branch)
    # Once all but one of its windings are gone, a trafo3w's last carries nothing.
    lists = [closed.get(key, [])[: -1 if key[0] == "trafo3w" else None] for key in keys]
    removed = np.full((len(keys), max([1, *map(len, lists)])), -1)
    for row, branches in zip(removed, lists, strict=True):
        row[: len(branches)] = branches
    status = np.full(len(keys), ALREADY_OUT, dtype=object)
    carrying = removed[:, 0] >= 0
    status[carrying] = np.where(splits_grid(topology.grid, removed[carrying]), SPLITS, SECURED)
    kinds, elements = (
        np.array([et for et, _ in keys], dtype=object),
        np.array([i for _, i in keys], dtype=int),
    )
    found = Contingencies(kinds, elements, status, removed)
    return found[carrying] if isinstance(request, str) else found


def _requested(net: Any, request: Any) -> list[tuple[str, int]]:
    if request is None:
        return []
    if isinstance(request, str) and request == "all":
        request = {et: net[et].index for et in BRANCH_TABLES}
    if not isinstance(request, Mapping):
        raise InputError(
            f'contingencies must be "all" or a dict such as {{"line": [1, 5]}}, not {request!r}.'
        )
    keys = []
    for et, labels in request.items():
        if et not in BRANCH_TABLES:
            raise InputError(f"contingencies cannot name {et!r}. {suggestion(et, BRANCH_TABLES)}")
        if isinstance(labels, str | Mapping) or not isinstance(labels, Iterable):
            raise InputError(f"contingencies[{et!r}] must be a list of indices, not {labels!r}.")
        for label in labels:
            if isinstance(label, bool) or not isinstance(label, Integral) or label not in net[et].index:
                raise InputError(f"contingencies names {et} {label!r}, which is not an index of net.{et}.")
            keys.append((et, int(label)))
    return list(dict.fromkeys(keys))
