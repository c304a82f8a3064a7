"""A horizon's cost against PyPSA, against brute force, and against single solves."""

import itertools
import logging

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import PAPER_ERRORS, error_on, fresh
from scipy.optimize import linprog
from studies.coupled import column, feeder, planned, times, with_battery

import pp_drcc


def random_gens(rng, count, *, step_h=1.0, ramps=True, committable=True):
    return [
        {
            "bus": int(rng.integers(2)),
            "min_p_mw": rng.uniform(5, 25) * committable,
            "max_p_mw": rng.uniform(40, 70),
            "cp1": rng.uniform(10, 50),
            "cp0": rng.uniform(0, 400) * committable,
            "committable": committable,
            "initially_on": bool(rng.integers(2)),
            "start_up_cost": rng.uniform(0, 600),
            "min_up_h": step_h * rng.integers(1, 4),
            "min_down_h": step_h * rng.integers(1, 4),
        }
        | {f"ramp_{way}_mw_per_h": rng.uniform(5, 20) / step_h for way in ("up", "down") if ramps}
        for _ in range(count)
    ]


def pypsa_cost(gens, load, step_h, line_mw):
    pypsa = pytest.importorskip("pypsa")
    n = pypsa.Network(snapshots=range(len(load)))
    n.snapshot_weightings.loc[:] = step_h
    n.add("Bus", ["0", "1"])
    n.add("Line", "line", bus0="0", bus1="1", x=1, s_nom=line_mw)
    n.add("Load", "load", bus="1", p_set=load)
    n.add("Generator", "grid", bus="0", p_nom=500, marginal_cost=100)
    for number, gen in enumerate(gens):
        size = gen["max_p_mw"]
        ramps = {
            f"ramp_limit_{way}": gen.get(f"ramp_{way}_mw_per_h", np.nan) * step_h / size
            for way in ("up", "down")
        }
        n.add(
            "Generator",
            str(number),
            bus=str(gen["bus"]),
            p_nom=size,
            p_min_pu=gen["min_p_mw"] / size,
            marginal_cost=gen["cp1"],
            stand_by_cost=gen["cp0"],
            committable=gen["committable"],
            start_up_cost=gen["start_up_cost"],
            min_up_time=round(gen["min_up_h"] / step_h),
            min_down_time=round(gen["min_down_h"] / step_h),
            up_time_before=9 * gen["initially_on"],
            down_time_before=9 * (not gen["initially_on"]),
            **ramps,
        )
    final = np.append(np.full(len(load) - 1, np.nan), 20)
    store = {"efficiency_store": 0.9, "efficiency_dispatch": 0.8, "state_of_charge_initial": 20}
    n.add("StorageUnit", "battery", bus="1", p_nom=20, max_hours=2, state_of_charge_set=final, **store)
    assert n.optimize(solver_options={"mip_rel_gap": 0, "output_flag": False})[1] == "optimal"
    return n.objective


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("step_h", "n_committable"), [(1, 0), (0.25, 3)])
def test_costs_equal_pypsa_s(step_h, n_committable, caplog):
    """No unit has both: PyPSA would make one with ramps start and stop near its full output."""
    caplog.set_level(logging.ERROR)
    rng = np.random.default_rng(3)
    gens = random_gens(rng, n_committable, step_h=step_h, ramps=False)
    gens += [
        gen | {"initially_on": True, "bus": 1}
        for gen in random_gens(rng, 2, step_h=step_h, committable=False)
    ]
    load = rng.uniform(30, 140, 10)
    net = with_battery(feeder(*gens, line_mw=70), efficiency=(0.9, 0.8))
    study = planned(net, load, step=f"{step_h}h")
    assert study.cases.total_cost.sum() * step_h == pytest.approx(
        pypsa_cost(gens, load, step_h, 70), rel=1e-6
    )


def schedules(gen, length):
    """Every on-or-off sequence that keeps the minimum times, and its number of starts."""
    for on in itertools.product([0, 1], repeat=length):
        runs = [(state, len(list(run))) for state, run in itertools.groupby([int(gen["initially_on"]), *on])]
        if all(count >= gen["min_up_h" if state else "min_down_h"] for state, count in runs[1:-1]):
            yield on, sum(state for state, _ in runs[1:])


