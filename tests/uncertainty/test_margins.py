"""Each set's margin against a calculation that shares nothing with it."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, stats

from pp_drcc import (
    Box,
    Ellipsoid,
    ForecastErrors,
    Gaussian,
    InputError,
    Moments,
    Scenarios,
    UncertainMoments,
    Unimodal,
    Wasserstein,
)

# From a slow, literal implementation of the paper, for mean 0 and variance 1. A column per mode range.
MODE_RANGES = [(0, 0), (-0.8, -0.8), (0.6, 0.6), (-1, -0.5), (-1, 1), (0.2, 1.1)]
REFERENCE = {
    (1, 0.01): [6.56692, 6.11113, 5.98578, 6.45863, 6.59124, 6.46079],
    (1, 0.05): [2.76064, 2.72566, 2.46939, 2.80043, 2.80872, 2.69282],
    (1, 0.2): [1.06667, 1.10483, 1.03931, 1.10554, 1.10554, 1.13236],
    (2, 0.01): [7.00036, 6.77165, 6.81533, 6.92274, 7.00219, 6.97257],
    (2, 0.05): [3.00416, 2.93622, 2.93281, 2.98458, 3.00615, 2.9917],
    (2, 0.2): [1.26491, 1.22349, 1.30396, 1.23995, 1.35394, 1.37326],
    (5, 0.01): [7.72914, 7.60893, 7.73295, 7.66955, 7.74037, 7.74037],
    (5, 0.05): [3.35821, 3.27803, 3.3931, 3.31284, 3.40547, 3.40731],
    (5, 0.2): [1.48879, 1.41155, 1.56067, 1.43897, 1.6219, 1.63985],
}


def moments(mean, covariance):
    return ForecastErrors.from_moments(mean, covariance, [("sgen", i) for i in range(np.size(mean))])


def sampled(samples):
    return ForecastErrors.from_samples(samples, [("sgen", i) for i in range(samples.shape[1])])


STANDARD = moments([0], [[1]])


def standard_margin(ambiguity, epsilon):
    return ambiguity.margins(STANDARD, [[1.0]], epsilon)[0]


def grid_margin(mean, variance, low, high, alpha, epsilon):
    """The paper's constraint, maximised on a grid of tau and a'm."""
    s = (1 - epsilon) ** (1 / alpha) * np.sin(np.linspace(0, np.pi / 2, 1500))[:, None]
    square = (alpha + 2) / alpha * variance
    h = ((mean - np.linspace(low, high, 500)) / alpha).clip(-np.sqrt(square), np.sqrt(square))
    spread = s * np.sqrt((1 - epsilon - s**alpha).clip(0) / epsilon) * np.sqrt((square - h**2).clip(0))
    return mean + (spread + ((alpha + 1) * s - alpha) * h).max()


def worst_probability(limit, mode, alpha, mean=0.0, variance=1.0):
    """max P(xi > limit) for xi = mode + U^(1/alpha) Z: a linear program over the law of Z."""
    gap = limit - mode
    targets = [1, (alpha + 1) / alpha * (mean - mode), (alpha + 2) / alpha * (variance + (mean - mode) ** 2)]
    z = np.concatenate([np.linspace(-25, 25, 401), [gap, -1e3, 1e3]])
    for _ in range(2):
        ratio = np.divide(gap, z, out=np.full_like(z, np.inf), where=z != 0).clip(0, 1) ** alpha
        exceeds = np.where(z > gap, 1 - ratio, 0) if gap >= 0 else np.where(z < gap, ratio, 1)
        result = optimize.linprog(-exceeds, A_eq=[z**0, z, z**2], b_eq=targets)
        if not result.success:
            return 0.0
        z = np.append(z, z[result.x > 0, None] + np.linspace(-0.15, 0.15, 200))
    return -result.fun


@pytest.mark.parametrize(("alpha", "epsilon"), REFERENCE)
def test_reference_margins(alpha, epsilon):
    found = [standard_margin(Unimodal(Box(low, high), alpha), epsilon) for low, high in MODE_RANGES]
    assert found == pytest.approx(REFERENCE[alpha, epsilon], abs=1e-4)


def test_separation_matches_brute_force():
    rng = np.random.default_rng(0)
    for _ in range(120):
        alpha, epsilon = (
            rng.choice([1, rng.uniform(1, 50)]),
            np.exp(rng.uniform(np.log(0.001), np.log(0.499))),
        )
        reach = np.sqrt(alpha * (alpha + 2))
        inside = rng.uniform(-reach, reach)
        low, high = inside - rng.exponential(reach), inside + rng.exponential(reach / 4)
        found = standard_margin(Unimodal(Box(low, high), alpha), epsilon)
        brute = grid_margin(0, 1, low, high, alpha, epsilon)
        assert brute - 1e-7 <= found <= brute * (1 + 1e-3)


@pytest.mark.parametrize(
    ("alpha", "epsilon", "mode"), [(1, 0.05, -0.8), (1, 0.05, 0.6), (2, 0.1, 0.3), (5, 0.2, -1)]
)
def test_margin_is_tight_against_the_worst_distribution(alpha, epsilon, mode):
    margin = standard_margin(Unimodal([mode], alpha), epsilon)
    assert worst_probability(margin, mode, alpha) == pytest.approx(epsilon, abs=1e-5)


@pytest.mark.parametrize(("alpha", "epsilon"), [(1, 0.05), (1, 0.3), (2, 0.05), (3, 0.3), (10, 0.1)])
def test_any_mode_is_tight_against_the_worst_distribution(alpha, epsilon):
    margin = standard_margin(Unimodal("any", alpha), epsilon)
    reach = 0.99 * np.sqrt(alpha * (alpha + 2))
    modes = np.linspace(-reach, reach, 15)
    best = np.argmax([worst_probability(margin, mode, alpha) for mode in modes])
    around = modes[max(best - 1, 0)], modes[min(best + 1, 14)]
    worst = optimize.minimize_scalar(
        lambda mode: -worst_probability(margin, mode, alpha), bounds=around, options={"xatol": 1e-3}
    )
    assert -worst.fun == pytest.approx(epsilon, rel=2e-3)


@pytest.mark.parametrize("epsilon", [0.001, 0.05, 1 / 6, 0.3, 0.49])
def test_closed_forms(epsilon):
    assert standard_margin(Gaussian(), epsilon) == pytest.approx(stats.norm.isf(epsilon))
    assert 1 / (1 + standard_margin(Moments(), epsilon) ** 2) == pytest.approx(epsilon)  # Cantelli
    for alpha in (1, 2.5):
        at_mean = standard_margin(Unimodal("mean", alpha), epsilon)
        assert at_mean == pytest.approx(grid_margin(0, 1, 0, 0, alpha, epsilon), rel=1e-5)
    free = [standard_margin(Unimodal("any", alpha), epsilon) for alpha in (1, 1 + 1e-9, 2, 20, 2000)]
    assert free[0] == pytest.approx(free[1], rel=1e-6)
    assert np.all(np.diff([*free[1:], standard_margin(Moments(), epsilon)]) > 0)
    assert free[-1] == pytest.approx(standard_margin(Moments(), epsilon), rel=0.02)


def test_assumption_2_can_ask_for_more_than_moments_alone():
    assert standard_margin(Unimodal([5.0], alpha=10), 0.2) == pytest.approx(5.0)
    assert standard_margin(Moments(), 0.2) == pytest.approx(2.0)


def random_case(seed):
    """Errors of any rank, and a region that sticks out of Assumption 1's ellipsoid."""
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 9)
    root = rng.normal(size=(size, rng.choice([size, size, rng.integers(1, size)])))
    root *= rng.choice([0.1, 1, 30], size=(size, 1))
    if seed % 5 == 0:
        root[0] = 0
    errors = moments(rng.normal(size=size), root @ root.T)
    z = rng.normal(size=root.shape[1])
    possible = errors.mean_mw + root @ z / np.linalg.norm(z) * rng.uniform(0, 1.7)
    width = (errors.std_mw + 0.01) * rng.choice([0.1, 0.5, 2])
    if seed % 2:
        region = Box(possible - width * rng.random(size), possible + width * rng.random(size))
    else:
        span = width[:, None] * rng.normal(size=(size, rng.choice([size, 2]))) / 2
        region = Ellipsoid(possible + span @ rng.uniform(-0.3, 0.3, span.shape[1]), span @ span.T)
    return errors, root, region, rng


