"""Horizons one after another: their state, their failures, their folders, and what they refuse."""

import joblib
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from studies.coupled import column, feeder, history, persistent, planned, times, with_battery

import pp_drcc
from pp_drcc import InputError
from pp_drcc.core.horizon.choosing import Chooser
from pp_drcc.core.solvers.base import Deadline

UNIT = {"cp1": 20, "cp0": 100, "min_p_mw": 20, "committable": True, "initially_on": False}
SLOW = UNIT | {"start_up_cost": 300, "min_up_h": 4, "min_down_h": 3, "ramp_up_mw_per_h": 15}
LOAD = 60 + 35 * np.sin(np.arange(12))
PRICES = np.array([90.0, 5, 5, 5, 5, 90, 90, 90, 5, 90, 5, 5])


def test_minimum_times_ramps_and_energy_carry_into_the_next_horizon():
    net = with_battery(feeder(SLOW), efficiency=(0.9, 0.9), final_soc_percent=0.0)
    study = planned(net, LOAD, prices=PRICES, horizon="1h")
    on, p = column(study, "gen", "on")[:, 0], column(study, "gen", "p_mw")[:, 0]
    assert on.astype(int).tolist() == [1, 1, 1, 1, 0, 0, 0, 1, 1, 1, 1, 0]
    assert p[9] == pytest.approx(p[8] + 15)
    assert study.cases.start_up_cost.tolist() == [300, 0, 0, 0, 0, 0, 0, 300, 0, 0, 0, 0]
    np.testing.assert_allclose(column(study, "storage", "energy_mwh"), 0, atol=1e-6)
    assert column(study, "storage", "p_mw").sum() == pytest.approx(-18)


def test_looking_ahead_to_the_end_costs_what_one_horizon_does():
    net = with_battery(feeder(SLOW), efficiency=(0.9, 0.9), final_soc_percent=50.0)
    whole, myopic, rolled = (
        planned(net, LOAD, prices=PRICES, **each).cases.total_cost.sum()
        for each in ({}, {"horizon": "5h"}, {"horizon": "5h", "lookahead": "7h"})
    )
    assert rolled == pytest.approx(whole) and myopic > 1.01 * whole


def test_five_minute_steps_through_a_clock_change():
    index = pd.date_range("2024-10-27 01:30", periods=24, freq="5min", tz="Europe/Berlin")
    net = with_battery(feeder(UNIT | {"start_up_cost": 30, "min_up_h": 0.2}), mw=12, final_soc_percent=0.0)
    study = planned(net, np.full(24, 50.0), index=index, prices=[900] + [10] * 23, horizon="1h")
    assert column(study, "gen", "on")[:, 0].tolist() == [True] * 3 + [False] * 21
    assert study.cases.start_up_cost.sum() / 12 == pytest.approx(30)
    assert column(study, "storage", "energy_mwh")[11, 0] == pytest.approx(8)


def test_an_outage_overrules_minimum_times_and_a_store_keeps_its_energy_through_one():
    service = {(et, "in_service"): {0: [True, False, False, True, True, True]} for et in ("gen", "storage")}
    net = with_battery(feeder(SLOW), final_soc_percent=0.0, mw=5)
    study = planned(net, [50] * 6, profiles=service, horizon="1h", lookahead="1h")
    assert column(study, "gen", "on")[:, 0].tolist() == [True, False, False, False, True, True]
    np.testing.assert_allclose(
        column(study, "storage", "energy_mwh")[:, 0], [15, 15, 15, 10, 5, 0], atol=1e-6
    )


@pytest.mark.parametrize("gen", [UNIT, {"cp1": 20}])
def test_a_failed_horizon_names_the_time_and_the_limit_and_the_rest_go_on(gen):
    net, load = with_battery(feeder(gen, line_mw=50), mw=5, final_soc_percent=25.0), [50, 50, 50, 160, 50, 50]
    with pytest.warns(UserWarning, match="2 of 6 cases were not solved"):
        study = planned(net, load, horizon="2h", lookahead="2h")
    cases = study.cases
    assert cases.status.tolist() == ["solved"] * 2 + ["infeasible"] * 2 + ["solved"] * 2
    assert "at 2024-03-01 03:00:00, line 0 (forward) by 5 MW" in cases.reason.iloc[2]
    assert "without its look-ahead" in cases.warnings.iloc[0] and "has no plan" in cases.warnings.iloc[4]
    energy, p = column(study, "storage", "energy_mwh")[:, 0], column(study, "storage", "p_mw")[:, 0]
    assert energy[2] == pytest.approx(energy[1] + p[2])


