"""What the core needs of a solver, and the ways in which one can fail."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from pp_drcc.core.program import Answer, Program


class SolverFailure(Exception):
    """No checked solution was reached, and nothing says that none exists."""


class MasterInfeasible(SolverFailure):
    pass


class MasterUnbounded(SolverFailure):
    pass


class LimitReached(Exception):
    """The user's limit on rounds or on time ends the search. No other solver is tried."""


@dataclass(frozen=True)
class Deadline:
    time_limit: float = np.inf
    began: float = field(default_factory=time.perf_counter)

    def seconds_left(self) -> float:
        """Raises if there are none."""
        left = self.time_limit - (time.perf_counter() - self.began)
        if left <= 0:
            raise self.passed()
        return left

    def passed(self) -> LimitReached:
        return LimitReached(
            f"no checked solution within time_limit = {self.time_limit:g} s; raise time_limit"
        )


class Solver(ABC):
    """Bound to one program, which may change between solves."""

    def __init__(self, program: Program, name: str, deadline: Deadline) -> None:
        self.program, self.name, self.deadline = program, name, deadline
        self.may_be_rough = False
        """Whether a feasible point near the optimum will do, since the search is far from its end."""

    @abstractmethod
    def solve(self) -> Answer:
        """The optimum of the program as it is now. Raises a `SolverFailure` or `LimitReached`."""
