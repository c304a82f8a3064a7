"""The largest plant that a bus can take at a given risk."""

from __future__ import annotations

import copy
import html
import warnings
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandapower as pp
import pandas as pd

from pp_drcc.adapter.ac_labels import amount
from pp_drcc.adapter.editing import fill_flags
from pp_drcc.adapter.elements import resolve
from pp_drcc.adapter.labels import describe
from pp_drcc.adapter.model import check_net, checked_buses, read_model
from pp_drcc.adapter.plant_limits import capped_errors
from pp_drcc.core.solvers.base import LimitReached
from pp_drcc.exceptions import InfeasibleError, SolverError
from pp_drcc.keywords import SolveOptions, check_keywords, show_options
from pp_drcc.progress import advance, progress_bar
from pp_drcc.run import check_errors, fitted_set, run_drcc_opf
from pp_drcc.studies.cases import with_listed_outages
from pp_drcc.studies.scaling import scaled_uncertainty
from pp_drcc.uncertainty.errors import ForecastErrors
from pp_drcc.uncertainty.given import as_errors
from pp_drcc.validation import InputError, flag, listing, number

BEYOND_ANY_PLANT_MW = 100_000.0
NOTHING_STOPS = "No limit stops a plant"
_LARGE_MW, _TINY_MW = 50.0, 0.005
_CONFLICTS = ["et", "element", "limit", "outage_et", "outage_element", "missing_mw"]
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, repr=False)
class HostingCapacity:
    """What `hosting_capacity` found.

    Attributes
    ----------
    capacity_mw
        The largest size at which every limit holds. If `limits` is empty, it is only `max_mw`.
    minimum_mw
        The smallest: 0, unless the net needs the plant.
    limits
        What stops it, as `InfeasibleError.conflicts` of a slightly larger plant. Empty if `max_mw` fits.
    net
        A copy of the net, solved with the plant at `capacity_mw`.
    ignores_voltage_limits
        True if the net has voltage limits and the search was in DC. `ac=True` keeps them.
    """

    capacity_mw: float
    minimum_mw: float
    limits: pd.DataFrame
    net: pp.pandapowerNet
    ignores_voltage_limits: bool = False

    def __repr__(self) -> str:
        note = (
            ". The net's voltage limits were ignored; ac=True keeps them"
            if self.ignores_voltage_limits
            else ""
        )
        names = listing(describe(row) for row in self.limits.itertuples())
        least = f". The net needs at least {self.minimum_mw:,.1f} MW" if self.minimum_mw else ""
        size = (
            f"{self.capacity_mw:,.1f}"
            if self.capacity_mw >= 10 or "ac" not in self.net.res_drcc
            else f"{self.capacity_mw:.3g}"
        )
        if not names:
            return f"No limit stops the plant up to {size} MW; raise max_mw to go on{least}{note}"
        return f"Hosting capacity {size} MW, stopped by {names}{least}{note}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def hosting_capacity(
    net: pp.pandapowerNet,
    errors: ForecastErrors | pd.DataFrame | None,
    bus: int,
    *,
    plant: str = "new",
    forecast_pu: float = 1.0,
    max_mw: float = BEYOND_ANY_PLANT_MW,
    resolution_mw: float = 0.1,
    progress: bool = True,
    **options: Unpack[SolveOptions],
) -> HostingCapacity:
    """The size of the largest new plant at `bus`, never curtailed, with which `run_drcc_opf` finds a policy.

    Parameters
    ----------
    net
        It is not changed.
    errors
        Those of the net's elements and, under the name `plant`, the new plant's **per MW of its size**.
        A mode or a radius in `ambiguity` is in the same units. None leaves uncertainty out.
    bus
        An index of `net.bus`. For several, call `hosting_capacities`.
    plant
        The new plant's name.
    forecast_pu
        Its forecast per MW of its size.
    max_mw, resolution_mw
        Where the search ends, and how close it comes. With `ac=True`, it comes closer in proportion for
        a capacity below 50 MW: within 0.2% by default.
    progress
        Whether to show a progress bar once the call has taken a few seconds.
    **options
        For `run_drcc_opf`, such as `epsilon`, `contingencies` or `ac`.

    Raises
    ------
    InfeasibleError
        If no size is found to fit. It describes the size that comes nearest.
    """
    check_keywords(hosting_capacity, options)
    if options.get("soft_limit_penalty") is not None:
        raise InputError("With soft limits, any size fits. Leave out soft_limit_penalty.")
    is_ac, max_mw = flag("ac", options.get("ac", False)), number("max_mw", max_mw, above=0)
    resolution_mw = max(number("resolution_mw", resolution_mw, above=0), 1e-12 * max_mw)
    trials = _Trials(
        net,
        as_errors(errors),
        bus,
        plant,
        number("forecast_pu", forecast_pu, at_least=0),
        with_listed_outages(options),
    )
    with progress_bar("hosting_capacity", "size", show=progress):
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # The last solve gives them.
            least, most, beyond = _fitting_range(trials, max_mw, resolution_mw, is_ac=is_ac)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The net has no costs")  # A capacity does not depend on them.
            trials.solve(most)
    failure = trials.failures.get(beyond)
    if most == max_mw >= BEYOND_ANY_PLANT_MW:
        warnings.warn(
            f"{NOTHING_STOPS} at bus {bus}, so {most:,g} MW is only where the search ends. Check "
            "max_loading_percent of the branches, and min_p_mw of the units that take its power.",
            stacklevel=2,
        )
    ignored = not is_ac and has_voltage_limits(net)
    return HostingCapacity(
        most, least, failure.conflicts if failure else pd.DataFrame(columns=_CONFLICTS), trials.net, ignored
    )


