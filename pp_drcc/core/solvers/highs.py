"""A linear program kept in one HiGHS object. It is sent what has changed, and goes on from its last basis."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np
from highspy import HighsBasisStatus, HighsModelStatus, HighsStatus
from scipy import sparse

from pp_drcc.core.columns import sums
from pp_drcc.core.program import ABSENT, Answer, Entries, Program, joined
from pp_drcc.core.solvers.base import Deadline, MasterInfeasible, MasterUnbounded, Solver, SolverFailure
from pp_drcc.validation import Bools, Floats, Ints

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights would be worked out anew for each round
    # Tighter than the defaults, since the result is checked in MW whatever the solver says of it.
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
}
_REFINED_ABOVE_ROWS, _CRASHED_ABOVE_ROWS = 1000, 150
_MOST_TIED_STEPS = 2000
_PRIMAL = 4
_FAILURES = {
    HighsModelStatus.kInfeasible: MasterInfeasible,
    HighsModelStatus.kUnbounded: MasterUnbounded,
    HighsModelStatus.kUnboundedOrInfeasible: MasterUnbounded,
}


class Highs(Solver):
    """It ignores square costs. With integer variables, the duals mean nothing."""

    def __init__(self, program: Program, name: str, deadline: Deadline) -> None:
        super().__init__(program, name, deadline)
        self.highs: Any = highspy.Highs()  # its type stubs are incomplete
        self._set(_OPTIONS)
        self._last_optimum, self._was_infeasible = np.nan, False
        self._rows = np.zeros(0, dtype=int)
        """The program's row behind each of HiGHS's."""
        self._sent_columns, self._sent_rows, self._n_sent_entries = np.zeros((4, 0)), np.zeros((2, 0)), 0

    def solve(self) -> Answer:
        if len(self._rows) > _MOST_TIED_STEPS:
            self._follow_costs()
        self._update()
        if len(self._rows) <= _MOST_TIED_STEPS:
            status = self._run()
        elif self._was_infeasible:
            # The basis that proved that is far from any optimum.
            self.highs.clearSolver()
            status = self._run_with(presolve="on", simplex_scale_strategy=2)
        else:
            status = self._run_past_ties()
        self._was_infeasible = status == HighsModelStatus.kInfeasible
        if status != HighsModelStatus.kOptimal and status not in _FAILURES:
            # The old basis may have become singular, or the problem may need scaling.
            self.highs.clearSolver()
            self.highs.setOptionValue("simplex_scale_strategy", 2)
            status = self._run()
        if status != HighsModelStatus.kOptimal:
            # It says Unknown where it suspects infeasibility. No verdict rests on that: limits soften next.
            failure = MasterInfeasible if status == HighsModelStatus.kUnknown else _FAILURES.get(status)
            raise (failure or SolverFailure)(f"HIGHS reports {self.highs.modelStatusToString(status)}")
        solution, row_duals = self.highs.getSolution(), np.zeros(self.program.n_rows)
        row_duals[self._rows] = solution.row_dual
        x = np.array(solution.col_value)
        if len(self._rows) > _REFINED_ABOVE_ROWS and not self.program.is_integer.any():
            self._refine(x, np.array(solution.row_value))
        return Answer(x, row_duals, np.array(solution.col_dual))

    def _refine(self, x: Floats, activity: Floats) -> None:
        """Rounding piles up over thousands of steps. One more solve with the basis takes it out of `x`."""
        row, column, weight = self.program.matrix()
        residual = activity - sums(row, weight * x[column], self.program.n_rows)[self._rows]
        if (size := np.abs(residual).max()) > 1e-12:
            basic, (status, step) = (
                self.highs.getBasicVariables()[1],
                self.highs.getBasisSolve(residual / size),
            )
            if status == HighsStatus.kOk:
                x[basic[basic >= 0]] += size * step[basic >= 0]

    def basis(self) -> tuple[Bools, Bools]:
        """After a solve: the columns that are basic, and the rows that are held at a bound."""
        basic = self.highs.getBasicVariables()[1]
        columns, rows = (
            np.zeros(self.program.n_columns, dtype=bool),
            np.zeros(self.program.n_rows, dtype=bool),
        )
        columns[basic[basic >= 0]] = True
        rows[np.delete(self._rows, -1 - basic[basic < 0])] = True
        return columns, rows

    def _follow_costs(self) -> None:
        """New costs go in ahead of new rows. Together they would spoil the basis for both simplex methods."""
        sent = self._sent_columns[0]
        costs = self.program.linear_objective[: len(sent)]
        changed, has_new_rows = np.flatnonzero(costs != sent), self.program.n_rows > self._sent_rows.shape[1]
        if len(changed) and has_new_rows and self.highs.getModelStatus() == HighsModelStatus.kOptimal:
            self.highs.changeColsCost(len(changed), changed, costs[changed])
            sent[changed] = costs[changed]
            self._run_with(simplex_strategy=_PRIMAL, simplex_iteration_limit=_MOST_TIED_STEPS)

    def _run_past_ties(self) -> HighsModelStatus:
        """Where many dispatches cost the same, the simplex method can stall. Interior points do not."""
        status = self._run_with(simplex_iteration_limit=_MOST_TIED_STEPS)
        if status == HighsModelStatus.kIterationLimit:
            is_tied = np.isclose(self.highs.getObjectiveValue(), self._last_optimum, rtol=1e-9)
            status = self._run_with(solver="ipm", presolve="on") if is_tied else self._run()
        self._last_optimum = self.highs.getObjectiveValue()
        return status

    def _run_with(self, **options: Any) -> HighsModelStatus:
        usual = {option: self.highs.getOptionValue(option)[1] for option in options}
        self._set(options)
        try:
            return self._run()
        finally:
            self._set(usual)

    def _set(self, options: dict[str, Any]) -> None:
        for option, value in options.items():
            self.highs.setOptionValue(option, value)

    def _run(self) -> HighsModelStatus:
        # Its clock runs on from one solve to the next.
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + self.deadline.seconds_left())
        self.highs.run()
        if self.highs.getModelStatus() == HighsModelStatus.kTimeLimit:
            raise self.deadline.passed()
        return self.highs.getModelStatus()

    def _update(self) -> None:
        program, in_force = self.program, self.program.is_in_force
        columns = np.array([program.linear_objective, program.lower, program.upper, program.is_integer])
        rows = np.array([program.row_lower, program.row_upper])
        n_columns, n_rows = self._sent_columns.shape[1], self._sent_rows.shape[1]
        if len(removed := np.flatnonzero(~in_force[self._rows])):
            self.highs.deleteRows(len(removed), removed)
            self._rows = np.delete(self._rows, removed)
        self._change(columns[:, :n_columns], rows[:, self._rows])

        n_kept, added = len(self._rows), n_rows + np.flatnonzero(in_force[n_rows:])
        self._rows = np.append(self._rows, added)
        position = np.full(program.n_rows, ABSENT)
        position[self._rows] = np.arange(len(self._rows))
        row, column, weight = joined(program.entries[:1] + program.entries[self._n_sent_entries :])
        row = position[row]
        held, new = (row != ABSENT) & (row < n_kept), row >= n_kept
        old, altered = held & (column >= n_columns), held & (column < n_columns)
        if count := program.n_columns - n_columns:
            matrix = _compressed((column[old] - n_columns, row[old], weight[old]), count)
            _accepted(self.highs.addCols(count, *columns[:3, n_columns:], *matrix))
        if len(added):
            matrix = _compressed((row[new] - n_kept, column[new], weight[new]), len(added))
            _accepted(self.highs.addRows(len(added), *rows[:, added], *matrix))
        self._change_entries(self._rows[row[altered]], column[altered])
        if len(added) > _CRASHED_ABOVE_ROWS:
            self._crash(n_columns, (row[new], column[new], weight[new]))
        if len(changed := np.flatnonzero(columns[3] != np.append(self._sent_columns[3], np.zeros(count)))):
            self.highs.changeColsIntegrality(len(changed), changed, columns[3, changed].astype(np.uint8))
        self._sent_columns, self._sent_rows, self._n_sent_entries = columns, rows, len(program.entries)

    def _change_entries(self, rows: Ints, columns: Ints) -> None:
        """Send what the program now has in these places."""
        if len(rows):
            row, column, weight = self.program.matrix()
            shape = self.program.n_rows, self.program.n_columns
            own = np.isin(row, rows)
            weights = sparse.csr_array((weight[own], (row[own], column[own])), shape=shape)[rows, columns]
            for place in zip(
                np.searchsorted(self._rows, rows).tolist(), columns.tolist(), np.ravel(weights), strict=True
            ):
                self.highs.changeCoeff(*place)

    def _crash(self, first_new_column: int, new_rows: Entries) -> None:
        """Make each new free variable that one new equation defines basic. That saves a simplex step each."""
        program, (row, column, _) = self.program, new_rows
        is_equation = (program.row_lower == program.row_upper)[self._rows[row]]
        is_free = (
            (column >= first_new_column) & np.isinf(program.lower[column]) & np.isinf(program.upper[column])
        )
        row, column = row[is_equation & is_free], column[is_equation & is_free]
        alone = np.bincount(column)[column] == 1
        row, first = np.unique(row[alone], return_index=True)
        if len(row) > _CRASHED_ABOVE_ROWS and (basis := self.highs.getBasis()).valid:
            columns, rows = basis.col_status, basis.row_status
            for leaving, entering in zip(row.tolist(), column[alone][first].tolist(), strict=True):
                rows[leaving], columns[entering] = HighsBasisStatus.kLower, HighsBasisStatus.kBasic
            basis.col_status, basis.row_status = columns, rows
            self.highs.setBasis(basis)

    def _change(self, columns: Floats, rows: Floats) -> None:
        """Send the costs and bounds that differ from those that HiGHS holds."""
        differs = columns != self._sent_columns
        if len(changed := np.flatnonzero(differs[0])):
            self.highs.changeColsCost(len(changed), changed, columns[0, changed])
        if len(changed := np.flatnonzero(differs[1] | differs[2])):
            self.highs.changeColsBounds(len(changed), changed, *columns[1:3, changed])
        for row in np.flatnonzero((rows != self._sent_rows[:, self._rows]).any(axis=0)).tolist():
            self.highs.changeRowBounds(row, *rows[:, row])


def _compressed(entries: Entries, count: int) -> tuple[int, Ints, Ints, Floats]:
    """As HiGHS takes `count` rows or columns: sorted, with the weights in one place added up."""
    major, minor, weight = entries
    if len(major):
        place = (major << 32) + minor
        order = np.argsort(place, kind="stable")
        first = np.flatnonzero(np.diff(place[order], prepend=-1))
        major, minor, weight = major[order[first]], minor[order[first]], np.add.reduceat(weight[order], first)
    return len(weight), np.searchsorted(major, np.arange(count)), minor, weight


def _accepted(status: HighsStatus) -> None:
    if status == HighsStatus.kError:
        raise SolverFailure("HIGHS refuses a number as too large or not finite")
