"""The integer program that chooses which units are on, and whether each store charges or discharges."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pp_drcc.core.horizon.commitment import relaxed_problems
from pp_drcc.core.horizon.links import OpenLinks
from pp_drcc.core.horizon.problem import Horizon
from pp_drcc.core.program import Answer, Variables
from pp_drcc.core.search import Search, Settings
from pp_drcc.core.soft_limits import Objective
from pp_drcc.core.solvers.base import MasterInfeasible
from pp_drcc.core.solvers.choice import Method
from pp_drcc.core.solvers.integer import Goal, IntegerAnswer, solve_integers
from pp_drcc.validation import Bools, Floats, Ints

_WHOLE = 1e-6
_SAFE_SHARE = 0.98  # of the gap, since the exact dispatch of a choice may cost a little more


@dataclass(frozen=True)
class Choice:
    off: Bools
    charging: Floats
    """As in `Horizon`."""


class Chooser:
    """Cuts are gathered on linear programs, which stay warm in the solver, and serve every integer one."""

    def __init__(self, horizon: Horizon, settings: Settings) -> None:
        self.horizon, self.settings = horizon, settings
        self.objective = Objective.of(horizon.problems, settings.penalty)
        couple = partial(OpenLinks, horizon, is_soft=settings.penalty is not None)
        linear = replace(
            settings, tolerance_mw=max(settings.tolerance_mw, 1e-4 * horizon.problems[0].system.power_scale)
        )
        self.search = Search(relaxed_problems(horizon), couple, Method("HIGHS", conic=False), linear)
        links = self.search.master.coupling
        assert isinstance(links, OpenLinks)
        self.links, self.program = links, self.search.master.program
        binaries = np.append(links.commitment.on.columns, links.storage.charging.columns)
        self.binaries = np.sort(binaries[Variables(binaries).exist])
        self.money = self.program.mw * self.program.price
        self.constant = sum(each.system.units.costs.constant for each in horizon.problems) / self.money
        self.bound = -np.inf
        """No schedule costs less."""

    def relax(self) -> Answer:
        answer, _ = self.search.run(self.objective)
        cost = self.program.linear_objective[: len(answer.x)] @ answer.x + self.constant
        self.bound = max(self.bound, self.money * float(cost))
        return answer

    def choose_near(self, gap: float, *, is_wide: bool) -> Floats | None:
        """The best choice that keeps what the relaxation has left whole. It is quick, and often enough.

        If `is_wide`, a unit that is fractional once is free throughout, and the gap must be reached.
        """
        on, relaxed = self.links.commitment.on, self.relax()
        values, slacks = relaxed.value(on), np.flatnonzero(self.program.penalty[: len(relaxed.x)])
        # If the relaxation breaks no limit, the choice is made as if all were hard, which is much quicker.
        unused = slacks[:0] if (relaxed.x[slacks] > _WHOLE).any() else slacks
        is_free = np.abs(values - values.round()) > _WHOLE
        kept = on.exist & ~(is_free.any(axis=0) if is_wide else is_free)
        target = self._target(_SAFE_SHARE * gap)
        try:
            with self._holding(on.columns[kept], values[kept].round()), self._holding(unused, 0.0):
                return self._solve(Goal(gap / 2, target, target if is_wide else np.inf)).values
        except MasterInfeasible:
            return None

    def choose(self, gap: float, start: Floats | None) -> Floats:
        """Raises `MasterInfeasible` if no choice is left."""
        found = self._solve(Goal(_SAFE_SHARE * gap, self._target(_SAFE_SHARE * gap), start=start))
        self.bound = max(self.bound, self.money * found.bound)
        return found.values

    def _target(self, gap: float) -> float:
        return (self.bound + gap * abs(self.bound)) / self.money

    def _solve(self, goal: Goal) -> IntegerAnswer:
        solver = (self.settings.solver or "HIGHS").upper()
        self.program.is_integer[self.binaries] = 1
        try:
            return solve_integers(self.program, self.constant, solver, self.settings.deadline, goal)
        finally:
            self.program.is_integer[self.binaries] = 0

    @contextmanager
    def _holding(self, columns: Ints, values: float | Floats) -> Iterator[None]:
        program = self.program
        bounds = program.lower[columns], program.upper[columns]
        program.lower[columns] = program.upper[columns] = values
        try:
            yield
        finally:
            program.lower[columns], program.upper[columns] = bounds

    def survives_cuts(self, values: Floats) -> bool:
        """Gather the cuts that matter to a choice. If they leave it no solution, it cannot come up again."""
        try:
            with self._holding(self.binaries, values):
                self.search.run(self.objective)
        except MasterInfeasible:
            return False
        return True

    def exclude(self, values: Floats) -> None:
        agreeing = Variables(self.binaries).times(2 * values - 1, rows=np.zeros_like(self.binaries))
        self.program.at_most(agreeing, np.array([values.sum() - 1]))

    def read(self, values: Floats) -> Choice:
        x = np.zeros(self.program.n_columns)
        x[self.binaries] = values
        on, charging = self.links.commitment.on, self.links.storage.charging
        off = self.horizon.switching.committable & (x[on.columns] == 0)
        return Choice(off, np.where(charging.exist, x[charging.columns], np.nan))
