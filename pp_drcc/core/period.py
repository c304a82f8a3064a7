"""The paper's OPF for one period, as a block of a program. A program can hold any number of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_drcc.core.cuts import Cuts
from pp_drcc.core.network.blocks import Angles, NetworkBlock, ShiftFactors, Watched
from pp_drcc.core.problem import SIGN, Policy, Problem
from pp_drcc.core.program import ABSENT, Answer, Variables
from pp_drcc.core.soft_limits import SoftProgram
from pp_drcc.validation import Bools, Floats, Ints


@dataclass(frozen=True)
class WorkingSet:
    """The part of a period that is in the program."""

    cuts: Cuts
    free: Bools
    """Units that are not free stay at `parked`."""
    balancing: Bools
    """The free units that have a participation factor."""
    parked: Floats

    @classmethod
    def of_all_units(cls, problem: Problem, cuts: Cuts) -> WorkingSet:
        count = len(problem.system.units)
        return cls(cuts, np.ones(count, dtype=bool), problem.system.can_balance, np.zeros(count))


@dataclass(frozen=True)
class PeriodAnswer:
    """In MW and money. A price is what the objective gains per MW more of the limit named."""

    policy: Policy
    overload: Floats
    """Laid out as `System.ratings`."""
    shortfall: Floats
    """By how much each unit's set-point and reserve pass its limits, as is `reserve_shortfall` its offers."""
    reserve_shortfall: Floats
    cuts: Cuts
    cut_price: Floats
    room_price: Floats
    reserve_limit_price: Floats
    bound_price: Floats
    """Of each free unit's limits as they bound its set-point alone."""
    bus_price: Floats
    """The cost of a MW more of demand."""
    participation_price: Floats
    """What a whole share of the errors is worth at each bus."""

    @property
    def broken_mw(self) -> float:
        return float(self.overload.sum() + self.shortfall.sum() + self.reserve_shortfall.sum())


