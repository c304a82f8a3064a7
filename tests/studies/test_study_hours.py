"""Hours of a study share work. Each must still equal a solve of its own, on a fresh net."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import BOX, PAPER_ERRORS, fresh, linear
from random_nets import random_net

import pp_drcc
from pp_drcc import InfeasibleError, InputError, run_drcc_opf, run_study

pytestmark = pytest.mark.filterwarnings("ignore:.*cases were not solved")
HOURS = 20


def loads(net, low, high):
    factors = np.random.default_rng(0).uniform(low, high, HOURS)
    return {("load", "p_mw"): pd.DataFrame(np.outer(factors, net.load.p_mw), columns=net.load.index)}


def alone(net, errors, **options):
    """The status, the objective and the warnings or the error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            cost = run_drcc_opf(net, errors, **options).total_cost + net.res_drcc.penalty_cost[0]
        except InputError:
            return "failed", np.nan, ""
        except InfeasibleError as error:
            return "infeasible", np.nan, str(error)
    return "solved", cost, "\n".join(str(each.message) for each in caught)


def assert_equals_own_solves(net, errors, profiles, **options):
    found = run_study(net, errors, profiles=profiles, progress=False, **options)
    for hour, row in found.cases.iterrows():
        own = copy.deepcopy(net)
        for (et, column), table in profiles.items():
            own[et].loc[table.columns, column] = table.loc[hour]
        status, cost, said = alone(own, errors, **options)
        assert row.status == status, row.reason
        if status == "infeasible":
            assert row.reason.partition(".")[0] == said.partition(".")[0]
        if status == "solved":
            assert row.total_cost + row.penalty_cost == pytest.approx(cost, rel=1e-7)
            assert ("Soft limits" in row.warnings) == ("Soft limits" in said) == (not row.limits_held)
            prices = found.buses.loc[hour].set_index("bus").lam_p
            np.testing.assert_allclose(prices, own.res_bus.lam_p, rtol=1e-2, atol=1e-2)
    return found.cases


def test_an_unbounded_hour_fails_alone():
    net = linear(fresh())
    limits = pd.DataFrame({0: [80.0, np.inf, 70.0]})
    net.line["max_loading_percent"], net.gen["min_p_mw"] = 0.0, -np.inf
    net.gen.loc[1:, "min_p_mw"] = 0.0
    net.poly_cost["cp1_eur_per_mw"] = np.where(net.poly_cost.et == "ext_grid", 0.5, 2.0)
    cases = run_study(net, None, profiles={("ext_grid", "max_p_mw"): limits}, progress=False).cases
    assert cases.status.tolist() == ["solved", "failed", "solved"]
    assert "unbounded" in cases.reason[1]
    net.ext_grid["max_p_mw"] = 70.0
    assert cases.total_cost[2] == pytest.approx(run_drcc_opf(net, None).total_cost)


def test_infeasible_hours_do_not_spoil_their_neighbours():
    net = linear(fresh())
    cases = assert_equals_own_solves(net, PAPER_ERRORS, loads(net, 0.9, 1.45), ambiguity=BOX)
    assert min((cases.status == status).sum() for status in ("solved", "infeasible")) >= 5


@pytest.mark.parametrize("options", [{}, {"contingencies": {"line": [2, 5]}, "emergency_rating_factor": 2}])
def test_broken_soft_limits_stay_with_their_own_hours(options):
    net = linear(fresh())
    cases = assert_equals_own_solves(
        net, PAPER_ERRORS, loads(net, 0.7, 1.8), soft_limit_penalty=300, **options
    )
    assert 3 <= cases.limits_held.sum() <= HOURS - 3


