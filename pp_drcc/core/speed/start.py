"""A speed device: what the first master holds, so that few rounds follow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_drcc.core.cuts import Cuts, new_cuts
from pp_drcc.core.limits import Limits
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.network.ac.problem import AcProblem
from pp_drcc.core.period import WorkingSet
from pp_drcc.core.problem import Problem
from pp_drcc.core.speed.working_set import ALWAYS_FREE_UP_TO, merit_order

LIMITS_PER_ROUND = 60
_IDLE_HINTS = 5  # limits that bound lately tend to bind again


def first_working_set(
    problem: Problem, hints: Cuts, tolerance_mw: float, *, conic: bool
) -> tuple[WorkingSet, Monitor | None]:
    """It has cuts for the limits in `hints` or, without any, for those that the merit order violates."""
    system = problem.system
    if isinstance(problem, AcProblem):
        return WorkingSet.of_all_units(problem, Cuts.none()), None
    # Hints say only where to look. Their cuts are made anew, so they cannot be stale.
    hints = hints[(hints.quantity < len(system.rating)) & (hints.outage < len(system.outages))]
    hints = hints[np.isfinite(system.ratings[hints.rating])]
    if len(hints):
        cuts = new_cuts(problem, hints, hints.beta, None, conic=conic)
        if len(system.units) <= ALWAYS_FREE_UP_TO:
            return WorkingSet.of_all_units(problem, cuts), None
        return replace(merit_order(problem)[1], cuts=cuts), None
    policy, start = merit_order(problem)
    monitor = Monitor(problem, policy)
    limits, _ = monitor.violated(system.ratings + tolerance_mw, LIMITS_PER_ROUND)
    cuts = new_cuts(problem, limits, monitor.beta_at(limits), Cuts.none(), conic=conic)
    return replace(start, cuts=cuts), monitor


def next_hints(monitor: Monitor, cuts: Cuts, binding: Limits) -> Cuts:
    """Where a similar problem should look first: the limits that bind, and a few that nearly do."""
    hints = cuts.distinct()
    if len(hints) > _IDLE_HINTS:
        is_kept = np.isin(hints.key, binding.key)
        if len(monitor.system.outages):
            needs = monitor.needs(hints, exact=False)
        else:
            needs = (monitor.forecast + monitor.margins)[hints.direction, hints.quantity]
        loading = needs / monitor.system.ratings[hints.rating]
        is_kept[np.argsort(-loading)[:_IDLE_HINTS]] = True
        hints = hints[is_kept]
    return replace(hints, beta=monitor.beta_at(hints))
