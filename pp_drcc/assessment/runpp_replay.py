"""A policy replayed through pandapower's `runpp` itself. It is slow, and takes all of runpp's options."""

from __future__ import annotations

import importlib.util
import warnings
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_drcc.adapter.branches import BRANCH_TABLES, ROOT3
from pp_drcc.adapter.elements import SIGNS, UNIT_TABLES
from pp_drcc.adapter.set_points import with_unit_set_points
from pp_drcc.adapter.stored import StoredPolicy
from pp_drcc.assessment.replay import DUST_MW, Outage, Replay, Replayed
from pp_drcc.progress import advance
from pp_drcc.validation import Floats, InputError

_ENDS = {
    "line": ("from", "to"),
    "trafo": ("hv", "lv"),
    "trafo3w": ("hv", "mv", "lv"),
    "impedance": ("from", "to"),
}


class RunppReplay(Replay):
    """A copy of the net whose set-points are the policy's."""

    def __init__(self, net: Any, stored: StoredPolicy, options: dict[str, Any]) -> None:
        # Asked for numba that is not installed, pandapower logs a notice on every run.
        has_numba = importlib.util.find_spec("numba") is not None
        self.options = {"numba": has_numba, "calculate_voltage_angles": True} | options
        self.net, self.stored = with_unit_set_points(net, stored), stored
        twin, model, system = self.net, stored.model, stored.model.system
        self._fix_dc_lines(net)
        self.ext_grid_gens = self._keep_the_plans_slacks()
        self.error_sgens = [pp.create_sgen(twin, net[et].bus.at[index], 0.0) for et, index in model.uncertain]
        self.base = {et: twin[et].p_mw.copy() for et in UNIT_TABLES[1:]}
        self.response = -stored.policy.participation[:, None] * system.totals[system.unit_island]

    def _fix_dc_lines(self, solved: Any) -> None:
        """As a gen at each end, which is what runpp makes of them; not every version runs them backward."""
        for index, line in self.net.dcline[solved.dcline.in_service].iterrows():
            for end in ("from", "to"):
                reactive = {
                    f"{side}_q_mvar": line.get(f"{side}_q_{end}_mvar", np.nan) for side in ("min", "max")
                }
                power = -solved.res_dcline.at[index, f"p_{end}_mw"]
                pp.create_gen(self.net, line[f"{end}_bus"], power, vm_pu=line[f"vm_{end}_pu"], **reactive)
        self.net.dcline, self.net.res_dcline = (
            solved.dcline.iloc[:0].copy(),
            solved.res_dcline.iloc[:0].copy(),
        )

    def _keep_the_plans_slacks(self) -> dict[int, int]:
        """runpp would hold every slack at its angle, whatever the policy says. The others become gens."""
        twin, model = self.net, self.stored.model
        kept: dict[int, int] = {}
        as_gens = {}
        for unit, (et, index) in enumerate(zip(model.units.et, model.units.element, strict=True)):
            if et != "ext_grid" and not (et == "gen" and twin.gen.slack.at[index]):
                continue
            is_first = kept.setdefault(model.system.unit_island[unit], unit) == unit
            if unit in model.ac.system.slack if model.ac else is_first:
                continue
            if et == "gen":
                twin.gen.at[index, "slack"] = False
            else:
                row = twin.ext_grid.loc[index]
                reactive = {name: row.get(name, np.nan) for name in ("min_q_mvar", "max_q_mvar")}
                as_gens[unit] = pp.create_gen(twin, row.bus, 0.0, vm_pu=row.vm_pu, **reactive)
                twin.ext_grid.at[index, "in_service"] = False
        self.slacks = model.ac.system.slack if model.ac else np.array(list(kept.values()))
        return as_gens

    def run(self, samples: Floats, outage: Outage = None) -> Replayed:
        twin, model = self.net, self.stored.model
        found = Replayed.without_convergence(len(samples), twin, len(self.slacks))
        if outage:
            twin[outage[0]].loc[outage[1], "in_service"] = False
        for i, sample in enumerate(samples):
            advance("flow")
            if self._converges(sample):
                found.converged[i], found.loading[i] = True, self._loadings()
                found.voltage[i] = twin.res_bus.vm_pu.reindex(twin.bus.index)
                found.slack_mw[i] = [
                    twin[f"res_{model.units.et[unit]}"].p_mw.at[model.units.element[unit]]
                    for unit in self.slacks
                ]
                found.reactive_held[i] = self._is_reactive_held()
        if outage:
            twin[outage[0]].loc[outage[1], "in_service"] = True
        return found

    def _converges(self, sample: Floats) -> bool:
        twin, model, units = self.net, self.stored.model, self.stored.model.units
        injection = self.stored.policy.p + self.response @ sample
        for et, base in self.base.items():
            power, own = base.copy(), units.et == et
            power.loc[units.element[own]] = SIGNS[et] * injection[own]
            twin[et]["p_mw"] = power
        for unit, gen in self.ext_grid_gens.items():
            twin.gen.at[gen, "p_mw"] = injection[unit]
        twin.sgen.loc[self.error_sgens, "p_mw"] = model.system.error_sign * sample
        if model.ac:
            twin.sgen.loc[self.error_sgens, "q_mvar"] = model.ac.system.error_power.imag * sample
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.filterwarnings("ignore", "Matrix is exactly singular")  # on the way to diverging
                pp.runpp(twin, **self.options)
        except pp.LoadflowNotConverged:
            return False
        except UserWarning as refusal:
            raise InputError(f"runpp refuses the net: {refusal}") from None
        return True

    def _is_reactive_held(self) -> bool:
        for et in ("ext_grid", "gen"):
            holders = (
                self.net[et][self.net[et].in_service]
                .reindex(columns=["min_q_mvar", "max_q_mvar"])
                .astype(float)
            )
            q = self.net[f"res_{et}"].q_mvar.reindex(holders.index)
            if ((q < holders.min_q_mvar - DUST_MW) | (q > holders.max_q_mvar + DUST_MW)).any():
                return False
        return True

    def _loadings(self) -> Floats:
        ac, parts = self.stored.model.ac, [np.zeros(0)]
        for et in BRANCH_TABLES:
            if len(self.net[et]):
                by_power = et == "impedance" or (ac is not None and ac.flow_limit == "apparent_power")
                loading = self._power_loading(et) if by_power else self.net[f"res_{et}"].loading_percent
                parts.append(loading.reindex(self.net[et].index))
        return np.concatenate(parts)

    def _power_loading(self, et: str) -> pd.Series:
        table, flows = self.net[et], self.net[f"res_{et}"]
        if et == "line":
            rated = ROOT3 * table.max_i_ka * table.from_bus.map(self.net.bus.vn_kv)
        else:
            rated = table.get("sn_mva")
        rated = rated * table.df * table.parallel if et in ("line", "trafo") else rated
        loadings = [
            np.hypot(flows[f"p_{end}_mw"], flows[f"q_{end}_mvar"]) / table.get(f"sn_{end}_mva", rated)
            for end in _ENDS[et]
        ]
        return 100 * pd.concat(loadings, axis=1).max(axis=1)
