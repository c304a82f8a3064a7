"""Small nets whose hours are tied together, and the calls that the tests of horizons share."""

import numpy as np
import pandapower as pp
import pandas as pd
from helpers import add_line, empty_net
from scipy.signal import lfilter

import pp_drcc


def feeder(*gens, line_mw=1000.0, grid=(0, 500, 100)):
    """An ext_grid (min, max, price) on bus 0. Bus 1 has a load, a wind plant, and a gen for each dict."""
    net = empty_net()
    pp.create_buses(net, 2, 110)
    add_line(net, 0, 1, line_mw)
    pp.create_poly_cost(
        net, pp.create_ext_grid(net, 0, min_p_mw=grid[0], max_p_mw=grid[1]), "ext_grid", grid[2]
    )
    pp.create_load(net, 1, 0.0)
    pp.create_sgen(net, 1, 0.0, name="wind")
    for columns in map(dict, gens):
        costs = [columns.pop(name, 0.0) for name in ("cp1", "cp0", "cp2")]
        gen = pp.create_gen(net, columns.pop("bus", 1), 0.0, **{"min_p_mw": 0.0, "max_p_mw": 100.0} | columns)
        pp.create_poly_cost(net, gen, "gen", costs[0], cp0_eur=costs[1], cp2_eur_per_mw2=costs[2])
    return net


def with_battery(net, mw=20.0, mwh=40.0, efficiency=(1.0, 1.0), **columns):
    given = {"soc_percent": 50.0, "charge_efficiency": efficiency[0], "discharge_efficiency": efficiency[1]}
    pp.create_storage(net, 1, 0.0, mwh, controllable=True, min_p_mw=-mw, max_p_mw=mw, **given | columns)
    return net


def times(count, step="1h"):
    return pd.date_range("2024-03-01", periods=count, freq=step)


def planned(net, load, errors=None, *, step="1h", index=None, prices=None, profiles=(), **arguments):
    """One horizon over all times, solved exactly, unless told otherwise. `prices` are the ext_grid's."""
    index = times(len(load), step) if index is None else index
    columns = {("load", "p_mw"): {0: load}, **dict(profiles)}
    if prices is not None:
        columns["poly_cost", "cp1_eur_per_mw"] = {0: prices}
    tables = {key: pd.DataFrame(values, index=index) for key, values in columns.items()}
    given = {"horizon": len(load) * pd.Timedelta(step), "mip_gap": 1e-8, "progress": False}
    return pp_drcc.run_study(net, errors, profiles=tables, **given | arguments)


def column(study, et, name):
    """A row per time and a column per element."""
    return study.units[study.units.et == et].pivot(columns="element", values=name).to_numpy()


def persistent(count, length=1, *, correlation=0.9, sd=4.0, seed=0):
    """Synthetic errors: `length` independent runs of `count` steps of a stationary autoregression."""
    noise = np.random.default_rng(seed).normal(0, sd, (count, length))
    noise[1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise, axis=0)


def history(samples):
    return pp_drcc.ForecastErrors.from_samples(samples, ["wind"])
