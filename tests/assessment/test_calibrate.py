import numpy as np
import pandapower as pp
import pytest
from helpers import PAPER_ERRORS, empty_net
from scipy.stats import beta, norm

import pp_drcc
from pp_drcc import ForecastErrors, Gaussian, InputError, Moments, Wasserstein, calibrate


def one_bus(max_p_mw=1_000):
    """Only the two reserves can fail here, so reliabilities can be counted by hand."""
    net = empty_net()
    bus = pp.create_bus(net, 110)
    pp.create_ext_grid(net, bus, min_p_mw=-1_000, max_p_mw=max_p_mw)
    pp.create_poly_cost(net, 0, "ext_grid", 1)
    pp.create_load(net, bus, 100)
    pp.create_sgen(net, bus, 50, name="wind_0")
    return net


def history(size, **options):
    return pp_drcc.networks.synthetic_errors(size, mean_mw=[0], std_mw=1, **options)


SKEWED = history(3_000, skewness=-1.5)
ERRORS = ForecastErrors.from_samples(SKEWED)


@pytest.fixture(scope="module")
def study():
    net = one_bus()
    before = pp.to_json(net)
    sets = {"<normal>": Gaussian(), "tails": Wasserstein(0)}
    result = calibrate(net, ERRORS, 0.95, sets=sets, n_folds=3, reserve_cost_factor=2)
    assert pp.to_json(net) == before
    return result


def test_held_out_reliability_is_that_of_consecutive_periods(study):
    periods = SKEWED.to_numpy().reshape(3, -1)
    for trial in study.trials[study.trials.set == "<normal>"].itertuples():
        failures = 0
        for i, period in enumerate(periods):
            rest = np.delete(periods, i, axis=0)
            failures += (np.abs(period - rest.mean()) > norm.isf(trial.epsilon) * rest.std(ddof=1)).sum()
        assert trial.reliability == pytest.approx(1 - failures / 3_000)
        # Independent samples: about the one-sided bound of Clopper and Pearson.
        assert trial.reliability_lower == pytest.approx(
            beta.ppf(0.05, 3_000 - failures, failures + 1), abs=1e-3
        )


def test_the_choice_is_cheapest_tight_and_holds_later(study):
    met = study.trials[study.trials.reliability_lower >= 0.95]
    assert (met.status == "met").all()
    assert study.total_cost == met.total_cost.min()
    assert study.name == "tails"  # A symmetric margin wastes reserve on the short side.
    assert 0.95 <= study.reliability_lower < 0.953

    net = one_bus()
    assert pp_drcc.run_drcc_opf(net, ERRORS, **study.options).total_cost == pytest.approx(study.total_cost)
    assert 0.95 <= pp_drcc.evaluate(net, history(100_000, skewness=-1.5, seed=1)).joint_reliability < 0.97


def test_it_prints_what_it_promises():
    result = calibrate(one_bus(), ERRORS, 0.9, sets={"<b>": Gaussian()}, n_folds=2)
    assert f"<b> at epsilon = {result.epsilon:g}" in repr(result)
    assert "empirical" in repr(result)
    assert "<b>" not in result._repr_html_()


def test_autocorrelation_makes_a_history_too_short():
    with pytest.raises(InputError, match=r"too short to show 99% .* at least about"):
        calibrate(one_bus(), ForecastErrors.from_samples(history(600, autocorrelation=0.95)))
    independent = calibrate(
        one_bus(), ForecastErrors.from_samples(history(600)), sets=[Gaussian()], n_folds=2
    )
    assert independent.reliability_lower >= 0.99


def test_no_setting_reaches_the_target_on_a_tight_net():
    with pytest.raises(
        InputError, match=r"No setting reaches 99%.* The best, Gaussian.* ext_grid 0 \(max_p_mw\)"
    ):
        calibrate(one_bus(max_p_mw=52), ERRORS, sets=[Gaussian()], n_folds=2)


def test_a_net_that_fails_without_uncertainty_says_so():
    with pytest.raises(pp_drcc.InfeasibleError, match="even without uncertainty"):
        calibrate(one_bus(max_p_mw=10), ERRORS)


def test_nothing_dearer_than_a_default_that_meets_the_target():
    """Bounded errors are never violated, and this short a history then only just shows the target."""
    errors = ForecastErrors.from_samples(np.random.default_rng(0).uniform(-1, 1, (318, 1)), ["wind_0"])
    chosen = calibrate(one_bus(), errors, 0.9897, sets=[pp_drcc.Unimodal()], n_folds=2)
    assert chosen.trials.set_index("epsilon").status[0.05] == "met"
    assert chosen.total_cost < pp_drcc.run_drcc_opf(one_bus(), errors).total_cost


def test_a_target_that_every_epsilon_meets_gets_the_largest():
    assert calibrate(one_bus(), ERRORS, 0.55, sets=[Moments()], n_folds=2).epsilon == 0.49


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reliability": 99}, "write 0.99"),
        ({"reliability": 0.01}, "above 0.5"),
        ({"confidence": 0.5}, "above 0.5"),
        ({"n_folds": 1}, "at least 2"),
        ({"epsilon": 0.1}, "calibrate chooses"),
        ({"solvr": "SCS"}, "Did you mean 'solver'"),
        ({"errors": PAPER_ERRORS}, "needs samples"),
        ({"errors": SKEWED.to_numpy()}, "from_samples"),
        ({"errors": ForecastErrors.from_samples(SKEWED[:4])}, "too short"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        calibrate(one_bus(), **{"errors": ERRORS, **arguments})
