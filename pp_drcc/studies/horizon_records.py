"""What a study keeps of each period of a horizon, beyond what it keeps of any case."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pp_drcc.adapter.horizon import NetPeriod, linked_breaches_in_words, linked_limit
from pp_drcc.adapter.linked_units import Key
from pp_drcc.adapter.plant_limits import capped_samples
from pp_drcc.core.horizon.links import replayed_breaches
from pp_drcc.core.horizon.solve import Outcome
from pp_drcc.options import Options
from pp_drcc.studies.case_inputs import Case
from pp_drcc.studies.case_warnings import recorded_warnings
from pp_drcc.studies.chunks import CaseResults, case_results
from pp_drcc.studies.records import Arrays
from pp_drcc.validation import Floats, listing


class HorizonResults:
    """`cases` and `periods` are those kept, led by the one before the horizon or by its first again."""

    def __init__(
        self, keys: list[Key], outcome: Outcome, options: Options, cases: list[Case], periods: list[NetPeriod]
    ) -> None:
        self.keys, self.outcome, self.options, self.cases, self.periods = (
            keys,
            outcome,
            options,
            cases,
            periods,
        )
        self.horizon, self.policy, self.gap = outcome.horizon, outcome.policy, outcome.gap
        self.energy_mwh = self.horizon.energy_mwh(self.policy.p)
        self.position = {key: number for number, key in enumerate(keys)}

    def of_period(self, number: int, messages: list[str]) -> CaseResults:
        """The row's `warnings` are `messages` and its own."""
        horizon, schedule, messages = self.horizon, self.outcome.schedule, messages.copy()
        solution, breaches = schedule.periods[number], schedule.coupling_breaches[number]
        model = self.periods[1 + number].model
        if horizon.off[number].any():  # Those units have other limits than the net gives them.
            model = replace(model, system=solution.problem.system)
        with recorded_warnings(messages):
            row, tables = case_results(self.cases[1 + number], model, solution, self.options)
        if broken_mw := float(breaches.sum()):
            words = linked_breaches_in_words(self.keys, breaches, horizon.step_h)
            messages.append(f"Soft limits are broken: {listing(words)}.")
            row["limits_held"] = False
            row["shortfall_mw"] += broken_mw
            row["penalty_cost"] += (self.options.settings.penalty or 0) * broken_mw
        row["start_up_cost"] = float(horizon.starts[number] @ horizon.switching.start_up_cost[number])
        if "reliability" in row:
            row |= self._realised(number, row["violation_mw"])
        tables["units"] |= self._unit_columns(number, tables["units"])
        return row | {"mip_gap": self.gap, "warnings": messages}, tables

    def _unit_columns(self, number: int, units: Arrays) -> Arrays:
        elements = self.periods[1 + number].model.elements
        in_service = {et: set(each.table.labels[each.table.used].tolist()) for et, each in elements.items()}
        keys = list(zip(units["et"].tolist(), units["element"].tolist(), strict=True))
        linked = [self.position.get(key, -1) for key in keys]
        on = np.array([element in in_service[et] for et, element in keys])
        return {
            "on": on & ~np.append(self.horizon.off[number], False)[linked],
            "energy_mwh": np.append(self.energy_mwh[number], np.nan)[linked],
        }

    def _realised(self, number: int, worst_mw: float) -> dict[str, Any]:
        breaches = self._replayed[number]
        tolerance_mw = self.options.settings.tolerance_mw * (1 + len(self._replayed))
        if breaches.max(initial=0) <= max(worst_mw, tolerance_mw):
            return {}
        kind, unit = np.unravel_index(breaches.argmax(), breaches.shape)
        limit = linked_limit(self.keys, int(kind), int(unit))
        return {"reliability": 0.0, "violation_mw": float(breaches.max()), "violated_limit": limit}

    @cached_property
    def _replayed(self) -> Floats:
        surplus = np.zeros((1 + len(self.policy.p), len(self.keys)))
        for row, case, period in zip(surplus, self.cases, self.periods, strict=False):
            assert case.realised is not None
            system, errors = period.model.system, capped_samples(case.net, case.uncertain, case.realised)[0]
            row[:] = (system.totals @ errors)[system.unit_island[period.positions(self.keys)]]
        return replayed_breaches(self.horizon, self.policy, surplus)
