"""The paper's two 30-bus cases against an independent implementation, and against each other."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import BOX, PAPER_ERRORS, WIND, flows, fresh, line_ratings, replay, scaled

import pp_drcc
from pp_drcc import Box, Ellipsoid, ForecastErrors, Gaussian, Moments, Unimodal, run_drcc_opf

SETS = {
    "moments": Moments(),
    "gaussian": Gaussian(),
    "fixed_low": Unimodal([-4.44, -4.45]),
    "fixed_high": Unimodal([0.19, 0.24]),
    "box_xi1": Unimodal(Box([-4.44, -4.45], [0.10, 0.24])),
    "box_xi4": BOX,
    "box_xi4_alpha2": Unimodal(BOX.mode, alpha=2),
    "ellipsoid": Unimodal(Ellipsoid([-1.5, -1.5], [[1, 0.25], [0.25, 0.5]])),
    "mean": Unimodal("mean"),
    "any": Unimodal("any"),
}
# Total cost, up reserve and down reserve.
REFERENCE = {
    ("case30_wind", "moments"): (1299.591, 38.8, 26.9),
    ("case30_wind", "gaussian"): (671.805, 18.346, 6.446),
    ("case30_wind", "fixed_low"): (870.79, 25.555, 15.214),
    ("case30_wind", "fixed_high"): (811.23, 26.346, 11.162),
    ("case30_wind", "box_xi1"): (893.061, 27.117, 15.217),
    ("case30_wind", "box_xi4"): (887.172, 27.117, 14.889),
    ("case30_wind", "box_xi4_alpha2"): (942.24, 28.605, 16.694),
    ("case30_wind", "ellipsoid"): (877.214, 27.117, 14.332),
    ("case30_wind", "mean"): (881.114, 26.755, 14.855),
    ("case30_wind", "any"): (893.062, 27.117, 15.217),
    ("case_ieee30_wind", "moments"): (23504.397, 38.8, 26.9),
    ("case_ieee30_wind", "gaussian"): (15305.826, 18.346, 6.446),
    ("case_ieee30_wind", "fixed_low"): (18508.533, 25.555, 15.214),
    ("case_ieee30_wind", "fixed_high"): (17855.279, 26.346, 11.162),
    ("case_ieee30_wind", "box_xi1"): (18821.794, 27.117, 15.217),
    ("case_ieee30_wind", "box_xi4"): (18756.102, 27.117, 14.889),
    ("case_ieee30_wind", "box_xi4_alpha2"): (19416.017, 28.605, 16.694),
    ("case_ieee30_wind", "ellipsoid"): (18644.635, 27.117, 14.332),
    ("case_ieee30_wind", "mean"): (18676.562, 26.755, 14.855),
    ("case_ieee30_wind", "any"): (18821.802, 27.117, 15.217),
}
METHODS = [
    (None, "auto"),
    ("CLARABEL", "soc"),
    ("CLARABEL", "linear"),
    ("HIGHS", "linear"),
    ("SCS", "soc"),
    ("SCS", "linear"),
]


@pytest.mark.parametrize(("solver", "cuts"), METHODS)
@pytest.mark.parametrize(("network", "ambiguity"), REFERENCE)
def test_reference_costs(network, ambiguity, solver, cuts):
    net = fresh(getattr(pp_drcc.networks, network))
    summary = run_drcc_opf(net, PAPER_ERRORS, ambiguity=SETS[ambiguity], solver=solver, cuts=cuts)
    cost, up, down = REFERENCE[network, ambiguity]
    assert net.res_cost == summary.total_cost == pytest.approx(cost, rel=1e-5)
    assert (summary.reserve_up_mw, summary.reserve_down_mw) == pytest.approx((up, down), abs=1e-3)


def test_nested_sets_cost_more():
    nested = [Unimodal([-2.0, -2.0]), BOX, SETS["box_xi1"], SETS["any"], Unimodal("any", alpha=3), Moments()]
    costs = [run_drcc_opf(fresh(), PAPER_ERRORS, ambiguity=each).total_cost for each in nested]
    assert np.all(np.diff(costs) > -1e-6)
    assert costs[0] < costs[1] < costs[2] < costs[4] < costs[5]


@pytest.mark.parametrize(
    "errors", [None, scaled(PAPER_ERRORS, 0), ForecastErrors.from_samples(np.zeros((90, 2)), WIND)]
)
def test_zero_uncertainty_is_rundcopp(errors):
    net, twin = fresh(), fresh()
    run_drcc_opf(net, errors)
    pp.rundcopp(twin)
    assert net.res_cost == pytest.approx(twin.res_cost, rel=1e-6)
    for table in ("res_bus", "res_line", "res_gen", "res_ext_grid", "res_load", "res_sgen", "res_shunt"):
        columns = [name for name in twin[table] if name != "q_mvar" and twin[table][name].notna().any()]
        pd.testing.assert_frame_equal(
            net[table][columns], twin[table][columns].astype(float), atol=2e-3, rtol=0
        )


def test_margins_are_those_of_replayed_flows():
    net = fresh()
    run_drcc_opf(net, PAPER_ERRORS, ambiguity=BOX)
    base = flows(replay(net))
    assert flows(net) == pytest.approx(base, abs=1e-6)
    rows = np.column_stack([flows(replay(net, {element: 1.0})) - base for element in WIND])
    forward, backward = BOX.margins(PAPER_ERRORS, rows, 0.05), BOX.margins(PAPER_ERRORS, -rows, 0.05)
    assert net.res_line.margin_forward_mw.to_numpy() == pytest.approx(forward, abs=1e-6)
    assert net.res_line.margin_backward_mw.to_numpy() == pytest.approx(backward, abs=1e-6)
    loading = 100 * np.maximum(base + forward, backward - base) / line_ratings(net).to_numpy()
    assert net.res_line.loading_with_margin_percent.to_numpy() == pytest.approx(loading, abs=1e-5)
    assert loading.max() == pytest.approx(100, abs=1e-5)


@pytest.mark.parametrize("cuts", ["soc", "linear"])
def test_a_box_beyond_assumption_1_costs_what_any_mode_does(cuts):
    huge = Unimodal(Box([-50, -50], [50, 50]))
    assert run_drcc_opf(fresh(), PAPER_ERRORS, ambiguity=huge, cuts=cuts).total_cost == pytest.approx(
        893.062, rel=1e-5
    )


@pytest.mark.parametrize("cuts", ["soc", "linear"])
def test_two_plants_with_one_series(cuts):
    series = pp_drcc.networks.synthetic_errors(2000)["wind_0"].to_numpy() * 0.7
    errors = ForecastErrors.from_samples(
        np.column_stack([series, series, np.full(2000, 0.1)]), [*WIND, ("load", 3)]
    )
    net = fresh()
    run_drcc_opf(net, errors, cuts=cuts)
    assert net.res_cost <= run_drcc_opf(fresh(), errors, ambiguity=SETS["any"]).total_cost + 1e-6
    assert pp_drcc.evaluate(net, errors).constraints.reliability.min() >= 0.95


def test_a_strong_bias_gives_no_negative_reserve():
    net = fresh()
    run_drcc_opf(net, ForecastErrors.from_moments([-5, -5], 0.01 * np.eye(2), WIND), ambiguity=Moments())
    assert net.res_drcc.reserve_up_mw[0] == pytest.approx(10 + np.sqrt(19 * 0.02))
    assert (net.res_gen.reserve_down_mw == 0).all()
    assert net.res_line[["margin_forward_mw", "margin_backward_mw"]].min().min() < 0


def test_an_error_on_a_load_is_more_consumption():
    as_load, as_sgen = fresh(), fresh()
    pp.create_sgen(as_sgen, as_sgen.load.bus[5], 0.0)
    run_drcc_opf(
        as_load, ForecastErrors.from_moments([2.0], [[4.0]], [("load", 5)]), ambiguity=Unimodal([1.0])
    )
    run_drcc_opf(
        as_sgen, ForecastErrors.from_moments([-2.0], [[4.0]], [("sgen", 2)]), ambiguity=Unimodal([-1.0])
    )
    assert as_load.res_cost == pytest.approx(as_sgen.res_cost)
    assert as_load.res_drcc.reserve_up_mw[0] > as_load.res_drcc.reserve_down_mw[0]


def test_german_wind_is_reliable_a_year_later(data):
    history = pd.read_csv(data / "smard_de_hourly.csv", index_col="time", parse_dates=True)
    errors = pd.DataFrame(
        {
            site: history[f"{site}_actual"] - history[f"{site}_forecast"]
            for site in ("wind_offshore", "wind_onshore")
        }
    )
    errors *= 4.351 / errors.loc["2023"].std()
    net = fresh()
    run_drcc_opf(net, ForecastErrors.from_samples(errors.loc["2023"], WIND))
    assert (
        pp_drcc.evaluate(net, ForecastErrors.from_samples(errors.loc["2024"], WIND)).joint_reliability >= 0.95
    )
