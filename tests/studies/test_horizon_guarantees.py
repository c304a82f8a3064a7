"""Energy and ramps under errors that persist, replayed on new synthetic errors."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers import error_on
from scipy.stats import norm
from studies.coupled import column, feeder, history, persistent, planned, times, with_battery

import pp_drcc
from pp_drcc.core import separation

HOURS, EPSILON, SAMPLING = 12, 0.05, 0.008
SAMPLES, LATER = persistent(20_000), persistent(HOURS, 20_000, seed=1)
LOAD = 100 + 30 * np.sin(np.arange(HOURS) / 2)
GAUSSIAN = {"ambiguity": pp_drcc.Gaussian(), "reserve_cost_factor": 0.2}


def replayed(study, et, errors=LATER):
    """The first such unit's injection: a row per time, and a column per run of errors."""
    sign = -1 if et == "storage" else 1
    return sign * column(study, et, "p_mw")[:, :1] - column(study, et, "participation")[:, :1] * errors


def energy_risk(study, efficiency=(1, 1), errors=LATER):
    p = replayed(study, "storage", errors)
    energy = 20 - np.cumsum(np.where(p < 0, p * efficiency[0], p / efficiency[1]), axis=0)
    return max((energy > 40 + 1e-5).mean(axis=1).max(), (energy < -1e-5).mean(axis=1).max())


def test_stored_energy_keeps_its_risk_which_independent_hours_would_break():
    net, shuffled = with_battery(feeder()), np.random.default_rng(0).permutation(SAMPLES)
    study = planned(net, LOAD, history(SAMPLES), **GAUSSIAN)
    assert energy_risk(study) == pytest.approx(EPSILON, abs=SAMPLING)
    assert energy_risk(planned(net, LOAD, history(shuffled), **GAUSSIAN)) > 4 * EPSILON
    added_up = planned(net, LOAD, error_on("sgen", 0, sd=4), **GAUSSIAN)
    assert energy_risk(added_up) < EPSILON + SAMPLING
    assert added_up.cases.total_cost.sum() > study.cases.total_cost.sum()


@pytest.mark.parametrize("prices", [np.full(HOURS, 100.0), 100 + 8 * np.cos(np.arange(HOURS))])
def test_the_cost_is_that_of_the_cone_program(prices):
    runs = np.lib.stride_tricks.sliding_window_view(SAMPLES[:, 0], HOURS)
    mean, root, factor = runs.mean(axis=0), np.linalg.cholesky(np.cov(runs.T)), norm.isf(EPSILON)
    up, down = factor * SAMPLES.std(ddof=1) + np.array([-1, 1]) * SAMPLES.mean()
    p, d = cp.Variable(HOURS), cp.Variable(HOURS, nonneg=True)
    limits = [d <= 1, p + up * d <= 20, p - down * d >= -20, cp.sum(p) <= 0]
    for end in range(1, HOURS + 1):
        energy, spread = 20 - cp.sum(p[:end]) + mean[:end] @ d[:end], factor * cp.norm(d[:end] @ root[:end])
        limits += [energy + spread <= 40, energy - spread >= 0]
    saving = cp.Problem(cp.Maximize(prices @ p + 0.2 * (up + down) * prices @ d), limits).solve("CLARABEL")
    study = planned(with_battery(feeder()), LOAD, history(SAMPLES), prices=prices, **GAUSSIAN)
    found = prices @ (LOAD + 0.2 * (up + down)) - study.cases.total_cost.sum()
    assert saving * (1 - 2e-3) < found < saving * (1 + 1e-6)


@pytest.mark.parametrize(
    "ambiguity",
    [
        None,
        pp_drcc.Gaussian(),
        pp_drcc.Wasserstein(0.01),
        pp_drcc.UncertainMoments(pp_drcc.Gaussian(), mean=pp_drcc.Box([-0.1], [0.1]), covariance=[[17.0]]),
    ],
)
def test_losses_on_balancing_are_counted(ambiguity):
    net, prices = with_battery(feeder(), efficiency=(0.85, 0.7)), 100 + 60 * np.cos(np.arange(HOURS))
    study = planned(
        net, LOAD, history(SAMPLES[:4000]), prices=prices, ambiguity=ambiguity, reserve_cost_factor=2
    )
    assert column(study, "storage", "participation").sum() > 0.5
    assert energy_risk(study, (0.85, 0.7)) < EPSILON + SAMPLING


@pytest.mark.filterwarnings("ignore:The scenario approach")
def test_scenarios_hold_for_every_run_of_the_history():
    runs = np.lib.stride_tricks.sliding_window_view(SAMPLES[:500, 0], HOURS).T
    study = planned(with_battery(feeder()), LOAD, history(SAMPLES[:500]), ambiguity=pp_drcc.Scenarios())
    assert energy_risk(study, errors=runs) == 0 < energy_risk(study, errors=1.01 * runs)


def ramp_risk(study, errors=LATER):
    change = np.diff(replayed(study, "gen", errors), axis=0)
    return max((change > 8 + 1e-5).mean(axis=1).max(), (change < -6 - 1e-5).mean(axis=1).max())


