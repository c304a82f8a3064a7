"""Small nets with answers worked out by hand, among them the cases that rundcopp gets wrong."""

import numpy as np
import pandapower as pp
import pytest
from helpers import add_line, cost, error_on, flows, replay, two_buses

from pp_drcc import ForecastErrors, InfeasibleError, InputError, Moments, evaluate, run_drcc_opf

K = np.sqrt(19)  # Moments() at epsilon = 0.05


def test_a_fixed_gen_is_scaled_and_pays_its_cost():
    net = two_buses()
    gen = pp.create_gen(net, 1, 20, scaling=0.5, controllable=False, min_p_mw=15, max_p_mw=16)
    pp.create_poly_cost(net, gen, "gen", 3, cp0_eur=7)
    assert cost(net) == pytest.approx(40 * 10 + 10 * 3 + 7)
    assert net.res_gen.p_mw[gen] == 10


def test_a_fixed_sgen_is_not_clipped_and_its_cost_lands_on_nobody():
    net = two_buses()
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 20, max_p_mw=5, controllable=False), "sgen", 1)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0, in_service=False, index=7), "gen", 1, cp0_eur=99)
    pp.create_poly_cost(
        net, pp.create_sgen(net, 1, 0, min_p_mw=0, max_p_mw=50, controllable=True), "sgen", 30
    )
    assert cost(net) == pytest.approx(300)
    net.poly_cost = net.poly_cost.iloc[::-1]
    assert cost(net) == pytest.approx(300)


@pytest.mark.parametrize(("flag", "expected"), [(np.nan, 500), (None, 500), (False, 550), (True, 500)])
def test_gen_controllable_flags(flag, expected):
    net = two_buses()
    net.gen["p_mw"], net.gen["controllable"] = 5.0, np.array([flag], dtype=object)
    assert cost(net) == pytest.approx(expected)


@pytest.mark.parametrize("et", ["load", "storage"])
def test_consumers_pay_cp2_and_cp0_with_the_right_sign(et):
    net = two_buses()
    create = pp.create_load if et == "load" else lambda *a, **k: pp.create_storage(*a, 10, **k)
    index = create(net, 1, 0, min_p_mw=0, max_p_mw=40, controllable=True)
    pp.create_poly_cost(net, index, et, -30, cp0_eur=7, cp2_eur_per_mw2=1)
    assert cost(net) == pytest.approx(600 + 100 - 300 + 7)
    assert net[f"res_{et}"].p_mw[index] == pytest.approx(10, abs=1e-4)


def test_piecewise_benefit_of_a_load_beside_polynomial_costs():
    net = two_buses()
    net.poly_cost.loc[1, ["cp0_eur", "cp2_eur_per_mw2"]] = 5, 0.1
    load = pp.create_load(net, 1, 0, min_p_mw=0, max_p_mw=40, controllable=True)
    pp.create_pwl_cost(net, load, "load", [[0, 10, -15], [10, 20, -12], [20, 30, -4]])
    assert cost(net) == pytest.approx(700 - 150 - 120 + 5)
    assert net.res_load.p_mw[load] == pytest.approx(20, abs=1e-5)


def test_a_piecewise_cost_extends_past_its_range_and_sets_the_reserve_price():
    net = two_buses()
    net.gen.in_service, net.poly_cost = False, net.poly_cost.iloc[:0]
    pp.create_pwl_cost(net, 0, "ext_grid", [[10, 20, 2], [20, 30, 3]])
    assert cost(net, error_on("load", 0), ambiguity=Moments()) == pytest.approx(20 * 2 + 30 * 3 + 2 * K * 20)


def test_no_costs_at_all_is_said():
    net = two_buses()
    net.poly_cost = net.poly_cost.iloc[:0]
    with pytest.warns(UserWarning, match="no costs"):
        assert cost(net) == pytest.approx(50)


def test_a_unit_switched_off_between_runs_is_gone():
    net = two_buses()
    pp.create_poly_cost(net, pp.create_sgen(net, 1, 0, min_p_mw=0, max_p_mw=30, controllable=True), "sgen", 1)
    assert cost(net) == pytest.approx(230)
    net.sgen.in_service = False
    assert cost(net) == pytest.approx(500)
    assert net.res_sgen.p_mw[0] == 0


def test_asymmetric_elements_count_and_an_ext_grid_may_have_any_index():
    net = two_buses()
    net.ext_grid.index, net.poly_cost.loc[0, "element"] = [3], 3
    pp.create_asymmetric_load(net, 1, 1, 2, 3)
    pp.create_asymmetric_sgen(net, 1, 1, 1, 0, scaling=0.5)
    assert cost(net) == pytest.approx(550)
    assert net.res_bus.p_mw.tolist() == pytest.approx([-55, 55])


