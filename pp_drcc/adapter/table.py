"""Checked, read-only access to one of the net's tables."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.validation import Bools, Floats, InputError, Ints, listing

_NO_ROWS = pd.DataFrame(index=pd.Index([], dtype=np.int64))


class Table:
    """Values are checked in the rows that are `used`: at first, those in service."""

    def __init__(self, net: Any, et: str) -> None:
        self.et, self._net = et, net
        self.frame: pd.DataFrame = net.get(et, _NO_ROWS)
        self.index = self.frame.index
        self.size = len(self.index)
        self.used = np.ones(self.size, dtype=bool)
        if self.size:
            if not self.index.is_unique:
                self.refuse(self.index.duplicated(), "is listed twice", "Give every row its own index.")
            if "in_service" in self.frame:
                self.used = self.flags("in_service")

    @cached_property
    def labels(self) -> Ints:
        try:
            return self.index.to_numpy(dtype=np.int64)
        except (TypeError, ValueError):
            raise InputError(
                f"net.{self.et} is indexed by {listing(map(repr, self.index), 3)}, but pandapower numbers "
                "its elements. Give it an index of whole numbers, and keep names in the column 'name'."
            ) from None

    def refuse(self, rows: Bools, fault: str, mend: str) -> None:
        """Raise for the used rows among `rows`, by name."""
        if (rows & self.used).any():
            raise InputError(f"{self.et} {listing(self.index[rows & self.used])} {fault}. {mend}")

    def raw(self, column: str) -> np.ndarray:
        if not self.size:
            return np.zeros(0, dtype=object)
        if column not in self.frame:
            raise InputError(
                f"net.{self.et} has no column {column!r}; add it, as pandapower's create_{self.et} does."
            )
        position = self.frame.columns.get_loc(column)
        if not isinstance(position, int):
            raise InputError(f"net.{self.et} has the column {column!r} more than once. Keep one.")
        # A Series for each column would take a tenth of a small solve. pandas has no public way round it.
        return np.asarray(self.frame._get_column_array(position))

    def numbers(self, column: str, default: float | Floats | None = None) -> Floats:
        """A copy of the column. Gaps take `default`; without one, they and infinities are errors."""
        if not self.size or (default is not None and column not in self.frame):
            return np.full(self.size, 0.0 if default is None else default, dtype=float)
        raw = self.raw(column)
        if raw.dtype.kind in "fiub":
            values = raw.astype(float)
        else:
            values = np.array(pd.to_numeric(pd.Series(raw), errors="coerce").to_numpy(float, na_value=np.nan))
            self.refuse(np.isnan(values) & ~pd.isna(raw), f"has text in {column}", "Give a number.")
        if default is not None:
            return np.where(np.isnan(values), default, values)
        if not (finite := np.isfinite(values)).all():
            self.refuse(~finite, f"has NaN or infinity in {column}", "Give a finite number.")
            values[~finite] = 1.0
        return values

    def positive(self, column: str) -> Floats:
        values = self.numbers(column)
        self.refuse(values <= 0, f"has {column} <= 0", "Give a positive number.")
        return np.where(values > 0, values, 1.0)

    def not_negative(self, column: str, default: float | Floats | None = None) -> Floats:
        values = self.numbers(column, default)
        self.refuse(values < 0, f"has a negative {column}", "Give 0 or more.")
        return values

    def flags(self, column: str, default: bool | None = None) -> Bools:
        if not self.size or (default is not None and column not in self.frame):
            return np.full(self.size, bool(default))
        raw = self.raw(column)
        if raw.dtype.kind == "b":
            return raw.copy()
        missing = pd.isna(raw)
        values = np.where(missing, np.nan if default is None else default, raw)
        self.refuse(
            (values != 0) & (values != 1), f"has neither True nor False in {column}", "Set one of them."
        )
        return values == 1

    def rows_in(self, column: str, et: str = "bus", where: Bools | None = None) -> Ints:
        """The positions, in table `et`, of the labels that a column holds."""
        if not self.size:
            return np.zeros(0, dtype=int)
        positions = positions_in(self._net[et].index, self.raw(column))
        unknown = positions < 0 if where is None else (positions < 0) & where
        self.refuse(
            unknown, f"has a {column} that is not in net.{et}", f"Give the index of an existing {et}."
        )
        return positions.clip(min=0)


def positions_in(index: pd.Index, labels: np.ndarray) -> Ints:
    """-1 for a label that the index lacks. On a sorted index, NumPy is several times quicker than pandas."""
    if labels.dtype.kind in "iu" and len(index) and index.dtype == np.int64 and index.is_monotonic_increasing:
        known, labels = index.values, labels.astype(np.int64)
        is_range = known[0] == 0 and known[-1] == len(known) - 1
        positions = (labels if is_range else known.searchsorted(labels)).clip(0, len(known) - 1)
        return np.where(known[positions] == labels, positions, -1)
    return index.get_indexer(labels)
