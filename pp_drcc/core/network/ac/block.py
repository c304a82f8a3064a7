"""The exact AC equations as rows of a program, with every limit held at the forecast."""

from __future__ import annotations

import numpy as np

from pp_drcc.core.network.ac.grid import stacked
from pp_drcc.core.network.ac.point import OperatingPoint
from pp_drcc.core.network.ac.problem import network_of
from pp_drcc.core.network.ac.quantities import MW_PER_PU
from pp_drcc.core.network.ac.terms import FlowTerms, Products
from pp_drcc.core.network.blocks import NetworkBlock, Watched
from pp_drcc.core.problem import SIGN, System
from pp_drcc.core.program import ABSENT, Answer, Linear, Variables
from pp_drcc.core.soft_limits import SoftProgram
from pp_drcc.validation import Floats, Ints

_LOWEST_PU, _HIGHEST_PU = 0.1, 2.0


class AcBlock(NetworkBlock):
    """`overload` holds the slack by which each quantity's limit gives."""

    def __init__(self, program: SoftProgram, system: System, overload: Variables) -> None:
        self.program, self.overload, self.mw = program, overload, program.mw
        self.network = network = network_of(system)
        self.ac, self.kinds = network.ac, network.quantities
        # The quantities that are a multiple of one variable: which, and what multiple.
        self.direct, self.multiple = Variables.absent(self.kinds.count), np.ones(self.kinds.count)
        self.forecast_rows = np.full((2, self.kinds.count), ABSENT)
        self.overrun = Variables.absent(self.ac.slack_limit.shape)
        self.ties: list[tuple[Ints, FlowTerms]] = []

        self.add_voltages()
        self.add_sources()
        self.balance_nodes()
        self.limit_flows()

    def add_voltages(self) -> None:
        ac, program, n = self.ac, self.program, self.ac.grid.n_nodes
        angle, given = ac.start_angle, ac.given_voltage
        free = np.where(ac.grid.is_unknown[:n], np.inf, 0.0)
        self.angle = program.variables(n, angle - free, angle + free)
        bounds = (np.where(np.isnan(given), bound, given) for bound in (_LOWEST_PU, _HIGHEST_PU))
        self.magnitude = program.variables(n, *bounds)
        program.start[self.angle.columns] = ac.start_angle
        program.start[self.magnitude.columns] = np.clip(1.0, ac.voltage_limit[1], ac.voltage_limit[0])
        self._define(self.kinds.voltage, self.magnitude, MW_PER_PU / self.mw)

    def add_sources(self) -> None:
        """A voltage holder's reactive limits are rows, so that they can give."""
        sources, program = self.ac.sources, self.program
        lower = np.where(sources.holds_voltage, -np.inf, sources.lower / self.mw)
        upper = np.where(sources.holds_voltage, np.inf, sources.upper / self.mw)
        costs = sources.linear_cost / program.price, sources.quadratic_cost * self.mw / program.price
        self.q = program.variables(len(lower), lower, upper, *costs)
        self._define(self.kinds.reactive, self.q)

    def _define(self, quantities: Ints, variables: Variables, multiple: float = 1.0) -> None:
        """+-value <= bound at the forecast."""
        self.direct.put(quantities, variables)
        self.multiple[quantities] = multiple
        side, which = np.nonzero(np.isfinite(self.kinds.bounds[:, quantities]))
        at = side, quantities[which]
        used = variables[which].times(SIGN[side] * multiple) - self.overload[at[1]].times()
        self.forecast_rows[at] = self.program.at_most(used, self.kinds.bounds[at] / self.mw)

    def balance_nodes(self) -> None:
        """At each node, what is injected flows into the branches and the shunts."""
        ac, grid, nodes = self.ac, self.ac.grid, np.arange(self.ac.grid.n_nodes)
        steady = stacked(ac.fixed.at(grid, np.zeros(len(nodes), dtype=complex)))
        self.balance = self.program.equal(Linear(), -steady / self.mw).reshape(2, -1)
        ends = grid.terminals.by_power
        self.program.nonlinear.append(
            FlowTerms(
                self.balance[:, ends.near],
                ends,
                self.angle.columns,
                self.magnitude.columns,
                1 / self.mw,
                -1.0,
            )
        )
        for part, take in enumerate((np.real, np.imag)):
            by_current, by_impedance = take(grid.dependence) * take(ac.fixed.dependent) / self.mw
            by_impedance = by_impedance - take(grid.shunt.conj()) / self.mw
            self._add_products(part, nodes, by_current, by_impedance, Variables.absent(len(nodes)))
        self._inject(1, np.arange(len(ac.sources.node)), self.q)

    def connect(self, units: Ints, injections: Variables, before: Floats) -> None:
        """All units, once. As any unit's, a slack's set-point passes its limits only at a higher penalty."""
        if len(units):
            self._inject(0, units, injections)
            program, output, limit = self.program, self.kinds.output, self.ac.slack_limit / self.mw
            limited = np.nonzero(np.isfinite(limit))
            self.overrun.put(limited, program.slacks(len(limited[0]), is_overrun=True))
            within = program.variables(len(output), limit[1], limit[0])
            beyond = Variables(self.overrun.columns[0]).times() - Variables(self.overrun.columns[1]).times()
            program.equal(within.times() + beyond - injections[self.ac.slack].times(), np.zeros(len(output)))
            self.direct.put(output, within)

    def _inject(self, part: int, sources: Ints, power: Variables) -> None:
        """Active power (part 0) or reactive power (part 1)."""
        node, dependence = self.ac.sources.node[sources], self.ac.grid.dependence
        shares = (dependence.imag if part else dependence.real)[:, node] * ~self.ac.sources.is_firm[sources]
        self.program.extend(self.balance[part], power.times(1 - shares.sum(axis=0), node))
        self._add_products(part, node, shares[0], shares[1], power)

    def _add_products(self, part: int, node: Ints, linear: Floats, square: Floats, factor: Variables) -> None:
        if len(own := np.flatnonzero((linear != 0) | (square != 0))):
            rows, magnitude = self.balance[part, node[own]], self.magnitude.columns[node[own]]
            self.program.nonlinear.append(
                Products(rows, magnitude, linear[own], square[own], factor.columns[own])
            )

    def limit_flows(self) -> None:
        """|flow| <= rating + overload at the forecast, squared and over twice the rating."""
        rated = np.flatnonzero(np.isfinite(self.ac.terminal_limit))
        quantity, rating = self.kinds.flow[0, rated], self.ac.terminal_limit[rated] / self.mw
        rows = self.forecast_rows[0, quantity] = self.program.at_most(Linear(), rating / 2)
        ends, voltages = self.ac.grid.terminals[rated], (self.angle.columns, self.magnitude.columns)
        given, nothing = self.overload.columns[quantity], np.full(len(rows), ABSENT)
        self.program.nonlinear += [
            FlowTerms(np.array([rows, rows]), ends, *voltages, 1 / self.mw, square=0.5 / rating),
            Products(rows, given, -np.ones(len(rows)), -0.5 / rating, nothing),
        ]

    def watch(self, watched: Watched, variables: Variables) -> None:
        quantity = watched.terms[:, 0]
        value = self.direct[quantity].times(self.multiple[quantity])
        rows = self.program.equal(value - variables.times(), np.zeros(len(quantity)))
        if (is_flow := np.isin(quantity, self.kinds.flow)).any():
            position, rows = quantity[is_flow] - self.kinds.first_flow, rows[is_flow]
            ends = self.ac.grid.terminals[position % self.kinds.flow.shape[1]]
            along = np.array([[1.0], [0.0]])
            terms = FlowTerms(
                np.array([rows, rows]), ends, self.angle.columns, self.magnitude.columns, 0.0, along
            )
            self._aim(position, terms)
            self.ties.append((position, terms))
            self.program.nonlinear.append(terms)

    def _aim(self, position: Ints, terms: FlowTerms) -> None:
        """A flow counts along its direction. A step across it costs what it would on the rating's circle."""
        terminal = position % self.kinds.flow.shape[1]
        terms.turn = self.network.direction.ravel()[position].conj() / self.mw
        now, across = terms.turn * self.network.point.flows[terminal], np.array([[0.0], [1.0]])
        radius = np.maximum(self.ac.terminal_limit[terminal] / self.mw, now.real)
        terms.square, terms.centre = across * 0.5 / radius, across * now.imag

    def relinearise(self, system: System) -> None:
        self.network = network_of(system)
        for position, terms in self.ties:
            self._aim(position, terms)

    def prices(self, answer: Answer) -> Floats:
        active = answer.dual(self.balance[0])
        return np.concatenate(
            [active, active[self.ac.sources.node[: len(self.network.point.p)]], active[self.ac.errors.node]]
        )

    def forecast_prices(self, answer: Answer) -> Floats:
        """What the objective gains per unit more of each quantity's limit at the forecast."""
        prices, flow = -answer.dual(self.forecast_rows).sum(axis=0), self.kinds.flow[0]
        prices[flow] *= 1 + self.mw * answer.value(self.overload[flow]) / self.ac.terminal_limit
        return prices

    def read(self, answer: Answer, p: Floats) -> OperatingPoint:
        voltage = answer.value(self.magnitude) * np.exp(1j * answer.value(self.angle))
        return OperatingPoint(self.ac, p, self.mw * answer.value(self.q), voltage)
