"""Collects named families of constraints into one cvxpy problem.

cvxpy's compile time grows with the number of expressions, not their size, and on small nets it dwarfs
the solve. So all variables are one vector here, and all equations one matrix, as are all inequalities.
"""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from pp_drcc.core.solvers import call_solver, takes_bounds
from pp_drcc.validation import Floats, Ints


@dataclass(frozen=True)
class Linear:
    """A vector of linear expressions, as (entry, variable, weight) triplets."""

    terms: tuple[tuple[Ints, Ints, Floats], ...] = ()

    def __add__(self, other: Linear) -> Linear:
        return Linear(self.terms + other.terms)

    def __neg__(self) -> Linear:
        return Linear(tuple((entry, variable, -weight) for entry, variable, weight in self.terms))

    def __sub__(self, other: Linear) -> Linear:
        return self + -other


@dataclass(frozen=True)
class Variables:
    """Some entries of the vector of all variables. An entry of -1 is a variable fixed at 0."""

    columns: Ints

    def __call__(self, which: Ints | slice = slice(None), times: float | Floats = 1.0) -> Linear:
        """Entry i is times[i] * x[which[i]]."""
        columns = self.columns[which]
        if not len(columns):
            return Linear()
        return _linear(np.arange(len(columns)), columns, np.full(len(columns), times))

    def summed_by(self, group: Ints) -> Linear:
        return _linear(group, self.columns, np.ones(len(group)))

    def weighted_by(self, matrix: Floats) -> Linear:
        """matrix @ x"""
        columns = self.columns[self.columns >= 0]
        matrix = matrix[:, self.columns >= 0]
        entry, variable = np.nonzero(matrix)
        return Linear(((entry, columns[variable], matrix[entry, variable]),))


def _linear(entry: Ints, variable: Ints, weight: Floats) -> Linear:
    kept = (variable >= 0) & (weight != 0)
    return Linear(((entry[kept], variable[kept], weight[kept]),))


class _Stack:
    def __init__(self) -> None:
        self.terms: list[tuple[Ints, Ints, Floats]] = []
        self.constants = [np.zeros(0)]
        self.places: dict[str, slice] = {}
        self.size = 0

    def add(self, name: str, expression: Linear, constant: Floats) -> None:
        self.extend(self.size, expression)
        self.constants.append(constant)
        self.places[name] = slice(self.size, self.size + len(constant))
        self.size += len(constant)

    def extend(self, first: int, expression: Linear) -> None:
        self.terms += [(entry + first, variable, weight) for entry, variable, weight in expression.terms]

    def times(self, x: cp.Variable, sign: float, one: int | None) -> cp.Expression:
        """expression + sign * constant. A variable `one`, fixed at 1, saves cvxpy the addition."""
        constant, terms = sign * np.concatenate(self.constants), self.terms
        if one is not None:
            terms = [*terms, (np.arange(self.size), np.full(self.size, one), constant)]
        entry, variable, weight = (np.concatenate(each) for each in zip(*terms, strict=True))
        place = entry.astype(np.int32), variable.astype(np.int32)
        product = sparse.csc_array((weight, place), shape=(self.size, x.size)) @ x
        return product + constant if one is None else product


class Program:
    """A convex program with a separable objective. Duals belong to `expression - constant`."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._size = 0
        self._equal, self._at_most, self._cones = _Stack(), _Stack(), _Stack()
        self._duals: dict[str, Floats] = {}

    def variables(
        self,
        exists: np.ndarray,
        lower: float | Floats = -np.inf,
        upper: float | Floats = np.inf,
        cost: float | Floats = 0.0,
        square_cost: float | Floats = 0.0,
    ) -> Variables:
        """A variable wherever `exists` is True."""
        table = np.empty((4, len(exists)))
        table[0], table[1], table[2], table[3] = lower, upper, cost, square_cost
        self._columns.append(table[:, exists])
        columns = np.where(exists, self._size + np.cumsum(exists) - 1, -1)
        self._size += self._columns[-1].shape[1]
        return Variables(columns)

    def equal(self, name: str, expression: Linear, constant: Floats) -> None:
        self._equal.add(name, expression, constant)

    def at_most(self, name: str, expression: Linear, constant: Floats) -> None:
        self._at_most.add(name, -expression, constant)

    def extend(self, name: str, expression: Linear) -> None:
        """Add to the left side of an earlier `at_most`."""
        self._at_most.extend(self._at_most.places[name].start, -expression)

    def cones(
        self, name: str, used: Linear, limit: Floats, moving: Linear, offset: Floats, rest: Floats
    ) -> None:
        """used + |(moving + offset, rest)| <= limit, entry by entry. A program has one such family."""
        self._cones.add(name, -used, limit)
        self._cones.add("moving", moving, offset)
        self._cones.add("rest", Linear(), rest)

    def solve(self, solver: str) -> None:
        has_bounds = takes_bounds(solver)
        one = int(self.variables(np.ones(1, dtype=bool), 1, 1).columns[0]) if has_bounds else None
        lower, upper, cost, square_cost = np.hstack(self._columns)
        x, every = (
            cp.Variable(self._size, bounds=[lower, upper] if has_bounds else None),
            Variables(np.arange(self._size)),
        )
        if not has_bounds:
            for name, sign, bound in (("lower", -1.0, lower), ("upper", 1.0, upper)):
                bounded = np.flatnonzero(np.isfinite(bound))
                self.at_most(name, every(bounded, sign), sign * bound[bounded])

        objective = cost @ x
        if square_cost.any():
            each = np.arange(self._size + 1)
            objective += cp.QuadForm(x, cp.psd_wrap(sparse.csc_matrix((square_cost, each[:-1], each))))
        constraints: dict[_Stack, cp.Constraint] = {self._equal: cp.Zero(self._equal.times(x, -1, one))}
        if self._at_most.size:
            constraints[self._at_most] = cp.NonNeg(self._at_most.times(x, 1, one))
        if self._cones.size:
            parts = cp.reshape(self._cones.times(x, 1, one), (3, self._cones.size // 3), order="C")
            constraints[self._cones] = cp.SOC(parts[0], parts[1:])
        problem = cp.Problem(cp.Minimize(objective), list(constraints.values()))
        call_solver(problem, solver, quadratic=bool(square_cost.any()))

        self._x = np.append(x.value, 0.0)
        for stack in (self._equal, self._at_most, self._cones):
            dual = constraints[stack].dual_value if stack.size else np.zeros(0)
            dual = np.ravel(dual[0] if stack is self._cones and stack.size else dual)
            self._duals |= {name: dual[place] for name, place in stack.places.items()}

    def value(self, variables: Variables) -> Floats:
        return self._x[variables.columns]

    def dual(self, name: str) -> Floats:
        return self._duals[name]
