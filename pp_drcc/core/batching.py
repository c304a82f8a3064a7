"""Several solves in step, so that their master problems reach cvxpy as one.

On a small net, cvxpy takes longer to compile a master than the solver does to solve it, and hardly any
longer to compile many. So a solve is a generator that pauses at each small master. Whoever drives it may
solve that program meanwhile, along with others; if nobody has, it solves the program itself.
"""

from __future__ import annotations

import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Generic, TypeVar

from pp_drcc.core.program import Program

T = TypeVar("T")
Steps = Generator[Program, None, T]

# The simplex method's tolerances hold row by row. An interior point's gap is relative to the whole
# objective, so one dear block would blur the others.
BATCH_SOLVER = "HIGHS"
_MOST_ENTRIES = 10_000  # beyond this, the solver loses more on a batch than cvxpy saves


def solved(program: Program, solver: str) -> Steps[None]:
    if solver == BATCH_SOLVER and program.is_linear and program.n_entries <= _MOST_ENTRIES:
        yield program
    if not program.is_solved:
        program.solve(solver)


def finished(steps: Steps[T]) -> T:
    """Run one solve on its own."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


@dataclass
class _Task(Generic[T]):
    steps: Steps[T]
    seconds: float = 0.0


def in_batches(solves: Iterable[Steps[T]], most: int) -> Iterator[tuple[T, float]]:
    """Each result as it comes, and its seconds with a share of each batch. At most `most` run at once.

    A solve starts when an earlier one ends, in an order that depends on the solves alone.
    """
    upcoming = (_Task(steps) for steps in solves)
    paused: list[_Task[T]] = []
    while True:
        batch: list[tuple[_Task[T], Program]] = []
        while len(batch) < most and (task := paused.pop(0) if paused else next(upcoming, None)):
            began = time.perf_counter()
            try:
                batch.append((task, next(task.steps)))
            except StopIteration as end:
                yield end.value, task.seconds + time.perf_counter() - began
            else:
                task.seconds += time.perf_counter() - began
        if not batch:
            return
        began, paused = time.perf_counter(), [task for task, _ in batch]
        if len(batch) > 1:
            # Any one block can spoil the batch. Each is then solved alone, where its own fault shows.
            with suppress(Exception):
                Program.solve_as_one([program for _, program in batch], BATCH_SOLVER)
        share = (time.perf_counter() - began) / len(batch)
        for task in paused:
            task.seconds += share
