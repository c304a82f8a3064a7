"""Every derivative of the AC model, against finite differences."""

import numpy as np
import pytest
from ac_helpers import mixed, replayed, solve
from scipy import sparse

from pp_drcc.core.limits import Limits
from pp_drcc.core.network.ac.problem import network_of
from pp_drcc.core.solvers import ipopt
from pp_drcc.core.solvers.smooth import SmoothProgram

pytestmark = pytest.mark.filterwarnings("ignore:.*without supply", "ignore:Soft limits")


def dense(pattern, values):
    return sparse.coo_array((values, (pattern.rows, pattern.columns)), shape=pattern.shape).toarray()


@pytest.mark.parametrize("flow_limit", ["current", "apparent_power"])
def test_the_programs_jacobian_and_hessian(monkeypatch, flow_limit):
    programs = []
    monkeypatch.setattr(ipopt, "SmoothProgram", lambda each: programs.append(each) or SmoothProgram(each))
    net, errors = mixed(3)
    net.line["max_i_ka"] *= 0.3
    net.load.loc[net.load.bus == net.sgen.bus.iloc[0], net.load.filter(like="const_").columns] = 30.0
    net.sgen["in_service"] = True
    solve(net, errors, soft_limit_penalty=100.0, flow_limit=flow_limit)
    assert net.res_line.shadow_price.max() > 1

    smooth, rng = SmoothProgram(programs[-1]), np.random.default_rng(0)
    x = programs[-1].start + rng.normal(0, 0.02, programs[-1].n_columns)
    step, weights = 1e-6 * rng.normal(size=len(x)), rng.normal(size=len(smooth.rows))

    def gradient(at):
        return 0.7 * smooth.gradient(at) + weights @ dense(smooth.jacobian_pattern, smooth.jacobian(at))

    moved = (smooth.row_values(x + step) - smooth.row_values(x - step)) / 2
    np.testing.assert_allclose(dense(smooth.jacobian_pattern, smooth.jacobian(x)) @ step, moved, 1e-5, 1e-11)
    upper = dense(smooth.hessian_pattern, smooth.hessian(x, np.array([0.7]), weights))
    turned = (gradient(x + step) - gradient(x - step)) / 2
    np.testing.assert_allclose((upper + np.triu(upper, 1).T) @ step, turned, 1e-5, 1e-9)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_rows_of_the_errors_are_runpps_slopes(seed):
    net, errors = mixed(seed)
    summary = solve(net, errors, soft_limit_penalty=1e3)
    model, monitor = summary._model, summary._solution.monitor
    network, node = network_of(monitor.system), model.topology.bus_node
    kinds, rows = network.quantities, monitor.system.error_rows(monitor.beta, slice(None))
    for element, row in zip(model.uncertain, rows.T, strict=True):
        more, less = (replayed(net, {element: mw}) for mw in (0.01, -0.01))
        slope = (more.res_bus.vm_pu - less.res_bus.vm_pu).to_numpy() / 0.02
        np.testing.assert_allclose(row[node[node >= 0]] / 100, slope[node >= 0], atol=1e-8)
        slacks = model.units.element[network.ac.slack]
        slope = (more.res_ext_grid.p_mw - less.res_ext_grid.p_mw)[slacks] / 0.02
        np.testing.assert_allclose(row[kinds.output], slope, atol=1e-6)
        lines = np.flatnonzero(model.branches.et == "line")
        flows = [
            each.res_line.eval("(p_from_mw + 1j * q_from_mvar) / vm_from_pu", engine="python")
            for each in (more, less)
        ]
        slope = (flows[0] - flows[1])[model.branches.element[lines]].to_numpy() / 0.02
        along = (slope * network.direction[0, lines].conj()).real
        np.testing.assert_allclose(row[kinds.flow[0, lines]], along, atol=1e-6)

    some = Limits.intact(monitor.system).quantity[::7]
    factors = network.factors(some[:, None], np.ones((len(some), 1)), monitor.system.units.bus)
    np.testing.assert_allclose(factors, network.bus_factors(monitor.system.units.bus)[some], atol=1e-9)
