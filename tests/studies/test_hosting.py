import numpy as np
import pandapower as pp
import pytest
from helpers import empty_net, fresh, rate_line

import pp_drcc
from pp_drcc import ForecastErrors, InfeasibleError, InputError, hosting_capacity

PER_MW = ForecastErrors.from_moments([0.0], [[0.02**2]], ["new"])
MARGIN_PER_MW = 0.02 * np.sqrt(0.95 / 0.05)  # Cantelli's inequality
MOMENTS = {"ambiguity": pp_drcc.Moments(), "resolution_mw": 0.5}


def feeder(load_mw):
    """A line of 100 MW from the grid to a load."""
    net = empty_net()
    pp.create_buses(net, 2, 110.0)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 10.0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.1, 1.0, 0.0, 1.0, max_loading_percent=100.0)
    rate_line(net, 0, 100)
    pp.create_load(net, 1, load_mw)
    return net


def test_a_feeder_takes_its_load_and_rating_less_the_margin():
    net = feeder(30)
    before = pp.to_json(net)
    found = hosting_capacity(net, PER_MW, 1, forecast_pu=0.8, **MOMENTS)
    assert 0 <= 130 / (0.8 + MARGIN_PER_MW) - found.capacity_mw <= 0.5
    assert found.minimum_mw == 0
    assert found.limits[["et", "element", "limit"]].to_numpy().tolist() == [["line", 0, "backward"]]
    assert "stopped by line 0 (backward)" in repr(found)
    assert found.net.res_sgen.p_mw[0] == pytest.approx(0.8 * found.capacity_mw)
    assert pp.to_json(net) == before


def test_a_net_that_needs_the_plant_has_a_range():
    found = hosting_capacity(feeder(700), PER_MW, 1, **MOMENTS)
    assert 0 <= found.minimum_mw - 600 / (1 - MARGIN_PER_MW) <= 0.5
    assert 0 <= 800 / (1 + MARGIN_PER_MW) - found.capacity_mw <= 0.5


def test_where_no_size_fits_the_nearest_is_reported():
    with pytest.raises(InfeasibleError, match=r"No plant of up to 300 MW fits\. Nearest is 300") as caught:
        hosting_capacity(feeder(700), PER_MW, 1, max_mw=300, **MOMENTS | {"resolution_mw": 50})
    assert caught.value.conflicts.missing_mw.sum() == pytest.approx(300 + 300 * MARGIN_PER_MW)


def test_the_end_of_the_search_is_not_called_a_limit():
    found = hosting_capacity(feeder(30), None, 0, max_mw=150)
    assert found.capacity_mw == 150 and found.limits.empty and "raise max_mw" in repr(found)


def test_only_the_new_plants_errors_grow():
    samples = pp_drcc.networks.synthetic_errors(500, mean_mw=[0, 0, 0], std_mw=[3, 3, 0.1])
    samples = samples.rename(columns={"wind_2": "new"})
    options = {"ambiguity": pp_drcc.Unimodal("any")}
    found = hosting_capacity(fresh(), ForecastErrors.from_samples(samples), 25, resolution_mw=1, **options)

    def solve(size):
        net = fresh()
        pp.create_sgen(net, 25, size, name="new")
        return pp_drcc.run_drcc_opf(net, ForecastErrors.from_samples(samples * [1, 1, size]), **options)

    assert solve(found.capacity_mw).total_cost == pytest.approx(found.net.res_cost, rel=1e-6)
    with pytest.raises(InfeasibleError):
        solve(found.capacity_mw + 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bus": 7}, "index of net.bus"),
        ({"bus": 2, "errors": None}, "no connection to a slack"),
        ({"plant": "other"}, "none for the new plant"),
        ({"plant": "old", "errors": None}, "already has an element named"),
        ({"errors": ForecastErrors.from_moments([0.0], [[9.0]], ["new"])}, "per MW of size"),
        ({"soft_limit_penalty": 10}, "any size fits"),
        ({"epsilom": 0.1}, "Did you mean 'epsilon'"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    net = feeder(30)
    pp.create_bus(net, 110.0)
    net.load["name"] = "old"
    with pytest.raises(InputError, match=message):
        hosting_capacity(net, **{"errors": PER_MW, "bus": 1} | arguments)
