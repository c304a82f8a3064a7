"""What each ambiguity set costs in the OPF when it is fitted once, and how reliable it is in the next period.

Usage: python benchmarks/sets.py DATA_FOLDER

The folder holds two hourly files with `time`, `<site>_forecast` and `<site>_actual` columns in MW:
smard_de_hourly.csv (Bundesnetzagentur, SMARD.de, 2023 and 2024) and rts_wind_hourly.csv (RTS-GMLC, 2020).
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_drcc
from pp_drcc import Gaussian, Moments, Scenarios, UncertainMoments, Unimodal, Wasserstein
from pp_drcc import estimate_mode_region as region

TOTAL_STD_MW = 2.0  # Small enough for the most cautious sets to fit into the 30-bus net.
STUDIES = {
    "German": ("smard_de_hourly.csv", "wind_", "2024-01-01"),
    "RTS": ("rts_wind_hourly.csv", "WIND", "2020-07-01"),
}
SHORT_HOURS, WINDOWS = 200, 12
SETS = {
    "`Gaussian()`": lambda errors: Gaussian(),
    "`Wasserstein(0)`": lambda errors: Wasserstein(0),
    "`Wasserstein(0.02)`": lambda errors: Wasserstein(0.02),
    "`Scenarios()`": lambda errors: Scenarios(),
    "`Unimodal` at the mean of the peaks": lambda errors: Unimodal(
        pp_drcc.estimate_modes(errors).mean(axis=0)
    ),
    '`Unimodal("mean")`': lambda errors: Unimodal("mean"),
    "`Unimodal()`": lambda errors: Unimodal(),
    "`Unimodal` with a union of ellipsoids": lambda errors: Unimodal(
        region(errors, shape="ellipsoid", clusters=True)
    ),
    '`Unimodal("any")`': lambda errors: Unimodal("any"),
    "`UncertainMoments(Unimodal())`": lambda errors: UncertainMoments(Unimodal()),
    "`Moments()`": lambda errors: Moments(),
    "`UncertainMoments(Moments())`": lambda errors: UncertainMoments(Moments()),
}


def periods(path, sites, split):
    """The earlier and later errors, scaled to fit the 30-bus net by what the earlier ones show."""
    table = pd.read_csv(path, index_col="time").filter(like=sites)
    errors = (table.filter(like="_actual") - table.filter(like="_forecast").to_numpy()).dropna()
    earlier = errors.index < split
    errors /= errors[earlier].std()
    errors *= TOTAL_STD_MW / errors[earlier].sum(axis=1).std()
    return errors[earlier], errors[~earlier]


def net_with(plants):
    """`case30_wind`, with each of its two plants split in equal parts if there are more."""
    net = pp_drcc.networks.case30_wind()
    net.sgen["p_mw"] *= 2 / plants
    for i in range(2, plants):
        pp.create_sgen(net, net.sgen.bus[i % 2], net.sgen.p_mw[i % 2], controllable=False)
    return net


def fitted(net, history):
    return pp_drcc.ForecastErrors.from_samples(history, [("sgen", i) for i in net.sgen.index])


def outcome(net, history, later, build, **options):
    """Cost above the plain OPF's and joint reliability, both in percent. NaN if refused or infeasible."""
    errors, plain = fitted(net, history), pp_drcc.run_drcc_opf(net, None).total_cost
    try:
        cost = pp_drcc.run_drcc_opf(net, errors, ambiguity=build(errors), **options).total_cost
    except (pp_drcc.InfeasibleError, pp_drcc.InputError):
        return np.nan, np.nan
    return 100 * (cost / plain - 1), 100 * pp_drcc.evaluate(net, later.to_numpy()).joint_reliability


def cell(outcomes):
    cost, reliability = np.array([each for each in outcomes if not np.isnan(each[0])]).reshape(-1, 2).T
    if not len(cost):
        return "no solution"
    if len(outcomes) == 1:
        return f"+{cost[0]:.0f}%, {reliability[0]:.2f}"
    unsolved = f", {len(outcomes) - len(cost)} unsolved" if len(cost) < len(outcomes) else ""
    return f"+{cost.mean():.0f}%, {reliability.mean():.1f} ({reliability.min():.1f}){unsolved}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_folder", type=Path)
    folder = parser.parse_args().data_folder
    warnings.simplefilter("ignore")
    for name, (file, sites, split) in STUDIES.items():
        earlier, later = periods(folder / file, sites, split)
        net = net_with(earlier.shape[1])
        starts = np.linspace(0, len(earlier) - SHORT_HOURS, WINDOWS).astype(int)
        lengths = [earlier], [earlier.iloc[start : start + SHORT_HOURS] for start in starts]
        print(f"\n| {name} | Long, 5% | Long, 1% | 200 hours, 5% | 200 hours, 1% |\n|---|---|---|---|---|")
        for label, build in SETS.items():
            cells = [
                cell([outcome(net, history, later, build, epsilon=epsilon) for history in histories])
                for histories in lengths
                for epsilon in (0.05, 0.01)
            ]
            print(f"| {label} | {' | '.join(cells)} |", flush=True)

        events = 2 + 2 * len(net.line)
        print(f"\n| {name}, 5% | Each limit | Joint, shared out | Joint, split evenly |\n|---|---|---|---|")
        for label in ("`Gaussian()`", "`Unimodal()`", "`Moments()`"):
            ways = {}, {"joint": True}, {"epsilon": 0.05 / events}
            cells = [cell([outcome(net, earlier, later, SETS[label], **options)]) for options in ways]
            print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
