"""The quantities that an AC problem monitors, and their limits, all in MW, MVA or their like."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pp_drcc.core.network.ac.system import AcSystem
from pp_drcc.validation import Floats, Ints

MW_PER_PU = 100.0
"""A percent of voltage counts as a MW, in tolerances and penalties."""


class Quantities:
    """The positions of each kind: `voltage`, `flow`, the sources' `reactive` power, and the slacks' `output`.

    `flow` has two rows, forward and backward. Each measures the terminals' complex flows along a direction.
    """

    def __init__(self, ac: AcSystem) -> None:
        nodes = [
            np.arange(ac.grid.n_nodes),
            np.tile(ac.grid.terminals.near, 2),
            ac.sources.node,
            ac.grid.reference,
        ]
        self.ac, self.node, self.count = ac, np.concatenate(nodes), sum(map(len, nodes))
        kinds = np.split(np.arange(self.count), np.cumsum([len(each) for each in nodes[:-1]]))
        self.voltage, flow, self.reactive, self.output = kinds
        self.flow, self.first_flow = flow.reshape(2, -1), len(self.voltage)

    @cached_property
    def bounds(self) -> Floats:
        """On +value and on -value."""
        ac, bounds, sign = self.ac, np.full((2, self.count), np.inf), np.array([[1.0], [-1.0]])
        bounds[:, self.voltage] = sign * MW_PER_PU * ac.voltage_limit
        bounds[0, self.flow] = ac.terminal_limit
        bounds[:, self.reactive] = np.where(
            ac.sources.holds_voltage, [ac.sources.upper, -ac.sources.lower], np.inf
        )
        bounds[:, self.output] = sign * ac.slack_limit
        return bounds

    @cached_property
    def rating(self) -> Floats:
        """A size for each. The network's allowances make up the difference to its two bounds."""
        size = np.where(np.isfinite(self.bounds), np.abs(self.bounds), 0.0).max(axis=0)
        return np.where(np.isfinite(self.bounds).any(axis=0), np.where(size > 0, size, 1.0), np.inf)

    @cached_property
    def group(self) -> Ints:
        """A branch's four quantities are one limit."""
        group = np.arange(self.count)
        group[self.flow] = np.tile(self.flow[0, : self.flow.shape[1] // 2], 2)
        return group