@pytest.mark.parametrize(
    ("et", "column", "values"),
    [
        ("line", "in_service", [False]),
        ("line", "max_loading_percent", [2.0, np.inf]),
        ("line", "x_ohm_per_km", [0.0, 3.0]),
        ("trafo", "max_loading_percent", [3.0]),
        ("trafo3w", "in_service", [False]),
        ("switch", "closed", [False, True]),
        ("bus", "vn_kv", [50.0]),
        ("ext_grid", "in_service", [False]),
        ("dcline", "max_p_mw", [1.0]),
        ("poly_cost", "cp1_eur_per_mw", [70.0]),
    ],
)
def test_a_profile_on_any_table_is_never_solved_with_another_hours_data(et, column, values):
    net = linear(random_net(1))
    net.line["max_loading_percent"] = 25.0
    net[et]["in_service"] = True
    usual = net[et][column].to_numpy()
    rows = [usual, *(np.full(len(usual), value) for value in values), usual]
    profile = pd.DataFrame(rows, columns=net[et].index)
    cases = assert_equals_own_solves(net, None, {(et, column): profile}, soft_limit_penalty=500)
    objective = cases.total_cost + cases.penalty_cost
    assert objective.iloc[-1] == pytest.approx(objective[0]) != objective[1]


def test_a_change_may_put_in_tables_that_it_goes_on_altering():
    mine, base = linear(fresh()), linear(fresh())

    def swap(net):
        mine.line["max_loading_percent"] = net.bus.rating[0]
        net.update(mine)

    base.bus["rating"], ratings = 0.0, [100.0, 400.0, 120.0]
    profiles = {("bus", "rating"): pd.DataFrame({0: ratings})}
    found = run_study(base, PAPER_ERRORS, profiles=profiles, change=swap, progress=False).cases
    for rating, cost in zip(ratings, found.total_cost, strict=True):
        base.line["max_loading_percent"] = rating
        assert cost == pytest.approx(run_drcc_opf(base, PAPER_ERRORS).total_cost, rel=1e-7)
    assert found.total_cost.round(3).nunique() == 3


class KeepsItsFit(pp_drcc.AmbiguitySet):
    def fit(self, errors):
        self.errors = errors
        return self

    def worst_errors(self, errors, rows, epsilon):
        return pp_drcc.Gaussian().worst_errors(self.errors, rows, epsilon)


def test_a_set_that_keeps_its_fit_on_itself_sees_each_hours_own_errors():
    rng = np.random.default_rng(0)
    forecast = pd.DataFrame(rng.uniform(40, 70, (1200, 1)).repeat(2, axis=1), columns=["wind_0", "wind_1"])
    errors = pp_drcc.ConditionalErrors(forecast, forecast + rng.normal(size=(1200, 2)) * (forecast - 35) / 8)
    profiles = {("sgen", "p_mw"): pd.DataFrame({0: [45.0, 68.0] * 3, 1: [45.0, 68.0] * 3})}
    own, built_in = (
        run_study(linear(fresh()), errors, profiles=profiles, ambiguity=each, progress=False).cases
        for each in (KeepsItsFit(), pp_drcc.Gaussian())
    )
    assert own.reserve_up_mw[1] > 1.3 * own.reserve_up_mw[0]
    np.testing.assert_allclose(own.total_cost, built_in.total_cost, rtol=1e-7)


def test_a_failed_fit_fails_every_case_with_its_reason():
    far = pp_drcc.Unimodal([100.0, 100.0])
    net = linear(fresh())
    cases = run_study(net, PAPER_ERRORS, profiles=loads(net, 0.9, 1), ambiguity=far, progress=False).cases
    assert cases.reason.str.contains("Assumption 1").all()


def test_a_joint_hour_equals_a_solve_of_its_own():
    """Its search is local, so it must not start from the hour before."""
    net = linear(fresh())
    options = {"joint": True, "ambiguity": pp_drcc.Gaussian()}
    profiles = {("load", "scaling"): pd.DataFrame({0: [1.0, 1.0]})}
    cases = run_study(net, PAPER_ERRORS, profiles=profiles, progress=False, **options).cases
    assert cases.total_cost.tolist() == [run_drcc_opf(net, PAPER_ERRORS, **options).total_cost] * 2
