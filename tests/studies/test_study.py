import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import BOX, PAPER_ERRORS, WIND, fresh, line_ratings, replay, scaled

import pp_drcc
from pp_drcc import InputError, run_study

HOURS = pd.date_range("2024-03-31", periods=5, freq="h", tz="Europe/Berlin")
WIND_MW = pd.DataFrame({"wind_1": [68, 60, 50, 65, 55], "wind_0": [66.0, 50, 60, 40, 62]}, index=HOURS)
PROFILES = {("sgen", "p_mw"): WIND_MW}


def study(net=None, errors=PAPER_ERRORS, **arguments):
    return run_study(fresh() if net is None else net, errors, progress=False, **arguments)


def solved_at(hour, errors=PAPER_ERRORS, **options):
    net = fresh()
    net.sgen["p_mw"] = WIND_MW.loc[hour, ["wind_0", "wind_1"]].to_numpy()
    pp_drcc.run_drcc_opf(net, errors, **options)
    return net


def test_every_case_equals_a_solve_of_its_own():
    sets = {"moments": pp_drcc.Moments(), "box": BOX}
    found = study(profiles=PROFILES, sweep={"ambiguity": sets, "epsilon": [0.1, 0.2]}, chunk_size=3)
    assert found.cases.index.names == ["ambiguity", "epsilon", "time"]
    assert len(found.cases) == 20
    units, branches, buses = found.units.sort_index(), found.branches.sort_index(), found.buses.sort_index()
    for case in found.cases.index[::3]:
        net = solved_at(case[2], ambiguity=sets[case[0]], epsilon=case[1])
        assert found.cases.total_cost[case] == pytest.approx(net.res_cost, rel=1e-6)
        gens = units.loc[case].query("et == 'gen'").sort_values("element")
        np.testing.assert_allclose(gens.p_mw, net.res_gen.p_mw, atol=0.02)
        np.testing.assert_allclose(gens.reserve_up_mw, net.res_gen.reserve_up_mw, atol=0.02)
        np.testing.assert_allclose(
            branches.loc[case].sort_values("element").p_mw, net.res_line.p_from_mw, atol=0.02
        )
        np.testing.assert_allclose(buses.loc[case].sort_values("bus").lam_p, net.res_bus.lam_p, atol=0.02)
        assert found.cases.congested_branches[case] == (net.res_line.shadow_price > 1e-4).sum()


def test_changes_reach_neither_the_next_case_nor_the_users_net():
    def grow(net, mw):
        pp.create_load(net, 3, mw)
        net.load["p_mw"] *= 0.99

    net = fresh()
    pp_drcc.run_drcc_opf(net, PAPER_ERRORS)
    before = pp.to_json(net)
    found = study(net, profiles=PROFILES, sweep={"mw": [1, 4]}, change=grow)
    assert pp.to_json(net) == before
    supplied = found.units.groupby(["mw", "time"]).p_mw.sum()
    expected = 0.99 * (net.load.p_mw.sum() + supplied.index.get_level_values("mw"))
    np.testing.assert_allclose(supplied, expected)


def test_plant_scale_resizes_forecast_errors_mode_and_realised():
    realised = pd.DataFrame({"wind_0": [-30.0, 0, 0, 0, 0], "wind_1": 0.0}, index=HOURS)
    found = study(profiles=PROFILES, sweep={"plant_scale": [0.8]}, ambiguity=BOX, realised=realised)
    box = pp_drcc.Unimodal(pp_drcc.Box(0.8 * np.array([-3.02, -3.06]), 0.8 * np.array([-0.93, -0.39])))
    for hour in HOURS[[0, 4]]:
        net = fresh()
        net.sgen["p_mw"] = 0.8 * WIND_MW.loc[hour, ["wind_0", "wind_1"]].to_numpy()
        pp_drcc.run_drcc_opf(net, scaled(PAPER_ERRORS, 0.8), ambiguity=box)
        row = found.cases.loc[0.8, hour]
        assert row.total_cost == pytest.approx(net.res_cost, rel=1e-6)
        violation = pp_drcc.evaluate(net, 0.8 * realised).violation_mw[hour]
        assert row.violation_mw == pytest.approx(violation, abs=0.02)
    assert found.cases.reliability.tolist() == [0, 1, 1, 1, 1]


