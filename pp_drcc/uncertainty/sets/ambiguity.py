"""The one interface through which the solver sees any ambiguity set."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.validation import Floats, InputError

Epsilon = float | Floats
"""One violation probability, or one per row."""

SMALLEST_RISK = 1e-12
LARGEST_RISK = 0.5 - 1e-9


@dataclass(frozen=True)
class Cones:
    """Cuts `margin(a) >= linear'a + |root(a)|`, one per row. `root` is linear in each row."""

    linear: Floats
    root: Callable[[Floats], Floats]


class AmbiguitySet(ABC):
    """The distributions against which a chance constraint must hold.

    For every set, P(a'xi <= b) >= 1 - epsilon reads `margin(a) <= b`, with a margin that is convex and
    positively homogeneous. A new set needs `worst_errors` alone, and `fit` if it prepares anything.
    """

    def fit(self, errors: ForecastErrors) -> AmbiguitySet:
        """The set made ready for these errors. Estimates and checks that need no rows belong here."""
        return self

    @abstractmethod
    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        """For each row a, the error vector x with a'x = margin(a), and c'x <= margin(c) for every c.

        That is the margin's gradient at a. The result has the shape of `rows`: (rows, errors).
        """

    def margins(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        """For each row a, the least b in MW with P(a'xi <= b) >= 1 - epsilon throughout the set."""
        rows = np.atleast_2d(np.asarray(rows, dtype=float))
        return dot_rows(rows, self.worst_errors(errors, rows, np.broadcast_to(epsilon, len(rows))))

    def _bounds(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        """At least `margins`, for sets that can screen rows more cheaply than they can price them."""
        return self.margins(errors, rows, epsilon)

    def _total_margins(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        """For the rows of reserves and unit limits. They need no cuts, so these need not be convex."""
        return self.margins(errors, rows, epsilon)

    def _centers(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats | None:
        """A centre per row, if the worst errors lie on or near an ellipsoid of the covariance's shape."""
        return None

    def _cones(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Cones | None:
        """Second-order cones that touch the margin at the rows. Without them, tangents serve."""
        return None

    def _review(self, errors: ForecastErrors, epsilon: float, n_decisions: int) -> None:  # noqa: B027
        """Warn if the data cannot carry the promise for a problem of this size."""

    def _risks(self, errors: ForecastErrors, rows: Floats, room: Floats) -> Floats:
        """The least epsilon at which each margin fits into `room`; 1 if none below 0.5 does."""
        risks = _least_epsilon(lambda epsilon: self._bounds(errors, rows, epsilon) <= room, len(rows))
        chosen = np.flatnonzero(risks > 1e-3)
        at = risks[chosen].clip(max=LARGEST_RISK)
        loose = self._bounds(errors, rows[chosen], at) > self.margins(errors, rows[chosen], at) + 1e-9
        if loose.any():
            chosen = chosen[loose]
            risks[chosen] = _least_epsilon(
                lambda epsilon: self.margins(errors, rows[chosen], epsilon) <= room[chosen], len(chosen)
            )
        return risks


def is_users_own(ambiguity: AmbiguitySet | None) -> bool:
    return ambiguity is not None and not type(ambiguity).__module__.startswith("pp_drcc.")


def fitted(ambiguity: AmbiguitySet, errors: ForecastErrors) -> AmbiguitySet:
    """`ambiguity.fit(errors)`, tried on a few rows so that a faulty set of the user's fails here, by name."""
    ready, name = ambiguity.fit(errors), type(ambiguity).__name__
    if not isinstance(ready, AmbiguitySet):
        raise InputError(f"{name}.fit must return an AmbiguitySet, such as self, not {ready!r}.")
    if is_users_own(ready):
        rows = np.outer([1.0, -1.0, 0.0], np.ones(len(errors.elements)))
        with np.errstate(all="ignore"):
            worst = ready.worst_errors(errors, rows, np.full(3, 0.05))
        if np.shape(worst) != rows.shape or not np.isfinite(worst).all():
            raise InputError(
                f"{name}.worst_errors must return a finite error vector per row, for a row of zeros too."
            )
    return ready


def _least_epsilon(fits: Callable[[Floats], np.ndarray], count: int) -> Floats:
    low, high = np.full(count, SMALLEST_RISK), np.full(count, LARGEST_RISK)
    always, ever = fits(low), fits(high)
    for _ in range(30):
        middle = np.sqrt(low * high)
        holds = fits(middle)
        low, high = np.where(holds, low, middle), np.where(holds, middle, high)
    return np.where(always, 0.0, np.where(ever, high, 1.0))


def dot_rows(left: Floats, right: Floats) -> Floats:
    return np.einsum("ij,ij->i", left, right)


def lengths(rows: Floats) -> Floats:
    return np.sqrt(dot_rows(rows, rows))


def unit_rows(rows: Floats) -> Floats:
    """Each row over its length; a zero row stays zero."""
    length = lengths(rows)
    return rows / np.where(length > 0, length, np.inf)[:, None]


def column(values: Epsilon) -> Floats:
    """One value, or one per row, shaped to scale rows."""
    return np.reshape(values, (-1, 1))


def required_samples(errors: ForecastErrors, user: str) -> Floats:
    if errors.samples is None:
        raise InputError(f"{user} needs samples, not moments alone. Use ForecastErrors.from_samples.")
    return errors.samples
