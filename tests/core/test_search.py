"""The lazy search against a model that writes everything out, and its guards against solvers."""

import copy

import cvxpy as cp
import numpy as np
import pandapower as pp
import pandapower.networks as bundled
import pytest
from helpers import BOX, PAPER_ERRORS, WIND, cost, flows, fresh, line_ratings, replay
from scipy import stats

import pp_drcc
from pp_drcc import ForecastErrors, Gaussian, Moments, Scenarios, SolverError, Wasserstein, run_drcc_opf
from pp_drcc.core.limits import Limits
from pp_drcc.core.solvers.highs import Highs
from pp_drcc.core.solvers.quadratic import QuadraticHighs


def textbook_cost(net, errors, margin):
    """A net of lines, gens and one ext_grid, with shift factors by finite differences of rundcpp."""
    units = [(et, i) for et in ("ext_grid", "gen") for i in net[et].index]
    idle = copy.deepcopy(net)
    idle.gen.p_mw = 0.0
    probe = pp.create_sgen(idle, 0, 0.0)

    def line_flows(bus, mw):
        idle.sgen.loc[probe, ["bus", "p_mw"]] = bus, mw
        pp.rundcpp(idle)
        return idle.res_line.p_from_mw.to_numpy().copy()

    base, demand = line_flows(0, 0), idle.res_ext_grid.p_mw[0]
    buses = [net[et].bus[i] for et, i in [*units, *errors.elements]]
    factors = {bus: line_flows(bus, 1) - base for bus in set(buses)}
    at_units, at_plants = np.split(np.column_stack([factors[bus] for bus in buses]), [len(units)], axis=1)
    lower, upper = (np.array([net[et][column][i] for et, i in units]) for column in ("min_p_mw", "max_p_mw"))
    prices, ones = net.poly_cost.set_index(["et", "element"]).loc[units], np.ones((1, len(errors.elements)))

    p, d = cp.Variable(len(units)), cp.Variable(len(units), nonneg=True)
    up, down = (margin(sign * ones).value.item() for sign in (-1, 1))
    flow, rows = base + at_units @ p, at_plants - cp.reshape(at_units @ d, (-1, 1), order="C") @ ones
    rating = line_ratings(net).to_numpy()
    constraints = [cp.sum(p) == demand, cp.sum(d) == 1, p + up * d <= upper, p - down * d >= lower]
    constraints += [flow + margin(rows) <= rating, margin(-rows) - flow <= rating]
    linear, square = prices.cp1_eur_per_mw.to_numpy(), prices.cp2_eur_per_mw2.to_numpy()
    objective = linear @ p + square @ p**2 + 10 * (up + down) * linear @ d
    return cp.Problem(cp.Minimize(objective), constraints).solve(solver="CLARABEL")


def factor_margin(errors, factor):
    return lambda rows: (
        rows @ errors.mean_mw + factor * cp.norm(rows @ np.linalg.cholesky(errors.covariance), axis=1)
    )


@pytest.mark.parametrize(("seed", "square"), [(0, 0), (1, 0), (2, 0.05)])
def test_parking_units_loses_nothing(seed, square):
    net, rng = fresh(bundled.case30), np.random.default_rng(seed)
    net.gen.max_p_mw, net.ext_grid.max_p_mw, net.poly_cost.cp2_eur_per_mw2 = 5.0, 5.0, square
    buses = rng.choice([1, 4, 7, 11, 14, 18, 21, 25, 26, 29], 500)
    gens = pp.create_gens(net, buses, 0, min_p_mw=0, max_p_mw=rng.uniform(0.5, 2.5, 500))
    pp.create_poly_costs(net, gens, "gen", rng.uniform(1, 3, 500) + 3 * (buses < 25), cp2_eur_per_mw2=square)
    net.line.max_i_ka *= 0.55
    pp.create_sgens(net, [21, 4], 10)
    summary = run_drcc_opf(net, PAPER_ERRORS, ambiguity=Moments(), epsilon=0.2)
    assert summary.total_cost == pytest.approx(
        textbook_cost(net, PAPER_ERRORS, factor_margin(PAPER_ERRORS, 2)), rel=1e-6
    )
    assert summary.history.units.max() < 400 and summary.history.units.nunique() > 1


