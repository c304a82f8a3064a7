"""What an AC solution adds to the result tables, or puts in place of their DC values."""

from __future__ import annotations

from typing import Any

import numpy as np

from pp_drcc.adapter.ac_model import AcModel
from pp_drcc.adapter.branch_results import BranchResults, Results
from pp_drcc.adapter.branches import ROOT3
from pp_drcc.adapter.model import NetModel
from pp_drcc.adapter.reactive import load_dependence
from pp_drcc.core.ac_period import AcAnswer
from pp_drcc.core.network.ac.directions import voltage_response
from pp_drcc.core.network.ac.grid import by_parts, load_factor
from pp_drcc.core.network.ac.problem import network_of
from pp_drcc.core.network.ac.quantities import MW_PER_PU
from pp_drcc.core.solution import Solution
from pp_drcc.validation import Floats


def _overloads(solution: Solution) -> Floats:
    overload, broken = np.zeros((2, len(solution.problem.system.rating))), solution.breaches.limits
    overload[broken.direction, broken.quantity] = solution.breaches.overload
    return overload


def slack_shortfall(solution: Solution) -> Floats:
    """By how much the slacks pass their limits, among all units."""
    network, shortfall = network_of(solution.problem.system), np.zeros(solution.breaches.room.shape)
    shortfall[:, network.ac.slack] = _overloads(solution)[:, network.quantities.output]
    return shortfall