def test_failures_are_recorded_and_the_rest_go_on():
    def load(net, factor):
        net.load["p_mw"] *= 1 / factor

    with pytest.warns(UserWarning, match="2 of 3 cases were not solved") as caught:
        found = study(sweep={"factor": [0, 0.2, 1]}, change=load)
    assert len(caught) == 1
    assert found.cases.status.tolist() == ["failed", "infeasible", "solved"]
    assert found.cases.reason[0].startswith("ZeroDivisionError")
    assert "even without uncertainty" in found.cases.reason[0.2]
    assert found.cases.total_cost.isna().tolist() == [True, True, False]
    assert set(found.units.index) == {1}


def test_a_study_in_which_all_fails_has_empty_tables():
    with pytest.warns(UserWarning, match="For 5%, write 0.05"):
        found = study(sweep={"epsilon": [5]})
    assert found.units.empty and found.buses.empty and "lam_p" in found.buses
    assert "1 failed" in repr(found)


def test_a_change_that_returns_a_copy_is_not_ignored():
    with pytest.warns(UserWarning, match="returned another net"):
        study(sweep={"epsilon": [0.1]}, change=lambda net: copy.deepcopy(net))


def test_warnings_are_recorded_for_every_case_that_they_concern():
    def note(net):
        warnings.warn("<b>mind</b>", stacklevel=1)

    rng = np.random.default_rng(0)
    two_peaks = rng.normal(size=(600, 2)) / 4 + rng.choice([-2, 2], size=(600, 1))
    errors = pp_drcc.ForecastErrors.from_samples(two_peaks, WIND)
    found = study(errors=errors, profiles=PROFILES, change=note, chunk_size=2)
    assert found.cases.warnings.str.contains("<b>mind</b>").all()
    assert found.cases.warnings.str.contains("more than one peak").all()


def test_a_mode_region_is_estimated_once_though_chunks_bring_copies(monkeypatch):
    from pp_drcc.uncertainty.sets import unimodal

    calls, estimate = [], unimodal.estimate_mode_region
    monkeypatch.setattr(unimodal, "estimate_mode_region", lambda errors: calls.append(1) or estimate(errors))
    samples = pp_drcc.networks.synthetic_errors(500, seed=71)
    copies = {name: pp_drcc.ForecastErrors.from_samples(samples) for name in "abc"}
    assert (study(errors=None, sweep={"errors": copies}).cases.status == "solved").all()
    assert len(calls) == 1


@pytest.mark.parametrize("options", [{}, {"contingencies": {"line": [2, 5]}, "soft_limit_penalty": 500}])
def test_realised_violations_match_evaluate(options):
    realised = pd.DataFrame({"wind_1": [0.0, 40, -45, 3, 25], "wind_0": [0.0, -40, -5, -4, 25]}, index=HOURS)
    found = study(profiles=PROFILES, realised=realised.iloc[::-1], chunk_size=1, **options).cases
    for hour in HOURS:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Soft limits")
            net = solved_at(hour, **options)
        expected = pp_drcc.evaluate(net, realised).violation_mw[hour]
        assert found.violation_mw[hour] == pytest.approx(expected, abs=1e-6)
        assert found.reliability[hour] == (expected == 0)
    assert found.violation_mw.max() > 5


def test_the_violated_limit_is_the_one_that_rundcpp_overloads():
    hour = HOURS[0]
    found = study(profiles={("sgen", "p_mw"): WIND_MW[:1]}, realised=[[45.0, -45.0]]).cases
    net = solved_at(hour)
    excess = replay(net, dict(zip(WIND, [45, -45], strict=True))).res_line.p_from_mw.abs() - line_ratings(net)
    assert found.violation_mw[hour] == pytest.approx(excess.max(), abs=1e-5)
    assert found.violated_limit[hour].startswith(f"line {excess.idxmax()} ")


def test_without_profiles_all_realised_samples_meet_every_case():
    samples = pp_drcc.networks.synthetic_errors(400)
    found = study(sweep={"epsilon": [0.3]}, realised=samples[["wind_1", "wind_0"]])
    net = fresh()
    pp_drcc.run_drcc_opf(net, PAPER_ERRORS, epsilon=0.3)
    assert found.cases.reliability[0.3] == pp_drcc.evaluate(net, samples).joint_reliability < 1


