"""An island's total error through a horizon, as one vector on which a limit can have a row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_drcc.core.problem import SIGN, Problem
from pp_drcc.core.program import ABSENT
from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, is_users_own
from pp_drcc.uncertainty.sets.moment_sets import FactorSet, Gaussian
from pp_drcc.uncertainty.sets.sample_sets import Scenarios, Wasserstein
from pp_drcc.uncertainty.sets.unimodal import Unimodal
from pp_drcc.validation import Floats, Ints


@dataclass(frozen=True)
class Windows:
    """Runs of consecutive errors from the history, and the set that guards against such runs."""

    at: Callable[[int], Floats]
    """From a position in the run to the errors there: a row per run, and a column per error."""
    ambiguity: AmbiguitySet
    are_own: bool
    """False if each period has errors of its own, so that the runs give only how errors persist."""


def set_for_windows(ambiguity: AmbiguitySet | None, n_errors: int) -> AmbiguitySet | None:
    """The user's set as it applies to a run of totals. None if it is bound to the errors of one period."""
    if is_users_own(ambiguity):
        return None
    match ambiguity or Unimodal():
        case Unimodal(mode=str()) | FactorSet() | Scenarios():
            return ambiguity
        case Unimodal(alpha=alpha):
            return Unimodal("any", alpha)  # One period's mode says nothing of a sum's.
        case Wasserstein(radius_mw=radius_mw):
            return Wasserstein(radius_mw * np.sqrt(n_errors))  # A total moves that far when its errors do.
    return None


@dataclass(frozen=True, eq=False)
class ErrorPath:
    """The surplus in each period, led by the one before the horizon.

    Without `windows`, nothing is known of how it persists, so the periods' own margins add up.
    """

    low: Floats
    high: Floats
    epsilon: float
    windows: Floats | None = None
    ambiguity: AmbiguitySet | None = None

    def worst(self, rows: Floats) -> Floats:
        """For each row a, the path x with a'x = margin(a)."""
        if self.ambiguity is None:
            return np.where(rows > 0, self.high, self.low)
        errors, ready = self._fitted
        return ready.worst_errors(errors, rows, np.full(len(rows), self.epsilon))

    @cached_property
    def margins(self) -> Floats:
        """The margins of each period alone, on +surplus and -surplus."""
        single = np.eye(len(self.low))
        return np.array([sign * self.worst(sign * single).diagonal() for sign in SIGN])

    @cached_property
    def _fitted(self) -> tuple[ForecastErrors, AmbiguitySet]:
        assert self.ambiguity is not None
        errors = ForecastErrors.from_samples(self.windows, map(str, range(len(self.low))))
        return errors, self.ambiguity.fit(errors)

    def kinked(self, sign: float, gentle: Floats, steep: Floats) -> ErrorPath:
        """The path of max(gentle z, steep z), where z is the surplus times `sign`."""

        def mapped(surplus: Floats) -> Floats:
            return np.maximum(gentle * sign * surplus, steep * sign * surplus)

        low, high = np.sort([mapped(self.low), mapped(self.high)], axis=0)
        windows = None if self.windows is None else mapped(self.windows)
        if isinstance(self.ambiguity, Gaussian) and self.windows is not None:
            # A kinked normal is not normal. Its tail lies within that of one with the steep side's spread.
            windows = mapped(self.windows).mean(axis=0) + steep * sign * (
                self.windows - self.windows.mean(axis=0)
            )
        return replace(self, low=low, high=high, windows=windows)

    def rescaled(self, mean: Floats) -> ErrorPath:
        """With the windows moved to each period's own `mean`, and stretched to its own margins."""
        assert self.windows is not None
        center = self.windows.mean(axis=0)
        wanted, found = np.array([self.high - mean, mean - self.low]), self.margins - np.outer(SIGN, center)
        if ((found < 1e-9) & (wanted > 1e-9)).any():
            return ErrorPath(self.low, self.high, self.epsilon)
        stretch = (wanted / found.clip(min=1e-9)).max(axis=0).clip(min=0)
        return replace(self, windows=mean + stretch * (self.windows - center))


def error_paths(problems: list[Problem], unit: Ints, windows: Windows | None) -> list[ErrorPath]:
    """One for each linked unit, shared by those of an island. The period before the horizon leads."""
    islands = _islands(problems, unit)
    margins = [each.total_margins(each.epsilons.unit) for each in problems]
    epsilon = float(problems[-1].epsilons.unit.min())
    paths: dict[tuple[int, ...], ErrorPath] = {}
    for island in set(islands):
        shortage, surplus = np.array([each[:, i] for each, i in zip(margins, island, strict=True)]).T
        totals = [each.system.totals[i] for each, i in zip(problems, island, strict=True)]
        path = ErrorPath(-shortage, surplus, epsilon)
        if windows is not None and np.any(totals):
            runs = np.column_stack([windows.at(number) @ row for number, row in enumerate(totals)])
            path = replace(path, windows=runs, ambiguity=windows.ambiguity)
            if not windows.are_own:
                means = [each.errors.mean_mw @ row for each, row in zip(problems, totals, strict=True)]
                path = path.rescaled(np.array(means))
        paths[island] = path
    return [paths[island] for island in islands]


def _islands(problems: list[Problem], unit: Ints) -> list[tuple[int, ...]]:
    """Each linked unit's island in each period. Out of service any will do, so it joins the busiest."""
    islands = [
        np.where(at == ABSENT, np.abs(each.system.totals).sum(axis=1).argmax(), each.system.unit_island[at])
        for each, at in zip(problems, unit, strict=True)
    ]
    return [tuple(each) for each in np.transpose(islands).tolist()]
