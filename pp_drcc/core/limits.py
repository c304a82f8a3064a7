"""Branch limits: finding the ones that a policy breaks, among all branches and outages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pp_drcc.core.network.outages import INTACT
from pp_drcc.core.problem import SIGN, Policy, Problem, System
from pp_drcc.validation import Floats, Ints

_BLOCK_ENTRIES = 200_000


@dataclass(frozen=True)
class Columns:
    """Arrays of one length, indexed and joined together."""

    # `dataclasses.fields` would cost more than the indexing does.
    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*[getattr(self, name)[rows] for name in self.__dataclass_fields__])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(
            *[np.concatenate([getattr(part, name) for part in parts]) for name in cls.__dataclass_fields__]
        )


@dataclass(frozen=True)
class Limits(Columns):
    """Chance constraints, each on one branch's flow in one direction under one outage."""

    branch: Ints
    outage: Ints
    direction: Ints

    @classmethod
    def none(cls) -> Limits:
        return cls(*np.zeros((3, 0), dtype=int))

    @classmethod
    def intact(cls, system: System) -> Limits:
        """Both directions of every limited branch, with nothing out."""
        branch = np.repeat(np.flatnonzero(np.isfinite(system.branch_limit)), 2)
        return Limits(branch, np.full_like(branch, INTACT), np.arange(len(branch)) % 2)

    @property
    def sign(self) -> Floats:
        return SIGN[self.direction]

    @property
    def flow_key(self) -> Ints:
        """Equal for the two directions of one flow."""
        return ((self.outage + 1) << 31) + self.branch

    @property
    def key(self) -> Ints:
        return 2 * self.flow_key + self.direction

    @property
    def rating(self) -> Ints:
        """The position in `ratings`: all outages of a branch share its emergency rating."""
        return 2 * self.branch + (self.outage != INTACT)

    def distinct(self) -> Self:
        """Each limit once, sorted by key."""
        return self[np.unique(self.key, return_index=True)[1]]

    def epsilon(self, problem: Problem) -> Floats:
        return problem.epsilons.branch[self.direction, self.branch]


def ratings(system: System) -> Floats:
    """Each branch's normal and emergency rating in turn."""
    return np.outer(system.branch_limit, [1, system.emergency_factor]).ravel()


def combine(values: Floats, terms: Ints, weights: Floats) -> Floats:
    """Per-branch values after outages, from `Outages.terms`."""
    return np.einsum("ij...,ij->i...", values[terms], weights)


