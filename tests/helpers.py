"""Nets, errors and replays through pandapower that several test files share."""

import copy
import functools

import numpy as np
import pandapower as pp

import pp_drcc

WIND = [("sgen", 0), ("sgen", 1)]
PAPER_ERRORS = pp_drcc.ForecastErrors.from_moments([-2.975, -2.975], [[18.932, 9.466], [9.466, 18.932]], WIND)
BOX = pp_drcc.Unimodal(pp_drcc.Box([-3.02, -3.06], [-0.93, -0.39]))
UNIT_SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}
FLOWS = {
    "line": ["p_from_mw"],
    "trafo": ["p_hv_mw"],
    "impedance": ["p_from_mw"],
    "trafo3w": ["p_hv_mw", "p_mv_mw", "p_lv_mw"],
}


@functools.cache
def _built(build):
    return build()


def fresh(build=pp_drcc.networks.case30_wind):
    return copy.deepcopy(_built(build))


def linear(net):
    net.poly_cost["cp2_eur_per_mw2"] = 0.0
    return net


def empty_net():
    return fresh(pp.create_empty_network)


def scaled(errors, factor):
    factor = np.broadcast_to(factor, len(errors.elements))
    covariance = errors.covariance * np.outer(factor, factor)
    return pp_drcc.ForecastErrors.from_moments(errors.mean_mw * factor, covariance, errors.elements)


def rate_line(net, line, mw):
    net.line.loc[line, "max_i_ka"] = mw / np.sqrt(3) / net.bus.vn_kv[net.line.from_bus[line]]


def line_ratings(net):
    return net.line.max_i_ka * np.sqrt(3) * net.bus.vn_kv[net.line.from_bus].to_numpy()


def replay(net, errors=None, outage=None):
    """A copy of a solved net after rundcpp, with {(et, index): MW} of errors met by the policy.

    With errors, the net must be one island.
    """
    twin, errors = copy.deepcopy(net), errors or {}
    surplus = sum(UNIT_SIGNS[et] * mw for (et, _), mw in errors.items())
    for et, sign in list(UNIT_SIGNS.items())[1:]:
        result = net[f"res_{et}"]
        twin[et]["p_mw"], twin[et]["scaling"] = result.p_mw - sign * surplus * result.participation, 1.0
    for (et, index), mw in errors.items():
        twin[et].loc[index, "p_mw"] += mw
    # rundcpp holds every slack at its angle. Keeping one per island and fixing the rest is the OPF's meaning.
    island = {bus: i for i, buses in enumerate(islands(net)) for bus in buses}
    slacks = [("ext_grid", i) for i in net.ext_grid.index] + [
        ("gen", i) for i in net.gen.index[net.gen.slack]
    ]
    seen = set()
    for et, i in sorted(slacks, key=lambda each: net.bus.index.get_loc(net[each[0]].bus[each[1]])):
        bus = net[et].bus[i]
        if net[et].in_service[i] and island.get(bus) in seen:
            twin[et].loc[i, "slack" if et == "gen" else "in_service"] = False
            if et == "ext_grid":
                pp.create_sgen(
                    twin, bus, net.res_ext_grid.p_mw[i] - surplus * net.res_ext_grid.participation[i]
                )
        elif net[et].in_service[i] and bus in island:
            seen.add(island[bus])
    # Some versions of rundcpp leave these two out of the balance, or run a dcline one way only.
    for et, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        for row in net[et][net[et].in_service].itertuples():
            pp.create_load(twin, row.bus, sign * row.scaling * (row.p_a_mw + row.p_b_mw + row.p_c_mw))
        twin[et] = twin[et].iloc[:0]
    for i, row in net.res_dcline.iterrows():
        sent, received = row.p_from_mw, row.p_to_mw
        if sent < received:
            twin.dcline.loc[i, ["from_bus", "to_bus"]] = net.dcline.to_bus[i], net.dcline.from_bus[i]
        twin.dcline.loc[i, "p_mw"] = max(sent, received)
    twin.dcline = twin.dcline[twin.dcline.in_service]
    if outage:
        twin[outage[0]].loc[outage[1], "in_service"] = False
    pp.rundcpp(twin)
    return twin


def islands(net):
    from pandapower import topology

    return list(topology.connected_components(topology.create_nxgraph(net, include_dclines=False)))


def flows(net):
    parts = [net[f"res_{et}"][columns].to_numpy(float).ravel() for et, columns in FLOWS.items()]
    return np.nan_to_num(np.concatenate(parts))


def two_buses(load_mw=50.0, line_mw=1000.0):
    """An ext_grid at 10 per MW on bus 0, and a gen at 20 per MW beside the load on bus 1."""
    net = empty_net()
    pp.create_buses(net, 2, 110)
    add_line(net, 0, 1, line_mw)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=100), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=100), "gen", 20)
    pp.create_load(net, 1, load_mw)
    return net


def add_line(net, a, b, mw=1000.0):
    ka = mw / np.sqrt(3) / net.bus.vn_kv[a]
    return pp.create_line_from_parameters(net, a, b, 10, 0.1, 0.4, 0, ka, max_loading_percent=100)


def error_on(et, index, sd=1.0, mean=0.0):
    return pp_drcc.ForecastErrors.from_moments([mean], [[sd**2]], [(et, index)])


def cost(net, errors=None, **options):
    return pp_drcc.run_drcc_opf(net, errors, **options).total_cost
