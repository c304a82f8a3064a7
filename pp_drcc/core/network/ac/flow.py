"""Newton's power flow, for one set of injections or for many that lie near a solved one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pp_drcc.core.network.ac.grid import AcGrid, Complexes, by_parts, load_factor, stacked
from pp_drcc.validation import Floats

_TOLERANCE = 1e-10
"""The last step, in radians and per unit. Tiny impedances would magnify the rounding of a mismatch."""
_NEWTON_STEPS, _CHORD_STEPS = 25, 40
_BLOCK_ENTRIES = 30_000


@dataclass(frozen=True)
class Injections:
    """Complex power into each node; or a row of that for each of several cases."""

    firm: Complexes
    """Of gens and the like, whatever the voltage."""
    dependent: Complexes
    """At 1 pu, of the elements that `AcGrid.dependence` applies to."""

    def __add__(self, other: Injections) -> Injections:
        return Injections(self.firm + other.firm, self.dependent + other.dependent)

    def __getitem__(self, cases: int | slice | np.ndarray) -> Injections:
        return Injections(self.firm[cases], self.dependent[cases])

    def at(self, grid: AcGrid, voltage: Complexes) -> Complexes:
        if not grid.dependence.any():
            return self.firm + self.dependent
        return self.firm + by_parts(self.dependent, load_factor(grid.dependence, np.abs(voltage)))


def mismatch(grid: AcGrid, injections: Injections, voltage: Complexes) -> Complexes:
    """What each node lacks. After a power flow, that is the part of the slacks and of the voltage holders."""
    return grid.absorbed(voltage) - injections.at(grid, voltage)


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The power flow equations, linearised at `voltage`."""

    grid: AcGrid
    injections: Injections
    voltage: Complexes

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The change of every node's mismatch (P, Q) with (angles, magnitudes)."""
        grid, magnitude, n = self.grid, np.abs(self.voltage), self.grid.n_nodes
        ends, nodes = grid.terminals.by_power, np.arange(n)
        local = 2 * np.conj(grid.shunt) * magnitude
        local -= by_parts(self.injections.dependent, grid.load_slope(magnitude))
        row, column = np.append(np.tile(ends.near, 4), nodes), np.append(ends.places(n), n + nodes)
        values = stacked(np.append(ends.gradients(self.voltage), local))
        return sparse.csr_array((values, (np.append(row, n + row), np.tile(column, 2))), shape=(2 * n, 2 * n))

    @cached_property
    def _factors(self) -> SuperLU | None:
        unknown = self.grid.is_unknown
        square = self.matrix[unknown][:, unknown].tocsc()
        try:
            return splu(square, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        except RuntimeError:
            return None

    def solve(self, power: Floats, *, transposed: bool = False) -> Floats:
        """The change of (angles, magnitudes) for each row of changes in injection (P, Q); NaN if singular."""
        unknown, change = self.grid.is_unknown, np.zeros(power.shape)
        if unknown.any():
            if self._factors is None:
                return change + np.nan
            change[..., unknown] = self._factors.solve(power[..., unknown].T, "T" if transposed else "N").T
        return change


def power_flow(grid: AcGrid, injections: Injections, start: Complexes) -> Complexes:
    """The voltages, or NaN without convergence. Those that are held, and the references' angles, stay."""
    voltage = start
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            voltage, step = _stepped(Jacobian(grid, injections, voltage), injections, voltage)
            if step < _TOLERANCE:
                return voltage
            if not np.isfinite(step):
                break
    return np.full_like(start, np.nan)


def power_flows(solved: Jacobian, injections: Injections) -> Complexes:
    """A row of voltages for each case. All share one Jacobian; those that stray get Newton's own steps."""
    voltage = np.tile(solved.voltage, (len(injections.firm), 1))
    size = max(1, _BLOCK_ENTRIES // solved.grid.n_nodes)
    for first in range(0, len(voltage), size):
        cases = np.arange(first, min(first + size, len(voltage)))
        last = np.full(len(cases), np.inf)
        for count in range(1, _CHORD_STEPS + 1):
            with np.errstate(all="ignore"):
                voltage[cases], step = _stepped(solved, injections[cases], voltage[cases])
            is_open = ~(step < _TOLERANCE)
            strays = is_open & (~(step < last) | (count == _CHORD_STEPS))
            for case in cases[strays]:
                voltage[case] = power_flow(solved.grid, injections[case], solved.voltage)
            cases, last = cases[is_open & ~strays], step[is_open & ~strays]
            if not len(cases):
                break
    return voltage


def _stepped(jacobian: Jacobian, injections: Injections, voltage: Complexes) -> tuple[Complexes, Floats]:
    """The voltages after one step, and the step's size."""
    step = jacobian.solve(-stacked(mismatch(jacobian.grid, injections, voltage)))
    turn, rise = np.split(step, 2, axis=-1)
    return voltage * (1 + rise / np.abs(voltage)) * np.exp(1j * turn), np.abs(step).max(axis=-1)
