"""Coupled hours on RTS-GMLC: twelve days of commitment beside PyPSA, and a week of storage beside a day.

    python benchmarks/horizons.py [--months 1 7] [--only days|week]

Needs the `benchmarks` extra. Times are CPU seconds, and both sides use HiGHS on one thread at a 1% gap.
pp_drcc plans for wind errors at epsilon = 0.05. PyPSA solves the same day without errors. The time limit
keeps the run short: a day that meets it is reported with the gap that it has reached.
"""

from __future__ import annotations

import argparse
import logging
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from recipe import peak_mb

import pp_drcc
from pp_drcc.networks.rts import RtsGmlc

GAP, PENALTY, TIME_LIMIT = 0.01, 1000.0, 45


def hours_from(month: int, count: int) -> pd.DatetimeIndex:
    day = 31 if month == 1 else 15  # Adaptive errors need four weeks of history.
    return pd.date_range(pd.Timestamp(2020, month, day), periods=count, freq="h")


def planned(rts: RtsGmlc, errors: Any, hours: pd.DatetimeIndex) -> tuple[pd.DataFrame, float]:
    began = time.process_time()
    study = pp_drcc.run_study(
        rts.net,
        errors,
        profiles={key: table.loc[hours] for key, table in rts.profiles.items()},
        realised=rts.wind_actual - rts.wind_forecast,
        horizon=f"{len(hours)}h",
        mip_gap=GAP,
        soft_limit_penalty=PENALTY,
        time_limit=TIME_LIMIT,
        progress=False,
    )
    return study.cases, time.process_time() - began


def robust_days(months: list[int]) -> tuple[pd.DataFrame, float]:
    """Also the most memory that this process has held, in MB."""
    rts = pp_drcc.networks.rts_gmlc(commitment=True, storage=True, capped_wind=True, reserve_price_share=0.1)
    errors, rows = pp_drcc.AdaptiveErrors(rts.wind_forecast, rts.wind_actual), {}
    for month in months:
        cases, seconds = planned(rts, errors, hours_from(month, 24))
        rows[month] = {
            "seconds": seconds,
            "cost": cases.total_cost.sum(),
            "gap": cases.mip_gap.max(),
            "within_limits": cases.limits_held.mean(),
            "reliability": cases.reliability.mean(),
        }
    return pd.DataFrame(rows).T, peak_mb()


def as_pypsa(rts: RtsGmlc, hours: pd.DatetimeIndex) -> Any:
    """PyPSA gets one price for each unit: the chord of its cost curve, which is the smaller program."""
    import pypsa

    net, n = rts.net, pypsa.Network(snapshots=hours)
    line, trafo, kv = net.line, net.trafo, net.bus.vn_kv
    n.add("Bus", net.bus.index.astype(str))

    def add(kind: str, et: str, table: pd.DataFrame, buses: dict[str, str], **values: Any) -> None:
        names = [f"{et} {index}" for index in table.index]
        values |= {name: table[column].astype(str) for name, column in buses.items()}
        for name, value in values.items():
            if isinstance(value, pd.Series | pd.DataFrame):
                values[name] = value.set_axis(names, axis=value.ndim - 1)
        n.add(kind, names, **values)

    line_kv, ends = line.from_bus.map(kv), {"bus0": "from_bus", "bus1": "to_bus"}
    add("Line", "line", line, ends, x=line.x_ohm_per_km / line_kv**2, s_nom=line.max_i_ka * line_kv * 3**0.5)
    x = np.sqrt(trafo.vk_percent**2 - trafo.vkr_percent**2) / 100 / trafo.sn_mva
    x *= 1 + trafo.tap_step_percent / 100
    add("Line", "trafo", trafo, {"bus0": "hv_bus", "bus1": "lv_bus"}, x=x, s_nom=trafo.sn_mva)
    add("Link", "dcline", net.dcline, ends, p_nom=net.dcline.max_p_mw, p_min_pu=-1)
    at_bus, output = {"bus": "bus"}, rts.profiles["sgen", "p_mw"].loc[hours] / net.sgen.sn_mva
    add("Load", "load", net.load, at_bus, p_set=rts.profiles["load", "p_mw"].loc[hours])
    least = output * ~net.sgen.controllable
    add("Generator", "sgen", net.sgen, at_bus, p_nom=net.sgen.sn_mva, p_max_pu=output, p_min_pu=least)

    gen = net.gen[net.gen.committable]
    points = np.array(net.pwl_cost.set_index("element").points[gen.index].tolist())
    price = np.average(points[:, :, 2], weights=points[:, :, 1] - points[:, :, 0], axis=1)
    ramp = (gen.ramp_up_mw_per_h / gen.max_p_mw).clip(upper=1)
    add(
        "Generator",
        "gen",
        gen,
        at_bus,
        committable=True,
        p_nom=gen.max_p_mw,
        p_min_pu=gen.min_p_mw / gen.max_p_mw,
        marginal_cost=price,
        stand_by_cost=gen.no_load_cost + (points[:, 0, 2] - price) * gen.min_p_mw,
        start_up_cost=gen.start_up_cost,
        min_up_time=np.ceil(gen.min_up_h).astype(int),
        min_down_time=np.ceil(gen.min_down_h).astype(int),
        up_time_before=99 * gen.initially_on,
        down_time_before=99 * ~gen.initially_on,
        ramp_limit_up=ramp,
        ramp_limit_down=ramp,
    )
    store, start = net.storage, net.storage.max_e_mwh * net.storage.soc_percent / 100
    add(
        "StorageUnit",
        "storage",
        store,
        at_bus,
        p_nom=store.max_p_mw,
        max_hours=store.max_e_mwh / store.max_p_mw,
        efficiency_store=store.charge_efficiency,
        efficiency_dispatch=store.discharge_efficiency,
        state_of_charge_initial=start,
        state_of_charge_set=pd.DataFrame([start], index=hours[-1:]).reindex(hours),
    )
    return n


