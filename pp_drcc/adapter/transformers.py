"""Transformer reactances, ratios and shifts, from pandapower's own tap and star models.

Those functions are private. They get a stand-in, so the user's net stays untouched.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandapower import build_branch
from pandapower.auxiliary import ADict
from pandapower.pypower.idx_bus import BASE_KV

from pp_drcc.adapter.table import Table
from pp_drcc.validation import Floats, InputError, Ints

SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_READ = ("sn_", "vn_", "vk", "pfe_", "i0_", "shift_", "tap", "parallel", "leakage_")
_NUMERIC = ("_mva", "_kv", "_percent", "_kw", "_degree", "_pos", "_neutral", "parallel")
_OPTIONS = {"mode": "dc", "trafo_model": "t", "calculate_voltage_angles": True, "trafo3w_losses": "hv"}


def transformer_branches(net: Any, table: Table, buses: list[Ints], bus_kv: Floats) -> tuple[Floats, Floats]:
    """Susceptance in MW/rad and shift in rad. A trafo3w gives all its hv, then mv, then lv windings."""
    _check(table)
    rows = np.flatnonzero(table.used)
    windings = 1 if table.et == "trafo" else 3
    susceptance, shift = np.zeros((2, windings, table.size))
    if not len(rows):
        return susceptance.ravel(), shift.ravel()

    has_table = table.flags("tap_dependency_table", False)[rows]
    is_tabled = has_table.any() or table.flags("tap_dependent_impedance", False).any()
    if windings == 1 and not is_tabled:
        # pandapower takes plain arrays as well, and is several times faster with them.
        frame = {name: table.raw(name)[rows] for name in table.frame if str(name).startswith(_READ)}
    else:
        frame = table.frame.iloc[rows].copy()
    for name in frame:
        if str(name).endswith(_NUMERIC) and frame[name].dtype != float:
            frame[name] = table.numbers(name, np.nan)[rows]
    if not is_tabled or "tap_dependency_table" in frame:
        # pandapower warns where this column is missing, as it is in its own example nets.
        frame["tap_dependency_table"] = has_table
    if windings == 3:
        frame["tap_at_star_point"] = table.flags("tap_at_star_point", False)[rows]
    # Buses are numbered by position here, with the star points after them.
    for side, positions in zip(SIDES[table.et], buses, strict=True):
        frame[f"{side}_bus"] = positions[rows]
    kv = np.append(bus_kv, bus_kv[buses[0][rows]])
    ppc = {"bus": np.broadcast_to(kv[:, None], (len(kv), BASE_KV + 1))}
    lookups = {"bus": np.arange(len(kv)), "aux": {"trafo3w": np.arange(len(bus_kv), len(kv))}}
    stand_in = ADict({table.et: frame, "sn_mva": 1.0, "_options": _OPTIONS, "_pd2ppc_lookups": lookups})
    if "characteristic" in net:
        stand_in["characteristic"] = net["characteristic"]
    if has_table.any():
        (ids,), stand_in["trafo_characteristic_table"] = own_characteristics(net, [table])
        frame["id_characteristic_table"] = ids[rows]
    try:
        with np.errstate(all="ignore"):
            equivalents = frame if windings == 1 else build_branch._trafo_df_from_trafo3w(stand_in)
            _, x, *_, ratio, degrees = build_branch._calc_branch_values_from_trafo_df(
                stand_in, ppc, equivalents
            )
            susceptance[:, rows] = (1 / np.asarray(x * ratio, dtype=float)).reshape(windings, -1)
    except (UserWarning, ValueError, TypeError, KeyError, AttributeError, FloatingPointError) as error:
        raise InputError(
            f"pandapower cannot model net.{table.et}: {error}. Check its tap and vk columns."
        ) from error
    shift[:, rows] = np.deg2rad(np.asarray(degrees, dtype=float)).reshape(windings, -1)
    broken = ~(np.isfinite(susceptance) & np.isfinite(shift) & (susceptance != 0)).all(axis=0)
    table.refuse(broken, "has no finite reactance or shift", "Check its vk, vkr and tap columns.")
    return susceptance.ravel(), shift.ravel()


def own_characteristics(net: Any, tables: list[Table]) -> tuple[list[Floats], pd.DataFrame]:
    """For each table new ids (NaN for none), and a characteristic table with one row for each of them.

    pandapower looks a step up by the id alone, and makes up values for a step that is not listed.
    """
    steps = Table(net, "trafo_characteristic_table")
    keys = zip(steps.numbers("id_characteristic", np.nan), steps.numbers("step", np.nan), strict=True)
    row_of = {key: row for row, key in enumerate(keys)}
    ids, chosen = [], np.zeros(0, dtype=int)
    for table in tables:
        is_tabled = table.flags("tap_dependency_table", False) & table.used
        wanted = zip(
            table.numbers("id_characteristic_table", np.nan), table.numbers("tap_pos", np.nan), strict=True
        )
        rows = np.array([row_of.get(key, -1) for key in wanted], dtype=int)
        table.refuse(
            is_tabled & (rows < 0),
            "is at a tap_pos that net.trafo_characteristic_table lacks for its id_characteristic_table",
            "Add the step, or set tap_dependency_table to False.",
        )
        ids.append(np.where(is_tabled, len(chosen) + np.cumsum(is_tabled) - 1, np.nan))
        chosen = np.append(chosen, rows[is_tabled])
    return ids, steps.frame.iloc[chosen].assign(id_characteristic=np.arange(len(chosen), dtype=float))


def _check(table: Table) -> None:
    for side in SIDES[table.et]:
        table.positive(f"vn_{side}_kv")
    for infix in [""] if table.et == "trafo" else ["_hv", "_mv", "_lv"]:
        table.positive(f"sn{infix}_mva")
        vk, vkr = f"vk{infix}_percent", f"vkr{infix}_percent"
        no_reactance = np.abs(table.numbers(vk)) <= np.abs(table.numbers(vkr))
        table.refuse(no_reactance, "has no reactance", f"Give a {vk} above its {vkr}.")
    shifts = ["shift_degree"] if table.et == "trafo" else ["shift_mv_degree", "shift_lv_degree"]
    for column in (*shifts, "pfe_kw", "i0_percent"):
        table.numbers(column)
