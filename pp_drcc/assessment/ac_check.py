"""How a solved net's policy fares in true AC power flows."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_drcc.adapter.contingencies import SECURED, Contingencies, read_contingencies
from pp_drcc.adapter.omissions import unlimited_in_words
from pp_drcc.adapter.stored import StoredPolicy, read_policy
from pp_drcc.assessment.evaluation import aligned_samples
from pp_drcc.assessment.replay import DUST_MW, NewtonReplay, Replay, Replayed, element_rows
from pp_drcc.assessment.runpp_replay import RunppReplay
from pp_drcc.progress import progress_bar
from pp_drcc.validation import Bools, Floats, InputError, number, whole_number

_MOST_OUTAGES_UNASKED = 50
_AFTER_OUTAGE = (
    *("converged", "ac_reliability", "voltage_reliability"),
    *("most_loaded", "ac_max_loading_percent", "min_vm_pu", "max_vm_pu"),
)
# Options in net.user_pf_options that change what runpp finds, and that only runpp itself honours.
_LEFT_TO_RUNPP = {"enforce_q_lims", "enforce_p_lims", "trafo_loading", "run_control"}
_DUST = 1e-4  # In percent, or in per unit: what the solvers' tolerances leave at a limit.


@dataclass(frozen=True, repr=False)
class AcCheck:
    """What `check_ac` found. Only `outages` takes anything out of service that the net does not have out.

    Attributes
    ----------
    samples
        A row per sample: `converged`, the highest DC and AC loading, the lowest and highest voltage,
        `slack_extra_mw` (what the slacks supply beyond the policy, mostly losses), and whether the branch
        limits hold in DC (`dc_held`) and in AC (`ac_held`), and the voltage limits (`voltages_held`).
        `reactive_held` is for the reactive limits of all that hold a voltage, and `slack_held` for the
        slacks' `min_p_mw` and `max_p_mw`. Without convergence, AC values are NaN and nothing is held in AC.
    branches
        Each branch's limit, the loading that the solve planned for with its margin, and its highest loading
        and reliability in DC and in AC. Only converged samples count, for both.
    buses
        Each bus's lowest and highest voltage, and how often it stays within `min_vm_pu` and `max_vm_pu`.
    outages
        A row per outage: the share of samples that `converged`, the shares in which the branch limits
        (`ac_reliability`) and the voltage limits (`voltage_reliability`) hold after it, the most loaded
        branch and the extreme voltages. One that splits the grid is not replayed, and has NaN.
    unreplayed_outages
        How many of the outages that the solve secured are not in `outages`.
    """

    samples: pd.DataFrame
    branches: pd.DataFrame
    buses: pd.DataFrame
    outages: pd.DataFrame = field(default_factory=pd.DataFrame)
    unreplayed_outages: int = 0
    _unlimited: str = ""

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
        for bus in self.buses[self.buses.reliability < 1].nsmallest(5, "reliability").itertuples():
            lines.append(
                f"  bus {bus.Index} holds in {bus.reliability:.1%}, "
                f"at {bus.min_vm_pu:.4f} to {bus.max_vm_pu:.4f} pu"
            )
        for column, name in (
            ("reactive_held", "reactive limits"),
            ("slack_held", "the slacks' active limits"),
        ):
            if column in samples and not samples[column][samples.converged].all():
                lines.append(f"  {name} hold in {samples[column].mean():.1%}")
        if self._unlimited:
            lines.append(f"  not checked: {self._unlimited}")
        return "\n".join(lines + self._outage_lines())

    def _outage_lines(self) -> list[str]:
        lines = []
        if len(self.outages):
            replayed = self.outages.dropna(subset="converged")
            held = replayed[["ac_reliability", "voltage_reliability"]].min(axis=1)
            lines.append(
                f"Outages: {len(replayed):,} replayed, of which {(held < 1).sum():,} break a limit; "
                f"{len(self.outages) - len(replayed):,} split the grid or are already out"
            )
            for row in replayed.loc[held[held < 1].nsmallest(5).index].itertuples():
                lines.append(
                    f"  with {row.et} {row.element} out, branch limits hold in {row.ac_reliability:.1%} "
                    f"and voltage limits in {row.voltage_reliability:.1%}"
                )
        if self.unreplayed_outages:
            lines.append(
                f"{self.unreplayed_outages:,} secured outages were not replayed; pass contingencies= for them"
            )
        return lines

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def check_ac(
    net: pandapowerNet,
    errors: Any,
    *,
    max_samples: int | None = 200,
    contingencies: Literal["all"] | Mapping[str, Iterable[int]] | None = None,
    emergency_rating_factor: float | None = None,
    **runpp_options: Any,
) -> AcCheck:
    """Run `runpp`'s power flow on a solved net for sampled errors, with every unit following the policy.

    Reactive power and voltage set-points are the solved ones after `ac=True`, and otherwise the net's own.
    One slack in each island takes the losses. The net is not changed.

    Parameters
    ----------
    net, errors
        As in `evaluate`.
    max_samples
        Of more samples than this, so many are drawn, always the same. None takes all.
    contingencies
        Outages to replay, as in `run_drcc_opf`. By default they are those that the solve secured; of more
        than 50, those that bind; and with `runpp_options`, none.
    emergency_rating_factor
        A branch's limit after an outage, as a multiple of its normal one. By default it is the solve's.
    **runpp_options
        Such as `enforce_q_lims=True`. With any, `runpp` itself runs each sample, which is far slower.
    """
    stored = read_policy(net)
    samples, columns = aligned_samples(net, stored, errors)
    rows = np.arange(len(samples))
    if max_samples is not None and whole_number("max_samples", max_samples) < len(rows):
        # Even steps could meet the same hour of every day.
        rows = np.sort(np.random.default_rng(0).choice(rows, max_samples, replace=False))
    samples = samples[rows][:, columns]
    factor = stored.model.system.emergency_factor
    if emergency_rating_factor is not None:
        factor = number("emergency_rating_factor", emergency_rating_factor, above=0)
    replay, limits = _replay(net, stored, runpp_options), _Limits(net, stored)
    outages = _outages_to_replay(net, stored, contingencies, is_quick=isinstance(replay, NewtonReplay))

    with progress_bar("check_ac", "flow", len(samples) * (1 + len(outages.secured))):
        found = replay.run(samples)
        after = [
            limits.after_outage(replay.run(samples, (et, element)), factor) if status == SECURED else {}
            for et, element, status in zip(outages.et, outages.element, outages.status, strict=True)
        ]
    dc_loading = limits.dc_loadings(samples)
    converged, voltage = found.converged, found.voltage
    dc_over, ac_over, outside = (
        limits.overloaded(dc_loading),
        limits.overloaded(found.loading),
        limits.outside(voltage),
    )
    system, policy = stored.model.system, stored.policy
    planned = (policy.p + system.response(policy.participation, samples))[:, replay.slacks]
    beyond = np.array([found.slack_mw, -found.slack_mw]) - system.units.bounds[:, None, replay.slacks]
    by_sample = pd.DataFrame(
        {
            "converged": converged,
            "dc_max_loading_percent": _highest(dc_loading.T),
            "ac_max_loading_percent": _highest(found.loading.T),
            "min_vm_pu": -_highest(-voltage.T),
            "max_vm_pu": _highest(voltage.T),
            "slack_extra_mw": (found.slack_mw - planned).sum(axis=1),
            "dc_held": ~dc_over.any(axis=1),
            "ac_held": converged & ~ac_over.any(axis=1),
            "voltages_held": converged & ~outside.any(axis=1),
            "reactive_held": found.reactive_held,
            "slack_held": (beyond <= DUST_MW).all(axis=(0, 2)),
        },
        index=errors.index[rows] if isinstance(errors, pd.DataFrame | pd.Series) else rows,
    )
    branches = limits.table.assign(
        dc_max_loading_percent=_highest(dc_loading[converged]),
        ac_max_loading_percent=_highest(found.loading),
        dc_reliability=_reliability(dc_over[converged]),
        ac_reliability=_reliability(ac_over[converged]),
    )
    buses = {
        "min_vm_pu": -_highest(-voltage),
        "max_vm_pu": _highest(voltage),
        "reliability": _reliability(outside[converged]),
    }
    by_outage = pd.DataFrame({"et": outages.et, "element": outages.element}).join(
        pd.DataFrame(after, columns=_AFTER_OUTAGE)
    )
    secured = stored.model.contingencies
    left = set(zip(secured.et, secured.element, strict=True)) - set(
        zip(outages.et, outages.element, strict=True)
    )
    by_bus = pd.DataFrame(buses, index=net.bus.index.copy())
    return AcCheck(by_sample, branches, by_bus, by_outage, len(left), unlimited_in_words(stored.model))


def _replay(net: Any, stored: StoredPolicy, options: dict[str, Any]) -> Replay:
    """runpp takes over where the AC model refuses the net, or names the fault itself."""
    if not options and not _LEFT_TO_RUNPP & set(net.get("user_pf_options") or ()):
        with suppress(InputError):
            return NewtonReplay(net, stored)
    return RunppReplay(net, stored, options)


def _outages_to_replay(net: Any, stored: StoredPolicy, request: Any, *, is_quick: bool) -> Contingencies:
    secured = stored.model.contingencies
    if request is not None or not is_quick:
        return read_contingencies(net, stored.model.topology, request)
    if len(secured) <= _MOST_OUTAGES_UNASKED:
        return secured
    binding = set(
        zip(net.res_drcc_post_outage.outage_et, net.res_drcc_post_outage.outage_element, strict=True)
    )
    return secured[np.array([key in binding for key in zip(secured.et, secured.element, strict=True)])]


def _highest(values: Floats) -> Floats:
    return np.fmax.reduce(values, axis=0, initial=np.nan)


def _reliability(violated: np.ndarray) -> Floats:
    return 1 - violated.mean(axis=0) if len(violated) else np.full(violated.shape[1], np.nan)


class _Limits:
    """`table` has a row per element of the branch tables. A trafo3w counts with its most loaded winding."""

    def __init__(self, net: Any, stored: StoredPolicy) -> None:
        self.stored, (keys, self.element) = stored, element_rows(net, stored.model)
        limit, own = np.full(len(keys), np.nan), self.element >= 0
        np.fmin.at(limit, self.element[own], stored.model.limit_percent[own])
        tables = dict.fromkeys(et for et, _ in keys)
        planned = [net[f"res_{et}"].loading_with_margin_percent.reindex(net[et].index) for et in tables]
        self.table = pd.DataFrame(keys, columns=["et", "element"]).assign(
            limit_percent=limit, planned_loading_percent=np.concatenate([np.zeros(0), *planned])
        )
        self.low, self.high = net.bus.reindex(columns=["min_vm_pu", "max_vm_pu"]).to_numpy(float).T

    def dc_loadings(self, samples: Floats) -> Floats:
        system, policy, own = self.stored.model.system, self.stored.policy, self.element >= 0
        flows = (
            system.values(policy.p)
            + samples @ system.error_rows(system.beta(policy.participation), slice(None)).T
        )
        loading = np.zeros((len(self.table), len(samples)))
        np.maximum.at(
            loading, self.element[own], (np.abs(flows) * self.stored.model.branches.loading_per_mw).T[own]
        )
        return loading.T

    def overloaded(self, loading: Floats, factor: float = 1.0) -> Bools:
        return loading > factor * self.table.limit_percent.to_numpy() + _DUST

    def outside(self, voltage: Floats) -> Bools:
        return (voltage < self.low - _DUST / 100) | (voltage > self.high + _DUST / 100)

    def after_outage(self, found: Replayed, factor: float) -> dict[str, Any]:
        highest = _highest(found.loading)
        worst = np.nan_to_num(highest, nan=-1).argmax()
        values = (
            found.converged.mean(),
            (found.converged & ~self.overloaded(found.loading, factor).any(axis=1)).mean(),
            (found.converged & ~self.outside(found.voltage).any(axis=1)).mean(),
            f"{self.table.et[worst]} {self.table.element[worst]}" if found.converged.any() else "",
            highest[worst],
            -_highest(-found.voltage.ravel()),
            _highest(found.voltage.ravel()),
        )
        return dict(zip(_AFTER_OUTAGE, values, strict=True))
