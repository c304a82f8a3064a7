"""The one shape of a limit: +-value + margin(+-(w - beta 1)) <= rating, on a monitored quantity."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from pp_drcc.core.columns import Columns
from pp_drcc.core.network.outages import INTACT
from pp_drcc.core.problem import SIGN, Problem, System
from pp_drcc.validation import Floats, Ints


@dataclass(frozen=True)
class Limits(Columns):
    """Chance constraints, each on one quantity in one direction under one outage."""

    quantity: Ints
    outage: Ints
    direction: Ints

    @classmethod
    def none(cls) -> Limits:
        return cls(*np.zeros((3, 0), dtype=int))

    @classmethod
    def where(cls, chosen: np.ndarray) -> Limits:
        """With nothing out. `chosen` has a row for each direction and a column for each quantity."""
        quantity, direction = np.nonzero(chosen.T)
        return Limits(quantity, np.full_like(quantity, INTACT), direction)

    @classmethod
    def intact(cls, system: System) -> Limits:
        """Every direction in which a quantity is limited, with nothing out."""
        return cls.where(np.isfinite(system.rating - system.network.allowance))

    @property
    def sign(self) -> Floats:
        return SIGN[self.direction]

    @property
    def value_key(self) -> Ints:
        """Equal for the two directions of one quantity under one outage."""
        return ((self.outage + 1) << 31) + self.quantity

    @property
    def key(self) -> Ints:
        return 2 * self.value_key + self.direction

    @property
    def rating(self) -> Ints:
        """The position in `System.ratings`: all outages share a quantity's emergency rating."""
        return 2 * self.quantity + (self.outage != INTACT)

    def distinct(self) -> Self:
        """Each limit once, sorted by key."""
        return self[np.unique(self.key, return_index=True)[1]]

    def epsilon(self, problem: Problem) -> Floats:
        return problem.epsilons.quantity[self.direction, self.quantity]

    def allowance(self, system: System) -> Floats:
        return system.network.allowance[self.direction, self.quantity]


def combine(values: Floats, terms: Ints, weights: Floats) -> Floats:
    """Per-quantity values after outages, from `Outages.terms`."""
    return np.einsum("ij...,ij->i...", values[terms], weights)
