import cvxpy as cp
import numpy as np
import pytest

from pp_drcc import Box, ForecastErrors, Moments, Scenarios, Unimodal, Wasserstein
from pp_drcc.uncertainty.sets.bounded import Bounded


def random_case(seed, size):
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=(300, size)) @ (rng.normal(size=(size, size)) + 1) * rng.uniform(0.1, 50, size)
    box = samples.std(axis=0) * np.array([-rng.uniform(0.5, 3, size), rng.choice([0, 1, np.inf], size)])
    samples = samples.clip(*box)
    if size > 4:
        samples[:, 1], box[:, 1], samples[:, 2] = 2 * samples[:, 0], 2 * box[:, 0], 0
    rows = rng.normal(size=(12, size)) * (rng.random((12, size)) < 0.8)
    errors = ForecastErrors.from_samples(samples, [str(i) for i in range(size)])
    return errors, box, np.vstack([rows, np.eye(size)[:2], np.ones(size), np.zeros(size)])


def bounded(ambiguity, errors, box, may_vanish=False):
    return Bounded(ambiguity.fit(errors), errors, box, np.broadcast_to(may_vanish, box.shape[1]))


@pytest.mark.parametrize(("seed", "size"), list(enumerate([1, 2, 2, 3, 4, 6, 12])))
def test_an_ellipsoid_gets_the_least_margin_and_valid_cuts(seed, size):
    errors, box, rows = random_case(seed, size)
    ready, root = bounded(Moments(), errors, box), errors.covariance_root
    u, a = cp.Variable(root.shape[1]), cp.Parameter(size)
    x = errors.mean_mw + root @ u
    problem = cp.Problem(cp.Maximize(a @ x), [cp.norm(u) <= 3, x >= box[0], x <= box[1].clip(max=1e4)])
    margins, slack = ready.margins(errors, rows, 0.1), 1e-5 * errors.std_mw.max()
    for a.value, margin in zip(rows, margins, strict=True):
        assert margin == pytest.approx(problem.solve(cp.CLARABEL), abs=slack)
    assert (rows @ ready.worst_errors(errors, rows, 0.1).T <= margins[:, None] + slack).all()


@pytest.mark.parametrize("seed", range(6))
def test_any_set_keeps_its_promise_and_never_loses(seed):
    errors, box, rows = random_case(seed, 2 + seed)
    near_mean = Box(errors.mean_mw - errors.std_mw / 3, errors.mean_mw)
    for ambiguity in (Unimodal(near_mean), Wasserstein(1), Scenarios()):
        ready, free = bounded(ambiguity, errors, box), ambiguity.fit(errors).margins(errors, rows, 0.05)
        margins = ready.margins(errors, rows, 0.05)
        assert (margins <= np.minimum(free, ready._bounds(errors, rows, 0.05)) + 1e-6).all()
        assert (rows @ ready.worst_errors(errors, rows, 0.05).T - margins[:, None]).max() <= 2e-3 * free.max()
        assert (errors.samples @ rows.T > margins + 1e-6).mean(axis=0).max() <= 0.05


def test_a_bound_that_the_samples_contradict_spares_no_other_plant():
    """Plant 0 is forecast at 0, in a history of hours when it was not."""
    samples = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.99], [0.99, 1]], 2000)
    errors = ForecastErrors.from_samples(samples, ["a", "b"])
    ready = bounded(Moments(), errors, np.array([[0, -50], [50, 50.0]]))
    assert (samples[:, 1] < -ready.margins(errors, [0, -1], 0.1)).mean() < 0.01


def test_a_loss_that_may_not_come_brings_no_relief():
    samples = np.random.default_rng(0).multivariate_normal([-9, -9], [[1, 0.99], [0.99, 1]], 500)
    errors = ForecastErrors.from_samples(samples, ["a", "b"])
    ready = bounded(Moments(), errors, np.array([[-np.inf] * 2, [0, 0]]), [True, False])
    assert ready.margins(errors, [1, -1], 0.1) == pytest.approx(Moments().margins(errors, [0, -1], 0.1))
