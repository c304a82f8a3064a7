"""The columns of the result tables for branches, switches and DC lines."""

from __future__ import annotations

from typing import Any

import numpy as np

from pp_drcc.adapter.branches import ROOT3
from pp_drcc.adapter.model import NetModel
from pp_drcc.adapter.table import Table
from pp_drcc.core.problem import SIGN
from pp_drcc.core.solution import Solution
from pp_drcc.validation import Floats, Ints

Results = dict[str, Any]
_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}


class BranchResults:
    """Arrays over all of the net's branches. Node -1 finds NaN at the end of `vm` and `va`."""

    def __init__(self, net: Any, model: NetModel, solution: Solution, vm: Floats, va: Floats) -> None:
        self.net, self.model, self.solution, self.vm, self.va = net, model, solution, vm, va
        self.branches, self.nodes = model.topology.branches, model.topology.end_nodes
        self._read_flows()

    def _spread(self, of_live: Floats) -> Floats:
        full = np.zeros((*of_live.shape[:-1], len(self.branches)))
        full[..., self.model.topology.live] = of_live
        return full

    def _terminal_kv(self) -> Floats:
        """Star points, which lie past the last bus, carry no terminal's current."""
        bus_kv = self.model.topology.bus_kv
        return np.append(bus_kv, np.nan)[np.minimum([self.branches.start, self.branches.end], len(bus_kv))]

    def _read_flows(self) -> None:
        solution, spread, vm = self.solution, self._spread, self.vm[self.nodes]
        overload = np.zeros(len(self.model.topology.live))
        np.maximum.at(overload, solution.breaches.limits.quantity, solution.breaches.overload)
        self.p = np.outer(SIGN, spread(solution.monitor.value)) + 0.0
        self.q = np.zeros(self.p.shape)
        self.margin, self.price = spread(solution.monitor.margins), spread(solution.prices.rating)
        self.overload = spread(overload)
        self.ka = np.abs(self.p) / (ROOT3 * self._terminal_kv() * vm)
        with np.errstate(invalid="ignore"):
            per_mw = self.branches.loading_per_mw * vm.min(axis=0)
            self.loading = np.abs(self.p[0]) * per_mw
            self.loading_with_margin = (self.p + self.margin).max(axis=0) * per_mw

    def _losses(self, rows: Ints) -> Results:
        """`rows` has a row for each of an element's branches."""
        return {
            "pl_mw": self.p.sum(axis=0)[rows].sum(axis=0),
            "ql_mvar": self.q.sum(axis=0)[rows].sum(axis=0),
        }

    def tables(self) -> dict[str, Results]:
        tables = {et: self._two_ends(et) for et in _ENDS if len(self.net[et])}
        for et, columns in (("trafo3w", self._trafo3w), ("switch", self._switch), ("dcline", self._dcline)):
            if len(self.net[et]):
                tables[et] = columns()
        return tables

    def _terminal(self, name: str, end: int, rows: Ints) -> tuple[Results, Results, Results]:
        nodes = self.nodes[end, rows]
        return (
            {f"p_{name}_mw": self.p[end, rows], f"q_{name}_mvar": self.q[end, rows]},
            {f"i_{name}_ka": self.ka[end, rows]},
            {f"vm_{name}_pu": self.vm[nodes], f"va_{name}_degree": self.va[nodes]},
        )

    def _two_ends(self, et: str) -> Results:
        rows = np.flatnonzero(self.branches.et == et)
        first, second = (self._terminal(name, end, rows) for end, name in enumerate(_ENDS[et]))
        columns = {**first[0], **second[0], **self._losses(rows[None]), **first[1], **second[1]}
        if et == "line":
            columns["i_ka"] = self.ka[:, rows].max(axis=0)
        if et != "impedance":
            columns |= {**first[2], **second[2], "loading_percent": self.loading[rows]}
        return columns | {
            "margin_forward_mw": self.margin[0, rows],
            "margin_backward_mw": self.margin[1, rows],
            "loading_with_margin_percent": self.loading_with_margin[rows],
            "shadow_price": self.price[rows],
            "overload_mw": self.overload[rows],
        }

    def _trafo3w(self) -> Results:
        rows, sides = np.flatnonzero(self.branches.et == "trafo3w").reshape(3, -1), ("hv", "mv", "lv")
        hv, mv, lv = (self._terminal(side, min(i, 1), rows[i]) for i, side in enumerate(sides))
        star = self.nodes[1, rows[0]]
        columns = {**hv[0], **mv[0], **lv[0], **self._losses(rows)}
        columns |= {**hv[1], **mv[1], **lv[1], **hv[2], **mv[2], **lv[2]}
        columns |= {"va_internal_degree": self.va[star], "vm_internal_pu": self.vm[star]}
        columns["loading_percent"] = self.loading[rows].max(axis=0)
        for side, own in zip(sides, rows, strict=True):
            columns[f"margin_forward_{side}_mw"], columns[f"margin_backward_{side}_mw"] = self.margin[:, own]
            columns[f"shadow_price_{side}"] = self.price[own]
        columns["loading_with_margin_percent"] = self.loading_with_margin[rows].max(axis=0)
        return columns | {"overload_mw": self.overload[rows].max(axis=0)}

    def _switch(self) -> Results:
        table = Table(self.net, "switch")
        ka, (p, q) = np.full(table.size, np.nan), np.full((2, 2, table.size), np.nan)
        rows = np.flatnonzero(self.branches.et == "switch")
        own = table.index.get_indexer(self.branches.element[rows])
        ka[own] = self.ka[:, rows].max(axis=0, initial=0)
        p[:, own], q[:, own] = self.p[:, rows], self.q[:, rows]
        for kind, et in (("l", "line"), ("t", "trafo")):
            found = self.net[et].index.get_indexer(table.raw("element"))
            own = (table.raw("et") == kind) & (found >= 0)
            rows = np.flatnonzero(self.branches.et == et)[found[own]]
            at_end = (table.rows_in("bus")[own] == self.branches.end[rows]).astype(int)
            ka[own] = self.ka[:, rows].max(axis=0, initial=0) if et == "line" else self.ka[at_end, rows]
        ka[~table.flags("closed")] = 0
        with np.errstate(divide="ignore", invalid="ignore"):
            loading = 100 * ka / table.numbers("in_ka", np.nan)
        power = {"p_from_mw": p[0], "q_from_mvar": q[0], "p_to_mw": p[1], "q_to_mvar": q[1]}
        return {"i_ka": ka, "loading_percent": loading, **power}

    def _dcline(self) -> Results:
        table, links, policy = Table(self.net, "dcline"), self.model.system.units.links, self.solution.policy
        rows, p, overload = (
            self.model.units.row[links.ends[0]],
            np.zeros((2, table.size)),
            np.zeros(table.size),
        )
        p[:, rows], overload[rows] = (
            -policy.p[links.ends],
            self.solution.breaches.room[1, links.ends].max(axis=0),
        )
        columns = {
            "p_from_mw": p[0],
            "q_from_mvar": np.nan,
            "p_to_mw": p[1],
            "q_to_mvar": np.nan,
            "pl_mw": p.sum(0),
        }
        for name in ("from", "to"):
            node = self.model.topology.bus_node[table.rows_in(f"{name}_bus")]
            columns |= {f"vm_{name}_pu": self.vm[node], f"va_{name}_degree": self.va[node]}
        return columns | {"overload_mw": overload}
