"""The one way in which any limit turns soft: a slack at a price."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_drcc.core.problem import SIGN, Problem
from pp_drcc.core.program import Program, Variables


@dataclass(frozen=True)
class Objective:
    """cost_weight * cost + penalty * (MW by which limits are broken). An infinite penalty is a hard limit."""

    cost_weight: float = 1.0
    penalty: float = np.inf
    overrun_penalty: float = np.inf
    """Paid on top for a set-point beyond its unit's limit, so that reserve gives way first."""

    @classmethod
    def of(cls, problems: list[Problem], penalty: float | None) -> Objective:
        """The user's own. However cheap a unit is, running it beyond its limits must never pay."""
        if penalty is None:
            return cls()
        return cls(1, penalty, max(penalty, *map(_spread_of_prices, problems)))

    @classmethod
    def least_relaxation(cls, price: float) -> Objective:
        """The MW by which limits are broken and nothing else, at a `price` that keeps the numbers near 1."""
        return cls(0, price, 0)

    def penalty_cost(self, broken_mw: float, overrun_mw: float) -> float:
        return self.penalty * broken_mw + self.overrun_penalty * overrun_mw if self.may_overrun else 0.0

    @property
    def may_overrun(self) -> bool:
        return self.overrun_penalty < np.inf


def _spread_of_prices(problem: Problem) -> float:
    units, far = problem.system.units, np.abs(problem.system.fixed_injection).sum()
    return float(
        np.ptp([units.costs.slope(np.clip(side * far, units.lower, units.upper), 1) for side in SIGN])
    )


class SoftProgram(Program):
    """A program whose slacks follow an `Objective`. Power is in units of `mw`, and money in `mw * price`."""

    def __init__(self, mw: float, price: float) -> None:
        super().__init__()
        self.mw, self.price, self.objective = mw, price, Objective()
        self._slacks: list[tuple[Variables, bool]] = []

    def slacks(self, count: int, *, is_overrun: bool = False) -> Variables:
        """Variables by which limits give."""
        self._slacks.append((self.variables(count, lower=0), is_overrun))
        self._price(*self._slacks[-1])
        return self._slacks[-1][0]

    def aim_at(self, objective: Objective) -> None:
        self.objective, self.cost_weight = objective, objective.cost_weight
        for each in self._slacks:
            self._price(*each)

    def _price(self, slacks: Variables, is_overrun: bool) -> None:
        penalty = self.objective.penalty + (self.objective.overrun_penalty if is_overrun else 0)
        is_soft = penalty < np.inf
        self.upper[slacks.columns] = np.inf if is_soft else 0
        self.penalty[slacks.columns] = penalty / self.price if is_soft else 0
