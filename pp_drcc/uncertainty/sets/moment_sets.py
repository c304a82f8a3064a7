"""Sets whose margin is a'mu + K sqrt(a'Ca), for a factor K that depends on epsilon alone."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, Cones, Epsilon, column, lengths, unit_rows
from pp_drcc.validation import Floats


class FactorSet(AmbiguitySet):
    @abstractmethod
    def _factor(self, epsilon: Epsilon) -> Epsilon:
        """K, the margin in standard deviations."""

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        root = errors.covariance_root
        return errors.mean_mw + column(self._factor(epsilon)) * unit_rows(rows @ root) @ root.T

    def _bounds(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        return rows @ errors.mean_mw + self._factor(epsilon) * lengths(rows @ errors.covariance_root)

    def _centers(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        return np.broadcast_to(errors.mean_mw, rows.shape)

    def _cones(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Cones:
        factor = column(self._factor(epsilon))
        return Cones(
            np.broadcast_to(errors.mean_mw, rows.shape), lambda a: factor * (a @ errors.covariance_root)
        )


@dataclass(frozen=True)
class Moments(FactorSet):
    """Every distribution with the errors' mean and covariance (the paper's D1)."""

    def _factor(self, epsilon: Epsilon) -> Epsilon:
        return np.sqrt((1 - epsilon) / epsilon)


@dataclass(frozen=True)
class Gaussian(FactorSet):
    """The one normal distribution with the errors' mean and covariance. A baseline, not robust."""

    def _factor(self, epsilon: Epsilon) -> Epsilon:
        return -ndtri(epsilon)
