import copy

import numpy as np
import pandapower as pp
import pytest
from helpers import PAPER_ERRORS, fresh, scaled
from scipy.stats import norm

import pp_drcc
from pp_drcc import Gaussian, InputError, Moments, Unimodal, compare

LATER = pp_drcc.networks.synthetic_errors(1_003, seed=1)


def test_rows_match_closed_forms_and_separate_solves():
    table = compare(
        fresh(), PAPER_ERRORS, {"normal": Gaussian(), "D1": Moments()}, LATER, n_groups=4, epsilon=0.1
    )
    assert table.index.tolist() == ["normal", "D1"]
    std = np.sqrt(PAPER_ERRORS.covariance.sum())
    assert table.reserve_up_mw.to_numpy() == pytest.approx(5.95 + std * np.array([norm.ppf(0.9), 3]))

    net = fresh()
    summary = pp_drcc.run_drcc_opf(net, PAPER_ERRORS, ambiguity=Gaussian(), epsilon=0.1)
    groups = [pp_drcc.evaluate(net, LATER[i : i + 251]).joint_reliability for i in range(0, 1_003, 251)]
    whole, row = pp_drcc.evaluate(net, LATER), table.loc["normal"]
    assert min(groups) < max(groups)
    assert [row.reliability_min, row.reliability_max] == [min(groups), max(groups)]
    assert (row.reliability_mean, row.reliability_lower, row.reliability_upper) == (
        whole.joint_reliability,
        *whole.interval,
    )
    assert (row.total_cost, row.iterations) == (pytest.approx(summary.total_cost), summary.iterations)


def test_default_sets_are_nested_and_the_net_is_untouched():
    net = fresh()
    pp.rundcpp(net)
    before = copy.deepcopy(net)
    table = compare(net, PAPER_ERRORS)
    assert pp.to_json(net) == pp.to_json(before)
    assert (table.status == "solved").all()
    assert (table.total_cost.diff().dropna() > -1e-4).all()
    assert "reliability_mean" not in table


def test_an_infeasible_set_gets_a_row_with_its_reason():
    errors = scaled(PAPER_ERRORS, 3)
    table = compare(fresh(), errors, [Moments(), Gaussian()], LATER)
    assert table.status.tolist() == ["infeasible", "solved"]
    assert "feasible without uncertainty" in table.reason["Moments()"]
    assert table.loc["Moments()"].drop(["status", "reason"]).isna().all()
    with pytest.warns(UserWarning, match="Soft limits"):
        assert compare(fresh(), errors, [Moments()], soft_limit_penalty=1e3).status.item() == "limits broken"


def test_a_failed_solve_gets_a_row():
    table = compare(fresh(), PAPER_ERRORS, [Unimodal("any")], cuts="linear", max_iterations=1)
    assert table.status.item() == "failed"


def test_listed_sets_get_distinct_names():
    table = compare(
        fresh(), PAPER_ERRORS, [Unimodal([-2, -2]), Unimodal([-3, -3]), Unimodal("mean", alpha=2)]
    )
    assert table.index.tolist() == [
        "Unimodal(mode=[...]) #1",
        "Unimodal(mode=[...]) #2",
        "Unimodal(mode='mean', alpha=2)",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sets": []}, "sets is empty"),
        ({"sets": [Moments]}, "with brackets"),
        ({"sets": LATER}, "not DataFrame"),
        ({"ambiguity": Moments()}, "list the sets"),
        ({"epsilom": 0.1}, "Did you mean 'epsilon'"),
        ({"epsilon": 5}, "write 0.05"),
        ({"n_groups": 0}, "n_groups"),
        ({"later_errors": LATER[:10]}, "too few for 20 groups"),
    ],
)
def test_bad_input_is_an_error_not_a_row(arguments, message):
    with pytest.raises(InputError, match=message):
        compare(fresh(), PAPER_ERRORS, **arguments)
