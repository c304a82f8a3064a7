"""A period on the AC network. Its margins are linearised anew at each of the master's answers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_drcc.core.cuts import Cuts, tangent_fans
from pp_drcc.core.limits import Limits
from pp_drcc.core.monitor import Monitor
from pp_drcc.core.network.ac.block import AcBlock
from pp_drcc.core.network.ac.curvature import confirmed
from pp_drcc.core.network.ac.directions import aimed
from pp_drcc.core.network.ac.drift import Drift, drift
from pp_drcc.core.network.ac.point import OperatingPoint
from pp_drcc.core.network.ac.problem import network_of, with_losses, with_network
from pp_drcc.core.network.blocks import NetworkBlock, ShiftFactors, Watched
from pp_drcc.core.period import Period, PeriodAnswer, WorkingSet
from pp_drcc.core.polish import polished
from pp_drcc.core.prices import Prices
from pp_drcc.core.problem import Policy, Problem
from pp_drcc.core.program import Answer, Variables
from pp_drcc.core.soft_limits import SoftProgram
from pp_drcc.core.solvers.base import SolverFailure
from pp_drcc.validation import Floats

_PADDING = 1e-4
"""Cuts keep this share of a margin in hand, so that the search can end while the margins still move."""
_PATIENCE = 5
"""A limit that has been missed this often gets more padding, which ends any cycle."""
_RESIDUAL = 1e-8
"""By how much Ipopt may miss a row, in the program's units."""
_KEPT_PER_LIMIT = 4
_NEGLIGIBLE = 1e-7
"""An amount of money, in the program's units."""
_MOST_DUST, _PRICE_ACCURACY = 1e-4, 1e-3
"""Shares of a typical price."""
_MOST_DRIFTS = 5


@dataclass(frozen=True, kw_only=True)
class AcAnswer(PeriodAnswer):
    point: OperatingPoint
    reactive_price: Floats
    """The cost of a Mvar more of demand at each node."""
    forecast_price: Floats
    """Of each quantity's limit at the forecast."""
    limit_price: Floats
    """Of each quantity's cuts, forward and backward."""
    slack_room_price: Floats
    """Of the slacks' limits, per MW of their islands' requirements."""
    drift: Drift
    overrun_mw: float
    """By which the slacks' set-points pass their limits."""

    def amended(self, prices: Prices, monitor: Monitor) -> Prices:
        """With what the cuts alone do not show, and without the dust that Ipopt leaves on idle limits."""
        rating, system = prices.rating + self.forecast_price, monitor.system
        spare = system.rating - (monitor.forecast + monitor.margins.clip(min=0)).max(axis=0)
        # The limit of a flow at the forecast is on its first quantity, whichever way the flow goes.
        flow = network_of(system).quantities.flow
        spare[flow] = spare[flow].min(axis=0)
        is_dust = rating < monitor.problem.price_scale * (spare / system.power_scale).clip(0, _MOST_DUST)
        return replace(
            prices,
            rating=np.where(is_dust, 0.0, rating),
            reserve=prices.reserve + self.slack_room_price,
        )


