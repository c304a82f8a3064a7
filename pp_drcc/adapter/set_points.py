"""A solved net's results as the set-points of a copy, for pandapower's own power flows."""

from __future__ import annotations

import copy
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp

from pp_drcc.adapter.ac_model import AcModel
from pp_drcc.adapter.editing import fill_flags, separate_characteristics
from pp_drcc.adapter.elements import SIGNS, UNIT_TABLES
from pp_drcc.adapter.model import NetModel
from pp_drcc.adapter.reactive import VOLTAGE_HOLDERS
from pp_drcc.adapter.results import clear_results, mark_unsolved
from pp_drcc.adapter.stored import StoredPolicy, read_policy
from pp_drcc.adapter.table import Table


def apply_dispatch(net: pp.pandapowerNet) -> pp.pandapowerNet:
    """A copy of a solved net whose set-points are the solved ones, ready for `runpp` or `rundcpp`.

    Every dispatched gen, sgen, load and storage gets its `p_mw`, with a `scaling` of 1, and every dcline
    its `p_mw`. After `ac=True`, reactive powers and voltage set-points are carried too, and `runpp`
    reproduces the result. After a DC solve `rundcpp` does, and `runpp` leaves the losses to the slacks.

    Where an island has several slacks, each ext_grid gets its solved angle and further slack gens become
    plain ones, so that all supply what was planned.

    Parameters
    ----------
    net
        Solved by `run_drcc_opf`, and unchanged since. It stays as it is.

    Returns
    -------
    pandapowerNet
        The copy, with empty result tables.

    Raises
    ------
    InputError
        If the net has no results, or has changed since they were found.
    """
    stored = read_policy(net)
    twin = with_unit_set_points(net, stored)
    _set_dc_lines(twin, net)
    _set_slacks(twin, net, stored.model)
    mark_unsolved(twin)
    clear_results(twin)
    return twin


def with_unit_set_points(net: Any, stored: StoredPolicy) -> Any:
    """A copy with the units' powers and voltages. Its slacks and its dclines' power are still the net's."""
    twin, units = copy.deepcopy(net), stored.model.units
    fill_flags(twin)
    separate_characteristics(twin)
    for et in UNIT_TABLES[1:]:
        if (own := units.et == et).any():
            columns = ["p_mw", "scaling"] if et == "gen" else ["p_mw", "scaling", "q_mvar"]
            table = twin[et] = twin[et].astype(dict.fromkeys(columns, float))
            labels = units.element[own]
            if et != "gen":
                table.loc[labels, "q_mvar"] *= table.scaling[labels]
            table.loc[labels, "p_mw"] = SIGNS[et] * stored.policy.p[own] + 0.0
            table.loc[labels, "scaling"] = 1.0
    if stored.model.ac:
        _set_reactive_power(twin, net, stored.model.ac)
    return twin


def _set_reactive_power(twin: Any, solved: Any, ac: AcModel) -> None:
    for et in set(ac.sources.et) & set(UNIT_TABLES):
        labels = ac.sources.element[ac.sources.et == et]
        if et in VOLTAGE_HOLDERS:
            twin[et].loc[labels, "vm_pu"] = solved.res_bus.vm_pu[solved[et].bus[labels]].to_numpy()
        else:
            twin[et].loc[labels, "q_mvar"] = solved[f"res_{et}"].q_mvar[labels]
    for column in ("vm_from_pu", "vm_to_pu") if len(twin.dcline) else ():
        twin.dcline[column] = solved.res_dcline[column].fillna(twin.dcline[column])


def _set_dc_lines(twin: Any, solved: Any) -> None:
    """`p_mw` is what the sending end takes in, and negative if that is the to_bus."""
    table = Table(twin, "dcline")
    if not table.size:
        return
    start, end = solved.res_dcline.loc[table.index, ["p_from_mw", "p_to_mw"]].to_numpy(float).T
    arriving = start * (1 - table.numbers("loss_percent") / 100) - table.numbers("loss_mw")
    is_backward = table.used & (start < end) & ~np.isclose(arriving, -end, rtol=0, atol=1e-5)
    twin.dcline["p_mw"] = np.where(is_backward, -end, start)
    if is_backward.any() and not _runs_dc_lines_backward():
        as_forward = np.column_stack([start, np.zeros(table.size), start + end])
        twin.dcline.loc[is_backward, ["p_mw", "loss_percent", "loss_mw"]] = as_forward[is_backward]


@cache
def _runs_dc_lines_backward() -> bool:
    """Older versions of pandapower turn the losses of a negative `p_mw` into gains."""
    net = pp.create_empty_network(add_stdtypes=False)
    for bus in (start := pp.create_bus(net, 1.0), end := pp.create_bus(net, 1.0)):
        pp.create_ext_grid(net, pp.create_bus(net, 1.0))
        pp.create_impedance(net, bus, net.bus.index[-1], 0.0, 0.1, 1.0)
    pp.create_dcline(net, start, end, -1.0, 10.0, 0.0, 1.0, 1.0)
    pp.rundcpp(net)
    return bool(net.res_ext_grid.p_mw.sum() > 0)


def _set_slacks(twin: Any, solved: Any, model: NetModel) -> None:
    """A power flow holds every slack at its angle: an ext_grid at `va_degree`, and a gen at 0."""
    units, island = model.units, model.system.unit_island
    is_grid = units.et == "ext_grid"
    held, grids = set(island[is_grid]), units.element[is_grid]
    if len(held) < len(grids):
        angles = solved.res_bus.va_degree[twin.ext_grid.bus[grids]]
        twin.ext_grid.loc[grids, "va_degree"] = angles.to_numpy()
    for unit in np.flatnonzero(units.et == "gen"):
        if twin.gen.slack.at[units.element[unit]]:
            twin.gen.at[units.element[unit], "slack"] = island[unit] not in held
            held.add(island[unit])
