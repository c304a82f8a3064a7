"""The paper's two 30-bus nets."""

from __future__ import annotations

import numpy as np
import pandapower as pp


def case30_wind() -> pp.pandapowerNet:
    """MATPOWER's `case30` with the paper's changes: loads x 1.5, two wind plants, and line 0 at 30 MW.

    Those alone leave it infeasible even without uncertainty, so lines 9 (buses 6-8) and 28 (buses 21-22)
    are rated 45 and 55 MW instead of 32. It stays congested.
    """
    from pandapower.networks import case30

    return _with_wind(case30(), {0: 30.0, 9: 45.0, 28: 55.0})


def case_ieee30_wind() -> pp.pandapowerNet:
    """The IEEE 30-bus case with the paper's changes. Line 0, at 30 MW, is its only limited branch."""
    from pandapower.networks import case_ieee30

    net = case_ieee30()
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = np.nan
    return _with_wind(net, {0: 30.0})


def _with_wind(net: pp.pandapowerNet, ratings_mw: dict[int, float]) -> pp.pandapowerNet:
    net.load[["p_mw", "q_mvar"]] *= 1.5
    for line, mw in ratings_mw.items():
        kv = net.bus.vn_kv.at[net.line.from_bus.at[line]]
        net.line.loc[line, ["max_i_ka", "max_loading_percent"]] = mw / (np.sqrt(3) * kv), 100.0
    for number, (bus, mw) in enumerate([(21, 66.8), (4, 68.1)]):
        pp.create_sgen(net, bus, mw, name=f"wind_{number}", type="WP", controllable=False)
    return net
