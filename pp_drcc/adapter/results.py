"""A solution as pandapower's result tables. Each table is made anew, so nothing of an earlier run stays."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.adapter.ac_results import AcBranchResults, AcResults, slack_shortfall
from pp_drcc.adapter.branch_results import BranchResults, Results
from pp_drcc.adapter.elements import SIGNS, UNIT_TABLES, Elements
from pp_drcc.adapter.labels import branch_labels, labelled_table
from pp_drcc.adapter.model import NetModel
from pp_drcc.adapter.plant_limits import is_capped
from pp_drcc.core.limits import Limits
from pp_drcc.core.network.ac.problem import AcProblem
from pp_drcc.core.network.outages import INTACT
from pp_drcc.core.solution import Solution
from pp_drcc.validation import Floats

FORMAT_VERSION = 1
LEAST_PRICE = 1e-4  # An interior-point solver leaves dust on limits that do not bind.
_PANDAPOWER_TABLES = (
    "bus",
    "line",
    "trafo",
    "trafo3w",
    "impedance",
    "switch",
    "dcline",
    "svc",
    "ssc",
    *SIGNS,
)
_OWN_TABLES = ("drcc", "drcc_error", "drcc_outage", "drcc_post_outage")


def mark_unsolved(net: Any) -> None:
    net["converged"] = net["OPF_converged"] = False
    net.pop("res_cost", None)


def clear_results(net: Any) -> None:
    for et in _PANDAPOWER_TABLES + _OWN_TABLES:
        if f"res_{et}" in net and len(net[f"res_{et}"]):
            net[f"res_{et}"] = net[f"res_{et}"].iloc[:0].copy()


def result_columns(net: Any, model: NetModel, solution: Solution) -> dict[str, Results]:
    """Of each of pandapower's tables that has rows. A single number stands for a whole column."""
    if model.ac:
        return _ac_columns(net, model, AcResults(model, model.ac, solution))
    topology = model.topology
    angles = topology.grid.power_flow(model.system.fixed_injection + model.system.by_bus(solution.policy.p))[
        0
    ]
    degrees = np.rad2deg(angles) + topology.reference_degree[topology.grid.island]
    vm, va = np.append(np.ones(len(degrees)), np.nan), np.append(degrees, np.nan)
    tables = {et: _element_columns(each, model, solution, vm, va) for et, each in model.elements.items()}
    tables["bus"] = _bus_columns(model, solution, tables, vm, va)
    return tables | BranchResults(net, model, solution, vm, va).tables()


def _ac_columns(net: Any, model: NetModel, ac: AcResults) -> dict[str, Results]:
    tables, (vm, va) = {}, ac.voltages
    for et, each in model.elements.items():
        tables[et] = _element_columns(each, model, ac.solution, vm, va)
        tables[et] |= ac.element_columns(et, tables[et])
    tables["bus"] = _bus_columns(model, ac.solution, tables, vm, va) | ac.bus_columns(tables)
    return tables | AcBranchResults(net, ac).tables()


def write_results(net: Any, model: NetModel, solution: Solution, settings: dict[str, Any]) -> dict[str, Any]:
    """Returns the one row of res_drcc, which `settings` joins."""
    tables = result_columns(net, model, solution)
    for et in _PANDAPOWER_TABLES:
        key = f"res_{et}"
        if et in tables:
            net[key] = _frame(tables[et], net[et].index)
        elif key in net:
            added = [name for name in _POLICY_COLUMNS if et in UNIT_TABLES and name not in net[key]]
            if added or len(net[et]) or len(net[key]):
                net[key] = _frame(dict.fromkeys([*net[key], *added], np.nan), net[et].index)

    kinds, labels = [et for et, _ in model.uncertain], [index for _, index in model.uncertain]
    errors = {"et": np.array(kinds, dtype=object), "element": np.array(labels, dtype=np.int64)}
    net["res_drcc_error"] = pd.DataFrame({**errors, "uncertainty_cost": solution.uncertainty_costs})
    if (capped := is_capped(net, model.uncertain)).any():
        net["res_drcc_error"]["capped"] = capped
    outages = model.contingencies
    if len(outages):
        net["res_drcc_outage"] = pd.DataFrame(
            {"et": outages.et, "element": outages.element, "status": outages.status}
        )
        net["res_drcc_post_outage"] = _post_outage_table(model, solution)
    else:
        net.pop("res_drcc_outage", None)
        net.pop("res_drcc_post_outage", None)
    summary = {
        **totals(model, solution),
        **settings,
        "checksum": checksum(model, solution.policy.p),
        "error_checksum": error_checksum(net, model),
        "format_version": FORMAT_VERSION,
    }
    net["res_drcc"] = pd.DataFrame({name: np.array([value]) for name, value in summary.items()}, copy=False)
    net["res_cost"] = np.float64(summary["total_cost"])
    net["OPF_converged"] = True
    return summary


def checksum(model: NetModel, p: Floats) -> float:
    """Tells this dispatch from another of equal cost, in any row order and through JSON's rounding."""
    return float(np.cos(model.units.element + np.char.str_len(model.units.et) / 7) @ p)


def error_checksum(net: Any, model: NetModel) -> float:
    """Tells which error is where: it changes if plants swap indices, but not if buses are numbered anew."""
    rank = np.argsort(np.argsort(net.bus.index.to_numpy(), kind="stable"), kind="stable")
    total = 0.0
    for number, (et, index) in enumerate(model.uncertain):
        own = model.elements[et]
        row = own.table.index.get_loc(index)
        total += math.cos(number) * (rank[own.bus[row]] + own.set_point[row] / math.pi)
    return total


