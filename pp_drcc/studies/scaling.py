"""Errors of plants that are larger or smaller than those whose history is known."""

from __future__ import annotations

from dataclasses import dataclass

from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, Epsilon
from pp_drcc.validation import Floats


def scaled_uncertainty(
    errors: ForecastErrors, ready: AmbiguitySet, factors: Floats
) -> tuple[ForecastErrors, AmbiguitySet]:
    """Each error times its factor, and their fitted set stretched alike, mode or radius included."""
    return errors._scaled(factors), _Stretched(ready, errors, factors)


@dataclass(frozen=True)
class _Stretched(AmbiguitySet):
    original: AmbiguitySet
    errors: ForecastErrors
    factors: Floats

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        return self.factors * self.original.worst_errors(self.errors, rows * self.factors, epsilon)

    def _bounds(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        return self.original._bounds(self.errors, rows * self.factors, epsilon)

    def _centers(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats | None:
        centers = self.original._centers(self.errors, rows * self.factors, epsilon)
        return None if centers is None else self.factors * centers

    def _review(self, errors: ForecastErrors, epsilon: float, n_decisions: int) -> None:
        self.original._review(self.errors, epsilon, n_decisions)