def deterministic_days(months: list[int]) -> pd.DataFrame:
    rts, rows = pp_drcc.networks.rts_gmlc(commitment=True, storage=True), {}
    for month in months:
        n, began = as_pypsa(rts, hours_from(month, 24)), time.process_time()
        with warnings.catch_warnings(action="ignore"):  # of its own future defaults
            n.optimize(
                solver_options={"mip_rel_gap": GAP, "threads": 1, "output_flag": False}, io_api="direct"
            )
        rows[month] = {"pypsa_seconds": time.process_time() - began, "pypsa_cost": n.objective}
    return pd.DataFrame(rows).T


def days(months: list[int]) -> None:
    # A process of its own, so that the memory is pp_drcc's alone.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        table, megabytes = pool.submit(robust_days, months).result()
    table = table.join(deterministic_days(months))
    table["ratio"] = table.seconds / table.pypsa_seconds
    print(table.rename_axis("month").to_string(float_format="{:,.3f}".format))
    print(f"Median of the days' ratios: {table.ratio.median():.2f}")
    print(f"Median times: {table.seconds.median():.1f} s, and PyPSA's {table.pypsa_seconds.median():.1f} s")
    print(f"Days that reach the gap within {TIME_LIMIT} s: {(table.gap <= GAP).sum()} of {len(table)}")
    print(f"Most memory: {megabytes:,.0f} MB")
    print(f"Hours planned within all limits: {table.within_limits.mean():.1%}")
    print(f"Hours in which every limit held under the realised errors: {table.reliability.mean():.1%}")


def week(months: list[int]) -> None:
    """Units are in service by the rule of thumb. Ramps are a third of the data's, which never bind hourly."""
    rts = pp_drcc.networks.rts_gmlc(storage=True, capped_wind=True, reserve_price_share=0.1)
    ramps = pp_drcc.networks.rts_gmlc(commitment=True).net.gen.ramp_up_mw_per_h / 3
    rts.net.gen["ramp_up_mw_per_h"] = rts.net.gen["ramp_down_mw_per_h"] = ramps
    errors = pp_drcc.AdaptiveErrors(rts.wind_forecast, rts.wind_actual)
    for month in months:
        hours = hours_from(month, 168)
        planned(rts, errors, hours[:2])  # The history is prepared on first use.
        day = np.mean([planned(rts, errors, hours[start : start + 24])[1] for start in range(0, 168, 24)])
        cases, seconds = planned(rts, errors, hours)
        solved = (cases.status == "solved").mean()
        print(
            f"Month {month}, {solved:.0%} solved: a week takes {seconds:.1f} s, or {seconds / day:.1f} days"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--months", type=int, nargs="+")
    parser.add_argument("--only", choices=["days", "week"])
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    if arguments.only != "week":
        days(arguments.months or list(range(1, 13)))
    if arguments.only != "days":
        week(arguments.months or list(range(1, 13)))