@pytest.mark.parametrize("seed", range(40))
def test_region_counts_only_where_it_meets_assumption_1(seed):
    errors, root, region, rng = random_case(seed)
    alpha, epsilon = rng.choice([1, 2]), rng.choice([0.02, 0.3])
    z, row = cp.Variable(root.shape[1]), cp.Parameter(len(root))
    mode = errors.mean_mw + np.sqrt(alpha * (alpha + 2)) * root @ z
    if isinstance(region, Box):
        inside = [mode >= region.lower, mode <= region.upper]
    else:
        values, vectors = np.linalg.eigh(region.shape)
        u = cp.Variable(len(root))
        inside = [mode == region.center + vectors * np.sqrt(values * (values > 1e-11)) @ u, cp.norm(u) <= 1]
    farthest = cp.Problem(cp.Maximize(row @ mode), [cp.norm(z) <= 1, *inside])

    def reach(a):
        row.value = a
        return farthest.solve(solver="CLARABEL", tol_gap_abs=1e-7, tol_gap_rel=1e-7, tol_feas=1e-7)

    rows = rng.normal(size=(3, len(root))) / (errors.std_mw + 0.1)
    found = Unimodal(region, alpha).margins(errors, rows, epsilon)
    for a, margin in zip(rows, found, strict=True):
        brute = grid_margin(
            a @ errors.mean_mw, a @ errors.covariance @ a, -reach(-a), reach(a), alpha, epsilon
        )
        assert margin == pytest.approx(brute, abs=3e-4 * np.linalg.norm(a @ root))