@pytest.mark.filterwarnings("ignore:.*without max_loading_percent")
@pytest.mark.parametrize("column", ["max_loading_percent", "max_i_ka"])
@pytest.mark.parametrize("value", [0, np.nan])
def test_a_missing_or_zero_rating_is_no_limit(column, value):
    net = two_buses(line_mw=10)
    assert cost(net) == pytest.approx(900)
    net.line[column] = value
    assert cost(net) == pytest.approx(500)


def test_an_impedance_is_limited_to_its_rated_power():
    net = two_buses()
    net.line.in_service = False
    pp.create_impedance(net, 0, 1, 0, 0.1, 30)
    assert cost(net) == pytest.approx(700)


def test_a_slack_gen_obeys_its_limits_and_its_flag():
    net = two_buses()
    net.ext_grid.in_service, net.gen.slack = False, True
    assert cost(net) == pytest.approx(1000)
    net.gen["controllable"], net.gen["p_mw"] = False, 45.0
    with pytest.raises(InfeasibleError) as caught:
        cost(net)
    assert caught.value.conflicts[["et", "element", "limit"]].to_numpy().tolist() == [["gen", 0, "p_mw"]]
    assert caught.value.conflicts.missing_mw[0] == pytest.approx(5)


def test_shunt_and_transformer_tables():
    net = two_buses()
    pp.create_shunt(net, 1, 1, p_mw=1, step=2, max_step=2)
    net.shunt["step_dependency_table"], net.shunt["id_characteristic_table"] = True, 0
    steps = {"id_characteristic": [0, 0], "step": [1, 2]}
    net["shunt_characteristic_table"] = type(net.bus)({**steps, "q_mvar": [1.0, 2.0], "p_mw": [1.0, 3.5]})
    pp.create_transformer_from_parameters(
        net,
        0,
        1,
        100,
        110,
        110,
        0.3,
        10,
        0,
        0,
        tap_side="hv",
        tap_neutral=0,
        tap_pos=2,
        tap_changer_type="Tabular",
        tap_dependency_table=True,
        max_loading_percent=0,
        id_characteristic_table=0,
    )
    taps = {
        "voltage_ratio": [1.01, 1.04],
        "angle_deg": [0.1, 0.3],
        "vk_percent": [10, 14],
        "vkr_percent": [0.3, 0.4],
    }
    net["trafo_characteristic_table"] = type(net.bus)({**steps, **taps})
    assert cost(net) == pytest.approx(535)
    assert flows(net) == pytest.approx(flows(replay(net)), abs=1e-6)


def two_islands(p_mw=0.0, loss_percent=10.0, loss_mw=1.0, *, towards_load=True):
    net = two_buses()
    net.line.in_service, net.gen.slack = False, True
    pp.create_dcline(
        net, *((0, 1) if towards_load else (1, 0)), p_mw, loss_percent, loss_mw, 1, 1, max_p_mw=30
    )
    return net


@pytest.mark.parametrize("p_mw", [-5, 0, 5])
@pytest.mark.parametrize("towards_load", [True, False])
def test_a_dcline_runs_either_way_with_the_losses_of_rundcpp(p_mw, towards_load):
    net = two_islands(p_mw, towards_load=towards_load)
    pp.create_dcline(net, 0, 1, 5, 0, 0, 1, 1, in_service=False)
    assert cost(net) == pytest.approx(30 * 10 + (50 - 26) * 20)
    ends = net.res_dcline.loc[0, ["p_from_mw", "p_to_mw"]].tolist()
    assert ends == pytest.approx([30, -26] if towards_load else [-26, 30])
    assert net.res_dcline.pl_mw.tolist() == pytest.approx([4, 0])
    assert replay(net).res_gen.p_mw[0] == pytest.approx(24)
    assert len(net.gen) == 1


def test_a_dcline_does_not_burn_power_to_make_room_for_a_joint_guarantee():
    net = two_islands(loss_mw=0)
    net.dcline.max_p_mw, net.load.p_mw = 100.0, 3.0
    net.poly_cost.cp1_eur_per_mw = 10.0
    pp.create_load(net, 0, 3)
    errors = ForecastErrors.from_moments([0, 0], 0.25 * np.eye(2), [("load", 0), ("load", 1)])
    assert run_drcc_opf(net, errors, ambiguity=Moments()).limits_held
    # The shared risks ask the units to run above 3 MW, which only wasting power in the line would allow.
    with pytest.raises(InfeasibleError, match="no way of sharing"):
        run_drcc_opf(net, errors, ambiguity=Moments(), joint=True)


