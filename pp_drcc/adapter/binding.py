"""The limits that shape a solution, and the errors that their margins are kept for."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.adapter.ac_labels import amount
from pp_drcc.adapter.labels import RESERVE_OFFERS, branch_labels, describe, labelled_table, unit_labels
from pp_drcc.adapter.model import NetModel
from pp_drcc.core.columns import sums
from pp_drcc.core.limits import Limits
from pp_drcc.core.network.ac.problem import network_of
from pp_drcc.core.network.ac.quantities import MW_PER_PU
from pp_drcc.core.network.outages import INTACT
from pp_drcc.core.problem import SIGN
from pp_drcc.core.solution import Solution
from pp_drcc.uncertainty.errors import element_names
from pp_drcc.validation import Floats, Ints

_DUST = 1e-6  # as a share of the problem's scale of prices or power, or of an island's errors
_MOST_OF_A_MARGIN, _MOST_CAUSES = 0.8, 3


def binding_table(model: NetModel, solution: Solution) -> pd.DataFrame:
    """Broken limits first, then the network's before the units', each by price."""
    tables = [_of_network(model, solution), *_of_units(model, solution)]
    filled = [
        each.sort_values("shadow_price", ascending=False, kind="stable") for each in tables if len(each)
    ]
    table = pd.concat(filled) if filled else tables[0]
    return table.sort_values("broken", ascending=False, kind="stable", ignore_index=True)


def binding_in_words(row: Any) -> str:
    words = describe(row) + (" is BROKEN" if row.broken else "")
    if not row.causes:
        return words
    margin = row.margin * (MW_PER_PU if row.limit.endswith("_vm_pu") else 1)
    return f"{words}: margin {amount(row.limit, margin, 4)} for {row.causes}"


def breaking_outages(solution: Solution, tolerance_mw: float) -> Ints:
    """Every outage after which a limit is broken. The solution itself keeps only each limit's worst."""
    broken, system = solution.breaches.limits, solution.problem.system
    quantities, count = np.unique(broken.quantity[broken.outage != INTACT]), len(system.outages)
    quantity, outage, direction = (
        each.ravel() for each in np.meshgrid(quantities, np.arange(count), np.arange(2))
    )
    limits = Limits(quantity, outage, direction)
    is_broken = solution.monitor.needs(limits) > system.ratings[limits.rating] + tolerance_mw
    return np.unique(outage[is_broken])


def _of_network(model: NetModel, solution: Solution) -> pd.DataFrame:
    problem, broken = solution.problem, solution.breaches.limits
    priced, price = (
        _priced_in_ac(solution) if model.ac else (solution.prices.binding, solution.prices.binding_price)
    )
    limits = Limits.join([priced, broken])
    _, first, limit_of = np.unique(limits.key, return_index=True, return_inverse=True)
    limits, price = limits[first], sums(limit_of[: len(priced)], price, len(first))
    shares = np.zeros((len(limits), len(model.uncertain)))
    if shares.size:
        # A margin is a'x at its worst error x, so error j's share of it is a_j x_j.
        rows = solution.monitor.constraints(limits)[1]
        shares = rows * problem.ambiguity.worst_errors(problem.errors, rows, limits.epsilon(problem))
    labels, margin = branch_labels(model, limits), shares.sum(axis=1)
    if model.ac:
        margin += network_of(problem.system).curvature[limits.direction, limits.quantity]
    per_unit = np.where(np.char.endswith(labels["limit"].astype(str), "_vm_pu"), MW_PER_PU, 1.0)
    return labelled_table(
        [labels],
        broken=np.isin(limits.key, broken.key),
        shadow_price=price * per_unit,
        margin=margin / per_unit,
        causes=_causes(solution, shares),
    )


def _priced_in_ac(solution: Solution) -> tuple[Limits, Floats]:
    """A limit may have its price at the forecast, where it has no direction, so the fuller one is taken."""
    monitor, price = solution.monitor, solution.prices.rating.copy()
    needs, flow = monitor.forecast + monitor.margins.clip(min=0), network_of(monitor.system).quantities.flow
    way, terminals = needs[0, flow].argmax(axis=0), np.indices(flow.shape[1:])
    of_terminals, price[flow] = price[flow].sum(axis=0), 0.0
    price[flow[(way, *terminals)]] = of_terminals
    quantity = np.flatnonzero(price > _DUST * solution.problem.price_scale)
    return Limits(quantity, np.full_like(quantity, INTACT), needs.argmax(axis=0)[quantity]), price[quantity]


def _of_units(model: NetModel, solution: Solution) -> list[pd.DataFrame]:
    """Most units sit at a limit in any OPF, so only those that also follow the errors are listed."""
    problem, answer, breaches = solution.problem, solution.answer, solution.breaches
    system, d, tables = problem.system, solution.policy.participation, []
    for price, broken_mw, epsilon, names in (
        (answer.room_price, breaches.room, problem.epsilons.unit, None),
        (answer.reserve_limit_price, breaches.reserve, problem.epsilons.reserve, RESERVE_OFFERS),
    ):
        side, unit = np.nonzero((price > _DUST * problem.price_scale) & (d > _DUST) | (broken_mw > 0))
        island, shares = system.unit_island[unit], np.zeros((len(unit), len(model.uncertain)))
        margin = shares.sum(axis=1)
        if shares.size:
            rows, level = -SIGN[side, None] * system.totals[island], epsilon[side, island]
            margin = d[unit] * problem.ambiguity._total_margins(problem.errors, rows, level)
            shares = d[unit, None] * rows * problem.ambiguity.worst_errors(problem.errors, rows, level)
        table = labelled_table(
            [unit_labels(model, side, unit, names)],
            broken=broken_mw[side, unit] > 0,
            shadow_price=price[side, unit],
            margin=margin,
            causes=_causes(solution, shares * (margin > 0)[:, None]),
        )
        tables.append(table)
    return tables


def _causes(solution: Solution, shares: Floats) -> np.ndarray:
    """The fewest errors that make up most of each margin, as shares of all that add to it."""
    names, causes = element_names(solution.problem.errors.elements), np.full(len(shares), "", dtype=object)
    for row in np.flatnonzero(shares.sum(axis=1) > _DUST**2 * solution.problem.system.power_scale):
        own = shares[row].clip(min=0) / shares[row].clip(min=0).sum()
        order = np.argsort(-own, kind="stable")
        count = min(int(own[order].cumsum().searchsorted(_MOST_OF_A_MARGIN)) + 1, _MOST_CAUSES)
        causes[row] = ", ".join(f"{names[each]} ({own[each]:.0%})" for each in order[:count])
    return causes
