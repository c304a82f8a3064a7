"""A case as a pandapower net. Elements are numbered as by pandapower's from_mpc."""

from __future__ import annotations

import numpy as np
import pandapower as pp

from pp_drcc.files.nets.matpower.branches import add_branches
from pp_drcc.files.nets.matpower.case import Case
from pp_drcc.files.nets.matpower.costs import add_costs
from pp_drcc.files.nets.matpower.units import add_dc_lines, add_slacks, add_units


def to_net(case: Case) -> pp.pandapowerNet:
    net = pp.create_empty_network(sn_mva=case.base_mva)
    _add_buses(net, case)
    add_branches(net, case)
    units = add_units(net, case)
    add_slacks(net, case)
    add_costs(net, case, "gencost", units)
    if len(case.dcline):
        add_costs(net, case, "dclinecost", add_dc_lines(net, case))
    return net


def _add_buses(net: pp.pandapowerNet, case: Case) -> None:
    bus, index = case.bus, case.bus_index
    pp.create_buses(
        net,
        len(bus),
        case.bus_kv,
        index=index,
        name=bus.name.to_numpy(),
        zone=bus.ZONE.to_numpy(),
        in_service=bus.on.to_numpy(),
        min_vm_pu=bus.VMIN.to_numpy(),
        max_vm_pu=bus.VMAX.to_numpy(),
    )
    p, q, conductance, susceptance = bus[["PD", "QD", "GS", "BS"]].to_numpy().T
    if np.any(own := (p > 0) | ((p == 0) & (q != 0))):
        pp.create_loads(net, index[own], p[own], q[own], controllable=False)
    if np.any(own := p < 0):
        pp.create_sgens(net, index[own], -p[own], -q[own], controllable=False)
    if np.any(own := (conductance != 0) | (susceptance != 0)):
        pp.create_shunts(net, index[own], -susceptance[own], conductance[own], vn_kv=case.bus_kv[own])
