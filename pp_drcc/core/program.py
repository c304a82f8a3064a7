"""The one description of an optimisation problem, which every solver reads.

It can grow between solves, and its bounds and costs can change. So a solver that keeps its own copy needs
only the difference.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_drcc.validation import Floats, Ints

Entries = tuple[Ints, Ints, Floats]
"""The rows, columns and weights of a sparse matrix. Weights in the same place add up."""

ABSENT = -1
"""In place of a column or a row that the program lacks. Its value and its dual are 0."""


@dataclass(frozen=True)
class Linear:
    """A vector of linear expressions. The rows of its entries count from 0."""

    parts: tuple[Entries, ...] = ()

    def __add__(self, other: Linear) -> Linear:
        return Linear(self.parts + other.parts)

    def __neg__(self) -> Linear:
        return Linear(tuple((row, column, -weight) for row, column, weight in self.parts))

    def __sub__(self, other: Linear) -> Linear:
        return self + -other


@dataclass(frozen=True)
class Variables:
    """A vector of the program's variables. Some may be `ABSENT`, until they are `put` in."""

    columns: Ints

    @classmethod
    def absent(cls, shape: int | tuple[int, int]) -> Variables:
        return cls(np.full(shape, ABSENT))

    @property
    def exist(self) -> np.ndarray:
        return self.columns != ABSENT

    def __getitem__(self, which: Ints | slice | tuple[Ints, ...]) -> Variables:
        return Variables(self.columns[which])

    def put(self, which: Ints | tuple[Ints, ...], new: Variables) -> None:
        self.columns[which] = new.columns

    def times(self, weights: float | Floats = 1.0, rows: Ints | None = None) -> Linear:
        """Expression i is weights[i] * x[i]. With `rows`, that is added to expression rows[i] instead."""
        rows = np.arange(len(self.columns)) if rows is None else rows
        return Linear(((rows, self.columns, np.full(len(self.columns), weights, dtype=float)),))

    def weighted_by(self, matrix: Floats | sparse.csr_array) -> Linear:
        """matrix @ x"""
        if isinstance(matrix, np.ndarray):
            row, which = np.nonzero(matrix)
            return Linear(((row, self.columns[which], matrix[row, which]),))
        entries = matrix.tocoo()
        return Linear(((entries.row, self.columns[entries.col], entries.data),))


@dataclass(frozen=True)
class Answer:
    """A solver's optimum. A dual is the objective's change per unit more of a row's or a column's bound."""

    x: Floats
    row_duals: Floats
    column_duals: Floats

    def value(self, variables: Variables) -> Floats:
        return _gathered(self.x, variables.columns)

    def dual(self, rows: Ints) -> Floats:
        return _gathered(self.row_duals, rows)

    def reduced_cost(self, variables: Variables) -> Floats:
        return _gathered(self.column_duals, variables.columns)


def _gathered(values: Floats, positions: Ints) -> Floats:
    return np.where(positions == ABSENT, 0.0, values[positions])


class Nonlinear(ABC):
    """Smooth terms, each of which adds to one of `rows`. Places are (row, column) or (column, column)."""

    rows: Ints

    @abstractmethod
    def values(self, x: Floats) -> Floats: ...

    @abstractmethod
    def jacobian_places(self) -> Ints: ...

    @abstractmethod
    def jacobian(self, x: Floats) -> Floats: ...

    @abstractmethod
    def hessian_places(self) -> Ints:
        """Of two that mirror each other, only one."""

    @abstractmethod
    def hessian(self, x: Floats, weights: Floats) -> Floats:
        """Of the sum of the terms, each times its weight."""


