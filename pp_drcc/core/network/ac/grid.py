"""The AC network in polar form: the power at each branch end, and its first two derivatives.

Voltages are complex and in per unit, powers in MVA, and admittances in MVA at 1 pu.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pp_drcc.validation import Bools, Floats, Ints

Complexes = NDArray[np.complex128]

PAIRS = np.triu_indices(4)
"""The entries of a terminal's second derivative, as positions in its first."""


@dataclass(frozen=True, eq=False)
class Terminals:
    """Branch ends. The current `own * V[near] + mutual * V[far]` enters the branch at each.

    A terminal's flow is its complex power, or that divided by the near voltage's magnitude where
    `by_current`. The second is the current in the frame of the local voltage, in MVA at 1 pu.
    """

    near: Ints
    far: Ints
    own: Complexes
    mutual: Complexes
    by_current: Bools

    def __len__(self) -> int:
        return len(self.near)

    def __getitem__(self, rows: np.ndarray) -> Terminals:
        return Terminals(
            self.near[rows], self.far[rows], self.own[rows], self.mutual[rows], self.by_current[rows]
        )

    @cached_property
    def by_power(self) -> Terminals:
        return replace(self, by_current=np.zeros(len(self), dtype=bool))

    def flows(self, voltage: Complexes) -> Complexes:
        """For a vector of voltages, or for each row of several."""
        near, far = voltage[..., self.near], voltage[..., self.far]
        power = near * np.conj(self.own * near + self.mutual * far)
        return power / np.where(self.by_current, np.abs(near), 1.0) if self.by_current.any() else power

    def places(self, n_nodes: int) -> Ints:
        """Where the near and far angle, then the near and far magnitude, are in (angles, magnitudes)."""
        return np.array([self.near, self.far, n_nodes + self.near, n_nodes + self.far])

    def gradients(self, voltage: Complexes) -> Complexes:
        """The flows' derivatives by the four variables of `places`."""
        own, mutual, order, near, far = self._parts(voltage)
        return np.array(
            [1j * mutual, -1j * mutual, ((order + 1) * own + order * mutual) / near, mutual / far]
        )

    def gradient_matrix(self, voltage: Complexes) -> sparse.csr_array:
        """The flows by all of (angles, magnitudes)."""
        place = np.tile(np.arange(len(self)), 4), self.places(len(voltage)).ravel()
        return sparse.csr_array((self.gradients(voltage).ravel(), place), shape=(len(self), 2 * len(voltage)))

    def hessians(self, voltage: Complexes) -> Complexes:
        """Their second derivatives, by `PAIRS`."""
        own, mutual, order, near, far = self._parts(voltage)
        by_near, by_far = 1j * order * mutual / near, 1j * mutual / far
        of_angles = [-mutual, mutual, by_near, by_far, -mutual, -by_near, -by_far]
        of_magnitudes = [2 * order * own / near**2, order * mutual / (near * far), np.zeros(len(self))]
        return np.array(of_angles + of_magnitudes)

    def _parts(self, voltage: Complexes) -> tuple[Complexes, Complexes, Floats, Floats, Floats]:
        """The flow's two terms, the second's power of the near magnitude, and both magnitudes."""
        magnitude = np.abs(voltage)
        near, far = magnitude[self.near], magnitude[self.far]
        per = np.where(self.by_current, near, 1.0)
        mutual = voltage[self.near] * np.conj(self.mutual * voltage[self.far])
        return np.conj(self.own) * near**2 / per, mutual / per, np.where(self.by_current, 0.0, 1.0), near, far


@dataclass(frozen=True, eq=False)
class AcGrid:
    """Its first nodes and branches are those of the DC grid. Each xward adds one of each."""

    terminals: Terminals
    """The starts of all branches, then their ends."""
    shunt: Complexes
    dependence: Complexes
    """Each node's shares of constant current and of constant impedance: real for P, imaginary for Q.

    As in runpp, those of a node's loads apply to its sgens and storage too.
    """
    reference: Ints
    """The nodes whose angles are held, one for each slack."""
    holds_voltage: Bools

    @property
    def n_nodes(self) -> int:
        return len(self.shunt)

    @cached_property
    def admittance(self) -> sparse.csr_array:
        ends, nodes = self.terminals, np.arange(self.n_nodes)
        place = np.concatenate([ends.near, ends.near, nodes]), np.concatenate([ends.near, ends.far, nodes])
        values = np.concatenate([ends.own, ends.mutual, self.shunt])
        return sparse.csr_array((values, place), shape=(self.n_nodes, self.n_nodes))

    @cached_property
    def is_unknown(self) -> Bools:
        """Which of (angles, magnitudes) a power flow finds, and so which of (P, Q) it balances."""
        unknown = np.append(np.ones(self.n_nodes, dtype=bool), ~self.holds_voltage)
        unknown[self.reference] = False
        # An outage can leave a star point or an open end with no branch.
        return unknown & np.tile(self.admittance.diagonal() != 0, 2)

    def absorbed(self, voltage: Complexes) -> Complexes:
        """The power that flows from each node into branches and shunts."""
        return voltage * np.conj(self.admittance @ voltage.T).T

    def weighted_gradients(self, weights: Floats, voltage: Complexes) -> Floats:
        """For each row of both: the weighted sum of `absorbed` (P, Q), by (angles, magnitudes)."""
        turn = weights[:, : self.n_nodes] - 1j * weights[:, self.n_nodes :]
        pulled = turn * self.absorbed(voltage) + voltage * (self.admittance.T @ np.conj(turn * voltage).T).T
        return np.hstack([-pulled.imag, pulled.real / np.abs(voltage)])

    def load_slope(self, magnitude: Floats) -> Complexes:
        return self.dependence[0] + 2 * self.dependence[1] * magnitude

    def without(self, branches: Ints) -> AcGrid:
        """With these branches switched off. That must cut off no bus."""
        on = np.ones((2, len(self.terminals) // 2))
        on[:, branches] = 0
        ends = self.terminals
        return replace(
            self, terminals=replace(ends, own=ends.own * on.ravel(), mutual=ends.mutual * on.ravel())
        )


def load_factor(dependence: Complexes, magnitude: Floats) -> Complexes:
    """What multiplies the active power (real part) and the reactive power (imaginary part) at 1 pu."""
    return 1 + 1j + dependence[0] * (magnitude - 1) + dependence[1] * (magnitude**2 - 1)


def by_parts(power: Complexes, factor: Complexes) -> Complexes:
    """Active power times the factor's real part, and reactive power times its imaginary part."""
    return np.asarray(power.real * factor.real + 1j * power.imag * factor.imag, dtype=complex)


def stacked(power: Complexes) -> Floats:
    """(P, Q) along the last axis."""
    return np.concatenate([power.real, power.imag], axis=-1)
