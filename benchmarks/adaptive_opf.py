"""Adaptive errors through the whole OPF: how often each limit is broken, and at what cost.

Usage: python benchmarks/adaptive_opf.py DATA_FOLDER [--every 5] [--jobs 1]

The folder holds smard_de_hourly.csv (Bundesnetzagentur, SMARD.de). Offshore and onshore wind stand for the
two plants of case30_wind. Each is scaled, errors and all, so that its largest forecast of 2023 is the plant's
on that net. What is fitted once sees 2023, and the hours of 2024 are solved and replayed.
"""

import argparse
import copy
import logging
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_drcc

TOLERANCE_MW = 1e-5


def flows_per_mw(net: pp.pandapowerNet) -> np.ndarray:
    """A row per line and a column per bus, from pandapower's own power flow."""
    net, flows = copy.deepcopy(net), []
    probe = pp.create_sgen(net, net.ext_grid.bus[0], 1.0)
    for bus in [net.ext_grid.bus[0], *net.bus.index]:
        net.sgen.loc[probe, "bus"] = bus
        pp.rundcpp(net)
        flows.append(net.res_line.p_from_mw.to_numpy().copy())
    return (np.array(flows[1:]) - flows[0]).T


def violations(net: pp.pandapowerNet, study, errors: pd.DataFrame) -> pd.DataFrame:
    """Whether each limit is broken, in the hours of `errors`."""

    def wide(table: pd.DataFrame, et: str, column: str) -> np.ndarray:
        return table[table.et == et].pivot(columns="element", values=column).loc[errors.index].to_numpy()

    def of_units(column: str) -> np.ndarray:
        return np.hstack([wide(study.units, et, column) for et in ("ext_grid", "gen")])

    units, factors = pd.concat({et: net[et] for et in ("ext_grid", "gen")}), flows_per_mw(net)
    response = -of_units("participation") * errors.sum(axis=1).to_numpy()[:, None]
    flow = wide(study.branches, "line", "p_mw") + response @ factors[:, units.bus].T
    flow += errors.to_numpy() @ factors[:, net.sgen.bus].T
    rating = (np.sqrt(3) * net.line.max_i_ka * net.bus.vn_kv[net.line.from_bus].to_numpy()).to_numpy()
    unit_names, output = [f"{et} {i}" for et, i in units.index], of_units("p_mw") + response
    excess = {
        "up reserve": pd.DataFrame(response - of_units("reserve_up_mw"), columns=unit_names),
        "down reserve": pd.DataFrame(-response - of_units("reserve_down_mw"), columns=unit_names),
        "max_p_mw": pd.DataFrame(output - units.max_p_mw.to_numpy(), columns=unit_names),
        "min_p_mw": pd.DataFrame(units.min_p_mw.to_numpy() - output, columns=unit_names),
        "line forward": pd.DataFrame(flow - rating),
        "line backward": pd.DataFrame(-flow - rating),
    }
    return pd.concat(excess, axis=1) > TOLERANCE_MW


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data_folder", type=Path)
    parser.add_argument("--every", type=int, default=5, help="solve every so many hours")
    parser.add_argument("--epsilon", type=float, default=0.025)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    logging.disable(logging.WARNING)  # rundcpp asks for numba on every call.

    net = pp_drcc.networks.case30_wind()
    history = pp_drcc.read_history(arguments.data_folder / "smard_de_hourly.csv")
    forecast, actual = (
        each[["wind_offshore", "wind_onshore"]].set_axis(net.sgen.name, axis=1) for each in history
    )
    scale = net.sgen.p_mw.to_numpy() / forecast[:"2023"].max()
    forecast, actual = forecast * scale, actual * scale
    errors, hours = actual - forecast, forecast["2024":].iloc[:: arguments.every]
    ways = {
        "fitted once": (pp_drcc.ForecastErrors.from_samples(errors[:"2023"]), False),
        "adaptive": (pp_drcc.AdaptiveErrors(forecast, actual, steer=False), False),
        "steering": (pp_drcc.AdaptiveErrors(forecast, actual), False),
        "steering, capped": (pp_drcc.AdaptiveErrors(forecast, actual), True),
    }
    studies = {}
    for name, (fitted, net.sgen["capped"]) in ways.items():
        options = {"epsilon": arguments.epsilon, "n_jobs": arguments.jobs, "progress": False}
        studies[name] = pp_drcc.run_study(net, fitted, profiles={("sgen", "p_mw"): hours}, **options)
    status = pd.DataFrame({name: study.cases.status for name, study in studies.items()})
    print(status.apply(pd.Series.value_counts), end="\n\n")

    shared, rates, totals = hours.index[(status == "solved").all(axis=1)], {}, {}
    for name, study in studies.items():
        met = errors.loc[hours.index[status[name] == "solved"]].clip(upper=0 if ways[name][1] else None)
        broken = violations(net, study, met)
        rates[name] = 100 * pd.concat([broken.mean(), pd.Series({("any", ""): broken.any(axis=1).mean()})])
        totals[name] = study.cases.loc[
            shared, ["total_cost", "reserve_cost", "reserve_up_mw", "reserve_down_mw"]
        ].mean()
    rates = pd.DataFrame(rates)
    print("Percent of each way's solved hours in which a limit is broken")
    print(rates[rates.any(axis=1)].round(2).to_string(), end="\n\n")
    print(f"Means over the {len(shared)} hours that every way solves\n{pd.DataFrame(totals).round(1)}")


if __name__ == "__main__":
    main()
