"""The monitored quantities under one policy, and the limits that it breaks: Algorithm 1's step 2."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pp_drcc.core.limits import Limits, combine
from pp_drcc.core.network.outages import INTACT
from pp_drcc.core.problem import SIGN, Policy, Problem
from pp_drcc.core.speed.screening import suspects_after_outages
from pp_drcc.validation import Floats

_BLOCK_ENTRIES = 200_000
_FRESH_UP_TO = 2_000  # so few factors cost less than the call that would spare them


class Monitor:
    """An `earlier` one of the same problem lends its margins, which then bound these at little cost."""

    def __init__(self, problem: Problem, policy: Policy, earlier: Monitor | None = None) -> None:
        self.problem, self.system, self.policy = problem, problem.system, policy
        self.value = self.system.values(policy.p)
        self.beta = self.system.beta(policy.participation)
        self._known = earlier._screened if earlier and earlier.problem is problem else None

    @cached_property
    def forecast(self) -> Floats:
        """What each quantity takes of its rating before any error, forward and backward."""
        return np.array([self.value, -self.value]) + self.system.network.allowance

    def beta_at(self, limits: Limits) -> Floats:
        return combine(self.beta, *self.system.outages.terms(limits.quantity, limits.outage))

    def constraints(self, limits: Limits) -> tuple[Floats, Floats]:
        """What each limit takes of its rating at the forecast, and its row a, both in its direction."""
        system = self.system
        terms, weights = system.outages.terms(limits.quantity, limits.outage)
        weights = weights * SIGN[limits.direction, None]
        response = combine(self.beta, terms, weights)[:, None] * system.totals_of(limits.quantity)
        forecast = combine(self.value, terms, weights) + limits.allowance(system)
        return forecast, combine(system.error_factors, terms, weights) - response

    def needs(self, limits: Limits, *, exact: bool = True) -> Floats:
        """The least rating at which each limit holds; if not `exact`, a cheaper bound above it."""
        problem = self.problem
        margins = problem.ambiguity.margins if exact else problem.ambiguity._bounds
        needs = np.empty(len(limits))
        for block in self.blocks(len(limits)):
            forecast, rows = self.constraints(limits[block])
            needs[block] = forecast + margins(problem.errors, rows, limits[block].epsilon(problem))
        return needs

    def blocks(self, count: int) -> Iterator[slice]:
        step = max(64, _BLOCK_ENTRIES // max(len(self.system.error_bus), 1))
        return (slice(first, first + step) for first in range(0, count, step))

    def margin_bounds(self, epsilon: Floats) -> Floats:
        """Every quantity's margins with nothing out, or bounds above them."""
        margins = np.empty((2, len(self.value)))
        for block in self.blocks(len(self.value)):
            rows = self.system.error_rows(self.beta, block)
            both = np.concatenate([rows, -rows]), epsilon[:, block].ravel()
            margins[:, block] = self.problem.ambiguity._bounds(self.problem.errors, *both).reshape(2, -1)
        return margins

    @cached_property
    def margins(self) -> Floats:
        """Every quantity's margins with nothing out: worked out afresh, and exact where a rating is near."""
        margins = self._fresh_bounds.copy()
        direction, quantity = np.nonzero(self.forecast + margins > self.system.rating)
        if len(near := Limits(quantity, np.full_like(quantity, INTACT), direction)):
            margins[direction, quantity] = self.needs(near) - self.forecast[direction, quantity]
        return margins

    @cached_property
    def _fresh_bounds(self) -> Floats:
        return self.margin_bounds(self.problem.epsilons.quantity)

    @cached_property
    def _screened(self) -> tuple[Floats, Floats]:
        """Some beta, and bounds on the margins there."""
        return self._known or (self.beta, self._fresh_bounds)

    def violated(self, allowed: Floats, most: int) -> tuple[Limits, Floats]:
        """Up to `most` limits that need more than `allowed` (laid out as `ratings`), and by how much.

        The worst come first, with one outage at most for each quantity and direction. None are returned
        only if none exist.
        """
        limits, excess = self._suspects(allowed)
        while len(limits):
            order = np.argsort(-excess / allowed[limits.rating], kind="stable")
            first = np.sort(np.unique((2 * limits.rating + limits.direction)[order], return_index=True)[1])
            tried = order[first[:most]]
            exact = self.needs(limits[tried]) - allowed[limits.rating[tried]]
            if (exact > 0).any():
                return limits[tried[exact > 0]], exact[exact > 0]
            rest = np.delete(order, first[:most])
            limits, excess = limits[rest], excess[rest]
        return limits, excess

    def after_outages(self, allowed: Floats) -> Limits:
        """The limits after an outage that bounds cannot clear."""
        limits = self._suspects(allowed)[0]
        return limits[limits.outage != INTACT]

    def _suspects(self, allowed: Floats) -> tuple[Limits, Floats]:
        """Every limit that bounds cannot clear. They rest on margin(a + b) <= margin(a) + margin(b)."""
        outages, epsilon = self.system.outages, self.problem.epsilons.quantity
        is_fresh = len(outages) or self.system.error_factors.size <= _FRESH_UP_TO
        if is_fresh:
            needs = self.forecast + self._fresh_bounds
        else:
            beta, margins = self._screened
            needs = self.forecast + margins + np.abs(self.beta - beta) * self.problem.steepest_margin
        direction, quantity = np.nonzero(needs > allowed[0::2])
        limits = Limits(quantity, np.full_like(quantity, INTACT), direction)
        if is_fresh and not len(outages):
            return limits, (needs - allowed[0::2])[direction, quantity]
        if len(outages):
            lost = needs
            if epsilon.max() > epsilon.min():
                lost = self.forecast + self.margin_bounds(np.full_like(epsilon, epsilon.min()))
            limits = Limits.join([limits, *suspects_after_outages(outages, lost, allowed[1::2] - needs)])
        excess = self.needs(limits, exact=False) - allowed[limits.rating]
        return limits[excess > 0], excess[excess > 0]
