"""Constraints under the names that the net gives them. Every table of them starts with these columns."""

from __future__ import annotations

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.adapter.ac_labels import ac_labels
from pp_drcc.adapter.model import NetModel
from pp_drcc.core.limits import Limits
from pp_drcc.core.risk import UnitConstraints
from pp_drcc.validation import Ints

Labels = dict[str, np.ndarray]
RESERVE_OFFERS = np.array(["max_reserve_up_mw", "max_reserve_down_mw"])


def branch_labels(model: NetModel, limits: Limits) -> Labels:
    """The limit is `forward` (from its from or hv side) or `backward`, after a trafo3w's winding."""
    if model.ac:
        return ac_labels(model, model.ac, limits)
    branches, outages = model.branches[limits.quantity], model.contingencies.secured
    ways = np.array(["forward", "backward"])[limits.direction]
    return {
        "et": branches.et,
        "element": branches.element,
        "limit": np.char.lstrip(np.char.add(np.char.add(branches.side, " "), ways)),
        "outage_et": np.append(outages.et, "")[limits.outage],
        "outage_element": np.append(outages.element, -1)[limits.outage],
    }


def unit_labels(model: NetModel, side: Ints, unit: Ints, names: np.ndarray | None = None) -> Labels:
    """The limit is the input column that sets it, unless `names` gives one for up and one for down."""
    return {
        "et": model.units.et[unit],
        "element": model.units.element[unit],
        "limit": model.units.limit_name[unit, side] if names is None else names[side],
        "outage_et": np.full(len(unit), ""),
        "outage_element": np.full(len(unit), -1),
    }


def unit_constraint_labels(model: NetModel, constraints: UnitConstraints) -> Labels:
    labels = unit_labels(model, constraints.side, constraints.unit)
    reserves = np.array(["reserve_up_mw", "reserve_down_mw"])[constraints.side]
    return labels | {"limit": np.where(constraints.is_reserve, reserves, labels["limit"])}


def joined_labels(parts: Sequence[Labels]) -> Labels:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def labelled_table(parts: Sequence[Labels], **values: Any) -> pd.DataFrame:
    """With nothing out, `outage_et` is empty and `outage_element` is -1."""
    columns = joined_labels(parts)
    texts = {name: columns[name].astype(object) for name in ("et", "limit", "outage_et")}
    return pd.DataFrame({**columns, **texts, **values})


def label_at(labels: Labels, row: int) -> SimpleNamespace:
    return SimpleNamespace(**{name: column[row] for name, column in labels.items()})


def describe(row: Any) -> str:
    """One row of such a table in words."""
    after = f" with {row.outage_et} {row.outage_element} out" if row.outage_et else ""
    return f"{row.et} {row.element} ({row.limit}){after}"
