"""The paper's DC-OPF with the cuts found so far: step 1 of its Algorithm 1."""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from pp_drcc.core.cuts import Cuts, Watched
from pp_drcc.core.limits import ratings
from pp_drcc.core.problem import SIGN, Policy, Problem
from pp_drcc.core.solvers import call_solver
from pp_drcc.validation import Bools, Floats, Ints


@dataclass(frozen=True)
class Objective:
    """cost_weight * cost + penalty * (MW by which limits are broken). An infinite penalty is a hard limit."""

    cost_weight: float = 1.0
    penalty: float = np.inf
    overrun_penalty: float = 0.0
    """Paid on top for a set-point beyond its unit's limit, so that reserve gives way first."""

    @property
    def is_soft(self) -> bool:
        return self.penalty < np.inf


@dataclass(frozen=True)
class Restriction:
    """The part of the whole problem that the master sees."""

    cuts: Cuts
    watched: Watched
    """Sorted by key."""
    free: Bools
    """Units that are not free stay at `parked`, and out of balancing."""
    parked: Floats
    reach_mw: float = np.inf
    """A stand-in for the limits that units lack, while branches are too few to bound the problem."""
    backoff_mw: float = 0.0
    """Kept clear of every rating, to cover the solver's inaccuracy."""


@dataclass(frozen=True)
class MasterSolution:
    """Prices are the objective's change per MW (or per unit of participation) more of the thing named."""

    policy: Policy
    penalty_mw: float
    overload: Floats
    """Laid out as `ratings`."""
    shortfall: Floats
    demand_price: Floats
    participation_price: Floats
    flow_price: Floats
    beta_price: Floats
    cut_price: Floats
    room_price: Floats
    reserve_limit_price: Floats


def solve_master(problem: Problem, restriction: Restriction, objective: Objective, solver: str) -> MasterSolution:
    model = _Model(problem, restriction, objective)
    model.balance_power()
    model.share_errors()
    model.limit_units()
    model.limit_reserves()
    model.tie_dc_lines()
    model.define_flows()
    model.limit_branches()
    model.pay_for_generation_and_reserve()
    call_solver(cp.Problem(cp.Minimize(sum(model.costs[1:], model.costs[0])), list(model.named.values())), solver)
    return model.solution()


def _picks(columns: Ints, width: int, weights: float | Floats = 1.0) -> sparse.csr_array:
    """Row i takes weights[i] times entry columns[i]. cvxpy compiles this faster than an index."""
    count = len(columns)
    return sparse.csr_array((weights * np.ones(count), columns, np.arange(count + 1)), shape=(count, width))


