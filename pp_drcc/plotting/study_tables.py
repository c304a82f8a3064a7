"""A study's long tables, summed up to a row per case for `plot_study`."""

from __future__ import annotations

from collections import Counter

import pandas as pd

from pp_drcc.adapter.elements import SIGNS
from pp_drcc.plotting.canvas import named

_MOST_STORES = 4


def injections(units: pd.DataFrame, most: int) -> pd.DataFrame:
    """Stores come last, so that they lie on top of the stack."""
    mw = _by_unit(units, units.p_mw * units.et.map(SIGNS))
    keys = [key for key in mw if mw[key].abs().max() > 1e-6]
    stores = [key for key in keys if key[0] == "storage"]
    first = stores[: min(_MOST_STORES, (most + 1) // 2)]
    own = [*first, *(key for key in keys if key not in first)][:most]
    return _layers(units, mw[sorted(keys, key=lambda key: (key[0] == "storage", key not in own))], own)


def stored_energy(units: pd.DataFrame) -> pd.DataFrame:
    stores = units[units.energy_mwh.notna()] if "energy_mwh" in units else units[:0].assign(energy_mwh=0.0)
    mwh = _by_unit(stores, stores.energy_mwh)
    return _layers(stores, mwh, list(mwh)[:_MOST_STORES])


def price_range(buses: pd.DataFrame) -> pd.DataFrame:
    """A bus without supply has a price of exactly 0 throughout, and is left out."""
    is_priced = buses.bus.isin(buses.bus[buses.lam_p != 0].unique())
    prices = (buses[is_priced] if is_priced.any() else buses).lam_p.astype(float)
    return prices.groupby(level=0).agg(["min", "median", "max"])


def _by_unit(units: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """A column per (et, element), the largest first."""
    table = units.assign(value=values.to_numpy(float)).pivot(columns=["et", "element"], values="value")
    return table[table.abs().sum().sort_values(ascending=False, kind="stable").index]


def _layers(units: pd.DataFrame, table: pd.DataFrame, own: list[tuple[str, int]]) -> pd.DataFrame:
    """The `own` units by name, and the sum of the others of each table."""
    names = units.groupby(["et", "element"])["name"].first() if "name" in units else {}
    others = Counter(key[0] for key in table if key not in own)
    layers = [
        named(names.get(key), *key)
        if key in own or others[key[0]] == 1
        else f"{others[key[0]]} other {key[0]}s"
        for key in table
    ]
    return table.set_axis(layers, axis=1).T.groupby(level=0, sort=False).sum().T