def _frame(columns: Results, index: pd.Index) -> pd.DataFrame:
    block = np.empty((len(columns), len(index)))
    for row, values in zip(block, columns.values(), strict=True):
        row[:] = values
    return pd.DataFrame(block.T, index=index.copy(), columns=_header(tuple(columns)).view(), copy=False)


@lru_cache(maxsize=64)
def _header(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


_POLICY_COLUMNS = (
    "reserve_up_mw",
    "reserve_down_mw",
    "participation",
    "shortfall_up_mw",
    "shortfall_down_mw",
)


def _element_columns(
    elements: Elements, model: NetModel, solution: Solution, vm: Floats, va: Floats
) -> Results:
    et, node = elements.table.et, np.where(elements.table.used, elements.node, -1)
    columns: Results = {"p_mw": elements.set_point + 0.0, "q_mvar": np.nan}
    if et == "gen":
        columns |= {"va_degree": np.nan_to_num(va[node]), "vm_pu": np.nan_to_num(vm[node])}
    if et in ("ward", "xward", "shunt"):
        columns["vm_pu"] = vm[elements.node]
    if et == "xward":
        columns |= {"va_internal_degree": va[node], "vm_internal_pu": vm[node]}
    if et in UNIT_TABLES:
        own, d = np.flatnonzero(model.units.et == et), solution.policy.participation
        rows, policy = model.units.row[own], np.zeros((len(_POLICY_COLUMNS), elements.table.size))
        columns["p_mw"][rows] = elements.sign * solution.policy.p[own] + 0.0
        policy[:, rows] = np.vstack([solution.problem.reserve_need * d, d, _shortfall(solution)])[:, own]
        columns |= dict(zip(_POLICY_COLUMNS, policy, strict=True))
    return columns


def _shortfall(solution: Solution) -> Floats:
    shortfall = np.maximum(solution.breaches.room, solution.breaches.reserve)
    return (
        np.maximum(shortfall, slack_shortfall(solution))
        if isinstance(solution.problem, AcProblem)
        else shortfall
    )


def _bus_columns(
    model: NetModel, solution: Solution, tables: dict[str, Results], vm: Floats, va: Floats
) -> Results:
    topology, prices = model.topology, solution.prices
    node, island = topology.bus_node, topology.grid.island
    congestion = prices.congestion[: len(island)]
    demand = -sum(
        np.bincount(each.bus, each.sign * tables[et]["p_mw"], len(node))
        for et, each in model.elements.items()
    )
    zero = np.where(topology.bus_in_service, 0.0, np.nan)

    def at_buses(per_node: Floats) -> Floats:
        return np.append(per_node, 0.0)[node] + zero

    return {
        "vm_pu": vm[node],
        "va_degree": va[node],
        "p_mw": demand + zero,
        "q_mvar": np.nan,
        "lam_p": at_buses(prices.energy[island] + congestion),
        "lam_q": zero,
        "lam_p_energy": at_buses(prices.energy[island]),
        "lam_p_congestion": at_buses(congestion),
        "lam_reserve_up": at_buses(prices.reserve[0, island]),
        "lam_reserve_down": at_buses(prices.reserve[1, island]),
    }


def _post_outage_table(model: NetModel, solution: Solution) -> pd.DataFrame:
    """The limits after an outage that have a price or are overloaded."""
    prices, breaches = solution.prices, solution.breaches
    limits = Limits.join([prices.binding, breaches.limits])
    _, first, limit_of = np.unique(limits.key, return_index=True, return_inverse=True)
    price = np.bincount(limit_of[: len(prices.binding)], prices.binding_price, len(first))
    overloaded = np.isin(limits.rating[first], breaches.limits.rating)
    after = limits.outage[first] != INTACT
    limits, price, overloaded = limits[first[after]], price[after], overloaded[after]
    flow, needs = solution.monitor.constraints(limits)[0], solution.monitor.needs(limits)
    rating = model.system.ratings[limits.rating]
    return labelled_table(
        [branch_labels(model, limits)],
        p_mw=limits.sign * flow,
        margin_mw=needs - flow,
        rating_mw=rating,
        shadow_price=price.astype(float),
        overload_mw=np.where(overloaded, (needs - rating).clip(min=0), 0.0),
    )


def totals(model: NetModel, solution: Solution) -> dict[str, Any]:
    problem, policy, system = solution.problem, solution.policy, model.system
    generation, reserve = problem.generation_cost(policy), problem.reserve_cost(policy)
    held = np.array([system.by_island(row) for row in problem.reserve_need * policy.participation])
    weights = np.where(held.any(axis=1, keepdims=True), held, system.is_uncertain)
    price = (solution.prices.reserve * weights).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
    shortfall, is_link = _shortfall(solution).sum(axis=0), system.units.is_link_end
    ac = AcResults(model, model.ac, solution) if model.ac else None
    return {
        "total_cost": generation + reserve,
        "generation_cost": generation,
        "reserve_cost": reserve,
        "reserve_up_mw": held[0].sum(),
        "reserve_down_mw": held[1].sum(),
        "iterations": len(solution.history),
        "reserve_up_price": price[0],
        "reserve_down_price": price[1],
        "limits_held": solution.breaches.total_mw == 0,
        "overload_mw": (ac.overload_mva if ac else solution.breaches.overload.sum())
        + shortfall[is_link].sum(),
        "shortfall_mw": shortfall[~is_link].sum(),
        "penalty_cost": solution.penalty_cost,
        "unsupplied_load_mw": float(model.unsupplied_load_mw),
        "unsecured_outages": len(model.contingencies.splitting),
    } | (ac.totals() if ac else {})
