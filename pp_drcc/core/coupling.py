"""The place for constraints that tie several periods together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from pp_drcc.core.period import Period
from pp_drcc.core.problem import Policy
from pp_drcc.core.program import Answer
from pp_drcc.validation import Floats


class Coupling(ABC):
    """When made, it adds its variables and rows to the periods' program, with `slacks` for its limits."""

    @abstractmethod
    def separate(self, answer: Answer, policies: list[Policy], tolerance_mw: float) -> float:
        """Add cuts for what the policies violate, and return the largest violation; 0 if there is none."""

    @abstractmethod
    def check(self, answer: Answer, policies: list[Policy], tolerance_mw: float) -> Floats:
        """The MW by which the policies break each of its limits; 0 within the tolerance."""


Couple = Callable[[list[Period]], Coupling]
