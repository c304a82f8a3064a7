"""evaluate, check_ac and all else that reads a result of ac=True."""

import copy

import matplotlib.pyplot as plt
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from ac_helpers import FEEDER_ERRORS, feeder, feeder_samples, meshed, mixed, replayed, solve
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_drcc
from pp_drcc import ForecastErrors, InputError, check_ac, evaluate, plotting
from pp_drcc.cli import main


@pytest.fixture(scope="module")
def _solved():
    net = feeder()
    solve(net, ambiguity=pp_drcc.Gaussian())
    return net


@pytest.fixture
def solved(_solved):
    return copy.deepcopy(_solved)


def test_evaluate_is_close_to_the_truth_and_says_that_it_is_linearised(solved):
    samples = feeder_samples(4000)
    found, truth = evaluate(solved, samples), check_ac(solved, samples, max_samples=None)
    upper = found.constraints.query("et == 'bus' and limit == 'max_vm_pu'").set_index("element")
    np.testing.assert_allclose(upper.reliability, truth.buses.reliability, atol=0.01)
    assert found.is_linearised and "linearised" in repr(found) and " pu" in repr(found)
    assert "bus 12 holds in 9" in repr(truth)

    net, errors = meshed()
    solve(net, errors, ambiguity=pp_drcc.Gaussian())
    samples = np.random.default_rng(0).multivariate_normal(errors.mean_mw, errors.covariance, 4000)
    line = evaluate(net, samples).constraints.query("et == 'line' and element == 7")
    assert line.reliability.min() == pytest.approx(0.95, abs=0.015)


def test_a_saved_result_reads_back(solved):
    again, samples = pp.from_json_string(pp.to_json(solved)), feeder_samples(50)
    pd.testing.assert_frame_equal(check_ac(again, samples).buses, check_ac(solved, samples).buses)


@pytest.mark.parametrize(
    ("et", "column"),
    [
        ("load", "q_mvar"),
        ("ext_grid", "vm_pu"),
        ("line", "r_ohm_per_km"),
        ("res_sgen", "q_mvar"),
        ("res_bus", "vm_pu"),
    ],
)
def test_a_change_that_only_ac_sees_makes_the_result_stale(solved, et, column):
    solved[et].loc[0, column] += 0.01
    with pytest.raises(InputError, match="stale"):
        check_ac(solved, feeder_samples(5))


@pytest.mark.filterwarnings("ignore:.*without supply", "ignore:Soft limits")
@pytest.mark.parametrize("options", [{"ac": False}, {"flow_limit": "apparent_power"}])
def test_the_quick_replay_equals_runpps_own(options):
    net, errors = mixed(4)
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = -25.0, 25.0
    solve(net, errors, soft_limit_penalty=1e3, **options)
    outages = {"line": net.line.index[:2], "trafo": net.trafo.index[:1], "impedance": net.impedance.index}
    quick, slow = (
        check_ac(net, [[3.0, 1.0], [-8.0, -2.0]], contingencies=outages, **more)
        for more in ({}, {"numba": False})
    )
    assert quick.outages.converged.sum() >= 3
    for name in ("samples", "buses", "outages"):
        pd.testing.assert_frame_equal(getattr(quick, name), getattr(slow, name), atol=1e-4)
    pd.testing.assert_frame_equal(quick.branches.fillna(0), slow.branches.fillna(0), atol=1e-4)


def test_outages_are_replayed():
    net, errors = meshed()
    solve(net, errors)
    found = check_ac(net, [[2.0, -3.0]], contingencies={"line": [0, 4]}, emergency_rating_factor=1.1)
    net.line.loc[4, "in_service"] = False
    twin, row = replayed(net, {("sgen", 0): 2.0, ("sgen", 1): -3.0}), found.outages.iloc[1]
    assert row.ac_max_loading_percent == pytest.approx(twin.res_line.loading_percent.max())
    assert row.most_loaded == f"line {twin.res_line.loading_percent.idxmax()}"
    assert row.ac_reliability == (twin.res_line.loading_percent.max() <= 110)
    assert row.min_vm_pu == pytest.approx(twin.res_bus.vm_pu.min())
    assert np.isnan(found.outages.converged[0]) and "1 split the grid" in repr(found)


def test_the_outages_of_a_dc_solve_are_replayed_unasked_or_owned_up_to():
    net, errors = meshed()
    net.line["max_i_ka"] = 1.0
    pp_drcc.run_drcc_opf(net, errors, contingencies={"line": [1, 4]})
    assert check_ac(net, [[0.0, 0.0]]).outages.element.tolist() == [1, 4]
    assert "2 secured outages were not replayed" in repr(check_ac(net, [[0.0, 0.0]], numba=False))


