"""Prices from the last master problem's duals. Each is a derivative of the optimal cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_drcc.core.columns import sums
from pp_drcc.core.cuts import Cuts, rows_at
from pp_drcc.core.limits import Limits
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.network.outages import INTACT
from pp_drcc.core.period import PeriodAnswer
from pp_drcc.validation import Floats


@dataclass(frozen=True)
class Prices:
    energy: Floats
    """Per MW of demand at each island's reference bus."""
    congestion: Floats
    """What demand at each bus costs beyond that."""
    rating: Floats
    """Saved per MW of each quantity's rating, its emergency rating rising with it."""
    binding: Limits
    binding_price: Floats
    reserve: Floats
    """Per MW of each island's up and down requirement."""


def reserve_prices(monitor: Monitor, answer: PeriodAnswer) -> tuple[Floats, Floats]:
    """Per MW of each island's margins: for the reserves, and for the room that units keep to their limits."""
    system, d = monitor.system, monitor.policy.participation
    on_units = system.units.reserve_price + answer.reserve_limit_price, answer.room_price
    for_reserve, for_room = (np.array([system.by_island(row) for row in d * each]) for each in on_units)
    return for_reserve, for_room


def prices(monitor: Monitor, answer: PeriodAnswer) -> Prices:
    system, (cuts, cut_price) = monitor.system, _priced_cuts(monitor, answer)
    _, first, limit_of = np.unique(cuts.key, return_index=True, return_inverse=True)
    per_normal_mw = cut_price * np.where(cuts.outage == INTACT, 1, system.emergency_factor)

    for_reserve, for_room = reserve_prices(monitor, answer)
    energy = answer.bus_price[system.network.reference]
    return Prices(
        energy=energy,
        congestion=answer.bus_price - energy[system.network.island],
        rating=sums(cuts.quantity, per_normal_mw, len(system.rating)),
        binding=cuts[first],
        binding_price=sums(limit_of, cut_price, len(first)),
        reserve=for_reserve + for_room,
    )


def uncertainty_costs(monitor: Monitor, answer: PeriodAnswer) -> Floats:
    """Per unit of scale of each error. They sum to the cost per unit of scale of all errors."""
    problem, system = monitor.problem, monitor.system
    cuts, cut_price = _priced_cuts(monitor, answer)
    beta, totals = monitor.beta_at(cuts), np.concatenate([-system.totals, system.totals] * 2)
    rows = np.concatenate([rows_at(system, cuts, beta)[0], totals])
    touching = np.concatenate([rows_at(system, cuts, np.where(cuts.is_cone, beta, cuts.beta))[0], totals])
    epsilon = np.append(cuts.epsilon(problem), [problem.epsilons.reserve, problem.epsilons.unit])
    # A margin is a'x at its worst error x, so error j's share of it is a_j x_j.
    worst = problem.ambiguity.worst_errors(problem.errors, touching, epsilon)
    shares = np.append(cut_price, reserve_prices(monitor, answer))[:, None] * rows * worst
    of_totals = shares[len(cuts) :]
    return shares[: len(cuts)].sum(axis=0) + of_totals[of_totals.sum(axis=1) > 0].sum(axis=0)


def _priced_cuts(monitor: Monitor, answer: PeriodAnswer) -> tuple[Cuts, Floats]:
    priced = answer.cut_price > 1e-7 * monitor.problem.price_scale
    return answer.cuts[priced], answer.cut_price[priced]