def test_a_dcline_does_not_burn_power_that_has_a_negative_price():
    net = two_islands(loss_mw=0.5)
    net.poly_cost["cp1_eur_per_mw"] = [-10.0, -9.0]
    pp.create_load(net, 0, 40)
    # Sending 30 MW either way wastes 3.5 MW; that pays more from the ext_grid's side.
    assert cost(net) == pytest.approx(-10 * 70 - 9 * (50 - 26.5))
    assert net.res_dcline.pl_mw[0] == pytest.approx(3.5)


def test_a_relaxation_does_not_count_on_burning_power_in_a_dcline():
    net = two_islands(loss_mw=0)
    net.ext_grid.min_p_mw, net.gen.min_p_mw = 20.0, 50.0
    with pytest.raises(InfeasibleError) as caught:
        cost(net)
    # The ext_grid has no load; sending its 20 MW across loses 2 of them.
    assert caught.value.conflicts.missing_mw.sum() == pytest.approx(18)


def test_a_dcline_cost_goes_to_that_dcline():
    net = two_islands(loss_percent=0, loss_mw=0)
    net.gen.index, net.poly_cost.loc[1, "element"] = [5], 5
    pp.create_dcline(net, 0, 1, 1, 0, 0, 1, 1, max_p_mw=30)
    pp.create_poly_cost(net, 1, "dcline", 2, cp0_eur=7, cp2_eur_per_mw2=0.5)
    assert cost(net) == pytest.approx(380 + 12 * 20 + 16 + 32 + 7)
    assert net.res_dcline.p_from_mw.tolist() == pytest.approx([30, 8], abs=1e-4)


def test_each_island_balances_its_own_errors():
    net = two_islands()
    pp.create_load(net, 0, 30)
    errors = ForecastErrors.from_moments([0, 0], [[1, -2], [-2, 4]], [("load", 1), ("load", 0)])
    run_drcc_opf(net, errors, ambiguity=Moments())
    assert (net.res_ext_grid.participation[0], net.res_gen.participation[0]) == (1, 1)
    assert (net.res_ext_grid.reserve_up_mw[0], net.res_gen.reserve_up_mw[0]) == pytest.approx((K, 2 * K))
    assert net.res_bus.lam_reserve_up.tolist() == pytest.approx([100, 200])
    assert evaluate(net, np.array([[5.0, -5.0], [0.0, 5.0]])).violation_mw.tolist() == pytest.approx(
        [5 - K, 0]
    )
    run_drcc_opf(net, error_on("load", 0))
    assert (net.res_ext_grid.participation[0], net.res_gen.participation[0]) == (0, 1)


def test_load_without_supply_is_warned_of_and_recorded():
    net = two_buses()
    cut_off, out = pp.create_bus(net, 110), pp.create_bus(net, 110, in_service=False)
    add_line(net, 1, out)
    pp.create_gen(net, cut_off, 5)
    pp.create_loads(net, [cut_off, out, out], [4, 2, 100], in_service=[True, True, False])
    with pytest.warns(UserWarning, match="6 MW of load is left without supply.*bus 2, 3"):
        assert cost(net) == pytest.approx(500)
    assert net.res_drcc.unsupplied_load_mw[0] == 6
    assert net.res_load.p_mw.tolist() == [50, 0, 0, 0]
    with pytest.raises(InputError, match="load 1 has forecast errors but has no connection"):
        cost(net, error_on("load", 1))


@pytest.mark.parametrize(
    ("et", "create", "sign"),
    [
        ("gen", lambda net: pp.create_gen(net, 1, 5, controllable=False), 1),
        ("asymmetric_sgen", lambda net: pp.create_asymmetric_sgen(net, 1, 1), 1),
        ("storage", lambda net: pp.create_storage(net, 1, 5, 10), -1),
        ("motor", lambda net: pp.create_motor(net, 1, 5, 0.9), -1),
        ("ward", lambda net: pp.create_ward(net, 1, 5, 0, 0, 0), -1),
        ("xward", lambda net: pp.create_xward(net, 1, 5, 0, 0, 0, 1, 1, 1), -1),
        ("shunt", lambda net: pp.create_shunt(net, 1, 0, 5), -1),
        ("asymmetric_load", lambda net: pp.create_asymmetric_load(net, 1, 1), -1),
    ],
)
def test_any_fixed_injection_may_be_uncertain(et, create, sign):
    net = two_buses()
    summary = run_drcc_opf(net, error_on(et, create(net), mean=1), ambiguity=Moments())
    assert (summary.reserve_up_mw, summary.reserve_down_mw) == pytest.approx((K - sign, K + sign))


