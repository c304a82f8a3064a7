"""A solved net's policy replayed through pandapower's AC power flow."""

from __future__ import annotations

import copy
import html
import importlib.util
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_drcc.adapter.branches import BRANCH_TABLES
from pp_drcc.adapter.editing import fill_flags, separate_characteristics
from pp_drcc.adapter.elements import SIGNS, UNIT_TABLES
from pp_drcc.adapter.stored import StoredPolicy, read_policy
from pp_drcc.assessment.evaluation import aligned_samples
from pp_drcc.validation import Floats, InputError, whole_number

_DUST = 1e-4  # In percent, or in per unit: what the solvers' tolerances leave at a limit.


@dataclass(frozen=True, repr=False)
class AcCheck:
    """What `check_ac` found, with nothing out of service that the net does not have out.

    Attributes
    ----------
    samples
        A row per sample: `converged`, the highest DC and AC loading, the lowest and highest voltage,
        `slack_extra_mw` (what the slacks supply beyond the policy, mostly losses), and whether the branch
        limits hold in DC (`dc_held`) and in AC (`ac_held`), and the voltage limits (`voltages_held`).
        Without convergence, AC values are NaN and nothing is held in AC.
    branches
        Each branch's limit, the loading that the solve planned for with its margin, and its highest loading
        and reliability in DC and in AC. Only converged samples count, for both.
    buses
        Each bus's lowest and highest voltage, and how often it stays within `min_vm_pu` and `max_vm_pu`.
    """

    samples: pd.DataFrame
    branches: pd.DataFrame
    buses: pd.DataFrame

    def __repr__(self) -> str:
        samples = self.samples
        lines = [
            f"AC check of {len(samples):,} samples: {(~samples.converged).sum():,} did not converge",
            f"  branch limits hold in {samples.ac_held.mean():.1%} (DC: {samples.dc_held.mean():.1%})",
            f"  voltage limits hold in {samples.voltages_held.mean():.1%} "
            f"({samples.min_vm_pu.min():.3f} to {samples.max_vm_pu.max():.3f} pu)",
        ]
        for row in (
            self.branches[self.branches.ac_reliability < 1].nsmallest(5, "ac_reliability").itertuples()
        ):
            lines.append(
                f"  {row.et} {row.element} holds in {row.ac_reliability:.1%} (DC: {row.dc_reliability:.1%}), "
                f"loaded up to {row.ac_max_loading_percent:.0f}% (DC: {row.dc_max_loading_percent:.0f}%)"
            )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def check_ac(
    net: pp.pandapowerNet, errors: Any, *, max_samples: int | None = 200, **runpp_options: Any
) -> AcCheck:
    """Run `runpp` on a copy of a solved net for sampled errors, with every unit following the policy.

    Reactive power and voltage set-points stay as on the net. One slack in each island takes the losses.

    Parameters
    ----------
    net, errors
        As in `evaluate`.
    max_samples
        Of more samples than this, so many are drawn, always the same. None takes all.
    **runpp_options
        Such as `enforce_q_lims=True`.
    """
    stored = read_policy(net)
    samples, columns = aligned_samples(net, stored, errors)
    rows = np.arange(len(samples))
    if max_samples is not None and whole_number("max_samples", max_samples) < len(rows):
        # Even steps could meet the same hour of every day.
        rows = np.sort(np.random.default_rng(0).choice(rows, max_samples, replace=False))
    samples = samples[rows][:, columns]
    twin, dc = _Twin(net, stored), _DcLoadings(net, stored)
    # Asked for numba that is not installed, pandapower logs a notice on every run.
    options = {
        "numba": importlib.util.find_spec("numba") is not None,
        "calculate_voltage_angles": True,
    } | runpp_options

    dc_loading = np.array([dc.at(sample) for sample in samples])
    ac_loading, voltage = np.full_like(dc_loading, np.nan), np.full((len(samples), len(net.bus)), np.nan)
    converged, extra = np.zeros(len(samples), dtype=bool), np.full(len(samples), np.nan)
    for i, sample in enumerate(samples):
        if twin.converges(sample, options):
            converged[i], extra[i] = True, twin.slack_extra_mw()
            ac_loading[i], voltage[i] = twin.loadings(), twin.net.res_bus.vm_pu.reindex(net.bus.index)

    limit = dc.table.limit_percent.to_numpy()
    dc_over, ac_over = dc_loading > limit + _DUST, ac_loading > limit + _DUST
    low, high = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).to_numpy(float).T
    outside = (voltage < low - _DUST / 100) | (voltage > high + _DUST / 100)
    by_sample = pd.DataFrame(
        {
            "converged": converged,
            "dc_max_loading_percent": _highest(dc_loading.T),
            "ac_max_loading_percent": _highest(ac_loading.T),
            "min_vm_pu": -_highest(-voltage.T),
            "max_vm_pu": _highest(voltage.T),
            "slack_extra_mw": extra,
            "dc_held": ~dc_over.any(axis=1),
            "ac_held": converged & ~ac_over.any(axis=1),
            "voltages_held": converged & ~outside.any(axis=1),
        },
        index=errors.index[rows] if isinstance(errors, pd.DataFrame | pd.Series) else rows,
    )
    branches = dc.table.assign(
        dc_max_loading_percent=_highest(dc_loading[converged]),
        ac_max_loading_percent=_highest(ac_loading),
        dc_reliability=_reliability(dc_over[converged]),
        ac_reliability=_reliability(ac_over[converged]),
    )
    buses = {
        "min_vm_pu": -_highest(-voltage),
        "max_vm_pu": _highest(voltage),
        "reliability": _reliability(outside[converged]),
    }
    return AcCheck(by_sample, branches, pd.DataFrame(buses, index=net.bus.index.copy()))


