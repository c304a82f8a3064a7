"""Solving one chunk of a study from its own inputs alone, so that nothing depends on where or when."""

from __future__ import annotations

import threading
from typing import Any

from pp_drcc.adapter.memory import Series
from pp_drcc.core.batching import Steps, in_batches
from pp_drcc.exceptions import InfeasibleError
from pp_drcc.options import checked_options
from pp_drcc.run import OPTIONS, read_problem, solve_problem, warn_of_concessions
from pp_drcc.studies.case_inputs import CaseInputs
from pp_drcc.studies.case_warnings import recorded_warnings
from pp_drcc.studies.cases import Chunk
from pp_drcc.studies.records import Arrays, Records, case_row, element_rows, joined, realised_row
from pp_drcc.uncertainty.sets.ambiguity import is_users_own

# Python's warning filters belong to the whole process, so its threads take turns.
_ONE_CHUNK_AT_A_TIME = threading.RLock()

_CASES_AT_ONCE = 24
_BUSES_AT_ONCE = 3_000  # larger nets gain more from the cuts of the hour before, and each case holds memory

Outcome = tuple[dict[str, Any], dict[str, Arrays]]


def solve_chunk(chunk: Chunk) -> Records:
    with _ONE_CHUNK_AT_A_TIME:
        inputs, series = CaseInputs(chunk), Series()
        cases = (_recorded(inputs, series, step) for step in range(chunk.size))
        ended = [(*outcome, seconds) for outcome, seconds in in_batches(cases, _at_once(chunk))]
    ended.sort(key=lambda each: each[0]["case"])
    rows = [row | {"seconds": seconds} for row, _, seconds in ended]
    return Records(chunk.number, rows, joined([(row["case"], tables) for row, tables, _ in ended]))


def _at_once(chunk: Chunk) -> int:
    # Its `fit` may keep one case's estimates on the set itself, where the next would overwrite them.
    if is_users_own(chunk.options.get("ambiguity")):
        return 1
    return max(1, min(chunk.size, _CASES_AT_ONCE, _BUSES_AT_ONCE // max(len(chunk.net.bus), 1)))


def _recorded(inputs: CaseInputs, series: Series, step: int) -> Steps[Outcome]:
    """Cases take turns. What fails or warns during this one's turns goes into its row."""
    messages: list[str] = []
    steps, outcome = _solved(inputs, series, step, messages), None
    while outcome is None:
        with recorded_warnings(messages):
            try:
                program = next(steps)
            except StopIteration as end:
                outcome = end.value
            except InfeasibleError as error:
                outcome = {"status": "infeasible", "reason": str(error)}, {}
            except Exception as error:
                outcome = {"status": "failed", "reason": f"{type(error).__name__}: {error}"}, {}
        if outcome is None:
            yield program
    (row, tables), warned = outcome, "\n".join(dict.fromkeys(messages))
    return {"case": inputs.chunk.first_case + step, **row, "warnings": warned}, tables


def _solved(inputs: CaseInputs, series: Series, step: int, messages: list[str]) -> Steps[Outcome]:
    """The stages of `run_drcc_opf`, with plain arrays in place of its result tables."""
    case, options = inputs.case(step, messages), checked_options(OPTIONS | inputs.chunk.options)
    model, problem = read_problem(case.net, case.errors, case.ambiguity, options, series, case.uncertain)
    solution = yield from solve_problem(model, problem, options, has_batch_mates=_at_once(inputs.chunk) > 1)
    warn_of_concessions(case.net, model, solution)
    tables = element_rows(case.net, model, solution)
    row = case_row(model, solution, tables)
    if case.realised is not None:
        row |= realised_row(case.net, model, solution, options, case.realised)
    return row, tables
