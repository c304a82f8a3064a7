"""The whole run_drcc_opf call beside rundcopp, PyPSA and a dense textbook model, all timed in this one run.

Run as `python benchmarks/speed.py [part ...]` on Linux; it needs the `benchmarks` extra.
"""

import argparse
import copy
import os
import platform
import subprocess
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context

import numpy as np
import pandapower as pp
from recipe import add_wind, peak_mb, pglib_names, pglib_net
from textbook import dense_model_cost

import pp_drcc

# Plants, and the total cost that an independent implementation found.
CASES = {
    "case30_wind": (2, 887.172),
    "case118_ieee": (10, 97_447.9),
    "case300_ieee": (10, 486_720.2),
    "case1354_pegase": (20, 1_193_110.2),
    "case2869_pegase": (50, 2_359_434.5),
    "case9241_pegase": (50, 5_905_769.7),
    "case13659_pegase": (100, 8_671_043.9),
    "case30000_goc": (100, np.nan),
    "case78484_epigrids": (100, np.nan),
}


def build(case, n_plants=None):
    if case == "case30_wind":
        covariance = [[18.932, 9.466], [9.466, 18.932]]
        errors = pp_drcc.ForecastErrors.from_moments([-2.975] * 2, covariance, [("sgen", 0), ("sgen", 1)])
        return (
            pp_drcc.networks.case30_wind(),
            errors,
            pp_drcc.Unimodal(pp_drcc.Box([-3.02, -3.06], [-0.93, -0.39])),
        )
    net = pglib_net(case)
    return net, *add_wind(net, n_plants or CASES.get(case, [20])[0])


def medians(net, jobs, repeats):
    """Seconds for each job. Every call gets a fresh copy of the net, and the jobs take turns."""
    seconds = np.empty((repeats, len(jobs)))
    for row in seconds:
        for column, job in enumerate(jobs):
            fresh, began = copy.deepcopy(net), time.perf_counter()
            job(fresh)
            row[column] = time.perf_counter() - began
    return np.median(seconds, axis=0)


def robust(errors, ambiguity, **options):
    """New errors and a new set each time, so that nothing is cached."""

    def job(net):
        again = pp_drcc.ForecastErrors.from_moments(errors.mean_mw, errors.covariance, errors.elements)
        job.summary = pp_drcc.run_drcc_opf(net, again, ambiguity=pp_drcc.Unimodal(ambiguity.mode), **options)

    return job


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def pypsa_seconds(net, repeats):
    """Building and solving its model, without the conversion."""
    from peer import as_pypsa, pypsa_cost

    warnings.simplefilter("ignore")
    (network, constant), costs = as_pypsa(net), []
    seconds = medians(network, [lambda fresh: costs.append(pypsa_cost(fresh))], repeats)[0]
    same = pp_drcc.run_drcc_opf(copy.deepcopy(net), None).total_cost
    assert abs((costs[0] + constant) / same - 1) < 2e-3, "PyPSA solves another problem"
    return seconds


def one_case(case):
    net, errors, ambiguity = build(case)
    ours, size = robust(errors, ambiguity), len(net.bus)
    jobs = [ours, pp.rundcopp] if size < 3000 else [ours]
    seconds = medians(net, jobs, 21 if size < 1000 else 5 if size < 20_000 else 1)
    peak, dense, peer = peak_mb(), np.nan, np.nan
    if size < 3000:
        peer = pypsa_seconds(net, 3 if size < 1000 else 1)
    if size < 2000:
        dense = medians(net, [lambda fresh: setattr(ours, "dense", dense_model_cost(fresh, errors))], 1)[0]
        same = pp_drcc.run_drcc_opf(net, errors, ambiguity=pp_drcc.Unimodal("any")).total_cost
        assert abs(ours.dense / same - 1) < 1e-5, "the dense model solves another problem"
    error = ours.summary.total_cost / CASES[case][1] - 1
    assert not abs(error) > 1e-5, f"{case} misses its reference cost"
    return seconds[0], np.append(seconds, np.nan)[1], peer, dense, ours.summary.iterations, peak, error


def table():
    print(
        "case: seconds, rundcopp, times faster than the last rundcopp, PyPSA, dense, rounds, MB, cost error"
    )
    for case in CASES:
        ours, theirs, peer, dense, rounds, peak, error = in_own_process(one_case, case)
        if not np.isnan(theirs):
            baseline = theirs
        figures = ", ".join(
            f"{each:.3g}" for each in (ours, theirs, baseline / ours, peer, dense, rounds, peak)
        )
        print(f"{case}: {figures}, {error:.0e}")


