"""What `run_drcc_opf` returns. The results themselves are on the net."""

from __future__ import annotations

import html
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_drcc.adapter.binding import binding_in_words, binding_table, breaking_outages
from pp_drcc.adapter.labels import branch_labels, labelled_table, unit_constraint_labels
from pp_drcc.adapter.model import NetModel
from pp_drcc.adapter.omissions import unlimited_in_words
from pp_drcc.adapter.plant_limits import possible_loss_mw
from pp_drcc.core.network.ac.problem import with_network
from pp_drcc.core.risk import UnitConstraints, island_risks, quantity_risks, unit_constraints, unit_risks
from pp_drcc.core.solution import Solution
from pp_drcc.validation import listing

_MOST_NAMED = 5


class Summary:
    """The totals of one solve, the limits that bind, and the risk that each limit runs.

    Attributes
    ----------
    total_cost, generation_cost, reserve_cost, reserve_up_mw, reserve_down_mw
        As in `net.res_drcc`, as are `iterations`, `limits_held` and `tolerance_mw`.
    solver, seconds
        The solver whose answer was kept, and the time of the whole call.
    settled
        False if the search of `joint=True` ran out of rounds. The guarantee holds even so, at a higher cost.
    """

    def __init__(self, model: NetModel, solution: Solution, totals: dict[str, Any], seconds: float) -> None:
        self._model, self._solution, self._totals = model, solution, totals
        self.total_cost = float(totals["total_cost"])
        self.generation_cost = float(totals["generation_cost"])
        self.reserve_cost = float(totals["reserve_cost"])
        self.reserve_up_mw = float(totals["reserve_up_mw"])
        self.reserve_down_mw = float(totals["reserve_down_mw"])
        self.iterations = int(totals["iterations"])
        self.limits_held = bool(totals["limits_held"])
        self.tolerance_mw = float(totals["tolerance_mw"])
        self.solver, self.seconds = solution.history[-1].solver, seconds
        self.settled = solution.has_settled

    @cached_property
    def history(self) -> pd.DataFrame:
        """A row per iteration: cost, largest violation, the size of the master problem, solver and time."""
        rounds = [asdict(each) for each in self._solution.history]
        return pd.DataFrame(rounds, index=pd.RangeIndex(1, len(rounds) + 1, name="iteration"))

    @cached_property
    def binding(self) -> pd.DataFrame:
        """A row per limit that raises the cost or is broken, with the errors that cause most of its margin.

        `et`, `element`, `limit`, `outage_et` and `outage_element` name the limit. `shadow_price` is what
        one more unit of it would save, and `margin` is the room that it keeps for errors. Both are in the
        limit's own unit: MW, or with `ac=True` also MVA, Mvar or pu. `causes` names the fewest errors, three
        at most, that make up 80% of the margin. `broken` marks soft limits that are passed; they come first.
        A unit's limits are listed only if the unit follows the errors or passes them.
        """
        return binding_table(self._model, self._solution)

    @cached_property
    def risks(self) -> pd.DataFrame:
        """A row per constraint with `risk`, its worst-case violation probability under the ambiguity set.

        That is the least epsilon at which the solution would keep it; 1 stands for 0.5 or more.
        """
        problem, policy = self._solution.problem, self._solution.policy
        if self._model.ac:
            problem = with_network(problem, moves_reactive=True)
        limits, on_branches = quantity_risks(problem, policy, problem.system.ratings + self.tolerance_mw)
        labels = [
            branch_labels(self._model, limits),
            unit_constraint_labels(self._model, self._unit_constraints),
        ]
        return labelled_table(
            labels,
            risk=np.append(on_branches, unit_risks(problem, self._unit_constraints, self.tolerance_mw)),
        )

    @cached_property
    def joint_risk(self) -> float:
        """A bound on the probability that any limit is violated, at most 1; with outages, in any one state.

        It sums the risks, counting the units of an island as two events: total error too high, too low.
        """
        islands = island_risks(self._solution.problem, self._unit_constraints, self.tolerance_mw)
        branches = self.risks.iloc[: len(self.risks) - len(self._unit_constraints.unit)]
        return min(
            1.0, float(islands.sum() + branches.groupby(["et", "element", "limit"])["risk"].max().sum())
        )

    @cached_property
    def _unit_constraints(self) -> UnitConstraints:
        problem, policy = self._solution.problem, self._solution.policy
        return unit_constraints(problem.system, policy, problem.reserve_need * policy.participation)

    def _lines(self) -> tuple[str, dict[str, str]]:
        totals = self._totals
        unlimited = unlimited_in_words(self._model)
        title = "Solved, but some rated branches have no limit" if unlimited else "Solved: every limit holds"
        if not self.limits_held:
            title = "Solved with soft limits: some limits are BROKEN"
        lines = {
            "total cost": f"{self.total_cost:,.2f}",
            "generation cost": f"{self.generation_cost:,.2f}",
            "reserve cost": f"{self.reserve_cost:,.2f}",
            "reserve up / down": f"{self.reserve_up_mw:,.2f} / {self.reserve_down_mw:,.2f} MW",
            "epsilon": f"{totals['epsilon']:g} "
            + ("for all limits together" if totals["joint"] else "for each limit"),
        }
        if totals["joint"]:
            lines["its shares"] = "the local search settled" if self.settled else "the search had NOT settled"
        for name in ("overload", "shortfall", "unsupplied_load"):
            if totals[f"{name}_mw"]:
                lines[name.replace("_", " ")] = f"{totals[f'{name}_mw']:,.4g} MW"
        problem, policy = self._solution.problem, self._solution.policy
        held = problem.system.by_island(problem.reserve_need[0] * policy.participation)
        if (is_excessive := held > (loss := possible_loss_mw(self._model)) + self.tolerance_mw).any():
            lines["note"] = (
                f"{held[is_excessive].sum():,.2f} MW of up reserve exceeds the "
                f"{loss[is_excessive].sum():,.2f} MW that the plants could lose; see physical_bounds=True"
            )
        if unlimited:
            lines["not checked"] = unlimited
        if self._model.ac:
            lines |= self._ac_lines()
            if np.isinf(self._model.ac.system.voltage_limit).all():
                lines["voltages"] = "not checked: no bus has min_vm_pu or max_vm_pu"
        if len(self._model.contingencies):
            lines["outages"] = self._outages_in_words()
        named = [binding_in_words(row) for row in self.binding.head(_MOST_NAMED).itertuples()]
        if (rest := len(self.binding) - len(named)) > 0:
            named.append(f"and {rest} more; see summary.binding")
        lines["binding limits"] = "\n".join(named) or "no branch, and no unit that follows the errors"
        return title, lines | {"iterations": f"{self.iterations} ({self.solver}, {self.seconds:.3g} s)"}

    def _outages_in_words(self) -> str:
        outages, split = self._model.contingencies.secured, self._totals["unsecured_outages"]
        broken = outages[breaking_outages(self._solution, self.tolerance_mw)]
        words = f"{len(outages) - len(broken)} secured, {split} not (they split the grid)"
        if len(broken):
            names = listing(f"{et} {element}" for et, element in zip(broken.et, broken.element, strict=True))
            words += f", {len(broken)} not (a limit is BROKEN after {names})"
        return words

    def _ac_lines(self) -> dict[str, str]:
        totals = self._totals
        up, down, reactive = (
            totals["loss_margin_up_mw"],
            totals["loss_margin_down_mw"],
            totals["epsilon_reactive"],
        )
        lines = {
            "AC losses": f"{totals['losses_mw']:,.4g} MW",
            "loss margin": f"{up:,.3g} / {down:,.3g} MW, up / down, on the slacks beyond their reserves",
            "reactive limits": f"epsilon {reactive:g}"
            if reactive > 0
            else "held at the forecast only; see risks",
        }
        for name, column, unit in (
            ("voltage overload", "overload_pu", "pu"),
            ("reactive overload", "overload_mvar", "Mvar"),
        ):
            if totals[column]:
                lines[name] = f"{totals[column]:,.4g} {unit}"
        return lines

    def __repr__(self) -> str:
        title, lines = self._lines()
        rows = (f"  {name:<19}{value}".replace("\n", "\n" + 21 * " ") for name, value in lines.items())
        return "\n".join([title, *rows])

    def _repr_html_(self) -> str:
        title, lines = self._lines()
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(value)}</td></tr>" for name, value in lines.items()
        )
        return f"<b>{title}</b><table>{rows}</table>".replace("\n", "<br>")
