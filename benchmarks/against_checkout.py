"""Costs and statuses beside those of another checkout of pp_drcc, such as the last release's.

Run as `python benchmarks/against_checkout.py FOLDER [random] [pglib]`; it needs the `benchmarks` extra. Both
sides solve the same pickled nets, each in a process of its own.
"""

import logging
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import pp_drcc

ROOT = Path(__file__).resolve().parents[1]


def random_cases():
    """The tests' nets, which have islands and every kind of element, made congested."""
    sys.path.insert(0, str(ROOT / "tests"))
    from random_nets import random_net

    for seed in range(60):
        rng, net = np.random.default_rng(seed), random_net(seed)
        net.line["max_loading_percent"] = rng.uniform(2, 40)
        usable = (
            net.load.in_service & ~net.load.controllable.isin([True]) & net.load.bus.isin(net.line.from_bus)
        )
        loads = [("load", int(each)) for each in net.load.index[usable][:3]]
        root = rng.normal(size=(len(loads), len(loads)))
        moments = 0.2 * rng.normal(size=len(loads)), root @ root.T, loads
        for name, options in {
            "hard": {},
            "soft": {"soft_limit_penalty": 200},
            "outages": {"contingencies": "all", "emergency_rating_factor": 1.5},
            "soft outages": {"contingencies": "all", "soft_limit_penalty": 500},
        }.items():
            yield f"seed {seed}, {name}", net, moments, None, options


def pglib_cases():
    from recipe import add_wind, pglib_names, pglib_net

    for case in pglib_names():
        net = pglib_net(case)
        errors, ambiguity = add_wind(net, 20)
        moments = errors.mean_mw, errors.covariance, errors.elements
        yield case, net, moments, (ambiguity.mode.lower, ambiguity.mode.upper), {}


def outcome(net, moments, box, options):
    """The status, and the cost with any penalty or else the MW that are missing."""
    errors = pp_drcc.ForecastErrors.from_moments(*moments)
    try:
        ambiguity = box and pp_drcc.Unimodal(pp_drcc.Box(*box))
        cost = pp_drcc.run_drcc_opf(net, errors, ambiguity=ambiguity, **options).total_cost
    except pp_drcc.InfeasibleError as error:
        return "infeasible", error.conflicts.missing_mw.sum()
    except (pp_drcc.InputError, pp_drcc.SolverError) as error:
        return type(error).__name__, 1.0
    return "solved", cost + net.res_drcc.penalty_cost[0]


def solve_folder(folder):
    found = []
    for file in sorted(Path(folder).glob("*.case")):
        name, *case = pickle.loads(file.read_bytes())
        began = time.process_time()
        found.append((name, *outcome(*case), time.process_time() - began))
    (Path(folder) / "outcomes").write_bytes(pickle.dumps(found))


def compare(checkout, cases):
    with tempfile.TemporaryDirectory() as folder:
        for number, case in enumerate(cases):
            (Path(folder) / f"{number:04}.case").write_bytes(pickle.dumps(case))
        sides = []
        for root in (ROOT, checkout):
            subprocess.run(
                [sys.executable, __file__, "--solve", folder],
                env=os.environ | {"PYTHONPATH": str(root)},
                check=True,
            )
            sides.append(pickle.loads((Path(folder) / "outcomes").read_bytes()))
    largest = Counter()
    for (name, status, value, seconds), (_, other_status, other, other_seconds) in zip(*sides, strict=True):
        gap = abs(value - other) / max(abs(other), 1) if status == other_status else 0
        largest[status] = max(largest[status], gap)
        if status != other_status or gap > 2e-6 or seconds > 1.5 * other_seconds + 0.1:
            print(
                f"{name}: {status} {value:.9g} in {seconds:.2g} s;",
                f"other: {other_status} {other:.9g} in {other_seconds:.2g} s",
            )
    print("statuses:", *(dict(Counter(each[1] for each in side)) for side in sides))
    print("largest relative differences:", dict(largest))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    if sys.argv[1] == "--solve":
        solve_folder(sys.argv[2])
    else:
        for part in sys.argv[2:] or ["random", "pglib"]:
            compare(Path(sys.argv[1]).resolve(), {"random": random_cases, "pglib": pglib_cases}[part]())
