"""A MATPOWER case as checked tables, under MATPOWER's own column names."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_drcc.validation import Floats, InputError, Ints, listing

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
_HEADINGS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
}
COLUMNS = {table: headings.split() for table, headings in _HEADINGS.items()}
_OPTIONAL = {"PC1", "PC2", "ANGMIN", "ANGMAX"}
_UNREAD = {"BUS_AREA", "VM", "ZONE", "MBASE", "RATE_B", "RATE_C", "PT", "QF", "QT"}
# For each table, its columns of bus numbers and the columns added for their positions in mpc.bus.
_ENDS = {"gen": {"GEN_BUS": "position"}, "branch": {"F_BUS": "start", "T_BUS": "end"}}
_ENDS["dcline"] = _ENDS["branch"]


@dataclass(frozen=True)
class Case:
    """Tables also have `name` and `on`. Nothing at an isolated bus is on."""

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    fields: dict[str, Any]
    """All that the file holds, as it came."""

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Case:
        if lacking := [key for key in ("baseMVA", "bus", "gen", "branch") if key not in fields]:
            raise InputError(f"This is not a MATPOWER case: it lacks {listing(f'mpc.{k}' for k in lacking)}.")
        base_mva = matrix(fields, "baseMVA")
        if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
            raise InputError("mpc.baseMVA must be one positive number.")
        bus = _table(fields, "bus")
        _check_buses(bus)
        bus["on"] = bus.BUS_TYPE != ISOLATED
        has_dc_lines = matrix(fields, "dcline").shape[1] >= len(COLUMNS["dcline"])
        gen, branch = _connected(fields, "gen", bus), _connected(fields, "branch", bus)
        refuse("branch", branch.TAP < 0, "has a negative TAP")
        refuse("branch", branch.RATE_A < 0, "has a negative RATE_A")
        dcline = _connected(fields if has_dc_lines else {}, "dcline", bus)
        return cls(base_mva.item(), bus, gen, branch, dcline, fields)

    @cached_property
    def bus_index(self) -> Ints:
        return self.bus.BUS_I.to_numpy(np.int64) - 1

    @cached_property
    def bus_kv(self) -> Floats:
        return np.where(self.bus.BASE_KV > 0, self.bus.BASE_KV, 1.0)

    @cached_property
    def island(self) -> Ints:
        """Of each bus."""
        live, size = self.branch[self.branch.on], len(self.bus)
        graph = sparse.csr_matrix((np.ones(len(live)), (live.start, live.end)), shape=(size, size))
        return connected_components(graph, directed=False)[1]


def matrix(fields: dict[str, Any], key: str) -> Floats:
    """A field as rows of numbers. An absent one has no rows."""
    try:
        values = np.array(fields.get(key, []), dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"mpc.{key} must hold numbers only.") from None
    return values if values.size else np.zeros((0, 0))


def refuse(table: str, rows: ArrayLike, fault: str) -> None:
    if np.any(rows):
        raise InputError(f"{rows_of(table, rows)} {fault}. Correct it in the file.")


def rows_of(table: str, rows: ArrayLike) -> str:
    return f"mpc.{table} row {listing(np.flatnonzero(rows) + 1)}"


def _table(fields: dict[str, Any], key: str) -> pd.DataFrame:
    values, columns = matrix(fields, key), COLUMNS[key]
    needed = len(set(columns) - _OPTIONAL)
    if len(values) and values.shape[1] < needed:
        raise InputError(f"mpc.{key} has {values.shape[1]} columns, but needs at least {needed}.")
    padded = np.zeros((len(values), len(columns)))
    padded[:, : values.shape[1]] = values[:, : len(columns)]
    table = pd.DataFrame(padded, columns=columns)
    for column in (each for each in columns if each not in _UNREAD):
        is_limit = "MIN" in column or "MAX" in column or column == "RATE_A"
        is_bad = table[column].isna() if is_limit else ~np.isfinite(table[column])
        refuse(key, is_bad, f"has no usable number in {column}")
    table["name"] = _names(fields.get(f"{key}_name", []), len(table))
    return table


def _names(cells: Any, size: int) -> np.ndarray:
    """The first cell of each row, or each cell of a single row."""
    names = np.array(cells, dtype=object, ndmin=1)
    if names.ndim == 2 and len(names) == size:
        names = names[:, :1]
    if names.size != size or not all(isinstance(name, str) for name in names.flat):
        return np.full(size, None)
    return names.ravel()


def _check_buses(bus: pd.DataFrame) -> None:
    if not len(bus):
        raise InputError("mpc.bus is empty.")
    refuse("bus", (bus.BUS_I < 1) | (bus.BUS_I % 1 != 0), "has a number that is not a positive whole number")
    refuse("bus", bus.BUS_I.duplicated(), "has the number of an earlier bus")
    refuse("bus", ~bus.BUS_TYPE.isin([PQ, PV, REFERENCE, ISOLATED]), "has a BUS_TYPE other than 1, 2, 3 or 4")


def _connected(fields: dict[str, Any], key: str, bus: pd.DataFrame) -> pd.DataFrame:
    table = _table(fields, key)
    table["on"] = table["GEN_STATUS" if key == "gen" else "BR_STATUS"] > 0
    for column, end in _ENDS[key].items():
        table[end] = pd.Index(bus.BUS_I).get_indexer(table[column])
        refuse(key, table[end] < 0, f"has a {column} that is not in mpc.bus")
        table["on"] &= bus.on.to_numpy()[table[end]]
    return table
