"""mpc.branch as lines, transformers and impedances with the same admittances."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd

from pp_drcc.adapter.branches import ROOT3
from pp_drcc.files.nets.matpower.case import Case
from pp_drcc.validation import Floats

_UNRATED = 99999.0  # pandapower's stand-in for a rating, in kA or MVA
# A DC flow divides by the reactance, so a branch without one gets this share of its resistance.
_X_PER_R = 1e-7
# Per unit, for a branch with no resistance either. With much less, runpp cannot reach its tolerance.
_X_OF_JUMPER = 1e-7


def add_branches(net: pp.pandapowerNet, case: Case) -> None:
    branch = case.branch.assign(
        from_bus=case.bus_index[case.branch.start],
        to_bus=case.bus_index[case.branch.end],
        from_kv=case.bus_kv[case.branch.start],
        to_kv=case.bus_kv[case.branch.end],
        BR_X=reactance(case.branch),
        TAP=ratio(case.branch),
        is_rated=case.branch.RATE_A.between(0, np.inf, inclusive="neither"),
    )
    branch["mva"] = branch.RATE_A.where(branch.is_rated, _UNRATED)
    is_trafo = (branch.TAP != 1) | (branch.SHIFT != 0)
    is_line = ~is_trafo & (branch.from_kv == branch.to_kv)
    for add, own in ((_add_lines, is_line), (_add_trafos, is_trafo), (_add_impedances, ~is_line & ~is_trafo)):
        if own.any():
            add(net, branch[own].reset_index(drop=True))


def reactance(branch: pd.DataFrame) -> Floats:
    stand_in = np.where(branch.BR_R != 0, _X_PER_R * branch.BR_R.abs(), _X_OF_JUMPER)
    return np.where(branch.BR_X != 0, branch.BR_X, stand_in)


def ratio(branch: pd.DataFrame) -> Floats:
    return np.where(branch.TAP != 0, branch.TAP, 1.0)


def _add_lines(net: pp.pandapowerNet, line: pd.DataFrame) -> None:
    base_ohm = line.from_kv**2 / net.sn_mva
    pp.create_lines_from_parameters(
        net,
        line.from_bus.to_numpy(),
        line.to_bus.to_numpy(),
        length_km=1.0,
        r_ohm_per_km=line.BR_R * base_ohm,
        x_ohm_per_km=line.BR_X * base_ohm,
        c_nf_per_km=1e9 * line.BR_B / base_ohm / (2 * np.pi * net.f_hz),
        max_i_ka=np.where(line.is_rated, line.mva / (ROOT3 * line.from_kv), _UNRATED),
        max_loading_percent=100.0 * line.is_rated.to_numpy(),
        name=line.name.to_numpy(),
        type="ol",
        in_service=line.on.to_numpy(),
    )


def _add_trafos(net: pp.pandapowerNet, trafo: pd.DataFrame) -> None:
    """MATPOWER's tap and shift are at the from end, which may be the low-voltage one."""
    is_from_hv = trafo.from_kv >= trafo.to_kv
    percent = 100 * trafo.mva / net.sn_mva
    pp.create_transformers_from_parameters(
        net,
        np.where(is_from_hv, trafo.from_bus, trafo.to_bus),
        np.where(is_from_hv, trafo.to_bus, trafo.from_bus),
        sn_mva=trafo.mva,
        vn_hv_kv=np.maximum(trafo.from_kv, trafo.to_kv),
        vn_lv_kv=np.minimum(trafo.from_kv, trafo.to_kv),
        vkr_percent=percent * trafo.BR_R,
        vk_percent=percent * np.copysign(np.hypot(trafo.BR_R, trafo.BR_X), trafo.BR_X),
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.where(is_from_hv, trafo.SHIFT, 0 - trafo.SHIFT),
        tap_side=np.where(is_from_hv, "hv", "lv").astype(object),
        tap_neutral=0,
        tap_pos=np.sign(trafo.TAP - 1).to_numpy(),
        tap_step_percent=100 * np.abs(trafo.TAP - 1).to_numpy(),
        tap_changer_type="Ratio",
        max_loading_percent=100.0 * trafo.is_rated.to_numpy(),
        name=trafo.name.to_numpy(),
        in_service=trafo.on.to_numpy(),
    )
    # pandapower's magnetising branch is only ever inductive, and it alters the series reactance.
    if len(charged := trafo[trafo.BR_B != 0]):
        half_mvar = -net.sn_mva * charged.BR_B / 2
        pp.create_shunts(
            net,
            charged[["from_bus", "to_bus"]].to_numpy().ravel(),
            np.column_stack([half_mvar / charged.TAP**2, half_mvar]).ravel(),
            vn_kv=charged[["from_kv", "to_kv"]].to_numpy().ravel(),
            name=[f"charging of trafo {index}" for index in charged.index.repeat(2)],
            in_service=charged.on.to_numpy().repeat(2),
        )


def _add_impedances(net: pp.pandapowerNet, branch: pd.DataFrame) -> None:
    """An impedance's sn_mva is both its rating and its base."""
    own_base = (branch.mva / net.sn_mva).to_numpy()
    r, x = branch.BR_R.to_numpy() * own_base, branch.BR_X.to_numpy() * own_base
    half_b, no_g = branch.BR_B.to_numpy() / own_base / 2, np.zeros(len(branch))
    pp.create_impedances(
        net,
        branch.from_bus.to_numpy(),
        branch.to_bus.to_numpy(),
        sn_mva=branch.mva.to_numpy(),
        rft_pu=r,
        xft_pu=x,
        rtf_pu=r,
        xtf_pu=x,
        gf_pu=no_g,
        bf_pu=half_b,
        gt_pu=no_g,
        bt_pu=half_b,
        name=branch.name.to_numpy(),
        in_service=branch.on.to_numpy(),
    )
