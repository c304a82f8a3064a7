"""Physical bounds and capped plants, in solves and replays."""

import ac_helpers
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import PAPER_ERRORS, WIND, empty_net, fresh, rate_line, replay

import pp_drcc
from pp_drcc import (
    ForecastErrors,
    Gaussian,
    InputError,
    Moments,
    Unimodal,
    Wasserstein,
    evaluate,
    run_drcc_opf,
)
from pp_drcc.adapter.plant_limits import capped_samples

SAMPLES = pp_drcc.networks.synthetic_errors(2000, mean_mw=(0, 0), skewness=0).to_numpy()
ERRORS = ForecastErrors.from_samples(SAMPLES, WIND)
CAPPED = ForecastErrors.from_samples(SAMPLES.clip(max=0), WIND)


def capped_net():
    net = fresh()
    net.sgen["capped"] = True
    return net


def feeder(rating_mw, **plant):
    """Plant 0 is alone at the end of line 0. Plant 1 is at the slack, with the load."""
    net = empty_net()
    near, far = pp.create_buses(net, 2, 110.0)
    pp.create_line_from_parameters(net, far, near, 1, 0.1, 0.4, 0, 1, max_loading_percent=100.0)
    rate_line(net, 0, rating_mw)
    pp.create_poly_cost(net, pp.create_ext_grid(net, near), "ext_grid", 10.0)
    pp.create_load(net, near, 100.0)
    pp.create_sgen(net, far, 30.0, **plant)
    pp.create_sgen(net, near, 10.0, controllable=False)
    return net


def test_only_a_capped_sgen_loses_its_surplus():
    net, samples = fresh(), np.array([[2.0, 3.0, 4.0], [-2.0, -3.0, -4.0]])
    net.sgen.loc[1, "capped"] = True
    assert capped_samples(net, [*WIND, ("load", 1)], samples).tolist() == [[2, 0, 4], [-2, -3, -4]]
    net.load["capped"] = True
    with pytest.raises(InputError, match="only an sgen"):
        capped_samples(net, [*WIND, ("load", 1)], samples)


@pytest.mark.parametrize("ambiguity", [Moments(), Unimodal(), Wasserstein(0.1)], ids=type)
def test_a_reserve_is_the_smaller_of_margin_and_bound(ambiguity):
    net = feeder(1000)
    net.sgen["p_mw"], net.sgen["sn_mva"] = [3.0, 2.0], [50.0, np.nan]
    free = run_drcc_opf(net, ERRORS, ambiguity=ambiguity)
    bounded = run_drcc_opf(net, ERRORS, ambiguity=ambiguity, physical_bounds=True)
    assert (bounded.reserve_up_mw, bounded.reserve_down_mw) == pytest.approx((5, free.reserve_down_mw))
    assert "exceeds the 5.00 MW that the plants could lose" in repr(free) and "lose" not in repr(bounded)
    assert bounded.risks.set_index("limit").risk["reserve_up_mw"] == 0

    net.sgen["p_mw"], net.sgen["sn_mva"], net.sgen["scaling"] = [98.0, 48.0], 50.0, [0.5, 1]
    bounded = run_drcc_opf(net, ERRORS, ambiguity=ambiguity, physical_bounds=True)
    assert (bounded.reserve_up_mw, bounded.reserve_down_mw) == pytest.approx((free.reserve_up_mw, 3))


def test_a_load_cannot_turn_negative_but_can_grow():
    net, errors = feeder(1000), ForecastErrors.from_moments([0], [[100**2]], [("load", 0)])
    net.load["sn_mva"] = 101.0
    summary = run_drcc_opf(net, errors, ambiguity=Moments(), physical_bounds=True)
    assert (summary.reserve_up_mw, summary.reserve_down_mw) == pytest.approx((100 * np.sqrt(19), 100))


def test_bounds_that_are_far_change_nothing():
    net = fresh()
    net.sgen["sn_mva"] = 200.0
    assert run_drcc_opf(net, ERRORS, physical_bounds=True).total_cost == pytest.approx(
        run_drcc_opf(net, ERRORS).total_cost, rel=1e-7
    )
    net.sgen.loc[1, "sn_mva"] = 60.0
    with pytest.raises(InputError, match="sgen 1 has a forecast above its sn_mva"):
        run_drcc_opf(net, ERRORS, physical_bounds=True)
    with pytest.raises(InputError, match="physical_bounds must be True or False"):
        run_drcc_opf(net, ERRORS, physical_bounds="no")


