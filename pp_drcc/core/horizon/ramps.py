"""Ramp limits, with the response to errors counted."""

from __future__ import annotations

import numpy as np

from pp_drcc.core.horizon.commitment import Commitment
from pp_drcc.core.horizon.problem import Horizon
from pp_drcc.core.horizon.variables import LinkedVariables
from pp_drcc.core.problem import SIGN, Policy
from pp_drcc.core.program import Answer, Variables
from pp_drcc.uncertainty.sets.ambiguity import dot_rows
from pp_drcc.validation import Floats, Ints

Limits = tuple[Ints, ...]
"""The period, side and linked unit of each."""
_PATIENCE = 6


class Ramps:
    """+-(p_t - p_(t-1)) + margin(-+(d_t e_t - d_(t-1) e_(t-1))) <= ramp, while the unit is on in both.

    Each cut puts one worst pair of errors in the margin's place.
    """

    def __init__(self, variables: LinkedVariables, commitment: Commitment | None) -> None:
        self.variables, self.commitment, self.program = variables, commitment, variables.program
        self.horizon = horizon = variables.horizon
        self.limit_mw = limits_in_force(horizon)
        self.slack, self.n_cuts = Variables.absent(self.limit_mw.shape), np.zeros(self.limit_mw.shape)
        self.margins = np.zeros((1 + len(horizon.problems), 2, len(horizon.errors)))
        for unit in np.flatnonzero(np.isfinite(self.limit_mw).any(axis=(0, 1))):
            self.margins[:, :, unit] = horizon.errors[unit].margins.T
        known = np.outer(SIGN, np.nan_to_num(horizon.before.p))
        self.earlier_bounds = np.concatenate([[known], horizon.bounds[:-1]])[:, ::-1]
        self.earlier_need = np.concatenate([[0 * known], horizon.room_need[:-1]])[:, ::-1]

        # A limit that is wider than the unit's own range can wait until it is violated.
        limits = np.nonzero(horizon.bounds + self.earlier_bounds > self.limit_mw)
        self._cut(limits, np.zeros((len(limits[0]), 2)))
        limits = _chosen(limits, variables.d.exist[limits[0], limits[2]])
        self._cut(limits, self._worst(limits, np.ones((len(limits[0]), 2))))

    def separate(self, answer: Answer, policy: Policy, tolerance_mw: float) -> float:
        allowed = self.limit_mw + self.program.mw * answer.value(self.slack) + tolerance_mw / 2
        limits, worst, needs = self._needs(policy, allowed)
        if self.commitment:
            needs -= self.commitment.leeway_at(answer, limits, self._leeway(limits, worst))
        excess = needs - allowed[limits]
        self._cut(_chosen(limits, excess > 0), worst[excess > 0])
        return float(excess.max(initial=0))

    def cut_at(self, policy: Policy) -> None:
        """Touch the limits that bind under a policy from elsewhere."""
        limits, worst, needs = self._needs(policy, 0.99 * self.limit_mw)
        binding = needs > 0.99 * self.limit_mw[limits]
        self._cut(_chosen(limits, binding), worst[binding])

    def breaches(self, policy: Policy, tolerance_mw: float) -> Floats:
        limits, _, needs = self._needs(policy, self.limit_mw + tolerance_mw)
        excess = np.zeros(self.limit_mw.shape)
        excess[limits] = needs - self.limit_mw[limits]
        return np.where(excess > tolerance_mw, excess, 0.0)

    def _needs(self, policy: Policy, allowed: Floats) -> tuple[Limits, Floats, Floats]:
        """The limits that may need more than `allowed`, their worst errors, and the MW that they need."""
        before, margins = self.horizon.before, self.margins
        change = SIGN[:, None] * np.diff(policy.p, axis=0, prepend=[np.nan_to_num(before.p)])[:, None]
        d = np.vstack([before.participation, policy.participation])
        most = d[:-1, None] * margins[:-1] + d[1:, None] * margins[1:, ::-1]
        limits = period, _, unit = np.nonzero(change + most.clip(min=0) > allowed)
        shares = np.column_stack([d[period, unit], d[period + 1, unit]])
        worst = self._worst(limits, shares)
        worst[dot_rows(shares, worst) <= 0] = 0  # The forecast itself must keep the limit too.
        return limits, worst, change[limits] + dot_rows(shares, worst)

    def _worst(self, limits: Limits, shares: Floats) -> Floats:
        period, side, unit = limits
        signs, pair = np.outer(SIGN[side], SIGN), period[:, None] + np.arange(2)
        worst, paths = np.zeros(shares.shape), self.horizon.errors
        for path in dict.fromkeys(paths):
            own = np.flatnonzero(np.array([each is path for each in paths])[unit] & shares.any(axis=1))
            if len(own):
                rows = np.zeros((len(own), len(path.low)))
                np.put_along_axis(rows, pair[own], (signs * shares)[own], axis=1)
                worst[own] = signs[own] * np.take_along_axis(path.worst(rows), pair[own], axis=1)
        return worst

    def _cut(self, limits: Limits, worst: Floats) -> None:
        (period, side, unit), mw, variables = limits, self.program.mw, self.variables
        new = _chosen(limits, ~self.slack[limits].exist)
        self.slack.put(new, self.program.slacks(len(new[0])))
        # A limit that is cut again and again keeps a hair more room, which ends the search.
        caution = np.minimum(1e-9 * 3 ** self.n_cuts[limits], 1e-4)
        worst = worst + np.abs(worst) * caution[:, None]
        back_off = 1e-3 * caution * (self.n_cuts[limits] > _PATIENCE)  # for a unit with almost no share
        self.n_cuts[limits] += 1
        at, sign = (period, unit), SIGN[side]
        used = variables.p[at].times(sign) - variables.earlier_p[at].times(sign) - self.slack[limits].times()
        used += variables.earlier_d[at].times(worst[:, 0] / mw) + variables.d[at].times(worst[:, 1] / mw)
        rows = self.program.at_most(used, self.limit_mw[limits] / mw - back_off)
        if self.commitment:
            self.commitment.give_leeway(rows, limits, self._leeway(limits, worst))

    def _leeway(self, limits: Limits, worst: Floats) -> Floats:
        """What a cut needs beyond the ramp if the unit stays off, starts or stops."""
        is_hard = self.commitment is not None and not self.commitment.is_soft
        starting = self.horizon.bounds[limits] + (
            worst[:, 1] - is_hard * self.horizon.room_need[limits]
        ).clip(0)
        stopping = self.earlier_bounds[limits] + (worst[:, 0] - is_hard * self.earlier_need[limits]).clip(0)
        return np.array([0 * starting, starting, stopping]) - self.limit_mw[limits]


def limits_in_force(horizon: Horizon) -> Floats:
    was_on = np.vstack([np.isfinite(horizon.before.p), horizon.on[:-1]])
    return np.where((horizon.on & was_on)[:, None], horizon.ramp_mw, np.inf)


def _chosen(limits: Limits, which: np.ndarray) -> Limits:
    return tuple(each[which] for each in limits)
