"""Bundled and random nets: flows against rundcpp, costs against rundcopp."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as bundled
import pandas as pd
import pytest
from helpers import flows, replay
from random_nets import random_net

import pp_drcc
from pp_drcc import ForecastErrors, InfeasibleError, Unimodal, run_drcc_opf

pytestmark = pytest.mark.filterwarnings("ignore:.*(left without supply|without max_loading_percent)")

CASES = [
    "5",
    "6ww",
    "9",
    "11_iwamoto",
    "14",
    "24_ieee_rts",
    "30",
    "_ieee30",
    "33bw",
    "39",
    "57",
    "118",
]
CASES += ["_illinois200", "300"]
# Infeasible as shipped.
INFEASIBLE = ["4gs", "2869pegase", "89pegase", "145", "1354pegase", "1888rte", "2848rte"]
OTHERS = {
    "example_simple": bundled.example_simple,
    "example_multivoltage": bundled.example_multivoltage,
    "mv_oberrhein": bundled.mv_oberrhein,
    "cigre_hv": bundled.create_cigre_network_hv,
    "cigre_mv": lambda: bundled.create_cigre_network_mv(with_der="all"),
    "cigre_lv": bundled.create_cigre_network_lv,
}


def with_limits_and_costs(net):
    for et in ("ext_grid", "gen"):
        for column, limit in (("min_p_mw", 0.0 if et == "gen" else -2000.0), ("max_p_mw", 2000.0)):
            net[et][column] = net[et][column].fillna(limit) if column in net[et] else limit
    if net.poly_cost.empty:
        for et in ("ext_grid", "gen"):
            for position, index in enumerate(net[et].index):
                pp.create_poly_cost(net, index, et, 20 + position, cp2_eur_per_mw2=0.01)
    return net


def assert_replays(net):
    twin = replay(net)
    assert flows(net) == pytest.approx(flows(twin), abs=1e-6)
    slacks = twin.ext_grid.in_service
    assert net.res_ext_grid.p_mw[slacks].to_numpy() == pytest.approx(
        twin.res_ext_grid.p_mw[slacks].fillna(0), abs=1e-6
    )
    assert net.res_bus.va_degree.to_numpy() == pytest.approx(twin.res_bus.va_degree, abs=1e-6, nan_ok=True)


def rundcopp(net):
    twin = copy.deepcopy(net)
    pp.rundcopp(twin)
    return twin


@pytest.mark.parametrize("name", [*(f"case{case}" for case in CASES), *OTHERS])
def test_bundled_nets_agree_with_pandapower(name):
    net = with_limits_and_costs(OTHERS.get(name, getattr(bundled, name, None))())
    expected = rundcopp(net).res_cost
    assert run_drcc_opf(net, None).total_cost == pytest.approx(expected, rel=1e-6)
    assert_replays(net)


def test_case3120sp_solves_though_rundcopp_does_not():
    net = bundled.case3120sp()
    run_drcc_opf(net, None)
    assert_replays(net)
    assert net.res_line.loading_percent.max() == pytest.approx(100, abs=1e-5)


@pytest.mark.parametrize("case", INFEASIBLE)
def test_infeasible_bundled_cases_are_explained(case):
    net = with_limits_and_costs(getattr(bundled, f"case{case}")())
    with pytest.raises(InfeasibleError, match="even without uncertainty") as caught:
        run_drcc_opf(net, None)
    with pytest.warns(UserWarning, match="Soft limits"):
        run_drcc_opf(net, None, soft_limit_penalty=1e5)
    assert_replays(net)
    totals = net.res_drcc.iloc[0]
    assert (
        0 < caught.value.conflicts.missing_mw.sum() <= (totals.overload_mw + totals.shortfall_mw) * (1 + 1e-5)
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_nets_replay_with_and_without_errors(seed):
    net = random_net(seed)
    inputs = copy.deepcopy(net)
    errors = ForecastErrors.from_moments([-0.3, 0.2], [[2, 0.5], [0.5, 1]], ["wind_a", "wind_b"])
    run_drcc_opf(net, None)
    assert_replays(net)
    run_drcc_opf(net, errors, ambiguity=Unimodal([0.0, 0.0]))
    assert_replays(net)
    assert (net.res_dcline.pl_mw >= -1e-9).all()

    winds = list(zip(net.res_drcc_error.et, net.res_drcc_error.element, strict=True))
    base = replay(net).res_line.p_from_mw
    rows = np.column_stack([replay(net, {wind: 1.0}).res_line.p_from_mw - base for wind in winds])
    margins = Unimodal([0.0, 0.0]).margins(errors, np.nan_to_num(rows), 0.05)
    assert net.res_line.margin_forward_mw.to_numpy() == pytest.approx(margins, abs=1e-6)

    for key, table in inputs.items():
        if isinstance(table, pd.DataFrame) and not key.startswith("res_"):
            pd.testing.assert_frame_equal(net[key], table)
    assert {key for key in net if key.startswith("_")} == {key for key in inputs if key.startswith("_")}


@pytest.mark.parametrize("seed", range(8))
def test_random_nets_fill_the_tables_as_rundcopp_does(seed):
    net = random_net(seed, rundcopp_safe=True)
    expected = rundcopp(net)
    assert run_drcc_opf(net, None).total_cost == pytest.approx(expected.res_cost, rel=1e-6)
    expected.res_bus[~net.bus.in_service] = np.nan  # as newer releases have it
    for key, table in expected.items():
        if key.startswith("res_") and isinstance(table, pd.DataFrame) and len(table):
            # rundcopp fills in reactive power here and there, and leaves a ward's or shunt's voltage out.
            columns = [name for name in table if not name.startswith("q_") and table[name].notna().any()]
            assert set(table) <= set(net[key])
            pd.testing.assert_frame_equal(
                net[key][columns], table[columns].astype(float), atol=2e-3, rtol=0, obj=key
            )


def rts_net(data):
    from pandapower.converter.matpower import from_mpc

    return from_mpc(str(data / "RTS_GMLC.m"))


def test_rts_gmlc_cost(data):
    assert run_drcc_opf(rts_net(data), None).total_cost == pytest.approx(185_974.68, abs=0.02)


def test_rts_gmlc_with_real_wind_errors(data):
    net = rts_net(data)
    plants = {"309": 148.3, "317": 799.1, "303": 847.0, "122": 713.5}
    for bus, nameplate in plants.items():
        pp.create_sgen(net, int(bus) - 1, nameplate / 4, name=f"{bus}_WIND_1", controllable=False)
    history = pp_drcc.read_errors(data / "rts_wind_hourly.csv")
    history, any_mode = history.iloc[: len(history) // 2], Unimodal("any")
    net.sgen.loc[~net.sgen.in_service, "name"] = None

    assert run_drcc_opf(net, ForecastErrors.from_samples(history / 2), ambiguity=any_mode).limits_held
    with pytest.raises(InfeasibleError, match="only with it") as caught:
        run_drcc_opf(net, ForecastErrors.from_samples(history), ambiguity=any_mode)
    with pytest.warns(UserWarning, match="Soft limits"):
        run_drcc_opf(net, ForecastErrors.from_samples(history), ambiguity=any_mode, soft_limit_penalty=1e6)
    broken = net.res_drcc.overload_mw[0] + net.res_drcc.shortfall_mw[0]
    assert broken >= caught.value.conflicts.missing_mw.sum() > 0
    assert not net.res_drcc.limits_held[0]
