"""What a net seems to mean but does not say: limits that are not set, and costs that nobody pays."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pp_drcc.adapter.model import NetModel
from pp_drcc.adapter.table import Table, positions_in
from pp_drcc.validation import listing

# Published cases write "no rating" as 9900 or 99999, in MVA or kA, and pandapower's case_ieee30 in kVA.
_LARGEST_TRUE_RATING_MW, _PLACEHOLDER_MW = 9000.0, 99.999
WITHOUT_LOADING_LIMIT = "rated, but without max_loading_percent"

Keys = list[tuple[str, int]]


def unlimited_branches(model: NetModel) -> Keys:
    """The branches in use that have a true rating, but no limit."""
    branches, live = model.topology.branches, model.topology.live
    own = live[np.isinf(branches.limit[live]) & (branches.loading_per_mw[live] > 0)]
    rating = 100 / branches.loading_per_mw[own]
    own = own[(rating > 0) & (rating <= _LARGEST_TRUE_RATING_MW) & (np.abs(rating - _PLACEHOLDER_MW) > 1e-6)]
    return list(dict.fromkeys(zip(branches.et[own].tolist(), branches.element[own].tolist(), strict=True)))


def unlimited_in_words(model: NetModel) -> str:
    """For whatever reports that limits hold. Empty if every rated branch has one."""
    keys = unlimited_branches(model)
    return f"{_names(keys)} (max_loading_percent sets no limit)" if keys else ""


def omissions(net: Any, model: NetModel) -> Iterator[str]:
    """A warning for each kind."""
    if forgotten := _without_loading_limit(net, model):
        kinds = dict.fromkeys(et for et, _ in forgotten)
        mend = "; ".join(_loading_mend(net, et) for et in kinds)
        yield (
            f"{_names(forgotten)}: {WITHOUT_LOADING_LIMIT}, so any overload passes. "
            f"To keep the ratings, run {mend}. A value of 0 means no limit, without this warning."
        )
    if boundless := _free_and_boundless(net, model):
        yield (
            f"{_names(boundless)}: controllable with no min_p_mw, max_p_mw or cost, so it gives or takes any "
            "power for free. Set limits, or controllable=False. (pandapower's create functions turn NaN in "
            "that column into True.)"
        )
    for table in ("poly_cost", "pwl_cost"):
        if absent := _absent_payers(net, Table(net, table)):
            yield (
                f"net.{table} prices {_names(absent)}, which the net does not have. "
                "Correct the row's et and element, or drop it."
            )


def _names(keys: Keys) -> str:
    return listing(f"{et} {element}" for et, element in keys)


def _without_loading_limit(net: Any, model: NetModel) -> Keys:
    keys, missing = unlimited_branches(model), set()
    for et in {et for et, _ in keys}:
        table = Table(net, et)
        is_missing = np.isnan(table.numbers("max_loading_percent", np.nan))
        missing |= {(et, label) for label in table.labels[is_missing].tolist()}
    return [key for key in keys if key in missing]


def _loading_mend(net: Any, et: str) -> str:
    if "max_loading_percent" in net[et]:
        return f'net.{et}.loc[net.{et}.max_loading_percent.isna(), "max_loading_percent"] = 100'
    return f'net.{et}["max_loading_percent"] = 100.0'


def _free_and_boundless(net: Any, model: NetModel) -> Keys:
    units = model.units
    own = (
        np.isinf(units.bounds).all(axis=1)
        & (units.et != "ext_grid")
        & (units.et != "gen")
        & (units.et != "dcline")
    )
    if not own.any():
        return []
    priced = {
        key for table in (net.poly_cost, net.pwl_cost) for key in zip(table.et, table.element, strict=True)
    }
    keys = zip(units.et[own].tolist(), units.element[own].tolist(), strict=True)
    return [key for key in keys if key not in priced]


def _absent_payers(net: Any, costs: Table) -> Keys:
    kinds, elements = costs.raw("et"), costs.numbers("element").astype(int)
    is_absent = np.zeros(costs.size, dtype=bool)
    for et in set(kinds):
        own = kinds == et
        is_absent[own] = positions_in(net[et].index, elements[own]) < 0
    return list(zip(kinds[is_absent].tolist(), elements[is_absent].tolist(), strict=True))
