"""Errors of plants that are larger or smaller than those whose history is known."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, Epsilon
from pp_drcc.validation import Floats


def scaled_uncertainty(
    errors: ForecastErrors, ready: AmbiguitySet, factors: Floats
) -> tuple[ForecastErrors, AmbiguitySet]:
    """Each error times its factor, and their fitted set stretched alike, mode or radius included."""
    scaled = ForecastErrors(
        errors.elements, errors.mean_mw * factors, errors.covariance * np.outer(factors, factors)
    )
    return scaled, _Stretched(ready, errors, factors)


@dataclass(frozen=True)
class _Stretched(AmbiguitySet):
    original: AmbiguitySet
    errors: ForecastErrors
    factors: Floats

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        return self.factors * self.original.worst_errors(self.errors, rows * self.factors, epsilon)

    def _bounds(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        return self.original._bounds(self.errors, rows * self.factors, epsilon)

    def _review(self, errors: ForecastErrors, epsilon: float, n_decisions: int) -> None:
        self.original._review(self.errors, epsilon, n_decisions)
