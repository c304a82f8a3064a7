"""The linked units' variables, gathered from the periods of one program."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pp_drcc.core.horizon.problem import Horizon
from pp_drcc.core.period import Period
from pp_drcc.core.program import ABSENT, Program, Variables
from pp_drcc.core.speed.working_set import admit_all_units
from pp_drcc.validation import Bools, Floats


class LinkedVariables:
    """`p` and `d` have a row for each period. `earlier_p` and `earlier_d` are those of the period before."""

    def __init__(self, horizon: Horizon, periods: list[Period]) -> None:
        self.horizon, self.periods, self.program = horizon, periods, periods[0].program
        for period in periods:
            admit_all_units(period)
        self.p = Variables(self.linked([each.p.columns for each in periods]))
        self.d = Variables(self.linked([each.d.columns for each in periods]))
        before = horizon.before
        self.earlier_p = self.earlier(self.p, np.nan_to_num(before.p) / self.program.mw)
        self.earlier_d = self.earlier(self.d, before.participation)

    def linked(self, per_unit: Sequence[np.ndarray]) -> np.ndarray:
        """The linked units' columns or rows, out of each period's."""
        found = zip(per_unit, self.horizon.unit, strict=True)
        return np.array([np.where(unit == ABSENT, ABSENT, each[..., unit]) for each, unit in found])

    def earlier(self, variables: Variables, first: Floats) -> Variables:
        """Each period's predecessor; that of the first is fixed."""
        fixed = self.program.variables(len(first), first, first)
        return Variables(np.vstack([fixed.columns, variables.columns[:-1]]))


def variables_where(
    program: Program,
    where: Bools,
    lower: float | np.ndarray,
    upper: float | np.ndarray,
    cost: float | Floats = 0.0,
) -> Variables:
    """An array of variables that exist `where`. Bounds and costs broadcast to it."""
    columns = np.full(where.shape, ABSENT)
    values = (np.broadcast_to(each, where.shape)[where] for each in (lower, upper, cost))
    columns[where] = program.variables(int(where.sum()), *values).columns
    return Variables(columns)
