import numpy as np
import pandas as pd
import pytest
from helpers import fresh

import pp_drcc
from pp_drcc import ConditionalErrors, InputError


def history(rows=4000, seed=0):
    """Synthetic plants of 70 MW whose errors grow with the forecast."""
    rng = np.random.default_rng(seed)
    forecast = pd.DataFrame(rng.uniform(0, 70, (rows, 1)) * [1, 0.9], columns=["wind_0", "wind_1"])
    return forecast, forecast * (1 + 0.05 * rng.normal(size=(rows, 2)))


def test_each_group_has_the_spread_of_its_forecasts():
    errors = ConditionalErrors(*history(), min_samples=250)
    assert repr(errors) == "ConditionalErrors: 16 groups of 250 to 250 samples"
    for mw in (20, 40, 65):
        np.testing.assert_allclose(errors.at([mw, 0.9 * mw]).std_mw, [0.05 * mw, 0.045 * mw], rtol=0.2)


def test_every_row_is_in_its_own_forecasts_group_in_time_order():
    forecast, actual = history(600)
    errors = ConditionalErrors(forecast, actual, min_samples=70)
    groups = {}
    for index, row in forecast.iterrows():
        groups.setdefault(errors.at(row.iloc[::-1]), []).append(index)
    assert len(groups) == 8
    for group, rows in groups.items():
        np.testing.assert_array_equal(group.samples, (actual - forecast).loc[rows])


def test_a_plant_forecast_at_zero_does_not_fall():
    forecast, actual = history(1000)
    night = np.arange(1000) % 3 > 0
    forecast[night], actual[night] = 0.0, 0.0
    errors = ConditionalErrors(forecast, actual, min_samples=100)
    assert errors.at([0, 0]).samples.shape == (night.sum(), 2)
    assert not errors.at([0, 0]).samples.any()
    assert errors.at([500, 500]).std_mw.min() > 2


def test_a_study_looks_up_each_hours_scaled_forecast():
    errors = ConditionalErrors(*history(), min_samples=1000)
    net = fresh()
    net.sgen["scaling"] = 0.5
    set_points = pd.DataFrame([[80.0, 80.0], [130.0, 120.0]])
    found = pp_drcc.run_study(net, errors, profiles={("sgen", "p_mw"): set_points}, progress=False).cases
    for hour, row in set_points.iterrows():
        net.sgen["p_mw"] = row
        alone = pp_drcc.run_drcc_opf(net, errors.at(0.5 * row.to_numpy()))
        assert found.reserve_up_mw[hour] == pytest.approx(alone.reserve_up_mw)
    assert found.reserve_up_mw[0] < 0.8 * found.reserve_up_mw[1]


def test_bad_input_is_refused():
    forecast, actual = history(1000)
    for arguments, message in [
        ((forecast, actual[1:]), "one shape"),
        ((forecast, actual[::-1]), "different rows"),
        ((forecast, actual.iloc[:, ::-1]), "different columns"),
        ((forecast, actual.mask(actual > 69)), "actual has nan in row"),
        ((forecast[:999], actual[:999]), "cannot make two groups"),
        ((forecast.to_numpy(), actual.to_numpy()), "which element"),
    ]:
        with pytest.raises(InputError, match=message):
            ConditionalErrors(*arguments)
    for value, message in [
        ([1.0], "has 1 values"),
        ([1, np.nan], "finite"),
        (pd.Series([1, 2]), "is labelled 0, 1"),
    ]:
        with pytest.raises(InputError, match=message):
            ConditionalErrors(forecast, actual).at(value)
