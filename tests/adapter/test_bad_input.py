"""Bad input raises at once, names the mend, and leaves nothing that looks like a result."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import PAPER_ERRORS, WIND, cost, error_on, fresh, two_buses

from pp_drcc import ForecastErrors, InputError, SolverError, Unimodal, evaluate, run_drcc_opf

SAMPLES = np.random.default_rng(0).normal(size=(50, 2))


def with_gap(value):
    table = pd.DataFrame(SAMPLES, columns=["a", "b"], index=range(100, 150)).astype(type(value))
    table.loc[107, "b"] = value
    return table


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ForecastErrors.from_samples(with_gap(np.nan)), "nan in row 107, column b"),
        (lambda: ForecastErrors.from_samples(with_gap(np.inf)), "inf in row 107"),
        (lambda: ForecastErrors.from_samples(with_gap("n/a")), "n/a in row 107"),
        (lambda: ForecastErrors.from_samples(SAMPLES.T, WIND), "row per observation"),
        (lambda: ForecastErrors.from_samples(SAMPLES[:1], WIND), "at least 2 rows"),
        (lambda: ForecastErrors.from_samples(SAMPLES[None], WIND), "row per observation"),
        (lambda: ForecastErrors.from_samples(SAMPLES), "elements="),
        (lambda: ForecastErrors.from_samples(pd.DataFrame(SAMPLES)), "elements="),
        (lambda: ForecastErrors.from_samples(SAMPLES, [0, 1]), "neither a name nor"),
        (lambda: ForecastErrors.from_samples(SAMPLES, ("sgen", 0)), "neither a name nor"),
        (lambda: ForecastErrors.from_samples(SAMPLES, [("sgen", 0)] * 2), "repeated"),
        (
            lambda: ForecastErrors.from_samples(pd.DataFrame({"t": pd.date_range("2020", periods=3)})),
            "column 't'",
        ),
        (lambda: ForecastErrors.from_moments([0, 0], [[1, 2], [2, 1]], WIND), "not positive semidefinite"),
        (
            lambda: ForecastErrors.from_moments([0, 0], [[1e6, 0], [0, -1e-4]], WIND),
            "not positive semidefinite",
        ),
        (lambda: ForecastErrors.from_moments([0, 0], [[1, 0.5], [0, 1]], WIND), "symmetric"),
        (lambda: ForecastErrors.from_moments([0, 0], [1, 1], WIND), "matrix"),
        (lambda: ForecastErrors.from_moments([0, 0], np.eye(3), WIND), r"shape \(2, 2\)"),
        (lambda: ForecastErrors.from_moments([0, np.nan], np.eye(2), WIND), r"mean_mw\[1\]"),
    ],
)
def test_bad_errors(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_errors_keep_their_own_copy():
    samples = SAMPLES.copy()
    errors = ForecastErrors.from_samples(samples, WIND)
    samples[:] = 0
    assert (errors.samples == SAMPLES).all()
    assert errors.covariance == pytest.approx(np.cov(SAMPLES.T))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 5}, "For 5%, write 0.05"),
        ({"epsilon": 0}, "between 0 and 0.5"),
        ({"epsilon": 0.5}, "between 0 and 0.5"),
        ({"epsilon": "0.05"}, "finite number"),
        ({"epsilon_branch": np.nan}, "epsilon_branch"),
        ({"epsilom": 0.1}, "Did you mean 'epsilon'"),
        ({"solver": "HIHGS"}, "Did you mean 'HIGHS'"),
        ({"solver": "HIGHS", "cuts": "soc"}, "cuts='linear'"),
        ({"cuts": "cone"}, "'auto', 'soc' or 'linear'"),
        ({"ambiguity": Unimodal}, "with brackets"),
        ({"reserve_cost_factor": -1}, "reserve_cost_factor"),
        ({"soft_limit_penalty": True}, "soft_limit_penalty"),
        ({"joint": True, "epsilon_unit": 0.01}, "leave out"),
        ({"emergency_rating_factor": 120}, "write 1.2"),
        ({"contingencies": "N-1"}, '"all" or a dict'),
        ({"contingencies": {"lines": [1]}}, "Did you mean 'line'"),
        ({"contingencies": {"line": [99]}}, "line 99"),
        ({"contingencies": {"line": 1}}, "list of indices"),
        ({"errors": SAMPLES}, "from_samples"),
        ({"errors": error_on("sgen", 9)}, "sgen 9, which is not in net.sgen"),
        ({"errors": error_on("sgens", 0)}, "Did you mean 'sgen'"),
        ({"errors": error_on("ext_grid", 0)}, "cannot be on 'ext_grid'"),
        ({"errors": ForecastErrors.from_samples(SAMPLES, ["wind_0", "wind1"])}, "Did you mean 'wind_1'"),
        ({"errors": ForecastErrors.from_samples(SAMPLES, ["wind_0", ("sgen", 0)])}, "sgen 0 is repeated"),
    ],
)
def test_bad_options_leave_no_result(options, message):
    net = fresh()
    run_drcc_opf(net, PAPER_ERRORS)
    with pytest.raises(InputError, match=message):
        run_drcc_opf(net, **{"errors": PAPER_ERRORS, **options})
    assert not net.OPF_converged and not net.converged and "res_cost" not in net
    assert net.res_gen.empty and net.res_line.empty and net.res_drcc.empty


@pytest.mark.parametrize(
    ("et", "row", "column", "value", "message"),
    [
        ("load", 3, "p_mw", np.nan, "load 3 has NaN or infinity in p_mw"),
        ("load", 3, "p_mw", "many", "load 3 has text in p_mw"),
        ("load", 3, "bus", 99, "load 3 has a bus that is not in net.bus"),
        ("load", 3, "in_service", None, "load 3 has neither True nor False"),
        ("load", 3, "name", "wind_0", "sgen 0, load 3 are all named"),
        ("line", 4, "x_ohm_per_km", np.nan, "line 4 has NaN"),
        ("line", 4, "x_ohm_per_km", 0.0, "line 4 has no reactance"),
        ("line", 4, "max_loading_percent", -1.0, "line 4 has a negative max_loading_percent"),
        ("bus", 2, "vn_kv", 0.0, "bus 2 has vn_kv <= 0"),
        ("gen", 1, "min_p_mw", 500.0, "gen 1 has min_p_mw above max_p_mw"),
        ("gen", 1, "max_reserve_up_mw", -1.0, "gen 1 has a negative max_reserve_up_mw"),
        ("sgen", 1, "in_service", False, "sgen 1 has forecast errors but is out of service"),
        ("ext_grid", 0, "in_service", False, "no slack"),
        ("poly_cost", 2, "cp1_eur_per_mw", np.nan, "poly_cost 2 has NaN"),
        ("poly_cost", 2, "cp2_eur_per_mw2", -0.1, "gen 1 is not convex"),
        ("poly_cost", 2, "element", 0, "gen 0 has 2 rows"),
        ("poly_cost", 2, "et", "gens", "Did you mean 'gen'"),
    ],
)
def test_bad_tables(et, row, column, value, message):
    net = fresh()
    if column in net[et]:
        net[et][column] = net[et][column].astype(object)
    net[et].loc[row, column] = value
    before = copy.deepcopy(net[et])
    with pytest.raises(InputError, match=message):
        run_drcc_opf(net, ForecastErrors.from_moments([0, 0], np.eye(2), ["wind_0", "wind_1"]))
    pd.testing.assert_frame_equal(net[et], before)


def test_faults_in_rows_out_of_service_do_not_matter():
    net = two_buses()
    pp.create_load(net, 1, np.nan, in_service=False)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 0, 0, 1, in_service=False)
    pp.create_transformer_from_parameters(net, 0, 1, 1, 110, 110, 0, 0, 0, 0, in_service=False)
    assert cost(net) == pytest.approx(500)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([[0, 10, 30], [10, 50, 5]], "gen 0 is not convex"),
        ([[0, 10, 5], [20, 50, 30]], "gen 0 jumps from 10 to 20"),
        ([[0, 10]], r"gen 0 must be a list of \[from_mw"),
    ],
)
def test_bad_piecewise_costs(points, message):
    net = two_buses()
    net.poly_cost = net.poly_cost.iloc[:1]
    pp.create_pwl_cost(net, 0, "gen", points)
    with pytest.raises(InputError, match=message):
        cost(net)


def test_what_is_not_modelled_is_refused_by_name():
    net = two_buses()
    pp.create_tcsc(net, 0, 1, 1, -10, 5, 140)
    with pytest.raises(InputError, match="tcsc 0 is not modelled"):
        cost(net)
    net.tcsc.in_service = False
    pp.create_svc(net, 1, 1, -10, 1, 140)
    bus = pp.create_bus_dc(net, 110)
    assert cost(net) == pytest.approx(500)
    pp.create_vsc(net, 0, bus, 0.1, 5, 0.1)
    with pytest.raises(InputError, match="vsc 0 is not modelled"):
        cost(net)


def test_reactances_that_cancel():
    net = two_buses()
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, -0.4, 0, 1)
    with pytest.raises(InputError, match="negative reactances cancel"):
        cost(net)


def test_running_out_of_iterations_is_an_error():
    net = fresh()
    with pytest.raises(SolverError, match="raise max_iterations"):
        run_drcc_opf(net, PAPER_ERRORS, cuts="linear", max_iterations=1)
    with pytest.raises(InputError, match="no result"):
        evaluate(net, SAMPLES)