class Program:
    """Minimise cost_weight (cost'x + square_cost'x²) + penalty'x, within bounds on x and on rows.

    The arrays of columns and of rows may be changed in place. A row without bounds counts as removed.
    A local solver begins at `start` and `start_dual`.
    """

    def __init__(self) -> None:
        self.cost_weight = 1.0
        self.n_columns = self.n_rows = 0
        self._columns, self._rows = np.empty((7, 256)), np.empty((3, 256))
        self.entries: list[Entries] = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]
        self._matrix, self._n_joined = self.entries[0], 1
        self.cones: list[tuple[Ints, Ints, Floats, Floats]] = []
        self.nonlinear: list[Nonlinear] = []
        self._view()

    def _view(self) -> None:
        columns = self._columns[:, : self.n_columns]
        self.lower, self.upper, self.cost, self.square_cost, self.penalty, self.is_integer, self.start = (
            columns
        )
        self.row_lower, self.row_upper, self.start_dual = self._rows[:, : self.n_rows]

    def variables(
        self,
        count: int,
        lower: float | Floats = -np.inf,
        upper: float | Floats = np.inf,
        cost: float | Floats = 0.0,
        square_cost: float | Floats = 0.0,
        *,
        penalty: float = 0.0,
        is_integer: bool = False,
    ) -> Variables:
        values = lower, upper, cost, square_cost, penalty, float(is_integer), 0.0
        self._columns = _appended(self._columns, self.n_columns, count, values)
        self.n_columns += count
        self._view()
        return Variables(np.arange(self.n_columns - count, self.n_columns))

    def between(self, lower: float | Floats, expression: Linear, upper: Floats) -> Ints:
        """Add lower <= expression <= upper, and return the new rows."""
        self._rows = _appended(self._rows, self.n_rows, len(upper), (lower, upper, 0.0))
        self.n_rows += len(upper)
        self._view()
        rows = np.arange(self.n_rows - len(upper), self.n_rows)
        self.extend(rows, expression)
        return rows

    def equal(self, expression: Linear, constant: Floats) -> Ints:
        return self.between(constant, expression, constant)

    def at_most(self, expression: Linear, constant: Floats) -> Ints:
        return self.between(-np.inf, expression, constant)

    def within_cones(self, used: Linear, limit: Floats, moving: Linear, offset: Floats, rest: Floats) -> Ints:
        """Add used + |(moving + offset, rest)| <= limit, row by row."""
        rows = self.at_most(used, limit)
        self.cones.append((rows, self.at_most(moving, np.full(len(rows), np.inf)), offset, rest))
        return rows

    def extend(self, rows: Ints, expression: Linear) -> None:
        """Add to the expressions of `rows`."""
        if len(rows) and expression.parts:
            row, column, weight = joined(expression.parts)
            kept = (rows[row] != ABSENT) & (column != ABSENT) & (weight != 0)
            self.entries.append((rows[row[kept]], column[kept], weight[kept]))

    def shift(self, rows: Ints, change: float | Floats) -> None:
        """Add to both bounds of `rows`."""
        self._rows[:2, rows] += change

    def remove(self, rows: Ints) -> None:
        """For good. The numbers of the other rows stay."""
        self.row_lower[rows], self.row_upper[rows] = -np.inf, np.inf

    def matrix(self) -> Entries:
        """All entries. Those of removed rows may be among them."""
        self._matrix = joined([self._matrix, *self.entries[self._n_joined :]])
        self._n_joined = len(self.entries)
        return self._matrix

    @property
    def is_in_force(self) -> np.ndarray:
        return (self.row_lower > -np.inf) | (self.row_upper < np.inf)

    @property
    def linear_objective(self) -> Floats:
        return self.cost_weight * self.cost + self.penalty

    @property
    def square_objective(self) -> Floats:
        return self.cost_weight * self.square_cost


def joined(parts: tuple[Entries, ...] | list[Entries]) -> Entries:
    if len(parts) == 1:
        return parts[0]
    row, column, weight = (np.concatenate(each) for each in zip(*parts, strict=True))
    return row, column, weight


def _appended(table: Floats, used: int, count: int, values: tuple[float | Floats, ...]) -> Floats:
    if used + count > table.shape[1]:
        table = np.hstack([table, np.empty((len(table), used + count))])
    for line, value in enumerate(values):
        table[line, used : used + count] = value
    return table