show_options(hosting_capacity, run_drcc_opf, without=["soft_limit_penalty"])


def has_voltage_limits(net: Any) -> bool:
    limits = (
        net.bus[net.bus.in_service.isin([True])].reindex(columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    )
    return bool(((limits.min_vm_pu > 0) | (limits.max_vm_pu < 2)).any())


class _Trials:
    def __init__(
        self, net: Any, errors: Any, bus: Any, plant: Any, forecast_pu: float, options: dict[str, Any]
    ) -> None:
        check_net(net)
        checked_buses(net, [bus])
        check_errors(errors)
        self.net, self.forecast_pu, self.options = copy.deepcopy(net), forecast_pu, options
        fill_flags(self.net)
        self.sgen = int(pp.create_sgen(self.net, bus, 0.0, name=plant, type="WP", controllable=False))
        self.failures: dict[float, InfeasibleError] = {}
        # Even a certain plant is listed, so that a bus without supply is refused and not found boundless.
        self.errors = ForecastErrors.from_moments([0.0], [[0.0]], [plant]) if errors is None else errors
        if plant not in self.errors.elements:
            raise InputError(
                f"The errors have none for the new plant, {plant!r}. Add its errors per MW under that "
                "name, or say with plant= which name it has."
            )
        self.is_new = np.array([each == plant for each in self.errors.elements])
        if (spread := self.errors.std_mw[self.is_new][0]) > 1:
            raise InputError(
                f"The errors of {plant!r} are per MW of size, but their standard deviation is {spread:.3g}. "
                "Divide them by the size of the plant that they come from."
            )
        try:
            resolve(self.net, [plant])
        except InputError:
            raise InputError(
                f"The net already has an element named {plant!r}. Give plant= another name."
            ) from None
        self.errors = capped_errors(self.net, resolve(self.net, self.errors.elements), self.errors)
        self.ambiguity = fitted_set(self.errors, options.pop("ambiguity", None))

    def solve(self, size_mw: float) -> None:
        self.net.sgen.loc[self.sgen, ["p_mw", "sn_mva"]] = self.forecast_pu * size_mw, size_mw
        factors = np.where(self.is_new, size_mw, 1.0)
        errors, ambiguity = scaled_uncertainty(self.errors, self.ambiguity, factors)
        run_drcc_opf(self.net, errors, ambiguity=ambiguity, **self.options)

    def fits(self, size_mw: float) -> bool:
        if size_mw not in self.failures:
            advance("size")
            try:
                self.solve(size_mw)
            except InfeasibleError as failure:
                self.failures[size_mw] = failure
            except SolverError as failure:
                if not (self.options.get("ac") and size_mw) or isinstance(failure.__context__, LimitReached):
                    raise
                row = ["bus", self.net.sgen.bus.at[self.sgen], "no AC solution was found", "", -1, np.inf]
                conflicts = pd.DataFrame([row], columns=_CONFLICTS)
                self.failures[size_mw] = InfeasibleError(str(failure), conflicts, conflicts.iloc[:0])
        return size_mw not in self.failures

    def connection_mw(self) -> float:
        """A size to begin with: a quarter of the largest rating at the plant's node."""
        model = read_model(self.net, [])
        branches, node = (
            model.topology.branches,
            model.topology.bus_node[self.net.bus.index.get_loc(self.net.sgen.bus.at[self.sgen])],
        )
        ratings = (
            100
            / branches.loading_per_mw[
                (model.topology.end_nodes == node).any(axis=0) & (branches.loading_per_mw > 0)
            ]
        )
        return float(np.clip(ratings.max(initial=0) / 4, 0.01, 250))

    def missing_mw(self, size_mw: float) -> float:
        return float(self.failures[size_mw].conflicts.missing_mw.sum())


def _fitting_range(
    trials: _Trials, max_mw: float, resolution_mw: float, *, is_ac: bool
) -> tuple[float, float, float]:
    """The smallest and the largest size that fit, and one just beyond that."""
    share = resolution_mw / _LARGE_MW if is_ac else np.inf
    # Far beyond what a grid is built for, an AC power flow has no solution to learn from.
    first = trials.connection_mw() if is_ac else 100.0
    farthest = min(max_mw, 8 * first) if is_ac else max_mw
    fitting = (
        0.0 if trials.fits(0.0) else _any_fitting(trials, farthest, min(resolution_mw, share * farthest))
    )
    least = _edge(trials, fitting, 0.0, resolution_mw, share)[0]
    beyond = min(max(2 * fitting, first), max_mw)
    while fitting < max_mw and trials.fits(beyond):
        fitting, beyond = beyond, min(2 * beyond, max_mw)
    return least, *_edge(trials, fitting, beyond, resolution_mw, share)


def _edge(
    trials: _Trials, fitting: float, failing: float, resolution_mw: float, share: float
) -> tuple[float, float]:
    """They end within the resolution of each other, and within a `share` of the larger."""
    while abs(failing - fitting) > min(resolution_mw, share * max(fitting, failing, _TINY_MW)):
        middle = (fitting + failing) / 2
        fitting, failing = (middle, failing) if trials.fits(middle) else (fitting, middle)
    return fitting, failing


def _any_fitting(trials: _Trials, max_mw: float, resolution_mw: float) -> float:
    """Follow the missing MW downhill by golden sections, and stop at the first size that fits."""
    low, high = 0.0, max_mw
    left, right = high - _GOLDEN * high, _GOLDEN * high
    while True:
        for size in (left, right):
            if trials.fits(size):
                return size
        if high - low <= resolution_mw:
            break
        if trials.missing_mw(left) <= trials.missing_mw(right) + 1e-6:
            high, right, left = right, left, right - _GOLDEN * (right - low)
        else:
            low, left, right = left, right, left + _GOLDEN * (high - left)
    if trials.fits(max_mw):
        return max_mw
    nearest = min(trials.failures, key=lambda size: (round(trials.missing_mw(size), 5), size))
    failure = trials.failures[nearest]
    reasons = listing(
        f"{describe(row)} by {amount(row.limit, row.missing_mw, 4)}" for row in failure.conflicts.itertuples()
    )
    message = f"No plant of up to {max_mw:,g} MW fits. Nearest is {nearest:,.1f} MW, which breaks {reasons}."
    raise InfeasibleError(message, failure.conflicts, failure.conflicts_without_uncertainty)
