"""All that ties a horizon's periods together, as the coupling of one program."""

from __future__ import annotations

import numpy as np

from pp_drcc.core.coupling import Coupling
from pp_drcc.core.horizon.commitment import Commitment
from pp_drcc.core.horizon.problem import Horizon
from pp_drcc.core.horizon.ramps import Ramps, limits_in_force
from pp_drcc.core.horizon.storage import Storage
from pp_drcc.core.horizon.tangent_costs import TangentCosts
from pp_drcc.core.horizon.variables import LinkedVariables
from pp_drcc.core.period import Period
from pp_drcc.core.problem import SIGN, Policy
from pp_drcc.core.program import Answer, Variables
from pp_drcc.validation import Floats

RAMPS, ENERGY, FINAL_ENERGY = slice(0, 2), slice(2, 4), 4
"""Where each kind of limit lies on the middle axis of an array of breaches. All are in MW over one period."""


class Links(Coupling):
    """Storage and ramps, for a given commitment."""

    def __init__(self, horizon: Horizon, periods: list[Period]) -> None:
        self.horizon, variables = horizon, LinkedVariables(horizon, periods)
        self.ramps, self.storage = Ramps(variables, None), Storage(variables, is_rough=False)
        # Soft limits let a unit pass its bounds, but never run while it is off.
        idle = Variables(np.append(variables.p.columns[horizon.off], variables.d.columns[horizon.off]))
        variables.program.equal(Variables(idle.columns[idle.exist]).times(), np.zeros(idle.exist.sum()))

    def separate(self, answer: Answer, policies: list[Policy], tolerance_mw: float) -> float:
        policy = self.horizon.policy(policies)
        return max(each.separate(answer, policy, tolerance_mw) for each in (self.ramps, self.storage))

    def check(self, answer: Answer, policies: list[Policy], tolerance_mw: float) -> Floats:
        policy = self.horizon.policy(policies)
        breaches = np.zeros((len(policies), 5, policy.p.shape[1]))
        breaches[:, RAMPS] = self.ramps.breaches(policy, tolerance_mw)
        breaches[:, ENERGY], breaches[-1, FINAL_ENERGY] = self.storage.breaches(answer, policy, tolerance_mw)
        return breaches


class OpenLinks(Links):
    """The same with the commitment left open: a relaxation, on which choices are made and bounds proven."""

    def __init__(self, horizon: Horizon, periods: list[Period], *, is_soft: bool) -> None:
        self.horizon, variables = horizon, LinkedVariables(horizon, periods)
        self.commitment = Commitment(variables, is_soft=is_soft)
        self.ramps, self.storage = Ramps(variables, self.commitment), Storage(variables, is_rough=True)
        self.costs = TangentCosts(self.commitment)

    def separate(self, answer: Answer, policies: list[Policy], tolerance_mw: float) -> float:
        return max(super().separate(answer, policies, tolerance_mw), self.costs.separate(answer))

    def cut_at(self, policies: list[Policy]) -> None:
        """Make the relaxation exact at a checked schedule."""
        policy = self.horizon.policy(policies)
        self.ramps.cut_at(policy)
        self.storage.cut_at(policy)
        self.costs.cut_at([each.p for each in policies])


def replayed_breaches(horizon: Horizon, policy: Policy, surplus: Floats) -> Floats:
    """By how much the linked units pass each limit when they meet a `surplus`, led by the period before."""
    before = horizon.before
    p = np.vstack([before.p, policy.p]) - np.vstack([before.participation, policy.participation]) * surplus
    breaches = np.zeros((len(policy.p), 5, p.shape[1]))
    breaches[:, RAMPS] = SIGN[:, None] * np.diff(p, axis=0)[:, None] - limits_in_force(horizon)
    over = SIGN[:, None] * horizon.energy_mwh(p[1:])[:, None] - horizon.stores.bounds_mwh
    breaches[:, ENERGY] = over / horizon.step_h
    return np.fmax(breaches, 0)
