"""What ac=True promises, in true power flows."""

import copy
import sys

import numpy as np
import pandapower as pp
import pytest
from ac_helpers import FEEDER_ERRORS, PLANTS, SD, feeder, feeder_samples, meshed, replayed, solve
from helpers import add_line, empty_net, error_on, scaled, two_buses
from scipy.stats import norm

import pp_drcc
from pp_drcc import ForecastErrors, Gaussian, InfeasibleError, SolverError, check_ac
from pp_drcc.core.solvers.smooth import SmoothProgram

Z = norm.ppf(0.95)


def normal_samples(errors, count=20_000):
    return np.random.default_rng(0).multivariate_normal(errors.mean_mw, errors.covariance, count)


def test_gaussian_margins_are_missed_at_epsilon():
    net = feeder()
    solve(net, ambiguity=Gaussian(), epsilon_voltage=0.1)
    binding = net.res_bus.index[net.res_bus.shadow_price > 1]
    found = check_ac(net, normal_samples(FEEDER_ERRORS), max_samples=None)
    assert binding.tolist() == [7, 12]
    np.testing.assert_allclose(found.buses.reliability[binding], 0.9, atol=0.007)

    net, errors = meshed()
    solve(net, errors, ambiguity=Gaussian(), reserve_cost_factor=1)
    assert net.res_line.shadow_price[7] > 0.1
    assert net.res_line.loading_with_margin_percent[7] == pytest.approx(100, abs=0.01)
    found = check_ac(net, normal_samples(errors), max_samples=None)
    assert found.branches.ac_reliability[7] == pytest.approx(0.95, abs=0.005)


@pytest.mark.parametrize(
    "ambiguity",
    [
        pp_drcc.Moments(),
        pp_drcc.Unimodal(),
        pp_drcc.Unimodal(pp_drcc.Box(-0.3 * SD, 0.3 * SD)),
        pp_drcc.Unimodal(-0.2 * SD),
        pp_drcc.Wasserstein(0.002),
        pp_drcc.Scenarios(),
    ],
    ids=lambda each: type(each).__name__,
)
def test_every_set_keeps_the_voltages_on_skewed_errors_where_dc_does_not(ambiguity):
    net, samples = feeder(), feeder_samples(3000, skewness=0.8)
    errors = ForecastErrors.from_samples(samples[:1000])
    solve(net, errors, ambiguity=ambiguity)
    assert check_ac(net, samples[1000:], max_samples=None).buses.reliability.min() >= 0.95
    assert (net.res_bus.vm_pu + net.res_bus.margin_up_pu).max() == pytest.approx(1.05, abs=1e-5)
    solve(net, errors, ambiguity=ambiguity, ac=False)
    assert check_ac(net, samples[1000:]).buses.reliability.min() == 0


def test_a_large_error_meets_the_limit_in_runpp_and_not_only_in_the_linearisation():
    net = feeder()
    net.sgen.loc[[0, 1], "in_service"] = False
    solve(net, error_on("sgen", 2, sd=1.5), ambiguity=Gaussian())
    worst = replayed(net, {("sgen", 2): 1.5 * Z}).res_bus.vm_pu[12]
    assert 1.05 - 1e-5 < worst <= 1.05
    slope = (replayed(net, {("sgen", 2): 1e-3}).res_bus.vm_pu[12] - net.res_bus.vm_pu[12]) / 1e-3
    assert abs(net.res_bus.vm_pu[12] + 1.5 * Z * slope - 1.05) > 1e-4


@pytest.mark.parametrize("q_mvar", [0.0, 12.0])
def test_a_current_is_limited_after_its_reversal(q_mvar):
    """5 MW toward the load would turn into 45 MW away from it, unless the unit beside it takes a share."""
    net = two_buses(load_mw=25.0, line_mw=30.0)
    net.ext_grid["min_p_mw"], net.load["q_mvar"] = -100.0, q_mvar
    net.gen["in_service"] = False
    unit = pp.create_sgen(net, 1, 0.0, controllable=True, min_p_mw=-50.0, max_p_mw=50.0)
    pp.create_poly_cost(net, unit, "sgen", 10.0, cp2_eur_per_mw2=5.0)
    net.sgen["reserve_up_cost_per_mw"] = net.sgen["reserve_down_cost_per_mw"] = 1.0
    wind = pp.create_sgen(net, 1, 20.0, controllable=False)
    solve(net, error_on("sgen", wind, sd=20.0, mean=17.0), ambiguity=Gaussian())
    assert net.res_line.p_from_mw[0] > 0
    reversed_flow = replayed(net, {("sgen", wind): 17 + 20 * Z}).res_line
    assert reversed_flow.p_from_mw[0] < 0
    assert 99.95 < reversed_flow.loading_percent[0] <= 100


