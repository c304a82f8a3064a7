import numpy as np
import pytest

from pp_drcc.networks.synthetic import synthetic_errors
from pp_drcc.validation import InputError


@pytest.mark.parametrize(
    ("correlation", "skewness", "autocorrelation"),
    [(0.5, -0.7, 0), (-0.2, 1, 0), (0.3, -1, 0.8), (1, 0.5, 0), (0, 0, 0.8)],
)
def test_the_moments_are_those_asked_for(correlation, skewness, autocorrelation):
    mean, std = np.array([1, -2, 0]), np.array([1, 2, 5])
    errors = synthetic_errors(
        150_000,
        mean_mw=mean,
        std_mw=std,
        correlation=correlation,
        skewness=skewness,
        autocorrelation=autocorrelation,
    )
    assert list(errors) == ["wind_0", "wind_1", "wind_2"]
    standard = (errors - mean) / std
    assert standard.mean().to_numpy() == pytest.approx(0, abs=0.03)
    assert standard.cov().to_numpy() == pytest.approx(correlation + (1 - correlation) * np.eye(3), abs=0.03)
    assert standard.skew().to_numpy() == pytest.approx(skewness, abs=0.08)
    assert standard["wind_2"].autocorr() == pytest.approx(autocorrelation, abs=0.01)


def test_the_default_mode_is_above_the_mean():
    counts, edges = np.histogram(synthetic_errors(1_000_000), np.arange(-4.25, 1, 0.5))
    assert edges[counts.argmax()] + 0.25 == pytest.approx(-1.5)


def test_the_seed_fixes_the_errors():
    assert synthetic_errors(5).equals(synthetic_errors(5))
    assert not synthetic_errors(5).equals(synthetic_errors(5, seed=1))


@pytest.mark.parametrize(
    "option",
    [{"n_samples": 0}, {"std_mw": [1, 2, 3]}, {"std_mw": -1}, {"correlation": 50}, {"autocorrelation": 1}],
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        synthetic_errors(**option)
