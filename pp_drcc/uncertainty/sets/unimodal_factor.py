"""The scalar mathematics of the unimodal margin; docs/model.md derives it.

With s = 1/tau and u = h/R, the margin is a'mu + R max over (s, u) of

    spread_weight(s) sqrt(1 - u²) + skew_weight(s) u.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from pp_drcc.uncertainty.sets.ambiguity import Epsilon
from pp_drcc.validation import Floats


def worst_weights(u: Floats, alpha: float, epsilon: Epsilon) -> tuple[Floats, Floats]:
    """The spread and skew weights at the s that is worst for u.

    The objective is concave in s, and its slope vanishes at the root of a quadratic in
    y = sqrt(1 - epsilon - s^alpha). Clipping y gives s = 0, the paper's Assumption 2.
    """
    q = (alpha + 1) * np.sqrt(epsilon) * u / np.sqrt(np.maximum(1 - u * u, 1e-30))
    constant = alpha * (1 - epsilon)
    far = np.sqrt(q * q + (alpha + 2) * constant) + np.abs(q)
    y = np.where(q > 0, constant / far, far / (alpha + 2))
    s = np.maximum(1 - epsilon - y * y, 0) ** (1 / alpha)
    return s * y / np.sqrt(epsilon), (alpha + 1) * s - alpha


def margin_factor(u: Floats, alpha: float, epsilon: Epsilon) -> Floats:
    """k(u): the margin beyond the mean, in units of R, for one mode."""
    spread, skew = worst_weights(u, alpha, epsilon)
    return spread * np.sqrt(np.maximum(1 - u * u, 0)) + skew * u


def peak(alpha: float, epsilon: Epsilon) -> Floats:
    """u*, the one interior local maximum of k; where k has none, some harmless point of [-1, 1].

    For a fixed s the best u gives sqrt(spread² + skew²). The slope of spread² + skew² is concave in s
    and negative at 0, so there is one local maximum at most: its larger root. Newton's method
    approaches that from the right without overshooting.
    """
    risk = np.asarray(epsilon, dtype=float)
    if risk.size and risk.min() == risk.max():
        return _single_peak(alpha, float(risk.flat[0]))
    return _peak(alpha, risk)


@lru_cache(maxsize=64)
def _single_peak(alpha: float, epsilon: float) -> Floats:
    return _peak(alpha, np.asarray(epsilon))


def _peak(alpha: float, risk: Floats) -> Floats:
    s = (1 - risk) ** (1 / alpha)
    linear = 2 * (1 - risk) + 2 * risk * (alpha + 1) ** 2
    for _ in range(100):
        slope = linear * s - (alpha + 2) * s ** (alpha + 1) - 2 * risk * alpha * (alpha + 1)
        bend = linear - (alpha + 2) * (alpha + 1) * s**alpha
        step = np.where((slope < 0) & (bend < 0), slope / np.minimum(bend, -1e-300), 0.0)
        s = np.maximum(s - step, 0)
        if np.all(step < 1e-13):
            break
    spread, skew = s * np.sqrt(np.maximum(1 - risk - s**alpha, 0) / risk), (alpha + 1) * s - alpha
    return skew / np.hypot(spread, skew)


def worst_offset(low: Floats, high: Floats, alpha: float, epsilon: Epsilon) -> tuple[Floats, Floats]:
    """The u in [low, high] that maximises k, and k there: step 2 of the paper's Algorithm 1."""
    low, high = low.clip(-1, 1), high.clip(-1, 1)
    candidates = np.array([np.clip(peak(alpha, epsilon), low, high), low, high])
    factors = margin_factor(candidates, alpha, epsilon)
    best = factors.argmax(axis=0), np.arange(len(low))
    return candidates[best], factors[best]


def mode_at_mean_factor(alpha: float, epsilon: Epsilon) -> Epsilon:
    """K for the paper's D4."""
    return np.sqrt((1 - epsilon) / epsilon) * (2 * (1 - epsilon) / (alpha + 2)) ** (1 / alpha)


def any_mode_factor(alpha: float, epsilon: Epsilon) -> Epsilon:
    """K for the paper's D5. The mode is free, so it may lie beyond the limit: no Assumption 2."""
    if alpha == 1:
        return np.sqrt(
            np.where(epsilon <= 1 / 6, 4 / (9 * epsilon) - 1, 3 * (1 - epsilon) / (1 + 3 * epsilon))
        )
    risk, where = np.unique(epsilon, return_inverse=True)
    u = peak(alpha, risk)
    spread, skew = worst_weights(u, alpha, risk)
    # Where s = 0 is worst, k is Assumption 2's demand and no distribution's.
    mode_within = np.where(skew > -alpha, spread * np.sqrt(1 - u * u) + skew * u, 0.0)
    factors = np.maximum(np.sqrt((alpha + 2) / alpha) * mode_within, _mode_beyond_limit(alpha, risk))
    return factors[where].reshape(np.shape(epsilon))


def _mode_beyond_limit(alpha: float, epsilon: Floats) -> Floats:
    """The worst K when the mode violates the limit.

    Write the error as mode - U^(1/alpha) Y. The worst Y has two atoms: r, the distance from the limit
    to the mode, and 1, weighted so that the limit holds with probability 1 - epsilon.
    """
    low, high = np.zeros_like(epsilon), epsilon ** (1 / alpha)
    each = np.arange(len(epsilon))
    for _ in range(6):
        r = np.linspace(low, high, 65)
        weight = (1 - epsilon) / (1 - r**alpha)
        mean = alpha / (alpha + 1) * (weight + (1 - weight) * r)
        square = alpha / (alpha + 2) * (weight + (1 - weight) * r * r)
        factors = (mean - r) / np.sqrt(square - mean * mean)
        best = factors.argmax(axis=0)
        low, high = r[np.maximum(best - 1, 0), each], r[np.minimum(best + 1, 64), each]
    return factors[best, each]