def every_set(errors, region):
    shifted = Box(errors.mean_mw - 0.1 * errors.std_mw, errors.mean_mw)
    return [
        Moments(),
        Gaussian(),
        Unimodal("any", 2),
        Unimodal(region),
        Unimodal([region, shifted], 3),
        UncertainMoments(Unimodal(region), mean=shifted, covariance=1.3 * errors.covariance),
    ]


@pytest.mark.parametrize("seed", range(30))
def test_every_cut_is_valid_everywhere_and_tight_where_it_was_made(seed):
    errors, _, region, rng = random_case(seed)
    rows = rng.normal(size=(25, len(errors.mean_mw))) / (errors.std_mw + 0.1)
    rows[0] = 0
    for ambiguity in every_set(errors, region):
        fitted, epsilon = ambiguity.fit(errors), rng.choice([0.01, 0.2, 0.45])
        margins = fitted.margins(errors, rows, epsilon)
        assert (rows @ fitted.worst_errors(errors, rows, epsilon).T <= margins[:, None] + 1e-6).all()
        assert (fitted._bounds(errors, rows, epsilon) >= margins - 1e-6).all()
        if cones := fitted._cones(errors, rows, epsilon):
            for shift in range(3):
                others = np.roll(rows, shift, axis=0)
                cut = (cones.linear * others).sum(axis=1) + np.linalg.norm(cones.root(others), axis=1)
                assert (cut <= np.roll(margins, shift) + 1e-6).all()
                assert shift or cut == pytest.approx(margins, abs=1e-6)


@pytest.mark.parametrize(
    ("errors", "mode"),
    [
        (STANDARD, Box(1.8, 3)),
        (STANDARD, [2.0]),
        (STANDARD, Ellipsoid([3], [[1]])),
        (moments([0, 0], [[1, 1], [1, 1]]), [0.1, -0.1]),
        (moments([0, 0], [[1, 1], [1, 1]]), Ellipsoid([1, -1], np.eye(2))),
        (moments([0, 0], [[1, 0.9], [0.9, 1]]), Box([0.8, -1.2], [1.2, -0.8])),
        (moments([0, 0], np.zeros((2, 2))), Box([1, 1], [2, 2])),
    ],
)
def test_only_an_empty_intersection_is_refused(errors, mode):
    with pytest.raises(InputError, match="Assumption 1"):
        Unimodal(mode).fit(errors)


@pytest.mark.parametrize(
    "mode", [None, "mean", "any", [1, 2], Box([0, 0], [3, 3]), Ellipsoid([1, 1], 4 * np.eye(2))]
)
def test_errors_without_variance_need_just_their_mean(mode):
    errors = sampled(np.tile([1.0, 2.0], (50, 1)))
    assert Unimodal(mode).margins(errors, [[1, 1], [-1, 0]], 0.05) == pytest.approx([3, -1])


def test_union_is_the_worst_of_its_parts_and_leaves_out_the_gap():
    parts = [Box(-1.2, -1), Ellipsoid([0.8], [[0.04]]), Box(5, 6)]
    union = standard_margin(Unimodal(parts), 0.05)
    worst = max(worst_probability(union, mode, 1) for mode in (-1.2, -1.1, -1, 0.6, 0.8, 1))
    assert worst == pytest.approx(0.05, abs=1e-5)
    assert union < standard_margin(Unimodal(Box(-1.2, 1)), 0.05) - 0.1


