"""Which units are on, in the three-binary form whose relaxation is the convex hull for each unit alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_drcc.core.horizon.problem import Horizon
from pp_drcc.core.horizon.variables import LinkedVariables, variables_where
from pp_drcc.core.problem import SIGN, Problem
from pp_drcc.core.program import ABSENT, Answer, Linear, Variables
from pp_drcc.validation import Floats, Ints


def relaxed_problems(horizon: Horizon) -> list[Problem]:
    """Each period with committable units free to fall to 0, and without its square costs."""
    problems = []
    for problem, unit, committable in zip(
        horizon.problems, horizon.unit, horizon.switching.committable, strict=True
    ):
        units = problem.system.units
        may_stop = np.isin(np.arange(len(units)), unit[committable])
        lower, upper = np.minimum(units.lower, 0), np.maximum(units.upper, 0)
        problems.append(
            problem.with_units(
                lower=np.where(may_stop, lower, units.lower),
                upper=np.where(may_stop, upper, units.upper),
                costs=replace(units.costs, quadratic=np.zeros(len(units))),
            )
        )
    return problems


class Commitment:
    """`on`, `start` and `stop` exist for the committable units, in a program of their `relaxed_problems`."""

    def __init__(self, variables: LinkedVariables, *, is_soft: bool) -> None:
        self.variables, self.program, self.is_soft = variables, variables.program, is_soft
        self.horizon = horizon = variables.horizon
        switching, money = horizon.switching, self.program.mw * self.program.price
        self.exists = np.broadcast_to(switching.committable.any(axis=0), horizon.unit.shape)
        self.at = np.nonzero(switching.committable)

        must_run = horizon.on & ~switching.committable
        self.on = variables_where(
            self.program, self.exists, must_run, horizon.on, switching.running_cost / money
        )
        self.start = variables_where(self.program, self.exists, 0, 1, switching.start_up_cost / money)
        self.stop = variables_where(self.program, self.exists, 0, 1)
        self.count_switches()
        self.keep_minimum_times()
        self.limit_set_points()
        self.limit_reserves()
        self.scale_piecewise_costs()

    def count_switches(self) -> None:
        """on_t - on_(t-1) = start_t - stop_t"""
        at, was_on = (
            np.nonzero(self.exists),
            self.variables.earlier(self.on, self.horizon.before.on.astype(float)),
        )
        change = self.on[at].times() - was_on[at].times() - self.start[at].times() + self.stop[at].times()
        self.program.equal(change, np.zeros(len(at[0])))

    def keep_minimum_times(self) -> None:
        """The recent starts sum to at most on_t, and the recent stops to at most 1 - on_t.

        A period in which the unit has no choice, as when it is out of service, ends the duty.
        """
        before, switching = self.horizon.before, self.horizon.switching
        period, unit = at = np.nonzero(self.exists)
        numbers = np.arange(len(self.exists))[:, None]
        is_overruled = ~self.horizon.on, self.horizon.on & ~switching.committable
        for side, switches in enumerate((self.start, self.stop)):
            least, overruled = switching.least_periods[side], np.where(is_overruled[side], numbers, -1)
            last_overruled = np.maximum.accumulate(overruled, axis=0)
            count = np.minimum(least, numbers - last_overruled).clip(min=1)[at]
            recent = Linear()
            for back in range(int(count.max(initial=0))):
                rows = np.flatnonzero(back < count)
                recent += switches[period[rows] - back, unit[rows]].times(rows=rows)
            is_owed = (before.on != side) & (before.held_periods + numbers < least) & (last_overruled < 0)
            self.program.at_most(recent - self.on[at].times(SIGN[side]), side - 1.0 * is_owed[at])

    def limit_set_points(self) -> None:
        """min_p on <= p -+ reserve <= max_p on. Where limits may give, they do so only while it is on."""
        program, periods, at = self.program, self.variables.periods, self.at
        on, p, bounds = self.on[at], self.variables.p[at], self.horizon.bounds[at[0], :, at[1]].T / program.mw
        rooms = self.variables.linked([each.room_rows for each in periods])[at[0], :, at[1]].T
        overruns = self._allow_overruns() if self.is_soft else Variables.absent(rooms.shape)
        for side in (0, 1):
            overrun, has_room = Variables(overruns.columns[side]), rooms[side] != ABSENT
            program.extend(rooms[side], -on.times(bounds[side]) - overrun.times())
            program.row_upper[rooms[side, has_room]] = 0
            bare = np.flatnonzero(~has_room | self.is_soft)
            used = p[bare].times(SIGN[side]) - on[bare].times(bounds[side, bare]) - overrun[bare].times()
            program.at_most(used, np.zeros(len(bare)))
        # With room to keep on both sides, a unit that is off has no share anyway.
        loose = np.flatnonzero(self.variables.d[at].exist & ((rooms == ABSENT).all(axis=0) | self.is_soft))
        program.at_most(self.variables.d[at][loose].times() - on[loose].times(), np.zeros(len(loose)))

    def _allow_overruns(self) -> Variables:
        program, (period, unit), count = self.program, self.at, len(self.at[0])
        up, down = (program.slacks(count, is_overrun=True) for _ in SIGN)
        for number, each in enumerate(self.variables.periods):
            own = np.flatnonzero(period == number)
            for side, overrun in enumerate((up, down)):
                each.overrun.put(
                    (np.full(len(own), side), self.horizon.unit[number, unit[own]]), overrun[own]
                )
        columns = self.variables.p[self.at].columns
        program.lower[columns], program.upper[columns] = -np.inf, np.inf
        systems = [each.system for each in self.horizon.problems]
        far = [
            np.abs(np.r_[each.fixed_injection, np.nan_to_num(each.units.bounds.ravel(), posinf=0)]).sum()
            for each in systems
        ]
        most = self.on[self.at].times(np.array(far)[period] / program.mw)
        program.at_most(up.times() + down.times() - most, np.zeros(count))
        return Variables(np.array([up.columns, down.columns]))

    def limit_reserves(self) -> None:
        """A unit's offer of reserve stands while it is on."""
        rows = self.variables.linked([each.reserve_rows for each in self.variables.periods])
        period, side, unit = np.nonzero((rows != ABSENT) & self.horizon.switching.committable[:, None])
        self._scale_bounds(rows[period, side, unit], self.on[period, unit])

    def scale_piecewise_costs(self) -> None:
        """paid >= slope p + intercept on"""
        for number, period in enumerate(self.variables.periods):
            on = self.of_units(number)[period.units.costs.line_unit]
            self._scale_bounds(period.cost_rows[on.exist], Variables(on.columns[on.exist]))

    def _scale_bounds(self, rows: Ints, on: Variables) -> None:
        self.program.extend(rows, -on.times(self.program.row_upper[rows]))
        self.program.row_upper[rows] = 0

    def of_units(self, number: int) -> Variables:
        """`on` for all of a period's units; absent for those that have no choice."""
        on, own = (
            Variables.absent(len(self.variables.periods[number].units)),
            self.horizon.switching.committable[number],
        )
        on.columns[self.horizon.unit[number, own]] = self.on.columns[number, own]
        return on

    def give_leeway(self, rows: Ints, limits: tuple[Ints, ...], leeway_mw: Floats) -> None:
        """Widen `rows` by `leeway_mw`, which holds that for staying off, for starting and for stopping."""
        at = limits[0], limits[2]
        idle, starting, stopping = np.where(self.exists[at], leeway_mw, 0.0) / self.program.mw
        moved = (
            self.on[at].times(idle) - self.start[at].times(starting) - self.stop[at].times(stopping - idle)
        )
        self.program.extend(rows, moved)
        self.program.shift(rows, idle)

    def leeway_at(self, answer: Answer, limits: tuple[Ints, ...], leeway_mw: Floats) -> Floats:
        at = limits[0], limits[2]
        on, start, stop = (answer.value(each[at]) for each in (self.on, self.start, self.stop))
        return (np.where(self.exists[at], leeway_mw, 0.0) * [1 - on - stop, start, stop]).sum(axis=0)
