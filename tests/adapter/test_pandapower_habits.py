"""Time series, controllers, saving, and runs that follow one another on one net."""

import copy
import gc
import pickle
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from helpers import BOX, PAPER_ERRORS, cost, fresh, rate_line, scaled
from pandapower.control import ConstControl, run_control
from pandapower.control.run_control import ctrl_variables_default
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from random_nets import random_net

import pp_drcc
from pp_drcc import ForecastErrors, InputError, evaluate, run_drcc_opf
from pp_drcc.adapter import memory

SAMPLES = pp_drcc.networks.synthetic_errors(500)
LOADS = [30.0, 500.0, 40.0]


def result_tables(net):
    return {
        key: table for key, table in net.items() if key.startswith("res_") and isinstance(table, pd.DataFrame)
    }


def series_net():
    net = fresh()
    ConstControl(
        net, "load", "p_mw", [0], profile_name=["load"], data_source=DFData(pd.DataFrame({"load": LOADS}))
    )
    writer = OutputWriter(net, output_path=None, log_variables=[])
    writer.log_variable("res_gen", "reserve_up_mw")
    writer.log_variable("res_drcc", "total_cost", index=[0])
    return net, writer


def test_run_timeseries_goes_on_past_an_infeasible_step():
    net, writer = series_net()
    run_timeseries(
        net, run=run_drcc_opf, errors=PAPER_ERRORS, epsilon=0.1, continue_on_divergence=True, verbose=False
    )
    assert writer.output["Parameters"].powerflow_failed.tolist() == [False, True, False]
    for step in (0, 2):
        single = fresh()
        single.load.loc[0, "p_mw"] = LOADS[step]
        assert writer.output["res_drcc.total_cost"][0][step] == pytest.approx(
            cost(single, PAPER_ERRORS, epsilon=0.1)
        )
        assert writer.output["res_gen.reserve_up_mw"].loc[step].sum() == pytest.approx(
            single.res_gen.reserve_up_mw.sum(), abs=1e-3
        )
    assert writer.output["res_drcc.total_cost"][0][1] == 0


def test_run_timeseries_stops_at_an_infeasible_step_by_default():
    with pytest.raises(pp.LoadflowNotConverged) as caught:
        run_timeseries(series_net()[0], run=run_drcc_opf, errors=PAPER_ERRORS, verbose=False)
    assert isinstance(caught.value.__context__, pp_drcc.InfeasibleError)


def test_run_control():
    net = series_net()[0]
    loop = ctrl_variables_default(net, run=run_drcc_opf)  # pandapower 3.0 takes the function only this way
    run_control(net, loop, run=run_drcc_opf, errors=PAPER_ERRORS, continue_on_divergence=True)
    assert net.res_cost == pytest.approx(cost(fresh(), PAPER_ERRORS))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_solved_net_survives_json():
    net = random_net(1)
    errors = ForecastErrors.from_samples(SAMPLES.to_numpy() / 4, ["wind_a", "wind_b"])
    run_drcc_opf(net, errors, ambiguity=pp_drcc.Gaussian(), contingencies="all", soft_limit_penalty=1e4)
    loaded = pp.from_json_string(pp.to_json(net))
    for key, table in result_tables(net).items():
        if len(table):
            pd.testing.assert_frame_equal(loaded[key].loc[table.index], table, atol=1e-9, obj=key)
    assert 0 < evaluate(loaded, errors).joint_reliability == evaluate(net, errors).joint_reliability < 1


def test_a_net_saved_in_format_1_opens():
    """Stored once by version 0.1.0, and never to be written again."""
    net = pp.from_json(str(Path(__file__).parents[1] / "stored" / "net_format_1.json"))
    assert net.res_drcc.format_version[0] == 1
    assert evaluate(net, [[0.0], [4.3], [4.4], [-4.4]]).joint_reliability == 0.5
    net.res_drcc.format_version = 99
    with pytest.raises(InputError, match="upgrade pp_drcc"):
        evaluate(net, [[0.0]])


def test_nothing_is_left_of_an_ac_run():
    net, clean = fresh(), fresh()
    pp.runpp(net)
    for each in (net, clean):
        run_drcc_opf(each, PAPER_ERRORS)
    assert net.OPF_converged and not net.converged
    for key, table in result_tables(clean).items():
        if len(table):
            pd.testing.assert_frame_equal(net[key], table, obj=key)


def test_pandapower_still_runs_afterwards():
    net, clean = fresh(), fresh()
    run_drcc_opf(net, PAPER_ERRORS)
    for run in (pp.rundcopp, pp.rundcpp, pp.runpp):
        run(net), run(clean)
        assert net.res_line.p_from_mw.to_numpy() == pytest.approx(clean.res_line.p_from_mw, abs=1e-5)


def test_a_changed_net_is_never_solved_with_stale_data():
    net, options = fresh(), {"errors": PAPER_ERRORS, "ambiguity": BOX, "cuts": "linear"}

    def set_value(et, row, column, value):
        return lambda: net[et].loc.__setitem__((row, column), value)

    changes = [
        set_value("line", 29, "x_ohm_per_km", 25.0),
        set_value("line", 5, "in_service", False),
        set_value("line", 5, "in_service", True),
        set_value("line", 7, "to_bus", 5),
        set_value("sgen", 1, "bus", 3),
        set_value("gen", 0, "bus", 11),
        lambda: rate_line(net, 28, 60),
        lambda: options.update(errors=scaled(PAPER_ERRORS, 0.5), ambiguity=None),
        lambda: options.update(contingencies={"line": [1, 5]}),
        lambda: options.update(contingencies={"line": [26]}),
        lambda: options.update(contingencies=None),
        set_value("line", slice(None), "max_loading_percent", 0.0),
    ]
    previous = cost(net, **options)
    for step, change in enumerate(changes):
        change()
        again = cost(net, **options)
        assert again == pytest.approx(cost(copy.deepcopy(net), **options), rel=1e-7)
        assert again != pytest.approx(previous, rel=1e-7), step
        previous = again


def test_a_repeated_solve_reuses_the_factors_and_the_cuts():
    net = fresh(pp_drcc.networks.case_ieee30_wind)
    first = run_drcc_opf(net, PAPER_ERRORS, ambiguity=BOX).iterations
    factors, key = memory._BY_OWNER[id(net)].grid._factors, id(net)
    assert run_drcc_opf(net, PAPER_ERRORS, ambiguity=BOX).iterations == 1 < first
    assert memory._BY_OWNER[key].grid._factors is factors
    del net
    gc.collect()
    assert key not in memory._BY_OWNER


def test_the_summary_prints_and_pickles():
    summary = run_drcc_opf(fresh(), PAPER_ERRORS, cuts="linear")
    assert "893.06" in repr(summary) and "893.06" in summary._repr_html_()
    assert len(summary.history) == summary.iterations > 1
    assert summary.history.violation_mw.iloc[0] > summary.history.violation_mw.iloc[-1] == 0
    assert pickle.loads(pickle.dumps(summary)).risks.equals(summary.risks)