def _highest(values: Floats) -> Floats:
    return np.fmax.reduce(values, axis=0, initial=np.nan)


def _reliability(violated: np.ndarray) -> Floats:
    return 1 - violated.mean(axis=0) if len(violated) else np.full(violated.shape[1], np.nan)


class _DcLoadings:
    """A row per element of the branch tables. A trafo3w counts with its most loaded winding."""

    def __init__(self, net: Any, stored: StoredPolicy) -> None:
        system, branches = stored.model.system, stored.model.branches
        keys = [(et, int(index)) for et in BRANCH_TABLES for index in net[et].index]
        position = {key: i for i, key in enumerate(keys)}
        rows = np.array(
            [position.get(key, -1) for key in zip(branches.et, branches.element, strict=True)], dtype=int
        )
        own = rows >= 0
        self.rows, self.per_mw = rows[own], branches.loading_per_mw[own]
        self.flow = system.values(stored.policy.p)[own]
        self.factors = system.error_rows(system.beta(stored.policy.participation), slice(None))[own]
        limit = np.full(len(keys), np.nan)
        finite = np.where(np.isfinite(system.rating), system.rating, np.nan)
        np.fmin.at(limit, self.rows, finite[own] * self.per_mw)
        planned = [net[f"res_{et}"].at[index, "loading_with_margin_percent"] for et, index in keys]
        self.table = pd.DataFrame(keys, columns=["et", "element"]).assign(
            limit_percent=limit, planned_loading_percent=planned
        )

    def at(self, sample: Floats) -> Floats:
        loading = np.zeros(len(self.table))
        np.maximum.at(loading, self.rows, np.abs(self.flow + self.factors @ sample) * self.per_mw)
        return loading


class _Twin:
    """A copy of the net whose set-points are the policy's."""

    def __init__(self, net: Any, stored: StoredPolicy) -> None:
        self.net, self.stored = copy.deepcopy(net), stored
        twin, model, system = self.net, stored.model, stored.model.system
        fill_flags(twin)
        separate_characteristics(twin)
        for et in UNIT_TABLES[1:]:
            if len(net[et]):
                if et != "gen":
                    twin[et]["q_mvar"] = net[et].q_mvar * net[et].scaling
                twin[et]["p_mw"], twin[et]["scaling"] = net[f"res_{et}"].p_mw, 1.0
        self._fix_dc_lines(net)
        self.ext_grid_gens = self._keep_one_slack_per_island()
        self.error_sgens = [pp.create_sgen(twin, net[et].bus.at[index], 0.0) for et, index in model.uncertain]
        self.base = {et: twin[et].p_mw.copy() for et in UNIT_TABLES[1:]}
        self.response = -stored.policy.participation[:, None] * system.totals[system.unit_island]
        self.injection = stored.policy.p

    def _fix_dc_lines(self, solved: Any) -> None:
        """As a gen at each end, which is what runpp makes of them; not every version runs them backward."""
        for index, line in solved.dcline[solved.dcline.in_service].iterrows():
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

    def _keep_one_slack_per_island(self) -> dict[int, int]:
        """runpp would hold every slack at its angle, whatever the policy says. The others become gens."""
        twin, model = self.net, self.stored.model
        kept: dict[int, int] = {}
        as_gens = {}
        for unit, (et, index) in enumerate(zip(model.units.et, model.units.element, strict=True)):
            if et != "ext_grid" and not (et == "gen" and twin.gen.slack.at[index]):
                continue
            if kept.setdefault(model.system.unit_island[unit], unit) == unit:
                continue
            if et == "gen":
                twin.gen.at[index, "slack"] = False
            else:
                row = twin.ext_grid.loc[index]
                reactive = {name: row.get(name, np.nan) for name in ("min_q_mvar", "max_q_mvar")}
                as_gens[unit] = pp.create_gen(twin, row.bus, 0.0, vm_pu=row.vm_pu, **reactive)
                twin.ext_grid.at[index, "in_service"] = False
        self.slacks = list(kept.values())
        return as_gens

    def converges(self, sample: Floats, options: dict[str, Any]) -> bool:
        twin, model, units = self.net, self.stored.model, self.stored.model.units
        self.injection = self.stored.policy.p + self.response @ sample
        for et, base in self.base.items():
            power, own = base.copy(), units.et == et
            power.loc[units.element[own]] = SIGNS[et] * self.injection[own]
            twin[et]["p_mw"] = power
        for unit, gen in self.ext_grid_gens.items():
            twin.gen.at[gen, "p_mw"] = self.injection[unit]
        twin.sgen.loc[self.error_sgens, "p_mw"] = model.system.error_sign * sample
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.filterwarnings("ignore", "Matrix is exactly singular")  # on the way to diverging
                pp.runpp(twin, **options)
        except pp.LoadflowNotConverged:
            return False
        except UserWarning as refusal:
            raise InputError(f"runpp refuses the net: {refusal}") from None
        return True

    def slack_extra_mw(self) -> float:
        units = self.stored.model.units
        supplied = sum(self.net[f"res_{units.et[unit]}"].p_mw.at[units.element[unit]] for unit in self.slacks)
        return float(supplied - self.injection[self.slacks].sum())

    def loadings(self) -> Floats:
        twin = self.net
        parts = [
            twin[f"res_{et}"].loading_percent.reindex(twin[et].index)
            for et in BRANCH_TABLES[:-1]
            if len(twin[et])
        ]
        if len(twin.impedance):
            flows = twin.res_impedance
            apparent = (np.hypot(flows[f"p_{end}_mw"], flows[f"q_{end}_mvar"]) for end in ("from", "to"))
            parts.append((100 * np.maximum(*apparent) / twin.impedance.sn_mva).reindex(twin.impedance.index))
        return np.concatenate([np.zeros(0), *parts])