class Flows:
    """The flows under one policy, and what their chance constraints need."""

    def __init__(self, problem: Problem, policy: Policy, earlier: Flows | None = None) -> None:
        self.problem, self.system = problem, problem.system
        self.angles, self.flow = self.system.power_flow(policy.p)
        self.beta = self.system.beta(policy.participation)
        self._known: tuple[Floats, Floats] | None = None if earlier is None else earlier._screened

    def beta_at(self, limits: Limits) -> Floats:
        return combine(self.beta, *self.system.outages.terms(limits.branch, limits.outage))

    def constraints(self, limits: Limits) -> tuple[Floats, Floats]:
        """The flow at the forecast and the row a, both in the limit's direction."""
        terms, weights = self.system.outages.terms(limits.branch, limits.outage)
        weights = weights * limits.sign[:, None]
        totals = self.system.totals[self.system.branch_island[limits.branch]]
        rows = combine(self.system.error_factors, terms, weights)
        return combine(self.flow, terms, weights), rows - combine(self.beta, terms, weights)[:, None] * totals

    def needs(self, limits: Limits, *, exact: bool = True) -> Floats:
        """The least rating at which each limit holds; if not `exact`, a cheaper bound above it."""
        problem = self.problem
        margins = problem.ambiguity.margins if exact else problem.ambiguity._bounds
        needs = np.empty(len(limits))
        for block in self.blocks(len(limits)):
            flow, rows = self.constraints(limits[block])
            needs[block] = flow + margins(problem.errors, rows, limits[block].epsilon(problem))
        return needs

    def blocks(self, count: int) -> Iterator[slice]:
        step = max(64, _BLOCK_ENTRIES // max(len(self.system.error_bus), 1))
        return (slice(first, first + step) for first in range(0, count, step))

    def margin_bounds(self, epsilon: Floats) -> Floats:
        """Every branch's margins with nothing out, or bounds above them."""
        margins = np.empty((2, len(self.flow)))
        for block in self.blocks(len(self.flow)):
            rows = self.system.branch_rows(self.beta, block)
            both = np.concatenate([rows, -rows]), epsilon[:, block].ravel()
            margins[:, block] = self.problem.ambiguity._bounds(self.problem.errors, *both).reshape(2, -1)
        return margins

    @cached_property
    def margins(self) -> Floats:
        """Every branch's margins with nothing out, worked out afresh, and exact wherever a rating is near."""
        margins = self.margin_bounds(self.problem.epsilons.branch)
        forecast = np.outer(SIGN, self.flow)
        direction, branch = np.nonzero(forecast + margins > self.system.branch_limit)
        near = Limits(branch, np.full_like(branch, INTACT), direction)
        margins[direction, branch] = self.needs(near) - forecast[direction, branch]
        return margins

    @cached_property
    def _screened(self) -> tuple[Floats, Floats]:
        """Some beta and the margins there. From these, bounds at any other beta cost next to nothing."""
        return self._known or (self.beta, self.margin_bounds(self.problem.epsilons.branch))

    def violated(self, allowed: Floats, most: int) -> tuple[Limits, Floats]:
        """Up to `most` limits that need more than `allowed` (laid out as `ratings`), and by how much.

        The worst come first, with one outage at most for each branch and direction. None are returned
        only if none exist.
        """
        limits, excess = self._suspects(allowed)
        while len(limits):
            order = np.argsort(-excess / allowed[limits.rating], kind="stable")
            first = np.sort(np.unique((2 * limits.rating + limits.direction)[order], return_index=True)[1])
            tried = order[first[:most]]
            exact = self.needs(limits[tried]) - allowed[limits[tried].rating]
            if (exact > 0).any():
                return limits[tried[exact > 0]], exact[exact > 0]
            rest = np.setdiff1d(order, tried)
            limits, excess = limits[rest], excess[rest]
        return limits, excess

    def after_outages(self, allowed: Floats) -> Limits:
        """The limits after an outage that bounds cannot clear."""
        limits = self._suspects(allowed)[0]
        return limits[limits.outage != INTACT]

    def _suspects(self, allowed: Floats) -> tuple[Limits, Floats]:
        """Every limit that bounds cannot clear. They rest on margin(a + b) <= margin(a) + margin(b)."""
        problem, system = self.problem, self.system
        if len(system.outages):
            margins = self.margins
        else:
            beta, margins = self._screened
            margins = margins + np.abs(self.beta - beta) * problem.steepest_margin
        forecast = np.outer(SIGN, self.flow)
        needs = forecast + margins
        direction, branch = np.nonzero(needs > allowed[0::2])
        found = [Limits(branch, np.full_like(branch, INTACT), direction)]

        if len(system.outages):
            lost, strictest = needs, problem.epsilons.branch.min()
            if problem.epsilons.branch.max() > strictest:
                lost = forecast + self.margin_bounds(np.full_like(margins, strictest))
            middle, half = (lost[0] - lost[1]) / 2, (lost[0] + lost[1]) / 2
            room = (allowed[1::2] - needs)[:, :, None]
            for numbers, factors in system.outages.blocks():
                removed = system.outages.branches[numbers]
                moved = np.einsum("lkj,kj->lk", factors, middle[removed])
                spread = np.einsum("lkj,kj->lk", np.abs(factors), half[removed])
                for side, rise in enumerate((spread + moved, spread - moved)):
                    branch, position = np.nonzero(rise > room[side])
                    found.append(Limits(branch, numbers[position], np.full_like(branch, side)))

        if not len(limits := Limits.join(found)):
            return limits, np.zeros(0)
        excess = self.needs(limits, exact=False) - allowed[limits.rating]
        return limits[excess > 0], excess[excess > 0]
