"""The AC network's monitored quantities under the names that the net gives them."""

from __future__ import annotations

import numpy as np

from pp_drcc.adapter.ac_model import AcModel
from pp_drcc.adapter.model import NetModel
from pp_drcc.core.limits import Limits
from pp_drcc.core.network.ac.quantities import MW_PER_PU, Quantities
from pp_drcc.validation import Floats

_BOUNDS = np.array([["max"], ["min"]], dtype=object)


def ac_labels(model: NetModel, ac: AcModel, limits: Limits) -> dict[str, np.ndarray]:
    """A limit is the input column that sets it. A branch's is its way and end, as in "forward at to_bus"."""
    kinds, branches, sources, units = Quantities(ac.system), model.branches, ac.sources, model.units
    (et, name), element = np.full((2, 2, kinds.count), "", dtype=object), np.full((2, kinds.count), -1)

    def put(quantities: np.ndarray, *labels: np.ndarray) -> None:
        et[:, quantities], element[:, quantities], name[:, quantities] = labels

    put(kinds.voltage, ac.voltage_owners.et, ac.voltage_owners.element, _BOUNDS + "_vm_pu")
    put(kinds.reactive, sources.et, sources.element, _BOUNDS + "_q" + sources.side.astype(object) + "_mvar")
    slack = ac.system.slack
    put(kinds.output, units.et[slack], units.element[slack], units.limit_name[slack].T)
    for (way, end), quantities in zip(np.ndindex(2, 2), kinds.flow.reshape(4, -1), strict=True):
        side = np.where(branches.et == "trafo", ("hv", "lv")[end], ("from", "to")[end])
        side = np.where(branches.et == "trafo3w", branches.side, side).astype(object)
        # Power that enters at a branch's end flows backward.
        put(
            quantities[: len(branches)],
            branches.et,
            branches.element,
            ("forward", "backward")[way ^ end] + " at " + side + "_bus",
        )
    at = limits.direction, limits.quantity
    return {
        "et": et[at].astype(str),
        "element": element[at],
        "limit": name[at].astype(str),
        "outage_et": np.full(len(limits), ""),
        "outage_element": np.full(len(limits), -1),
    }


def in_own_units(ac: AcModel, limits: Limits, mw: Floats) -> dict[str, Floats]:
    """Amounts of voltage in pu, and of flow in percent of loading. Each is NaN for other limits."""
    kinds = Quantities(ac.system)
    pu, percent = np.full((2, kinds.count), np.nan)
    pu[kinds.voltage] = 1 / MW_PER_PU
    percent[kinds.flow.reshape(2, 2, -1)[..., : ac.ratings.limit.shape[1]]] = ac.ratings.percent_per_mva
    return {"missing_pu": mw * pu[limits.quantity], "missing_percent": mw * percent[limits.quantity]}


def amount(limit: str, mw: float, digits: int) -> str:
    """What counts as so many MW of this limit, in its own unit."""
    if limit.endswith("_vm_pu"):
        return f"{mw / MW_PER_PU:.{digits}g} pu"
    return f"{mw:.{digits}g} " + (
        "Mvar" if limit.endswith("_mvar") else "MVA" if limit.endswith("_bus") else "MW"
    )
