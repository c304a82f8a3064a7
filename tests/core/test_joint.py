"""Worst-case risks, and the guarantee for all limits together."""

import re

import numpy as np
import pytest
from helpers import (
    BOX,
    PAPER_ERRORS,
    WIND,
    cost,
    error_on,
    flows,
    fresh,
    line_ratings,
    rate_line,
    replay,
    scaled,
    two_buses,
)
from scipy import optimize, stats

import pp_drcc
from pp_drcc import Gaussian, InfeasibleError, Moments, evaluate, run_drcc_opf
from pp_drcc.core.joint import bound, solve

SMALL = scaled(PAPER_ERRORS, 0.25)


def test_risks_are_cantelli_s_bound_on_replayed_flows():
    net = fresh()
    summary = run_drcc_opf(net, SMALL, ambiguity=Moments())
    base = flows(replay(net))
    rows = np.column_stack([flows(replay(net, {each: 1.0})) - base for each in WIND])
    variance = np.einsum("ij,jk,ik->i", rows, SMALL.covariance, rows)
    total = 2 * 0.05
    for way, sign in (("forward", 1), ("backward", -1)):
        room = line_ratings(net).to_numpy() - sign * (base + rows @ SMALL.mean_mw)
        expected = variance / (variance + room**2)
        assert summary.risks[summary.risks.limit == way].risk.to_numpy() == pytest.approx(
            expected, rel=1e-4, abs=1e-11
        )
        total += expected.sum()
    assert summary.joint_risk == pytest.approx(total, rel=1e-4)


def test_binding_constraints_run_exactly_epsilon():
    net = fresh()
    risks = run_drcc_opf(net, PAPER_ERRORS, ambiguity=BOX).risks
    assert risks.risk.max() == pytest.approx(0.05, rel=1e-4)
    lines = risks.query("et == 'line'").groupby("element").risk.max()
    assert ((lines > 0.0499) == (net.res_line.shadow_price > 0)).all()


def test_the_best_shares_on_a_net_small_enough_to_search():
    """Three events matter: up reserve, down reserve and the line, whose margin displaces cheap power."""
    net = two_buses(line_mw=40)
    net.gen["max_reserve_up_mw"] = net.gen["max_reserve_down_mw"] = 0.0
    net.ext_grid["reserve_up_cost_per_mw"], net.ext_grid["reserve_down_cost_per_mw"] = 100.0, 1.0

    def total(logits):
        up, down, line = stats.norm.isf(0.05 * np.exp(logits) / np.exp(logits).sum())
        return 100 * up + down + 10 * (40 - line) + 20 * (10 + line)

    best = optimize.minimize(total, np.zeros(3)).fun
    summary = run_drcc_opf(net, error_on("load", 0), ambiguity=Gaussian(), joint=True)
    assert summary.total_cost == pytest.approx(best, rel=1e-5)
    assert summary.joint_risk == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize(
    "ambiguity", [Gaussian(), Moments(), None, pp_drcc.Unimodal(pp_drcc.Box([-1, -1], [0, 0]))]
)
def test_risks_sum_to_epsilon_for_less_than_an_even_split(ambiguity):
    errors = scaled(PAPER_ERRORS, 0.1)
    summary = run_drcc_opf(fresh(), errors, ambiguity=ambiguity, joint=True)
    assert 0.045 < summary.joint_risk <= 0.05
    even = cost(fresh(), errors, ambiguity=ambiguity, epsilon=0.05 / 84)
    assert cost(fresh(), errors, ambiguity=ambiguity) < summary.total_cost < 0.97 * even


def test_the_shares_match_a_general_nonlinear_solver():
    net, errors = fresh(), scaled(PAPER_ERRORS, 0.15)
    summary = run_drcc_opf(net, errors, ambiguity=Moments(), joint=True)
    system, policy = summary._model.system, summary._solution.policy
    units, sd, mean = system.units, np.sqrt(errors.covariance.sum()), errors.mean_mw.sum()

    def total(x):
        return units.costs.of(x[:6]).sum() + units.reserve_price[0] @ x[6:12] * (x[12] + x[13]) * sd

    def room(x):
        p, d, (up, down) = np.split(x, [6, 12])
        rows = system.error_rows(system.beta(d), slice(None))
        flow = system.values(p) + rows @ errors.mean_mw
        variance = np.einsum("ij,jk,ik->i", rows, errors.covariance, rows)
        risk = sum((variance / (variance + (system.rating + sign * flow) ** 2)).sum() for sign in (1, -1))
        risk += 1 / (1 + up**2) + 1 / (1 + down**2)
        return np.r_[
            100 * (0.05 - risk), units.upper - p - d * (up * sd - mean), p - d * (down * sd + mean), d
        ]

    sums = {"type": "eq", "fun": lambda x: [x[:6].sum() - system.demand[0], x[6:12].sum() - 1]}
    start = np.r_[policy.p, policy.participation, 10, 10]
    best = optimize.minimize(
        total,
        start,
        constraints=[{"type": "ineq", "fun": room}, sums],
        bounds=[(0, 100)] * 14,
        options={"maxiter": 500},
    )
    assert best.success
    assert summary.total_cost == pytest.approx(best.fun, rel=1e-4)


