"""A solved net or a backtest as text for a terminal."""

from __future__ import annotations

from collections.abc import Sequence

import pandapower as pp
import pandas as pd

from pp_drcc.adapter.branches import BRANCH_TABLES
from pp_drcc.adapter.elements import UNIT_TABLES
from pp_drcc.assessment.backtesting import is_covered
from pp_drcc.summary import Summary
from pp_drcc.validation import listing

_MOST_ROWS = 20


def solution_report(net: pp.pandapowerNet, summary: Summary) -> str:
    units = _stacked(net, UNIT_TABLES, ["p_mw", "reserve_up_mw", "reserve_down_mw", "participation"])
    is_shown = units.et.isin(["ext_grid", "gen"]) | (units.participation > 0)
    if is_ac := "ac" in net.res_drcc:
        units.insert(3, "q_mvar", _stacked(net, UNIT_TABLES, ["q_mvar"]).q_mvar)
        # On a distribution grid, what is curtailed is the answer.
        is_shown |= (units.et == "sgen") & units.element.isin(
            net.sgen.index[net.sgen.reindex(columns=["controllable"]).controllable.isin([True])]
        )
    units = units[is_shown]
    if len(units) > _MOST_ROWS:
        units = units.sort_values(["participation", "p_mw"], ascending=False)
    branches = _stacked(net, BRANCH_TABLES, ["loading_with_margin_percent"])
    branches["shadow_price"] = [
        row
        for et in branches.et.unique()
        for row in net[f"res_{et}"].filter(like="shadow_price").abs().sum(axis=1)
    ]
    binding = branches[branches.shadow_price > 1e-6].sort_values("shadow_price", ascending=False)
    parts = [repr(summary), section("Dispatch, reserves and participation", units)]
    has_outages = "res_drcc_post_outage" in net
    note = " (loading in the intact grid; prices include outages)" if has_outages else ""
    parts.append(section(f"Binding lines and transformers{note}", binding))
    if is_ac:
        buses = net.res_bus.query("shadow_price > 0").sort_values("shadow_price", ascending=False)
        columns = ["vm_pu", "margin_up_pu", "margin_down_pu", "shadow_price"]
        parts.append(section("Binding voltage limits", buses[columns].reset_index(names="bus")))
    if has_outages:
        after = net.res_drcc_post_outage.sort_values("shadow_price", ascending=False)
        parts.append(section("Binding after an outage", after.drop(columns=["margin_mw", "overload_mw"])))
    return "\n\n".join(parts)


def backtest_report(table: pd.DataFrame, sites: Sequence[object]) -> str:
    rows = pd.DataFrame(
        {
            "covered_percent": 100.0 * is_covered(table),
            "below_forecast_mw": (-table.lower_mw).clip(lower=0),
            "above_forecast_mw": table.upper_mw.clip(lower=0),
        }
    )
    mean, months = rows.mean(), rows.groupby(table.index.strftime("%Y-%m").rename("month")).mean()
    return (
        f"Backtest of the total error of {listing(sites)}\n"
        f"  {len(table):,} times from {table.index[0]} to {table.index[-1]}\n"
        f"  covered       {mean.covered_percent:.2f}%, at epsilon = {table.attrs['epsilon']:g} a side\n"
        f"  mean reserve  {mean.below_forecast_mw:,.2f} MW for actuals below the forecast, "
        f"{mean.above_forecast_mw:,.2f} MW for those above\n\n"
        f"By month\n{months.reset_index().to_string(index=False, float_format='{:z.2f}'.format)}"
    )


def _stacked(net: pp.pandapowerNet, tables: Sequence[str], columns: list[str]) -> pd.DataFrame:
    filled = {et: net[f"res_{et}"][columns] for et in tables if len(net[et])}
    if not filled:
        return pd.DataFrame(columns=["et", "element", *columns])
    return pd.concat(filled, names=["et", "element"]).reset_index()


def section(title: str, table: pd.DataFrame) -> str:
    text = (
        table.head(_MOST_ROWS).to_string(index=False, float_format="{:z.3f}".format) if len(table) else "none"
    )
    rest = f"\nand {len(table) - _MOST_ROWS:,} more" if len(table) > _MOST_ROWS else ""
    return f"{title}\n{text}{rest}"