def test_time_series_studies_and_comparisons(solved):
    loads = pd.DataFrame({5: [0.15, 0.8]})
    expected = []
    for mw in loads[5]:
        solved.load.loc[5, "p_mw"] = mw
        expected.append(solve(solved).total_cost)
    options = {"ac": True, "reserve_cost_factor": 0}
    realised = pd.DataFrame({"wind_0": [0.0, 5.0], "wind_1": 0.0, "wind_2": 0.0})
    study = pp_drcc.run_study(
        feeder(), FEEDER_ERRORS, profiles={("load", "p_mw"): loads}, realised=realised, **options
    )
    np.testing.assert_allclose(study.cases.total_cost, expected)
    np.testing.assert_allclose(study.buses.loc[1].vm_pu, solved.res_bus.vm_pu)
    assert study.cases.violated_limit.tolist() == ["", "bus 7 (max_vm_pu)"]

    net = feeder()
    ConstControl(net, "load", "p_mw", [5], [5], data_source=DFData(loads))
    writer = OutputWriter(net, log_variables=[("res_bus", "margin_up_pu")])
    writer.log_variable("res_drcc", "total_cost", index=[0])
    run_timeseries(net, range(2), run=pp_drcc.run_drcc_opf, errors=FEEDER_ERRORS, verbose=False, **options)
    np.testing.assert_allclose(writer.output["res_drcc.total_cost"][0], expected)

    sets = {"normal": pp_drcc.Gaussian(), "robust": pp_drcc.Unimodal()}
    table = pp_drcc.compare(feeder(), FEEDER_ERRORS, sets, later_errors=feeder_samples(500), **options)
    assert (
        table.total_cost["robust"] == pytest.approx(expected[0])
        and table.reliability_mean.is_monotonic_increasing
    )


def test_a_sweep_can_set_dc_beside_ac():
    study = pp_drcc.run_study(feeder(), FEEDER_ERRORS, sweep={"ac": [False, True]}, progress=False)
    assert study.cases.losses_mw.isna().tolist() == [True, False]
    assert study.buses.vm_pu.isna().tolist() == [True] * 13 + [False] * 13


def test_the_command_line(tmp_path, capsys):
    pp.to_json(feeder(), str(tmp_path / "net.json"))
    feeder_samples(300).to_csv(tmp_path / "errors.csv", index=False)
    words = ["run", str(tmp_path / "net.json"), str(tmp_path / "errors.csv"), "--set", "moments"]
    assert main([*words, "--ac", "-o", str(tmp_path / "out")]) == 0
    assert "Binding voltage limits" in capsys.readouterr().out
    buses = pd.read_csv(tmp_path / "out" / "res_bus.csv")
    assert (buses.vm_pu + buses.margin_up_pu).max() == pytest.approx(1.05, abs=1e-5)
    assert main([*words, "--epsilon-voltage", "0.1"]) == 2
    assert "--epsilon-voltage means nothing in a DC power flow. Pass --ac" in capsys.readouterr().err


def test_the_pictures_show_the_voltages(solved):
    plt.switch_backend("Agg")
    bands = {each.get_label(): each.get_segments() for each in plotting.plot_voltages(solved).collections}
    np.testing.assert_allclose(
        [each[1] for each in bands["margins at a limit"]], [[7, 1.05], [12, 1.05]], atol=1e-5
    )
    risks = plotting.plot_grid(solved, evaluate(solved, feeder_samples(500)))
    assert "voltage at risk" in risks.get_legend_handles_labels()[1]
    plt.close("all")
    solve(solved, ac=False)
    with pytest.raises(InputError, match="ac=True"):
        plotting.plot_voltages(solved)


def test_hosting_capacity_is_runpps_and_dc_owns_up():
    net = feeder()
    net.sgen["in_service"] = False
    found = pp_drcc.hosting_capacity(net, None, 7, ac=True)
    highest, plant = [], pp.create_sgen(net, 7, 0.0, controllable=False)
    for factor in (1, 1.003):
        net.sgen.loc[plant, "p_mw"] = factor * found.capacity_mw
        pp.runpp(net, numba=False)
        highest.append(net.res_bus.vm_pu.max())
    assert highest[0] <= 1.05 < highest[1]
    assert "bus 7 (max_vm_pu)" in repr(found) and not found.ignores_voltage_limits

    net.sgen["in_service"] = False
    per_mw = ForecastErrors.from_moments([0.0], [[0.01]], ["new"])
    robust = pp_drcc.hosting_capacity(
        net, per_mw, 7, ac=True, ambiguity=pp_drcc.Gaussian(), resolution_mw=0.02
    )
    assert robust.capacity_mw == pytest.approx(found.capacity_mw / 1.1645, abs=0.025)
    dc = pp_drcc.hosting_capacity(net, None, 7)
    assert dc.capacity_mw > 3 * found.capacity_mw and "voltage limits were ignored" in repr(dc)
