"""Collects named families of constraints into one cvxpy problem.

cvxpy's compile time grows with the number of expressions, not their size, and on small nets it dwarfs
the solve. So all variables are one vector here, and all equations one matrix, as are all inequalities.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from pp_drcc.core.solvers import call_solver, takes_bounds
from pp_drcc.validation import Floats, Ints

Term = tuple[Ints, Ints, Floats]
_NO_TERM = np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0)


@dataclass(frozen=True)
class Linear:
    """A vector of linear expressions, as (entry, variable, weight) triplets."""

    terms: tuple[Term, ...] = ()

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
        self.terms: list[Term] = []
        self.constants = [np.zeros(0)]
        self.places: dict[str, slice] = {}
        self.size = 0
        self.dual = np.zeros(0)

    def add(self, name: str, expression: Linear, constant: Floats) -> None:
        self.extend(self.size, expression)
        self.constants.append(constant)
        self.places[name] = slice(self.size, self.size + len(constant))
        self.size += len(constant)

    def extend(self, first: int, expression: Linear) -> None:
        self.terms += [(entry + first, variable, weight) for entry, variable, weight in expression.terms]

    def merged(self) -> Term:
        if len(self.terms) != 1:
            entry, variable, weight = (
                np.concatenate(each) for each in zip(_NO_TERM, *self.terms, strict=True)
            )
            self.terms = [(entry, variable, weight)]
        return self.terms[0]

    def include(self, name: str, other: _Stack, first_variable: int) -> None:
        entry, variable, weight = other.merged()
        self.add(name, Linear(((entry, variable + first_variable, weight),)), np.concatenate(other.constants))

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
        self._x = np.zeros(0)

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

    @property
    def is_solved(self) -> bool:
        return len(self._x) > 0

    @property
    def is_linear(self) -> bool:
        return not self._cones.size and not any(each[3].any() for each in self._columns)

    @property
    def n_entries(self) -> int:
        return self._size + len(self._equal.merged()[0]) + len(self._at_most.merged()[0])

    def solve(self, solver: str) -> None:
        Program.solve_as_one([self], solver)

    @staticmethod
    def solve_as_one(programs: Sequence[Program], solver: str) -> None:
        """Solve independent programs as the blocks of one. Only a program on its own may have cones."""
        whole, starts = Program(), []
        whole._cones = programs[0]._cones
        for number, each in enumerate(programs):
            starts.append(whole._size)
            whole._equal.include(str(number), each._equal, whole._size)
            whole._at_most.include(str(number), each._at_most, whole._size)
            whole._columns += each._columns
            whole._size += each._size
        x = whole._optimum(solver)
        for number, (each, start) in enumerate(zip(programs, starts, strict=True)):
            each._x = np.append(x[start : start + each._size], 0.0)
            for own, joined in ((each._equal, whole._equal), (each._at_most, whole._at_most)):
                own.dual = joined.dual[joined.places[str(number)]]

    def _optimum(self, solver: str) -> Floats:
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

        for stack, constraint in constraints.items():
            stack.dual = np.ravel(constraint.dual_value[0] if stack is self._cones else constraint.dual_value)
        return x.value

    def value(self, variables: Variables) -> Floats:
        return self._x[variables.columns]

    def dual(self, name: str) -> Floats:
        stack = next(each for each in (self._equal, self._at_most, self._cones) if name in each.places)
        return stack.dual[stack.places[name]]

    def reduced_cost(self, variables: Variables) -> Floats:
        """The objective's change per unit that each moves with its bound. They must be in no cone."""
        _, _, cost, square_cost = np.hstack(self._columns)
        slope = cost + 2 * square_cost * self._x[:-1]
        for sign, stack in ((1, self._equal), (-1, self._at_most)):
            entry, variable, weight = stack.merged()
            slope += sign * np.bincount(variable, weight * stack.dual[entry], self._size)
        return np.append(slope, 0.0)[variables.columns]
