import tracemalloc

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import PAPER_ERRORS, WIND, error_on, fresh, line_ratings, replay, two_buses
from scipy import signal, stats

import pp_drcc
from pp_drcc import ForecastErrors, Gaussian, InputError, evaluate, run_drcc_opf
from pp_drcc.assessment.intervals import Batches

SAMPLES = pp_drcc.networks.synthetic_errors(2000, seed=3)


@pytest.fixture
def net():
    net = fresh()
    run_drcc_opf(net, PAPER_ERRORS, ambiguity=Gaussian(), epsilon=0.2)
    return net


def test_violations_are_those_of_rundcpp_replays(net):
    samples, expected = 1.5 * SAMPLES.to_numpy()[:30], []
    for sample in samples:
        twin = replay(net, dict(zip(WIND, sample, strict=True)))
        excess = [twin.res_line.p_from_mw.abs() - line_ratings(net)]
        for et in ("gen", "ext_grid"):
            p, planned = twin[f"res_{et}"].p_mw, net[f"res_{et}"]
            excess += [p - net[et].max_p_mw, net[et].min_p_mw - p]
            excess += [p - planned.p_mw - planned.reserve_up_mw, planned.p_mw - p - planned.reserve_down_mw]
        expected.append(max(0, pd.concat(excess).max()))
    result = evaluate(net, samples)
    assert result.violation_mw.to_numpy() == pytest.approx(expected, abs=2e-6)
    assert 0.2 < result.joint_reliability == np.mean(np.array(expected) < 1e-6) < 0.8
    assert result.constraints.max_violation_mw.max() == pytest.approx(max(expected))


def test_gaussian_errors_violate_binding_limits_with_probability_epsilon(net):
    samples = np.random.default_rng(0).multivariate_normal(
        PAPER_ERRORS.mean_mw, PAPER_ERRORS.covariance, 100_000
    )
    table = evaluate(net, samples).constraints
    binding = table[table.limit.str.startswith("reserve")]
    assert binding.reliability.to_numpy() == pytest.approx(0.8, abs=0.005)
    assert table.query("et == 'line'").reliability.min() == pytest.approx(0.8, abs=0.005)
    assert (table.reliability_lower <= table.reliability).all() and (
        table.reliability <= table.reliability_upper
    ).all()


def test_dust_on_a_participation_factor_is_no_violation(net):
    expected = evaluate(net, SAMPLES).joint_reliability
    idle = net.res_gen.participation == 0
    assert idle.any()
    net.res_gen.loc[idle, "participation"] = 1e-10
    assert evaluate(net, SAMPLES).joint_reliability == expected


def test_errors_are_matched_by_element_not_by_position(net):
    expected = evaluate(net, SAMPLES.to_numpy() * [1, 2]).violation_mw.to_numpy()
    swapped = (SAMPLES * [1, 2]).iloc[:, ::-1]
    for errors in (swapped, ForecastErrors.from_samples(swapped.to_numpy(), WIND[::-1])):
        assert evaluate(net, errors).violation_mw.to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        (PAPER_ERRORS, "needs samples"),
        (np.zeros((5, 3)), "a column each for sgen 0, sgen 1"),
        (np.array([[0, np.nan]]), "nan in row 0"),
        (SAMPLES[["wind_0"]], "Give the same"),
        (SAMPLES.set_axis(["a", "b"], axis=1), "is named 'a'"),
    ],
)
def test_wrong_samples(net, errors, message):
    with pytest.raises(InputError, match=message):
        evaluate(net, errors)


@pytest.mark.parametrize("autocorrelation", [0, 0.9])
def test_the_interval_covers_the_truth(autocorrelation):
    net, rng = two_buses(), np.random.default_rng(1)
    run_drcc_opf(net, error_on("load", 0), ambiguity=Gaussian(), epsilon=0.025)
    noise = rng.normal(size=(600, 3200)) * np.sqrt(1 - autocorrelation**2)
    series, limit = signal.lfilter([1], [1, -autocorrelation], noise)[:, 200:], stats.norm.isf(0.025)
    batched = [(Batches(each), np.abs(each) > limit) for each in series]
    low, high = np.array(
        [batches.reliability_interval(batches.count(hits), 0.95) for batches, hits in batched]
    ).T
    assert evaluate(net, series[0, :, None]).interval == pytest.approx((low[0], high[0]))
    assert np.mean((low <= 0.95) & (high >= 0.95)) >= 0.925
    independent = 2 * stats.norm.isf(0.025) * np.sqrt(0.95 * 0.05 / 3000)
    assert np.mean(high - low) / independent == pytest.approx(2.9 if autocorrelation else 1.1, rel=0.2)


def test_memory_does_not_grow_with_samples_times_constraints(net):
    samples = 3 * np.random.default_rng(0).normal(size=(1_000_000, 2)) * 10
    tracemalloc.start()
    constraints = evaluate(net, samples).constraints
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(samples) * (constraints.reliability < 1).sum() / 4


def change_load(net):
    net.load.loc[3, "p_mw"] += 1


def change_reactance(net):
    net.line.loc[3, "x_ohm_per_km"] *= 1.1


@pytest.mark.parametrize(
    "spoil",
    [pp.rundcpp, pp.runpp, pp.rundcopp, pp.toolbox.clear_result_tables, change_load, change_reactance],
)
def test_stale_results_are_refused(net, spoil):
    spoil(net)
    with pytest.raises(InputError, match="run_drcc_opf"):
        evaluate(net, SAMPLES)


def test_another_dispatch_of_the_same_cost_is_stale():
    net = two_buses()
    net.poly_cost.cp1_eur_per_mw = 10.0
    run_drcc_opf(net, error_on("load", 0), reserve_cost_factor=0)
    pp.rundcopp(net)
    net.res_cost = net.res_drcc.total_cost[0]
    with pytest.raises(InputError, match="stale"):
        evaluate(net, [[0.0]])


def test_a_series_is_matched_by_its_name():
    net = two_buses()
    pp.create_sgens(net, [1, 1], 1, name=["w", "v"])
    run_drcc_opf(net, error_on("sgen", 0))
    for name in ("w", None):
        assert evaluate(net, pd.Series([0.0, 9.0], name=name)).joint_reliability == 0.5
    with pytest.raises(InputError, match="Give the same"):
        evaluate(net, pd.Series([0.0, 9.0], name="v"))


@pytest.mark.parametrize("through", ["trafo3w", "switch"])
def test_load_moved_behind_any_kind_of_branch_is_stale(through):
    net = two_buses()
    if through == "trafo3w":
        buses = [pp.create_bus(net, kv) for kv in (20, 10)]
        pp.create_transformer3w(net, 1, *buses, "63/25/38 MVA 110/20/10 kV", max_loading_percent=0)
    else:
        buses = pp.create_buses(net, 2, 110)
        pp.create_switches(net, [1, 1], buses, "b", z_ohm=1.0)
    loads = pp.create_loads(net, buses, 10)
    run_drcc_opf(net, error_on("load", 0))
    assert evaluate(net, [[0.0]]).joint_reliability == 1
    net.load.loc[loads, "p_mw"] = [15.0, 5.0]
    with pytest.raises(InputError, match="stale"):
        evaluate(net, [[0.0]])