@pytest.mark.parametrize("seed", range(4))
def test_commitment_under_errors_equals_the_best_sequence_of_single_solves(seed):
    rng = np.random.default_rng(seed)
    gens, load = random_gens(rng, 2, ramps=False), rng.uniform(25, 100, 4)
    gens[0]["cp2"], gens[1]["max_reserve_up_mw"] = rng.uniform(0.1, 0.5), 6.0
    net, errors = feeder(*gens, line_mw=60), error_on("sgen", 0, sd=2, mean=0.5)
    points = [[0, 30, gens[1]["cp1"]], [30, 70, gens[1]["cp1"] + 15]]
    net.poly_cost, net.gen["no_load_cost"] = net.poly_cost.iloc[:2], [0, gens[1]["cp0"]]
    pp.create_pwl_cost(net, 1, "gen", points)
    options = {"reserve_cost_factor": 0.3, "soft_limit_penalty": [None, 150.0][seed % 2]}

    def single(hour, on):
        one = fresh(lambda: net)
        one.load["p_mw"], one.gen["in_service"] = load[hour], np.array(on, dtype=bool)
        try:
            pp_drcc.run_drcc_opf(one, errors, **options)
        except pp_drcc.InfeasibleError:
            return np.inf, np.nan
        return one.res_cost + one.res_drcc.penalty_cost[0] + on[1] * gens[1]["cp0"], one.res_bus.lam_p[1]

    with pytest.warns() if seed % 2 else np.errstate():
        hourly = {(t, on): single(t, on) for t in range(4) for on in itertools.product([0, 1], repeat=2)}
    best = min(
        sum(hourly[each][0] for each in enumerate(zip(a, b, strict=True)))
        + np.dot([gen["start_up_cost"] for gen in gens], [a_starts, b_starts])
        for (a, a_starts), (b, b_starts) in itertools.product(*(schedules(gen, 4) for gen in gens))
    )
    study = planned(net, load, errors, **options)
    on = column(study, "gen", "on")
    assert (study.cases.total_cost + study.cases.penalty_cost).sum() == pytest.approx(best, rel=1e-6)
    assert (study.cases.mip_gap <= 1e-6).all()
    assert (
        not column(study, "gen", "participation")[~on].any() and not column(study, "gen", "p_mw")[~on].any()
    )
    prices = [hourly[t, tuple(each)][1] for t, each in enumerate(on)]
    np.testing.assert_allclose(study.buses.query("bus == 1").lam_p, prices, rtol=1e-4)


def cheapest_dispatch(gen, on, charging, load, prices):
    """Over the grid's, the gen's and the battery's output in each hour."""
    n = len(load)
    eye, zero, steps = (
        np.eye(n),
        np.zeros((n, n)),
        np.diff(np.eye(n), axis=0)[np.logical_and(on[1:], on[:-1])],
    )
    stored = np.hstack([zero, zero, -np.tri(n) * np.where(charging, 0.8, 1 / 0.7)])
    ramped = np.hstack([0 * steps, steps, 0 * steps])
    limits = (
        [10] * n,
        [10] * (n - 1) + [0],
        *([gen[f"ramp_{way}_mw_per_h"]] * len(steps) for way in ("up", "down")),
    )
    bounds = [(0, 500)] * n + [(gen["min_p_mw"] * u, gen["max_p_mw"] * u) for u in on]
    bounds += [(-20, 0) if each else (0, 20) for each in charging]
    costs, rows = [*prices, *[gen["cp1"]] * n, *[0] * n], np.vstack([stored, -stored, ramped, -ramped])
    found = linprog(costs, rows, np.concatenate(limits), np.hstack([eye] * 3), load, bounds)
    return found.fun + gen["cp0"] * sum(on) if found.success else np.inf


@pytest.mark.parametrize(("seed", "solver"), [(0, None), (1, None), (2, None), (3, "SCIPY")])
def test_a_battery_under_negative_prices_with_ramps_and_commitment_equals_brute_force(seed, solver):
    rng = np.random.default_rng(seed)
    (gen,), load, prices = random_gens(rng, 1), rng.uniform(20, 80, 4), rng.permutation([-60.0, -40, -5, 90])
    best = min(
        cheapest_dispatch(gen, on, charging, load, prices) + starts * gen["start_up_cost"]
        for on, starts in schedules(gen, 4)
        for charging in itertools.product([False, True], repeat=4)
    )
    study = planned(
        with_battery(feeder(gen), mwh=20, efficiency=(0.8, 0.7)), load, prices=prices, solver=solver
    )
    assert study.cases.total_cost.sum() == pytest.approx(best, rel=1e-6)
    p = column(study, "storage", "p_mw")[:, 0]
    energy = 10 + np.cumsum(np.where(p > 0, 0.8 * p, p / 0.7))
    np.testing.assert_allclose(column(study, "storage", "energy_mwh")[:, 0], energy, atol=1e-6)
    assert energy.min() > -1e-6 and energy.max() < 20 + 1e-6


def test_a_full_battery_earns_from_negative_prices_only_by_taking_turns():
    net = with_battery(feeder(), mwh=20, efficiency=(0.8, 0.8), soc_percent=100.0)
    study = planned(net, [50, 50], prices=[-10, -10])
    np.testing.assert_allclose(column(study, "storage", "p_mw")[:, 0], [-20 * 0.64, 20], atol=1e-6)


def test_a_lossy_dc_line_burns_nothing_under_negative_prices():
    net = feeder({"cp1": 10})
    pp.create_dcline(net, 0, 1, 0, 10, 0, 1, 1, max_p_mw=20)
    study = planned(net, [50] * 30, prices=[-10] * 30, mip_gap=0.1)
    np.testing.assert_allclose(column(study, "ext_grid", "p_mw"), 52, atol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"contingencies": {"line": [5]}, "soft_limit_penalty": 900}, {"solver": "CLARABEL"}]
)
@pytest.mark.filterwarnings("ignore:Soft limits")
def test_one_period_equals_a_single_solve(options):
    net = fresh()
    net.gen["ramp_up_mw_per_h"] = 1.0
    profiles = {("sgen", "p_mw"): pd.DataFrame([net.sgen.p_mw], index=times(1, "D"))}
    study = pp_drcc.run_study(net, PAPER_ERRORS, profiles=profiles, horizon="1h", progress=False, **options)
    pp_drcc.run_drcc_opf(net, PAPER_ERRORS, **options)
    assert study.cases.total_cost.item() == pytest.approx(net.res_cost, rel=1e-6)
    np.testing.assert_allclose(study.buses.lam_p, net.res_bus.lam_p, rtol=2e-3)
