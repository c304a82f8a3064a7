"""mpc.gen as ext_grids, gens and sgens, a slack for each island, and mpc.dcline."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_drcc.adapter.units import NO_LIMIT_MW
from pp_drcc.files.nets.matpower.case import ISOLATED, PV, REFERENCE, Case
from pp_drcc.validation import Floats

_LIMITS = {"min_p_mw": "PMIN", "max_p_mw": "PMAX", "min_q_mvar": "QMIN", "max_q_mvar": "QMAX"}


def add_units(net: pp.pandapowerNet, case: Case) -> pd.DataFrame:
    """Returns the `et` and `element` of each row of mpc.gen."""
    gen = case.gen
    bus_type, is_first = case.bus.BUS_TYPE.to_numpy()[gen.position], ~gen.position.duplicated()
    gen = gen.assign(
        et=np.select(
            [is_first & (bus_type == REFERENCE), is_first & (bus_type == PV)], ["ext_grid", "gen"], "sgen"
        ),
        element=-1,
        bus=case.bus_index[gen.position],
        vm_pu=_held_voltage(case, gen.position, gen.VG),
        # MBASE is often a mere per-unit base, which must not pass for a rating.
        sn_mva=gen.MBASE.where((gen.MBASE >= gen.PMAX) & (gen.MBASE > 0)),
    )
    for row, unit in gen[gen.et == "ext_grid"].iterrows():
        gen.loc[row, "element"] = pp.create_ext_grid(
            net,
            unit.bus,
            unit.vm_pu,
            case.bus.VA[unit.position],
            name=unit["name"],
            in_service=unit.on,
            controllable=True,  # frees its voltage
            **{name: float(_limit(unit[column])) for name, column in _LIMITS.items()},
        )
    if len(own := gen[gen.et == "gen"]):
        gen.loc[own.index, "element"] = pp.create_gens(net, vm_pu=own.vm_pu.to_numpy(), **_columns(own))
    # from_mpc gives no number to a unit at an isolated bus, so those come last.
    for own in (gen[(gen.et == "sgen") & (bus_type != ISOLATED)], gen[bus_type == ISOLATED]):
        if len(own):
            gen.loc[own.index, "element"] = pp.create_sgens(net, q_mvar=own.QG.to_numpy(), **_columns(own))
    return gen[["et", "element"]]


def _columns(units: pd.DataFrame) -> dict[str, Any]:
    sources = {"buses": "bus", "p_mw": "PG", "sn_mva": "sn_mva", "name": "name", "in_service": "on"}
    limits = {name: _limit(units[column]) for name, column in _LIMITS.items()}
    return (
        {name: units[column].to_numpy() for name, column in sources.items()} | limits | {"controllable": True}
    )


def _limit(values: Any) -> Floats:
    """pandapower writes "no limit" as NaN."""
    return np.where(np.isinf(values), np.nan, values)


def _held_voltage(case: Case, positions: pd.Series, otherwise: pd.Series) -> pd.Series:
    """As in MATPOWER's power flow, the last working unit at a bus sets its voltage."""
    return positions.map(case.gen[case.gen.on].groupby("position").VG.last()).fillna(otherwise)


def add_slacks(net: pp.pandapowerNet, case: Case) -> None:
    """pandapower supplies no island without a slack, while MATPOWER's reference bus only fixes an angle."""
    island = pd.Series(case.island, case.bus_index)
    supplied = set(island[net.ext_grid.bus[net.ext_grid.in_service]])

    # The slack takes up the losses in AC, so it should be the gen with most room.
    gens = net.gen[net.gen.in_service].reindex(columns=["bus", "min_p_mw", "max_p_mw"])
    room = (gens.max_p_mw - gens.min_p_mw).fillna(np.inf)
    largest = room.groupby(island[gens.bus].to_numpy()).idxmax().drop(list(supplied), errors="ignore")
    net.gen.loc[largest.to_numpy(), "slack"] = True
    supplied |= set(largest.index)

    references = np.flatnonzero(case.bus.BUS_TYPE == REFERENCE)
    for position in (*references, *case.gen.position[case.gen.on]):
        if case.island[position] not in supplied:
            supplied.add(case.island[position])
            pp.create_ext_grid(
                net,
                case.bus_index[position],
                _held_voltage(case, pd.Series([position]), pd.Series([1.0])).item(),
                case.bus.VA[position],
                name="angle reference",
                controllable=True,
                **dict.fromkeys(_LIMITS, 0.0),
            )


def add_dc_lines(net: pp.pandapowerNet, case: Case) -> pd.DataFrame:
    """Returns the `et` and `element` of each row of mpc.dcline."""
    lines = case.dcline.assign(
        VF=_held_voltage(case, case.dcline.start, case.dcline.VF),
        VT=_held_voltage(case, case.dcline.end, case.dcline.VT),
    )
    for line in lines.itertuples():
        pp.create_dcline(
            net,
            case.bus_index[line.start],
            case.bus_index[line.end],
            p_mw=line.PF,
            loss_percent=100 * line.LOSS1,
            loss_mw=line.LOSS0,
            vm_from_pu=line.VF,
            vm_to_pu=line.VT,
            name=line.name,
            in_service=line.on,
        )
    limits = {"max_p_mw": "PMAX", "min_q_from_mvar": "QMINF", "max_q_from_mvar": "QMAXF"}
    for name, column in (limits | {"min_q_to_mvar": "QMINT", "max_q_to_mvar": "QMAXT"}).items():
        net.dcline[name] = _limit(lines[column])
    net.dcline["min_p_from_mw"] = lines.PMIN.clip(lower=-NO_LIMIT_MW).to_numpy()
    return pd.DataFrame({"et": "dcline", "element": net.dcline.index})
