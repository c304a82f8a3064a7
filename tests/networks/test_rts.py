import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_drcc

pytest.importorskip("dispatches_data")


@pytest.fixture(scope="module")
def rts():
    return pp_drcc.networks.rts_gmlc()


@pytest.fixture(scope="module")
def case(data):
    return pytest.importorskip("matpowercaseframes").CaseFrames(str(data / "RTS_GMLC.m"))


def test_ac_flows_and_ratings_are_those_of_the_matpower_case(rts, case):
    """The case's own admittances, at the voltages that runpp finds on our net, give runpp's flows."""
    net = copy.deepcopy(rts.net)
    pp_drcc.run_drcc_opf(net, None)
    net.gen["p_mw"], net.sgen["p_mw"] = net.res_gen.p_mw, net.res_sgen.p_mw
    net.gen["in_service"] = True  # Those that were off hold the voltage, at 0 MW.
    pp.runpp(net, numba=False)
    voltage = net.res_bus.vm_pu * np.exp(1j * np.deg2rad(net.res_bus.va_degree))
    branch = case.branch.astype({"F_BUS": int, "T_BUS": int})
    start, end = voltage[branch.F_BUS].to_numpy() / branch.TAP.replace(0, 1), voltage[branch.T_BUS].to_numpy()
    current = (start - end) / (branch.BR_R + 1j * branch.BR_X) + 0.5j * branch.BR_B * start
    power = 100 * (start * np.conj(current)).to_numpy()
    is_line = (net.bus.vn_kv[branch.F_BUS].to_numpy() == net.bus.vn_kv[branch.T_BUS]).to_numpy()
    np.testing.assert_allclose(
        net.res_line.p_from_mw + 1j * net.res_line.q_from_mvar, power[is_line], atol=1e-4
    )
    np.testing.assert_allclose(
        net.res_trafo.p_lv_mw + 1j * net.res_trafo.q_lv_mvar, power[~is_line], atol=1e-4
    )
    ratings = np.sqrt(3) * net.line.max_i_ka * net.bus.vn_kv[net.line.from_bus].to_numpy()
    np.testing.assert_allclose(ratings, branch.RATE_A[is_line])
    np.testing.assert_allclose(net.trafo.sn_mva, branch.RATE_A[~is_line])
    np.testing.assert_allclose(net.shunt.q_mvar, -case.bus.BS[case.bus.BS != 0])
    # At the peak, each area's load is the case's, scaled by one factor.
    loads = case.bus[case.bus.PD > 0]
    assert net.load.bus.tolist() == loads.BUS_I.tolist()
    assert (net.load.p_mw / loads.PD.to_numpy()).groupby(net.load.bus // 100).std().max() < 1e-12


def test_units_and_costs_are_those_of_the_matpower_case(rts, case):
    gens = case.gen.reset_index(drop=True)[:74]
    costs = case.gencost.to_numpy(float)[:74, 4:].reshape(-1, 4, 2)
    is_thermal = (gens.PMAX > 0).to_numpy()
    ours = rts.net.gen[rts.net.gen.controllable]
    np.testing.assert_allclose(
        ours[["bus", "min_p_mw", "max_p_mw"]], gens[["GEN_BUS", "PMIN", "PMAX"]][is_thermal]
    )
    for (gen, row), points, theirs in zip(
        ours.iterrows(), rts.net.pwl_cost.points, costs[is_thermal], strict=True
    ):
        start, end, slope = np.transpose(points)
        curve = row.no_load_cost + start[0] * slope[0] + np.append(0, np.cumsum((end - start) * slope))
        # The package gives the nuclear unit's last 4 MW for free, and the case does not.
        np.testing.assert_allclose(
            curve, theirs[:, 1], rtol=0.011 if row.type == "NUCLEAR" else 1e-5, err_msg=gen
        )


def test_wind_is_the_published_series(rts, data):
    published = pd.read_csv(data / "rts_wind_hourly.csv", index_col=0, parse_dates=True)
    assert published.index.equals(rts.wind_actual.index)
    for kind, ours in (("forecast", rts.wind_forecast), ("actual", rts.wind_actual)):
        for plant in ours:
            (column,) = [name for name in published if kind in name and plant[:3] in name]
            np.testing.assert_allclose(ours[plant], published[column], atol=0.06)


def test_the_units_on_are_the_fewest_of_the_cheapest_that_leave_the_reserve(rts):
    on, gen = rts.profiles["gen", "in_service"], rts.net.gen
    net_load = rts.profiles["load", "p_mw"].sum(axis=1) - rts.profiles["sgen", "p_mw"].sum(axis=1)
    assert len(on) == 8784 and on[gen.index[gen.slack]].all(axis=None)

    def suffices(units, hour):
        return units.max_p_mw.sum() - max(net_load[hour], units.min_p_mw.sum() + 1000) >= 1000

    for hour, row in on.iloc[::97].iterrows():
        running = gen.loc[row.index[row]].sort_values("full_output_cost_per_mw", kind="stable")
        assert suffices(running, hour) and not suffices(running[:-1], hour)
        assert running.full_output_cost_per_mw.max() <= gen.full_output_cost_per_mw[row.index[~row]].min()


def test_a_study_of_some_hours_keeps_the_balance_and_the_forecast(rts):
    profiles = {key: table["2020-07-15":"2020-07-15"][::8] for key, table in rts.profiles.items()}
    errors = pp_drcc.ForecastErrors.from_samples((rts.wind_actual - rts.wind_forecast)[::4])
    units = pp_drcc.run_study(rts.net, errors, profiles=profiles, epsilon=0.2, progress=False).units
    np.testing.assert_allclose(units.groupby("time").p_mw.sum(), profiles["load", "p_mw"].sum(axis=1))
    output = units[units.et == "sgen"].pivot(columns="element", values="p_mw")
    assert (output.to_numpy() <= profiles["sgen", "p_mw"].to_numpy() + 1e-6).all()