def test_the_slack_keeps_room_for_the_change_in_losses():
    net = two_buses()
    net.line["r_ohm_per_km"], net.ext_grid["max_p_mw"] = 1.0, 45.0
    net.gen["controllable"], net.gen["in_service"] = False, False
    unit = pp.create_sgen(net, 1, 0.0, controllable=True, min_p_mw=0.0, max_p_mw=50.0, max_reserve_up_mw=0.0)
    pp.create_poly_cost(net, unit, "sgen", 20.0)
    summary = solve(net, error_on("load", 0, sd=5.0), ambiguity=Gaussian())
    worst = replayed(net, {("load", 0): 5 * Z}).res_ext_grid.p_mw[0]
    assert 45 - 0.01 < worst <= 45
    beyond_reserve = worst - net.res_ext_grid.p_mw[0] - summary.reserve_up_mw
    assert net.res_drcc.loss_margin_up_mw[0] == pytest.approx(beyond_reserve, abs=1e-4)
    assert beyond_reserve > 0.3
    assert net.res_bus.lam_reserve_up[0] > 5


def test_losses_from_errors_that_cancel_count_too():
    """Each load's flow is near 0 at the forecast, so the losses that the slack takes are all curvature."""
    net = empty_net()
    pp.create_buses(net, 5, 20.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, max_p_mw=1.0, max_reserve_up_mw=0.0), "ext_grid", 1.0)
    unit = pp.create_sgen(net, 0, 0.0, controllable=True, min_p_mw=-50.0, max_p_mw=50.0)
    pp.create_poly_cost(net, unit, "sgen", 5.0)
    for bus in range(1, 5):
        add_line(net, 0, bus)
    loads = [("load", i) for i in pp.create_loads(net, range(1, 5), 0.05, controllable=False)]
    errors = ForecastErrors.from_moments(np.zeros(4), np.eye(4), loads)
    solve(net, errors, ambiguity=Gaussian())
    assert (
        0.94 < check_ac(net, normal_samples(errors, 4000), max_samples=None).samples.slack_held.mean() < 0.995
    )


def test_ext_grids_of_one_island_hold_their_angles_as_in_a_plain_runpp():
    net = feeder()
    pp.create_poly_cost(net, pp.create_ext_grid(net, 9, 1.03, va_degree=-149.0), "ext_grid", 80.0)
    solve(net, ambiguity=Gaussian())
    assert net.res_bus.va_degree[9] == pytest.approx(-149)
    samples = normal_samples(FEEDER_ERRORS, 4000)
    assert check_ac(net, samples, max_samples=None).buses.reliability[7] == pytest.approx(0.95, abs=0.012)
    twin = copy.deepcopy(net)
    twin.sgen["p_mw"] = net.res_sgen.p_mw + SD
    pp.runpp(twin, numba=False)
    np.testing.assert_allclose(check_ac(net, [SD]).buses.max_vm_pu, twin.res_bus.vm_pu, atol=1e-8)
    shares = (net.res_ext_grid.p_mw - twin.res_ext_grid.p_mw) / SD.sum()
    np.testing.assert_allclose(net.res_ext_grid.participation, shares, atol=0.06)


def test_reactive_limits_hold_at_the_forecast_or_by_chance_constraint():
    net, errors = meshed()
    net.gen["min_q_mvar"] = [4.0, -300.0]
    samples, found = normal_samples(errors, 4000), {}
    for epsilon in (None, 0.05):
        summary = solve(net, errors, ambiguity=Gaussian(), epsilon_reactive=epsilon, reserve_cost_factor=1)
        risk = summary.risks.query("et == 'gen' and element == 0 and limit == 'min_q_mvar'").risk.item()
        held = check_ac(net, samples, max_samples=None).samples.reactive_held.mean()
        found[epsilon] = net.res_gen.q_mvar[0], risk, held
    assert found[None][0] == pytest.approx(4.0, abs=1e-3) and found[None][1] > 0.45 and found[None][2] < 0.6
    assert found[0.05][1:] == pytest.approx((0.05, 0.95), abs=0.015)


def slope(net, errors, et, index, column, step):
    costs = []
    for change in (step, -step):
        twin = copy.deepcopy(net)
        twin[et].loc[index, column] += change
        costs.append(solve(twin, errors, reserve_cost_factor=1).total_cost)
    return (costs[0] - costs[1]) / (2 * step)


@pytest.mark.parametrize(("case", "step"), [(lambda: (feeder(), FEEDER_ERRORS), 0.02), (meshed, 0.2)])
def test_prices_are_the_costs_finite_differences(case, step):
    net, errors = case()
    solve(net, errors, reserve_cost_factor=1)
    buses, close = net.res_bus, {"rel": 3e-3, "abs": 2e-3}
    assert buses.lam_p[net.load.bus[2]] == pytest.approx(slope(net, errors, "load", 2, "p_mw", step), **close)
    assert buses.lam_q[net.load.bus[2]] == pytest.approx(
        slope(net, errors, "load", 2, "q_mvar", step), **close
    )
    bus = buses.shadow_price.idxmax()
    assert buses.shadow_price[bus] == pytest.approx(
        -slope(net, errors, "bus", bus, "max_vm_pu", 2e-4), **close
    )
    per_mva = -slope(net, errors, "line", 7, "max_i_ka", 2e-4) / (np.sqrt(3) * net.bus.vn_kv[7])
    assert net.res_line.shadow_price[7] == pytest.approx(per_mva, **close)
    first = np.arange(len(errors.elements)) == 0
    more, less = (
        solve(copy.deepcopy(net), scaled(errors, 1 + k * first), reserve_cost_factor=1) for k in (0.02, -0.02)
    )
    assert net.res_drcc_error.uncertainty_cost[0] == pytest.approx(
        (more.total_cost - less.total_cost) / 0.04, **close
    )