def pglib():
    for case in pglib_names() + pglib_names("__api"):
        net, errors, ambiguity = build(case, 20)
        began = time.perf_counter()
        try:
            summary = pp_drcc.run_drcc_opf(net, errors, ambiguity=ambiguity, time_limit=120)
            outcome = f"solved by {' then '.join(summary.history.solver.unique())}"
        except pp_drcc.InfeasibleError as error:
            outcome = (
                f"infeasible, by {error.conflicts_without_uncertainty.missing_mw.sum():.4g} MW without errors"
            )
        except pp_drcc.SolverError as error:
            outcome = f"FAILED: {error}"
        print(f"{case}: {time.perf_counter() - began:.3g} s, {outcome}")


def growth():
    for n_plants in (100, 1000):
        net, errors, ambiguity = build("case13659_pegase", n_plants)
        print(f"case13659_pegase, {n_plants} plants: {medians(net, [robust(errors, ambiguity)], 3)[0]:.3g} s")
    net, errors, ambiguity = build("case1354_pegase")
    pp_drcc.run_drcc_opf(net, errors, ambiguity=ambiguity)
    for n_samples in (100_000, 1_000_000):
        samples = np.random.default_rng(0).multivariate_normal(errors.mean_mw, errors.covariance, n_samples)
        seconds = medians(net, [lambda fresh, each=samples: pp_drcc.evaluate(fresh, each)], 3)[0]
        tracemalloc.start()
        pp_drcc.evaluate(net, samples)
        extra = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"evaluate, {n_samples} samples of 20 plants: {seconds:.3g} s, {extra:.0f} MB more")


def repeated():
    for case in ("case118_ieee", "case2869_pegase", "case13659_pegase"):
        net, errors, ambiguity = build(case)
        job, seconds = robust(errors, ambiguity), []
        job(net)
        for _ in range(7):
            net.load.p_mw *= 0.998
            cold, began = medians(net, [job], 1)[0], time.perf_counter()
            job(net)
            seconds.append([cold, time.perf_counter() - began])
        print(
            "{}, loads down 0.2% a step: {:.3g} s on a fresh net, {:.3g} s again".format(
                case, *np.median(seconds, 0)
            )
        )


HARD = [
    ("case8387_pegase", {}),
    ("case4917_goc", {}),
    ("case3022_goc", {}),
    ("case1354_pegase", {"contingencies": "all", "soft_limit_penalty": 1000}),
    ("case2869_pegase", {"contingencies": "all", "soft_limit_penalty": 1000}),
    ("case300_ieee", {"joint": True}),
    ("case1354_pegase", {"joint": True}),
    ("case1354_pegase", {"joint": True, "epsilon": 0.005}),
]


def hard_case(case, options):
    """Its seconds, and R: rundcopp's on case2869_pegase. The two take turns."""
    warnings.simplefilter("ignore")
    net, errors, ambiguity = build(case, 20)
    job, baseline, peaks = robust(errors, ambiguity, **options), build("case2869_pegase", 20)[0], []

    def ours(fresh):
        try:
            job(fresh)
        except pp_drcc.InfeasibleError:
            job.summary = None
        peaks.append(peak_mb())

    seconds, r = np.median(
        [[*medians(net, [ours], 1), *medians(baseline, [pp.rundcopp], 1)] for _ in range(3)], axis=0
    )
    outcome = f"{job.summary.iterations} rounds" if job.summary else "refused"
    return f"{seconds:.3g} s, R {r:.3g} s, {seconds / r:.2f} R, {outcome}, {peaks[0]:.0f} MB"


def hard():
    for case, options in HARD:
        print(f"{case} {options}: {in_own_process(hard_case, case, options)}")


def imports():
    code = "import time, pandapower, cvxpy; t = time.time(); import pp_drcc; print(time.time() - t)"
    seconds = [float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)]
    print(f"import pp_drcc adds {np.median(seconds):.3g} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, hard, growth, repeated, imports, pglib)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    chosen = parser.parse_args().part or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    sys.stdout.reconfigure(line_buffering=True)
    packages = ("pandapower", "cvxpy", "highspy", "clarabel", "numpy", "scipy", "pandas", "pypsa")
    print(
        f"Python {platform.python_version()}, {os.cpu_count()} cores,",
        *(f"{p} {version(p)}" for p in packages),
    )
    for name in chosen:
        print(f"\n# {name}")
        parts[name]()
