"""Every way of solving one program agrees with the others, and with a model written out by hand."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from helpers import BOX, PAPER_ERRORS, fresh, linear, scaled
from random_nets import random_net

import pp_drcc
from pp_drcc import InfeasibleError, InputError, SolverError, run_drcc_opf
from pp_drcc.core.network.reduction import reduced
from pp_drcc.core.program import Program
from pp_drcc.core.solve import solve
from pp_drcc.core.solvers import base, highs
from pp_drcc.core.solvers.base import Deadline
from pp_drcc.core.solvers.choice import Method
from pp_drcc.core.speed import sparse_form
from pp_drcc.options import checked_options
from pp_drcc.run import OPTIONS, read_problem


@pytest.mark.parametrize("solver", ["HIGHS", "CLARABEL"])
@pytest.mark.parametrize("seed", range(6))
def test_a_program_that_grows_and_changes_equals_one_written_anew(solver, seed):
    rng, program = np.random.default_rng(seed), Program()
    cost, square = rng.normal(size=12), rng.uniform(0, 2, 12) * (rng.random(12) < 0.7) * (seed > 1)
    matrix, limit, upper = rng.normal(size=(10, 12)), rng.uniform(0.1, 1, 10), np.ones(12)
    first = program.variables(8, -1, 1, cost[:8], square[:8])
    balance = program.equal(first.times(rows=np.zeros(8, dtype=int)), np.array([0.3]))
    rows = program.at_most(first.weighted_by(matrix[:6, :8]), limit[:6])
    warm = Method(solver, conic=False).solver_of(program, Deadline())
    warm.solve()

    second = program.variables(4, -1, 1, cost[8:], square[8:])
    program.extend(balance, second.times(rows=np.zeros(4, dtype=int)))
    program.extend(rows, second.weighted_by(matrix[:6, 8:]))
    added = program.at_most(first.weighted_by(matrix[6:, :8]) + second.weighted_by(matrix[6:, 8:]), limit[6:])
    rows = np.append(rows, added)
    program.remove(rows[:1])
    program.shift(rows[1:2], 0.2)
    program.extend(rows[2:3], first[:1].times(0.5))
    program.cost[first.columns[1]], program.upper[first.columns[2]] = 3.0, 0.1
    limit[1], matrix[2, 0], cost[1], upper[2] = limit[1] + 0.2, matrix[2, 0] + 0.5, 3.0, 0.1
    answer = warm.solve()

    x = cp.Variable(12)
    constraints = [cp.sum(x) == 0.3, matrix[1:] @ x <= limit[1:], x >= -1, x <= upper]
    problem = cp.Problem(cp.Minimize(cost @ x + square @ x**2), constraints)
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    close = {"abs": 1e-7 if solver == "HIGHS" else 1e-6}
    assert np.append(answer.value(first), answer.value(second)) == pytest.approx(x.value, **close)
    assert answer.dual(rows) == pytest.approx(np.append(0, -constraints[1].dual_value), **close)
    assert answer.dual(balance) == pytest.approx(-constraints[0].dual_value, **close)
    on_bounds = constraints[2].dual_value - constraints[3].dual_value
    assert answer.reduced_cost(first) == pytest.approx(on_bounds[:8], **close)


def outcome(net, errors, **options):
    try:
        return run_drcc_opf(net, errors, **options).total_cost + net.res_drcc.penalty_cost[0]
    except InfeasibleError as error:
        return -error.conflicts.missing_mw.sum()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("options", [{}, {"soft_limit_penalty": 300, "contingencies": "all"}], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_the_warm_dense_and_sparse_forms_agree_with_cones(monkeypatch, seed, options):
    def congested():
        net = random_net(seed)
        net.line["max_loading_percent"] = 25.0
        return net

    loads = [("load", each) for each in congested().load.query("in_service").index[:1]]
    errors = pp_drcc.ForecastErrors.from_moments([0.1], [[0.5]], loads)
    expected = outcome(congested(), errors, solver="CLARABEL", **options)
    assert outcome(congested(), errors, solver="HIGHS", **options) == pytest.approx(expected, rel=1e-6)
    monkeypatch.setattr(sparse_form, "_is_dense", lambda period: True)
    assert outcome(congested(), errors, solver="HIGHS", **options) == pytest.approx(expected, rel=1e-6)


def test_the_sparse_form_has_the_same_prices(monkeypatch):
    dense, sparse = fresh(), fresh()
    options = {"ambiguity": BOX, "contingencies": {"line": [26]}, "emergency_rating_factor": 1.1}
    run_drcc_opf(dense, PAPER_ERRORS, solver="CLARABEL", **options)
    monkeypatch.setattr(sparse_form, "_is_dense", lambda period: True)
    run_drcc_opf(sparse, PAPER_ERRORS, solver="HIGHS", **options)
    assert np.ptp(dense.res_bus.lam_p) > 1
    assert sparse.res_bus.lam_p.to_numpy() == pytest.approx(dense.res_bus.lam_p.to_numpy(), rel=2e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_reduced_grid_gives_the_flows_of_the_whole(seed):
    grid = read_problem(random_net(seed), None, None, checked_options(OPTIONS))[0].topology.grid
    small, injection = reduced(grid), np.random.default_rng(seed).normal(size=grid.n_buses)
    angles = np.linalg.solve(small.susceptance.toarray(), small.gathering @ injection)
    assert len(angles) < grid.n_buses / 2
    assert small.by_angle @ angles + small.by_injection @ injection == pytest.approx(grid.transfer(injection))


def test_periods_in_one_program_equal_solves_of_their_own():
    options, problems, alone = checked_options(OPTIONS), [], []
    for size, load in ((1, 1), (0.3, 0.9), (0.6, 0.97)):
        net = fresh()
        net.load["scaling"] = load
        problems.append(read_problem(net, scaled(PAPER_ERRORS, size), None, options)[1])
        alone.append(run_drcc_opf(net, scaled(PAPER_ERRORS, size)).total_cost)
    together = solve(problems, options.settings).periods
    assert [each.problem.cost(each.policy) for each in together] == pytest.approx(alone, rel=1e-7)


@pytest.mark.parametrize("options", [{}, {"solver": "SCS"}, {"joint": True}], ids=str)
def test_a_time_limit_ends_the_search_and_leaves_no_result(options):
    net = fresh()
    run_drcc_opf(net, scaled(PAPER_ERRORS, 0.1), time_limit=600, **options)
    with pytest.raises(SolverError, match=r"within time_limit = 1e-09 s; raise time_limit\.$"):
        run_drcc_opf(net, PAPER_ERRORS, time_limit=1e-9, **options)
    assert net.res_gen.empty and not net.OPF_converged


def test_a_time_limit_reaches_into_the_solver(monkeypatch):
    monkeypatch.setattr(base.Deadline, "seconds_left", lambda self: 0.0)
    settings = replace(checked_options(OPTIONS).settings, deadline=Deadline(5))
    with pytest.raises(base.LimitReached, match="time_limit = 5 s"):
        solve([read_problem(fresh(), PAPER_ERRORS, None, checked_options(OPTIONS))[1]], settings)


@pytest.mark.parametrize("limit", [0, -1, "10", True])
def test_a_time_limit_is_a_positive_number(limit):
    with pytest.raises(InputError, match="time_limit"):
        run_drcc_opf(fresh(), PAPER_ERRORS, time_limit=limit)


def test_a_named_solver_is_told_apart_by_what_it_takes():
    with pytest.raises(InputError, match="SCIPY takes no quadratic costs"):
        run_drcc_opf(fresh(), PAPER_ERRORS, solver="SCIPY")
    with pytest.raises(InputError, match="OSQP takes no second-order cones"):
        run_drcc_opf(fresh(), PAPER_ERRORS, solver="OSQP", cuts="soc")
    expected = run_drcc_opf(linear(fresh()), PAPER_ERRORS).total_cost
    assert run_drcc_opf(linear(fresh()), PAPER_ERRORS, solver="SCIPY").total_cost == pytest.approx(expected)


def test_a_solver_without_duals_is_named(monkeypatch):
    monkeypatch.setattr(cp.Constraint, "save_dual_value", lambda self, value: None)
    monkeypatch.setattr(cp.Zero, "save_dual_value", lambda self, value: None)
    with pytest.raises(SolverError, match="SCIPY returns no duals"):
        run_drcc_opf(linear(fresh()), PAPER_ERRORS, solver="SCIPY")


def test_a_simplex_that_stalls_on_ties_hands_over_to_interior_points(monkeypatch):
    """With equal costs no cut moves the optimum, which is how a stall is told."""
    net, used, original = linear(fresh()), [], highs.Highs._run_with
    net.poly_cost["cp1_eur_per_mw"] = 2.0
    monkeypatch.setattr(highs, "_MOST_TIED_STEPS", 1)
    monkeypatch.setattr(
        highs.Highs, "_run_with", lambda self, **given: used.append(given) or original(self, **given)
    )
    summary = run_drcc_opf(net, None)
    assert any(each.get("solver") == "ipm" for each in used) and summary.solver == "HIGHS"
    assert summary.total_cost == pytest.approx(2 * (net.load.p_mw.sum() - net.sgen.p_mw.sum()))
    assert net.res_line.loading_percent.max() <= 100 + 1e-6


@pytest.mark.parametrize("solver", ["HIGHS", "CLARABEL"])
def test_a_quantity_whose_cuts_are_gone_keeps_its_value_and_has_no_price(solver):
    program = Program()
    x, watched = program.variables(2, 0, 1, np.array([-1.0, -2.0])), program.variables(2)
    defining = program.equal(
        x.weighted_by(np.array([[1.0, 1], [3, -1]])) - watched.times(2.0), np.array([0, 1.0])
    )
    cuts = program.at_most(watched.times(), np.array([0.75, -0.9]))
    program.remove(cuts[1:])
    answer = Method(solver, conic=False).solver_of(program, Deadline()).solve()
    np.testing.assert_allclose(answer.x, [0.5, 1, 0.75, -0.25], atol=1e-8)
    np.testing.assert_allclose(answer.dual(defining), [-1, 0], atol=1e-8)
