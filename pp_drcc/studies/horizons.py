"""Solving one horizon of a study from its own inputs and the state before it."""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np

from pp_drcc.adapter.explain import in_words, users_errors
from pp_drcc.adapter.horizon import Carried, NetPeriod, linked_breaches_in_words, read_horizon
from pp_drcc.adapter.linked_units import Key, check_ramps_can_follow
from pp_drcc.adapter.memory import NetSequence
from pp_drcc.core.horizon.problem import Horizon
from pp_drcc.core.horizon.solve import Outcome, solve_horizon
from pp_drcc.core.solution import Infeasible
from pp_drcc.options import Options, checked_options
from pp_drcc.run import OPTIONS, read_problem
from pp_drcc.studies.case_inputs import Case, CaseInputs
from pp_drcc.studies.case_warnings import recorded_warnings
from pp_drcc.studies.chunks import ONE_CHUNK_AT_A_TIME, CaseResults, failure_row
from pp_drcc.studies.horizon_records import HorizonResults
from pp_drcc.studies.records import Records, joined
from pp_drcc.studies.rolling import HOUR, Task, as_numbers, check_can_commit
from pp_drcc.studies.windows import history_windows
from pp_drcc.validation import Floats, InputError, listing

_GAP_WORTH_A_WARNING = 1e-4  # beyond what was asked for


class _NoSchedule(Exception):
    """Its message names the times and the limits."""


def solve_task(task: Task) -> Records:
    """What fails or warns for the horizon as a whole goes into the row of each of its cases."""
    chunk, began, messages = task.chunk, time.perf_counter(), list[str]()
    with ONE_CHUNK_AT_A_TIME, recorded_warnings(messages):
        carried, failed = Carried.of(task.state), None
        if task.state.get("is_guessed", np.array(False)).any():
            messages.append(
                "The horizon before has no plan. Its stores are taken to have kept their energy and its "
                "units to have stayed on or off, and no ramp counts from it."
            )
        try:
            results, carried = _Solver(task, carried).solve()
        except _NoSchedule as error:
            failed = {"status": "infeasible", "reason": str(error)}
        except Exception as error:
            failed = failure_row(error)
        if failed:
            results, carried = [(failed, {})] * chunk.size, carried.idled(chunk.size)
    seconds, rows = (time.perf_counter() - began) / chunk.size, []
    for number, (row, _) in enumerate(results):
        warned = "\n".join(dict.fromkeys([*messages, *row.get("warnings", ())]))
        rows.append({"case": chunk.first_case + number, **row, "warnings": warned, "seconds": seconds})
    tables = joined([(row["case"], each) for row, (_, each) in zip(rows, results, strict=True)])
    return Records(
        chunk.number, rows, tables | {"state": carried.arrays() | {"is_guessed": np.array(bool(failed))}}
    )