class AcPeriod(Period):
    """All units are free. The block holds every limit at the forecast, and cuts add the margins."""

    dispatch: AcBlock
    response: ShiftFactors

    def __init__(self, program: SoftProgram, problem: Problem, start: WorkingSet, *, sparse: bool) -> None:
        super().__init__(program, problem, start, sparse=False)
        shape = 2, len(self.system.rating)
        self._misses, self._extra_padding = np.zeros(shape), np.zeros(shape)
        self._near, self._margin = Limits.none(), np.zeros(shape)
        self._drift, self._n_drifts = Drift.none(self.system), 0
        self._money = program.mw * program.price
        self._watch_slacks()
        self._share_among_slacks()

    def balance_power(self, sparse: bool) -> NetworkBlock:
        group, rated = self.system.network.group, np.flatnonzero(np.isfinite(self.system.rating))
        groups, group_of = np.unique(group[rated], return_inverse=True)
        self.overload.put(2 * rated, self.program.slacks(len(groups))[group_of])
        return AcBlock(self.program, self.system, self.overload[::2])

    def _watch_slacks(self) -> None:
        """Without cuts from the start, a slack would seem to need no room for its share of the errors."""
        limits, output = Limits.intact(self.system), self.dispatch.kinds.output
        limits = limits[np.isin(limits.quantity, output) & self.system.totals_of(limits.quantity).any(axis=1)]
        if count := len(limits):
            # The beta of a slack that takes half of the errors.
            self.add_cuts(tangent_fans(self.problem, limits, np.full(count, -0.5), np.zeros(count)))

    def _share_among_slacks(self) -> None:
        """The grid divides the errors among an island's slacks. Their factors keep its mean proportions."""
        system, slack, output = self.system, self.dispatch.ac.slack, self.dispatch.kinds.output
        for island in np.flatnonzero(np.bincount(system.unit_island[slack]) > 1):
            own = (system.unit_island[slack] == island) & self.d.exist[slack]
            if own.sum() > 1:
                taken = (
                    -system.error_factors[output[own]]
                    @ self.problem.errors.covariance
                    @ system.totals[island]
                )
                taken = taken.clip(min=0) if taken.max() > 0 else np.ones(len(taken))
                beyond_share = np.eye(len(taken)) - (taken / taken.sum())[:, None]
                self.program.equal(self.d[slack[own]].weighted_by(beyond_share[1:]), np.zeros(len(taken) - 1))

    def read(self, answer: Answer) -> AcAnswer:
        found, block, price = super().read(answer), self.dispatch, self.program.price
        limit_price = np.zeros(self._margin.shape)
        np.add.at(limit_price, (self.cuts.direction, self.cuts.quantity), found.cut_price)
        room_price = np.zeros(found.room_price.shape)
        room_price[:, block.ac.slack] = limit_price[:, block.kinds.output]
        overrun = self.mw * answer.value(block.overrun).sum(axis=0)
        found.overload[2 * block.kinds.output] += overrun
        return AcAnswer(
            **vars(found),
            point=block.read(answer, found.policy.p),
            reactive_price=price * answer.dual(block.balance[1]),
            forecast_price=price * block.forecast_prices(answer),
            limit_price=limit_price,
            slack_room_price=np.array(
                [self.system.by_island(row) for row in room_price * found.policy.participation]
            ),
            drift=self._drift,
            overrun_mw=float(overrun[overrun > _RESIDUAL * self.mw].sum()),
        )

    def relinearised(self, answer: PeriodAnswer) -> tuple[Monitor, AcAnswer]:
        """The policy on the network linearised at its own power flow, and the answer with its drift there."""
        assert isinstance(answer, AcAnswer)
        system = with_losses(self.system, answer.policy.p)
        policy = polished(replace(self.problem, system=system), answer)
        point = replace(answer.point, p=policy.p).solved()
        if not np.isfinite(point.voltage).all():
            raise SolverFailure(
                "no power flow confirms Ipopt's solution, which is at the edge of voltage collapse"
            )
        policy = Policy(point.p, policy.participation)
        problem = replace(self.problem, system=with_losses(system, point.p))
        problem = with_network(problem, point=point, curvature=np.zeros(self._margin.shape))
        problem = aimed(problem, policy.participation)
        monitor = Monitor(problem, policy)
        found = confirmed(monitor, self.cuts)
        self._near, self._margin = found.near, found.margin
        priced = Limits.where(answer.limit_price * np.abs(found.margin) > _NEGLIGIBLE * self._money)
        price = answer.limit_price[priced.direction, priced.quantity]
        answer = replace(answer, drift=drift(monitor, priced, price))
        problem = with_network(problem, curvature=found.curvature, has_diverged=found.has_diverged)
        return Monitor(problem, policy), answer

    def revise_cuts(
        self, monitor: Monitor, answer: PeriodAnswer, violated: Limits, tolerance_mw: float
    ) -> bool:
        """Make all cuts anew for the monitor's network, and add some. True if they had not yet settled."""
        assert isinstance(answer, AcAnswer)
        limits = Limits.join([self._near, violated]).distinct()
        limits = limits[np.isfinite(limits.allowance(self.system))]
        at = limits.direction, limits.quantity
        spare = self.system.ratings[limits.rating] + answer.overload[limits.rating] - monitor.needs(limits)
        padding = _PADDING * np.abs(self._margin) + self._extra_padding

        is_loose = answer.limit_price[at] * (spare - 3 * padding[at]) > _NEGLIGIBLE * self._money
        is_missed = is_loose | (spare < -tolerance_mw / 2)
        self._misses[at] += is_missed
        more = is_missed * np.where(self._misses[at] > _PATIENCE, np.abs(spare) / 2, _RESIDUAL * self.mw)
        self._extra_padding[at] += more
        padding[at] += more

        self._relinearise(monitor)
        kept, duals = self._remade_cuts(monitor, answer)
        new = self._new_cuts(monitor, limits, kept, padding[at] / 2 + tolerance_mw / 4)
        self.drop_cuts(np.ones(len(self.cuts), dtype=bool))
        self.add_cuts(Cuts.join([kept, new]))
        self.program.shift(self.cut_rows, -padding[self.cuts.direction, self.cuts.quantity] / self.mw)
        self.program.start_dual[self.cut_rows[: len(kept)]] = duals
        if len(self.cuts):
            (value, beta), quantity = self.watch(self.cuts), self.cuts.quantity
            self.program.start[value.columns] = monitor.value[quantity] / self.mw
            self.program.start[beta.columns] = monitor.beta[quantity]
        return self._add_drift(answer) or bool(is_missed.any())

    def _add_drift(self, answer: AcAnswer) -> bool:
        """Put the new drift in the objective. True if that moves a price by more than a trifle."""
        old, new, block, cost = self._drift, answer.drift, self.dispatch, self.program.cost
        if self._n_drifts >= _MOST_DRIFTS or np.array_equal(new.voltages, old.voltages):
            return False
        self._drift, self._n_drifts, balancing = new, self._n_drifts + 1, self.d.exist
        cost[np.append(block.angle.columns, block.magnitude.columns)] = new.voltages / self._money
        cost[self.d.columns[balancing]] += (new.participation - old.participation)[balancing] / self._money
        moved = block.network.point.jacobian.solve(new.voltages - old.voltages, transposed=True)
        highest_price = max(self.program.price, np.abs(answer.bus_price).max())
        return bool(np.abs(moved).max() > _PRICE_ACCURACY * highest_price)

    def _relinearise(self, monitor: Monitor) -> None:
        self.problem, self.system = monitor.problem, monitor.system
        self.dispatch.relinearise(self.system)
        quantity = np.array(list(self.watched), dtype=int)
        betas = Variables(np.array([beta for _, beta in self.watched.values()], dtype=int))
        watched = Watched(self.system, quantity[:, None], np.ones((len(quantity), 1)))
        old, new = self.response.rewatch(watched, betas)
        self.program.start_dual[new] = self.program.start_dual[old]

    def _remade_cuts(self, monitor: Monitor, answer: PeriodAnswer) -> tuple[Cuts, Floats]:
        """Each limit's few tangents nearest to its beta, and the duals that they had."""
        cuts = self.cuts
        if not len(cuts):
            return cuts, np.zeros(0)
        order = np.lexsort((np.abs(cuts.beta - monitor.beta_at(cuts)), cuts.key))
        is_kept = np.arange(len(cuts)) - np.searchsorted(cuts.key[order], cuts.key[order]) < _KEPT_PER_LIMIT
        is_kept |= self._misses[cuts.direction, cuts.quantity][order] > _PATIENCE
        is_kept |= answer.cut_price[order] > 1e-5 * self.program.price
        kept = order[is_kept]
        remade = tangent_fans(self.problem, cuts[kept], cuts.beta[kept], np.zeros(len(kept)))
        return remade, self.program.start_dual[self.cut_rows[kept]]

    def _new_cuts(self, monitor: Monitor, limits: Limits, kept: Cuts, accuracy: Floats) -> Cuts:
        """Fans of tangents for the limits whose margins the kept cuts miss by more than `accuracy`."""
        forecast, rows = monitor.constraints(limits)
        beta, limit_of = monitor.beta_at(limits), np.searchsorted(limits.key, kept.key)
        covered, spacing = np.full(len(limits), -np.inf), np.abs(rows).max(axis=1, initial=0)
        np.maximum.at(covered, limit_of, kept.margins(beta[limit_of]))
        np.minimum.at(spacing, limit_of, np.abs(kept.beta - beta[limit_of]))
        wanted = monitor.needs(limits) - forecast - covered > accuracy
        if not wanted.any():
            return Cuts.none()
        # Where one unit balances alone, beta cannot move, and one tangent is exact.
        can_move = (self.system.by_island(self.d.exist) > 1)[
            self.system.network.quantity_island[limits.quantity]
        ]
        return tangent_fans(self.problem, limits[wanted], beta[wanted], (spacing * can_move)[wanted])