def test_infeasibility_names_the_buses_with_the_pu_that_mends_it():
    net = feeder()
    net.sgen["controllable"] = False
    with pytest.raises(
        InfeasibleError, match=r"search is local.*bus 7 \(max_vm_pu\) by 0.0278\d* pu"
    ) as caught:
        solve(net)
    conflicts, certain = caught.value.conflicts, caught.value.conflicts_without_uncertainty
    assert not net.OPF_converged and net.res_bus.empty
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(certain.missing_pu, net.res_bus.vm_pu[certain.element] - 1.05, atol=1e-7)
    net.bus.loc[conflicts.element, "max_vm_pu"] += conflicts.missing_pu.to_numpy() + 1e-5
    assert solve(net).limits_held


def test_an_overload_counts_once_and_in_percent():
    net = two_buses(load_mw=50.0, line_mw=40.0)
    net.gen["in_service"] = False
    with pytest.raises(
        InfeasibleError, match=r"line 0 \(forward at \w+_bus\) by 25\.\d+% of loading"
    ) as caught:
        solve(net, None)
    with pytest.warns(UserWarning, match="Soft limits are broken: line 0"):
        summary = solve(net, None, soft_limit_penalty=100.0)
    loading = replayed(net).res_line.loading_percent[0]
    assert caught.value.conflicts.missing_percent.tolist() == pytest.approx([loading - 100])
    assert not summary.limits_held
    assert net.res_drcc.penalty_cost[0] == pytest.approx(100 * 40 * (loading / 100 - 1))
    assert net.res_line.shadow_price[0] == pytest.approx(100, rel=1e-4)


def test_a_soft_voltage_limit_gives_where_its_penalty_is_below_its_price():
    net = feeder()
    hard = solve(net).total_cost
    assert solve(net, soft_limit_penalty=100.0).total_cost == pytest.approx(hard, rel=1e-4)
    with pytest.warns(UserWarning, match=r"bus \d+ \(max_vm_pu\) by [\d.]+ pu"):
        summary = solve(net, soft_limit_penalty=30.0)
    buses = net.res_bus
    np.testing.assert_allclose(
        buses.overload_pu, (buses.vm_pu + buses.margin_up_pu - net.bus.max_vm_pu).clip(lower=0), atol=1e-7
    )
    assert net.res_drcc.penalty_cost[0] == pytest.approx(30 * 100 * buses.overload_pu.sum())
    assert summary.total_cost < hard and "voltage overload" in repr(summary)


@pytest.mark.filterwarnings("ignore:Soft limits")
@pytest.mark.parametrize(("load_mw", "penalty"), [(150.0, 5.0), (250.0, 100.0)])
def test_a_lossless_slack_gives_way_as_in_dc(load_mw, penalty):
    net = two_buses(load_mw)
    net.line["r_ohm_per_km"] = 0.0
    found = []
    for ac in (False, True):
        solve(net, error_on("load", 0), soft_limit_penalty=penalty, ac=ac)
        found.append(net.res_drcc[["total_cost", "penalty_cost", "shortfall_mw"]].iloc[0].tolist())
    assert found[1] == pytest.approx(found[0], rel=1e-4)


def test_errors_that_collapse_the_voltage_leave_no_result():
    net = empty_net()
    pp.create_buses(net, 2, 20.0)
    add_line(net, 0, 1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 1.0)
    pp.create_load(net, 1, 30.0)
    assert solve(net, error_on("load", 0, sd=1.0)).limits_held
    with pytest.raises(SolverError, match="voltage collapse"):
        solve(net, error_on("load", 0, sd=8.0))
    assert net.res_bus.empty
    net.load["p_mw"] = 100.0
    with pytest.raises(SolverError, match="no AC power flow at the forecast"):
        solve(net, None)


def test_a_capped_plant_needs_no_room_for_surplus():
    net, errors = feeder(), ForecastErrors.from_samples(feeder_samples(500), elements=PLANTS)
    certain, free = solve(net, None).total_cost, solve(net, errors).total_cost
    net.sgen["capped"] = True
    assert (
        certain - 1e-3
        <= solve(net, errors, physical_bounds=True).total_cost
        < certain + 0.1 * (free - certain)
    )
    assert check_ac(net, errors).samples.voltages_held.mean() >= 0.95


def test_ctrl_c_gets_through_ipopt(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(SmoothProgram, "hessian", interrupt)
    with pytest.raises(KeyboardInterrupt):
        solve(feeder())


def test_without_casadi_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(ImportError, match="'ac' extra"):
        solve(feeder())
