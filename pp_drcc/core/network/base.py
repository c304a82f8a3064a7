"""What the core needs of a network model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from pp_drcc.validation import Floats, Ints

AT_ONCE = 8
"""Right-hand sides in one solve. More would no longer fit the cache on a large grid."""


class Network(ABC):
    """Monitored quantities, such as branch flows, that are affine in the MW injected at the buses.

    Each is limited to +-rating, so one with other bounds is measured from their middle.
    """

    island: Ints
    """The island of each bus."""
    reference: Ints
    """The bus of each island that absorbs what injections leave unbalanced."""

    @property
    def n_buses(self) -> int:
        return len(self.island)

    @property
    def n_islands(self) -> int:
        return len(self.reference)

    @property
    @abstractmethod
    def quantity_island(self) -> Ints:
        """The island of each quantity."""

    @cached_property
    def allowance(self) -> Floats:
        """What each quantity keeps clear of its rating beyond its margin, forward and backward.

        It is -inf in a direction without a limit.
        """
        return np.zeros((2, len(self.quantity_island)))

    @cached_property
    def group(self) -> Ints:
        """Quantities with the same number are sides of one limit, which gives as one."""
        return np.arange(len(self.quantity_island))

    @abstractmethod
    def values(self, injection: Floats) -> Floats:
        """Every quantity at these injections."""

    @abstractmethod
    def transfer(self, injections: Floats) -> Floats:
        """The change of every quantity for a vector, or each column, of changes in injection."""

    @abstractmethod
    def factors(self, terms: Ints, weights: Floats, buses: Ints) -> Floats:
        """A row of shift factors at `buses` for each row of quantities `terms`, summed by `weights`."""

    @abstractmethod
    def weighted_factors(self, weights: Floats) -> Floats:
        """The sum of all quantities' shift factors at every bus, each times its weight."""

    def bus_factors(self, buses: Ints) -> Floats:
        """The shift factors of every quantity at these buses."""
        factors = np.empty((len(self.quantity_island), len(buses)))
        for first in range(0, len(buses), AT_ONCE):
            block = buses[first : first + AT_ONCE]
            unit = np.zeros((self.n_buses, len(block)))
            unit[block, np.arange(len(block))] = 1
            factors[:, first : first + AT_ONCE] = self.transfer(unit)
        return factors
