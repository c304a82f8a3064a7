"""AC nets, and replays through runpp that are set up by hand."""

import copy

import numpy as np
import pandapower as pp
from helpers import UNIT_SIGNS, fresh, islands
from random_nets import random_net

import pp_drcc

PLANTS = [("sgen", 0), ("sgen", 1), ("sgen", 2)]
SD = np.array([0.3, 0.2, 0.4])
FEEDER_ERRORS = pp_drcc.ForecastErrors.from_moments(
    0 * SD, np.outer(SD, SD) * (0.5 + 0.5 * np.eye(3)), PLANTS
)


def feeder():
    return fresh(pp_drcc.networks.feeder_wind)


def feeder_samples(count, skewness=0.0):
    return pp_drcc.networks.synthetic_errors(count, mean_mw=0 * SD, std_mw=SD, skewness=skewness)


def solve(net, errors=FEEDER_ERRORS, **options):
    return pp_drcc.run_drcc_opf(net, errors, **{"ac": True, "reserve_cost_factor": 0} | options)


def meshed():
    """The IEEE 9-bus case with two wind plants. Line 7 binds, and so do voltages."""
    from pandapower.networks import case9

    net = fresh(case9)
    net.ext_grid["controllable"] = True
    net.line.loc[7, "max_i_ka"] = 0.095
    pp.create_sgens(net, [4, 7], [30.0, 40.0], controllable=False)
    covariance = [[36.0, 12.0], [12.0, 64.0]]
    return net, pp_drcc.ForecastErrors.from_moments([0, 0], covariance, [("sgen", 0), ("sgen", 1)])


def mixed(seed):
    """A random net of every element type, with what only an AC power flow reads, and its errors."""
    net, rng = random_net(seed), np.random.default_rng(seed)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    net.load["q_mvar"], net.sgen["q_mvar"] = (
        rng.uniform(0, 3, len(net.load)),
        rng.uniform(-3, 3, len(net.sgen)),
    )
    net.sgen["min_q_mvar"], net.sgen["max_q_mvar"] = -4.0, 4.0
    net.sgen["constant_power_factor"] = net.sgen.name == "wind_a"
    net.ext_grid["controllable"] = seed % 4 == 1
    net.impedance[["rtf_pu", "xtf_pu", "bf_pu", "gt_pu"]] = 0.012, 0.1, 0.01, 0.002
    # runpp reports the power of what holds a voltage as if the loads beside it did not depend on that.
    holders = [*net.gen.bus, *net.ext_grid.bus, *net.dcline.from_bus, *net.dcline.to_bus, *net.switch.bus]
    dependent = ~net.load.bus.isin([*holders, *net.switch.element]) & ~net.load.controllable
    for column in net.load.filter(like="const_"):
        net.load[column] = dependent * rng.uniform(0, 45, len(net.load))
    covariance = [[1.0, 0.3], [0.3, 1.0]]
    return net, pp_drcc.ForecastErrors.from_moments([0.1, 0], covariance, ["wind_a", "wind_b"])


def replayed(net, errors=None):
    """A copy of a net solved with ac=True after runpp, with {(et, index): MW} of errors met by the policy."""
    twin, errors, vm = copy.deepcopy(net), errors or {}, net.res_bus.vm_pu.fillna(1.0)
    island = {bus: i for i, buses in enumerate(islands(net)) for bus in buses}
    surplus = np.zeros(len(island) + 1)
    for (et, index), mw in errors.items():
        surplus[island[net[et].bus[index]]] += UNIT_SIGNS[et] * mw
    planned = {}
    for et, sign in UNIT_SIGNS.items():
        table, result = twin[et], net[f"res_{et}"]
        planned[et] = (
            result.p_mw - sign * result.participation * surplus[[island.get(bus, -1) for bus in table.bus]]
        )
        if et in ("ext_grid", "gen"):
            table["vm_pu"] = vm[table.bus].to_numpy()
        if et != "ext_grid" and len(table):
            own = (
                table.index
                if et == "gen"
                else table.query("controllable == True").index
                if "controllable" in table
                else []
            )
            columns = ["p_mw"] if et == "gen" else ["p_mw", "q_mvar"]
            table[columns], table["scaling"] = table[columns].mul(table.scaling, axis=0), 1.0
            table.loc[own, columns] = result.assign(p_mw=planned[et]).loc[own, columns]
    for (et, index), mw in errors.items():
        row = net[et].loc[index]
        twin[et].loc[index, "p_mw"] += mw
        if row.get("constant_power_factor", False):
            twin[et].loc[index, "q_mvar"] += mw * row.q_mvar / row.p_mw
    seen = set()
    for index in sorted(net.ext_grid.index, key=lambda i: net.bus.index.get_loc(net.ext_grid.bus[i])):
        bus = net.ext_grid.bus[index]
        if island[bus] in seen and net.ext_grid.get("controllable", {}).get(index, False):
            pp.create_gen(twin, bus, planned["ext_grid"][index], vm[bus])
            twin.ext_grid.loc[index, "in_service"] = False
        seen.add(island[bus])
    for index, line in net.dcline[net.dcline.in_service].iterrows():
        for end in ("from", "to"):
            pp.create_gen(
                twin, line[f"{end}_bus"], -net.res_dcline[f"p_{end}_mw"][index], vm[line[f"{end}_bus"]]
            )
    twin.dcline = twin.dcline.iloc[:0]
    pp.runpp(twin, numba=False, max_iteration=30)
    return twin
