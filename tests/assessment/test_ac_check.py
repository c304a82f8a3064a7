import logging

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import PAPER_ERRORS, WIND, empty_net, fresh, replay
from pandapower.networks import example_multivoltage

import pp_drcc
from pp_drcc import ForecastErrors, InputError, check_ac

SAMPLES = pd.DataFrame({"wind_1": [0.0, -9, 12], "wind_0": [0.0, 4, 7]}, index=["calm", "b", "c"])


@pytest.fixture
def solved():
    net = fresh()
    net.sgen["p_mw"] *= 2
    net.sgen["scaling"], net.load["scaling"], net.gen["scaling"] = 0.5, 0.9, 0.7
    pp_drcc.run_drcc_opf(net, PAPER_ERRORS)
    return net


def test_it_matches_power_flows_set_up_by_hand(solved, caplog):
    before = pp.to_json(solved)
    with caplog.at_level(logging.WARNING):
        found = check_ac(solved, SAMPLES)
    assert not caplog.records and pp.to_json(solved) == before
    dc, ac, voltages = [], [], []
    for label, row in SAMPLES.iterrows():
        twin = replay(solved, dict(zip(WIND, [row.wind_0, row.wind_1], strict=True)))
        dc.append(twin.res_line.loading_percent.copy())
        twin.load["q_mvar"] *= 0.9
        pp.runpp(twin, numba=False)
        ac.append(twin.res_line.loading_percent.copy())
        voltages.append(twin.res_bus.vm_pu.copy())
        losses = twin.res_line.pl_mw.sum()
        assert found.samples.slack_extra_mw[label] == pytest.approx(losses, abs=1e-4)
    np.testing.assert_allclose(found.branches.dc_max_loading_percent, np.max(dc, axis=0), atol=1e-4)
    np.testing.assert_allclose(found.branches.ac_max_loading_percent, np.max(ac, axis=0), atol=1e-4)
    np.testing.assert_allclose(found.branches.ac_reliability, np.mean(np.array(ac) <= 100, axis=0))
    np.testing.assert_allclose(found.buses.min_vm_pu, np.min(voltages, axis=0), atol=1e-7)
    assert found.samples.ac_held.tolist() == [each.max() <= 100 for each in ac]
    within = [each.between(solved.bus.min_vm_pu, solved.bus.max_vm_pu).all() for each in voltages]
    assert found.samples.voltages_held.tolist() == within


def test_divergence_is_counted_and_spoils_no_other_sample(solved):
    found = check_ac(solved, [[0.0, 0.0], [0.0, -30_000.0], [0.0, 0.0]])
    assert found.samples.converged.tolist() == [True, False, True]
    assert found.samples.iloc[0].equals(found.samples.iloc[2])
    assert np.isnan(found.samples.min_vm_pu[1]) and not found.samples.ac_held[1]
    assert "1 did not converge" in repr(found)
    assert check_ac(solved, [[0.0, -30_000.0]]).branches.ac_reliability.isna().all()


@pytest.mark.parametrize("link", [(1, 3), (3, 1)])
def test_ac_equals_dc_on_stiff_lossless_islands_with_several_slacks_and_a_dcline(link):
    net = empty_net()
    pp.create_buses(net, 6, 380.0)
    for ends in [(0, 1), (1, 2), (3, 4)]:
        pp.create_line_from_parameters(net, *ends, 1.0, 0.0, 0.5, 0.0, 0.2, max_loading_percent=100.0)
    units = [("ext_grid", pp.create_ext_grid(net, bus)) for bus in (0, 2)]
    units += [("gen", pp.create_gen(net, bus, 0.0, slack=True)) for bus in (4, 3)]
    for (et, index), price in zip(units, [1, 1, 30, 30], strict=True):
        pp.create_poly_cost(net, index, et, price, cp2_eur_per_mw2=0.05)
    pp.create_loads(net, [1, 3, 4], [30.0, 60.0, 50.0], scaling=0.8)
    pp.create_dcline(net, *link, 5.0, 2.0, 0.5, 1.0, 1.0, max_p_mw=40.0)
    pp_drcc.run_drcc_opf(net, ForecastErrors.from_moments([0, 0], 4 * np.eye(2), [("load", 0), ("load", 2)]))
    assert abs(net.res_dcline.p_from_mw[0]) > 30

    found = check_ac(net, [[9.0, 7.0]])
    assert found.samples.slack_extra_mw[0] == pytest.approx(0, abs=1e-4)
    np.testing.assert_allclose(
        found.branches.ac_max_loading_percent, found.branches.dc_max_loading_percent, atol=1e-2
    )
    assert found.branches.dc_max_loading_percent.min() > 1
    assert found.buses.min_vm_pu.isna().tolist() == [False] * 5 + [True]


@pytest.mark.filterwarnings("ignore:.*without max_loading_percent")
def test_every_kind_of_branch_is_reported():
    net = fresh(example_multivoltage)
    pp.create_poly_cost(net, 0, "ext_grid", 1.0)
    net.gen["controllable"] = False
    pp_drcc.run_drcc_opf(net, ForecastErrors.from_moments([0.0], [[1.0]], [("sgen", 0)]))
    found = check_ac(net, [[0.0]]).branches.set_index(["et", "element"]).sort_index()
    np.testing.assert_allclose(found.dc_max_loading_percent["trafo3w"], net.res_trafo3w.loading_percent)
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    for et in ("line", "trafo", "trafo3w"):
        np.testing.assert_allclose(
            found.ac_max_loading_percent[et], net[f"res_{et}"].loading_percent, atol=1e-3
        )
    assert found.ac_max_loading_percent["impedance", 0] > 0


def test_many_samples_are_thinned_and_keep_their_labels(solved):
    found = check_ac(solved, SAMPLES, max_samples=2).samples
    assert len(found) == 2
    pd.testing.assert_frame_equal(found, check_ac(solved, SAMPLES.loc[found.index]).samples)


def test_an_unsolved_net_is_refused():
    with pytest.raises(InputError, match="no result"):
        check_ac(fresh(), SAMPLES)