def test_soft_limits_give_where_no_sharing_is_found():
    net = fresh()
    with pytest.warns(UserWarning, match="Soft limits"):
        summary = run_drcc_opf(net, PAPER_ERRORS, ambiguity=Moments(), joint=True, soft_limit_penalty=1000)
    assert not summary.limits_held and summary.joint_risk > 0.05


def test_the_joint_promise_holds_out_of_sample_with_outages():
    net, options = (
        fresh(),
        {"ambiguity": Gaussian(), "contingencies": {"line": [26]}, "emergency_rating_factor": 1.1},
    )
    samples = np.random.default_rng(0).multivariate_normal(
        PAPER_ERRORS.mean_mw, PAPER_ERRORS.covariance, 50_000
    )
    run_drcc_opf(net, PAPER_ERRORS, **options)
    assert evaluate(net, samples).joint_reliability < 0.9
    assert run_drcc_opf(net, PAPER_ERRORS, joint=True, **options).joint_risk <= 0.05
    assert evaluate(net, samples).joint_reliability > 0.948


def test_no_sharing_found_is_said_as_such():
    with pytest.raises(InfeasibleError, match="Each limit alone can be kept"):
        run_drcc_opf(fresh(), PAPER_ERRORS, ambiguity=Moments(), joint=True, epsilon=0.05)


def test_a_named_solver_and_an_earlier_solve_change_nothing():
    net = fresh()
    expected = cost(net, SMALL, joint=True)
    assert cost(net, SMALL, joint=True) == expected
    assert cost(net, SMALL, joint=True, solver="HIGHS") == pytest.approx(expected, rel=1e-4)


def test_risks_that_no_policy_avoids_are_refused_with_their_sum():
    """A load's error crosses its line whatever the units do, so Cantelli's bound is that line's risk."""
    net = two_buses(line_mw=60)
    net.gen["in_service"] = False
    with pytest.raises(InfeasibleError, match="under any policy their risks sum to at least") as caught:
        run_drcc_opf(net, error_on("load", 0, sd=2.2), ambiguity=Moments(), joint=True, epsilon=0.047)
    least = float(re.search(r"at least ([\d.]+),", str(caught.value))[1])
    true = sum(2.2**2 / (2.2**2 + room**2) for room in (10, 110, 50, 50))
    assert 0.047 < least <= true


@pytest.mark.parametrize("ambiguity", [Moments(), BOX, Gaussian()])
@pytest.mark.parametrize("size", [0.5, 1])
def test_the_bound_lies_below_the_risks_of_a_policy_that_seeks_the_least(ambiguity, size):
    net = fresh()
    net.line["max_loading_percent"] = 130.0
    ambiguity = (
        pp_drcc.Unimodal(pp_drcc.Box(BOX.mode.lower * size, BOX.mode.upper * size))
        if ambiguity is BOX
        else ambiguity
    )
    epsilon = 1e-6 if isinstance(ambiguity, Gaussian) else 0.06
    summary = run_drcc_opf(net, scaled(PAPER_ERRORS, size), ambiguity=ambiguity, joint=True, epsilon=epsilon)
    assert 0 <= bound.unavoidable_risk(summary._solution.problem, 0.0) <= summary.joint_risk <= epsilon


def test_the_relaxation_of_a_refused_joint_solve_is_enough():
    net, options = fresh(), {"ambiguity": Moments(), "joint": True}
    with pytest.raises(InfeasibleError, match=r"which settled.*A relaxation that would do") as caught:
        run_drcc_opf(net, PAPER_ERRORS, **options)
    for row in caught.value.conflicts.itertuples():
        if row.et == "line":
            rate_line(net, row.element, line_ratings(net)[row.element] + 1.02 * row.missing_mw)
        else:
            net[row.et].loc[row.element, row.limit] += row.missing_mw * (
                1.02 if row.limit == "max_p_mw" else -1.02
            )
    assert run_drcc_opf(net, PAPER_ERRORS, **options).joint_risk <= 0.05


def test_a_search_that_is_cut_short_says_so_and_keeps_the_promise(monkeypatch):
    settled = run_drcc_opf(fresh(), SMALL, joint=True)
    assert settled.settled and "search settled" in repr(settled)
    monkeypatch.setattr(solve, "_FEWEST_ROUNDS", 1)
    with pytest.warns(UserWarning, match="had not settled"):
        short = run_drcc_opf(fresh(), SMALL, joint=True, max_iterations=6)
    assert not short.settled and "NOT settled" in repr(short)
    assert short.joint_risk <= 0.05 and short.total_cost > settled.total_cost
