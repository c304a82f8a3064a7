from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pp_drcc
from pp_drcc.cli import main


@pytest.fixture(autouse=True)
def history(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times, rng = pd.date_range("2024", periods=24 * 35, freq="h", name="time"), np.random.default_rng(0)
    forecast = pd.Series(rng.integers(20, 90, len(times)), times)
    table = pd.DataFrame(
        {"north_forecast": forecast, "north_actual": forecast + rng.integers(-9, 9, len(times))}
    )
    table.iloc[800, 1] = 9999
    table.to_csv("history.csv")
    return table.north_forecast, table.north_actual


@pytest.mark.filterwarnings("ignore:Gross outliers")
def test_a_download_becomes_a_band(history, capsys):
    assert (
        main(
            [
                "backtest",
                "history.csv",
                "--no-steer",
                "--set",
                "gaussian",
                "--epsilon",
                "0.1",
                "--delay",
                "2D",
                "-o",
                "band.csv",
            ]
        )
        == 0
    )
    out, err = capsys.readouterr()
    band = pp_drcc.backtest(pp_drcc.AdaptiveErrors(*history, "2D", False), 0.1, pp_drcc.Gaussian())
    written = pd.read_csv("band.csv", index_col="time", parse_dates=True)
    pd.testing.assert_frame_equal(written, band, check_freq=False)
    assert f"{band.error_mw.between(band.lower_mw, band.upper_mw).mean():.2%}" in out
    assert f"{-band.lower_mw.mean():.2f} MW for actuals below" in out
    assert "2024-02-03 08:00" in out.split("Outliers")[1] and "The report lists them" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o history.csv --force", "would overwrite the history"),
        ("-o band.json", "must be a .csv file"),
        ("--set moments", "Add --no-steer"),
        ("--delay 24", 'such as "24h"'),
        ("--delay 30D -o band.csv", "not enough history"),
    ],
)
def test_bad_input_writes_nothing(options, message, capsys):
    assert main(["backtest", "history.csv", *options.split()]) == 2
    assert message in capsys.readouterr().err and [each.name for each in Path().iterdir()] == ["history.csv"]