@pytest.mark.parametrize("rolling", [{}, {"horizon": "3h", "lookahead": "2h"}])
def test_ramps_keep_their_risk_within_and_between_horizons(rolling):
    net = feeder(
        {"cp1": 10, "max_p_mw": 200, "ramp_up_mw_per_h": 8, "ramp_down_mw_per_h": 6}, grid=(-299, 299, 30)
    )
    prices, options = (
        np.where(np.arange(HOURS) % 6 < 3, 14.0, 7.0),
        GAUSSIAN | rolling | {"reserve_cost_factor": 2},
    )
    net.ext_grid["reserve_up_cost_per_mw"] = 200.0
    study = planned(net, LOAD, history(SAMPLES), prices=prices, **options)
    assert ramp_risk(study) == pytest.approx(EPSILON, abs=SAMPLING)
    assert ramp_risk(planned(net, LOAD, error_on("sgen", 0, sd=4), prices=prices, **options)) < EPSILON
    # Errors that swing from hour to hour need more room than independent ones would.
    swinging, later = (persistent(*size, correlation=-0.7) for size in [(20_000, 1), (HOURS, 20_000)])
    shuffled = np.random.default_rng(0).permutation(swinging)
    assert (
        ramp_risk(planned(net, LOAD, history(swinging), prices=prices, **options), later) < EPSILON + SAMPLING
    )
    assert ramp_risk(planned(net, LOAD, history(shuffled), prices=prices, **options), later) > 1.5 * EPSILON


def test_a_history_s_own_times_say_which_rows_are_consecutive():
    net, dated = with_battery(feeder()), pd.DataFrame({"wind": SAMPLES[:3000, 0]}, times(3000))

    def cost(errors, **arguments):
        return planned(net, LOAD, errors, **GAUSSIAN, **arguments).cases.total_cost.sum()

    assert cost(history(dated.sample(frac=1, random_state=0))) == pytest.approx(
        cost(history(dated.to_numpy()))
    )
    quarterly = planned(net, LOAD, history(dated), step="15min", **GAUSSIAN)
    assert quarterly.cases.warnings.str.contains("only 0 unbroken runs").all()


@pytest.mark.parametrize("kind", ["conditional", "adaptive", "scaled", "capped"])
def test_errors_of_each_period_s_own_size_keep_the_risk(kind):
    forecast = pd.DataFrame(
        {"wind": np.repeat(np.tile([10.0, 30.0], 10), 400)}, times(8000) - pd.Timedelta("8000h")
    )
    actual, net, later, options = (
        forecast + forecast / 30 * SAMPLES[:8000],
        with_battery(feeder()),
        LATER,
        GAUSSIAN,
    )
    net.sgen["p_mw"] = 30.0
    if kind == "conditional":
        errors = pp_drcc.ConditionalErrors(forecast, actual, min_samples=3000)
    elif kind == "adaptive":
        errors = pp_drcc.AdaptiveErrors(forecast, actual, steer=False)
    elif kind == "scaled":
        errors, options = history(SAMPLES / 2), GAUSSIAN | {"sweep": {"plant_scale": [2]}}
    else:
        errors, later, net.sgen["capped"], options = history(SAMPLES), LATER.clip(max=0), True, {}
    assert 0.002 < energy_risk(planned(net, LOAD, errors, **options), errors=later) < EPSILON + 0.015


def test_realised_errors_are_replayed_on_energy_and_ramps():
    steady = pd.DataFrame({"wind": np.full(HOURS, -6.0)}, times(HOURS))
    study = planned(with_battery(feeder()), LOAD, history(SAMPLES), realised=steady, **GAUSSIAN)
    energy = 20 - np.cumsum(replayed(study, "storage", steady.to_numpy())[:, 0])
    np.testing.assert_allclose(study.cases.violation_mw, (-energy).clip(min=0), atol=1e-6)
    assert set(study.cases.violated_limit[energy < 0]) == {"storage 0 (min_e_mwh)"}

    net = feeder({"cp1": 10, "max_p_mw": 200, "ramp_up_mw_per_h": 5})
    jump = pd.DataFrame({"wind": [5.0, 5, -5, -5]}, times(4))
    cases = planned(net, [50] * 4, history(SAMPLES), realised=jump, horizon="2h", **GAUSSIAN).cases
    assert cases.violated_limit.tolist() == ["", "", "gen 0 (ramp_up_mw_per_h)", ""]
    assert cases.violation_mw.iloc[2] == pytest.approx(5)


def test_a_ramp_that_rounding_passes_by_a_hair_ends_the_search(monkeypatch):
    def rounded(problem, answer, polished=separation.polished):
        policy = polished(problem, answer)
        policy.p[:] += np.array([-8e-7, 8e-7]) * (policy.p[1] > 15)
        return policy

    monkeypatch.setattr(separation, "polished", rounded)
    study = planned(feeder({"cp1": 10.0, "ramp_up_mw_per_h": 10.0}), [10.0, 50.0], max_iterations=30)
    np.testing.assert_allclose(column(study, "gen", "p_mw").ravel(), [10, 20], atol=1e-4)
