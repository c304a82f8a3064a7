"""AdaptiveErrors and backtest, on synthetic histories."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import fresh
from scipy.signal import lfilter

import pp_drcc
from pp_drcc import AdaptiveErrors, Gaussian, InputError, Moments, backtest, run_drcc_opf
from pp_drcc.studies.windows import _runs


def noise(size, memory=0.8, seed=0):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(seed).normal(size=size))


def wind(days, step="h", plants=1, tz="UTC"):
    """Plants of 80 MW, whose errors are largest at half output."""
    times = pd.date_range(
        "2021-02-01", pd.Timestamp("2021-02-01") + pd.Timedelta(days=days), freq=step, tz=tz
    )
    forecast = pd.DataFrame(
        {f"wind_{i}": 80 / (1 + np.exp(-2.5 * noise(len(times), 0.95, i))) for i in range(plants)}, times
    )
    errors = np.column_stack([noise(len(times), seed=9 + i) for i in range(plants)])
    return forecast, (forecast + errors * (0.5 + forecast * (80 - forecast) / 500)).clip(0, 80)


def covered(table):
    return table.error_mw.between(table.lower_mw, table.upper_mw)


def width(table):
    return (table.upper_mw - table.lower_mw).mean()


@pytest.fixture(scope="module")
def year():
    forecast, actual = wind(400)
    return forecast, actual, AdaptiveErrors(forecast, actual)


@pytest.mark.parametrize("epsilon", [0.005, 0.025, 0.03, 0.15])
def test_each_side_misses_its_share_within_the_bounds(year, epsilon):
    forecast, actual, errors = year
    table = backtest(errors, epsilon)
    assert table.index.equals(forecast.index[29 * 24 :])
    assert table.error_mw.tolist() == (actual - forecast).wind_0[table.index].tolist()
    for misses in (table.error_mw < table.lower_mw, table.error_mw > table.upper_mw):
        assert 0.6 * epsilon < misses.mean() < 1.1 * epsilon
    output = table[["lower_mw", "upper_mw"]].add(forecast.wind_0[table.index], axis=0)
    full_days = actual.index[actual.wind_0 == 80].floor("D").unique()
    assert output.lower_mw.min() == 0
    assert output.upper_mw[full_days[2] + pd.Timedelta("2D") :].max() == pytest.approx(80)


def test_steering_keeps_up_with_errors_that_grow():
    forecast, actual = wind(300)
    actual = 500 + forecast + (actual - forecast).mul(np.geomspace(1, 5, len(actual)), axis=0)
    steered, plain = (
        backtest(AdaptiveErrors(500 + forecast, actual, steer=s), 0.025, Gaussian()) for s in (True, False)
    )
    assert covered(steered).mean() > 0.94 and covered(plain).mean() < 0.9


def test_without_steering_the_band_is_the_sets_own():
    forecast, actual = wind(40, plants=2)
    errors = AdaptiveErrors(forecast + 500, actual + 500, steer=False)
    table = backtest(errors, 0.2, Moments())
    time = (forecast.loc[table.index] - 40).abs().max(axis=1).idxmin()
    total = errors.at(time).samples.sum(axis=1)
    assert table.upper_mw[time] == pytest.approx(total.mean() + 2 * total.std(ddof=1))
    assert width(backtest(errors, 0.025, Moments())) > width(backtest(errors)) > width(table)


@pytest.mark.parametrize(("delay", "steer"), [("24h", True), ("90min", True), ("3D", False)])
def test_the_future_changes_nothing(delay, steer):
    forecast, actual = wind(50, plants=2)
    now = forecast.index[40 * 24 + 7]
    other_forecast, other_actual = forecast.copy(), actual.copy()
    other_forecast[forecast.index > now] *= 3
    other_actual[actual.index >= now - pd.Timedelta(delay)] = 1e4
    before = backtest(AdaptiveErrors(forecast, actual, delay, steer))
    with pytest.warns(UserWarning, match="outliers"):
        after = backtest(AdaptiveErrors(other_forecast, other_actual, delay, steer))
    same = (before == after)[["lower_mw", "upper_mw"]].all(axis=1)
    assert same[:now].all() and not same.all()


def test_a_shorter_delay_narrows_the_band():
    history = wind(90)
    soon, late = (backtest(AdaptiveErrors(*history, delay=delay)) for delay in ("0h", "24h"))
    assert width(soon) < 0.75 * width(late) and covered(soon).mean() > 0.93


def test_the_unit_does_not_matter():
    forecast, actual = wind(45)
    small, plain = (backtest(AdaptiveErrors(forecast * each, actual * each)) for each in (2.0**-20, 1))
    pd.testing.assert_frame_equal(small * 2**20, plain)


@pytest.mark.parametrize("row", [3, 1000])
def test_a_bad_reading_is_reported_and_inflates_nothing(row):
    forecast, actual = wind(70)
    clean = backtest(AdaptiveErrors(forecast, actual, steer=False))
    actual.iloc[row] = 99_999
    with pytest.warns(UserWarning, match=r"1 of 1,681 rows, the first an error of 99,9.* MW at 2021"):
        errors = AdaptiveErrors(forecast, actual, steer=False)
    assert errors.outliers.index.tolist() == [actual.index[row]]
    table = backtest(errors)
    assert table.index.equals(clean.index) and width(table) == pytest.approx(width(clean), rel=0.02)


def test_solar_nights_cost_next_to_nothing():
    times = pd.date_range("2021", periods=24 * 150, freq="h")
    forecast = pd.Series((-100 * np.cos(times.hour / 12 * np.pi)).to_numpy().clip(min=0).round(), times)
    drain = np.where((forecast == 0) & (times.month > 2), -0.05, 0)
    table = backtest(AdaptiveErrors(forecast, forecast * (1 + 0.2 * noise(len(times))).clip(min=0) + drain))
    night = table[forecast[table.index] == 0]
    assert covered(table).mean() > 0.94 and covered(night).mean() > 0.94
    assert width(night) < 0.05 * width(table)


def test_errors_that_never_vary():
    forecast = wind(35, plants=2)[0] * 0 + 60
    errors = AdaptiveErrors(forecast, forecast - 1)
    assert backtest(errors).to_numpy() == pytest.approx(-2, abs=0.03)
    assert run_drcc_opf(fresh(), errors.at(forecast.index[-1])).reserve_up_mw == pytest.approx(2, abs=0.03)


def test_quarter_hours_gaps_and_clock_changes():
    forecast, actual = wind(280, "15min", tz="Europe/Berlin")
    rows = np.r_[:3000, -4000:0]
    forecast, actual = forecast.iloc[rows], actual.iloc[rows].copy()
    actual.iloc[3500:3600] = np.nan
    table = backtest(AdaptiveErrors(forecast, actual.sample(frac=1, random_state=0)))
    assert table.index.equals(actual.dropna()[table.index[0] :].index) and covered(table).mean() > 0.93
    local = backtest(AdaptiveErrors(forecast.tz_localize(None), actual.tz_localize(None)))
    assert local.index.duplicated().sum() == 4 and width(local) == pytest.approx(width(table), rel=0.1)


def test_windows_are_consecutive_and_known():
    times = pd.date_range("2021", periods=24 * 40, freq="h").delete(100)
    count = pd.Series((times - times[0]) / pd.Timedelta("1h"), times)
    n_runs, at = _runs(AdaptiveErrors(0 * count, count), times[35 * 24 + 11], 4, pd.Timedelta("2h"))
    runs = np.hstack([at(position) for position in range(4)])
    assert (np.diff(runs) == 2).all() and runs.max() == 34 * 24 - 1 and n_runs == 34 * 24 - 6 - 4


def test_solves_and_studies_hold_the_backtests_band(tmp_path):
    forecast, actual = wind(60, plants=2)
    errors, net = AdaptiveErrors(forecast, actual), fresh()
    net.line["max_loading_percent"] *= 1.5
    hours = forecast.iloc[-60::10]
    band = backtest(errors, 0.04).loc[hours.index]
    arguments = {
        "profiles": {("sgen", "p_mw"): hours},
        "epsilon": 0.04,
        "progress": False,
        "folder": tmp_path,
    }
    cases = pp_drcc.run_study(net, errors, **arguments).cases
    assert cases.reserve_up_mw.tolist() == pytest.approx((-band.lower_mw).clip(lower=0).tolist())
    assert cases.reserve_down_mw.tolist() == pytest.approx(band.upper_mw.clip(lower=0).tolist())
    resumed = pp_drcc.run_study(net, pickle.loads(pickle.dumps(errors)), **arguments).cases
    assert resumed.seconds.tolist() == cases.seconds.tolist()

    net.sgen["p_mw"] = hours.iloc[0].to_numpy()
    alone = run_drcc_opf(net, errors.at(hours.index[0]), epsilon=0.04, ambiguity=pp_drcc.Wasserstein(0.1))
    assert alone.reserve_up_mw == pytest.approx(cases.reserve_up_mw.iloc[0])
    halved = pp_drcc.run_study(
        net, errors, **arguments | {"folder": None}, sweep={"plant_scale": [0.5]}
    ).cases
    assert halved.reserve_up_mw.tolist() == pytest.approx((cases.reserve_up_mw / 2).tolist())


def test_the_steered_total_is_the_nets():
    """A load's errors count against a plant's, and a capped plant has no surplus."""
    forecast, actual = wind(45, plants=2)
    net, time = fresh(), forecast.index[-5]
    net.line["max_loading_percent"] = 0.0
    errors = AdaptiveErrors(
        forecast, forecast + (actual - forecast).to_numpy()[:, [0, 0]], elements=["wind_0", ("load", 0)]
    )
    cancelled = run_drcc_opf(net, errors.at(time, [40, 40]))
    assert cancelled.reserve_up_mw + cancelled.reserve_down_mw < 1e-6
    assert (net.res_line.loading_with_margin_percent - net.res_line.loading_percent).max() > 1
    net.sgen["capped"] = True
    capped = run_drcc_opf(net, AdaptiveErrors(forecast, actual).at(time))
    assert capped.reserve_down_mw == 0 < capped.reserve_up_mw


def test_bad_input_is_explained(year):
    forecast, actual, errors = year
    for message, call in {
        "not enough history for 2021-02-20": lambda: errors.at("2021-02-20 00:00+00:00"),
        "not enough history: it has 10 days": lambda: backtest(AdaptiveErrors(forecast[:240], actual[:240])),
        "has a time zone": lambda: errors.at("2021-06-01"),
        "needs a time": lambda: errors.at(5),
        "Pass forecast_mw": lambda: errors.at("2030-01-01 00:00+00:00"),
        "indexed by time": lambda: AdaptiveErrors(forecast.to_numpy(), actual.to_numpy()),
        "delay must be a length of time": lambda: AdaptiveErrors(forecast, actual, delay=24),
        "not negative": lambda: AdaptiveErrors(forecast, actual, delay="-1h"),
        "forecast repeats": lambda: AdaptiveErrors(pd.concat([forecast, forecast[:1]]), actual),
        "actual has inf": lambda: AdaptiveErrors(forecast, actual + np.inf),
        "write 0.025": lambda: backtest(errors, 2.5),
        "must be AdaptiveErrors": lambda: backtest(actual - forecast),
        r"errors\.at\(time\)": lambda: run_drcc_opf(fresh(), errors),
        "need profiles indexed by time": lambda: pp_drcc.run_study(fresh(), errors, sweep={"epsilon": [0.1]}),
    }.items():
        with pytest.raises(InputError, match=message):
            call()


def test_real_solar_that_drifts(data):
    forecast, actual = pp_drcc.read_history(data / "histories" / "caiso_solar.csv")
    errors = AdaptiveErrors(forecast, actual)
    assert covered(backtest(errors)["2014-07":]).mean() >= 0.945
    assert covered(backtest(errors, 0.005)["2014-07":]).mean() >= 0.985