def test_scenarios_match_one_constraint_per_sample():
    errors = ForecastErrors.from_samples(pp_drcc.networks.synthetic_errors(60).to_numpy(), WIND)
    net = fresh()
    with pytest.warns(UserWarning, match="needs 425 independent samples.*12 decisions, but there are 60"):
        found = cost(net, errors, ambiguity=Scenarios())
    assert stats.binom.cdf(11, 425, 0.05) <= 0.01 < stats.binom.cdf(11, 424, 0.05)
    assert found == pytest.approx(
        textbook_cost(net, errors, lambda rows: cp.max(rows @ errors.samples.T, axis=1)), rel=1e-6
    )
    assert pp_drcc.evaluate(net, errors).joint_reliability == 1


def test_wasserstein_matches_its_reformulation():
    errors = ForecastErrors.from_samples(pp_drcc.networks.synthetic_errors(60).to_numpy(), WIND)

    def margin(rows):
        tails = cp.hstack([cp.sum_largest(errors.samples @ rows[i], 3) / 3 for i in range(rows.shape[0])])
        return tails + 0.1 * cp.norm(rows, axis=1) / 0.05

    assert cost(fresh(), errors, ambiguity=Wasserstein(0.1)) == pytest.approx(
        textbook_cost(fresh(), errors, margin), rel=1e-6
    )


def test_the_master_does_not_grow_with_the_samples():
    errors = ForecastErrors.from_samples(pp_drcc.networks.synthetic_errors(10_000))
    assert run_drcc_opf(fresh(), errors, ambiguity=Wasserstein(0.1)).history.cuts.max() < 100


class Unfinished(pp_drcc.AmbiguitySet):
    def worst_errors(self, errors, rows, epsilon):
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def test_a_faulty_set_of_the_user_s_is_named():
    with pytest.raises(pp_drcc.InputError, match=r"Unfinished\.worst_errors.*row of zeros"):
        cost(fresh(), PAPER_ERRORS, ambiguity=Unfinished())


def sabotage(monkeypatch, spoil):
    original = QuadraticHighs.solve

    def solve(solver):
        answer = original(solver)
        spoil(solver, answer)
        return answer

    monkeypatch.setattr(QuadraticHighs, "solve", solve)


def scramble(solver, answer):
    answer.x[:6] = answer.x[:6][::-1]


def poison(solver, answer):
    answer.x[0] = np.nan


def crash(solver, answer):
    solver.program.cost[0], solver.program.lower[0] = np.nan, 1e30
    Highs(solver.program, "HIGHS", solver.deadline).solve()


@pytest.mark.parametrize("spoil", [scramble, poison, crash])
def test_a_wrong_answer_is_never_written_and_the_default_tries_another_solver(monkeypatch, spoil):
    sabotage(monkeypatch, spoil)
    net = fresh()
    with pytest.raises(SolverError, match="Leave out solver="):
        run_drcc_opf(net, PAPER_ERRORS, ambiguity=BOX, solver="HIGHS")
    assert net.res_gen.empty
    summary = run_drcc_opf(net, PAPER_ERRORS, ambiguity=BOX)
    assert (summary.solver, summary.total_cost) == ("CLARABEL", pytest.approx(887.172, rel=1e-5))


def test_the_final_check_does_not_trust_the_separation(monkeypatch):
    nothing = Limits.none(), np.zeros(0)
    monkeypatch.setattr("pp_drcc.core.monitor.Monitor.violated", lambda *args: nothing)
    with pytest.raises(SolverError, match="breaks limits by"):
        run_drcc_opf(fresh(), PAPER_ERRORS)


@pytest.mark.parametrize("size", [1e-3, 1e2])
def test_the_unit_of_power_does_not_matter(size):
    net = fresh()
    for et, columns in {
        "load": ["p_mw"],
        "sgen": ["p_mw"],
        "line": ["max_i_ka"],
        "gen": ["max_p_mw"],
        "ext_grid": ["max_p_mw"],
    }.items():
        net[et][columns] *= size
    net.poly_cost.cp2_eur_per_mw2 /= size
    errors = ForecastErrors.from_moments(PAPER_ERRORS.mean_mw * size, PAPER_ERRORS.covariance * size**2, WIND)
    assert cost(net, errors, ambiguity=Gaussian()) / size == pytest.approx(671.805, rel=1e-5)
    assert flows(net) == pytest.approx(flows(replay(net)), abs=1e-6)
