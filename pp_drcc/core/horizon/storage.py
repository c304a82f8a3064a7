"""Stored energy, with what balancing adds to it or draws from it."""

from __future__ import annotations

import numpy as np

from pp_drcc.core.horizon.anchor import Anchor
from pp_drcc.core.horizon.error_paths import ErrorPath
from pp_drcc.core.horizon.problem import Horizon
from pp_drcc.core.horizon.variables import LinkedVariables, variables_where
from pp_drcc.core.problem import SIGN, Policy
from pp_drcc.core.program import Answer, Linear, Variables
from pp_drcc.validation import Bools, Floats

_ROUGH_ROUNDS = 6


class Storage:
    """+-energy_t + margin(d_1, ..., d_t, 0, ...) <= bound, where each cut holds one worst path of errors.

    Energy is counted in MW over one period. With `is_rough`, cutting stops early, which leaves a relaxation.
    """

    def __init__(self, variables: LinkedVariables, *, is_rough: bool) -> None:
        self.variables, self.program, self.is_rough = variables, variables.program, is_rough
        self.horizon = horizon = variables.horizon
        self.bounds = horizon.stores.bounds_mwh / horizon.step_h
        self.is_store = np.isfinite(horizon.stores.final_mwh)
        self.in_service = np.isfinite(self.bounds[:, 0])
        self.is_lossy = self.in_service & (horizon.stores.efficiency < 1).any(axis=1)
        balancing = np.flatnonzero((self.in_service & variables.d.exist).any(axis=0)).tolist()
        self.paths = {
            (side, unit): _energy_path(horizon, side, unit) for unit in balancing for side in (0, 1)
        }
        self.n_rounds, self.anchor = 0, Anchor(variables, balancing)

        self.energy = variables_where(
            self.program, np.broadcast_to(self.is_store, self.in_service.shape), -np.inf, np.inf
        )
        self.charge = variables_where(self.program, self.is_lossy, 0, np.inf)
        self.charging = self.choose_direction()
        self.hold_directions(horizon.charging)
        self.carry_energy()
        self.slack, self.overrun = self.limit_energy()
        self.keep_final_energy()
        self._cut(1.0 * variables.d.exist, np.isfinite(self.bounds))

    def choose_direction(self) -> Variables:
        """charge <= most charging, and 0 <= discharge = p + charge <= most (1 - charging)."""
        program, horizon, at = self.program, self.horizon, np.nonzero(self.is_lossy)
        charging = variables_where(program, self.is_lossy, 0, 1)
        reached = np.where(np.isfinite(self.bounds), self.bounds, -np.inf).max(axis=0)
        span = np.fmax(reached, np.outer(SIGN, horizon.before.energy_mwh) / horizon.step_h).sum(axis=0)
        by_energy = (span / horizon.stores.efficiency[:, 0])[at][:, None]
        most_out, most_in = np.minimum(horizon.bounds[at[0], :, at[1]], by_energy).clip(min=0).T / program.mw
        discharge = self.variables.p[at].times() + self.charge[at].times()
        program.at_most(-discharge, np.zeros(len(most_in)))
        program.at_most(self.charge[at].times() - charging[at].times(most_in), np.zeros(len(most_in)))
        program.at_most(discharge + charging[at].times(most_out), most_out)
        return charging

    def hold_directions(self, charging: Floats) -> None:
        """Laid out as `Horizon.charging`. The participation factors may then move freely again."""
        columns, given = self.charging.columns[self.is_lossy], charging[self.is_lossy]
        self.program.lower[columns] = np.nan_to_num(given)
        self.program.upper[columns] = np.nan_to_num(given, nan=1)
        self.n_rounds = 0
        self.anchor.release()

    def carry_energy(self) -> None:
        """energy_t = energy_(t-1) + charge_efficiency charge - discharge / discharge_efficiency"""
        horizon, at = self.horizon, np.nonzero(self.energy.exist)
        first = np.nan_to_num(horizon.before.energy_mwh) / (horizon.step_h * self.program.mw)
        into, out = horizon.stores.efficiency[at[0], :, at[1]].T
        gained = self.charge[at].times(into - 1 / out) - self.variables.p[at].times(1 / out)
        change = self.energy[at].times() - self.variables.earlier(self.energy, first)[at].times()
        self.program.equal(change - gained, np.zeros(len(out)))

    def limit_energy(self) -> tuple[Variables, Variables]:
        """At the forecast. As with a unit's limits, the margin gives way before the plan does."""
        limits = period, side, unit = np.nonzero(np.isfinite(self.bounds))
        slack, overrun = Variables.absent(self.bounds.shape), Variables.absent(self.bounds.shape)
        slack.put(limits, self.program.slacks(len(side)))
        overrun.put(limits, self.program.slacks(len(side), is_overrun=True))
        held = self.energy[period, unit].times(SIGN[side]) - overrun[limits].times()
        self.program.at_most(held, self.bounds[limits] / self.program.mw)
        return slack, overrun

    def keep_final_energy(self) -> None:
        least = self.horizon.stores.final_mwh[self.is_store] / (self.horizon.step_h * self.program.mw)
        last = Variables(self.energy.columns[-1, self.is_store])
        self.program.at_most(-last.times() - self.program.slacks(len(least)).times(), -least)

    def burnt(self, answer: Answer, policy: Policy) -> Floats:
        """The MW that each store loses by charging and discharging at once."""
        charge, (into, out) = (
            self.program.mw * answer.value(self.charge),
            self.horizon.stores.efficiency.swapaxes(0, 1),
        )
        return np.minimum(charge, policy.p + charge).clip(min=0) * (1 / out - into)

    def separate(self, answer: Answer, policy: Policy, tolerance_mw: float) -> float:
        if self.is_rough and self.n_rounds >= _ROUGH_ROUNDS:
            return 0.0
        given = self.program.mw * (answer.value(self.slack) + answer.value(self.overrun))
        planned = SIGN[:, None] * self.program.mw * answer.value(self.energy)[:, None]
        room = self.bounds + given - planned + tolerance_mw / 2
        excess = self._margins(policy.participation) - room
        if not (excess > 0).any():
            return 0.0
        self.n_rounds += 1
        worst = _peaks(excess) & (excess > 0)
        self._cut(policy.participation, worst)
        if not self.is_rough:
            self._cut(self.anchor.follow(policy.participation), worst)
        return float(excess.max())

    def cut_at(self, policy: Policy) -> None:
        """Touch the limits under a policy from elsewhere."""
        self._cut(policy.participation, np.isfinite(self.bounds))

    def breaches(self, answer: Answer, policy: Policy, tolerance_mw: float) -> tuple[Floats, Floats]:
        """Of the range, and of the final energy. The tolerance on each period's power adds up."""
        horizon = self.horizon
        energy = horizon.energy_mwh(policy.p) / horizon.step_h - np.cumsum(self.burnt(answer, policy), axis=0)
        needs = SIGN[:, None] * energy[:, None] + self._margins(policy.participation).clip(min=0)
        over, short = needs - self.bounds, horizon.stores.final_mwh / horizon.step_h - energy[-1]
        tolerance = tolerance_mw * (1 + len(energy))
        return np.where(over > tolerance, over, 0.0), np.where(short > tolerance, short, 0.0)

    def _margins(self, d: Floats) -> Floats:
        margins = np.zeros(self.bounds.shape)
        for (side, unit), path in self.paths.items():
            if d[:, unit].any():
                margins[:, side, unit] = _worst(path, d[:, unit]) @ d[:, unit]
        return margins

    def _cut(self, d: Floats, limits: Bools) -> None:
        # Cuts that come late get a hair more margin, which ends the search.
        caution, mw = min(1e-9 * 4.0 ** min(self.n_rounds, 20), 1e-4), self.program.mw
        for (side, unit), path in self.paths.items():
            if not len(period := np.flatnonzero(limits[:, side, unit])):
                continue
            worst, at = (
                _worst(path, d[:, unit])[period],
                (period, np.full_like(period, side), np.full_like(period, unit)),
            )
            used: Linear = Variables(self.variables.d.columns[:, unit]).weighted_by(
                (worst + caution * np.abs(worst)) / mw
            )
            used += (
                self.energy[period, at[2]].times(SIGN[side])
                - self.slack[at].times()
                - self.overrun[at].times()
            )
            self.program.at_most(used, self.bounds[at] / mw)


def _energy_path(horizon: Horizon, side: int, unit: int) -> ErrorPath:
    """The most MW that each period's error can add to a store, or draw from it, per unit of participation.

    That holds whether the store was to charge or to discharge, and whether or not the error turns it round.
    """
    into, out = np.vstack([[1, 1], horizon.stores.efficiency[:, :, unit]]).T
    return horizon.errors[unit].kinked(SIGN[side], into, 1 / out)


def _worst(path: ErrorPath, d: Floats) -> Floats:
    """A row for each period: the errors so far that are worst for the energy at its end."""
    so_far = np.tri(len(d), len(d) + 1, 1)
    # The hair of weight keeps a period without a share from being given its mildest error.
    return (path.worst(so_far * np.append(0, d + 1e-13)) * so_far)[:, 1:]


def _peaks(excess: Floats) -> Bools:
    """A cut for the worst period of a run nearly settles its neighbours too."""
    padded = np.pad(excess, [(1, 1), (0, 0), (0, 0)], constant_values=-np.inf)
    return (excess > padded[:-2]) & (excess >= padded[2:])
