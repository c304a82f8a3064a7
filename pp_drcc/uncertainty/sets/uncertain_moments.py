"""Moments that are themselves estimates: a region for the mean and a bound on the covariance."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.estimation.moment_bounds import estimate_moment_bounds
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, Epsilon, required_samples
from pp_drcc.uncertainty.sets.moment_sets import Gaussian, Moments
from pp_drcc.uncertainty.sets.regions import Region
from pp_drcc.uncertainty.sets.unimodal import Unimodal, check_size
from pp_drcc.validation import Floats, InputError, probability, semidefinite_matrix


@dataclass(frozen=True, eq=False)
class UncertainMoments(AmbiguitySet):
    """`base`, for every mean in a region and every covariance up to a bound.

    Parameters
    ----------
    base
        `Moments()`, `Gaussian()` or any `Unimodal(...)`. A mode region drifts with the mean: it keeps
        the position relative to the mean that it has to the errors' own.
    confidence
        The level at which what is not given below is sized from the samples, by block resampling.
    mean
        A `Box` or `Ellipsoid` that holds the true mean, in MW.
    covariance
        A matrix in MW² that bounds the true covariance in the semidefinite order.
    """

    base: AmbiguitySet = field(default_factory=Unimodal)
    confidence: float = 0.95
    mean: Region | None = None
    covariance: Any = None

    def __post_init__(self) -> None:
        probability("confidence", self.confidence)
        if not isinstance(self.base, Moments | Gaussian | Unimodal):
            raise InputError(f"base must be Moments(), Gaussian() or Unimodal(...), not {self.base!r}.")
        if not isinstance(self.mean, Region | None):
            raise InputError(f"mean must be a Box or an Ellipsoid, not {self.mean!r}.")

    def fit(self, errors: ForecastErrors) -> AmbiguitySet:
        mean, covariance = self.mean, self.covariance
        if mean is None or covariance is None:
            samples = required_samples(errors, "UncertainMoments without both mean= and covariance=")
            estimated = estimate_moment_bounds(samples, self.confidence)
            mean = estimated[0] if mean is None else mean
            covariance = estimated[1] if covariance is None else covariance
        check_size(mean, errors, "mean")
        # Every base's margin grows with the covariance, so the bound itself is the worst case.
        widest = replace(
            errors, covariance=semidefinite_matrix("covariance", covariance, len(errors.elements))
        )
        return _Drifting(self.base.fit(widest), widest, mean, self.mean is None and self.covariance is None)

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        return self.fit(errors).worst_errors(errors, rows, epsilon)


@dataclass(frozen=True)
class _Drifting(AmbiguitySet):
    base: AmbiguitySet
    widest: ForecastErrors
    mean: Region
    is_estimated: bool
    """Then the mean's region has the covariance's shape."""

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        return self.base.worst_errors(self.widest, rows, epsilon) + self.mean.farthest(rows) - errors.mean_mw

    def _centers(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats | None:
        return self.base._centers(self.widest, rows, epsilon) if self.is_estimated else None

    def _bounds(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        drift = rows @ (self.mean.center - errors.mean_mw) + self.mean.half_width(rows)
        return self.base._bounds(self.widest, rows, epsilon) + drift
