"""The same DC-OPF without uncertainty in PyPSA, solved by HiGHS."""

import logging

import numpy as np
import pypsa

from pp_drcc.adapter.model import read_model

for name in ("pypsa", "linopy"):
    logging.getLogger(name).setLevel(logging.ERROR)


def as_pypsa(net):
    """For polynomial costs. Phase shifts are left out, so the cost may differ a little."""
    system, network = read_model(net, []).system, pypsa.Network()
    grid, units = system.network, system.units
    buses = np.arange(grid.n_buses).astype(str)
    network.add("Bus", buses)
    network.add("Load", buses, bus=buses, p_set=-system.fixed_injection)
    ends = {"bus0": buses[grid.start], "bus1": buses[grid.end]}
    network.add(
        "Line",
        np.arange(len(grid.start)).astype(str),
        **ends,
        x=1 / grid.susceptance,
        s_nom=system.rating.clip(max=1e6),
    )
    limits = {"p_nom": 1.0, "p_min_pu": units.lower, "p_max_pu": units.upper}
    costs = {"marginal_cost": units.costs.linear, "marginal_cost_quadratic": units.costs.quadratic}
    network.add("Generator", np.arange(len(units)).astype(str), bus=buses[units.bus], **limits, **costs)
    return network, units.costs.constant


def pypsa_cost(network):
    status, _ = network.optimize(solver_name="highs", log_to_console=False, progress=False)
    assert status == "ok"
    return network.objective
