import pickle

import numpy as np
import pandapower as pp
import pytest
from helpers import (
    BOX,
    PAPER_ERRORS,
    add_line,
    cost,
    empty_net,
    error_on,
    flows,
    fresh,
    line_ratings,
    rate_line,
    replay,
    scaled,
    two_buses,
)

from pp_drcc import InfeasibleError, InputError, Moments, evaluate, run_drcc_opf

K = np.sqrt(19)


def unrepaired():
    net = fresh()
    for line in (9, 28):
        rate_line(net, line, 32)
    return net


def failure(net, errors=None, **options):
    with pytest.raises(InfeasibleError) as caught:
        run_drcc_opf(net, errors, **options)
    assert not net.OPF_converged and net.res_gen.empty
    return caught.value


def relaxed(net, conflicts, share):
    for row in conflicts.itertuples():
        mw = share * row.missing_mw
        if row.et == "line":
            rate_line(net, row.element, line_ratings(net)[row.element] + mw)
        else:
            net[row.et].loc[row.element, row.limit] += -mw if row.limit == "min_p_mw" else mw
    return net


@pytest.mark.parametrize("solver", [None, "HIGHS", "CLARABEL", "SCS"])
def test_the_unrepaired_case30_names_lines_9_and_28(solver):
    error = failure(unrepaired(), PAPER_ERRORS, ambiguity=BOX, solver=solver)
    assert error.fails_without_uncertainty and "even without uncertainty" in str(error)
    assert isinstance(error, pp.OPFNotConverged)
    for conflicts in (error.conflicts, error.conflicts_without_uncertainty):
        assert sorted(zip(conflicts.et, conflicts.element, strict=True)) == [("line", 9), ("line", 28)]
    assert error.conflicts_without_uncertainty.missing_mw.tolist() == pytest.approx([7.4, 7.4], abs=0.05)
    assert pickle.loads(pickle.dumps(error)).conflicts.equals(error.conflicts)


@pytest.mark.parametrize(("build", "size"), [(unrepaired, 1), (fresh, 3), (fresh, 6)])
def test_the_relaxation_is_enough_and_no_less_is(build, size):
    errors = scaled(PAPER_ERRORS, size)
    error = failure(build(), errors)
    assert error.fails_without_uncertainty == (build is unrepaired)
    assert ("only with it" in str(error)) == (build is fresh)
    assert run_drcc_opf(relaxed(build(), error.conflicts, 1.0001), errors).limits_held
    rest = failure(relaxed(build(), error.conflicts, 0.9), errors).conflicts
    assert rest.missing_mw.sum() == pytest.approx(0.1 * error.conflicts.missing_mw.sum(), rel=1e-3)


def test_missing_capacity_and_missing_reserve():
    conflicts = failure(two_buses(load_mw=230)).conflicts
    assert set(conflicts.limit) == {"max_p_mw"} and conflicts.missing_mw.sum() == pytest.approx(30)
    net = two_buses()
    for et in ("gen", "ext_grid"):
        net[et]["max_reserve_up_mw"] = net[et]["max_reserve_down_mw"] = 0.0
    missing = (
        failure(net, error_on("load", 0), ambiguity=Moments()).conflicts.groupby("limit").missing_mw.sum()
    )
    assert missing.to_dict() == pytest.approx({"max_reserve_up_mw": K, "max_reserve_down_mw": K})


def test_soft_limits_report_overloads_and_are_never_clean():
    net = unrepaired()
    with pytest.warns(UserWarning, match="Soft limits are broken: line"):
        summary = run_drcc_opf(net, PAPER_ERRORS, soft_limit_penalty=1e4)
    assert not summary.limits_held and not net.res_drcc.limits_held[0]
    assert "BROKEN" in repr(summary) and "BROKEN" in summary._repr_html_()
    overload = (net.res_line.loading_with_margin_percent / 100 - 1).clip(lower=0) * line_ratings(net)
    assert net.res_line.overload_mw.to_numpy() == pytest.approx(overload, abs=1e-5)
    assert net.res_drcc.penalty_cost[0] == pytest.approx(1e4 * overload.sum(), rel=1e-6)
    assert net.res_line.shadow_price[[9, 28]].tolist() == pytest.approx([1e4, 1e4], rel=1e-5)
    assert flows(net) == pytest.approx(flows(replay(net)), abs=1e-6)


