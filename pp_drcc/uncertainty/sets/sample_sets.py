"""Sets built on the samples themselves. The solver sees only their cuts, however many samples there are."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr

from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.sets.ambiguity import (
    AmbiguitySet,
    Epsilon,
    column,
    lengths,
    required_samples,
    unit_rows,
)
from pp_drcc.validation import Floats, number, probability, whole_number


def _projections(errors: ForecastErrors, rows: Floats, user: str) -> Iterator[tuple[slice, Floats]]:
    """a'xi for every sample, a block of rows at a time so that memory stays bounded."""
    samples = required_samples(errors, user)
    step = max(1, 2_000_000 // len(samples))
    for start in range(0, len(rows), step):
        block = slice(start, start + step)
        yield block, rows[block] @ samples.T


@dataclass(frozen=True)
class Scenarios(AmbiguitySet):
    """Every limit holds for every sample: the scenario approach.

    Epsilon does not change the solution. It decides, with `confidence`, how many independent samples
    the approach needs; a run with fewer gives a warning.
    """

    confidence: float = 0.99

    def __post_init__(self) -> None:
        probability("confidence", self.confidence)

    def samples_needed(self, epsilon: float, n_decisions: int) -> int:
        """The least N with P(Binomial(N, epsilon) < n_decisions) <= 1 - confidence (Campi and Garatti)."""
        epsilon, n_decisions = probability("epsilon", epsilon), whole_number("n_decisions", n_decisions)
        too_few, enough = n_decisions - 1, n_decisions
        while bdtr(n_decisions - 1, enough, epsilon) > 1 - self.confidence:
            too_few, enough = enough, 2 * enough
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if bdtr(n_decisions - 1, middle, epsilon) > 1 - self.confidence:
                too_few = middle
            else:
                enough = middle
        return enough

    def fit(self, errors: ForecastErrors) -> AmbiguitySet:
        required_samples(errors, "Scenarios")
        return self

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        worst = np.empty(len(rows), dtype=int)
        for block, values in _projections(errors, rows, "Scenarios"):
            worst[block] = values.argmax(axis=1)
        return required_samples(errors, "Scenarios")[worst]

    def _review(self, errors: ForecastErrors, epsilon: float, n_decisions: int) -> None:
        given, needed = len(required_samples(errors, "Scenarios")), self.samples_needed(epsilon, n_decisions)
        if given < needed:
            warnings.warn(
                f"The scenario approach needs {needed} independent samples for epsilon = {epsilon:g} at "
                f"{100 * self.confidence:g}% confidence with {n_decisions} decisions, but there are {given}. "
                "The solution holds for these samples and promises nothing beyond them.",
                stacklevel=2,
            )

    def _risks(self, errors: ForecastErrors, rows: Floats, room: Floats) -> Floats:
        risks = np.empty(len(rows))
        for block, values in _projections(errors, rows, "Scenarios"):
            risks[block] = (values > column(room[block])).mean(axis=1)
        return risks


@dataclass(frozen=True)
class Wasserstein(AmbiguitySet):
    """The worst-case CVaR over a type-1 Wasserstein ball around the samples, in the Euclidean norm.

    The margin is the samples' CVaR of a'xi plus `radius_mw` |a| / epsilon. A limit on the CVaR implies
    the chance constraint, so this is on the safe side of it.
    """

    radius_mw: float

    def __post_init__(self) -> None:
        number("radius_mw", self.radius_mw, at_least=0)

    def fit(self, errors: ForecastErrors) -> AmbiguitySet:
        required_samples(errors, "Wasserstein")
        return self

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        samples = required_samples(errors, "Wasserstein")
        tails = column(np.broadcast_to(epsilon, len(rows))) * len(samples)
        worst = self.radius_mw * unit_rows(rows) / column(epsilon)
        for block, values in _projections(errors, rows, "Wasserstein"):
            count = int(np.ceil(tails[block].max()))
            top = np.argpartition(values, -count, axis=1)[:, -count:]
            top = np.take_along_axis(
                top, np.argsort(-np.take_along_axis(values, top, axis=1), axis=1), axis=1
            )
            weights = np.zeros_like(values)
            np.put_along_axis(weights, top, _tail_weights(tails[block], count), axis=1)
            worst[block] += weights @ samples
        return worst

    def _bounds(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        """The margins themselves, without the cost of finding which samples attain them."""
        margins = self.radius_mw * lengths(rows) / epsilon
        for block, values in _projections(errors, rows, "Wasserstein"):
            tails = column(np.broadcast_to(epsilon, len(rows))[block]) * values.shape[1]
            count = int(np.ceil(tails.max()))
            values.partition(-count, axis=1)
            margins[block] += (
                np.sort(values[:, -count:], axis=1)[:, ::-1] * _tail_weights(tails, count)
            ).sum(axis=1)
        return margins


def _tail_weights(tails: Floats, count: int) -> Floats:
    """The CVaR's weights on the `count` largest values, largest first; the last may count in part."""
    return (tails - np.arange(count)).clip(0, 1) / tails
