"""Confidence intervals for a reliability measured on an autocorrelated series."""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from pp_drcc.uncertainty.estimation.resampling import block_length
from pp_drcc.validation import Floats, Ints

_MOST_BATCHES = 100
_FEWEST_BATCHES = 5
_ENOUGH_EPISODES = 10
_ENOUGH_ROWS = 50_000  # to see how long the series' memory is


class Batches:
    """A series cut into runs long enough to be nearly independent of each other.

    `driver` is a quantity in time order that violations follow, such as the total error.
    """

    def __init__(self, driver: Floats) -> None:
        size, distance = len(driver), np.abs(driver - np.median(driver))
        count = np.clip(
            size // (2 * block_length(np.column_stack([driver[:_ENOUGH_ROWS], distance[:_ENOUGH_ROWS]]))),
            _FEWEST_BATCHES,
            _MOST_BATCHES,
        )
        self.starts: Ints = np.unique(np.arange(count) * size // count)
        self.sizes = np.diff(self.starts, append=size)
        self._tail_counts = self.count(distance > np.quantile(distance, 0.95))

    def count(self, violated: np.ndarray) -> Ints:
        return np.add.reduceat(violated.astype(int), self.starts)

    def reliability_interval(self, counts: Ints, confidence: float) -> tuple[Floats, Floats]:
        """Two-sided, from the violations in each batch (last axis).

        It is Clopper and Pearson's interval at the effective number of samples, as Korn and Graubard propose.
        """
        size, tail = self.sizes.sum(), (1 - confidence) / 2
        # A few episodes say little about how violations cluster; the driver's own extremes say more.
        is_rare = np.count_nonzero(counts, axis=-1) < _ENOUGH_EPISODES
        clustering = np.maximum(self._clustering(counts), is_rare * self._clustering(self._tail_counts))
        effective = size / clustering * (ndtri(tail) / stdtrit(max(len(self.sizes) - 1, 1), tail)) ** 2
        failed = effective * counts.sum(axis=-1) / size
        held = np.maximum(effective - failed, 0)
        lower = np.where(held > 0, betaincinv(np.maximum(held, 1e-9), failed + 1, tail), 0.0)
        return lower, np.where(failed > 0, betaincinv(held + 1, np.maximum(failed, 1e-9), 1 - tail), 1.0)

    def _clustering(self, counts: Ints) -> Floats:
        """How many times larger the variance is than independent samples would give; at least 1."""
        share = counts.sum(axis=-1, keepdims=True) / self.sizes.sum()
        variance = ((counts - share * self.sizes) ** 2 / self.sizes).sum(axis=-1) / max(
            len(self.sizes) - 1, 1
        )
        return np.maximum(variance / np.maximum(share * (1 - share), 1e-300)[..., 0], 1)
