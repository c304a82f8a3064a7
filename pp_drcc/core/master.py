"""The paper's DC-OPF with the cuts found so far: step 1 of its Algorithm 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_drcc.core.batching import Steps, solved
from pp_drcc.core.cuts import Cuts, Watched
from pp_drcc.core.limits import ratings
from pp_drcc.core.problem import SIGN, Policy, Problem, System
from pp_drcc.core.program import Linear, Program, Variables
from pp_drcc.validation import Bools, Floats, Ints


@dataclass(frozen=True)
class Objective:
    """cost_weight * cost + penalty * (MW by which limits are broken). An infinite penalty is a hard limit."""

    cost_weight: float = 1.0
    penalty: float = np.inf
    overrun_penalty: float = np.inf
    """Paid on top for a set-point beyond its unit's limit, so that reserve gives way first."""

    @classmethod
    def of(cls, problem: Problem, penalty: float | None) -> Objective:
        """The user's own. However cheap a unit is, running it beyond its limits must never pay."""
        if penalty is None:
            return cls()
        units, far = problem.system.units, np.abs(problem.system.fixed_injection).sum()
        ends = [np.clip(side * far, units.lower, units.upper) for side in SIGN]
        return cls(1, penalty, max(penalty, np.ptp([units.costs.slope(p, 1) for p in ends])))

    def penalty_cost(self, broken_mw: float, overrun_mw: float) -> float:
        return self.penalty * broken_mw + self.overrun_penalty * overrun_mw if self.may_overrun else 0.0

    @property
    def is_soft(self) -> bool:
        return self.penalty < np.inf

    @property
    def may_overrun(self) -> bool:
        return self.overrun_penalty < np.inf

    def price_scale(self, problem: Problem) -> float:
        return self.cost_weight * problem.price_scale or self.penalty


LEAST_RELAXATION = Objective(cost_weight=0, penalty=1, overrun_penalty=0)


@dataclass(frozen=True)
class Restriction:
    """The part of the whole problem that the master sees."""

    cuts: Cuts
    watched: Watched
    """Sorted by key."""
    free: Bools
    """Units that are not free stay at `parked`."""
    balancing: Bools
    """The free units that have a participation factor."""
    parked: Floats
    reach_mw: float = np.inf
    """A stand-in for the limits that units lack, while branches are too few to bound the problem."""
    backoff_mw: float = 0.0
    """Kept clear of every rating, to cover the solver's inaccuracy."""
    holds_set_points: bool = False
    """Keeps set-points within their limits although they may overrun, which spares half of the rows."""

    @classmethod
    def of_all_units(
        cls, system: System, cuts: Cuts, watched: Watched, reach_mw: float = np.inf
    ) -> Restriction:
        count = len(system.units)
        return cls(cuts, watched, _everywhere(count), system.can_balance, np.zeros(count), reach_mw)


@dataclass(frozen=True)
class MasterSolution:
    """Prices are the objective's change per MW (or per unit of participation) more of the thing named."""

    policy: Policy
    broken_mw: float
    overrun_mw: float
    overrun_pays: bool
    """Whether a set-point that the restriction holds would gain by passing its limit."""
    overload: Floats
    """Laid out as `ratings`."""
    shortfall: Floats
    reserve_shortfall: Floats
    demand_price: Floats
    participation_price: Floats
    flow_price: Floats
    beta_price: Floats
    cut_price: Floats
    room_price: Floats
    reserve_limit_price: Floats


def _everywhere(count: int) -> Bools:
    return np.ones(count, dtype=bool)


