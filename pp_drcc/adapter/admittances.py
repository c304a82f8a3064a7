"""The net's branches as pandapower's own converter sees them, so that the AC model is runpp's."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.converter.pypower import to_ppc
from pandapower.pypower.idx_brch import BR_B, BR_B_ASYM, BR_G, BR_G_ASYM, BR_R_ASYM, BR_X_ASYM
from pandapower.pypower.makeYbus import branch_vectors

from pp_drcc.adapter.branches import BRANCH_TABLES
from pp_drcc.adapter.editing import separate_characteristics
from pp_drcc.adapter.table import Table
from pp_drcc.adapter.topology import Topology
from pp_drcc.core.network.ac.grid import Complexes
from pp_drcc.validation import Floats, InputError

# What net.user_pf_options may not ask for, with the value that is modelled.
_FIXED_OPTIONS = {
    "consider_line_temperature": False,
    "distributed_slack": False,
    "neglect_open_switch_branches": False,
    "tdpf": False,
    "trafo3w_losses": "hv",
}
# Numbers that a DC solve does without.
_NEEDED = {
    "line": ("r_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("pfe_kw", "i0_percent"),
    "trafo3w": ("pfe_kw", "i0_percent"),
    "impedance": ("rft_pu", "rtf_pu", "xtf_pu"),
}
_APART = {"r_asym": BR_R_ASYM, "x_asym": BR_X_ASYM, "g": BR_G, "g_asym": BR_G_ASYM, "b_asym": BR_B_ASYM}
_BRANCH_DATA = ("trafo_characteristic_table", "trafo_characteristic_spline", "characteristic")


def power_flow_options(net: Any) -> dict[str, Any]:
    options = dict(net.get("user_pf_options") or {})
    for name, modelled in _FIXED_OPTIONS.items():
        if options.get(name, modelled) != modelled:
            raise InputError(
                f"net.user_pf_options sets {name}={options[name]!r}, which is not modelled with ac=True. "
                "Remove that option."
            )
    return options


def read_admittances(net: Any, topology: Topology) -> Complexes:
    """[[own, mutual] of the start, [own, mutual] of the end] of each live branch, in MVA at 1 pu."""
    branches, options = topology.branches[topology.live], power_flow_options(net)
    bare = _bare_net(net, {et: np.unique(branches.element[branches.et == et]) for et in BRANCH_TABLES})
    matrix = _branch_matrix(bare, options.get("trafo_model", "t"))

    # runpp drops all but lines when a bus of theirs is out of service. Here they dangle, and draw nothing.
    working = np.append(topology.bus_in_service, np.ones(len(net["trafo3w"]), dtype=bool))
    dropped = (branches.et != "line") & ~(working[branches.start] & working[branches.end])
    admittances = np.zeros((2, 2, len(branches)), dtype=complex)
    for et in set(BRANCH_TABLES) & set(branches.et):
        own = branches.et == et
        winding = (branches.side[own] == "mv") + 2 * (branches.side[own] == "lv")
        first = bare._pd2ppc_lookups["branch"][et][0]
        rows = matrix[first + winding * len(bare[et]) + bare[et].index.get_indexer(branches.element[own])]
        rows[np.ix_(dropped[own], [BR_G, BR_B, BR_G_ASYM, BR_B_ASYM])] = 0
        to_to, from_from, from_to, to_from = branch_vectors(rows, len(rows))
        admittances[..., own] = net["sn_mva"] * np.array([[from_from, from_to], [to_to, to_from]])

    if (own := branches.et == "switch").any():
        angle = np.arctan2(1, options.get("switch_rx_ratio", 2))
        ohm = net["switch"].z_ohm.loc[branches.element[own]].to_numpy(float) * np.exp(1j * angle)
        admittances[..., own] = series(topology.bus_kv[branches.start[own]] ** 2 / ohm)
    return admittances


def _branch_matrix(bare: Any, trafo_model: str) -> Floats:
    try:
        case = to_ppc(bare, trafo_model=trafo_model, check_connectivity=False, init="flat", mode="pf")
    except (UserWarning, ValueError, FloatingPointError) as refusal:
        raise InputError(f"pandapower cannot build the net's AC model: {refusal}") from None
    # The converter hands over apart the columns that MATPOWER's format lacks.
    matrix = np.pad(case["branch"].real, ((0, 0), (0, len(_APART))))
    for name, column in _APART.items():
        matrix[:, column] = np.real(case.get(f"branch_{name}", 0.0))
    return matrix


def series(admittance: np.ndarray) -> Complexes:
    """Branches that are no more than an impedance."""
    return np.array([[admittance, -admittance]] * 2)


def _bare_net(net: Any, live: dict[str, np.ndarray]) -> Any:
    """A net of the buses and live branches alone. It shares nothing that the converter writes to."""
    bare = pandapowerNet({})
    for key in net:
        value = net[key]
        if isinstance(value, pd.DataFrame) and key not in _BRANCH_DATA:
            bare[key] = value.iloc[:0] if len(value.index) else value
        else:
            bare[key] = value if key.startswith("_") and key != "_pd2ppc_lookups" else copy.copy(value)
    bare["bus"] = net["bus"].assign(in_service=True)
    for et, labels in live.items():
        table = Table(net, et)
        table.used = np.isin(table.labels, labels)
        for column in _NEEDED[et]:
            table.numbers(column)
        # The converter would stumble over a None in the limits, which play no part here.
        bare[et] = net[et].loc[labels].drop(columns="max_loading_percent", errors="ignore")
    slack = {"vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    bare["ext_grid"] = pd.DataFrame({"bus": net["bus"].index[:1], **slack})
    separate_characteristics(bare)
    return bare