class _Model:
    """The free units' variables. Power is in units of `mw`, and money in units of `mw * price`."""

    def __init__(self, problem: Problem, restriction: Restriction, objective: Objective) -> None:
        self.problem, self.restriction, self.objective = problem, restriction, objective
        self.system, self.units = problem.system, problem.system.units
        self.mw = self.system.power_scale
        self.price = problem.price_scale * objective.cost_weight or objective.penalty
        self.free = np.flatnonzero(restriction.free)
        self.parked = np.where(restriction.free, 0.0, restriction.parked)
        self.position = np.cumsum(restriction.free) - 1
        self.named: dict[str, cp.Constraint] = {}
        self.costs: list[cp.Expression] = []
        self.slacks: dict[str, cp.Variable] = {}
        self.unit_rows: dict[str, tuple[Ints, Ints]] = {}

        self.reach = np.where(np.isinf(self.units.reach), restriction.reach_mw, self.units.reach)
        upper, lower = SIGN[:, None] * self.reach[:, self.free] / self.mw
        self.p = cp.Variable(len(self.free), bounds=[lower, upper])
        if objective.is_soft:
            signs = np.repeat(SIGN, len(self.free))
            room = np.where(np.isfinite(self.units.reach[:, self.free]), np.inf, 0.0).ravel()
            overrun = cp.Variable(len(signs), bounds=[np.zeros(len(signs)), room])
            self.p = self.p + _picks(np.tile(np.arange(len(self.free)), 2), len(self.free), signs).T @ overrun
            self.costs.append(np.full(len(signs), objective.overrun_penalty / self.price) @ overrun)
        self.balancing = np.flatnonzero(restriction.free & self.system.can_balance)
        self.share_position = (np.cumsum(restriction.free & self.system.can_balance) - 1).clip(min=0)
        count = len(self.balancing)
        self.d = cp.Variable(count, bounds=[np.zeros(count), np.full(count, np.inf)]) if count else None

    def power(self, units: Ints, weights: float | Floats = 1.0) -> cp.Expression:
        return _picks(self.position[units], len(self.free), weights) @ self.p

    def share(self, units: Ints, weights: Floats) -> cp.Expression:
        weights = weights * self.system.can_balance[units]
        return _picks(self.share_position[units], len(self.balancing), weights) @ self.d

    def give(self, name: str, count: int) -> cp.Variable:
        """The one way in which any limit turns soft: a slack at the penalty price."""
        self.slacks[name] = cp.Variable(count, bounds=[np.zeros(count), np.full(count, np.inf)])
        self.costs.append(np.full(count, self.objective.penalty / self.price) @ self.slacks[name])
        return self.slacks[name]

    def balance_power(self) -> None:
        """In each island, set-points meet the forecast demand."""
        islands = _picks(self.system.unit_island[self.free], self.system.grid.n_islands).T
        demand = self.system.demand - self.system.by_island(self.parked)
        self.named["balance"] = islands @ self.p == demand / self.mw

    def share_errors(self) -> None:
        """In each island with errors, participation factors sum to 1."""
        if self.d is not None:
            members = self.system.unit_island[self.balancing] == np.flatnonzero(self.system.is_uncertain)[:, None]
            self.named["sharing"] = members.astype(float) @ self.d == 1

    def limit_units(self) -> None:
        """p + d margin(-1) <= max_p and p - d margin(1) >= min_p."""
        at_stake = self.objective.is_soft | (self.system.can_balance & (self.problem.room_need > 0))
        side, units = np.nonzero(at_stake & self.restriction.free & np.isfinite(self.units.reach))
        if len(units):
            used = self.power(units, SIGN[side])
            if self.d is not None:
                used = used + self.share(units, self.problem.room_need[side, units] / self.mw)
            self._limit_by_unit("room", used, self.units.reach, side, units)

    def limit_reserves(self) -> None:
        """Up reserve d margin(-1) and down reserve d margin(1) stay within the unit's offer."""
        at_stake = self.system.can_balance & (self.units.reserve_limit < self.problem.reserve_need)
        side, units = np.nonzero(at_stake & self.restriction.free)
        if len(units):
            used = self.share(units, self.problem.reserve_need[side, units] / self.mw)
            self._limit_by_unit("reserve", used, self.units.reserve_limit, side, units)

    def _limit_by_unit(self, name: str, used: cp.Expression, limit: Floats, side: Ints, units: Ints) -> None:
        if self.objective.is_soft:
            used = used - self.give(name, len(units))
        self.named[name], self.unit_rows[name] = used <= limit[side, units] / self.mw, (side, units)

    def tie_dc_lines(self) -> None:
        """received = efficiency sent - loss. While the direction is open, <= holds both ways round."""
        links = self.units.links
        lossless = (links.efficiency == 1) & (links.loss_mw == 0)
        sender = np.where(lossless, 0, links.sender)
        for end in (0, 1):
            for kind, chosen in (("open", sender == -1), ("set", sender == end)):
                if chosen.any():
                    sent, received = links.ends[end, chosen], links.ends[1 - end, chosen]
                    surplus = self.power(received) + self.power(sent, links.efficiency[chosen])
                    loss = links.loss_mw[chosen] / self.mw
                    self.named[f"{kind} link {end}"] = surplus <= -loss if kind == "open" else surplus == -loss
            if (chosen := links.sender == end).any():
                self.named[f"sender {end}"] = self.power(links.ends[end, chosen]) <= 0

    def define_flows(self) -> None:
        """flow = PTDF injections and beta = PTDF d, for the watched flows only."""
        watched = self.restriction.watched
        if not len(watched):
            return
        self.flow, self.beta = cp.Variable(len(watched)), cp.Variable(len(watched))
        others = (watched.unloaded + watched.factors @ self.parked) / self.mw
        self.named["flow"] = watched.factors[:, self.free] @ self.p + others == self.flow
        if self.d is not None:
            self.named["beta"] = watched.factors[:, self.balancing] @ self.d == self.beta

    def limit_branches(self) -> None:
        """+-flow + margin(+-(w - beta 1)) <= rating, with the margin bounded below by each cut."""
        all_cuts, count = self.restriction.cuts, len(self.restriction.watched)
        self.softened, rating_of = np.unique(all_cuts.rating, return_inverse=True)
        overload = self.give("overload", len(self.softened)) if self.objective.is_soft and count else None
        for name, chosen in (("tangents", ~all_cuts.is_cone), ("cones", all_cuts.is_cone)):
            if not chosen.any():
                continue
            cuts = all_cuts[chosen]
            flows = np.searchsorted(self.restriction.watched.key, cuts.flow_key)
            rating = (ratings(self.system)[cuts.rating] - self.restriction.backoff_mw - cuts.offset) / self.mw
            used = _picks(flows, count, cuts.sign) @ self.flow
            if self.d is not None:
                used = used + _picks(flows, count, cuts.slope / self.mw) @ self.beta
            if overload is not None:
                used = used + _picks(rating_of[chosen], len(self.softened), -1.0) @ overload
            if name == "tangents":
                self.named[name] = used <= rating
            else:
                moving = _picks(flows, count, cuts.root_slope / self.mw) @ self.beta + cuts.root_offset / self.mw
                self.named[name] = cp.SOC(rating - used, cp.vstack([moving, cuts.root_rest / self.mw]))

    def pay_for_generation_and_reserve(self) -> None:
        costs, weight = self.units.costs, self.objective.cost_weight / self.price
        self.costs.append(weight * costs.linear[self.free] @ self.p)
        if not weight:
            return
        if self.d is not None:
            self.costs.append(weight / self.mw * self.problem.participation_cost[self.balancing] @ self.d)
        if costs.quadratic[self.free].any():
            curvature = sparse.diags_array(weight * self.mw * costs.quadratic[self.free], format="csc")
            self.costs.append(cp.quad_form(self.p, curvature, assume_PSD=True))
        if (lines := self.restriction.free[costs.line_unit]).any():
            payers, payer_of = np.unique(costs.line_unit[lines], return_inverse=True)
            paid = cp.Variable(len(payers))
            rise = self.power(costs.line_unit[lines], weight * costs.line_slope[lines])
            start = weight / self.mw * costs.line_intercept[lines]
            self.named["piecewise"] = rise + start <= _picks(payer_of, len(payers)) @ paid
            self.costs.append(np.ones(len(payers)) @ paid)

    def solution(self) -> MasterSolution:
        def prices(name: str, count: int) -> Floats:
            if name not in self.named:
                return np.zeros(count)
            dual = self.named[name].dual_value
            return self.price * np.ravel(dual[0] if name == "cones" else dual)

        def slack(name: str) -> Floats | float:
            return self.mw * self.slacks[name].value.clip(min=0) if name in self.slacks else 0.0

        p, d = self.parked.copy(), np.zeros(len(self.units))
        p[self.free] = self.mw * self.p.value
        if self.d is not None:
            d[self.balancing] = self.d.value
        overload, shortfall = np.zeros(2 * len(self.system.branch_limit)), np.zeros((2, len(self.units)))
        overload[self.softened] = slack("overload")
        by_unit = {name: np.zeros((2, len(self.units))) for name in ("room", "reserve")}
        for name, rows in self.unit_rows.items():
            by_unit[name][rows] = prices(name, 0)
        if "room" in self.unit_rows:
            shortfall[self.unit_rows["room"]] = slack("room")
        cuts, n_watched = self.restriction.cuts, len(self.restriction.watched)
        cut_price, sharing = np.zeros(len(cuts)), np.zeros(self.system.grid.n_islands)
        cut_price[cuts.is_cone], cut_price[~cuts.is_cone] = prices("cones", 0), prices("tangents", 0)
        sharing[self.system.is_uncertain] = prices("sharing", 0)
        return MasterSolution(
            policy=Policy(p, d),
            penalty_mw=float(sum(np.sum(slack(name)) for name in self.slacks)),
            overload=overload,
            shortfall=shortfall,
            demand_price=-prices("balance", 0),
            participation_price=-self.mw * sharing,
            flow_price=prices("flow", n_watched),
            beta_price=self.mw * prices("beta", n_watched),
            cut_price=cut_price,
            room_price=by_unit["room"],
            reserve_limit_price=by_unit["reserve"],
        )
