"""The policy in a solved net's result tables, refused if it no longer describes that net."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_drcc.adapter.ac_model import read_ac_model
from pp_drcc.adapter.ac_stored import stored_system
from pp_drcc.adapter.contingencies import SECURED
from pp_drcc.adapter.elements import UNIT_TABLES
from pp_drcc.adapter.model import NetModel, check_net, read_model
from pp_drcc.adapter.plant_limits import is_capped
from pp_drcc.adapter.results import FORMAT_VERSION, checksum, error_checksum
from pp_drcc.core.problem import Policy, System
from pp_drcc.validation import Floats, InputError

# For each table and winding, the column that holds its flow, and that column's sign.
_FLOW_COLUMNS = {
    **{(et, ""): ("p_from_mw", 1) for et in ("line", "impedance", "switch")},
    ("trafo", ""): ("p_hv_mw", 1),
    **{("trafo3w", side): (f"p_{side}_mw", 1 if side == "hv" else -1) for side in ("hv", "mv", "lv")},
}


@dataclass(frozen=True)
class StoredPolicy:
    model: NetModel
    policy: Policy
    reserves: Floats
    tolerance_mw: float
    system: System
    """The model's own, or the AC one linearised at the stored operating point."""


def _stale(reason: str) -> InputError:
    return InputError(f"The net's results are stale: {reason}. Call run_drcc_opf again.")


def read_policy(net: Any) -> StoredPolicy:
    check_net(net)
    if not len(net.get("res_drcc", ())):
        raise InputError(
            "The net holds no result of run_drcc_opf: there was none, or it failed. Call it first."
        )
    totals = net.res_drcc.iloc[0]
    if totals.format_version > FORMAT_VERSION:
        raise InputError(f"These results have format {totals.format_version}; upgrade pp_drcc to read them.")
    if not net.OPF_converged or not np.isclose(net.get("res_cost", np.nan), totals.total_cost, rtol=1e-12):
        raise _stale("another power flow or OPF has run since run_drcc_opf")

    outages: dict[str, list[int]] = {}
    if "res_drcc_outage" in net:
        for row in net.res_drcc_outage[net.res_drcc_outage.status == SECURED].itertuples():
            outages.setdefault(row.et, []).append(int(row.element))
    uncertain = [
        (et, int(index)) for et, index in zip(net.res_drcc_error.et, net.res_drcc_error.element, strict=True)
    ]
    try:
        model = read_model(net, uncertain, outages, float(totals.emergency_rating_factor))
        if totals.get("ac", False):
            model = replace(model, ac=read_ac_model(net, model, totals.flow_limit))
    except InputError as error:
        raise _stale(f"the net has changed ({str(error).rstrip('.')})") from error
    if (is_capped(net, uncertain) != np.asarray(net.res_drcc_error.get("capped", False))).any():
        raise _stale("net.sgen.capped has changed since run_drcc_opf")

    # Nets saved by release 0.1.0 lack this checksum.
    if "error_checksum" in totals and abs(error_checksum(net, model) - totals.error_checksum) > 1e-6:
        raise _stale("the elements with errors have been renumbered or changed since run_drcc_opf")

    units, values = model.units, np.zeros((4, len(model.units)))
    for et in UNIT_TABLES:
        if (own := units.et == et).any():
            columns = ["p_mw", "participation", "reserve_up_mw", "reserve_down_mw"]
            values[:, own] = (
                net[f"res_{et}"].reindex(index=units.element[own], columns=columns).to_numpy(float).T
            )
    for ends, column in zip(model.system.units.links.ends, ("p_from_mw", "p_to_mw"), strict=True):
        values[0, ends] = net.res_dcline[column].reindex(units.element[ends])
    policy = Policy(units.sign * values[0], values[1])
    tolerance = 10 * max(float(totals.tolerance_mw), 1e-7)
    if np.isfinite(values).all() and abs(checksum(model, policy.p) - totals.checksum) <= tolerance:
        system: System | None
        if model.ac:
            system = stored_system(net, model, model.ac, policy.p, tolerance)
        else:
            system = model.system if _describes(net, model, policy.p, tolerance) else None
        if system:
            return StoredPolicy(model, policy, values[2:], float(totals.tolerance_mw), system)
    raise _stale("the net or its result tables have changed since run_drcc_opf")


def _describes(net: Any, model: NetModel, p: Floats, tolerance: float) -> bool:
    system = model.system
    flows = np.zeros(len(model.topology.branches))
    flows[model.topology.live] = system.values(p)
    gaps = [system.by_island(p) - system.demand]
    branches = model.topology.branches
    for (et, side), (column, sign) in _FLOW_COLUMNS.items():
        if (own := (branches.et == et) & (branches.side == side)).any():
            written = net[f"res_{et}"].reindex(index=branches.element[own], columns=[column])
            gaps.append(sign * written.to_numpy(float)[:, 0] - flows[own])
    return bool((np.abs(np.concatenate(gaps)) <= tolerance).all())
