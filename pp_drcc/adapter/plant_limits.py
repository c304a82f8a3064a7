"""What limits the errors of a net's elements: caps on plants, and physical bounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from pp_drcc.adapter.model import NetModel
from pp_drcc.adapter.table import Table
from pp_drcc.uncertainty.errors import ForecastErrors, LocalErrors, moments
from pp_drcc.uncertainty.sets.ambiguity import AmbiguitySet
from pp_drcc.uncertainty.sets.bounded import Bounded, most_in_box
from pp_drcc.uncertainty.steering import Steered
from pp_drcc.validation import Bools, Floats, InputError, listing

_PLANTS = ("sgen", "gen", "asymmetric_sgen")
_NEVER_NEGATIVE = (*_PLANTS, "load", "asymmetric_load", "motor")

# A set keeps its estimates by the errors object, so a time series must meet the same capped one each time.
_CAPPED: WeakKeyDictionary[ForecastErrors, dict[bytes, ForecastErrors]] = WeakKeyDictionary()


def is_capped(net: Any, uncertain: Sequence[tuple[str, int]]) -> Bools:
    """Whether each element is an sgen that never exceeds its set-point."""
    capped: set[tuple[str, int]] = set()
    for et in {et for et, _ in uncertain}:
        if "capped" in net[et]:
            table = Table(net, et)
            flags = table.flags("capped", False)
            if et != "sgen":
                table.refuse(
                    flags, "is capped, which only an sgen can be", "Model it as one, or clear the flag."
                )
            capped |= {(et, index) for index in table.index[flags].tolist()}
    return np.array([element in capped for element in uncertain], dtype=bool)


def capped_samples(net: Any, uncertain: Sequence[tuple[str, int]], samples: Floats) -> Floats:
    """The errors that reach the grid. The last axis of `samples` follows `uncertain`."""
    capped = is_capped(net, uncertain)
    return np.where(capped, np.minimum(samples, 0.0), samples) if capped.any() else samples


def spilled_mw(net: Any, uncertain: Sequence[tuple[str, int]], samples: Floats) -> Floats:
    """The surplus that the capped plants let go in each sample."""
    return samples[..., is_capped(net, uncertain)].clip(min=0).sum(axis=-1)


def capped_errors(net: Any, uncertain: Sequence[tuple[str, int]], errors: ForecastErrors) -> ForecastErrors:
    """`errors` with `capped_samples` and their moments. Sets are fitted to these."""
    if not (capped := is_capped(net, uncertain)).any():
        return errors
    if errors.samples is None:
        raise InputError(
            f"sgen {listing(uncertain[i][1] for i in np.flatnonzero(capped).tolist())} is capped, "
            "which needs samples: a mean and a covariance do not say how much of the errors is surplus. "
            "Use ForecastErrors.from_samples, or set capped to False."
        )
    if errors.samples[:, capped].max() <= 0:
        return errors
    known = _CAPPED.setdefault(errors, {})
    if (key := capped.tobytes()) not in known:
        samples = capped_samples(net, uncertain, errors.samples)
        mean, covariance = moments(samples)
        known[key] = replace(errors, mean_mw=mean, covariance=covariance, samples=samples)
    return known[key]


def limited_set(
    net: Any, model: NetModel, errors: ForecastErrors, ready: AmbiguitySet, physical_bounds: bool
) -> AmbiguitySet:
    """`ready`, fitted to the capped `errors`, with their steering and within every bound that applies."""
    capped, is_local = is_capped(net, model.uncertain), isinstance(errors, LocalErrors)
    if not model.uncertain or not (physical_bounds or is_local or capped.any()):
        return ready
    lower, upper = np.full(len(capped), -np.inf), np.where(capped, 0.0, np.inf)
    if physical_bounds:
        lower, upper = _least_errors(model), np.minimum(upper, _largest_errors(model))
    if isinstance(errors, LocalErrors):
        lower, upper = np.maximum(lower, errors.bounds_mw[0]), np.minimum(upper, errors.bounds_mw[1])
        if errors.steering is not None:
            signs = model.system.error_sign
            ready = Steered(ready, errors, signs, errors.steering(signs, capped))
    is_curtailable = _of_uncertain(model, {et: each.dispatched for et, each in model.elements.items()})
    return Bounded(ready, errors, np.array([lower, upper]), capped & is_curtailable)


def possible_loss_mw(model: NetModel) -> Floats:
    """The most that each island can fall short: infinite if it has errors on anything but plants."""
    lower = _least_errors(model)
    return most_in_box(-model.system.totals, np.array([lower, np.full_like(lower, np.inf)]))


def _least_errors(model: NetModel) -> Floats:
    """An element whose forecast is negative is not what its table says, and has no bound."""
    least = {
        et: np.where((each.set_point >= 0) & (et in _NEVER_NEGATIVE), -each.set_point, -np.inf)
        for et, each in model.elements.items()
    }
    return _of_uncertain(model, least)


def _largest_errors(model: NetModel) -> Floats:
    largest = {}
    for et, each in model.elements.items():
        size = each.table.numbers("sn_mva", np.inf) if et in _PLANTS else np.inf
        each.table.refuse(
            each.uncertain & (each.set_point > size * (1 + 1e-9)),
            "has a forecast above its sn_mva, which physical_bounds takes as its size",
            "Correct sn_mva, or set it to NaN.",
        )
        largest[et] = (size - each.set_point).clip(min=0)
    return _of_uncertain(model, largest)


def _of_uncertain(model: NetModel, by_table: dict[str, np.ndarray]) -> np.ndarray:
    return np.array([by_table[et][model.elements[et].table.index.get_loc(i)] for et, i in model.uncertain])