class AcResults:
    """Arrays by quantity have a row for each direction."""

    def __init__(self, model: NetModel, ac: AcModel, solution: Solution) -> None:
        self.model, self.ac, self.solution = model, ac, solution
        self.network = network_of(solution.problem.system)
        self.point, self.kinds = self.network.point, self.network.quantities
        self.margin = solution.monitor.margins + self.network.curvature
        self.overload = _overloads(solution)

    @property
    def voltages(self) -> tuple[Floats, Floats]:
        """Magnitudes and degrees, with NaN at the end for node -1."""
        voltage = np.append(self.point.voltage, np.nan)
        return np.abs(voltage), np.angle(voltage, deg=True)

    @property
    def overload_mva(self) -> float:
        return float(self.overload[:, self.kinds.flow].sum())

    def element_columns(self, et: str, dc: Results) -> Results:
        elements, sources, (vm, va) = self.model.elements[et], self.ac.sources, self.voltages
        power, admittance = self.ac.power[et]
        magnitude = np.where(elements.table.used, vm[elements.node], 0.0)
        if et == "load" and self.point.ac.grid.dependence.any():
            power = by_parts(power, load_factor(load_dependence(elements.table), magnitude))
        power, columns = power + admittance * magnitude**2, {}
        own = np.flatnonzero(sources.et == et)
        rows = sources.row[own]
        if et == "xward":
            ends, inner = self.point.ac.grid.terminals, np.full(len(power), -1)
            power[rows] += self.point.flows[len(self.model.branches) : len(ends) // 2]
            inner[rows] = sources.node[own]
            columns = {"va_internal_degree": va[inner], "vm_internal_pu": vm[inner]}
        else:
            power[rows] = dc["p_mw"][rows] + 1j * elements.sign * self.point.q[own]
        if et in ("ext_grid", "gen"):
            columns = {"overload_mvar": np.zeros(len(power))}
            columns["overload_mvar"][rows] = self.overload[:, self.kinds.reactive[own]].sum(axis=0)
        return columns | {"p_mw": power.real + 0.0, "q_mvar": power.imag + 0.0}

    def bus_columns(self, tables: dict[str, Results]) -> Results:
        topology, answer, voltage = self.model.topology, self.solution.answer, self.kinds.voltage
        assert isinstance(answer, AcAnswer)
        node, zero = topology.bus_node, np.where(topology.bus_in_service, 0.0, np.nan)
        demand = -sum(
            np.bincount(each.bus, each.sign * tables[et]["q_mvar"], len(node))
            for et, each in self.model.elements.items()
        )
        margin = np.pad(self.margin[:, voltage] / MW_PER_PU, ((0, 0), (0, 1)), constant_values=np.nan)[
            :, node
        ]
        # Of buses that switches join, the one whose limit is the tightest has the price.
        side = (self.solution.monitor.forecast + self.solution.monitor.margins)[:, voltage].argmax(axis=0)
        bus, (price, overload) = (
            self.ac.voltage_owners.bus[side, np.arange(len(voltage))],
            np.zeros((2, len(node))),
        )
        price[bus[bus >= 0]] = MW_PER_PU * self.solution.prices.rating[voltage][bus >= 0]
        overload[bus[bus >= 0]] = self.overload[:, voltage].sum(axis=0)[bus >= 0] / MW_PER_PU
        return {
            "q_mvar": demand + zero,
            "lam_q": np.append(answer.reactive_price, 0.0)[node] + zero,
            "margin_up_pu": margin[0],
            "margin_down_pu": margin[1],
            "shadow_price": price + zero,
            "overload_pu": overload + zero,
        }

    def totals(self) -> dict[str, Any]:
        kinds, problem, slack = self.kinds, self.solution.problem, self.point.ac.slack
        reserves = (problem.reserve_need * self.solution.policy.participation)[:, slack]
        for_losses = (self.margin[:, kinds.output] - reserves).clip(min=0).sum(axis=1)
        return {
            "losses_mw": self.point.ac.grid.terminals.by_power.flows(self.point.voltage).real.sum(),
            "loss_margin_up_mw": for_losses[0],
            "loss_margin_down_mw": for_losses[1],
            "overload_pu": self.overload[:, kinds.voltage].sum() / MW_PER_PU,
            "overload_mvar": self.overload[:, kinds.reactive].sum(),
        }


class AcBranchResults(BranchResults):
    def __init__(self, net: Any, results: AcResults) -> None:
        self.results = results
        super().__init__(net, results.model, results.solution, *results.voltages)

    def _read_flows(self) -> None:
        results, count = self.results, len(self.model.branches)
        point, flow, ratings = results.point, results.kinds.flow, results.ac.ratings

        def by_end(per_terminal: np.ndarray) -> np.ndarray:
            """Without the xwards' branches."""
            return per_terminal.reshape(2, -1)[:, :count]

        power = by_end(point.ac.grid.terminals.by_power.flows(point.voltage))
        self.p, self.q = self._spread(power.real), self._spread(power.imag)
        current = self._spread(np.abs(power)) / self.vm[self.nodes]
        self.ka = current / (ROOT3 * self._terminal_kv())
        supplied = 0 * self.vm[self.nodes].sum(axis=0)
        self.loading = np.fmax(*(current * self._spread(ratings.percent_per_current))) + supplied
        needs = by_end((results.network.value + results.margin[0])[flow].max(axis=0))
        self.loading_with_margin = np.fmax(*self._spread(needs * ratings.percent_per_mva)) + supplied
        self.margin = self._spread(self._active_margins())
        self.price = self._spread(by_end(self.solution.prices.rating[flow].sum(axis=0)).sum(axis=0))
        self.overload = self._spread(by_end(results.overload[0, flow].max(axis=0)).max(axis=0))

    def _active_margins(self) -> Floats:
        """Of the active power at each branch's start, linearised."""
        problem, point, branches = (
            self.solution.problem,
            self.results.point,
            np.arange(len(self.model.branches)),
        )
        gradients = point.ac.grid.terminals.by_power[branches].gradient_matrix(point.voltage).real
        rows = gradients @ voltage_response(problem.system, self.solution.policy.participation)
        epsilon = problem.epsilons.quantity[0, self.results.kinds.flow[0, branches]]
        return np.array([problem.ambiguity._bounds(problem.errors, way * rows, epsilon) for way in (1, -1)])

    def _dcline(self) -> Results:
        columns, sources = super()._dcline(), self.results.ac.sources
        for side in ("_from", "_to"):
            own, q = sources.side == side, np.zeros(len(self.net["dcline"]))
            q[sources.row[own]] = -self.results.point.q[own]
            columns[f"q{side}_mvar"] = q
        return columns
