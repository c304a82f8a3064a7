"""Each branch's loading where it comes nearest to its limit: with nothing out, or after an outage."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.adapter.branches import BRANCH_TABLES
from pp_drcc.adapter.model import NetModel
from pp_drcc.adapter.stored import StoredPolicy
from pp_drcc.plotting.states import limit_states
from pp_drcc.validation import InputError

_KEY = ["et", "element"]


def worst_loadings(net: Any, stored: StoredPolicy) -> pd.DataFrame:
    """A row per branch, nearest to its limit first.

    `loading`, `with_margin` and `limit` are percentages in that state, and `intact` is the loading with
    nothing out. The results keep a margin after an outage only where it binds or is broken; others are NaN.
    """
    intact = _intact(net, stored.model)
    states = intact.drop(columns=["price", "overload"])
    if len(stored.system.outages):
        kept, others = _kept_outages(net, stored.model), _worst_at_forecast(stored)
        others = others[~others.set_index(_KEY).index.isin(kept.set_index(_KEY).index)]
        states = pd.concat([each for each in (states, kept, others) if len(each)], ignore_index=True)
    need = states.with_margin.fillna(states.loading)
    states = states.assign(need=need, excess=(need - states.limit.fillna(0)).round(6))
    worst = states.sort_values("excess", ascending=False, kind="stable").drop_duplicates(_KEY)
    worst = worst.merge(intact[[*_KEY, "price", "overload"]].assign(intact=intact.loading), on=_KEY)
    worst["use"] = (worst.need / worst.limit).round(6)
    return worst.sort_values(["use", "price", "need"], ascending=False)


def _intact(net: Any, model: NetModel) -> pd.DataFrame:
    table = _branches(model, 1.0).groupby(_KEY, as_index=False)[["limit", "per_mw"]].min()
    table = table[table.et.isin(BRANCH_TABLES)]
    if table.empty:
        raise InputError("The net has no line, transformer or impedance in service, so no loading to plot.")
    parts = []
    for et, own in table.groupby("et"):
        result = net[f"res_{et}"].loc[own.element]
        if et == "impedance":
            loading = np.hypot(result.p_from_mw, result.q_from_mvar).to_numpy() * own.per_mw
        else:
            loading = result.loading_percent.to_numpy()
        own = own.assign(loading=loading, with_margin=result.loading_with_margin_percent.to_numpy())
        parts.append(own.join(limit_states(net, et), on="element"))
    return pd.concat(parts, ignore_index=True).assign(outage_et="", outage_element=-1)


def _branches(model: NetModel, rating_factor: float) -> pd.DataFrame:
    branches = model.branches
    names = {"et": branches.et, "element": branches.element, "side": branches.side}
    return pd.DataFrame(names).assign(
        limit=rating_factor * model.limit_percent, per_mw=branches.loading_per_mw
    )


def _kept_outages(net: Any, model: NetModel) -> pd.DataFrame:
    kept = net.res_drcc_post_outage
    sides = [limit.rpartition(" ")[0] for limit in kept.limit]
    flow = kept.p_mw * [1 if limit.endswith("forward") else -1 for limit in kept.limit]
    table = kept[[*_KEY, "outage_et", "outage_element"]].assign(
        side=np.array(sides, dtype=object), mw=flow.abs(), needs_mw=flow + kept.margin_mw
    )
    table = table.merge(_branches(model, model.system.emergency_factor), on=[*_KEY, "side"])
    return table.assign(loading=table.mw * table.per_mw, with_margin=table.needs_mw * table.per_mw)


def _worst_at_forecast(stored: StoredPolicy) -> pd.DataFrame:
    model, system = stored.model, stored.system
    flows = system.values(stored.policy.p)
    largest, outage = np.zeros(len(flows)), np.zeros(len(flows), dtype=int)
    for numbers, factors in system.outages.blocks():
        lost = flows[system.outages.branches[numbers]]
        after = np.abs(flows[:, None] + np.einsum("lki,ki->lk", factors, lost))
        outage = np.where(after.max(axis=1) > largest, numbers[after.argmax(axis=1)], outage)
        largest = np.maximum(largest, after.max(axis=1))
    table, secured = _branches(model, system.emergency_factor), model.contingencies.secured
    return table.assign(
        loading=largest * table.per_mw, outage_et=secured.et[outage], outage_element=secured.element[outage]
    )
