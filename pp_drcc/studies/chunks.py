"""Solving one chunk of a study from its own inputs alone, so that nothing depends on where or when."""

from __future__ import annotations

import threading
import time
from typing import Any

from pp_drcc.adapter.memory import NetSequence
from pp_drcc.adapter.model import NetModel
from pp_drcc.core.solution import Solution
from pp_drcc.exceptions import InfeasibleError
from pp_drcc.options import Options, checked_options
from pp_drcc.run import OPTIONS, read_problem, solve_problem, warn_of_concessions
from pp_drcc.studies.case_inputs import Case, CaseInputs
from pp_drcc.studies.case_warnings import recorded_warnings
from pp_drcc.studies.cases import Chunk
from pp_drcc.studies.records import Arrays, Records, case_row, element_rows, joined, realised_row

# Python's warning filters belong to the whole process, so its threads take turns.
ONE_CHUNK_AT_A_TIME = threading.RLock()

CaseResults = tuple[dict[str, Any], dict[str, Arrays]]


def solve_chunk(chunk: Chunk) -> Records:
    with ONE_CHUNK_AT_A_TIME:
        inputs, sequence = CaseInputs(chunk), NetSequence()
        ended = [_recorded(inputs, sequence, step) for step in range(chunk.size)]
    return Records(
        chunk.number, [row for row, _ in ended], joined([(row["case"], each) for row, each in ended])
    )


def _recorded(inputs: CaseInputs, sequence: NetSequence, step: int) -> CaseResults:
    """What fails or warns in a case goes into its row."""
    messages, began = list[str](), time.perf_counter()
    with recorded_warnings(messages):
        try:
            row, tables = _solved(inputs, sequence, step, messages)
        except Exception as error:
            row, tables = failure_row(error), {}
    warned, seconds = "\n".join(dict.fromkeys(messages)), time.perf_counter() - began
    return {"case": inputs.chunk.first_case + step, **row, "warnings": warned, "seconds": seconds}, tables


def failure_row(error: Exception) -> dict[str, Any]:
    if isinstance(error, InfeasibleError):
        return {"status": "infeasible", "reason": str(error)}
    return {"status": "failed", "reason": f"{type(error).__name__}: {error}"}


def _solved(inputs: CaseInputs, sequence: NetSequence, step: int, messages: list[str]) -> CaseResults:
    """The stages of `run_drcc_opf`, with plain arrays in place of its result tables."""
    case, options = inputs.case(step, messages), checked_options(OPTIONS | inputs.chunk.options)
    model, problem = read_problem(case.net, case.errors, case.ambiguity, options, sequence, case.uncertain)
    return case_results(case, model, solve_problem(model, problem, options), options)


def case_results(case: Case, model: NetModel, solution: Solution, options: Options) -> CaseResults:
    warn_of_concessions(case.net, model, solution)
    tables = element_rows(case.net, model, solution)
    row = case_row(model, solution, tables)
    if case.realised is not None:
        row |= realised_row(case.net, model, solution, options, case.realised)
    return row, tables
