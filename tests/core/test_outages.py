"""N-1 against switching the branch off in pandapower."""

import numpy as np
import pandapower as pp
import pytest
from helpers import BOX, PAPER_ERRORS, WIND, cost, fresh, line_ratings, replay
from random_nets import random_net

import pp_drcc
from pp_drcc import ForecastErrors, InfeasibleError, Moments, evaluate, run_drcc_opf

SOME = {"line": [1, 5, 26]}


def after(net, outage, elements, table="res_line", column="p_from_mw"):
    base = replay(net, outage=outage)[table][column].fillna(0).to_numpy()
    rows = [replay(net, {each: 1.0}, outage)[table][column].fillna(0).to_numpy() - base for each in elements]
    return base, np.column_stack(rows)


def needs(ambiguity, errors, base, rows):
    return np.maximum(
        base + ambiguity.margins(errors, rows, 0.05), ambiguity.margins(errors, -rows, 0.05) - base
    )


@pytest.mark.parametrize("cuts", ["soc", "linear"])
def test_chance_constraints_hold_after_each_outage(cuts):
    net = fresh()
    secure = cost(
        net, PAPER_ERRORS, ambiguity=BOX, contingencies=SOME, emergency_rating_factor=1.1, cuts=cuts
    )
    assert secure > cost(fresh(), PAPER_ERRORS, ambiguity=BOX) + 1
    replays = {line: after(net, ("line", line), WIND) for line in SOME["line"]}
    need = {line: needs(BOX, PAPER_ERRORS, *each) for line, each in replays.items()}
    assert max((each / line_ratings(net)).max() for each in need.values()) == pytest.approx(1.1, abs=1e-6)
    assert len(net.res_drcc_post_outage)
    for row in net.res_drcc_post_outage.itertuples():
        assert row.p_mw == pytest.approx(replays[row.outage_element][0][row.element], abs=1e-6)
        assert need[row.outage_element][row.element] == pytest.approx(row.rating_mw, abs=1e-5)
        assert row.shadow_price > 0


def test_all_outages_report_the_ones_that_split_the_grid():
    net = fresh()
    with pytest.warns(UserWarning) as caught:
        run_drcc_opf(net, PAPER_ERRORS, contingencies="all", soft_limit_penalty=1000)
    assert "line 12, line 15, line 33 splits the grid" in str(caught[0].message)
    status = net.res_drcc_outage.set_index("element").status
    assert status[status != "secured"].index.tolist() == [12, 15, 33]
    assert net.res_drcc.unsecured_outages[0] == 3

    any_mode, worst = pp_drcc.Unimodal("any"), line_ratings(net).to_numpy()
    for line in status.index[status == "secured"]:
        worst = np.maximum(worst, needs(any_mode, PAPER_ERRORS, *after(net, ("line", line), WIND)))
    assert net.res_line.overload_mw.to_numpy() == pytest.approx(worst - line_ratings(net), abs=1e-5)


def test_an_infeasible_outage_is_named():
    with pytest.raises(InfeasibleError, match=r"line 39 \(backward\) with line 9 out") as caught:
        run_drcc_opf(fresh(), PAPER_ERRORS, contingencies={"line": [9]})
    row = caught.value.conflicts.set_index("element").loc[39]
    assert (row.outage_et, row.outage_element, row.missing_mw) == ("line", 9, pytest.approx(45 - 32))


def test_evaluate_and_risks_name_the_outage():
    net = fresh()
    summary = run_drcc_opf(net, PAPER_ERRORS, contingencies=SOME, emergency_rating_factor=1.1)
    samples = 2.5 * np.random.default_rng(0).multivariate_normal([0, 0], PAPER_ERRORS.covariance, 500)
    table = evaluate(pp.from_json_string(pp.to_json(net)), samples).constraints.query("outage_et == 'line'")
    expected = {}
    for outage in SOME["line"]:
        base, rows = after(net, ("line", outage), WIND)
        for way, sign in (("forward", 1), ("backward", -1)):
            allowed = 1.1 * line_ratings(net).to_numpy() + summary.tolerance_mw
            held = (sign * (base + samples @ rows.T) <= allowed).mean(axis=0)
            expected |= {(outage, line, way): held[line] for line in np.flatnonzero(held < 1)}
    assert expected
    assert table.set_index(["outage_element", "element", "limit"]).reliability.to_dict() == pytest.approx(
        expected
    )
    binding = net.res_drcc_post_outage.merge(summary.risks)
    assert len(binding) and binding.risk.to_numpy() == pytest.approx(0.05, rel=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [0, 1, 5])
def test_outages_of_every_kind_of_branch(seed):
    net = random_net(seed)
    low = net.trafo3w.lv_bus.iloc[0]
    pp.create_transformer_from_parameters(
        net, net.trafo.hv_bus.iloc[0], low, 40, 110, 10, 0.3, 12, 0, 0, shift_degree=150
    )
    net.line.max_loading_percent = 5.0
    errors = ForecastErrors.from_moments([0.2], [[2.0]], ["wind_a"])
    run_drcc_opf(net, errors, ambiguity=Moments(), contingencies="all", soft_limit_penalty=20)
    secured = net.res_drcc_outage.query("status == 'secured'")
    assert {"line", "trafo", "trafo3w"} <= set(secured.et)
    wind = [("sgen", net.res_drcc_error.element[0])]
    limit = (line_ratings(net) * net.line.df * net.line.parallel / 20).to_numpy()
    outages = [None, *zip(secured.et, secured.element, strict=True)]
    worst = np.max([needs(Moments(), errors, *after(net, outage, wind)) for outage in outages], axis=0)
    assert (worst > limit).any()
    assert net.res_line.overload_mw.to_numpy() == pytest.approx((worst - limit).clip(0), abs=1e-5)