def test_a_profile_can_switch_some_units_off():
    found = study(errors=None, profiles={("gen", "in_service"): pd.DataFrame({3: [True, False, True]})})
    output = found.units.query("et == 'gen' and element == 3").p_mw
    assert output[1] == 0 and output[0] == pytest.approx(output[2], abs=1e-3) and output[0] > 1


def test_the_progress_bar_counts_cases(capsys):
    run_study(fresh(), None, sweep={"epsilon": [0.1, 0.2]})
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give profiles, a sweep or both"),
        ({"sweep": {"epsilom": [0.1]}}, "Did you mean 'epsilon'"),
        ({"sweep": {"epsilon": 0.1}}, "must be a list"),
        ({"sweep": {"epsilon": []}}, "is empty"),
        ({"sweep": {"epsilon": [0.1, 0.1]}}, "repeats 0.1"),
        ({"sweep": {"epsilon": [0.1]}, "epsilon": 0.2}, "both in sweep and as a keyword"),
        ({"sweep": {"errors": {"a": PAPER_ERRORS}}}, "Pass None as the argument"),
        ({"sweep": {"ambiguity": [BOX]}}, "Label the values in a dict"),
        ({"sweep": {"mw": [1]}, "change": lambda net, size: None}, r"function of \(net, mw\)"),
        ({"profiles": PROFILES, "epsilom": 0.1}, "no keyword 'epsilom'"),
        ({"profiles": WIND_MW}, "must be a dict"),
        ({"profiles": {("sgens", "p_mw"): WIND_MW}}, "Did you mean 'sgen'"),
        ({"profiles": {("sgen", "p_MW"): WIND_MW}}, "Did you mean 'p_mw'"),
        ({"profiles": {("load", "p_mw"): WIND_MW}}, "'wind_1', which fits 0 rows"),
        ({"profiles": {("sgen", "p_mw"): WIND_MW.set_axis(["wind_0", 0], axis=1)}}, "two columns for sgen 0"),
        ({"profiles": {("sgen", "p_mw"): WIND_MW.replace(50, np.nan)}}, "gap at 2024-03-31 01:00"),
        ({"profiles": {("sgen", "p_mw"): WIND_MW.iloc[[0, 0]]}}, "repeats 2024-03-31"),
        ({"profiles": {("sgen", "p_mw"): WIND_MW.astype(str)}}, "must hold numbers"),
        ({"profiles": PROFILES | {("sgen", "scaling"): WIND_MW[1:]}}, "other times"),
        ({"profiles": PROFILES, "realised": WIND_MW[1:]}, "no row for 2024-03-31 00:00"),
        ({"profiles": PROFILES, "realised": WIND_MW.tz_localize(None)}, "time zone"),
        ({"profiles": PROFILES, "realised": np.zeros((4, 2))}, "has 4 rows"),
        ({"profiles": PROFILES, "realised": WIND_MW[["wind_0"]]}, "realised ones on sgen 0"),
        ({"profiles": PROFILES, "realised": PAPER_ERRORS}, "needs samples"),
        ({"profiles": PROFILES, "realised": WIND_MW, "errors": None}, "no policy"),
        ({"profiles": PROFILES, "errors": WIND_MW.to_numpy()}, "not ndarray"),
        ({"profiles": PROFILES, "n_jobs": 0}, "n_jobs"),
        ({"profiles": PROFILES, "chunk_size": 0}, "chunk_size"),
    ],
)
def test_bad_input_is_refused_before_any_case_runs(arguments, message):
    with pytest.raises(InputError, match=message):
        study(**arguments)


def test_a_realised_series_is_matched_by_its_name():
    net = pp_drcc.networks.case30_wind()
    errors, sweep = pp_drcc.ForecastErrors.from_moments([0], [[1]], ["wind_0"]), {"epsilon": [0.05]}
    for name in ("wind_0", None):
        realised = pd.Series([0.0, 9.0], name=name)
        found = pp_drcc.run_study(net, errors, sweep=sweep, realised=realised, progress=False)
        assert found.cases.reliability.tolist() == [0.5]
    with pytest.raises(pp_drcc.InputError, match="Give the same"):
        pp_drcc.run_study(net, errors, sweep=sweep, realised=realised.rename("wind_1"), progress=False)
