"""What ConditionalErrors save against pooled errors, at equal realised reliability.

Run as `python benchmarks/conditional_errors.py`; it needs the `rts` extra. The wind errors of RTS-GMLC
(data: DOE/NREL/ALLIANCE) are fitted on one half of 2020 and judged on the other. Epsilon is swept for
each kind of errors, and the two are read off at the same realised reliability.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import pp_drcc

FIRST_HALF, SECOND_HALF = slice(None, "2020-06"), slice("2020-07", None)


def fitted(rts, period: slice, min_samples: int) -> dict:
    forecast, actual = rts.wind_forecast[period], rts.wind_actual[period]
    return {
        "pooled": pp_drcc.ForecastErrors.from_samples(actual - forecast),
        "conditional": pp_drcc.ConditionalErrors(forecast, actual, min_samples=min_samples),
    }


def at_equal_reliability(curves: pd.DataFrame, value: str, levels: list[float]) -> pd.DataFrame:
    """`curves` has a row per kind of errors and epsilon. Levels that a curve does not span are NaN."""
    found = {}
    for name, curve in curves.groupby("errors"):
        least = curve.groupby("reliability")[value].min()
        found[name] = np.interp(levels, least.index, least, left=np.nan, right=np.nan)
    table = pd.DataFrame(found, index=pd.Index(levels, name="reliability"))
    return table.assign(saved_percent=100 * (1 - table.conditional / table.pooled))


def reserves(rts, kinds: dict, period: slice) -> pd.DataFrame:
    """The mean reserve, up plus down, and how often it covers the total error. The grid plays no part."""
    forecast = rts.wind_forecast[period].to_numpy()
    total = (rts.wind_actual[period].to_numpy() - forecast).sum(axis=1)
    directions, rows = np.outer([-1, 1], np.ones(forecast.shape[1])), []
    for name, errors in kinds.items():
        hourly = [errors if name == "pooled" else errors.at(each) for each in forecast]
        for epsilon in np.geomspace(0.005, 0.45, 60):
            margins = {each: pp_drcc.Unimodal().margins(each, directions, epsilon) for each in set(hourly)}
            up, down = np.array([margins[each] for each in hourly]).clip(min=0).T
            rows.append((name, np.mean((-up <= total) & (total <= down)), np.mean(up + down)))
    return pd.DataFrame(rows, columns=["errors", "reliability", "reserve_mw"])


def dispatches(rts, kinds: dict, every: int, jobs: int) -> pd.DataFrame:
    """The mean cost of the whole OPF and how often all limits hold, in the hours that every case solves."""
    cases = pp_drcc.run_study(
        rts.net,
        None,
        profiles={key: table[SECOND_HALF].iloc[::every] for key, table in rts.profiles.items()},
        sweep={"errors": kinds, "epsilon": [0.12, 0.2, 0.3]},
        realised=rts.wind_actual - rts.wind_forecast,
        n_jobs=jobs,
        progress=False,
    ).cases
    solved = cases.status == "solved"
    always = solved.groupby("time").all()
    print(f"{always.sum()} of {len(always)} hours are solved in every case. The share solved in each:")
    print(solved.groupby(["errors", "epsilon"]).mean().unstack().round(3))
    kept = cases[solved.groupby("time").transform("all")]
    return kept.groupby(["errors", "epsilon"])[["reliability", "total_cost", "reserve_cost"]].mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=17, help="solve the OPF every so many hours; 0 skips it")
    parser.add_argument("--jobs", type=int, default=1)
    settings = parser.parse_args()
    warnings.filterwarnings("ignore", ".* cases were not solved")
    rts = pp_drcc.networks.rts_gmlc()
    trials = [("first", size) for size in (500, 250, 1000)] + [("second", 500)]
    for half, size in trials:
        fit, judge = (FIRST_HALF, SECOND_HALF)[:: 1 if half == "first" else -1]
        kinds = fitted(rts, fit, size)
        print(f"\nReserve in MW, fitted on the {half} half. {kinds['conditional']}")
        table = at_equal_reliability(reserves(rts, kinds, judge), "reserve_mw", [0.8, 0.9, 0.95, 0.99])
        print(table.round(1))
    if settings.every:
        print("\nThe whole OPF, fitted on the first half")
        curves = dispatches(rts, fitted(rts, FIRST_HALF, 500), settings.every, settings.jobs)
        print(curves.round(3))
        spans = curves.groupby("errors").reliability
        shared = np.linspace(spans.min().max(), spans.max().min(), 3).tolist()
        print(at_equal_reliability(curves, "total_cost", shared).round(1))


if __name__ == "__main__":
    main()