class Period:
    """`p` holds the set-points and `d` the participation factors. Units and cuts can enter at any time."""

    def __init__(self, program: SoftProgram, problem: Problem, start: WorkingSet, *, sparse: bool) -> None:
        self.program, self.problem, self.parked = program, problem, start.parked
        self.system, self.units, self.mw = problem.system, problem.system.units, program.mw
        count = len(self.units)
        self.p, self.d = Variables.absent(count), Variables.absent(count)
        self.shortfall, self.reserve_shortfall, self.overrun = (
            Variables.absent((2, count)) for _ in range(3)
        )
        self.room_rows, self.reserve_rows = np.full((2, 2, count), ABSENT)
        self.cost_rows = np.full(len(self.units.costs.line_unit), ABSENT)
        self.cuts, self.cut_rows, self.backoff_mw = Cuts.none(), np.zeros(0, dtype=int), 0.0
        self.overload = Variables.absent(len(self.system.ratings))
        self.watched: dict[int, tuple[int, int]] = {}

        self.dispatch = self.balance_power(sparse)
        self.response = self.share_errors(sparse)
        self.add_set_points(np.flatnonzero(start.free))
        self.tie_dc_lines()
        self.add_participation(np.flatnonzero(start.balancing))
        self.add_cuts(start.cuts)

    def balance_power(self, sparse: bool) -> NetworkBlock:
        """In each island, set-points meet the forecast demand. They give the quantities their values."""
        system, form = self.system, Angles if sparse else ShiftFactors
        injection = system.fixed_injection + system.by_bus(self.parked)
        return form(self.program, system, injection / self.mw, system.values(self.parked) / self.mw)

    def share_errors(self, sparse: bool) -> NetworkBlock:
        """In each island with errors, participation factors sum to 1. They give each quantity its beta."""
        system, network = self.system, self.system.network
        injection, nothing = np.zeros(network.n_buses), np.zeros(len(system.rating))
        injection[network.reference[system.is_uncertain]] = -1
        return (Angles if sparse else ShiftFactors)(self.program, system, injection, nothing)

    def add_set_points(self, units: Ints) -> None:
        """min_p <= p <= max_p, at the unit's cost."""
        costs, price = self.units.costs, self.program.price
        bounds = self.units.lower[units] / self.mw, self.units.upper[units] / self.mw
        linear, square = costs.linear[units] / price, costs.quadratic[units] * self.mw / price
        self.p.put(units, self.program.variables(len(units), *bounds, linear, square))
        self.dispatch.connect(units, self.p[units], self.parked[units] / self.mw)
        if len(costs.line_unit):
            self.pay_piecewise_costs(np.flatnonzero(np.isin(costs.line_unit, units)))

    def pay_piecewise_costs(self, lines: Ints) -> None:
        """A unit pays at least each of its lines."""
        costs, price = self.units.costs, self.program.price
        payers, payer = np.unique(costs.line_unit[lines], return_inverse=True)
        paid = self.program.variables(len(payers), cost=1.0)
        rise = self.p[costs.line_unit[lines]].times(costs.line_slope[lines] / price)
        intercept = costs.line_intercept[lines] / (self.mw * price)
        self.cost_rows[lines] = self.program.at_most(rise - paid[payer].times(), -intercept)

    def tie_dc_lines(self) -> None:
        """received = efficiency sent - loss. While the direction is open, <= holds both ways round."""
        links = self.units.links
        if not len(links.sender):
            return
        sender = np.where((links.efficiency == 1) & (links.loss_mw == 0), 0, links.sender)
        for end in (0, 1):
            own = np.flatnonzero(sender != 1 - end)
            sent, received = self.p[links.ends[end, own]], self.p[links.ends[1 - end, own]]
            loss = -links.loss_mw[own] / self.mw
            least = np.where(sender[own] == end, loss, -np.inf)
            self.program.between(least, received.times() + sent.times(links.efficiency[own]), loss)
            sending = self.p[links.ends[end, links.sender == end]]
            self.program.at_most(sending.times(), np.zeros(len(sending.columns)))

    def add_participation(self, units: Ints) -> None:
        """d >= 0, at the cost of the reserves that come with it."""
        cost = self.problem.participation_cost[units] / (self.mw * self.program.price)
        self.d.put(units, self.program.variables(len(units), lower=0, cost=cost))
        self.response.connect(units, self.d[units], np.zeros(len(units)))
        self.limit_units(units)
        self.limit_reserves(units)

    def limit_units(self, units: Ints) -> None:
        """p + d margin(-1) <= max_p and p - d margin(1) >= min_p."""
        need, bounds = self.problem.room_need, self.units.bounds
        side, which = np.nonzero((need[:, units] > 0) & np.isfinite(bounds[:, units]))
        at = side, units[which]
        self.shortfall.put(at, self.program.slacks(len(side)))
        used = self.p[at[1]].times(SIGN[side]) + self.d[at[1]].times(need[at] / self.mw)
        given = self.shortfall[at].times() + self.overrun[at].times()
        self.room_rows[at] = self.program.at_most(used - given, bounds[at] / self.mw)

    def limit_reserves(self, units: Ints) -> None:
        """Up reserve d margin(-1) and down reserve d margin(1) stay within the unit's offer."""
        need, offer = self.problem.reserve_need, self.units.reserve_limit
        side, which = np.nonzero(np.isfinite(offer[:, units]))
        if len(side):
            at = side, units[which]
            self.reserve_shortfall.put(at, self.program.slacks(len(side)))
            used = self.d[at[1]].times(need[at] / self.mw) - self.reserve_shortfall[at].times()
            self.reserve_rows[at] = self.program.at_most(used, offer[at] / self.mw)

    def allow_overruns(self, units: Ints) -> None:
        """Turn the bounds on these set-points into rows, which can give as every other limit does."""
        program, columns, net = self.program, self.p.columns[units], self.p[units].times()
        for side in (0, 1):
            self.overrun.put((np.full_like(units, side), units), program.slacks(len(units), is_overrun=True))
            overrun = Variables(self.overrun.columns[side, units])
            program.extend(self.room_rows[side, units], -overrun.times())
            net -= overrun.times(SIGN[side])
        program.between(self.units.lower[units] / self.mw, net, self.units.upper[units] / self.mw)
        program.lower[columns[np.isfinite(self.units.lower[units])]] = -np.inf
        program.upper[columns[np.isfinite(self.units.upper[units])]] = np.inf

    def add_cuts(self, cuts: Cuts) -> None:
        """+-value + margin(+-(w - beta 1)) <= rating, with the margin bounded below by each cut."""
        for kind in (cuts[~cuts.is_cone], cuts[cuts.is_cone]):
            if len(kind):
                self.cut_rows = np.append(self.cut_rows, self._limit_quantities(kind))
                self.cuts = Cuts.join([self.cuts, kind])

    def _limit_quantities(self, cuts: Cuts) -> Ints:
        value, beta = self.watch(cuts)
        unseen = np.unique(cuts.rating[~self.overload[cuts.rating].exist])
        self.overload.put(unseen, self.program.slacks(len(unseen)))
        used = value.times(cuts.sign) + beta.times(cuts.slope / self.mw) - self.overload[cuts.rating].times()
        room = self.system.ratings[cuts.rating] - cuts.allowance(self.system) - self.backoff_mw
        limit = (room - cuts.offset) / self.mw
        if not cuts.is_cone.any():
            return self.program.at_most(used, limit)
        moving = beta.times(cuts.root_slope / self.mw)
        return self.program.within_cones(
            used, limit, moving, cuts.root_offset / self.mw, cuts.root_rest / self.mw
        )

    def watch(self, cuts: Cuts) -> tuple[Variables, Variables]:
        """The value and the beta of each cut's quantity. Those that the program lacks are added."""
        keys = cuts.value_key.tolist()
        if unseen := {key: row for row, key in enumerate(keys) if key not in self.watched}:
            watched = Watched.of(self.system, cuts[np.array(list(unseen.values()))])
            value, beta = self.program.variables(len(unseen)), self.program.variables(len(unseen))
            self.dispatch.watch(watched, value)
            self.response.watch(watched, beta)
            self.watched.update(zip(unseen, zip(value.columns, beta.columns, strict=True), strict=True))
        columns = np.array([self.watched[key] for key in keys])
        return Variables(columns[:, 0]), Variables(columns[:, 1])

    def drop_cuts(self, dropped: Bools) -> None:
        self.program.remove(self.cut_rows[dropped])
        self.cuts, self.cut_rows = self.cuts[~dropped], self.cut_rows[~dropped]

    def back_off(self, backoff_mw: float) -> None:
        """Keep this much clear of every rating."""
        self.program.shift(self.cut_rows, (self.backoff_mw - backoff_mw) / self.mw)
        self.backoff_mw = backoff_mw

    @property
    def working_set(self) -> WorkingSet:
        return WorkingSet(self.cuts, self.p.exist, self.d.exist, self.parked)

    def read(self, answer: Answer) -> PeriodAnswer:
        mw, price = self.mw, self.program.price

        def given(slacks: Variables) -> Floats:
            return mw * np.maximum(answer.value(slacks), 0)

        p = np.where(self.p.exist, mw * answer.value(self.p), self.parked)
        return PeriodAnswer(
            policy=Policy(p, answer.value(self.d)),
            overload=given(self.overload),
            shortfall=given(self.shortfall) + given(self.overrun),
            reserve_shortfall=given(self.reserve_shortfall),
            cuts=self.cuts,
            cut_price=-price * answer.dual(self.cut_rows),
            room_price=-price * answer.dual(self.room_rows),
            reserve_limit_price=-price * answer.dual(self.reserve_rows),
            bound_price=np.maximum(np.outer(SIGN, -price * answer.reduced_cost(self.p)), 0),
            bus_price=price * self.dispatch.prices(answer),
            participation_price=mw * price * self.response.prices(answer),
        )
