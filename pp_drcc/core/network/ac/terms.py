"""The nonlinear parts of the AC block's rows, with their derivatives."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_drcc.core.network.ac.grid import PAIRS, Complexes, Terminals
from pp_drcc.core.program import ABSENT, Nonlinear
from pp_drcc.validation import Floats, Ints


@dataclass(eq=False)
class FlowTerms(Nonlinear):
    """With y = turn * (a terminal's flow), each part of y adds linear y + square (y - centre)² to its row.

    `rows`, `linear`, `square` and `centre` hold the real part's, then the imaginary part's.
    """

    rows: Ints
    terminals: Terminals
    angle: Ints
    """The column of each node's angle, as `magnitude` is of its magnitude."""
    magnitude: Ints
    turn: Complexes | float
    linear: Floats | float = 0.0
    square: Floats | float = 0.0
    centre: Floats | float = 0.0

    def _columns(self) -> Ints:
        return np.append(self.angle, self.magnitude)[self.terminals.places(len(self.angle))]

    def _voltage(self, x: Floats) -> Complexes:
        return x[self.magnitude] * np.exp(1j * x[self.angle])

    def _parts(self, flows: Complexes) -> Floats:
        turned = self.turn * flows
        return np.stack([turned.real, turned.imag], axis=-2)

    def _slopes(self, voltage: Complexes) -> Floats | float:
        if not np.any(self.square):
            return self.linear
        return self.linear + 2 * self.square * (self._parts(self.terminals.flows(voltage)) - self.centre)

    def values(self, x: Floats) -> Floats:
        y = self._parts(self.terminals.flows(self._voltage(x)))
        return self.linear * y + self.square * (y - self.centre) ** 2

    def jacobian_places(self) -> Ints:
        return np.reshape(np.broadcast_arrays(self.rows, self._columns()[:, None]), (2, -1))

    def jacobian(self, x: Floats) -> Floats:
        voltage = self._voltage(x)
        return (self._slopes(voltage) * self._parts(self.terminals.gradients(voltage))).ravel()

    def hessian_places(self) -> Ints:
        return self._columns()[np.array(PAIRS)].reshape(2, -1)

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        voltage, ends = self._voltage(x), self.terminals
        real, imaginary = weights * self._slopes(voltage)
        second = (self.turn * (real - 1j * imaginary) * ends.hessians(voltage)).real
        if np.any(self.square):
            first = self._parts(ends.gradients(voltage))
            second += (first[PAIRS[0]] * (2 * weights * self.square * first)[PAIRS[1]]).sum(axis=1)
        # Where a branch's ends are one node, entries from both triangles meet on the diagonal.
        second[np.ix_((PAIRS[0] % 2 == 0) & (PAIRS[1] == PAIRS[0] + 1), ends.near == ends.far)] *= 2
        return second.ravel()


@dataclass(eq=False)
class Products(Nonlinear):
    """Each adds (linear x[base] + square x[base]²) x[factor] to its row. An `ABSENT` factor is 1."""

    rows: Ints
    base: Ints
    linear: Floats
    square: Floats
    factor: Ints

    def _parts(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The polynomial, its slope, and the factor."""
        base, factor = x[self.base], np.where(self.factor == ABSENT, 1.0, x[self.factor])
        return (self.linear + self.square * base) * base, self.linear + 2 * self.square * base, factor

    def values(self, x: Floats) -> Floats:
        polynomial, _, factor = self._parts(x)
        return polynomial * factor

    def jacobian_places(self) -> Ints:
        return np.hstack(
            [(self.rows, self.base), np.array([self.rows, self.factor])[:, self.factor != ABSENT]]
        )

    def jacobian(self, x: Floats) -> Floats:
        polynomial, slope, factor = self._parts(x)
        return np.append(slope * factor, polynomial[self.factor != ABSENT])

    def hessian_places(self) -> Ints:
        return np.hstack(
            [(self.base, self.base), np.array([self.base, self.factor])[:, self.factor != ABSENT]]
        )

    def hessian(self, x: Floats, weights: Floats) -> Floats:
        _, slope, factor = self._parts(x)
        return np.append(2 * weights * self.square * factor, (weights * slope)[self.factor != ABSENT])
