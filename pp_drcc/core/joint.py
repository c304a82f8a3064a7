"""A joint guarantee: share epsilon among all the ways of failing, where it saves the most.

Any shares that sum to epsilon give the guarantee, by Boole's inequality. Finding the best is not a
convex problem, so this is a local search: it moves risk until a little more would save the same everywhere.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_drcc.core.problem import Epsilons, Problem
from pp_drcc.core.risk import branch_risks
from pp_drcc.core.solve import Infeasible, Settings, Solution, solve
from pp_drcc.uncertainty.ambiguity import SMALLEST_RISK
from pp_drcc.validation import Floats

_STEPS = 60
_STEERING_FACTOR = 1e3
_SQUEEZED = 100
"""Only this many of the largest shares are pushed below what they use, which keeps the master small."""


def solve_jointly(problem: Problem, settings: Settings, epsilon: float) -> Solution:
    """Events are laid out as (up or down, islands then branches)."""
    system = problem.system
    counts = np.tile(np.append(system.is_uncertain, np.isfinite(system.branch_limit)), (2, 1))
    counts[:, system.grid.n_islands :] &= system.is_uncertain[system.branch_island]
    # Every limit on its own at epsilon is necessary, so a failure here is a proof.
    solution = solve(problem, settings)
    if not counts.any():
        return solution

    def with_shares(shares: Floats) -> Problem:
        islands, branches = np.split(np.where(counts, shares, epsilon), [system.grid.n_islands], axis=1)
        return replace(problem, epsilons=Epsilons(islands, islands, branches))

    def normalised(shares: Floats) -> Floats:
        shares = np.where(counts, shares.clip(min=10 * SMALLEST_RISK), 0.0)
        return shares * (epsilon / shares.sum())

    soft = replace(settings, penalty=settings.penalty or _STEERING_FACTOR * problem.price_scale)
    shares = normalised(_used(solution, settings.tolerance_mw).clip(max=epsilon))
    step, trend = np.full(shares.shape, 0.5), np.zeros(shares.shape)
    history, objectives, best = list(solution.history), [], None
    for _ in range(_STEPS):
        solution = solve(with_shares(shares), replace(soft, hints=solution.hints))
        history += solution.history
        objectives.append(solution.objective)
        if best is None or solution.objective < best.objective:
            best = solution
        worth = _savings(solution) * counts
        if not worth.any() or (len(objectives) > 5 and np.ptp(objectives[-5:]) < 1e-6 * abs(best.objective)):
            break
        # A margin goes about as share^(-1/2), hence the 2/3. Steps shrink wherever they overshoot.
        move = 2 / 3 * np.log(np.maximum(worth / np.maximum(shares, 1e-300) * epsilon / worth.sum(), 1e-300))
        step = np.where(move * trend < 0, step / 2, np.minimum(step * 1.2, 0.7))
        trend, used = move, _used(solution, settings.tolerance_mw)
        moved = np.minimum(shares, 1.5 * used) * np.exp(move.clip(-step, step))
        is_small = shares < np.sort(shares, axis=None)[-min(_SQUEEZED, shares.size)]
        shares = normalised(np.where(is_small & (worth == 0), 1.2 * used, moved))

    assert best is not None
    if settings.penalty is None and best.breaches.total_mw:
        try:
            best = solve(best.problem, replace(settings, hints=best.hints))
        except Infeasible as failure:
            caveat = "Each limit alone can be kept, but no way of sharing epsilon among all of them was found. "
            raise Infeasible(failure.breaches, caveat) from None
    return replace(best, history=history)


def _used(solution: Solution, tolerance_mw: float) -> Floats:
    """The risk that each event runs. Reserves are bought to measure, so they use all of theirs."""
    epsilons = solution.problem.epsilons
    limits, risks = branch_risks(solution.problem, solution.policy, tolerance_mw)
    used = np.zeros_like(epsilons.branch)
    np.maximum.at(used, (limits.direction, limits.branch), risks)
    return np.hstack([epsilons.reserve, used])


def _savings(solution: Solution) -> Floats:
    """What each event's share saves per unit of its logarithm: price times the margin's fall."""
    problem, prices, nudge = solution.problem, solution.prices, 1e-3
    epsilons, limits = problem.epsilons, prices.binding
    now, stricter = (problem.total_margins(epsilons.reserve * share).clip(min=0) for share in (1, 1 - nudge))
    branches = np.zeros_like(epsilons.branch)
    if len(limits):
        rows = solution.flows.constraints(limits)[1]
        margins = [problem.ambiguity.margins(problem.errors, rows, limits.epsilon(problem) * s) for s in (1, 1 - nudge)]
        np.add.at(branches, (limits.direction, limits.branch), prices.binding_price * (margins[1] - margins[0]))
    return np.hstack([prices.reserve * (stricter - now), branches]).clip(min=0) / nudge