@pytest.mark.parametrize(
    ("net", "load", "words"),
    [
        (
            lambda: feeder(UNIT, grid=(0, 10, 99)),
            [50, 130],
            r"01:00:00, (gen|ext_grid) 0 \(max_p_mw\) by 20 MW",
        ),
        (
            lambda: feeder({"cp1": 9, "ramp_up_mw_per_h": 10}, grid=(0, 0, 99)),
            [50, 80],
            r"01:00:00, gen 0 \(ramp_up_mw_per_h\) by 20 MW",
        ),
        (
            lambda: with_battery(feeder(), mw=5, final_soc_percent=100.0),
            [9, 9],
            r"storage 0 \(final energy\) by 10 MWh",
        ),
    ],
)
def test_the_limit_to_blame_is_named_and_can_be_made_soft(net, load, words):
    with pytest.warns(UserWarning, match=words):
        planned(net(), load)
    cases = planned(net(), load, soft_limit_penalty=500).cases
    assert cases.limits_held.tolist() == [True, False] and "Soft limits are broken" in cases.warnings.iloc[1]
    assert cases.penalty_cost.iloc[1] >= 500 * cases.shortfall_mw.iloc[1] > 0


def test_at_the_time_limit_a_checked_schedule_comes_with_its_gap_or_else_an_error(monkeypatch):
    net, near = feeder(SLOW, SLOW | {"cp1": 25}), Chooser.choose_near

    def then_out_of_time(chooser, *arguments, **keywords):
        values = near(chooser, *arguments, **keywords)
        object.__setattr__(chooser.settings.deadline, "began", Deadline().began - 99)
        return values

    with pytest.warns(UserWarning, match="no checked solution within time_limit"):
        assert (planned(net, LOAD, time_limit=1e-6).cases.status == "failed").all()
    best = planned(net, LOAD, prices=PRICES).cases.total_cost.sum()
    monkeypatch.setattr(Chooser, "choose_near", then_out_of_time)
    cases = planned(net, LOAD, prices=PRICES, time_limit=60).cases
    assert cases.limits_held.all() and cases.warnings.str.contains("time limit.*gap of").all()
    assert cases.total_cost.sum() * (1 - cases.mip_gap.iloc[0]) < best <= cases.total_cost.sum() + 1e-6


def assert_same(found, expected):
    for name in ("cases", "units", "buses"):
        tables = (getattr(each, name).drop(columns="seconds", errors="ignore") for each in (found, expected))
        pd.testing.assert_frame_equal(*tables, check_exact=True, check_freq=False)


def test_a_sweep_resumes_with_its_state_and_runs_in_parallel(tmp_path):
    forecast = pd.DataFrame({"wind": np.linspace(10, 40, 2000)}, times(2000) - pd.Timedelta("1988h"))
    errors = pp_drcc.AdaptiveErrors(forecast, forecast + persistent(2000, sd=1))
    net = with_battery(feeder(SLOW), efficiency=(0.9, 0.9))

    def run(**other):
        given = {"horizon": "4h", "lookahead": "2h", "sweep": {"epsilon": [0.05, 0.2]}, "mip_gap": 0.01}
        return planned(net, LOAD, errors, prices=PRICES, reserve_cost_factor=0.1, **given | other)

    whole = run(folder=tmp_path)
    assert (whole.cases.status == "solved").all()
    first = (tmp_path / "chunk-000000.npz").stat().st_mtime_ns
    for number in (1, 5):
        (tmp_path / f"chunk-00000{number}.npz").unlink()
    with joblib.parallel_config(backend="threading", n_jobs=2):
        assert_same(run(folder=tmp_path), whole)
    assert (tmp_path / "chunk-000000.npz").stat().st_mtime_ns == first
    assert_same(pp_drcc.load_study(tmp_path), whole)
    for name, value in {"horizon": "3h", "lookahead": None, "mip_gap": 0.02}.items():
        with pytest.raises(InputError, match=f"differs in: {name}\\."):
            run(folder=tmp_path, **{name: value})