def test_soft_limits_give_up_reserve_before_energy():
    net = two_buses(load_mw=198)
    with pytest.warns(UserWarning, match="max_p_mw"):
        run_drcc_opf(net, error_on("load", 0), ambiguity=Moments(), soft_limit_penalty=1000)
    assert max(net.res_gen.p_mw[0], net.res_ext_grid.p_mw[0]) <= 100 + 1e-9
    assert net.res_gen.shortfall_up_mw[0] + net.res_ext_grid.shortfall_up_mw[0] == pytest.approx(K - 2)
    assert net.res_drcc.shortfall_mw[0] == pytest.approx(K - 2)
    assert evaluate(net, [[K - 0.1], [-1]]).joint_reliability == 0.5


def test_soft_limits_change_nothing_when_limits_can_hold():
    assert cost(fresh(), PAPER_ERRORS, soft_limit_penalty=1e4) == pytest.approx(
        cost(fresh(), PAPER_ERRORS), rel=1e-7
    )


def test_a_limit_dearer_than_the_steering_penalty_still_holds():
    """Relief of this line costs a million times the typical price, which must not pass for infeasible."""
    net = two_buses(load_mw=0, line_mw=np.inf)
    far = pp.create_bus(net, 110)
    for a, b, ohm, ka in ((0, far, 4e4, 4e-5 / 110 / np.sqrt(3)), (far, 1, 4e6, 1)):
        pp.create_line_from_parameters(net, a, b, 1, 0, ohm, 0, ka, max_loading_percent=100)
    net.load.p_mw = 90.0
    for gen in pp.create_gens(net, [1] * 200, 0, min_p_mw=0, max_p_mw=1):
        pp.create_poly_cost(net, gen, "gen", 21 + gen / 100)
    run_drcc_opf(net, None, tolerance_mw=1e-9)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(4e-5 * (4.04e6 + 4) / 4, rel=1e-4)


@pytest.mark.parametrize("solver", [None, "CLARABEL"])
def test_an_unbounded_problem_names_the_units_without_limits(solver):
    net = two_buses()
    net.line.max_i_ka = net.ext_grid.max_p_mw = net.gen.min_p_mw = np.nan
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=5)
    with pytest.raises(InputError, match=r"unbounded.*ext_grid 0, gen 0\. Give them") as caught:
        run_drcc_opf(net, None, solver=solver)
    assert isinstance(caught.value, pp.OPFNotConverged)


@pytest.mark.parametrize("square", [0, 0.1])
def test_a_penalty_below_the_value_of_lost_load_runs_no_unit_beyond_its_limits(square):
    net = two_buses()
    net.poly_cost.cp2_eur_per_mw2 = float(square)
    pp.create_poly_cost(
        net, pp.create_load(net, 1, 0, min_p_mw=0, max_p_mw=5, controllable=True), "load", -1e4
    )
    assert cost(net, soft_limit_penalty=1000) == pytest.approx(cost(net))
    assert net.res_load.p_mw[1] == pytest.approx(5)


@pytest.mark.parametrize("solver", ["HIGHS", "CLARABEL"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("lines", "overrun", "overload"), [(1, 0, 20), (3, 20, 0)])
def test_a_unit_overruns_only_where_that_spares_more_than_twice_its_mw(
    lines, overrun, overload, sign, solver
):
    """40 MW must cross lines of 20 MW in a row, unless the unit at the far end passes its 10 MW."""
    net = empty_net()
    pp.create_buses(net, lines + 1, 110)
    for bus in range(lines):
        add_line(net, bus, bus + 1, 20)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=-100, max_p_mw=100), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_gen(net, lines, 0, min_p_mw=-10, max_p_mw=10), "gen", 20)
    pp.create_load(net, lines, 50 * sign)
    with pytest.warns(UserWarning, match="Soft limits"):
        run_drcc_opf(net, None, soft_limit_penalty=1000, solver=solver)
    assert net.res_gen.p_mw[0] == pytest.approx(sign * (10 + overrun), abs=1e-5)
    assert net.res_drcc.overload_mw[0] == pytest.approx(overload, abs=1e-5)
    assert net.res_drcc.penalty_cost[0] == pytest.approx(1000 * overload + 2000 * overrun, abs=0.1)
