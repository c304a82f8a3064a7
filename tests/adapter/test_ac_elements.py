"""With ac=True, the net means what it means to runpp."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from ac_helpers import FEEDER_ERRORS, feeder, meshed, mixed, replayed, solve
from helpers import fresh
from pandapower.networks import example_multivoltage

import pp_drcc
from pp_drcc import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*without supply", "ignore:Soft limits")
TABLES = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch"),
    *("load", "sgen", "storage", "motor", "ward", "xward", "shunt"),
)


def assert_as_runpp(net):
    twin = replayed(net)
    for et in TABLES:
        theirs = twin[f"res_{et}"].drop(columns=["p_mw", "q_mvar"] if et == "bus" else [])
        live = net[et].index[net[et].get("in_service", pd.Series(True, net[et].index))]
        theirs = theirs.loc[live].astype(float)
        ours = net[f"res_{et}"].loc[live, theirs.columns].astype(float)
        # runpp gives NaN for some ends that are cut off, and 0 for others.
        np.testing.assert_allclose(ours.where(theirs.notna()), theirs, atol=2e-6, err_msg=et)
    slacks = twin.ext_grid.index[twin.ext_grid.in_service]
    np.testing.assert_allclose(net.res_ext_grid.p_mw[slacks], twin.res_ext_grid.p_mw[slacks], atol=1e-6)
    return twin


@pytest.mark.parametrize("seed", range(6))
def test_results_on_random_nets_are_those_of_runpp(seed):
    net, errors = mixed(seed)
    before = copy.deepcopy(net)
    solve(net, errors, soft_limit_penalty=1e3)
    assert_as_runpp(net)
    for et in [*TABLES, "gen", "ext_grid", "dcline"]:
        pd.testing.assert_frame_equal(net[et], before[et])

    elements = list(zip(net.res_drcc_error.et, net.res_drcc_error.element, strict=True))
    twin = replayed(net, dict(zip(elements, [4.0, -1.5], strict=True)))
    for options in ({}, {"numba": False}):
        found = pp_drcc.check_ac(net, [[4.0, -1.5]], **options)
        np.testing.assert_allclose(found.buses.max_vm_pu, twin.res_bus.vm_pu, atol=1e-7)
        loading = found.branches.set_index(["et", "element"]).sort_index().ac_max_loading_percent
        for et in ("line", "trafo", "trafo3w"):
            theirs = twin[f"res_{et}"].loading_percent.dropna()
            np.testing.assert_allclose(loading[et][theirs.index], theirs, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"trafo_model": "pi", "switch_rx_ratio": 0.5}])
def test_pandapowers_multivoltage_example_is_as_in_runpp(options):
    net = fresh(example_multivoltage)
    pp.set_user_pf_options(net, **options)
    net.switch.loc[net.switch.index[net.switch.et == "b"][-1], "z_ohm"] = 0.01
    net.gen["controllable"] = False
    for et in ("line", "trafo", "trafo3w"):
        net[et]["max_loading_percent"] = 0.0
    net.impedance["sn_mva"] *= 5
    pp.create_poly_cost(net, 0, "ext_grid", 1.0)
    solve(net, None)
    twin = assert_as_runpp(net)
    for et in ("bus", "gen", "ext_grid"):
        np.testing.assert_allclose(
            net[f"res_{et}"][["p_mw", "q_mvar"]], twin[f"res_{et}"][["p_mw", "q_mvar"]], atol=1e-6
        )


def test_a_transformer_at_a_bus_out_of_service_draws_nothing():
    net = feeder()
    off = pp.create_bus(net, 0.4, in_service=False)
    pp.create_transformer(net, 5, off, "0.63 MVA 20/0.4 kV", max_loading_percent=100.0)
    solve(net)
    np.testing.assert_allclose(net.res_bus.vm_pu, replayed(net).res_bus.vm_pu, atol=1e-9)


def test_without_errors_it_finds_runopps_optimum():
    net, _ = meshed()
    net.ext_grid["controllable"] = False
    net.poly_cost["cq2_eur_per_mvar2"] = 0.02
    net.poly_cost["cq1_eur_per_mvar"] = [0.5, -1.0, 0.0]
    ours, twin = solve(net, None), copy.deepcopy(net)
    pp.runopp(twin, numba=False)
    assert ours.total_cost == pytest.approx(twin.res_cost, rel=1e-5)
    assert net.res_bus.vm_pu[0] == pytest.approx(1.0, abs=1e-12)
    np.testing.assert_allclose(net.res_gen[["p_mw", "q_mvar"]], twin.res_gen[["p_mw", "q_mvar"]], atol=0.05)
    np.testing.assert_allclose(net.res_bus[["lam_p", "lam_q"]], twin.res_bus[["lam_p", "lam_q"]], atol=0.01)


def test_set_points_without_limits_are_kept():
    net = feeder()
    net.sgen["q_mvar"], net.sgen["min_q_mvar"], net.sgen["max_q_mvar"] = -0.2, np.nan, np.nan
    net.bus.loc[10, "max_vm_pu"] = np.nan
    pp.create_gen(net, 10, 0.0, vm_pu=1.025, min_p_mw=0.0, max_p_mw=0.0)
    solve(net)
    assert net.res_sgen.q_mvar.tolist() == pytest.approx([-0.2] * 3)
    assert net.res_gen.vm_pu[0] == pytest.approx(1.025)


def test_unlimited_gens_can_share_a_bus():
    net, errors = mixed(33)
    net.line["max_i_ka"] *= 0.25
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.98, 1.03
    solve(net, errors, soft_limit_penalty=60.0)
    assert_as_runpp(net)


def test_phase_shifts_may_be_ignored_only_where_they_drive_no_flow():
    net = feeder()
    pp.set_user_pf_options(net, calculate_voltage_angles=False)
    solve(net, None)
    np.testing.assert_allclose(net.res_bus.vm_pu, replayed(net).res_bus.vm_pu, atol=1e-9)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", max_loading_percent=100.0)
    net.trafo.loc[1, "shift_degree"] += 2
    with pytest.raises(InputError, match="calculate_voltage_angles=False"):
        solve(net, None)


def test_a_gens_own_voltage_limit_counts():
    net, errors = meshed()
    net.gen["max_vm_pu"] = [1.01, np.nan]
    solve(net, errors)
    assert net.res_gen.vm_pu[0] == pytest.approx(1.01, abs=1e-6)
    assert net.res_bus.shadow_price[net.gen.bus[0]] > 1


def setting(et, **columns):
    def change(net):
        for column, value in columns.items():
            net[et].loc[net[et].index[-1], column] = value

    return change


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: pp.create_svc(net, 3, 1, -10, 1.0, 90), "svc 0 is not modelled with ac=True"),
        (lambda net: pp.create_ssc(net, 3, 0, 5, 1.0), "ssc 0 is not modelled with ac=True"),
        (lambda net: pp.set_user_pf_options(net, distributed_slack=True), "distributed_slack=True"),
        (
            lambda net: pp.create_pwl_cost(net, 0, "sgen", [[0, 1, 1]], power_type="q"),
            "pwl_cost 0 prices reactive",
        ),
        (
            lambda net: pp.create_gen(net, 0, 0.0, 1.0, controllable=False),
            "ext_grid 0, gen 0 hold one voltage",
        ),
        (setting("line", r_ohm_per_km=np.nan), "line 10 has NaN or infinity in r_ohm_per_km"),
        (setting("load", q_mvar=np.nan), "load 10 has NaN or infinity in q_mvar"),
        (setting("bus", min_vm_pu=1.2), "bus 12 has min_vm_pu above max_vm_pu"),
        (setting("sgen", min_q_mvar=1.0), "sgen 2 has min_q_mvar above max_q_mvar"),
        (setting("sgen", reactive_capability_curve=True), "sgen 2 has a capability curve"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(change, words):
    net = feeder()
    change(net)
    with pytest.raises(InputError, match=words):
        solve(net)
    assert not net.OPF_converged


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"contingencies": "all"}, "contingencies cannot be combined with ac=True"),
        ({"joint": True}, "joint=True cannot be combined with ac=True"),
        ({"solver": "SCS"}, "solver cannot be combined"),
        ({"cuts": "soc"}, "cuts='soc' cannot be combined"),
        ({"flow_limit": "power"}, "flow_limit must be"),
        ({"epsilon_voltage": 5}, "For 5%, write 0.05"),
        ({"ac": "yes"}, "ac must be True or False"),
        ({"ac": False, "epsilon_reactive": 0.1}, "epsilon_reactive means nothing in a DC"),
        ({"ac": False, "flow_limit": "apparent_power"}, "flow_limit means nothing in a DC"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        solve(feeder(), FEEDER_ERRORS, **options)
