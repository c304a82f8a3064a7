"""Plants for a net that has none, with errors shaped like those of a history from elsewhere."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from numpy.typing import ArrayLike

from pp_drcc.adapter.editing import fill_flags
from pp_drcc.adapter.elements import UNCERTAIN_TABLES
from pp_drcc.adapter.model import check_net, checked_buses
from pp_drcc.uncertainty.errors import sample_matrix
from pp_drcc.validation import Floats, InputError, finite_array, listing


def add_plants(
    net: pp.pandapowerNet,
    history: pd.DataFrame | pd.Series,
    buses: int | Iterable[int],
    p_mw: ArrayLike,
    *,
    std_mw: ArrayLike,
    names: Iterable[str] | None = None,
) -> pd.DataFrame:
    """Add a plant at each bus, and scale a history of forecast errors to them.

    Like pandapower's `create_sgen`, this changes the net. The plants are sgens that are never curtailed.

    Parameters
    ----------
    net
        It gains a row of `net.sgen` for each bus.
    history
        Actual minus forecast power, with a row per time and a column per plant, in the order of `buses`.
        A single column serves all plants, whose errors then always come together.
    buses
        Where the plants stand.
    p_mw
        The forecast of each plant, or one number for all.
    std_mw
        The standard deviation that each plant's errors are scaled to, or one number for all.
        The history's shape and correlations stay, and its bias is scaled with it.
    names
        Of the plants. By default `plant_` and the sgen's index.

    Returns
    -------
    DataFrame
        The plants' errors in MW under their names, ready to be passed as `errors`.
    """
    check_net(net)
    at, samples = checked_buses(net, buses), sample_matrix(history)
    forecasts, spreads = _per_plant("p_mw", p_mw, len(at)), _per_plant("std_mw", std_mw, len(at))
    table = pd.DataFrame(history)
    if samples.shape[1] not in (1, len(at)):
        raise InputError(
            f"history has {samples.shape[1]} columns ({listing(table.columns)}) for {len(at)} buses. "
            "Pick a column for each bus, or one for all."
        )
    if (is_constant := np.ptp(samples, axis=0) == 0).any():
        raise InputError(
            f"Column {listing(table.columns[is_constant])} of history never varies, so it cannot be scaled "
            "to std_mw. Pick another."
        )
    first = int(net.sgen.index.astype(int).max()) + 1 if len(net.sgen) else 0
    labels = [f"plant_{first + i}" for i in range(len(at))] if names is None else _listed(names, len(at))
    taken = {str(name) for et in UNCERTAIN_TABLES for name in net[et].get("name", ())}
    if repeated := [name for i, name in enumerate(labels) if name in taken or name in labels[:i]]:
        raise InputError(f"The name {listing(repeated)} is already taken. Give other names.")
    fill_flags(net)
    for bus, forecast, name in zip(at, forecasts, labels, strict=True):
        pp.create_sgen(net, bus, forecast, name=name, controllable=False)
    return pd.DataFrame(samples * (spreads / samples.std(axis=0, ddof=1)), table.index, labels)


def _per_plant(name: str, value: Any, count: int) -> Floats:
    values = finite_array(name, value, ndim=1)
    if len(values) not in (1, count) or (values < 0).any():
        raise InputError(f"{name} must be one number of at least 0, or one for each of the {count} buses.")
    return np.broadcast_to(values, count)


def _listed(names: Any, count: int) -> list[str]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if len(listed) != count or not all(isinstance(name, str) for name in listed):
        raise InputError(f"names must be a list with a text for each of the {count} buses, not {listed!r}.")
    return listed