def test_a_line_needs_no_room_beyond_its_plant():
    net = feeder(32, sn_mva=32.0)
    errors = ForecastErrors.from_samples(SAMPLES.clip(max=[2, 99]), WIND)
    with pytest.raises(pp_drcc.InfeasibleError):
        run_drcc_opf(net, errors)
    run_drcc_opf(net, errors, physical_bounds=True)
    assert net.res_line.loading_with_margin_percent[0] == pytest.approx(100)


@pytest.mark.parametrize(
    "options", [{}, {"ambiguity": Gaussian()}, {"ambiguity": Wasserstein(0.05)}, {"joint": True}]
)
def test_capped_plants_need_no_down_reserve(options):
    net = capped_net()
    capped, clipped = run_drcc_opf(net, ERRORS, **options), run_drcc_opf(fresh(), CAPPED, **options)
    assert capped.reserve_down_mw == 0 and capped.total_cost < clipped.total_cost
    if "joint" not in options:
        assert capped.reserve_up_mw == pytest.approx(clipped.reserve_up_mw)
    if "ambiguity" not in options:
        assert evaluate(net, SAMPLES).constraints.reliability.min() >= 0.95


def test_replays_cap_and_count_the_spill():
    net = capped_net()
    net.sgen.loc[0, "capped"] = False
    run_drcc_opf(net, ERRORS, ambiguity=Gaussian(), epsilon=0.3)
    samples = pd.DataFrame(SAMPLES[:20, ::-1] * 2, columns=["wind_1", "wind_0"])
    found = evaluate(pp.from_json_string(pp.to_json(net)), samples)
    assert found.spilled_mw.tolist() == samples.wind_1.clip(lower=0).tolist() and "spill" in repr(found)
    met = np.column_stack([samples.wind_0, samples.wind_1.clip(upper=0)])
    loading = np.array(
        [replay(net, dict(zip(WIND, each, strict=True))).res_line.loading_percent for each in met]
    )
    lines = found.constraints[found.constraints.et == "line"]
    broken = (1 - lines.reliability).groupby(lines.element).sum()
    assert broken.to_numpy() == pytest.approx((loading > 100 + 1e-4).mean(axis=0)) and broken.any()

    net.sgen["capped"] = False
    with pytest.raises(InputError, match="capped has changed"):
        evaluate(net, samples)


def test_a_curtailed_capped_plant_fills_its_line_and_no_more():
    """Its errors are mostly losses, but it may well deliver all of its set-point."""
    net = feeder(20, controllable=True, min_p_mw=0.0, capped=True)
    run_drcc_opf(net, ForecastErrors.from_samples(SAMPLES - [8, 0], WIND), ambiguity=Gaussian(), epsilon=0.2)
    assert net.res_sgen.p_mw[0] == pytest.approx(20)


def test_caps_need_samples():
    with pytest.raises(InputError, match=r"sgen 0, 1 is capped, which needs samples"):
        run_drcc_opf(capped_net(), PAPER_ERRORS)


def test_a_study_caps_before_it_fits_and_scales():
    net, wind = capped_net(), pd.DataFrame([[66.8, 68.1]] * 2)
    cases = pp_drcc.run_study(
        net,
        ERRORS,
        profiles={("sgen", "p_mw"): wind},
        sweep={"plant_scale": [1, 0.9]},
        realised=np.array([[90.0, -1.0], [-60.0, 2.0]]),
        progress=False,
    ).cases
    alone = run_drcc_opf(net, ERRORS)
    assert cases.total_cost[1].tolist() == pytest.approx([alone.total_cost] * 2)
    assert cases.reserve_up_mw[0.9].tolist() == pytest.approx([0.9 * alone.reserve_up_mw] * 2)
    assert cases.reliability.tolist() == [1, 0, 1, 0] and not cases.reserve_down_mw.any()
    assert cases.spilled_mw.tolist() == pytest.approx([90, 2, 81, 1.8])


@pytest.mark.parametrize("is_capped", [True, False])
def test_voltages_need_no_room_for_a_surplus_that_cannot_come(is_capped):
    pytest.importorskip("casadi")
    net, samples = ac_helpers.feeder(), ac_helpers.feeder_samples(1000)
    if not is_capped:
        net.sgen["sn_mva"], samples = net.sgen.p_mw, samples.clip(upper=0)
    errors = ForecastErrors.from_samples(samples)
    plain = ac_helpers.solve(net, errors).total_cost
    net.sgen["capped"] = is_capped
    assert ac_helpers.solve(net, errors, physical_bounds=not is_capped).total_cost < plain - 10
    assert ac_helpers.replayed(net).res_bus.vm_pu.max() == pytest.approx(1.05, abs=2e-4)
    assert pp_drcc.check_ac(net, samples, max_samples=100).samples.voltages_held.mean() >= 0.95
