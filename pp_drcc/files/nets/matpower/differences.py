"""Warnings for all that a case says and its net does not."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pp_drcc.files.nets.matpower.branches import ratio, reactance
from pp_drcc.files.nets.matpower.case import REFERENCE, Case, matrix, rows_of
from pp_drcc.validation import Bools, listing

_READ = {"baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost"}
_DESCRIPTIONS = {"version", "areas", "gentype", "genfuel"}
_RESULTS = {
    "f",
    "success",
    "et",
    "iterations",
    "order",
    "om",
    "x",
    "mu",
    "var",
    "lin",
    "nle",
    "nli",
    "qdc",
    "raw",
}


def differences(case: Case) -> Iterator[str]:
    if len(matrix(case.fields, "dcline")) > len(case.dcline):
        yield "The DC lines are left out, because mpc.dcline lacks some of its 17 columns."
    if (case.bus.BASE_KV <= 0).any():
        yield "Some buses have no baseKV. At 1 kV, MW are right but kA are not."
    if unread := _unread_fields(case):
        yield f"{listing(unread)} has no counterpart in a net and is left out."
    references = pd.Series(case.island).where(case.bus.BUS_TYPE == REFERENCE)
    gen, branch, dcline = case.gen, case.branch, case.dcline
    is_load = (gen.PMIN < 0) & (gen.PMAX == 0)
    for table, rows, fault in (
        (
            "branch",
            _angle_limit_could_bind(case),
            "has angle limits (ANGMIN, ANGMAX) that could bind before its rating does. A net cannot hold "
            "them, so check the angles in res_bus, or lower those ratings",
        ),
        (
            "branch",
            branch.on & (branch.BR_X == 0),
            "has no reactance, and gets a negligible one for DC flows",
        ),
        (
            "bus",
            references.notna() & references.duplicated(),
            "is a further reference bus of its island. An optimal power flow leaves its angle free",
        ),
        ("gen", gen.on & (gen.PC1 != gen.PC2), "has a capability curve. Only QMIN and QMAX are kept"),
        (
            "gen",
            gen.on & is_load & ((gen.QMIN != 0) != (gen.QMAX != 0)),
            "is a dispatchable load. In AC, its power factor is not held",
        ),
        (
            "dcline",
            dcline.on & (dcline.PMIN < 0) & (dcline.LOSS1 != 0),
            "may run backwards. It then loses power, where MATPOWER's formula would gain some",
        ),
    ):
        if np.any(rows):
            yield f"{rows_of(table, rows)} {fault}."


def _unread_fields(case: Case) -> list[str]:
    """Those with numbers, such as reserve zones or the user's own constraints."""
    unread: dict[str, None] = {}
    for name, value in case.fields.items():
        field = name.partition(".")[0]
        is_table = isinstance(value, np.ndarray) and value.size and value.dtype.kind in "fiu"
        if (is_table or isinstance(value, dict)) and field not in _READ | _DESCRIPTIONS | _RESULTS:
            unread[f"mpc.{field}"] = None
    return list(unread)


def _angle_limit_could_bind(case: Case) -> Bools:
    """Whether the DC flow at an angle limit is within the rating, and within what the case can generate."""
    branch = case.branch
    generation = case.gen.PMAX[case.gen.on].clip(lower=0).sum() - case.bus.PD.clip(upper=0).sum()
    most_mw = branch.RATE_A.where(branch.RATE_A > 0, np.inf).clip(upper=generation)
    swing = np.rad2deg(most_mw / case.base_mva * np.abs(reactance(branch)) * ratio(branch))
    below = (branch.ANGMIN > -360) & (branch.SHIFT - swing < branch.ANGMIN)
    above = (branch.ANGMAX < 360) & (branch.SHIFT + swing > branch.ANGMAX)
    is_limited = (branch.ANGMIN != 0) | (branch.ANGMAX != 0)
    return (branch.on & is_limited & (below | above)).to_numpy()