@pytest.mark.parametrize(
    ("et", "name", "value", "message"),
    [
        ("storage", "soc_percent", 120, "storage 0 has a soc_percent of 120.*from 0 to 100"),
        ("storage", "min_e_mwh", 30, "storage 0 has a soc_percent of 50.*from 75 to 100"),
        ("storage", "soc_percent", np.nan, "storage 0 has no soc_percent"),
        ("storage", "final_soc_percent", -5, "storage 0 has a final_soc_percent of -5"),
        ("storage", "max_e_mwh", np.nan, "storage 0 has no max_e_mwh"),
        ("storage", "charge_efficiency", 90, "storage 0 has a charge_efficiency of 90.*write 0.9"),
        ("storage", "discharge_efficiency", 0, "storage 0 has a discharge_efficiency of 0"),
        ("gen", "ramp_down_mw_per_h", -1, "gen 0 has a negative ramp_down_mw_per_h"),
        ("gen", "min_up_h", "long", "gen 0 has text in min_up_h"),
        ("gen", "start_up_cost", np.inf, "gen 0 has an infinite start_up_cost"),
        ("gen", "max_p_mw", np.nan, "gen 0 is committable but has no max_p_mw"),
        (
            "load",
            "ramp_down_mw_per_h",
            5,
            "load 0 must move by 10 MW at 2024-03-01 01:00:00.*Raise that to 10",
        ),
    ],
)
def test_impossible_columns_are_refused_with_a_horizon_and_ignored_without(et, name, value, message):
    net = with_battery(feeder(UNIT))
    net[et][name] = value
    with pytest.raises(InputError, match=message):
        planned(net, [50, 60])
    with pytest.warns(UserWarning, match=message):
        planned(net, [50, 60], change=lambda net: None)
    plain = planned(net, [50, 60], horizon=None)
    assert (plain.cases.status == "solved").all() and "on" not in plain.units


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"index": times(5).delete(2)}, "03:00:00 comes 120 min after"),
        ({"index": times(4)[::-1]}, "sort_index"),
        ({"index": pd.RangeIndex(4)}, "indexed by time"),
        ({"horizon": 24}, 'such as "24h"'),
        ({"horizon": "24"}, 'such as "24h"'),
        ({"horizon": "90min"}, "multiple of the profiles' step of 60 min"),
        ({"lookahead": "-1h"}, "lookahead must be a length of time"),
        ({"horizon": None, "lookahead": "1h"}, "needs a horizon"),
        ({"mip_gap": 1}, "write 0.01"),
        ({"joint": True}, "Leave out joint or horizon"),
        ({"solver": "CLARABEL"}, "CLARABEL takes no integer variables"),
        ({"ac": True}, "Commitment is not available with ac=True"),
    ],
)
def test_impossible_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        planned(feeder(UNIT), [50] * 4, **arguments)


def test_storage_and_ramps_work_on_the_ac_network():
    pytest.importorskip("casadi")
    net = with_battery(feeder({"cp1": 20, "ramp_up_mw_per_h": 10}), mwh=20, efficiency=(0.9, 0.8))
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    for et in ("gen", "storage"):  # or the line would be made to burn what the battery may not
        net[et]["min_q_mvar"] = net[et]["max_q_mvar"] = 0.0
    given = {"prices": [-30.0, -30, 90, 90], "reserve_cost_factor": 0.1, "mip_gap": 0.2}
    load, errors = [50, 50, 90, 90], history(persistent(500, sd=1))
    ac, dc = (planned(net, load, errors, ac=each, **given) for each in (True, False))
    assert ac.cases.limits_held.all()
    assert ac.cases.total_cost.sum() == pytest.approx(dc.cases.total_cost.sum(), rel=0.05)
    p = column(ac, "storage", "p_mw")[:, 0]
    energy = 10 + np.cumsum(np.where(p > 0, 0.9 * p, p / 0.8))
    assert energy.max() == pytest.approx(20, abs=2) and energy.max() < 20 + 1e-5 and energy[-1] > 10 - 1e-5
    assert np.diff(column(ac, "gen", "p_mw")[:, 0]).max() < 10 + 1e-5
    net.load["p_mw"], net.gen["p_mw"], net.storage["p_mw"] = load[2], column(ac, "gen", "p_mw")[2], p[2]
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(column(ac, "ext_grid", "p_mw")[2, 0], abs=0.1)
