"""A speed device: draws the stores' participation factors toward the mean of the rounds so far.

The margin on a store's energy curves in as many directions as there are periods. Cuts alone would let the
master leap between corners for hundreds of rounds, while the mean of those corners is close to the optimum.
A price on leaving it grows from round to round, until the next corner is near enough to keep the limit.
"""

from __future__ import annotations

import numpy as np

from pp_drcc.core.horizon.variables import LinkedVariables
from pp_drcc.core.program import Variables
from pp_drcc.validation import Floats

_FREE_ROUNDS = 4
_FIRST_PRICE, _GROWTH = 1e-3, 2.0  # the price is per MW of reserve, as a share of a usual price
_MEMORY = 3


class Anchor:
    def __init__(self, variables: LinkedVariables, stores: list[int]) -> None:
        self.variables, self.program, self.n_rounds = variables, variables.program, 0
        self.at = np.nonzero(variables.d.exist & np.isin(np.arange(variables.d.exist.shape[1]), stores))
        self.center = np.zeros(variables.d.exist.shape)
        self._rows, self._distance = np.zeros(0, dtype=int), Variables.absent(0)

    def release(self) -> None:
        """Let the price grow anew from nothing."""
        self.n_rounds = min(self.n_rounds, _FREE_ROUNDS)
        self.program.cost[self._distance.columns] = 0

    def follow(self, participation: Floats) -> Floats:
        """Take in a round's factors, and return the new mean."""
        self.n_rounds += 1
        self.center += (participation - self.center) / min(self.n_rounds, _MEMORY)
        program, count = self.program, len(self.at[0])
        if self.n_rounds == _FREE_ROUNDS:
            self._distance = program.variables(2 * count, lower=0)
            away = self._distance[:count].times() - self._distance[count:].times()
            self._rows = program.equal(self.variables.d[self.at].times() - away, np.zeros(count))
        if self.n_rounds >= _FREE_ROUNDS:
            program.row_lower[self._rows] = program.row_upper[self._rows] = self.center[self.at]
            reserve = self.variables.horizon.room_need.max(axis=1)[self.at] / program.mw
            price = min(_FIRST_PRICE * _GROWTH ** (self.n_rounds - _FREE_ROUNDS), 100)
            program.cost[self._distance.columns] = np.tile(price * reserve, 2)
        return self.center
