"""A DC problem and its net, as the AC problem with the same units and errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_drcc.adapter.ac_model import read_ac_model
from pp_drcc.adapter.model import NetModel
from pp_drcc.core.network.ac.point import OperatingPoint
from pp_drcc.core.network.ac.problem import AcProblem, ac_system, network_of
from pp_drcc.core.problem import Problem


@dataclass(frozen=True)
class AcOptions:
    flow_limit: str
    epsilon_branch: float
    epsilon_voltage: float
    epsilon_reactive: float | None

    @property
    def recorded(self) -> dict[str, Any]:
        """What res_drcc keeps."""
        return {
            "ac": True,
            "flow_limit": self.flow_limit,
            "epsilon_voltage": self.epsilon_voltage,
            "epsilon_reactive": self.epsilon_reactive or np.nan,
        }


def read_ac_problem(net: Any, model: NetModel, dc: Problem, options: AcOptions) -> tuple[NetModel, Problem]:
    """Its network is linearised at flat voltages until the search finds better."""
    ac_model = read_ac_model(net, model, options.flow_limit)
    ac = ac_model.system
    p, q = np.zeros(len(dc.system.units)), np.zeros(len(ac.sources.node))
    flat = OperatingPoint(ac, p, q, np.exp(1j * ac.start_angle))
    system = ac_system(dc.system, flat, moves_reactive=options.epsilon_reactive is not None)

    kinds, epsilons = network_of(system).quantities, dc.epsilons
    epsilon = np.full((2, kinds.count), options.epsilon_branch)
    epsilon[:, kinds.voltage] = options.epsilon_voltage
    epsilon[:, kinds.reactive] = options.epsilon_reactive or options.epsilon_voltage
    epsilon[:, kinds.output] = epsilons.unit[:, system.unit_island[ac.slack]]
    problem = AcProblem(system, dc.errors, dc.ambiguity, replace(epsilons, quantity=epsilon))
    return replace(model, ac=ac_model), problem
