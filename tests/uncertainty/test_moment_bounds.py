"""Bounds on the moments. Run this file to print the coverage table of the docs."""

import numpy as np
import pytest
from scipy import signal, stats

from pp_drcc.networks.synthetic import synthetic_errors
from pp_drcc.uncertainty.estimation.moment_bounds import estimate_moment_bounds
from pp_drcc.validation import InputError


def coverage(n, size, memory, runs, *, skewness=0.0, **options):
    """How often both bounds hold the true moments, and the median factor on the covariance."""
    hits, factors = [], []
    for seed in range(runs):
        samples = synthetic_errors(
            n, mean_mw=np.zeros(size), std_mw=1, skewness=skewness, autocorrelation=memory, seed=seed
        )
        region, bound = estimate_moment_bounds(samples, **options)
        hits.append(
            region.center @ np.linalg.solve(region.shape, region.center) <= 1
            and np.linalg.eigvalsh(bound - 0.5 - 0.5 * np.eye(size))[0] >= 0
        )
        factors.append(bound[0, 0] / samples["wind_0"].var())
    return np.mean(hits), np.median(factors)


def test_the_bounds_hold_on_autocorrelated_data_only_with_blocks():
    assert coverage(2000, 2, 0.85, 60)[0] >= 0.87  # Three standard errors below 0.95.
    assert coverage(2000, 2, 0.85, 20, block_length=1)[0] < 0.5


def test_independent_gaussian_rows_give_the_textbook_bounds():
    samples = np.random.default_rng(0).normal(2, 3, 5000)
    region, bound = estimate_moment_bounds(samples, 0.9)
    variance = samples.var(ddof=1)
    assert region.center == pytest.approx(samples.mean())
    assert np.sqrt(region.shape[0, 0]) == pytest.approx(
        stats.norm.ppf(0.975) * np.sqrt(variance / 5000), rel=0.1
    )
    assert bound[0, 0] / variance - 1 == pytest.approx(4999 / stats.chi2.ppf(0.05, 4999) - 1, rel=0.15)


def test_more_confidence_widens_both_bounds():
    samples = synthetic_errors(1000)
    (small, low), (large, high) = (estimate_moment_bounds(samples, level) for level in (0.8, 0.99))
    assert np.linalg.eigvalsh(large.shape - small.shape)[0] > 0
    assert np.linalg.eigvalsh(high - low)[0] > 0


def test_singular_data_keeps_its_null_space():
    x = signal.lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=500))
    region, bound = estimate_moment_bounds(np.column_stack([x, 2 * x, np.full(500, 0.1)]))
    alone, alone_bound = estimate_moment_bounds(x)
    pattern = np.outer([1, 2, 0], [1, 2, 0])
    assert region.center[2] == 0.1
    assert region.shape == pytest.approx(alone.shape * pattern)
    assert bound == pytest.approx(alone_bound * pattern)


def test_constant_errors_have_no_uncertainty():
    region, bound = estimate_moment_bounds(np.ones((20, 2)))
    assert (region.center == 1).all()
    assert not region.shape.any()
    assert not bound.any()


@pytest.mark.parametrize("n", [2, 50, 200])
def test_a_short_history_of_many_plants_is_refused(n):
    with pytest.raises(InputError, match=r"too short.*100 errors.*at least 505 rows"):
        estimate_moment_bounds(synthetic_errors(n, mean_mw=np.zeros(100)))


def test_a_single_event_is_refused():
    with pytest.raises(InputError, match="only a few rows"):
        estimate_moment_bounds(np.eye(300)[:, :2])


@pytest.mark.parametrize(("confidence", "advice"), [(95, "write 0.95"), (0.99999, "at most 0.999")])
def test_a_bad_confidence_is_refused(confidence, advice):
    with pytest.raises(InputError, match=advice):
        estimate_moment_bounds(synthetic_errors(100), confidence)


if __name__ == "__main__":
    for case in [(8760, 2, 0.85), (8760, 10, 0.85), (200, 2, 0.0), (200, 2, 0.85), (200, 10, 0.85)]:
        print(case, [np.round(coverage(*case, 200, skewness=each), 3).tolist() for each in (0, -0.7)])
