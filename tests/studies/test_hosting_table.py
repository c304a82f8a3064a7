"""The hosting capacity of many buses."""

import numpy as np
import pandapower as pp
import pytest

import pp_drcc

ERRORS = pp_drcc.ForecastErrors.from_moments([0], [[0.01]], ["new"])
OPTIONS = {"ambiguity": pp_drcc.Moments(), "epsilon": 0.2}


def feeder():
    """Lines of 60 and 24 MW from the slack to buses 1 and 2. Bus 3 has no supply."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 110.0)
    pp.create_ext_grid(net, 0)
    for bus, mw in ((1, 60), (2, 24)):
        amperes = mw / (np.sqrt(3) * 110)
        pp.create_line_from_parameters(net, bus - 1, bus, 1, 0.1, 1, 0, amperes, max_loading_percent=100)
    return net


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_each_bus_gets_its_capacity_and_the_limit_that_stops_it(n_jobs):
    net = feeder()
    table = pp_drcc.hosting_capacities(net, ERRORS, [2, 1], n_jobs=n_jobs, **OPTIONS)
    assert table.capacity_mw.to_dict() == pytest.approx({2: 24 / 1.2, 1: 60 / 1.2}, abs=0.11)
    assert table[["et", "element", "limit"]].values.tolist() == [["line", i, "backward"] for i in (1, 0)]
    assert net.sgen.empty and net.res_bus.empty


def test_a_bus_without_a_limit_or_without_supply_says_so():
    with pytest.warns(UserWarning, match="No limit stops a plant at bus 0|found for bus 3") as caught:
        table = pp_drcc.hosting_capacities(feeder(), ERRORS, [0, 2, 3], **OPTIONS)
    assert len(caught) == 2 and table.status.tolist() == ["unlimited", "limited", "failed"]
    assert np.isnan(table.capacity_mw[3]) and "no connection to a slack" in table.reason[3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"buses": [1, 1]}, "repeats 1"), ({"buses": []}, "empty"), ({"epsilon": 5}, "write 0.05")],
)
def test_bad_input(arguments, message):
    with pytest.raises(pp_drcc.InputError, match=message):
        pp_drcc.hosting_capacities(feeder(), ERRORS, **{"buses": [1, 2]} | arguments)
