"""Nets that would give a wrong answer without a word."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import empty_net, fresh
from pandapower import toolbox

import pp_drcc
from pp_drcc import InputError, run_drcc_opf

ON_LOAD = pp_drcc.ForecastErrors.from_moments([0.0], [[4.0]], [("load", 0)])


def feeder(**line):
    net = empty_net()
    pp.create_buses(net, 2, 110.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 30)
    pp.create_line_from_parameters(
        net, 0, 1, 1, 0, 10, 0, **{"max_i_ka": 1, "max_loading_percent": 100} | line
    )
    pp.create_load(net, 1, 50)
    return net


@pytest.mark.parametrize("has_column", [False, True])
def test_rated_branches_without_a_limit_are_named_with_a_mend_that_works(has_column):
    net = feeder(max_i_ka=0.1, max_loading_percent=np.nan)
    if has_column:
        net.line["max_loading_percent"] = None
    with pytest.warns(UserWarning, match="line 0: rated, but without max_loading_percent") as caught:
        summary = run_drcc_opf(net, ON_LOAD)
    assert len(caught) == 1
    assert "every limit holds" not in repr(summary)
    for report in (summary, pp_drcc.evaluate(net, np.zeros((9, 1))), pp_drcc.check_ac(net, np.zeros((2, 1)))):
        assert "line 0 (max_loading_percent" in repr(report)
    exec(str(caught[0].message).partition("run ")[2].partition(". A value")[0], {"net": net})
    with pytest.raises(pp_drcc.InfeasibleError):
        run_drcc_opf(net, ON_LOAD)


def test_many_solves_warn_once_of_branches_without_a_limit():
    net, samples = feeder(max_loading_percent=np.nan), np.random.default_rng(0).normal(size=(200, 1))
    errors = pp_drcc.ForecastErrors.from_samples(samples, [("load", 0)])
    profiles = {("load", "p_mw"): pd.DataFrame({0: [20.0, 21.0, 22.0]})}
    for run in (
        lambda: pp_drcc.run_study(net, errors, profiles=profiles, progress=False),
        lambda: pp_drcc.calibrate(net, errors, reliability=0.8, sets=[pp_drcc.Gaussian()], n_folds=2),
    ):
        with pytest.warns(UserWarning, match="max_loading_percent") as caught:
            run()
        assert len(caught) == 1


def test_a_limit_switched_off_on_purpose_is_only_in_the_summary():
    assert "line 0" in repr(run_drcc_opf(feeder(max_i_ka=0.1, max_loading_percent=0), None))


@pytest.mark.parametrize("rating", [0, np.nan, np.inf, 99999])
def test_a_branch_without_a_rating_lacks_nothing(rating):
    net = feeder(max_loading_percent=np.nan)
    net.line["max_i_ka"] = rating
    assert "every limit holds" in repr(run_drcc_opf(net, None))


@pytest.mark.parametrize(
    "add",
    [
        lambda net: pp.create_poly_cost(net, 7, "gen", 80),
        lambda net: pp.create_pwl_cost(net, 7, "gen", [[0, 9, 80]]),
    ],
)
def test_a_cost_that_nobody_pays(add):
    net = feeder()
    add(net)
    with pytest.warns(UserWarning, match="prices gen 7, which the net does not have"):
        run_drcc_opf(net, None)


def test_a_plant_that_became_controllable_without_limits():
    net = feeder()
    pp.create_sgen(net, 1, 4, controllable=True)
    with pytest.warns(UserWarning, match="sgen 0: controllable with no min_p_mw"):
        run_drcc_opf(net, None)


@pytest.mark.parametrize(
    "gap", [pd.Series([np.nan], dtype=object), [np.nan], [None], pd.array([pd.NA], "boolean")]
)
def test_hosting_capacity_leaves_other_plants_fixed(gap):
    net = feeder(max_i_ka=60 / 110 / 3**0.5)
    pp.create_sgen(net, 1, 4)
    net.sgen["controllable"] = gap
    found = pp_drcc.hosting_capacity(net, None, 1, resolution_mw=0.5)
    assert found.capacity_mw == pytest.approx(60 + 50 - 4, abs=0.5)


def test_a_hosting_capacity_that_nothing_stops():
    with pytest.warns(UserWarning, match="No limit stops"):
        found = pp_drcc.hosting_capacity(feeder(), None, 0)
    assert repr(found).startswith("No limit stops")


@pytest.mark.parametrize(
    "points", ["[[0, 20, 10], [20, 60, 40]]", "[[0, np.float64(20.0), 10], (20, 60, 40)]"]
)
def test_a_curve_that_became_text(points):
    net = feeder()
    pp.create_pwl_cost(net, pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=60), "gen", [])
    net.pwl_cost["points"] = points
    assert run_drcc_opf(net, None).total_cost == pytest.approx(20 * 10 + 30 * 30)
    net.pwl_cost["points"] = points[:-3]
    with pytest.raises(InputError, match="not the text"):
        run_drcc_opf(net, None)


@pytest.mark.parametrize("et", ["load", "line", "ext_grid", "shunt"])
def test_a_table_indexed_by_text(et):
    net = feeder()
    pp.create_shunt(net, 1, 0, name="bank")
    net[et].index = ["town"]
    with pytest.raises(InputError, match=f"net.{et} is indexed by 'town'"):
        run_drcc_opf(net, pp_drcc.ForecastErrors.from_moments([0.0], [[1.0]], ["bank"]))


def test_stiff_branches_in_a_loop_keep_their_ratio():
    net = feeder()
    pp.create_line_from_parameters(net, 0, 1, 4, 0, 10, 0, 1, max_loading_percent=100)
    net.line["x_ohm_per_km"] = 1e-7
    run_drcc_opf(net, None)
    assert net.res_line.p_from_mw.tolist() == pytest.approx([40, 10])


def tabled_transformers(et, positions):
    """Two in parallel that share a characteristic."""
    net = empty_net()
    pp.create_buses(net, 3, [110.0, 20.0, 10.0])
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 30)
    pp.create_load(net, 1, 30)
    steps = {"id_characteristic": 4, "step": [0, 1], "voltage_ratio": [1, 1.02], "angle_deg": [0, 0.5]}
    for infix in ("", "_hv", "_mv", "_lv"):
        steps |= {f"vk{infix}_percent": [10.0, 20.0], f"vkr{infix}_percent": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame(steps)
    for position in positions:
        tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": position, "tap_changer_type": "Ratio"}
        tap |= {"tap_dependency_table": True, "id_characteristic_table": 4, "max_loading_percent": 100}
        if et == "trafo":
            pp.create_transformer_from_parameters(net, 0, 1, 40, 110, 20, 0, 10, 0, 0, **tap)
        else:
            sizes = 110, 20, 10, 40, 40, 40, 10, 10, 10, 0, 0, 0, 0, 0
            pp.create_transformer3w_from_parameters(net, 0, 1, 2, *sizes, **tap)
    return net


@pytest.mark.parametrize("et", ["trafo", "trafo3w"])
def test_transformers_that_share_a_characteristic_keep_their_own_step(et):
    net = tabled_transformers(et, [0, 1])
    apart = copy.deepcopy(net)
    apart.trafo_characteristic_table["id_characteristic"] = apart[et]["id_characteristic_table"] = [0, 1]
    pp.rundcpp(apart)
    run_drcc_opf(net, ON_LOAD, ambiguity=pp_drcc.Gaussian())
    assert net[f"res_{et}"].p_hv_mw.tolist() == pytest.approx(apart[f"res_{et}"].p_hv_mw.tolist())
    assert net[et].id_characteristic_table.tolist() == [4, 4]

    pp.runpp(apart, numba=False)
    check = pp_drcc.check_ac(net, np.zeros((2, 1)), numba=False)
    assert check.branches.ac_max_loading_percent.max() == pytest.approx(
        apart[f"res_{et}"].loading_percent.max()
    )


@pytest.mark.parametrize("et", ["trafo", "trafo3w"])
def test_a_tap_step_that_the_characteristic_lacks(et):
    with pytest.raises(InputError, match=f"{et} 1 is at a tap_pos that net.trafo_characteristic_table lacks"):
        run_drcc_opf(tabled_transformers(et, [0, 2]), None)


def test_renumbered_plants_make_results_stale():
    net, samples = fresh(), pp_drcc.networks.synthetic_errors(200)
    net.sgen["p_mw"] = 30.0
    run_drcc_opf(net, pp_drcc.ForecastErrors.from_samples(samples), ambiguity=pp_drcc.Gaussian())
    toolbox.create_continuous_bus_index(net, start=100)
    assert pp_drcc.evaluate(net, samples.to_numpy()).joint_reliability > 0.5
    toolbox.reindex_elements(net, "sgen", [1, 0])
    with pytest.raises(InputError, match="stale"):
        pp_drcc.evaluate(net, samples.to_numpy())
