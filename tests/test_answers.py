"""The summary's binding limits, and a solved dispatch handed back to pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pp_drcc
from pp_drcc import networks

HISTORY = networks.synthetic_errors(2000)


def chain(rating_mw=50.0):
    """A cheap unit and the plants a and b behind a line; the slack and the load in front of it."""
    net = pp.create_empty_network()
    far, near = pp.create_buses(net, 2, 110.0)
    amperes = rating_mw / (np.sqrt(3) * 110)
    pp.create_line_from_parameters(net, far, near, 1, 0.1, 1, 0, amperes, max_loading_percent=100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, near), "ext_grid", 50)
    gen = pp.create_gen(net, far, 0, min_p_mw=0, max_p_mw=200, max_reserve_up_mw=0, max_reserve_down_mw=0)
    pp.create_poly_cost(net, gen, "gen", 10)
    pp.create_load(net, near, 150)
    for name, bus in (("a", far), ("<b>", far), ("c", near)):
        pp.create_sgen(net, bus, 10, name=name, controllable=False)
    return net


def test_a_margin_is_shared_among_the_errors_that_cross_the_line():
    errors = pp_drcc.ForecastErrors.from_moments([0, 0, 0], np.diag([9.0, 16, 100]), ["a", "<b>", "c"])
    summary = pp_drcc.run_drcc_opf(chain(), errors, ambiguity=pp_drcc.Moments(), epsilon=0.1)
    assert "binding" not in vars(summary)
    line = summary.binding.iloc[0]
    assert (line.et, line.element, line.limit, line.broken) == ("line", 0, "forward", False)
    assert (line.margin, line.shadow_price) == pytest.approx((3 * 5, 50 - 10))
    assert "line 0 (forward): margin 15 MW for <b> (64%), a (36%)" in repr(summary)
    assert "&lt;b&gt; (64%)" in summary._repr_html_()


def test_limits_bind_without_errors_and_none_may_bind():
    assert pp_drcc.run_drcc_opf(chain(), None).binding[["et", "margin", "causes"]].values.tolist() == [
        ["line", 0, ""]
    ]
    summary = pp_drcc.run_drcc_opf(chain(500), None)
    assert summary.binding.empty and "no branch" in repr(summary)


@pytest.mark.parametrize("kind", ["plain", "joint", "capped", "bounds"])
def test_margins_and_prices_are_those_of_the_result_tables(kind):
    net = networks.case30_wind()
    net.sgen["capped"] = kind == "capped"
    options = {"joint": {"joint": True, "epsilon": 0.2}, "bounds": {"physical_bounds": True}}.get(kind, {})
    binding = pp_drcc.run_drcc_opf(net, HISTORY, **options).binding
    lines = binding[binding.et == "line"]
    assert set(lines.element) == set(net.line.index[net.res_line.shadow_price > 1e-6]) != set()
    for row in lines.itertuples():
        assert row.margin == pytest.approx(net.res_line.at[row.element, f"margin_{row.limit}_mw"], abs=1e-5)
    for row in binding[binding.et != "line"].itertuples():
        side = "up" if row.limit == "max_p_mw" else "down"
        assert row.margin == pytest.approx(net[f"res_{row.et}"].at[row.element, f"reserve_{side}_mw"])


def test_a_voltage_binds_in_its_own_unit():
    net = networks.feeder_wind()
    history = 0.02 * HISTORY.set_axis(net.sgen.name[:2], axis=1)
    summary = pp_drcc.run_drcc_opf(net, history, ac=True)
    buses = summary.binding[summary.binding.limit == "max_vm_pu"].set_index("element")
    assert set(buses.index) == set(net.bus.index[net.res_bus.shadow_price > 1e-3]) != set()
    np.testing.assert_allclose(buses.margin, net.res_bus.margin_up_pu[buses.index], rtol=1e-4)
    np.testing.assert_allclose(buses.shadow_price, net.res_bus.shadow_price[buses.index])
    assert " pu for " in repr(summary)


@pytest.mark.filterwarnings("ignore:Soft limits", "ignore:The outage of")
@pytest.mark.parametrize("factor", [1.0, 1.3])
def test_an_outage_that_breaks_a_soft_limit_is_not_secured(factor):
    net = networks.case30_wind()
    summary = pp_drcc.run_drcc_opf(
        net, None, contingencies="all", soft_limit_penalty=1000, emergency_rating_factor=factor
    )
    twin, held = pp_drcc.apply_dispatch(net), []
    for line in net.res_drcc_outage.query("status == 'secured'").element:
        twin.line["in_service"] = twin.line.index != line
        pp.rundcpp(twin)
        held.append((twin.res_line.loading_percent <= factor * twin.line.max_loading_percent + 1e-4).all())
    assert 0 < sum(held) < len(held)
    assert f"{sum(held)} secured" in repr(summary)
    assert f"{len(held) - sum(held)} not (a limit is BROKEN after" in repr(summary)
    assert summary.binding.broken.iloc[0]


def varied_net(backward):
    """With scaled units, a store, a flexible load, two ext_grids and a lossy DC line."""
    net = pn.case9()
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    limits = {"min_q_mvar": -10, "max_q_mvar": 10, "controllable": True, "scaling": 0.5, "q_mvar": 2}
    pp.create_sgen(net, 4, 9, min_p_mw=0, max_p_mw=30, **limits)
    pp.create_storage(net, 6, 3, 50, min_p_mw=-7, max_p_mw=7, **limits)
    pp.create_load(net, 7, 5, min_p_mw=8, max_p_mw=20, **limits)
    net.load["controllable"] = net.load.index == 3
    pp.create_sgen(net, 5, 20, q_mvar=4, scaling=0.8, name="wind_0", controllable=False)
    grid = pp.create_ext_grid(net, 8, min_p_mw=0, max_p_mw=40, min_q_mvar=-50, max_q_mvar=50)
    net.ext_grid["controllable"] = net.ext_grid.index == grid
    pp.create_poly_cost(net, grid, "ext_grid", 3)
    reactive = {
        f"{side}_q_{end}_mvar": mvar for side, mvar in (("min", -9), ("max", 9)) for end in ("from", "to")
    }
    pp.create_dcline(net, 3, 7, 1, 2.0, 0.1, 1.0, 1.0, max_p_mw=25, **reactive)
    net.dcline["min_p_from_mw"] = -25.0 if backward else 0.0
    pp.create_poly_cost(net, 0, "dcline", 30 if backward else -30)
    return net


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("ac", [False, True])
def test_a_power_flow_on_the_applied_dispatch_gives_the_results(ac, backward):
    net = varied_net(backward)
    pp_drcc.run_drcc_opf(net, HISTORY[["wind_0"]] / 4, ac=ac)
    assert (net.res_dcline.p_from_mw[0] < -1) if backward else (net.res_dcline.p_from_mw[0] > 1)
    before, twin = copy.deepcopy(net), pp_drcc.apply_dispatch(net)
    assert twin.res_bus.empty and twin.res_drcc.empty and not twin.OPF_converged
    (pp.runpp if ac else pp.rundcpp)(twin, numba=False)
    for et in ("ext_grid", "gen", "sgen", "load", "storage", "line", "dcline"):
        pd.testing.assert_frame_equal(net[et], before[et])
        end = "_from" if "line" in et else ""
        for column in [f"p{end}_mw", f"q{end}_mvar"][: 1 + ac]:
            np.testing.assert_allclose(twin[f"res_{et}"][column], net[f"res_{et}"][column], atol=1e-4)
    if ac:
        np.testing.assert_allclose(twin.res_bus.vm_pu, net.res_bus.vm_pu, atol=1e-7)


def test_only_fresh_results_are_applied():
    net = chain()
    with pytest.raises(pp_drcc.InputError, match="no result"):
        pp_drcc.apply_dispatch(net)
    pp_drcc.run_drcc_opf(net, None)
    net.load["p_mw"] += 1
    with pytest.raises(pp_drcc.InputError, match="stale"):
        pp_drcc.apply_dispatch(net)
