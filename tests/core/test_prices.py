"""Every price against finite differences of the optimal cost."""

import copy

import numpy as np
import pandapower as pp
import pytest
from helpers import BOX, PAPER_ERRORS, WIND, cost, fresh, line_ratings, rate_line, scaled

import pp_drcc
from pp_drcc import ForecastErrors, Moments, Unimodal, Wasserstein

STEP = 1e-3
SAMPLED = ForecastErrors.from_samples(pp_drcc.networks.synthetic_errors(300, std_mw=3).to_numpy(), WIND)
CASES = {
    "cones": {"ambiguity": BOX, "cuts": "soc"},
    "tangents": {"ambiguity": BOX, "cuts": "linear"},
    "highs": {"ambiguity": Moments(), "solver": "HIGHS"},
    "scs": {"ambiguity": Unimodal("any"), "solver": "SCS", "epsilon_unit": 0.02},
    "outages": {
        "ambiguity": Unimodal("any"),
        "contingencies": {"line": [5, 26]},
        "emergency_rating_factor": 1.1,
    },
    "samples": {"ambiguity": Wasserstein(0.05), "errors": SAMPLED},
}


@pytest.fixture(params=CASES)
def solved(request):
    net, options = fresh(), {"errors": PAPER_ERRORS, **CASES[request.param]}
    net.gen["max_reserve_up_mw"] = 18.0
    cost(net, **options)
    return net, options


def slope(net, options, change):
    costs = []
    for step in (STEP, -STEP):
        twin = copy.deepcopy(net)
        costs.append(cost(twin, **{**options, **(change(twin, step) or {})}))
    return pytest.approx((costs[0] - costs[1]) / (2 * STEP), rel=3e-3, abs=2e-3)


def test_nodal_prices(solved):
    net, options = solved
    for bus in (0, 7, 20, 21):
        assert net.res_bus.lam_p[bus] == slope(
            net, options, lambda n, mw, b=bus: pp.create_load(n, b, mw) and None
        )
    assert np.ptp(net.res_bus.lam_p) > 0.1
    assert (net.res_bus.lam_p_energy == net.res_bus.lam_p[0]).all()
    assert (net.res_bus.lam_p_energy + net.res_bus.lam_p_congestion).to_numpy() == pytest.approx(
        net.res_bus.lam_p
    )


def test_branch_shadow_prices(solved):
    net, options = solved
    binding = net.line.index[net.res_line.shadow_price > 0]
    assert len(binding)
    for line in [*binding, 3]:
        rating = line_ratings(net)[line]
        assert -net.res_line.shadow_price[line] == slope(
            net, options, lambda n, mw, i=line, r=rating: rate_line(n, i, r + mw)
        )


@pytest.mark.parametrize("way", ["up", "down"])
def test_reserve_prices(solved, way, monkeypatch):
    net, options = solved
    original = pp_drcc.core.problem.Problem.total_margins

    def need_more(_, mw):
        extra = mw * np.array([[way == "up"], [way == "down"]])
        monkeypatch.setattr(
            "pp_drcc.core.problem.Problem.total_margins", lambda *args: original(*args) + extra
        )

    assert net.res_drcc[f"reserve_{way}_price"][0] == slope(net, options, need_more)
    assert net.res_bus[f"lam_reserve_{way}"].to_numpy() == pytest.approx(
        net.res_drcc[f"reserve_{way}_price"][0]
    )


@pytest.mark.parametrize("cuts", ["soc", "linear"])
@pytest.mark.parametrize("plant", [0, 1])
def test_each_error_s_contribution(cuts, plant):
    net, options = fresh(), {"errors": PAPER_ERRORS, "ambiguity": BOX, "cuts": cuts}
    cost(net, **options)

    def rescale(_, step):
        factor = 1 + step * np.eye(2)[plant]
        box = pp_drcc.Box(BOX.mode.lower * factor, BOX.mode.upper * factor)
        return {"errors": scaled(PAPER_ERRORS, factor), "ambiguity": Unimodal(box)}

    assert net.res_drcc_error.uncertainty_cost[plant] == slope(net, options, rescale)
