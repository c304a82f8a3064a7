"""A study's sums over time, against a net whose dispatch can be worked out by hand."""

import shutil

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import released

import pp_drcc

TIMES = pd.date_range("2024-06-01", periods=4, freq="15min")
WIND = {("sgen", "p_mw"): pd.DataFrame({"wind": [10.0, 30.0, 60.0, 70.0]}, index=TIMES)}
ERRORS = pp_drcc.ForecastErrors.from_moments([0], [[4.0]], ["wind"])
OPTIONS = {"ambiguity": pp_drcc.Moments(), "reserve_cost_factor": 0.1, "progress": False}


def farm():
    """Curtailable wind behind a line of 50 MW; a load of 100 MW and a slack at 20 per MW in front of it."""
    net = pp.create_empty_network()
    far, near = pp.create_buses(net, 2, 110.0, name=["far", "near"])
    amperes = 50 / (np.sqrt(3) * 110)
    pp.create_line_from_parameters(net, far, near, 1, 0.1, 1, 0, amperes, "tie", max_loading_percent=100)
    pp.create_poly_cost(net, pp.create_ext_grid(net, near), "ext_grid", 20)
    pp.create_load(net, near, 100)
    pp.create_sgen(net, far, 10, name="wind", controllable=True)
    return net


def test_totals_by_swept_value(tmp_path):
    realised = pd.DataFrame({"wind": [0, -5, 0, 7.0]}, index=TIMES)
    given = {"profiles": WIND, "realised": realised, "sweep": {"epsilon": [0.1, 0.2]}, "folder": tmp_path}
    study = pp_drcc.run_study(farm(), ERRORS, **given, **OPTIONS)
    for epsilon, margin, reliability in ((0.1, 6, 0.75), (0.2, 4, 0.5)):
        wind = 10 + 30 + 2 * (50 - margin)
        expected = {
            "solved_hours": 1,
            "unsolved_hours": 0,
            "energy_mwh": 100,
            "curtailed_mwh": (170 - wind) / 4,
            "reserve_up_mwh": margin,
            "total_cost": 20 * (400 - wind) / 4 + 2 * 2 * margin,
            "congested_hours": 0.5,
            "broken_hours": 0,
            "reliability": reliability,
        }
        assert study.totals().loc[epsilon, list(expected)].to_dict() == pytest.approx(expected)
    pd.testing.assert_frame_equal(pp_drcc.load_study(tmp_path).totals(), study.totals())
    for each in (study, pp_drcc.load_study(tmp_path)):
        names = [set(table["name"]) for table in (each.units, each.branches, each.buses)]
        assert names == [{"", "wind"}, {"tie"}, {"far", "near"}]


@pytest.mark.filterwarnings("ignore:.*cases")
def test_unsolved_hours_are_counted_apart():
    net = farm()
    net.ext_grid["max_p_mw"] = 80.0
    totals = pp_drcc.run_study(net, ERRORS, profiles=WIND, epsilon=0.1, **OPTIONS).totals()
    assert totals.loc["total", ["solved_hours", "unsolved_hours", "energy_mwh"]].tolist() == [0.75, 0.25, 75]


def test_a_step_that_the_times_do_not_tell_is_asked_for():
    numbered = {key: table.reset_index(drop=True) for key, table in WIND.items()}
    study = pp_drcc.run_study(farm(), ERRORS, profiles=numbered, **OPTIONS)
    with pytest.warns(UserWarning, match="each counts as one hour"):
        assert study.totals().energy_mwh.item() == pytest.approx(400)
    assert study.totals("30min").energy_mwh.item() == pytest.approx(200)


def test_a_study_of_the_release_has_totals_and_no_curtailment_made_up(tmp_path):
    study = pp_drcc.load_study(shutil.copytree(released.STORED / "box", tmp_path / "box"))
    totals = study.totals().loc["total"]
    assert totals.total_cost == pytest.approx(study.cases.total_cost.sum())
    assert totals.solved_hours == 2 and np.isnan(totals.curtailed_mwh)


@pytest.mark.filterwarnings("ignore:::simbench")
def test_simbench_profiles_serve_as_they_come():
    simbench = pytest.importorskip("simbench")
    net = simbench.get_simbench_net("1-LV-rural1--0-sw")
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    noon = {key: table.iloc[17_328:17_332] for key, table in year.items()}
    study = pp_drcc.run_study(net, None, profiles=noon, progress=False)
    assert study.totals().energy_mwh.item() == pytest.approx(noon["load", "p_mw"].to_numpy().sum() / 4)
    with pytest.raises(pp_drcc.InputError, match="get_absolute_values"):
        pp_drcc.run_study(net, None, profiles=net.profiles)
