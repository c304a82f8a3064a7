"""A year of RTS-GMLC (data: DOE/NREL/ALLIANCE) in run_study, beside run_timeseries with rundcopp.

Run as `python benchmarks/year.py` on Linux; it needs the `benchmarks` extra. Both sides get the same hourly
inputs and the same number of processes. The baseline has no uncertainty, and is timed on an even sample
of the hours, before and after the year, since a shared machine's speed drifts. Only the study's time
includes starting the workers; neither includes reading the data.
"""

import argparse
import logging
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import active_children, get_context

import joblib
import numpy as np
import pandapower as pp
from joblib.externals.loky import get_reusable_executor
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from recipe import peak_mb

import pp_drcc


def study(hours: int, settings: argparse.Namespace) -> dict[str, float]:
    """Needs a fresh process, whose peak memory is its own."""
    warnings.simplefilter("ignore")  # Failures are counted below.
    rts = pp_drcc.networks.rts_gmlc()
    realised = rts.wind_actual - rts.wind_forecast
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        found = pp_drcc.run_study(
            rts.net,
            pp_drcc.ForecastErrors.from_samples(realised),
            profiles={key: table.iloc[:hours] for key, table in rts.profiles.items()},
            realised=realised,
            epsilon=settings.epsilon,
            soft_limit_penalty=settings.penalty or None,
            folder=folder,
            n_jobs=settings.jobs,
            progress=False,
        )
        seconds = time.perf_counter() - start
        main_mb, workers_mb = peak_mb("self"), [peak_mb(each.pid) for each in active_children()]
        get_reusable_executor().shutdown(wait=True)  # Idle workers would keep this process from ending.
        cases = found.cases
    return {
        "ms_per_hour": 1000 * seconds / hours,
        "ms_per_hour_in_worker": 1000 * cases.seconds.mean(),
        "peak_mb_main": main_mb,
        "peak_mb_worker": max(workers_mb, default=np.nan),
        "unsolved": (cases.status != "solved").sum(),
        "with_broken_limits": (~cases.limits_held & (cases.status == "solved")).sum(),
    }


def time_series(net: pp.pandapowerNet, profiles: dict) -> tuple[float, int]:
    """Seconds, and how many hours did not converge."""
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    for (et, column), table in profiles.items():
        source = DFData(table.reset_index(drop=True))
        ConstControl(net, et, column, table.columns, profile_name=table.columns, data_source=source)
    steps = range(len(table))
    logged = [
        ("res_gen", "p_mw"),
        ("res_sgen", "p_mw"),
        ("res_line", "loading_percent"),
        ("res_bus", "lam_p"),
    ]
    writer = OutputWriter(net, steps, output_path=None, log_variables=logged)
    run_timeseries(net, steps, run=pp.rundcopp, continue_on_divergence=True, verbose=False)
    return time.perf_counter() - start, int(writer.output["Parameters"].powerflow_failed.sum())


def baseline(settings: argparse.Namespace) -> dict[str, float]:
    rts = pp_drcc.networks.rts_gmlc()
    hours = np.unique(np.linspace(0, settings.hours - 1, settings.baseline_hours).astype(int))
    shares = [
        {key: table.iloc[rows] for key, table in rts.profiles.items()}
        for rows in np.array_split(hours, settings.jobs)
    ]
    # Starting the workers would weigh too much on a sample, so the baseline's time leaves it out.
    found = joblib.Parallel(settings.jobs, max_nbytes=None)(
        joblib.delayed(time_series)(rts.net, share) for share in shares
    )
    seconds, failed = np.array(found).T
    return {
        "hours": len(hours),
        "ms_per_hour": 1000 * seconds.sum() / settings.jobs / len(hours),
        "ms_per_hour_in_worker": 1000 * seconds.sum() / len(hours),
        "unsolved": failed.sum(),
    }


def show(name: str, figures: dict[str, float]) -> dict[str, float]:
    print(f"{name}: " + ", ".join(f"{key} {value:.4g}" for key, value in figures.items()), flush=True)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=8784, help="from 1 January on")
    parser.add_argument("--baseline-hours", type=int, default=400, help="how many of them rundcopp solves")
    parser.add_argument("--jobs", type=int, default=joblib.cpu_count())
    parser.add_argument("--epsilon", type=float, default=0.1)
    parser.add_argument("--penalty", type=float, default=5000, help="soft_limit_penalty; 0 makes limits hard")
    settings = parser.parse_args()
    if not 1 <= settings.hours <= 8784 or not 1 <= settings.jobs <= min(
        settings.hours, settings.baseline_hours
    ):
        parser.error("give 1 to 8784 hours, and 1 or more jobs with at least an hour each")

    def ours(hours: int) -> dict[str, float]:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            return show(f"run_study, {hours} hours", fresh.submit(study, hours, settings).result())

    ours(max(settings.hours // 16, 1))
    before = show("run_timeseries with rundcopp, before", baseline(settings))
    year = ours(settings.hours)
    after = show("run_timeseries with rundcopp, after", baseline(settings))
    for key, meaning in (
        ("ms_per_hour", f"as fast per hour on {settings.jobs} processes"),
        ("ms_per_hour_in_worker", "inside the workers, which leaves out their start and the saving"),
    ):
        first, second = before[key] / year[key], after[key] / year[key]
        print(f"{(first + second) / 2:.1f} x ({first:.1f} before, {second:.1f} after) {meaning}")


if __name__ == "__main__":
    main()