class Master:
    """Power is in units of `mw`, and money in units of `mw * price`."""

    def __init__(self, problem: Problem, restriction: Restriction, objective: Objective) -> None:
        self.problem, self.restriction, self.objective = problem, restriction, objective
        self.system, self.units, self.program = problem.system, problem.system.units, Program()
        self.mw, self.price = self.system.power_scale, objective.price_scale(problem)
        self.weight = objective.cost_weight / self.price
        self.parked = np.where(restriction.free, 0.0, restriction.parked)
        self.slacks: dict[str, Variables] = {}
        self.unit_rows: dict[str, tuple[Ints, ...]] = {}

        reach = np.where(np.isinf(self.units.reach), restriction.reach_mw, self.units.reach) / self.mw
        self.is_held = restriction.holds_set_points and objective.may_overrun
        self.may_overrun = objective.may_overrun and not self.is_held
        if self.may_overrun:
            reach[np.isfinite(self.units.reach)] = np.inf
        costs, free = self.units.costs, restriction.free
        linear, square = self.weight * costs.linear, self.weight * self.mw * costs.quadratic
        self.p = self.program.variables(free, -reach[1], reach[0], linear, square)
        reserve_cost = self.weight / self.mw * problem.participation_cost
        self.d = self.program.variables(restriction.balancing, lower=0, cost=reserve_cost)
        self.flow, self.beta = (
            self.program.variables(_everywhere(len(restriction.watched))) for _ in range(2)
        )

        self.balance_power()
        self.share_errors()
        self.limit_units()
        self.limit_reserves()
        self.tie_dc_lines()
        self.define_flows()
        self.limit_branches()
        self.pay_piecewise_costs()

    def give(self, name: str, count: int, penalty: float | None = None) -> Variables:
        """The one way in which any limit turns soft: a slack at a price."""
        price = (self.objective.penalty if penalty is None else penalty) / self.price
        self.slacks[name] = self.program.variables(
            np.full(count, self.objective.is_soft), lower=0, cost=price
        )
        return self.slacks[name]

    def balance_power(self) -> None:
        """In each island, set-points meet the forecast demand."""
        demand = self.system.demand - self.system.by_island(self.parked)
        self.program.equal("balance", self.p.summed_by(self.system.unit_island), demand / self.mw)

    def share_errors(self) -> None:
        """In each island with errors, participation factors sum to 1."""
        uncertain = self.system.is_uncertain
        group = (np.cumsum(uncertain) - 1)[self.system.unit_island]
        self.program.equal("sharing", self.d.summed_by(group), np.ones(uncertain.sum()))

    def limit_units(self) -> None:
        """p + d margin(-1) <= max_p and p - d margin(1) >= min_p."""
        need, reach = self.problem.room_need, self.units.reach
        at_stake = self.may_overrun | (self.restriction.balancing & (need > 0))
        side, unit = rows = self.unit_rows["room"] = np.nonzero(
            at_stake & self.restriction.free & np.isfinite(reach)
        )
        set_point = self.p(unit, SIGN[side])
        used = set_point + self.d(unit, need[rows] / self.mw)
        self.program.at_most("room", used - self.give("room", len(unit))(), reach[rows] / self.mw)
        if self.may_overrun and self.objective.overrun_penalty:
            overrun = self.give("overrun", len(unit), self.objective.overrun_penalty)
            self.program.at_most("overrun", set_point - overrun(), reach[rows] / self.mw)

    def limit_reserves(self) -> None:
        """Up reserve d margin(-1) and down reserve d margin(1) stay within the unit's offer."""
        need, offer = self.problem.reserve_need, self.units.reserve_limit
        rows = self.unit_rows["reserve"] = np.nonzero(self.restriction.balancing & np.isfinite(offer))
        used = self.d(rows[1], need[rows] / self.mw)
        self.program.at_most("reserve", used - self.give("reserve", len(rows[1]))(), offer[rows] / self.mw)

    def tie_dc_lines(self) -> None:
        """received = efficiency sent - loss. While the direction is open, <= holds both ways round."""
        links = self.units.links
        if not len(links.sender):
            return
        sender = np.where((links.efficiency == 1) & (links.loss_mw == 0), 0, links.sender)
        for end in (0, 1):
            for constrain, chosen in (
                (self.program.at_most, sender == -1),
                (self.program.equal, sender == end),
            ):
                if not chosen.any():
                    continue
                surplus = self.p(links.ends[1 - end, chosen]) + self.p(
                    links.ends[end, chosen], links.efficiency[chosen]
                )
                constrain(f"dc line {end}", surplus, -links.loss_mw[chosen] / self.mw)
            sending = links.ends[end, links.sender == end]
            self.program.at_most(f"sender {end}", self.p(sending), np.zeros(len(sending)))

    def define_flows(self) -> None:
        """flow = PTDF injections and beta = PTDF d, for the watched flows only."""
        watched = self.restriction.watched
        others = (watched.unloaded + watched.factors @ self.parked) / self.mw
        self.program.equal("flow", self.p.weighted_by(watched.factors) - self.flow(), -others)
        self.program.equal("beta", self.d.weighted_by(watched.factors) - self.beta(), np.zeros(len(watched)))

    def limit_branches(self) -> None:
        """+-flow + margin(+-(w - beta 1)) <= rating, with the margin bounded below by each cut."""
        every = self.restriction.cuts
        self.softened, rating_of = np.unique(every.rating, return_inverse=True)
        overload = self.give("overload", len(self.softened))
        flow_of = np.searchsorted(self.restriction.watched.key, every.flow_key)
        limit = (ratings(self.system)[every.rating] - self.restriction.backoff_mw - every.offset) / self.mw

        def used(cuts: Bools) -> Linear:
            flow, beta = (
                self.flow(flow_of[cuts], every.sign[cuts]),
                self.beta(flow_of[cuts], every.slope[cuts] / self.mw),
            )
            return flow + beta - overload(rating_of[cuts])

        cones = every.is_cone
        self.program.at_most("tangents", used(~cones), limit[~cones])
        moving = self.beta(flow_of[cones], every.root_slope[cones] / self.mw)
        root = every.root_offset[cones] / self.mw, every.root_rest[cones] / self.mw
        self.program.cones("cones", used(cones), limit[cones], moving, *root)

    def pay_piecewise_costs(self) -> None:
        """A unit pays at least each of its lines."""
        costs = self.units.costs
        lines = np.flatnonzero(self.restriction.free[costs.line_unit] & bool(self.weight))
        unit = costs.line_unit[lines]
        paid = self.program.variables(np.bincount(unit, minlength=len(self.units)) > 0, cost=1.0)
        rise = self.p(unit, self.weight * costs.line_slope[lines])
        self.program.at_most(
            "piecewise", rise - paid(unit), -self.weight / self.mw * costs.line_intercept[lines]
        )

    def overrun_pays(self) -> bool:
        """The reduced cost of an overrun is below 0. A unit without a row for its room would pay that too."""
        gain = -self.price * np.outer(SIGN, self.program.reduced_cost(self.p))
        price = np.full(gain.shape, self.objective.overrun_penalty + self.objective.penalty)
        price[self.unit_rows["room"]] = self.objective.overrun_penalty
        return bool((gain > price)[np.isfinite(self.units.reach)].any())

    def solve(self, solver: str) -> Steps[MasterSolution]:
        yield from solved(self.program, solver)
        program, cuts = self.program, self.restriction.cuts

        def price(name: str) -> Floats:
            return self.price * program.dual(name)

        def placed(values: Floats, where: Any, shape: int | tuple[int, int]) -> Floats:
            full = np.zeros(shape)
            full[where] = values
            return full

        slack = {name: self.mw * program.value(each).clip(min=0) for name, each in self.slacks.items()}
        by_unit, n_islands = (2, len(self.units)), self.system.grid.n_islands
        return MasterSolution(
            policy=Policy(self.parked + self.mw * program.value(self.p), program.value(self.d)),
            broken_mw=float(sum(slack[name].sum() for name in ("overload", "room", "reserve"))),
            overrun_mw=float(np.sum(slack.get("overrun", 0))),
            overrun_pays=self.is_held and self.overrun_pays(),
            overload=placed(slack["overload"], self.softened, 2 * len(self.system.branch_limit)),
            shortfall=placed(slack["room"], self.unit_rows["room"], by_unit),
            reserve_shortfall=placed(slack["reserve"], self.unit_rows["reserve"], by_unit),
            demand_price=-price("balance"),
            participation_price=placed(-self.mw * price("sharing"), self.system.is_uncertain, n_islands),
            flow_price=price("flow"),
            beta_price=self.mw * price("beta"),
            cut_price=placed(
                np.append(price("tangents"), price("cones")),
                np.argsort(cuts.is_cone, kind="stable"),
                len(cuts),
            ),
            room_price=placed(price("room"), self.unit_rows["room"], by_unit),
            reserve_limit_price=placed(price("reserve"), self.unit_rows["reserve"], by_unit),
        )
