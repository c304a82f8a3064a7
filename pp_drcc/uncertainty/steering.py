"""A band for the total error that follows its own misses, and any set stretched to that band.

This is adaptive conformal inference (Gibbs and Candès), on the logarithm of each side's width.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.history import History, Window
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet, Epsilon, column
from pp_drcc.validation import Floats, Ints

LEVELS = np.array([0.001, 0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5])
"""The epsilons that are steered. A band has the shape (..., 2, levels): its lower end, then its upper."""

_AIM = 0.9  # of epsilon, so that a single year's misses also stay within it
_GAINS = 0.05 / np.sqrt(LEVELS)  # a day's share of misses scatters as the root of epsilon
_LEAST_STRETCH, _MOST_STRETCH = 1 / 3, 10  # what a quiet or a wild spell may leave to unwind
_NARROWEST = 0.01  # of the typical error; no stretch could widen the empty band of a solar night
_OUTWARD = np.array([[-1.0], [1.0]])


@dataclass(frozen=True)
class Total:
    """The sum that the units must balance: each error's weight in it, and whether it is capped at 0."""

    weights: tuple[float, ...]
    capped: tuple[bool, ...]

    def of(self, errors: Floats) -> Floats:
        return self._terms(errors).sum(axis=-1)

    def range_of(self, bounds: Floats) -> Floats:
        """The least and the largest total within the lower and upper `bounds`, along a last axis."""
        ends = self._terms(bounds)
        return np.stack([ends.min(axis=0).sum(axis=-1), ends.max(axis=0).sum(axis=-1)], axis=-1)

    def _terms(self, errors: Floats) -> Floats:
        # An infinite bound with no weight adds nothing.
        least, most = np.where(self.weights, -np.inf, 0.0), np.where(self.weights, np.inf, 0.0)
        return errors.clip(least, np.where(self.capped, 0.0, most)) * self.weights


@dataclass(frozen=True)
class Record:
    """What steering did over a whole history."""

    log_stretches: Floats
    """By the number of days known."""
    bands: Floats
    """By row; NaN before there is enough history."""


@lru_cache(maxsize=4)
def steered(history: History, total: Total) -> Record:
    came = total.of(history.errors)
    bands = np.full((len(came), 2, len(LEVELS)), np.nan)
    stretches, settled = np.zeros((len(history.days) + 1, 2, len(LEVELS))), 0

    def settle(n_days: int) -> None:
        for day in range(settled, n_days):
            rows = slice(*history.day_starts[day : day + 2])
            beyond = _OUTWARD * (came[rows, None, None] - bands[rows])
            step = _GAINS * np.where(np.isnan(beyond), 0.0, (beyond > 0) - _AIM * LEVELS).mean(axis=0)
            stretches[day + 1] = (stretches[day] + step).clip(*np.log([_LEAST_STRETCH, _MOST_STRETCH]))

    for window, rows in history.replay():
        settle(window.n_days)
        settled = window.n_days
        bands[rows] = band(window, history.times[rows], history.forecast[rows], total, stretches[settled])
    settle(len(history.days))
    return Record(stretches, bands)


def band(window: Window, times: Ints, forecast: Floats, total: Total, log_stretch: Floats) -> Floats:
    """Quantiles of the similar rows' total, stretched about their median."""
    samples, bounds = window.similar(times, forecast)
    ordered = np.sort(total.of(samples), axis=1)
    # At this rank, a further sample falls beyond the quantile with the level's probability.
    rank = (LEVELS * (ordered.shape[1] + 1) - 1).clip(min=0)
    below, share = rank.astype(int), rank % 1
    inward = np.stack([ordered, ordered[:, ::-1]], axis=1)
    quantiles = (1 - share) * inward[..., below] + share * inward[..., below + 1]
    median, narrowest = quantiles[..., -1:], _NARROWEST * np.abs(total.of(window.errors)).mean()
    widths = np.maximum(np.abs(quantiles - median), narrowest) * np.exp(log_stretch)
    nested = np.maximum.accumulate(widths[..., ::-1], axis=-1)[..., ::-1]
    least, most = total.range_of(bounds).T
    return (median + _OUTWARD * nested).clip(least[:, None, None], most[:, None, None])


def at_level(bands: Floats, epsilon: Floats) -> Floats:
    """The ends of bands at each epsilon, interpolated as a normal distribution's quantiles would be."""
    position = np.interp(ndtri(epsilon), ndtri(LEVELS), np.arange(len(LEVELS)))
    below = position.astype(int).clip(max=len(LEVELS) - 2)
    return bands[..., below] + (position - below) * (bands[..., below + 1] - bands[..., below])


@dataclass(frozen=True)
class Steered(AmbiguitySet):
    """`base`, scaled about the mean and moved so that its margins for the total are the band's ends.

    Below the least level it keeps that level's scale and shift, and so grows as `base` does.
    """

    base: AmbiguitySet
    errors: ForecastErrors
    signs: Floats
    band: Floats

    @cached_property
    def _along(self) -> Floats:
        """The errors that go with 1 MW of the total."""
        pull = self.errors.covariance @ self.signs
        if pull @ self.signs <= 1e-12 * self.errors.covariance.trace():
            return self.signs / len(self.signs)
        return pull / (pull @ self.signs)

    def _stretch(self, rows: Floats, epsilon: Epsilon) -> tuple[Floats, Floats]:
        """Each row's scale, and its shift of the total: one for each side, where scaling falls short."""
        levels, which = np.unique(
            np.broadcast_to(epsilon, len(rows)).clip(min=LEVELS[0]), return_inverse=True
        )
        totals = np.repeat(_OUTWARD * self.signs, len(levels), axis=0)
        own = _OUTWARD * self.base.margins(self.errors, totals, np.tile(levels, 2)).reshape(2, -1)
        wanted, mean = at_level(self.band, levels), self.signs @ self.errors.mean_mw
        width, own_width = wanted[1] - wanted[0], own[1] - own[0]
        # Errors that cancel in the total say nothing about the scale, and still load the branches.
        has_width = own_width > 1e-6 * self.errors.std_mw.sum()
        scale = np.divide(width, own_width, out=np.ones_like(width), where=has_width).clip(max=_MOST_STRETCH)
        shifts = wanted - mean - scale * (own - mean)
        return scale[which], shifts[(rows @ self._along > 0).astype(int), which]

    def _moved(self, points: Floats, rows: Floats, epsilon: Epsilon) -> Floats:
        (scale, shift), mean = self._stretch(rows, epsilon), self.errors.mean_mw
        return mean + column(scale) * (points - mean) + column(shift) * self._along

    def worst_errors(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        return self._moved(self.base.worst_errors(self.errors, rows, epsilon), rows, epsilon)

    def _centers(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats | None:
        centers = self.base._centers(self.errors, rows, epsilon)
        return None if centers is None else self._moved(centers, rows, epsilon)

    def _bounds(self, errors: ForecastErrors, rows: Floats, epsilon: Epsilon) -> Floats:
        (scale, shift), mean = self._stretch(rows, epsilon), rows @ self.errors.mean_mw
        bounds = self.base._bounds(self.errors, rows, epsilon)
        return mean + scale * (bounds - mean) + shift * (rows @ self._along)