def test_uncertain_moments_are_tight_against_the_worst_distribution():
    known = {"mean": Box(-0.2, 0.3), "covariance": [[1.5]]}
    margin = standard_margin(UncertainMoments(Unimodal([0.4]), **known), 0.05)
    cases = [(mean, variance) for mean in (-0.2, 0, 0.3) for variance in (0.5, 1, 1.5)]
    worst = max(worst_probability(margin, mean + 0.4, 1, mean, variance) for mean, variance in cases)
    assert worst == pytest.approx(0.05, abs=1e-5)

    margin = standard_margin(UncertainMoments(Moments(), **known), 0.05)
    x = np.append(np.linspace(-12, 12, 4801), margin)
    programs = [
        optimize.linprog(-1.0 * (x >= margin), A_eq=[x**0, x, x**2], b_eq=[1, m, v + m**2]) for m, v in cases
    ]
    assert max(-each.fun for each in programs) == pytest.approx(0.05, abs=1e-5)


def test_uncertain_moments_shrink_toward_the_base_as_the_history_grows():
    samples = np.random.default_rng(0).normal(size=(4000, 2))
    ratios = [
        UncertainMoments(Moments()).margins(errors, [[1, 1]], 0.05)[0]
        / Moments().margins(errors, [[1, 1]], 0.05)[0]
        for errors in (sampled(samples[:200]), sampled(samples))
    ]
    assert ratios[0] > ratios[1] > 1
    assert ratios[1] < 1.1


@pytest.mark.parametrize("epsilon", [0.001, 0.05, 0.123])
def test_wasserstein_matches_the_explicit_reformulation(epsilon):
    rng = np.random.default_rng(1)
    errors, rows = sampled(rng.gamma(2, size=(150, 3))), rng.normal(size=(3, 3))
    found = Wasserstein(0.2).margins(errors, rows, epsilon)
    assert Wasserstein(0.2)._bounds(errors, rows, epsilon) == pytest.approx(found)
    for a, margin in zip(rows, found, strict=True):
        level, slope, excess = cp.Variable(), cp.Variable(), cp.Variable(150, nonneg=True)
        dual = cp.Problem(
            cp.Minimize(level + (0.2 * slope + cp.sum(excess) / 150) / epsilon),
            [excess >= errors.samples @ a - level, slope >= np.linalg.norm(a)],
        )
        assert margin == pytest.approx(dual.solve(solver="HIGHS"), rel=1e-7)


def test_scenarios_margin_and_sample_count():
    rng = np.random.default_rng(2)
    errors, rows = sampled(rng.normal(size=(60, 3))), rng.normal(size=(4, 3))
    assert Scenarios().margins(errors, rows, 0.05) == pytest.approx([max(errors.samples @ a) for a in rows])
    for epsilon, decisions in [(0.05, 1), (0.05, 12), (0.01, 200)]:
        needed = Scenarios(0.99).samples_needed(epsilon, decisions)
        assert stats.binom.cdf(decisions - 1, needed, epsilon) <= 0.01
        assert stats.binom.cdf(decisions - 1, needed - 1, epsilon) > 0.01


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Unimodal(alpha=0.5), "alpha must be at least 1"),
        (lambda: Unimodal("median"), "'mean', 'any'"),
        (lambda: Unimodal([0, np.nan]), r"mode\[1\] is nan"),
        (lambda: Unimodal([Box(0, 1), [0.5]]), "Box\\(p, p\\)"),
        (lambda: Unimodal([0, 0]).fit(STANDARD), "2 entries, but there are 1"),
        (lambda: Box([0, 2], [1, 1]), r"lower\[1\]"),
        (lambda: Ellipsoid([0, 0], [[1, 2], [2, 1]]), "not positive semidefinite"),
        (lambda: Wasserstein(-1), "radius_mw"),
        (lambda: Wasserstein(1).fit(STANDARD), "from_samples"),
        (lambda: Scenarios().fit(STANDARD), "from_samples"),
        (lambda: Scenarios(confidence=99), "write 0.99"),
        (lambda: UncertainMoments().fit(STANDARD), "from_samples"),
        (lambda: UncertainMoments(Scenarios()), "base must be"),
    ],
)
def test_bad_sets_say_what_to_change(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_nearly_parallel_rows_get_the_margins_that_each_gets_alone():
    rng, size = np.random.default_rng(0), 40
    errors = ForecastErrors.from_moments(np.zeros(size), 0.3 + 0.7 * np.eye(size), map(str, range(size)))
    ready = Unimodal(Box(-0.3 * np.ones(size), 0.4 * np.ones(size))).fit(errors)
    rows = np.repeat(rng.normal(size=(4, size)), 6, axis=0) + 0.1 * rng.normal(size=(24, 1))
    alone = [ready.margins(errors, row, 0.05)[0] for row in rows]
    np.testing.assert_allclose(ready.margins(errors, rows, 0.05), alone, rtol=1e-9)