class _Solver:
    """Periods are numbered as the rows of the task's profiles."""

    def __init__(self, task: Task, carried: Carried) -> None:
        self.task, self.carried, self.step_h = task, carried, task.rolling.step / HOUR
        self.inputs, self.sequence = CaseInputs(task.chunk), NetSequence()
        self.first, self.end = task.n_earlier, task.n_earlier + task.chunk.size
        self.is_led = bool(np.isfinite(carried.state.p).any())
        self.cases: dict[int, Case] = {}
        self.periods: dict[int, NetPeriod] = {}
        self.messages: dict[int, list[str]] = {}

    def solve(self) -> tuple[list[CaseResults], Carried]:
        for number in range(self.first - self.is_led, self.end):
            self._read(number)
        if self.end < len(self.task.times):
            try:
                for number in range(self.end, len(self.task.times)):
                    self._read(number)
                return self._solve_until(len(self.task.times))
            except (_NoSchedule, InputError) as error:
                # Tomorrow's trouble must not cost today's plan.
                results = self._solve_until(self.end)
                warnings.warn(
                    f"This horizon is planned without its look-ahead, which fails: {error}", stacklevel=2
                )
                return results
        return self._solve_until(self.end)

    def _options(self) -> Options:
        """The time limit runs from this call."""
        return checked_options(OPTIONS | self.task.chunk.options)

    def _read(self, number: int) -> None:
        messages = self.messages[number] = []
        try:
            with recorded_warnings(messages):
                case = self.cases[number] = self.inputs.case(number, messages)
                read = read_problem(
                    case.net, case.errors, case.ambiguity, self._options(), self.sequence, case.uncertain
                )
        except InputError as error:
            raise InputError(f"At {self.task.times[number]}: {error}") from None
        self.periods[number] = NetPeriod(case.net, *read)

    def _solve_until(self, end: int) -> tuple[list[CaseResults], Carried]:
        numbers = [self.first - self.is_led, *range(self.first, end)]
        periods = [self.periods[number] for number in numbers]
        keys, horizon = self._horizon(periods, numbers)
        if horizon.switching.committable.any():
            check_can_commit(OPTIONS | self.task.chunk.options)
        options = self._options()
        with users_errors([each.model for each in periods[1:]], options.settings):
            try:
                outcome = solve_horizon(horizon, options.settings, self.task.rolling.mip_gap)
            except Infeasible as failure:
                raise _NoSchedule(self._explained(keys, failure)) from None
        self._warn_of_gap(outcome)
        kept = numbers[: 1 + self.task.chunk.size]
        results = HorizonResults(
            keys, outcome, options, [self.cases[each] for each in kept], periods[: len(kept)]
        )
        rows = [results.of_period(number - self.first, self.messages[number]) for number in kept[1:]]
        return rows, Carried(keys, outcome.horizon.state_after(outcome.policy, len(rows)))

    def _horizon(self, periods: list[NetPeriod], numbers: list[int]) -> tuple[list[Key], Horizon]:
        task, times = self.task, self.task.times

        def over_time(et: str, column: str) -> Floats:
            index = periods[0].net[et].index
            tables = (each.net[et].reindex(index=index, columns=[column]) for each in periods)
            return as_numbers(np.array([table[column].to_numpy() for table in tables]))

        if task.chunk.change is not None:
            check_ramps_can_follow(periods[0].net, over_time, times[numbers], self.step_h)

        def windows() -> Any:
            return history_windows(
                task.chunk, periods, times[self.first], task.rolling.step, is_led=self.is_led
            )

        return read_horizon(periods[0], periods[1:], self.step_h, self.carried, windows)

    def _explained(self, keys: list[Key], failure: Infeasible) -> str:
        relaxed, times, found = failure.relaxed, self.task.times[self.first :], []
        for number, (solution, linked) in enumerate(
            zip(relaxed.periods, relaxed.coupling_breaches, strict=True)
        ):
            own = [in_words(self.periods[self.first + number].model, solution.breaches)] * bool(
                solution.breaches.total_mw
            )
            if words := own + linked_breaches_in_words(keys, linked, self.step_h):
                found.append(
                    (solution.breaches.total_mw + linked.sum(), f"at {times[number]}, {listing(words)}")
                )
        last = times[len(relaxed.periods) - 1]
        worst = sorted(sorted(found, reverse=True)[:5], key=found.index)
        others = f"; and limits at {len(found) - len(worst)} more times" if len(found) > len(worst) else ""
        return (
            f"{failure.caveat}No schedule keeps every limit from {times[0]} to {last}. "
            f"One exists if these give way: {'; '.join(text for _, text in worst)}{others}. "
            "Pass soft_limit_penalty to go on at a price."
        )

    def _warn_of_gap(self, outcome: Outcome) -> None:
        asked = self.task.rolling.mip_gap
        if outcome.gap > asked + _GAP_WORTH_A_WARNING * (not outcome.stopped_by):
            cause = f"The search ended at {outcome.stopped_by}. " if outcome.stopped_by else ""
            warnings.warn(
                f"{cause}The schedule is checked, but its cost is proven only within a gap of "
                f"{100 * outcome.gap:.3g}% of the least, not mip_gap = {asked:g}.",
                stacklevel=2,
            )