def test_a_curtailable_plant_stays_below_its_forecast_and_out_of_balancing():
    net = two_buses()
    pp.create_sgen(net, 1, 40, scaling=0.5, min_p_mw=0, max_p_mw=100, controllable=True)
    run_drcc_opf(net, error_on("sgen", 0), ambiguity=Moments())
    assert net.res_sgen.loc[0, ["p_mw", "participation"]].tolist() == pytest.approx([20, 0])
    net.sgen.p_mw = 160.0
    run_drcc_opf(net, error_on("sgen", 0), ambiguity=Moments())
    assert net.res_sgen.p_mw[0] == pytest.approx(50 - K)  # the ext_grid must be able to come down


def test_own_reserve_prices_and_limits():
    net, errors = two_buses(), error_on("load", 0)
    net.gen["reserve_up_cost_per_mw"], net.gen["reserve_down_cost_per_mw"] = 1.0, 2.0
    assert cost(net, errors, ambiguity=Moments()) == pytest.approx(500 + 10 * K + 3 * K)
    net.gen["max_reserve_up_mw"] = K / 4
    assert cost(net, errors, ambiguity=Moments()) == pytest.approx(500 + 13 * K / 4 + 200 * K * 3 / 4)
    net.gen["max_reserve_up_mw"] = 0.0
    assert cost(net, errors, ambiguity=Moments()) == pytest.approx(500 + 200 * K)
    assert net.res_gen.participation[0] == 0


def test_a_flexible_load_gives_up_reserve_by_consuming_less():
    net = two_buses()
    load = pp.create_load(net, 1, 0, min_p_mw=0, max_p_mw=20, controllable=True)
    pp.create_poly_cost(net, load, "load", -5)
    run_drcc_opf(net, error_on("load", 0, mean=1), ambiguity=Moments())
    assert net.res_load.loc[load, ["p_mw", "reserve_up_mw", "participation"]].tolist() == pytest.approx(
        [K + 1, K + 1, 1]
    )


def test_epsilon_by_kind_of_limit():
    net = two_buses(line_mw=30)
    net.gen["max_reserve_up_mw"] = net.gen["max_reserve_down_mw"] = 0.0
    options = {"ambiguity": Moments(), "epsilon_reserve": 0.1, "epsilon_unit": 0.02, "epsilon_branch": 0.2}
    run_drcc_opf(net, error_on("load", 0), **options)
    assert net.res_ext_grid.loc[0, ["p_mw", "reserve_up_mw"]].tolist() == pytest.approx([30 - 2, 3])
    net.ext_grid.max_p_mw = 30.0
    run_drcc_opf(net, error_on("load", 0), **options)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(30 - 7)


def test_units_without_limits_are_bounded_by_the_lines():
    net = two_buses(line_mw=70)
    net.ext_grid.max_p_mw, net.gen.min_p_mw = np.nan, np.nan
    assert cost(net) == pytest.approx(700 - 400)


def test_a_net_of_one_bus():
    net = two_buses()
    net.line, net.bus = net.line.iloc[:0], net.bus.iloc[:1]
    net.gen.bus = net.load.bus = 0
    assert cost(net, error_on("load", 0), ambiguity=Moments(), contingencies="all") == pytest.approx(
        500 + 200 * K
    )
    assert evaluate(net, [[0.0], [9.0]]).joint_reliability == 0.5


def test_tables_of_object_dtype_and_a_missing_result_table():
    net = two_buses()
    pp.create_transformer_from_parameters(
        net, 0, 1, 100, 110, 110, 0.3, 10, 0, 0, shift_degree=1, max_loading_percent=0
    )
    cost(net)
    expected = flows(replay(net))
    for et in ("trafo", "line", "gen", "load", "poly_cost"):
        net[et] = net[et].astype(object)
    del net["res_storage"], net["res_trafo"]
    cost(net)
    assert flows(net) == pytest.approx(expected)


def test_a_dcline_too_small_for_its_own_loss_is_refused():
    net = two_islands()
    net.dcline.max_p_mw = 0.0
    with pytest.raises(InputError, match="dcline 0 cannot carry its own loss_mw"):
        cost(net)
